"""Multi-period optimisation: the weights of several stages, with the costs and limits of each trade."""

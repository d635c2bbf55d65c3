"""Multi-objective Bayesian optimisation: the Pareto front of expensive objectives."""

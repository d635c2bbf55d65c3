"""Bayesian optimisation of black boxes that are slow to evaluate."""

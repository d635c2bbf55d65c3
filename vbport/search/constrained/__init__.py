"""Constrained Bayesian optimisation: minimising an expensive objective under one constraint."""

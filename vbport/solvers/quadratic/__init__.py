"""Solvers of the mean-variance problem."""

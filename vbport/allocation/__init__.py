"""Constraints, and the solvers that turn predictive moments into weights."""

"""Solvers for objectives over return scenarios: CVaR, drawdowns, semivariance and growth."""

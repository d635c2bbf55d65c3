"""Surrogates: probabilistic regression models of a black box, fitted to its trials."""

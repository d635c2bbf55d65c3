"""Acquisition functions, which score candidate points under a surrogate, and their maximisation."""

"""Simulation experiments that measure how close variational inference comes to the exact answer."""

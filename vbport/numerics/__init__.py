"""Numerical building blocks: array types, covariance matrices, linear algebra, JIT, threads and memory."""

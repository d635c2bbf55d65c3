"""The Newey-West covariance estimator, for standard errors under autocorrelation."""

import math

from vbport.numerics.arrays import Floats


def newey_west_lags(rows: int) -> int:
    """Return the number of lags for a series of this length, by Newey and West's rule of thumb."""
    return math.floor(4 * (rows / 100) ** (2 / 9))


def newey_west_covariance(terms: Floats, lags: int) -> Floats:
    """Return the Newey-West covariance of the sum of the rows of `terms` (periods × series, of mean 0).

    It is Γ_0 + Σ_l (1 − l / (lags + 1)) (Γ_l + Γ_lᵀ), where Γ_l sums the products of rows l periods apart.
    """
    covariance = terms.T @ terms
    for lag in range(1, min(lags, len(terms) - 1) + 1):
        cross = terms[lag:].T @ terms[:-lag]
        covariance += (1 - lag / (lags + 1)) * (cross + cross.T)
    return covariance

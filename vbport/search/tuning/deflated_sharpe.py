"""The deflated Sharpe ratio of Bailey and López de Prado."""

import math

import numpy as np
from scipy.special import ndtr, ndtri

from vbport.numerics.arrays import Floats


def luckiest_sharpe(n_trials: int, sharpe_variance: float) -> float:
    """Return the expected maximum Sharpe ratio of `n_trials` independent strategies without skill."""
    if n_trials < 2:
        return 0.0
    quantile = ndtri(1 - 1 / n_trials)
    outer_quantile = ndtri(1 - 1 / (n_trials * math.e))
    return float(
        math.sqrt(sharpe_variance) * ((1 - np.euler_gamma) * quantile + np.euler_gamma * outer_quantile)
    )


def probabilistic_sharpe(returns: Floats, hurdle: float) -> float:
    """Return the probabilistic Sharpe ratio: the probability that the true ratio exceeds `hurdle`.

    Both ratios are per period. It allows for the skewness and kurtosis of `returns`.
    """
    if np.ptp(returns) == 0:
        return math.nan
    sharpe = returns.mean() / returns.std(ddof=1)
    standardised = (returns - returns.mean()) / returns.std()
    variance = 1 - np.mean(standardised**3) * sharpe + (np.mean(standardised**4) - 1) / 4 * sharpe**2
    return float(ndtr((sharpe - hurdle) * np.sqrt((len(returns) - 1) / variance)))

"""Detection of inverse and leveraged funds: assets that are a multiple of another asset, or of the market.

Each asset gets a score from 0 (not such a fund) to 1 (certainly one). The default prior widens their means.
"""

import math

import numpy as np

from vbport.models.sample_statistics import unpack_table
from vbport.numerics.arrays import Floats
from vbport.numerics.jit import kernel

# The ranges over which the score rises from 0 to 1: two of correlation as Fisher's z, and one of the ratio
# of volatilities.
_INVERSE_Z = (math.atanh(0.85), math.atanh(0.95))
_LEVERAGED_Z = (math.atanh(0.95), math.atanh(0.97))
_LEVERAGE = (1.3, 1.7)
MIN_INVERSE_Z = _INVERSE_Z[0]
MIN_LEVERAGED_Z = _LEVERAGED_Z[0]
MIN_LEVERAGE = _LEVERAGE[0]
_STANDARD_ERRORS = 4.0  # There are many pairs, so a correlation must be well beyond chance.
# Of a negatively correlated pair, the inverse fund is the one whose market correlation is lower by this much.
MARKET_MARGIN = 0.05


def sampling_margin(n_rows: Floats | float) -> Floats:
    """Return how much sampling error may add to Fisher's z of a correlation from this many rows."""
    return np.asarray(_STANDARD_ERRORS / np.sqrt(np.maximum(n_rows - 3, 1e-12)))


def score_pairs(correlation: Floats, leverage: Floats, n_rows: Floats) -> Floats:
    """Score many pairs of a possible fund and its underlying: `_score_pair` on vectors, in NumPy."""
    z = np.arctanh(np.minimum(np.abs(correlation), 0.9999)) - sampling_margin(n_rows)
    leveraged = np.interp(z, _LEVERAGED_Z, (0, 1)) * np.interp(leverage, _LEVERAGE, (0, 1))
    return np.where(correlation < 0, np.interp(z, _INVERSE_Z, (0, 1)), leveraged)


@kernel
def score_leveraged_funds(table: Floats, scatter: Floats) -> Floats:
    """Score each of d assets as an inverse or leveraged fund, given a `SampleSummary`'s table and scatter.

    An asset's score is its highest `_score_pair`, against the market and against each other asset.
    """
    assets = unpack_table(table)
    size = len(scatter)
    scores = np.empty(size)
    scales = np.empty(size)
    average_volatility = 0.0
    for i in range(size):
        average_volatility += np.sqrt(assets.variance[i]) / size
        scales[i] = 1.0 / np.sqrt(max(scatter[i, i], 1e-300))
    min_inverse = math.tanh(MIN_INVERSE_Z)
    min_leveraged = math.tanh(MIN_LEVERAGED_Z)
    for i in range(size):
        n_rows = assets.n_rows[i]
        volatility = np.sqrt(assets.variance[i])
        scores[i] = _score_pair(assets.correlation[i], volatility / average_volatility, n_rows)
        for j in range(size):
            correlation = scatter[i, j] * scales[i] * scales[j]
            is_inverse = (
                correlation < -min_inverse and assets.correlation[j] > assets.correlation[i] + MARKET_MARGIN
            )
            if is_inverse or correlation > min_leveraged:
                leverage = volatility / np.sqrt(assets.variance[j])
                scores[i] = max(scores[i], _score_pair(correlation, leverage, min(n_rows, assets.n_rows[j])))
    return scores


@kernel
def _score_pair(correlation: float, leverage: float, n_rows: float) -> float:
    """Score a possible fund from 0 to 1, by its correlation with an underlying and their volatility ratio.

    The score rises with z = atanh |correlation|, less some standard errors of 1 / √(n_rows − 3). An inverse
    fund needs only a high z. A leveraged one also needs a high ratio of volatilities.
    """
    if n_rows <= 3:
        return 0.0
    z = math.atanh(min(abs(correlation), 0.9999)) - _STANDARD_ERRORS / math.sqrt(n_rows - 3)
    if correlation < 0:
        return _ramp(z, _INVERSE_Z)
    return _ramp(z, _LEVERAGED_Z) * _ramp(leverage, _LEVERAGE)


@kernel
def _ramp(value: float, ends: tuple[float, float]) -> float:
    """Return 0 up to the first end, 1 from the second, and a linear interpolation between."""
    return min(max((value - ends[0]) / (ends[1] - ends[0]), 0.0), 1.0)

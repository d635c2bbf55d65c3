"""Predictive scenarios: several fixed draws about each historical scenario, with the forecast's full risk.

A scenario is μ + √(1 − h²) (row − μ) + h ε, with ε from N(0, Σ): a smoothed bootstrap. The rows keep a part
of their skew and tails, and a tail measure rests on many more scenarios than the history's worst few.
"""

import functools
import math

import numpy as np
import pandas as pd
from scipy.special import ndtri

from vbport.forecasts.scenarios import asset_ranks, normal_scores
from vbport.mandates.builder import MandateBuilder, MandateSpec
from vbport.numerics.arrays import Floats, Ints
from vbport.numerics.memory import check_dense
from vbport.numerics.risk import Risk
from vbport.solvers.quadratic.solve import solve_quadratic

_MIN_SCENARIOS = 1000
_TAIL = 0.05  # The share of the rows that counts as the tail, in the choice of h.
_NEGLIGIBLE = 1e-12  # An eigenvalue this small, relative to the largest, is rounding error.
# T × the sampling variance of (mean − median) / standard deviation, for T Gaussian returns.
_SKEW_VARIANCE = math.pi / 2 - 1


def predictive_scenarios(rows: Floats, mean: Floats, risk: Risk) -> Floats:
    """Return several passes through `rows` (periods × assets), end to end, each with noise of its own.

    The whole set has exactly this mean and covariance (over scenarios − 1), whatever the rank of the rows:
    the noise supplies all the risk that they lack. The order of the columns does not matter.
    """
    count, size = rows.shape
    check_dense("scenarios='predictive'", size, 20)
    passes = 4 * math.ceil(max(_MIN_SCENARIOS, 3 * size) / (4 * count))
    root, inverse_root = _covariance_roots(risk)

    # In whitened coordinates the covariance is I, and each direction's variance is shared out.
    whitened = (rows - rows.mean(axis=0)) @ inverse_root
    components, lengths, directions = np.linalg.svd(whitened, full_matrices=False)
    row_variances = (1 - noise_share(rows)) * np.minimum(lengths**2 / (count - 1), 1.0)
    loadings = directions @ root
    kept = (components * np.sqrt(count * row_variances)) @ loadings
    noise_root = root - (directions.T * (1 - np.sqrt(1 - row_variances))) @ loadings

    noise = _antithetic_noise(noise_root, _minimum_variance(risk), asset_ranks(mean, risk), count, passes)
    deviations = (kept + noise).reshape(-1, size)
    return np.asarray(mean + deviations * math.sqrt(1 - 1 / len(deviations)))


def noise_share(rows: Floats) -> float:
    """Return h², the share of the variance that is Gaussian noise.

    It is assets / (assets + rows in the tail), divided by the root mean square of the assets' t-statistics of
    skew where that is above 1. Skew is measured as (mean − median) / standard deviation, which one outlier
    hardly moves.
    """
    count, size = rows.shape
    variances = rows.var(axis=0)
    varies = variances > 0
    if not varies.any():
        return 1.0
    gaps = rows.mean(axis=0) - np.median(rows, axis=0)
    squared_statistics = count * gaps[varies] ** 2 / (_SKEW_VARIANCE * variances[varies])
    return size / (size + _TAIL * count) / math.sqrt(max(float(squared_statistics.mean()), 1.0))


def _covariance_roots(risk: Risk) -> tuple[Floats, Floats]:
    """Return R with RᵀR = Σ, and its pseudo-inverse, from the symmetric root of the correlations."""
    volatilities = np.sqrt(np.maximum(risk.diagonal(), 0.0))
    scales = np.where(volatilities > 0, volatilities, 1.0)
    variances, axes = np.linalg.eigh(risk.dense() / np.outer(scales, scales))
    has_risk = variances > _NEGLIGIBLE * variances[-1]
    axes = axes[:, has_risk]
    roots = np.sqrt(variances[has_risk])
    return (axes * roots) @ axes.T * scales, (axes / roots) @ axes.T / scales[:, None]


def _minimum_variance(risk: Risk) -> Floats:
    """Return the long-only, fully invested weights of minimum variance."""
    size = len(risk.diagonal())
    mandate = MandateBuilder(MandateSpec(), pd.RangeIndex(size), np.ones(size, bool), None).plain
    return solve_quadratic(mandate, np.zeros(size), risk, 1.0).weights


def _antithetic_noise(root: Floats, portfolio: Floats, ranks: Ints, count: int, passes: int) -> Floats:
    """Return noise (passes × count × assets) with covariance rootᵀ root, and a mean of 0 in each period.

    The draws come in pairs that give `portfolio` the same return and are opposite in every other direction.
    A pair is in that portfolio's tail together, so sampling error gives an optimiser no reason to leave it.
    """
    pairs = passes // 2
    exposures = root @ portfolio
    axis = exposures / (np.linalg.norm(exposures) or 1.0)
    shared_loadings = axis @ root
    shared = _stratified_scores(pairs, count)[:, :, None] * shared_loadings
    scores = _orthogonal_scores(pairs * count, len(root))[:, ranks]
    opposed = (scores @ (root - np.outer(axis, shared_loadings))).reshape(pairs, count, -1)
    return np.concatenate([shared + opposed, shared - opposed])


@functools.lru_cache(maxsize=1)
def _stratified_scores(draws: int, count: int) -> Floats:
    """Return normal quantiles (draws × count) of variance 1. Each column is symmetric and stratified."""
    half = draws // 2
    quantiles = ndtri(0.5 + (np.arange(half * count) + 0.5) / (draws * count)).reshape(half, count)
    bits = np.random.PCG64(1).random_raw((half + draws, count))
    positive = np.take_along_axis(quantiles, bits[:half].argsort(axis=1), axis=1)
    scores = np.take_along_axis(np.vstack([positive, -positive]), bits[half:].argsort(axis=0), axis=0)
    return np.asarray(scores / scores.std())


@functools.lru_cache(maxsize=1)
def _orthogonal_scores(count: int, size: int) -> Floats:
    """Return a fixed Gaussian sample (count × size) whose second moments are exactly I."""
    scores = normal_scores(count, size)
    factor = np.linalg.cholesky(scores.T @ scores / count)
    return np.linalg.solve(factor, scores.T).T

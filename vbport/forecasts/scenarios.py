"""Scenarios by moment matching: the historical rows, adjusted to a forecast's mean and covariance.

No chance is involved. The work is done in units of each asset's volatility, and never makes a
low-rank `Risk` dense.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from vbport.numerics.arrays import Floats, Ints
from vbport.numerics.risk import LowRankRisk, Risk

_GAUSSIAN_ROWS = 2000
_NEGLIGIBLE = 1e-13  # A variance this small, relative to the largest, is rounding error.
_RIDGE = 0.01  # Bounds an imputed value where the correlations are singular.

RowProduct = Callable[[Floats], Floats]  # rows → rows @ a matrix


def moment_matched_scenarios(rows: Floats | None, mean: Floats, risk: Risk) -> Floats:
    """Return one scenario for each of `rows` (periods × assets, NaN where missing), with these moments.

    The means and variances always match. So do all the covariances (over periods − 1) if the rows have full
    rank, and of all such sets this is the nearest to the history. With no more rows than assets, only the
    covariances with the history's leading principal components match. With no rows, a fixed Gaussian set
    stands in for them. The order of the columns does not matter.
    """
    volatilities = np.sqrt(np.maximum(risk.diagonal(), 0.0))
    inverse = _reciprocal(volatilities)

    def correlate(block: Floats) -> Floats:
        return risk.times((block * inverse).T).T * inverse

    if rows is None:
        rows = _gaussian_rows(mean, risk)
    if np.isnan(rows).any():
        rows = _impute(rows, _precision_product(risk, inverse))
    matched = _match_correlations(unit_columns(rows - rows.mean(axis=0)), correlate)
    return mean + matched * (volatilities * math.sqrt(len(rows) - 1))


def _reciprocal(values: Floats) -> Floats:
    """Return 1 / values, with 0 wherever a value is not positive."""
    return np.divide(1.0, values, out=np.zeros(values.shape), where=values > 0)


def unit_columns(block: Floats) -> Floats:
    """Scale each column to unit length. A column of zeros stays zero."""
    return block * _reciprocal(np.sqrt(np.einsum("ti,ti->i", block, block)))


def _match_correlations(history: Floats, correlate: RowProduct) -> Floats:
    """Return centred unit columns near those of `history`, whose inner products are the correlations."""
    count, size = history.shape
    components, singular_values, portfolios = np.linalg.svd(history, full_matrices=False)
    # Past the upper edge of the Marchenko-Pastur law, a component is more than noise.
    edge = 1 + math.sqrt(size / count) if size >= count else math.sqrt(_NEGLIGIBLE) * singular_values[0]
    kept = max(int(np.count_nonzero(singular_values > edge)), 1)
    components = components[:, :kept]
    portfolios = portfolios[:kept]
    sample_loadings = singular_values[:kept, None] * portfolios
    covariances = correlate(portfolios)
    variances, axes = np.linalg.eigh(covariances @ portfolios.T)
    variances[variances < _NEGLIGIBLE * variances[-1]] = 0.0
    loadings = (axes * _reciprocal(np.sqrt(variances))).T @ covariances
    # Any rotation of the loadings has the same covariance. The Procrustes rotation moves the rows least.
    left, _, right = np.linalg.svd(sample_loadings @ loadings.T)
    matched = components @ (left @ right @ loadings)
    if kept < size:  # The other components supply the rest of each variance.
        remainder = history - components @ sample_loadings
        remainder[:, np.einsum("ti,ti->i", remainder, remainder) < _NEGLIGIBLE] = 0.0
        matched += unit_columns(remainder) * np.sqrt(np.maximum(1 - (loadings**2).sum(axis=0), 0.0))
    return unit_columns(matched)


def _precision_product(risk: Risk, scales: Floats) -> RowProduct:
    """Return the product with the inverse of the correlations plus a ridge. `scales` are 1 / volatility."""
    if not isinstance(risk, LowRankRisk):
        precision = np.linalg.inv(risk.dense() * np.outer(scales, scales) + _RIDGE * np.eye(len(scales)))
        return lambda block: block @ precision
    diagonal = risk.specific * scales**2 + _RIDGE
    factors = risk.factors * (scales / diagonal)
    capacitance = np.diag(risk.signs) + (factors * diagonal) @ factors.T  # of the Woodbury identity
    return lambda block: block / diagonal - np.linalg.solve(capacitance, factors @ block.T).T @ factors


def _impute(rows: Floats, times_precision: RowProduct) -> Floats:
    """Standardise `rows`, and impute each missing value by regression plus a residual of the same asset.

    The residuals of the asset's observed rows are reused in turn. The regression alone would leave a late
    listing with no specific risk in most of the rows.
    """
    observed = ~np.isnan(rows)
    scores = unit_columns(np.nan_to_num(rows - np.nanmean(rows, axis=0))) * np.sqrt(observed.sum(axis=0))
    incomplete = np.flatnonzero(~observed.all(axis=0))
    missing = ~observed[:, incomplete]
    unit_vectors = (incomplete[:, None] == np.arange(rows.shape[1])).astype(np.float64)
    precision_rows = times_precision(unit_vectors)
    precision = precision_rows[:, incomplete]
    # A row times the precision gives each return's residual given the others, over the residual's variance.
    # The regression's values are those that have no residual.
    scaled_residuals = scores @ precision_rows.T
    regressed = _conjugate_gradients(lambda block: block @ precision * missing, -scaled_residuals * missing)
    scaled_residuals += regressed @ precision
    scores[:, incomplete] += regressed
    for place, asset in enumerate(incomplete):
        known = observed[:, asset]
        residuals = scaled_residuals[known, place] - scaled_residuals[known, place].mean()
        std = residuals.std()
        if std > 0:
            scores[~known, asset] += np.resize(residuals, np.count_nonzero(~known)) / (std * max(std, 1.0))
    return np.asarray(scores)


def _conjugate_gradients(times: RowProduct, targets: Floats) -> Floats:
    """Solve a linear system for each row of `targets` at once, by conjugate gradients.

    `times` multiplies each row by its own matrix.
    """
    solution = np.zeros(targets.shape)
    residuals = targets.copy()
    direction = targets.copy()
    squared_norms = np.einsum("ti,ti->t", residuals, residuals)
    tolerance = 1e-22 * squared_norms.max()
    for _ in range(500):
        if squared_norms.max() <= tolerance:
            break
        image = times(direction)
        curvatures = np.einsum("ti,ti->t", direction, image)
        steps = (np.where(squared_norms > tolerance, squared_norms, 0.0) * _reciprocal(curvatures))[:, None]
        solution += steps * direction
        residuals -= steps * image
        before = squared_norms
        squared_norms = np.einsum("ti,ti->t", residuals, residuals)
        direction = residuals + (squared_norms * _reciprocal(before))[:, None] * direction
    return solution


def asset_ranks(mean: Floats, risk: Risk) -> Ints:
    """Return each asset's rank by its moments. It picks the asset's noise, so that position plays no part."""
    variances = risk.diagonal()
    ties = risk.times(np.sqrt(np.maximum(variances, 0.0))).astype(np.float32)
    return np.lexsort((ties, mean.astype(np.float32), variances.astype(np.float32))).argsort()


def _gaussian_rows(mean: Floats, risk: Risk) -> Floats:
    """Return a fixed Gaussian sample, to stand in for a history."""
    size = len(mean)
    ranks = asset_ranks(mean, risk)
    if not isinstance(risk, LowRankRisk) or 2 * size <= _GAUSSIAN_ROWS:
        return normal_scores(max(_GAUSSIAN_ROWS, 2 * size), size)[:, ranks]
    factors = risk.factors[risk.signs > 0]
    scores = normal_scores(_GAUSSIAN_ROWS, size + len(factors))
    return scores[:, ranks] * np.sqrt(risk.specific) + scores[:, size:] @ factors


def normal_scores(count: int, size: int) -> Floats:
    """Return normal quantiles (count × size), in a fixed shuffle for each column.

    The shuffles come from a generator's raw bits, which NumPy never changes.
    """
    shuffles = np.random.PCG64(0).random_raw((size, count)).argsort(axis=1)
    return np.asarray(ndtri((np.arange(count) + 0.5) / count)[shuffles].T)

"""The default prior's steps that compare assets, for more assets than rows, without a d × d matrix."""

import functools
import math
from collections.abc import Iterator
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from vbport.models.leveraged_funds import (
    MARKET_MARGIN,
    MIN_INVERSE_Z,
    MIN_LEVERAGE,
    MIN_LEVERAGED_Z,
    sampling_margin,
    score_pairs,
)
from vbport.models.sample_statistics import AssetStatistics
from vbport.numerics.arrays import Floats, Ints
from vbport.numerics.risk import LowRankRisk
from vbport.numerics.woodbury import capacitance_root, weighted_gram

# Pairs are screened in a small random projection, and those that pass in a larger one. Together they miss a
# pair that would score about once in 300,000 times.
_SKETCH_SIZES = (32, 64)
_STANDARD_ERRORS = 4.65
_BATCH = 128
# Eigenvalues of a whitened scatter, over ν. The bound that they serve is attained between 0.1 and 100.
_EIGENVALUE_RATIOS = np.geomspace(1e-3, 1e4, 200)


def choose_dof_low_rank(
    assets: AssetStatistics, scatter: LowRankRisk, n_rows: float, dofs: Floats, constants: Floats
) -> float:
    """Choose the prior's degrees of freedom by marginal likelihood, as `default_prior._choose_dof` does.

    Each likelihood comes from the matrix determinant lemma. It is unimodal, so bisection finds its peak.
    """
    specific, loadings = assets.one_factor()
    # The trace of the scatter once it is whitened by the one-factor model, by Sherman-Morrison.
    scaled = loadings / specific
    trace = scatter.diagonal() @ (1 / specific) - scatter.volatility(scaled) ** 2 / (1 + loadings @ scaled)
    if _must_peak_at_last_dof(float(trace), n_rows, dofs, constants):
        return float(dofs[-1])
    rows = scatter.factors
    incomplete = np.flatnonzero(scatter.specific)
    incomplete_rows = rows[:, incomplete]
    # The complete assets' terms do not depend on ν.
    precisions = np.where(scatter.specific > 0, 0.0, 1 / specific)
    complete_gram = weighted_gram(rows, precisions)
    complete_cross = rows @ (precisions * loadings)

    @functools.cache
    def likelihood(step: int) -> float:
        """Return the log likelihood, with log |I + W / ν| split into its diagonal, factor and rows."""
        dof = dofs[step]
        diagonal = specific + scatter.specific / dof
        capacitance = 1 + loadings @ (loadings / diagonal)
        cross = complete_cross + incomplete_rows @ (loadings / diagonal)[incomplete]
        gram = complete_gram - np.outer(cross, cross / capacitance).T
        if len(incomplete):
            gram += weighted_gram(incomplete_rows, 1 / diagonal[incomplete])
        log_det = np.log(diagonal / specific).sum()
        log_det += math.log(capacitance / (1 + loadings @ (loadings / specific)))
        log_det += 2 * np.log(capacitance_root(gram / dof).diagonal()).sum()
        return float(constants[step] - 0.5 * (dof + n_rows) * log_det)

    low = 0
    high = len(dofs) - 1
    middle = high - 1  # The peak is most often at the end.
    while low < high:
        if likelihood(middle + 1) > likelihood(middle):
            low = middle + 1
        else:
            high = middle
        middle = (low + high) // 2
    return float(dofs[low])


def _must_peak_at_last_dof(trace: float, n_rows: float, dofs: Floats, constants: Floats) -> bool:
    """Whether the likelihood still rises at the last ν for every whitened scatter W of this `trace`.

    Each eigenvalue λ of W costs (ν + n_rows) / 2 × log(1 + λ / ν). The rise in that cost is at most λ times
    its largest ratio to λ. With a few times more assets than rows this settles it, and spares a Gram matrix.
    """
    eigenvalues = _EIGENVALUE_RATIOS * dofs[-1]
    before, last = (0.5 * (dof + n_rows) * np.log1p(eigenvalues / dof) for dof in dofs[-2:])
    largest_ratio = 1.01 * ((last - before) / eigenvalues).max(initial=0.0)  # 1% more, for the grid
    return bool(constants[-1] - constants[-2] > largest_ratio * trace)


def score_leveraged_funds_low_rank(assets: AssetStatistics, scatter: LowRankRisk) -> Floats:
    """Score each asset as an inverse or leveraged fund, as `score_leveraged_funds` does.

    Correlations are computed only for the pairs that look correlated in a random projection.
    """
    volatility = np.sqrt(assets.variance)
    scores = score_pairs(assets.correlation, volatility / volatility.mean(), assets.n_rows)
    inverse_z, leveraged_z = np.array([MIN_INVERSE_Z, MIN_LEVERAGED_Z]) + sampling_margin(assets.n_rows.max())
    screen = _CorrelationScreen(scatter)
    # A leveraged fund is more volatile than its underlying.
    leveraged = screen.find_pairs(leveraged_z, volatility, volatility / MIN_LEVERAGE)
    # An inverse fund and its underlying cannot both lie at a small angle to the market.
    angles = screen.market_angles()
    min_angle = math.acos(-math.tanh(inverse_z))
    inverse = screen.find_pairs(-inverse_z, -angles, angles - min_angle)
    for fund, underlying, correlation in chain(leveraged, inverse):
        leverage = volatility[fund] / volatility[underlying]
        n_rows = np.minimum(assets.n_rows[fund], assets.n_rows[underlying])
        is_against_market = assets.correlation[underlying] > assets.correlation[fund] + MARKET_MARGIN
        pair_scores = score_pairs(correlation, leverage, n_rows)
        np.maximum.at(scores, fund, np.where((correlation > 0) | is_against_market, pair_scores, 0.0))
    return scores


class _CorrelationScreen:
    """A search for highly correlated pairs of assets, through a random projection (sketch) of the rows."""

    def __init__(self, scatter: LowRankRisk) -> None:
        self.rows = scatter.factors
        self.scales = np.maximum(scatter.diagonal(), 1e-300) ** -0.5
        directions = np.random.default_rng(0).standard_normal((_SKETCH_SIZES[-1], len(self.rows)))
        projection = directions @ self.rows
        self.sketches = [_unit_columns(projection[:size]) for size in _SKETCH_SIZES]

    def market_angles(self) -> Floats:
        """Return the arc cosine of each asset's correlation with the average standardised return."""
        market = self.rows @ self.scales
        cosines = market @ self.rows * self.scales / max(float(np.linalg.norm(market)), 1e-300)
        return np.asarray(np.arccos(np.clip(cosines, -1, 1)))

    def find_pairs(self, z: float, keys: Floats, ceilings: Floats) -> Iterator[tuple[Ints, Ints, Floats]]:
        """Yield batches of (i, j, correlation) for pairs whose Fisher's z has the sign of `z` and exceeds it.

        Pairs in which keys[j] > ceilings[i] may be left out.
        """
        sign = 1 if z > 0 else -1
        threshold = math.tanh(abs(z))
        small, large = self.sketches
        small_threshold, large_threshold = (
            math.tanh(abs(z) - _STANDARD_ERRORS / math.sqrt(size - 3)) for size in _SKETCH_SIZES
        )
        by_key = np.argsort(keys)
        small_by_key = small[by_key]
        n_candidates = np.searchsorted(keys[by_key], ceilings, side="right")
        queries = np.argsort(ceilings)
        queries = queries[n_candidates[queries] > 0]
        for first in range(0, len(queries), _BATCH):
            left = queries[first : first + _BATCH]
            cosines = (sign * small[left]) @ small_by_key[: n_candidates[left[-1]]].T
            right = by_key[np.flatnonzero(cosines.max(axis=0) >= small_threshold)]
            is_near = (sign * large[left]) @ large[right].T >= large_threshold
            if not is_near.any():
                continue
            left = left[is_near.any(axis=1)]
            right = right[is_near.any(axis=0)]
            correlations = (
                (self.rows[:, left] * self.scales[left]).T @ self.rows[:, right] * self.scales[right]
            )
            a, b = np.nonzero(sign * correlations > threshold)
            yield left[a], right[b], correlations[a, b]


def _unit_columns(matrix: Floats) -> NDArray[np.float32]:
    """Return the columns of `matrix`, scaled to length 1, as rows in single precision."""
    lengths = np.maximum(np.linalg.norm(matrix, axis=0), 1e-300)
    return np.ascontiguousarray((matrix / lengths).T, dtype=np.float32)

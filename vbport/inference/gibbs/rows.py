"""A regression's data, sorted by pattern of missing values and compressed for the Gibbs sampler.

Assets are sorted by length of history, longest first. A row's *depth* is the position of its last observed
asset. Values beyond the depth are a monotone pattern, and are integrated out when the covariance is drawn, so
a late listing does not slow the chain. That step imputes only *holes*: missing values within the depth.
"""

import math
from typing import NamedTuple

import numpy as np

from vbport.inference.problem import RegressionProblem
from vbport.numerics.arrays import Bools, Floats, Ints


class GibbsData(NamedTuple):
    """The rows as the sampler reads them: deepest first, in runs that share a pattern of missing values.

    Gaussian rows are scaled by the square roots of their weights.
    """

    design: Floats  # rotated, so that its columns are orthogonal
    gram_diagonal: Floats  # their squared norms
    values: Floats  # 0 where missing
    weights: Floats
    damping: Floats  # multiplies the random part of a row's missing values
    run_starts: Ints  # each run's first row, and then the end
    patterns: Bools  # runs × assets: True where missing
    # A tier is the rows of one depth.
    tier_starts: Ints  # each tier's first row, and then the end
    depths: Ints  # each tier's, and then 0
    dofs: Floats  # the prior's, plus the weight of the rows at least this deep
    fixed_scatter: Floats  # tiers × assets × assets: what no coefficient can explain


class ArrangedProblem(NamedTuple):
    """The sampler's data, with the permutation and the rotation that map its draws back to the problem."""

    rows: GibbsData
    order: Ints  # the asset in each position
    rotation: Floats  # the problem's coefficients are this times the sampler's


class _PatternRun(NamedTuple):
    """The rows that share one pattern of missing values, compressed where possible."""

    table: Floats  # design, then values
    weights: Floats
    damping: Floats
    fixed_scatter: Floats


def arrange(problem: RegressionProblem) -> ArrangedProblem:
    """Sort, group, compress and rotate a problem's rows for the sampler."""
    missing = np.isnan(problem.residuals)
    order = np.argsort(missing.sum(axis=0), kind="stable")
    missing = missing[:, order]
    size = len(order)
    n_regressors = problem.design.shape[1]
    table = np.hstack([problem.design, np.where(missing, 0.0, problem.residuals[:, order])])
    groups = _group_by_pattern(missing)
    patterns = missing[[members[0] for members in groups]]
    run_depths = _depths(patterns)
    heavy_tails = problem.tail_dof < math.inf
    runs = [
        _prepare_run(table[members], problem.row_weights[members], pattern[:depth], size, heavy_tails)
        for members, pattern, depth in zip(groups, patterns, run_depths, strict=True)
    ]
    depths = np.unique([size, *run_depths])[::-1]
    tiers = np.searchsorted(-depths, -run_depths)
    fixed_scatter = np.zeros((len(depths), size, size))
    for tier, run in zip(tiers, runs, strict=True):
        fixed_scatter[tier] += run.fixed_scatter
    table = np.concatenate([run.table for run in runs])
    weights = np.concatenate([run.weights for run in runs])
    damping = np.concatenate([run.damping for run in runs])
    run_starts = np.cumsum([0, *(len(run.table) for run in runs)])
    design = table[:, :n_regressors]
    gram_diagonal, rotation = np.linalg.eigh(design.T @ design)
    rows = GibbsData(
        design=design @ rotation,
        gram_diagonal=np.maximum(gram_diagonal, 0.0),
        values=table[:, n_regressors:].copy(),
        weights=weights,
        damping=damping,
        run_starts=run_starts,
        patterns=np.ascontiguousarray(patterns),
        tier_starts=run_starts[np.searchsorted(tiers, np.arange(len(depths) + 1))],
        depths=np.append(depths, 0),
        dofs=problem.dof + (_depths(missing) >= depths[:, None]) @ problem.row_weights,
        fixed_scatter=fixed_scatter,
    )
    return ArrangedProblem(rows, order, rotation)


def _depths(missing: Bools) -> Ints:
    """Return each row's depth: the position, from 1, of its last observed asset, or 0 if it has none."""
    return np.where(missing.all(axis=1), 0, missing.shape[1] - missing[:, ::-1].argmin(axis=1))


def _group_by_pattern(missing: Bools) -> list[Ints]:
    """Return the row numbers of each pattern, deepest first. Rows with no observation are dropped."""
    rows = np.flatnonzero(~missing.all(axis=1))
    rows = rows[np.lexsort(missing[rows].T)]
    return np.split(rows, 1 + np.flatnonzero((missing[rows[1:]] != missing[rows[:-1]]).any(axis=1)))


def _prepare_run(table: Floats, weights: Floats, holes: Bools, size: int, heavy_tails: bool) -> _PatternRun:
    """Weight the rows of one pattern and, if they are Gaussian and have no holes, compress them by QR."""
    no_scatter = np.zeros((1, 1))
    n_regressors = table.shape[1] - size
    if not heavy_tails:
        table = table * np.sqrt(weights)[:, None]
    if holes.any():
        # No conjugate step is exact for a hole in a discounted row. This one keeps the expected sums right.
        return _PatternRun(table, weights, np.sqrt(weights), no_scatter)
    if heavy_tails or len(table) <= n_regressors:
        return _PatternRun(table, weights, np.ones(len(table)), no_scatter)
    # Gaussian rows may be rotated among themselves, which leaves regressors in only the first few.
    triangle = np.asarray(np.linalg.qr(table, mode="r"))
    rest = triangle[n_regressors:, n_regressors:]
    ones = np.ones(n_regressors)
    return _PatternRun(triangle[:n_regressors], ones, ones, rest.T @ rest)

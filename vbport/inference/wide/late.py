"""Late listings among many assets: the fixed point of `latent.py`, with only the g late assets held densely.

Given the complete assets, whose part of Σ is diagonal plus low rank, the late ones have a g × g covariance.
Their cells are filled from that by the dense path's own kernel.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import strmm
from scipy.linalg.lapack import dtrtri

from vbport.inference.anderson import Anderson
from vbport.inference.latent import short_history_allowance
from vbport.inference.missing import IncompleteRows, fill_gaps, find_gaps
from vbport.inference.wide.problem import WideLevel, whiten
from vbport.numerics.arrays import Floats
from vbport.numerics.jit import bare
from vbport.numerics.memory import check_dense
from vbport.numerics.risk import LowRankRisk
from vbport.numerics.skinny_products import times_factors, times_transpose
from vbport.numerics.woodbury import Woodbury, capacitance_root, inverse_from_root, weighted_gram

_MAX_ROUNDS = 300
_SETTLED = 3e-4  # a cell's change, as a part of its volatility; it moves Σ by about 1/ν of that
_MATRICES = 36


class Filled(NamedTuple):
    level: WideLevel  # which gives the evidence
    widened: WideLevel  # with the allowance for short histories
    converged: bool


def fill_late_listings(level: WideLevel, responses: Floats, weights: Floats) -> Filled:
    """`level` holds a rough fill of the cells that are NaN in `responses`."""
    rounds = _Rounds(level, responses, weights)
    point, scales = rounds.first_point()
    accelerator, image = Anderson(scales), rounds.advance(point)
    for _ in range(_MAX_ROUNDS):
        point, change = accelerator.propose(point, image)
        if change <= _SETTLED:
            break
        try:
            image = rounds.advance(point)
        except np.linalg.LinAlgError:  # The extrapolation overshot: take a plain step.
            accelerator.forget()
            point, image = image, rounds.advance(image)
    return Filled(*rounds.finish(point if change <= _SETTLED else image), change <= _SETTLED)


class _Rounds:
    """A point is the missing cells, their summed covariance (g × g) and [ȳ; C] G⁻¹, in one vector."""

    def __init__(self, level: WideLevel, responses: Floats, weights: Floats) -> None:
        self.late = late = np.flatnonzero(np.isnan(weights @ responses))
        check_dense("filling in short histories", len(late), _MATRICES, "assets with missing returns")
        self.level, self.weights, self.roots = level, weights, np.sqrt(np.maximum(weights, 1e-200))[:, None]
        self.values = np.ascontiguousarray(responses[:, late])
        self.missing = np.isnan(self.values)
        self.gaps, self.lacking = find_gaps(self.missing), weights @ self.missing
        self.cells = np.flatnonzero(self.missing)
        self.factors, self.offset = level.base.factors.copy(), level.offset.copy()
        # Each filled cell brings at least the asset's own variance with it.
        self.floor = level.prior_scatter.specific.copy()
        self.floor[late] *= level.dof / (level.dof - self.lacking)
        self.shared = level.own_shared(self.floor, level.precision)
        self.specific = level.prior_scatter.specific + self.shared
        self.precisions = 1 / self.specific
        self.precisions[late] = 0.0
        self.inverse = inverse_from_root(capacitance_root(weighted_gram(self.factors, self.precisions)))
        room = level.dof * level.precision * level.own
        self.guide = Woodbury(self.floor + self.shared + room, level.base.factors)

    @cached_property
    def _unmixing(self) -> NDArray[np.float32]:
        """L⁻¹, where LLᵀ is the incomplete rows' block of `inverse`. Its first rows serve a shorter gap."""
        rows = 1 + self.gaps.rows
        return np.asarray(dtrtri(np.linalg.cholesky(self.inverse[rows][:, rows]), lower=1)[0], np.float32)

    def _hasten(self, moves: Floats) -> Floats:
        """Newton's step for each asset's cells, which otherwise hold their own loadings where they are.

        It only guides the way to the fixed point, so single precision will do.
        """
        if len(self.gaps.orders) > 1:
            return moves
        roots, unmixing = np.maximum(self.roots[self.gaps.rows], 1e-6), self._unmixing
        steps = strmm(1.0, unmixing, (roots * moves).astype(np.float32).T, side=1, lower=1, trans_a=1)
        return np.asarray(
            strmm(1.0, unmixing, steps * self.missing[self.gaps.rows].T, side=1, lower=1).T / roots
        )

    def first_point(self) -> tuple[Floats, Floats]:
        """A start, and for each entry the factor that makes a change in it relative."""
        level, late = self.level, self.late
        rough = level.base.factors[1:, late] / self.roots + (level.prior_mean + level.offset)[late]
        spread = np.diag((self.floor - level.prior_scatter.specific)[late])
        solved = level.dof * self.guide.solve(np.vstack([level.offset, level.common]))
        errors = np.sqrt(self.floor / level.dof)
        units = 1 / errors[late]
        scales = (
            (self.roots * units).ravel()[self.cells],
            np.outer(units, units).ravel() / math.sqrt(level.dof),
            np.tile(errors, len(solved)),
        )
        return np.concatenate([rough.ravel()[self.cells], spread.ravel(), solved.ravel()]), np.concatenate(
            scales
        )

    def _adopt(self, point: Floats) -> tuple[Floats, Floats]:
        """Write the point's cells into the factors and the mean. Return its other two parts."""
        level, late = self.level, self.late
        cells, spread, solved = np.split(point, [len(self.cells), len(self.cells) + len(late) ** 2])
        self.values.ravel()[self.cells] = cells
        mean = self.weights @ self.values / level.precision
        self.factors[1:, late], self.offset[late] = (
            self.roots * (self.values - mean),
            mean - level.prior_mean[late],
        )
        return spread.reshape(len(late), -1), solved.reshape(-1, len(self.offset))

    def advance(self, point: Floats) -> Floats:
        level, late, factors, gaps = self.level, self.late, self.factors, self.gaps
        spread, solved = self._adopt(point)
        rows, dof = level.precision, level.dof
        _, misfit, reach, overlap = level.follow(self.offset, solved, rows)
        moving = np.vstack([whiten(overlap, reach), math.sqrt(rows) * misfit])
        # One product with the factors serves the solve with G, and then the regression.
        scaled = moving * self.precisions
        exposures, border = np.split(times_transpose(np.vstack([solved, scaled]), factors), [len(solved)])
        product = solved * self.specific + times_factors(exposures, factors) + (solved @ moving.T) @ moving
        product[:, late] += solved[:, late] @ spread
        residual = dof * (np.vstack([self.offset, level.common]) - rows * level.own * solved) - product
        solved = solved + self.guide.solve(residual)
        # (I + the Gram matrix of the complete assets)⁻¹ times the late assets' factors, by blocks.
        own_factors, own_moving, through = factors[:, late], moving[:, late], border @ self.inverse
        corner = np.eye(len(moving)) + scaled @ moving.T - through @ border.T
        lower = np.linalg.solve(corner, own_moving - through @ own_factors)
        upper = self.inverse @ own_factors - through.T @ lower
        self.noise = (
            own_factors.T @ upper + own_moving.T @ lower + spread + np.diag(self.specific[late])
        ) / dof
        surprises = (upper[1:] / self.roots + lower[-1] / math.sqrt(rows))[gaps.rows]
        incomplete = IncompleteRows(np.zeros((len(surprises), 1)), surprises.copy(), self.weights[gaps.rows])
        summed, self.log_determinant = fill_gaps(
            self.noise, np.zeros((1, len(late))), bare(incomplete), bare(gaps)
        )
        if not math.isfinite(self.log_determinant):
            raise np.linalg.LinAlgError("the noise covariance is not positive definite")
        values, order = self.values.copy(), np.argsort(gaps.columns)
        values[gaps.rows] += self._hasten(incomplete.values - surprises)
        return np.concatenate([values.ravel()[self.cells], summed[order][:, order].ravel(), solved.ravel()])

    def finish(self, point: Floats) -> tuple[WideLevel, WideLevel]:
        level, late, spread = self.level, self.late, self._adopt(point)[0]
        specific = level.prior_scatter.specific.copy()
        diagonal = 0.999 * (self.floor - specific)[late]
        specific[late] += diagonal
        rest = spread - np.diag(diagonal) + np.diag(1e-10 * specific[late])
        factors = np.vstack([self.factors, np.zeros((len(late), len(specific)))])
        factors[len(self.factors) :, late] = np.linalg.cholesky(rest).T
        bound = 0.5 * (self.log_determinant + self.lacking.sum() * (1 + math.log(2 * math.pi)))
        level = level._replace(offset=self.offset, base=LowRankRisk(specific, factors), latent_bound=bound)
        widened, precisions = specific.copy(), np.linalg.inv(self.noise).diagonal()
        widened[late] += short_history_allowance(len(specific), level.dof + 1, self.lacking) / precisions
        return level, level._replace(base=LowRankRisk(widened, factors))

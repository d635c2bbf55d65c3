"""The Hessian of the low-rank dual: a Gram matrix of the free assets' columns, taken on its smaller side."""

from typing import NamedTuple

import numpy as np

from vbport.numerics.arrays import Bools, Floats, Ints
from vbport.numerics.lapack import cholesky, cholesky_solve, solve_rows
from vbport.solvers.quadratic.low_rank.problem import BUDGET, LowRankProgram
from vbport.solvers.quadratic.low_rank.segments import AT_BREAKPOINT

_BLOCK = 1024  # Assets gathered at a time, so that they stay in the cache.


class ReducedSystem(NamedTuple):
    """The dual's Newton system in the multipliers, with the factor exposures eliminated.

    Over the free assets, C is the rows that have multipliers, H = diagonal + FᵀF and M = I + F diagonal⁻¹ Fᵀ.
    """

    correction: Floats  # M⁻¹e: the step that removes a residual e in the exposures, at fixed multipliers
    exposure_sensitivity: Floats  # C H⁻¹ Fᵀ: how the exposures fall as each multiplier rises
    schur_complement: Floats  # C H⁻¹ Cᵀ: how the row values do


class DualHessian:
    """The dual's Hessian, updated from one set of free assets to the next, since a step changes few."""

    def __init__(self, problem: LowRankProgram, diagonal: Floats) -> None:
        self.problem = problem
        self.diagonal = diagonal
        self.rank = len(problem.factors)
        self.face = np.full(len(diagonal), AT_BREAKPOINT)
        self.gram = np.zeros((0, 0))
        self.accumulated = np.zeros(0)  # all that was added to or taken from the Gram matrix's diagonal
        self.factor: Floats | None = None  # the Cholesky factor of M, for `face`

    def reduce(self, face: Ints, residual: Floats) -> ReducedSystem:
        """Return the reduced Newton system on this face, for this residual in the exposures."""
        free = np.flatnonzero(face != AT_BREAKPOINT)
        if len(free) < self.rank:
            return self._reduce_by_assets(free, face, residual)
        changed = face != self.face
        leaving = changed & (self.face != AT_BREAKPOINT)
        entering = changed & (face != AT_BREAKPOINT)
        if np.count_nonzero(leaving) + np.count_nonzero(entering) >= len(free):
            size = self.rank + BUDGET + len(self.problem.rows)
            self.gram = np.zeros((size, size))
            self.accumulated = np.zeros(size)
            self._update_gram(face != AT_BREAKPOINT, face, np.add)
        else:
            self._update_gram(entering, face, np.add)
            self._update_gram(leaving, self.face, np.subtract)
        if self.factor is None or changed.any():
            self.factor = _factorise(self.gram[: self.rank, : self.rank], np.ones(self.rank))
        self.face = face.copy()
        return self._reduce_by_factors(self.factor, residual)

    def _update_gram(self, chosen: Bools, face: Ints, operation: np.ufunc) -> None:
        """Add or subtract the outer products of the chosen assets' columns."""
        assets = np.flatnonzero(chosen)
        for first in range(0, len(assets), _BLOCK):
            block = assets[first : first + _BLOCK]
            columns = self.problem.columns(block, face[block])
            columns *= self.diagonal[block] ** -0.5
            part = columns @ columns.T
            operation(self.gram, part, out=self.gram)
            self.accumulated += part.diagonal()

    def _reduce_by_factors(self, factor: Floats, residual: Floats) -> ReducedSystem:
        """Eliminate the exposures through M, which is factors × factors."""
        rank = self.rank
        rows = self.gram[rank:, :rank].copy()
        solve_rows(factor, rows, False)
        # The last term outweighs the rounding in the difference, which could make it indefinite.
        schur_complement = self.gram[rank:, rank:] - rows @ rows.T + np.diag(1e-14 * self.accumulated[rank:])
        solve_rows(factor, rows, True)
        return ReducedSystem(cholesky_solve(factor, residual), rows, schur_complement)

    def _reduce_by_assets(self, free: Ints, face: Ints, residual: Floats) -> ReducedSystem:
        """Eliminate the exposures through H, which is free assets × free assets."""
        columns = self.problem.columns(free, face[free])
        loadings = columns[: self.rank]
        rows = columns[self.rank :]
        factor = _factorise(loadings.T @ loadings, self.diagonal[free])
        solve_rows(factor, rows, False)
        schur_complement = rows @ rows.T
        solve_rows(factor, rows, True)
        correction = residual - loadings.dot(cholesky_solve(factor, residual.dot(loadings)))
        return ReducedSystem(correction, rows @ loadings.T, schur_complement)


def _factorise(gram: Floats, diagonal: Floats) -> Floats:
    """Return the Cholesky factor of gram + diag(diagonal), with a ridge if rounding made that indefinite."""
    for ridge in (0.0, 1e-12, 1e-8, 1e-4, 1.0):
        factor = gram.copy()
        factor.flat[:: len(factor) + 1] += diagonal + ridge * gram.diagonal().max(initial=0.0)
        if cholesky(factor):
            break
    return factor

"""The dual's Hessian on a face: a Gram matrix of the free assets' columns, taken on its smaller side."""

from typing import NamedTuple

import numpy as np

from vbport.numerics.arrays import Bools, Floats, Ints
from vbport.numerics.lapack import cholesky, cholesky_solve, solve_rows
from vbport.solvers.quadratic.low_rank.problem import BUDGET, Problem
from vbport.solvers.quadratic.low_rank.stretches import AT_CORNER

_BLOCK = 1024  # Assets gathered at a time, so that they stay in the cache.


class Response(NamedTuple):
    """With C the priced rows, H = stiffness + FᵀF and M = I + F stiffness⁻¹ Fᵀ, over the free assets."""

    correction: Floats  # M⁻¹e: the step that removes a mismatch e in the exposures, at fixed prices.
    exposures: Floats  # C H⁻¹ Fᵀ: how the exposures fall as each price rises.
    levels: Floats  # C H⁻¹ Cᵀ: how the levels do.


class Curvature:
    """Keeps the Gram matrix from face to face, as a step changes few assets."""

    def __init__(self, problem: Problem, stiffness: Floats) -> None:
        self.problem, self.stiffness, self.count = problem, stiffness, len(problem.factors)
        self.face = np.full(len(stiffness), AT_CORNER)
        self.gram, self.summed = np.zeros((0, 0)), np.zeros(0)
        self.factor: Floats | None = None  # Of M, while the face stays.

    def respond(self, face: Ints, mismatch: Floats) -> Response:
        free = np.flatnonzero(face != AT_CORNER)
        if len(free) < self.count:
            return self._by_assets(free, face, mismatch)
        changed = face != self.face
        left, joined = changed & (self.face != AT_CORNER), changed & (face != AT_CORNER)
        if np.count_nonzero(left) + np.count_nonzero(joined) >= len(free):
            size = self.count + BUDGET + len(self.problem.rows)
            self.gram, self.summed = np.zeros((size, size)), np.zeros(size)
            self._add(face != AT_CORNER, face, np.add)
        else:
            self._add(joined, face, np.add)
            self._add(left, self.face, np.subtract)
        if self.factor is None or changed.any():
            self.factor = _factorise(self.gram[: self.count, : self.count], np.ones(self.count))
        self.face = face.copy()
        return self._by_factors(self.factor, mismatch)

    def _add(self, chosen: Bools, face: Ints, operation: np.ufunc) -> None:
        assets = np.flatnonzero(chosen)
        for first in range(0, len(assets), _BLOCK):
            block = assets[first : first + _BLOCK]
            columns = self.problem.columns(block, face[block])
            columns *= self.stiffness[block] ** -0.5
            part = columns @ columns.T
            operation(self.gram, part, out=self.gram)
            self.summed += part.diagonal()

    def _by_factors(self, factor: Floats, mismatch: Floats) -> Response:
        count = self.count
        rows = self.gram[count:, :count].copy()
        solve_rows(factor, rows, False)
        # The last term outweighs the rounding in the difference, which could make it indefinite.
        levels = self.gram[count:, count:] - rows @ rows.T + np.diag(1e-14 * self.summed[count:])
        solve_rows(factor, rows, True)
        return Response(cholesky_solve(factor, mismatch), rows, levels)

    def _by_assets(self, free: Ints, face: Ints, mismatch: Floats) -> Response:
        columns = self.problem.columns(free, face[free])
        loadings, rows = columns[: self.count], columns[self.count :]
        factor = _factorise(loadings.T @ loadings, self.stiffness[free])
        solve_rows(factor, rows, False)
        levels = rows @ rows.T
        solve_rows(factor, rows, True)
        correction = mismatch - loadings.dot(cholesky_solve(factor, mismatch.dot(loadings)))
        return Response(correction, rows @ loadings.T, levels)


def _factorise(gram: Floats, diagonal: Floats) -> Floats:
    """The Cholesky factor of their sum, with a ridge if rounding has made that indefinite."""
    for ridge in (0.0, 1e-12, 1e-8, 1e-4, 1.0):
        factor = gram.copy()
        factor.flat[:: len(factor) + 1] += diagonal + ridge * gram.diagonal().max(initial=0.0)
        if cholesky(factor):
            break
    return factor

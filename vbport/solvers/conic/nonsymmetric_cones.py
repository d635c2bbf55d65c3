"""The optimality conditions of exponential and power cones, for polishing.

Each such cone is g(s) ≥ 0 for a concave g, which is linear in the last of its three slacks:

    exponential:  g(x, y, z) = z − y exp(x / y)          power:  g(x, y, z) = x^α y^(1 − α) − |z|

In a cone that binds, g(s) = 0 and the multipliers are a multiple of ∇g(s). In any other they are 0.
"""

import numpy as np
from scipy import sparse

from vbport.numerics.arrays import Floats
from vbport.numerics.conic_program import StandardForm

_LAST = 2


class NonsymmetricCones:
    """The exponential and power cones of a problem. Which of them bind is read from a first solution."""

    def __init__(self, form: StandardForm, slacks: Floats, multipliers: Floats) -> None:
        starts = np.concatenate((form.exponential_starts, form.power_starts))
        self.size = len(form.offsets)
        self.rows = starts[:, None] + np.arange(3)  # cones × 3
        self.exponential_cones = form.exponential_cones
        self.exponents = np.array(form.power_exponents)
        self.signs = np.where(multipliers[form.power_starts + _LAST] > 0, -1.0, 1.0)  # of each power cone's z
        with np.errstate(all="ignore"):
            values, _, _ = self._expand(slacks)
        self.binds = np.abs(multipliers[self.rows[:, _LAST]]) > values

    def write_residuals(self, slacks: Floats, multipliers: Floats, residuals: Floats) -> None:
        """Write the conditions' residuals into the cones' rows of `residuals`."""
        if not len(self.rows):
            return
        values, gradients, _ = self._expand(slacks)
        own = multipliers[self.rows]
        binding = own - self._multiples(own, gradients)[:, None] * gradients
        binding[:, _LAST] = values
        residuals[self.rows] = np.where(self.binds[:, None], binding, own)

    def derivatives(self, slacks: Floats, multipliers: Floats) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Return the derivatives of the residuals in the slacks, and in the multipliers."""
        _, gradients, hessians = self._expand(slacks)
        in_slacks = -self._multiples(multipliers[self.rows], gradients)[:, None, None] * hessians
        in_slacks[:, _LAST] = gradients
        in_multipliers = np.tile(np.eye(3), (len(self.rows), 1, 1))
        in_multipliers[:, :, _LAST] -= gradients * gradients[:, _LAST, None]
        in_slacks[~self.binds] = 0.0
        in_multipliers[~self.binds] = np.eye(3)
        return self._block_diagonal(in_slacks), self._block_diagonal(in_multipliers)

    def make_dual_feasible(self, slacks: Floats, multipliers: Floats) -> None:
        """Replace the cones' multipliers by a nonnegative multiple of ∇g, which lies in the dual cone."""
        with np.errstate(all="ignore"):
            _, gradients, _ = self._expand(slacks)
        multiples = np.maximum(self._multiples(multipliers[self.rows], gradients), 0.0)
        multipliers[self.rows] = np.where(self.binds[:, None], multiples[:, None] * gradients, 0.0)

    @staticmethod
    def _multiples(multipliers: Floats, gradients: Floats) -> Floats:
        return multipliers[:, _LAST] * gradients[:, _LAST]  # The gradient in the last slack is ±1.

    def _expand(self, slacks: Floats) -> tuple[Floats, Floats, Floats]:
        """Return g, its gradient and its Hessian for each cone."""
        count = len(self.rows)
        values = np.empty(count)
        gradients = np.empty((count, 3))
        hessians = np.zeros((count, 3, 3))
        exponential = slice(self.exponential_cones)
        x, y, z = slacks[self.rows[exponential]].T
        ratio = x / y
        growth = np.exp(ratio)
        values[exponential] = z - y * growth
        gradients[exponential] = np.column_stack((-growth, growth * (ratio - 1), np.ones(len(x))))
        hessians[exponential, :2, :2] = _rank_one(-growth / y, np.ones(len(x)), -ratio)

        power = slice(self.exponential_cones, None)
        x, y, z = slacks[self.rows[power]].T
        alpha = self.exponents
        mean = x**alpha * y ** (1 - alpha)
        values[power] = mean - self.signs * z
        gradients[power] = np.column_stack((alpha * mean / x, (1 - alpha) * mean / y, -self.signs))
        hessians[power, :2, :2] = _rank_one(-alpha * (1 - alpha) * mean, 1 / x, -1 / y)
        return values, gradients, hessians

    def _block_diagonal(self, blocks: Floats) -> sparse.csr_array:
        rows = np.repeat(self.rows, 3, axis=1).ravel()
        columns = np.tile(self.rows, 3).ravel()
        return sparse.csr_array((blocks.ravel(), (rows, columns)), shape=(self.size, self.size))


def _rank_one(scales: Floats, first: Floats, second: Floats) -> Floats:
    """Return scale × v vᵀ for each v = (first, second)."""
    vectors = np.column_stack((first, second))
    return np.asarray(scales[:, None, None] * vectors[:, :, None] * vectors[:, None, :])

"""Polishing an interior-point solution to machine precision, by Newton's method on the KKT conditions.

An interior-point method stops about 1e-7 from the constraints that bind. That is too coarse for exact
zeros, and for the solvers that call it repeatedly and compare its answers. With the slacks s = A x + b and
the multipliers z, the conditions are

    P x + q = Aᵀ z,    s = 0 in each active linear row,    z = 0 in the others,    s ∘ z = 0 in each cone,

where (t, v) ∘ (u, y) = (t u + v·y, t y + u v). The active set is guessed from the solution, and corrected.
`nonsymmetric_cones.py` has the conditions of exponential and power cones.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from vbport.numerics.arrays import Bools, Floats
from vbport.numerics.conic_program import StandardForm
from vbport.solvers.conic.nonsymmetric_cones import NonsymmetricCones
from vbport.solvers.conic.solution import ConicSolution

_MAX_ACTIVE_SET_CHANGES = 12
_MAX_FACTORISATIONS = 6
_STEPS_PER_FACTORISATION = 4
# Where x or z is not unique, this keeps Newton's step short, and so near the centre that Clarabel found.
_REGULARISATION = 1e-10
_SIGN_TOLERANCE = 1e-12
_CONVERGED = 2e-15


def polish(
    form: StandardForm, linear: Floats, quadratic: sparse.csr_array, solution: ConicSolution
) -> ConicSolution | None:
    """Return the polished solution, or None if no active set was found. The caller must verify it."""
    conditions = _KktConditions(form, linear, quadratic, solution)
    inequalities = slice(form.equalities, form.linear_rows)
    first_slacks = conditions.slacks(solution.variables)[inequalities]
    is_active = solution.multipliers[inequalities] > first_slacks
    for _ in range(_MAX_ACTIVE_SET_CHANGES):
        try:
            with np.errstate(all="ignore"):
                variables, multipliers = conditions.solve(is_active, solution.variables, solution.multipliers)
        except RuntimeError:  # SuperLU met an exactly singular matrix.
            return None
        if not (np.isfinite(variables).all() and np.isfinite(multipliers).all()):
            return None
        slacks = conditions.slacks(variables)[inequalities]
        is_violated = ~is_active & (slacks < -_SIGN_TOLERANCE)
        is_pulling = is_active & (multipliers[inequalities] < -_SIGN_TOLERANCE)
        if is_violated.any():
            is_active |= _first_violated(first_slacks, slacks, is_violated)
        elif is_pulling.any():
            is_active &= ~is_pulling
        else:
            bound = conditions.lower_bound(variables, multipliers)
            return solution._replace(variables=variables, multipliers=multipliers, bound=bound)
    return None


def _first_violated(before: Floats, after: Floats, is_violated: Bools) -> Bools:
    """Return the rows that the step crosses first. A step that lacks one of them crosses many others."""
    room = np.maximum(before[is_violated], 0.0)
    crossings = np.full(len(before), np.inf)
    crossings[is_violated] = room / (room - after[is_violated])
    return np.asarray(crossings <= 10 * crossings.min())


class _KktConditions:
    """The optimality conditions of one problem."""

    def __init__(
        self, form: StandardForm, linear: Floats, quadratic: sparse.csr_array, first: ConicSolution
    ) -> None:
        self.form = form
        self.linear = linear
        self.quadratic = quadratic
        self.transposed = form.matrix.T.tocsr()
        self.cone_rows = form.linear_rows + np.arange(sum(form.cone_sizes))
        self.heads = np.repeat(form.cone_starts, form.cone_sizes)  # for each row of a cone, the row of its t
        self.nonsymmetric = NonsymmetricCones(form, self.slacks(first.variables), first.multipliers)

    def slacks(self, variables: Floats) -> Floats:
        return np.asarray(self.form.matrix @ variables + self.form.offsets)

    def solve(self, is_active: Bools, variables: Floats, multipliers: Floats) -> tuple[Floats, Floats]:
        """Return the x and z that meet the conditions if these inequalities are the active ones."""
        form = self.form
        is_kept = np.ones(len(form.offsets), dtype=bool)
        is_kept[form.equalities : form.linear_rows] = is_active
        variables = variables.copy()
        multipliers = np.where(is_kept, multipliers, 0.0)
        residual = self._residual(variables, multipliers, is_kept)
        for _ in range(_MAX_FACTORISATIONS if len(form.offsets) > form.linear_rows else 1):
            before = np.abs(residual).max()
            factor = splu(self._jacobian(variables, multipliers, is_kept))
            for _ in range(_STEPS_PER_FACTORISATION):
                step = factor.solve(-residual)
                variables += step[: len(variables)]
                multipliers[is_kept] += step[len(variables) :]
                residual = self._residual(variables, multipliers, is_kept)
            after = np.abs(residual).max()
            if not _CONVERGED < after < 0.5 * before:
                break
        return variables, multipliers

    def lower_bound(self, variables: Floats, multipliers: Floats) -> float:
        """Bound the objective from below by weak duality, if no variable moves by more than 1 or its size."""
        form = self.form
        feasible = multipliers.copy()
        self.nonsymmetric.make_dual_feasible(self.slacks(variables), feasible)
        inequalities = slice(form.equalities, form.linear_rows)
        feasible[inequalities] = np.maximum(feasible[inequalities], 0.0)
        is_tail = self.cone_rows != self.heads
        tail_squares = np.bincount(self.heads[is_tail], feasible[self.cone_rows[is_tail]] ** 2, len(feasible))
        starts = form.cone_starts
        feasible[starts] = np.maximum(feasible[starts], np.sqrt(tail_squares[starts]))
        curved = self.quadratic @ variables
        lagrangian = variables @ (0.5 * curved + self.linear) - feasible @ self.slacks(variables)
        gradient = curved + self.linear - self.transposed @ feasible
        return float(lagrangian - np.abs(gradient) @ np.maximum(np.abs(variables), 1.0))

    def _residual(self, variables: Floats, multipliers: Floats, is_kept: Bools) -> Floats:
        stationarity = self.quadratic @ variables + self.linear - self.transposed @ multipliers
        slacks = self.slacks(variables)
        rows = self.cone_rows
        heads = self.heads
        complementarity = slacks.copy()
        complementarity[rows] = slacks[heads] * multipliers[rows] + multipliers[heads] * slacks[rows]
        inner_products = np.bincount(heads, slacks[rows] * multipliers[rows], len(slacks))
        complementarity[heads] = inner_products[heads]
        self.nonsymmetric.write_residuals(slacks, multipliers, complementarity)
        return np.concatenate((stationarity, complementarity[is_kept]))

    def _jacobian(self, variables: Floats, multipliers: Floats, is_kept: Bools) -> sparse.csc_array:
        slacks = self.slacks(variables)
        in_slacks, in_multipliers = self.nonsymmetric.derivatives(slacks, multipliers)
        in_slacks = (in_slacks + self._arrow_matrix(multipliers, 1.0))[is_kept][:, is_kept]
        in_multipliers = (in_multipliers + self._arrow_matrix(slacks, 0.0))[is_kept][:, is_kept]
        rows = self.form.matrix[is_kept]
        hessian = self.quadratic + _REGULARISATION * sparse.eye_array(len(variables))
        ridge = _REGULARISATION * (in_slacks + _REGULARISATION * sparse.eye_array(rows.shape[0]))
        return sparse.block_array(
            [[hessian, -rows.T], [in_slacks @ rows, in_multipliers + ridge]], format="csc"
        )

    def _arrow_matrix(self, vector: Floats, linear_diagonal: float) -> sparse.csr_array:
        """Return the matrix of y → vector ∘ y in the cones, with a constant diagonal in the linear rows."""
        size = len(vector)
        diagonal = np.zeros(size)
        diagonal[: self.form.linear_rows] = linear_diagonal
        diagonal[self.cone_rows] = vector[self.heads]
        is_tail = self.cone_rows != self.heads
        tails = self.cone_rows[is_tail]
        heads = self.heads[is_tail]
        rows = np.concatenate((np.arange(size), heads, tails))
        columns = np.concatenate((np.arange(size), tails, heads))
        values = np.concatenate((diagonal, vector[tails], vector[tails]))
        return sparse.csr_array((values, (rows, columns)), shape=(size, size))

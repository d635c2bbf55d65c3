"""Minimising a threshold plus a sum of hinge losses, while their rows are added in rounds.

The objective is threshold + weight × Σ over dates of max(0, the date's rows), which is the form of CVaR
(Rockafellar and Uryasev). A row is `rows[i] @ variables[columns] + offsets[i]`.
"""

from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from vbport.numerics.affine import Affine
from vbport.numerics.arrays import Bools, Floats, Ints
from vbport.numerics.conic_program import ConicProgram, StandardForm
from vbport.solvers.conic.highs import new_highs, run_highs
from vbport.solvers.conic.solution import Status
from vbport.solvers.conic.solve import solve_conic

_HIGHS_OPTIONS: dict[str, float | str] = {
    "presolve": "off",
    "solver": "simplex",
    "simplex_scale_strategy": 0,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-10,
    "small_matrix_value": 1e-12,
}
_LARGEST_ORIGIN = 10.0


class HingeOptimum(NamedTuple):
    """The minimiser, with a certificate."""

    variables: Floats
    bound: float  # The objective can be no lower.
    probabilities: Floats  # the multipliers of the rows that were added
    is_precise: bool = True  # Whether the variables are near machine precision.
    inequality_multipliers: Floats = np.zeros(0)  # of all the inequalities; from `InteriorPoint` alone


class HingeSolver(Protocol):
    """A solver to which rows can be added between solves."""

    def add(self, dates: Ints, columns: Ints, rows: Floats, offsets: Floats) -> None: ...

    def solve(self) -> HingeOptimum | None:
        """Return the optimum, or None if none was found."""


class _SimpleBounds(NamedTuple):
    """The constraints that fix one variable or bound it from below: at most one for each variable."""

    origin: Floats  # each variable's bound, or 0 if it has none
    is_fixed: Bools
    has_lower: Bools
    is_bound: Bools  # by row of the standard form


def _find_simple_bounds(form: StandardForm) -> _SimpleBounds:
    """Return the simple bounds of a linear program, but for those too far out to be an accurate origin."""
    matrix = form.matrix
    rows = np.flatnonzero(np.diff(matrix.indptr) == 1)
    slopes = matrix.data[matrix.indptr[rows]]
    is_near = np.abs(form.offsets[rows]) < _LARGEST_ORIGIN * np.abs(slopes)
    rows = rows[is_near & ((rows < form.equalities) | (slopes > 0))]
    variables, first = np.unique(matrix.indices[matrix.indptr[rows]], return_index=True)
    rows = rows[first]  # Equalities come first.
    height, width = matrix.shape
    bounds = _SimpleBounds(
        np.zeros(width), np.zeros(width, bool), np.zeros(width, bool), np.zeros(height, bool)
    )
    bounds.origin[variables] = -form.offsets[rows] / matrix.data[matrix.indptr[rows]]
    bounds.is_fixed[variables] = rows < form.equalities
    bounds.has_lower[variables] = rows >= form.equalities
    bounds.is_bound[rows] = True
    return bounds


class DualSimplex:
    """A linear program on HiGHS, given as its dual, which has a row for each variable and not each scenario.

    There a scenario is a bounded column, so that one simplex step passes many, and each round starts from
    the last one's basis. `shared_dates` is the number of dates if one may have several rows, and else 0.

    Each variable is measured from its lower bound, which makes its row an inequality, so an asset that is
    not held costs no step. A fixed variable has no row.
    """

    def __init__(self, program: ConicProgram, threshold: Affine, weight: float, shared_dates: int) -> None:
        self.highs = new_highs(_HIGHS_OPTIONS)
        self.weight = weight
        self.row_of_date = np.full(shared_dates, -1)
        form = program.standard_form()
        bounds = _find_simple_bounds(form)
        self.origin = bounds.origin
        self.is_free = ~bounds.is_fixed
        self.row_of_variable = self.is_free.cumsum() - 1
        gradient = threshold.gradient(program.width)
        self.objective_at_origin = float(gradient @ self.origin)
        # The multipliers are in units of `weight`, so that a scenario's lies from 0 to 1.
        high = gradient / weight
        low = np.where(bounds.has_lower, -np.inf, high)
        self._add_rows(low[self.is_free], high[self.is_free])
        others = np.flatnonzero(~bounds.is_bound)
        matrix = form.matrix[others]
        offsets = form.offsets[others] + matrix @ self.origin
        lower = np.where(others < form.equalities, -np.inf, 0.0)
        self._add_columns(matrix[:, self.is_free], offsets, lower, np.inf)
        self.first_added = len(others)

    def add(self, dates: Ints, columns: Ints, rows: Floats, offsets: Floats) -> None:
        count = len(dates)
        offsets = offsets + rows @ self.origin[columns]
        is_free = self.is_free[columns]
        rows = rows[:, is_free]
        places = np.tile(self.row_of_variable[columns[is_free]], (count, 1))
        if len(self.row_of_date):
            new = np.unique(dates[self.row_of_date[dates] < 0])
            self.row_of_date[new] = self.highs.getNumRow() + np.arange(len(new))
            self._add_rows(np.full(len(new), -np.inf), np.ones(len(new)))
            places = np.column_stack((places, self.row_of_date[dates]))
            rows = np.column_stack((rows, -np.ones(count)))
        starts = np.arange(count + 1) * places.shape[1]
        matrix = sparse.csr_array((-rows.ravel(), places.ravel(), starts), (count, self.highs.getNumRow()))
        self._add_columns(matrix, -offsets, np.zeros(count), 1.0)

    def solve(self) -> HingeOptimum | None:
        if run_highs(self.highs) != "kOptimal":
            return None
        found = self.highs.getSolution()
        variables = self.origin.copy()
        variables[self.is_free] -= found.row_dual[: np.count_nonzero(self.is_free)]
        probabilities = self.weight * np.array(found.col_value[self.first_added :])
        bound = self.objective_at_origin - self.weight * self.highs.getObjectiveValue()
        return HingeOptimum(variables, bound, probabilities)

    def _add_rows(self, low: Floats, high: Floats) -> None:
        starts = np.zeros(len(low), np.int32)
        self.highs.addRows(len(low), low, high, 0, starts, np.zeros(0, np.int32), np.zeros(0))

    def _add_columns(self, transposed: sparse.csr_array, costs: Floats, lower: Floats, upper: float) -> None:
        count = len(costs)
        starts = transposed.indptr[:-1].astype(np.int32)
        places = transposed.indices.astype(np.int32)
        self.highs.addCols(
            count, costs, lower, np.full(count, upper), len(places), starts, places, transposed.data
        )


class InteriorPoint:
    """Any program, by an interior-point method, which starts afresh each round. A date has one row.

    If `is_squared`, the hinge losses are squared.
    """

    def __init__(self, program: ConicProgram, threshold: Affine, weight: float, is_squared: bool) -> None:
        self.program = program
        self.threshold = threshold
        self.excess = Affine.constant(0.0)  # the weighted sum of the hinge losses
        self.weight = weight
        self.is_squared = is_squared
        self.added: list[Ints] = []  # the numbers of the rows among the program's inequalities

    def add(self, dates: Ints, columns: Ints, rows: Floats, offsets: Floats) -> None:
        self.add_losses(rows @ Affine.of_variables(columns) + offsets)

    def add_losses(self, losses: Affine) -> None:
        excesses = self.program.add_variables(len(losses))
        if not self.is_squared:
            self.program.require_nonnegative(excesses)
        self.added.append(self.program.inequality_count + np.arange(len(losses)))
        self.program.require_nonnegative(excesses - losses)
        self.excess = self.excess + self.weight * excesses.sum()

    def solve(self) -> HingeOptimum | None:
        form = self.program.standard_form()
        linear = self.threshold.gradient(self.program.width)
        rates = self.excess.gradient(self.program.width)
        if self.is_squared:
            solution = solve_conic(form, linear, sparse.diags_array(2 * rates, format="csr"))
        else:
            solution = solve_conic(form, linear + rates)
        if solution.status is not Status.OPTIMAL:
            return None
        multipliers = solution.multipliers[form.equalities : form.linear_rows]
        probabilities = multipliers[np.concatenate(self.added)]
        return HingeOptimum(
            solution.variables, solution.bound, probabilities, solution.is_precise, multipliers
        )

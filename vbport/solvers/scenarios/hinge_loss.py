"""Minimising a threshold plus a sum of hinge losses, while their rows are added in rounds.

The objective is threshold + weight × Σ over dates of max(0, the date's rows), which is the form of CVaR
(Rockafellar and Uryasev). A row is `rows[i] @ variables[columns] + offsets[i]`.
"""

from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from vbport.numerics.affine import Affine
from vbport.numerics.arrays import Floats, Ints
from vbport.numerics.conic_program import ConicProgram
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


class DualSimplex:
    """A linear program on HiGHS, given as its dual, which has a row for each variable and not each scenario.

    There a scenario is a bounded column, so that one simplex step passes many, and each round starts from
    the last one's basis. `shared_dates` is the number of dates if one may have several rows, and else 0.
    """

    def __init__(self, program: ConicProgram, threshold: Affine, weight: float, shared_dates: int) -> None:
        self.highs = new_highs(_HIGHS_OPTIONS)
        self.width = program.width
        self.weight = weight
        self.row_of_date = np.full(shared_dates, -1)
        # The multipliers are in units of `weight`, so that a scenario's lies from 0 to 1.
        objective = threshold.gradient(program.width) / weight
        self._add_rows(objective, objective)
        form = program.standard_form()
        lower = np.zeros(len(form.offsets))
        lower[: form.equalities] = -np.inf
        self._add_columns(form.matrix, form.offsets, lower, np.inf)
        self.first_added = len(form.offsets)

    def add(self, dates: Ints, columns: Ints, rows: Floats, offsets: Floats) -> None:
        count = len(dates)
        places = np.tile(columns, (count, 1))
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
        variables = -np.array(found.row_dual[: self.width])
        probabilities = self.weight * np.array(found.col_value[self.first_added :])
        return HingeOptimum(variables, -self.weight * self.highs.getObjectiveValue(), probabilities)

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

"""Minimising a piecewise linear measure of risk: CVaR, the worst loss, mean absolute deviation or drawdowns.

By Rockafellar and Uryasev, the mean of the worst k losses is the minimum over a threshold of
threshold + Σ max(loss − threshold, 0) / k. A drawdown is the largest loss over the spans that end on a date.

Constraints are generated: only the scenarios and spans that have been in or near the tail go to the solver.
Leaving others out can only lower the measure, so weights whose tail has none of those are optimal.
A large program that the simplex method does not suit goes whole to an interior-point method. That takes
squared losses too, for the semivariance.
"""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from vbport.errors import InfeasibleError
from vbport.mandates.cost_terms import MarketImpact
from vbport.mandates.limits import TrackingErrorLimit
from vbport.mandates.mandate import Mandate
from vbport.numerics.affine import Affine
from vbport.numerics.arrays import Bools, Floats, Ints
from vbport.solvers.column_generation import generate_columns
from vbport.solvers.conic.solution import SolverError
from vbport.solvers.exact_zeros import INTERIOR_ERROR, snap_precise, snap_to_bounds
from vbport.solvers.feasibility import conflict_or_failure, feasible_point, raise_infeasible
from vbport.solvers.marginals import scenario_marginals
from vbport.solvers.quadratic.linear_mandate import LINEAR_TERMS
from vbport.solvers.quadratic.solve import project
from vbport.solvers.scenarios.hinge_loss import DualSimplex, HingeOptimum, HingeSolver, InteriorPoint
from vbport.solvers.scenarios.returns import ScenarioOptimum, ScenarioReturns

# It stands in for an open bound, so that a program that still lacks some of its rows has an answer.
_LARGEST_WEIGHT = 1e4
_PROXIMAL_STEP = 0.1  # the change in a weight, for a marginal utility of one typical return


class Tail(NamedTuple):
    """The mean of the worst `size` losses. If that is not whole, the last of them counts in part."""

    size: float
    of_drawdowns: bool = False  # of summed returns, from a starting level of 0
    from_zero: bool = False  # The threshold is 0, so that the measure is the sum of all losses over `size`.
    is_squared: bool = False  # The losses from zero are squared, as in the semivariance.

    def losses(self, returns: Floats) -> tuple[Floats, Ints]:
        """Return each date's loss, and the first date of the span that it is over."""
        if not self.of_drawdowns:
            return -returns, np.arange(len(returns))
        levels = np.append(0.0, returns.cumsum())
        peaks = np.maximum.accumulate(levels)
        peak_dates = np.maximum.accumulate(np.where(levels == peaks, np.arange(len(levels)), 0))
        return (peaks - levels)[1:], peak_dates[1:]

    def threshold(self, losses: Floats) -> float:
        """Return the loss at which the tail begins: for CVaR, the value at risk."""
        if self.from_zero:
            return 0.0
        rank = max(len(losses) - 1 - math.floor(self.size + 1e-9), 0)
        return float(np.partition(losses, rank)[rank])

    def value(self, returns: Floats) -> float:
        losses, _ = self.losses(returns)
        threshold = self.threshold(losses)
        return threshold + float((np.maximum(losses - threshold, 0.0) ** self.power).sum()) / self.size

    @property
    def power(self) -> int:
        return 2 if self.is_squared else 1


def minimise_tail(scenario_returns: ScenarioReturns, tail: Tail, start: Floats | None) -> ScenarioOptimum:
    """Return the weights that minimise the measure `tail`."""
    return minimise_with_probabilities(scenario_returns, tail, start)[0]


def minimise_with_probabilities(
    scenario_returns: ScenarioReturns, tail: Tail, start: Floats | None
) -> tuple[ScenarioOptimum, Floats]:
    """Return the minimum, and probabilities of some scenarios under which no weights expect a lower loss."""
    mandate = scenario_returns.mandate
    if scenario_returns.is_large:
        with suppress(InfeasibleError, SolverError):  # The whole program tells whether there is a conflict.
            found = _minimise_without_cap(scenario_returns, tail, start)
            found = found or _minimise_on_few_assets(scenario_returns, tail, start)
            if found is not None:
                return found
    search = _ConstraintGeneration(scenario_returns, tail)
    with conflict_or_failure(mandate):
        optimum = search.run(np.full(mandate.size, 1 / mandate.size) if start is None else start)
        if optimum is None:
            raise_infeasible(mandate)
        weights = optimum.variables[: mandate.size]
        if np.abs(weights).max() > 0.99 * _LARGEST_WEIGHT:
            raise InfeasibleError(
                "the best portfolio is infinitely large: some mix of the assets gains even in its worst "
                "scenarios, as happens with few rows. Set finite `lower` and `upper` bounds, or `max_gross`."
            )

        def solve_again(narrowed: Mandate) -> Floats | None:
            try:
                again = _ConstraintGeneration(scenario_returns._replace(mandate=narrowed), tail, search.spans)
                found = again.run(weights)
            except InfeasibleError:
                return None
            return None if found is None else found.variables[: mandate.size]

        if optimum.is_precise:
            exact = snap_precise(mandate, weights)
        else:
            exact = snap_to_bounds(mandate, weights, INTERIOR_ERROR, solve_again)
    value = tail.value(scenario_returns.at(exact))
    unit = search.unit**tail.power
    gap = max(value - unit * optimum.bound, 0.0)
    converged = gap <= 1e-6 * max(unit, abs(value))
    marginals = scenario_marginals(scenario_returns.excess_returns, search.sensitivities(optimum))
    return ScenarioOptimum(exact, gap, converged, value, search.rounds, marginals), optimum.probabilities


def _minimise_without_cap(
    returns: ScenarioReturns, tail: Tail, start: Floats | None
) -> tuple[ScenarioOptimum, Floats] | None:
    """Return the minimum if there is a tracking cap that does not bind. A cap doubles the dense block."""
    mandate = returns.mandate
    if mandate.tracking is None:
        return None
    uncapped = mandate.without(TrackingErrorLimit)._replace(explains_conflicts=False)
    found = minimise_with_probabilities(returns._replace(mandate=uncapped), tail, start)
    return None if any(mandate.breaches(found[0].weights, 1e-10)) else found


def _minimise_on_few_assets(
    returns: ScenarioReturns, tail: Tail, start: Floats | None
) -> tuple[ScenarioOptimum, Floats] | None:
    """Return the minimum by column generation, or None if that would not pay.

    Under market impact, the first assets are those of the linear program without it. Otherwise, in a search's
    subproblem, they are those of `start`, the answer to a similar one.
    """
    if returns.holds_many or not returns.mandate.terms.consists_of((*LINEAR_TERMS, MarketImpact)):
        return None
    mandate = returns.mandate._replace(explains_conflicts=False)
    step = _PROXIMAL_STEP / returns.unit

    def solve(narrowed: Mandate) -> tuple[ScenarioOptimum, Floats]:
        nonlocal start
        found = minimise_with_probabilities(returns._replace(mandate=narrowed), tail, start)
        start = found[0].weights
        return found

    def find_wanted(found: tuple[ScenarioOptimum, Floats]) -> Bools:
        weights = found[0].weights
        expected_return, risk = found[0].marginals.at(weights)
        return np.asarray(project(mandate, weights + step * (expected_return + risk), step) != 0)

    def is_small(narrowed: Mandate) -> bool:
        return not returns._replace(mandate=narrowed).is_large

    if mandate.terms.impact is not None:
        linear = solve(returns.mandate.without(MarketImpact))
        first_assets = (linear[0].weights != 0) | find_wanted(linear)
    elif start is not None and not returns.mandate.explains_conflicts:
        first_assets = start != 0
    else:
        return None
    return generate_columns(mandate, first_assets, solve, find_wanted, is_small)


class _ConstraintGeneration:
    """The program of one measure, with losses in units of a typical return.

    The span of dates from `first` to `last` has the number last × (scenarios + 1) + first.
    """

    def __init__(self, scenario_returns: ScenarioReturns, tail: Tail, spans: Ints | None = None) -> None:
        slopes, base, mandate = scenario_returns
        self.scenario_returns = scenario_returns
        self.tail = tail
        self.unit = scenario_returns.unit
        self.spans = np.zeros(0, np.int64) if spans is None else spans
        self.rounds = 0
        self.recursion_rows: Ints | None = None  # among the inequalities, where drawdowns are by recursion
        lower = np.maximum(mandate.lower, -_LARGEST_WEIGHT)
        upper = np.minimum(mandate.upper, _LARGEST_WEIGHT)
        self.program = mandate.with_bounds(lower, upper).program()
        cost = self.program.add_variables(1)
        self.program.require_zero((self.program.cost + mandate.forced_cost) / self.unit - cost)
        self.threshold = self.program.add_variables(1)
        if tail.from_zero:
            self.program.require_zero(self.threshold)
        elif tail.of_drawdowns:
            self.program.require_nonnegative(self.threshold)
        may_be_held = np.flatnonzero((lower != 0) | (upper != 0))
        self.columns = np.concatenate([may_be_held, cost.columns, self.threshold.columns])
        # A scenario's loss: the coefficients of the weights and of the cost, and then a constant.
        self.losses = np.column_stack(
            (slopes[:, may_be_held] / -self.unit, np.ones(len(base)), base / -self.unit)
        )
        if tail.of_drawdowns:
            self.summed_losses = np.vstack([np.zeros(len(may_be_held) + 2), self.losses.cumsum(axis=0)])

    def run(self, guess: Floats) -> HingeOptimum | None:
        """Return the optimum, or None if the backend finds the program infeasible."""
        tail = self.tail
        self.spans = np.union1d(self.spans, self._near_tail(guess)[0])
        returns = self.scenario_returns
        # With many assets held, the simplex method would take thousands of steps on a dense basis.
        if self.program.is_linear and not (returns.holds_many or tail.is_squared):
            shared_dates = len(self.losses) if tail.of_drawdowns and tail.size > 1 else 0
            optimum = self._generate(DualSimplex(self.program, self.threshold, 1 / tail.size, shared_dates))
            if optimum is not None:
                return optimum
            feasible_point(returns.mandate)
        solver = InteriorPoint(self.program, self.threshold, 1 / tail.size, tail.is_squared)
        if tail.of_drawdowns:
            return self._solve_all_drawdowns(solver)
        if returns.is_replication or returns.is_wide:  # A round would save less than starting again costs.
            self.spans = np.arange(len(self.losses)) * (len(self.losses) + 2)
        return self._generate(solver)

    def sensitivities(self, optimum: HingeOptimum) -> Floats:
        """Return how much the measure falls for a unit more return on each date, by the multipliers."""
        dates = len(self.losses)
        if self.recursion_rows is not None:
            return optimum.inequality_multipliers[self.recursion_rows]
        last, first = np.divmod(self.spans, dates + 1)
        opened = np.bincount(first, optimum.probabilities, dates + 1)
        closed = np.bincount(last + 1, optimum.probabilities, dates + 1)
        return np.asarray((opened - closed).cumsum()[:dates])

    def _solve_all_drawdowns(self, solver: InteriorPoint) -> HingeOptimum | None:
        """Solve with a drawdown variable for every date: drawdown ≥ max(0, the previous one + loss)."""
        self.rounds += 1
        losses = self.losses[:, :-1] @ Affine.of_variables(self.columns[:-1]) + self.losses[:, -1]
        drawdowns = self.program.add_variables(len(losses) + 1)
        self.program.require_nonnegative(drawdowns)
        self.recursion_rows = self.program.inequality_count + np.arange(len(losses))
        self.program.require_nonnegative(drawdowns[1:] - drawdowns[:-1] - losses)
        solver.add_losses(drawdowns[1:] - self.threshold)
        return solver.solve()

    def _generate(self, solver: HingeSolver) -> HingeOptimum | None:
        """Solve, add the spans that the answer has in its tail, and repeat until there are none."""
        new_spans = self.spans
        while True:
            last, first = np.divmod(new_spans, len(self.losses) + 1)
            if self.tail.of_drawdowns:
                losses = self.summed_losses[last + 1] - self.summed_losses[first]
            else:
                losses = self.losses[last]
            less_threshold = np.column_stack((losses[:, :-1], -np.ones(len(new_spans))))
            solver.add(last, self.columns, less_threshold, losses[:, -1])
            self.rounds += 1
            optimum = solver.solve()
            if optimum is None:
                return None
            spans, span_losses = self._near_tail(optimum.variables[: self.scenario_returns.mandate.size])
            is_absent = ~np.isin(spans, self.spans)
            threshold = self.unit * (optimum.variables[self.columns[-1]] + 1e-10)
            if not (span_losses[is_absent] > threshold).any():
                return optimum
            new_spans = spans[is_absent]
            self.spans = np.append(self.spans, new_spans)

    def _near_tail(self, weights: Floats) -> tuple[Ints, Floats]:
        """Return the spans of the worst losses at these weights, with some to spare, and those losses."""
        tail = self.tail
        losses, first_dates = tail.losses(self.scenario_returns.at(weights))
        worst_first = np.argsort(-losses)
        if tail.from_zero:
            dates = worst_first
        elif tail.of_drawdowns:
            # The worst dates are mostly of one drawdown, so the troughs of the next few join them.
            _, trough_ranks = np.unique(first_dates[worst_first], return_index=True)
            troughs = worst_first[np.sort(trough_ranks)]
            # A search's subproblem has few assets, so that a span costs little against another round.
            spare = 0 if self.scenario_returns.mandate.explains_conflicts else 25
            dates = np.union1d(worst_first[: int(1.2 * tail.size) + 3 + spare], troughs[: 10 + spare])
        else:
            dates = worst_first[: int(1.5 * tail.size) + 60]
        return dates * (len(losses) + 1) + first_dates[dates], losses[dates]

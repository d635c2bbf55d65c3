"""The convex subproblems of a discrete search, and its incumbent: the best feasible solution so far."""

from collections.abc import Callable
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from vbport.errors import DivergenceError, InfeasibleError
from vbport.mandates.conflicts import misses_budget
from vbport.mandates.mandate import Mandate
from vbport.mandates.terms import Limit
from vbport.numerics.arrays import Bools, Floats
from vbport.solvers.discrete.semicontinuous import SemicontinuousBounds, bounds_on_support

# A solution replaces another only if it is better by this fraction, so that ties keep the first.
_MIN_IMPROVEMENT = 1e-9


class SubproblemSolution(Protocol):
    """What the search needs of a convex solver's result. A lower objective is better."""

    @property
    def weights(self) -> Floats: ...
    @property
    def objective(self) -> float: ...


SolutionT = TypeVar("SolutionT", bound=SubproblemSolution)


class SolvedPoint(NamedTuple):
    """The solution of one subproblem, with the fees that it was charged."""

    weights: Floats
    objective: float
    fees: float


class Subproblems(Generic[SolutionT]):
    """A solver of the convex relaxation within given bounds, which keeps the incumbent.

    Fees reach the objective as a fixed cost, so that each objective weighs them in its own units.
    """

    def __init__(self, mandate: Mandate, solve: Callable[[Mandate], SolutionT]) -> None:
        self.mandate = mandate
        self.bounds = SemicontinuousBounds(mandate)
        self.incumbent: SolutionT | None = None
        self.cutoff = np.inf  # A solution must be below this to become the incumbent.
        self.count = 0
        self.history: list[SolvedPoint] = []
        self._solve = solve
        self._relaxation = mandate.relaxed()._replace(explains_conflicts=False)
        self._visited: set[int] = set()

    def solve_within(self, lower: Floats, upper: Floats, pays_fee: Bools | None = None) -> SolutionT | None:
        """Return the solution within these bounds, with these assets' fees. None if there is none."""
        self.count += 1
        relaxation = self._relaxation
        fees = 0.0 if pays_fee is None else float(self.bounds.fees @ pays_fee)
        if _is_plainly_infeasible(relaxation, lower, upper):
            return None
        try:
            subproblem = relaxation.with_bounds(lower, upper)
            if fees:
                subproblem = subproblem._replace(forced_cost=relaxation.forced_cost + fees)
            solution = self._solve(subproblem)
        except (InfeasibleError, DivergenceError):
            return None
        tracking_multiplier = subproblem.terms.recall(solution.weights, float)
        if tracking_multiplier is not None:  # The next subproblem's is near it.
            relaxation.terms.remember(solution.weights, tracking_multiplier)
        self.record(solution, fees)
        return solution

    def solve_on_support(self, support: Bools) -> SolutionT | None:
        """Return the solution that holds only the assets of `support`. None if there is none."""
        return self.solve_within(*bounds_on_support(self.mandate, support))

    def reoptimise(self, weights: Floats) -> bool:
        """Optimise the sizes of the positions and orders in feasible `weights`. False if done before."""
        lower, upper = self.bounds.convex_bounds_around(weights)
        key = hash((lower + 0.0).tobytes() + (upper + 0.0).tobytes())  # Adding 0 turns −0 into 0.
        if key in self._visited:
            return False
        self._visited.add(key)
        pays_fee = self.bounds.pays_fee(weights)
        solution = self.solve_within(lower, upper, pays_fee)
        if solution is not None and (self.bounds.pays_fee(solution.weights) != pays_fee).any():
            self.reoptimise(solution.weights)
        return True

    def record(self, solution: SolutionT, fees: float = 0.0) -> None:
        """Record a solution. It becomes the incumbent if it is better, feasible and charged its fees."""
        weights = solution.weights
        objective = solution.objective
        bounds = self.bounds
        self.history.append(SolvedPoint(weights, objective, fees))
        is_better = self.incumbent is None or objective < self.cutoff
        if (
            is_better
            and bounds.is_feasible(weights)
            and float(bounds.fees @ bounds.pays_fee(weights)) == fees
        ):
            self.incumbent = solution
            self.cutoff = improvement_cutoff(objective)


def warm_started(
    solve: Callable[[Mandate, Floats | None], SolutionT], start: Floats | None
) -> Callable[[Mandate], SolutionT]:
    """Return a solver that starts from its last solution, and at first from `start`."""

    def solve_from_last(mandate: Mandate) -> SolutionT:
        nonlocal start
        solution = solve(mandate, start)
        if (mandate.lower < mandate.upper).any():  # Weights that were all fixed say nothing of the next.
            start = solution.weights
        return solution

    return solve_from_last


def _is_plainly_infeasible(mandate: Mandate, lower: Floats, upper: Floats) -> bool:
    """Whether these bounds rule out the budget or the limit on turnover. A solver is slow to prove that."""
    if (lower > upper).any() or misses_budget(mandate, lower, upper):
        return True
    nearest = mandate.holdings.clip(lower, upper)
    total = float(nearest.sum())
    to_budget = max(mandate.budget_low - total, total - mandate.budget_high, 0.0)
    return mandate.turnover(nearest) + to_budget > mandate.terms.max_turnover + 1e-8


def curved_limits(mandate: Mandate) -> list[Limit]:
    """Return the convex limits that are not linear: a cap on tracking error, or a user's constraint."""
    return [limit for limit in mandate.limits if limit.is_convex and not limit.is_linear]


def has_curved_limit(mandate: Mandate) -> bool:
    """Whether any convex limit is not linear."""
    return bool(curved_limits(mandate))


def improvement_cutoff(objective: float) -> float:
    """Return the value that an objective must be below to count as better than this one."""
    return objective - _MIN_IMPROVEMENT * abs(objective) if np.isfinite(objective) else objective

"""The discrete search, which meets the limits and fees that are not convex, under any objective.

Greedy selection finds a feasible solution, local search improves on it, and branch and bound makes it exact
where the problem is small.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from vbport.errors import InfeasibleError
from vbport.mandates.discrete_limits import CardinalityLimit, ConcentrationLimit
from vbport.mandates.limits import TrackingErrorLimit
from vbport.mandates.mandate import Mandate
from vbport.mandates.packed import TrackingCap
from vbport.numerics.arrays import Bools, Floats
from vbport.numerics.risk import Risk
from vbport.solvers.discrete.branch_and_bound import branch_and_bound
from vbport.solvers.discrete.concentration import limit_concentration
from vbport.solvers.discrete.greedy_selection import drop_holdings, drop_orders, swap_holdings
from vbport.solvers.discrete.local_search import local_search
from vbport.solvers.discrete.semicontinuous import SemicontinuousBounds, bounds_on_support
from vbport.solvers.discrete.subproblems import SolutionT, Subproblems
from vbport.solvers.discrete.surrogate import QuadraticSurrogate
from vbport.solvers.feasibility import feasible_portfolio, feasible_support
from vbport.solvers.quadratic.solve import solve_quadratic

_LOCAL_SEARCH_SOLVES = 300
# Branch and bound gets this many solves where there are few enough combinations to enumerate.
_EXACT_SOLVES = 5000
_MAX_COMBINATIONS = 25_000
# Otherwise it gets these, up to this many assets.
_PARTIAL_SOLVES = 150
_MAX_ASSETS_TO_BRANCH = 60


def solve_discrete(mandate: Mandate, solve: Callable[[Mandate], SolutionT]) -> tuple[SolutionT, float]:
    """Return the best solution found under a non-convex mandate, and its gap to the convex relaxation.

    The true optimum lies between the two. `solve` is given convex mandates, whose `forced_cost` includes the
    fees for their orders. If its solutions have a `mean` and a `risk`, those guide the search.
    """
    for limit in mandate.limits:
        if isinstance(limit, ConcentrationLimit):
            return limit_concentration(mandate, limit, solve, lambda node: solve_discrete(node, solve)[0])
    relaxed = solve(mandate.relaxed())
    if mandate.is_convex:
        return relaxed, 0.0
    subproblems = Subproblems(mandate, solve)
    subproblems.record(relaxed)
    if subproblems.incumbent is relaxed:
        return relaxed, 0.0
    _select_greedily(subproblems, relaxed)
    if subproblems.incumbent is None:
        _find_feasible(subproblems, relaxed)
    surrogate = None
    risk = getattr(relaxed, "risk", None)
    if risk is not None:
        surrogate = QuadraticSurrogate(mandate, getattr(relaxed, "mean"), risk, relaxed.weights)  # noqa: B009
        local_search(subproblems, surrogate, _LOCAL_SEARCH_SOLVES)
    before_branching = subproblems.incumbent
    branch_and_bound(subproblems, relaxed, _max_branching_solves(subproblems.bounds))
    if surrogate is not None and subproblems.incumbent is not before_branching:
        local_search(subproblems, surrogate, _LOCAL_SEARCH_SOLVES)
    if subproblems.incumbent is None:
        raise InfeasibleError(
            f"no portfolio was found that meets {_name_limits(mandate)} with the other limits. Loosen one."
        )
    return subproblems.incumbent, max(subproblems.incumbent.objective - relaxed.objective, 0.0)


def restrict_support(mandate: Mandate, allowed: Bools) -> Mandate:
    """Return the mandate in which only the `allowed` assets may be held, in place of `max_assets`."""
    return mandate.without(CardinalityLimit).holding_only(allowed)._replace(explains_conflicts=False)


def _select_greedily(subproblems: Subproblems[SolutionT], relaxed: SolutionT) -> None:
    """Find first incumbents: choose the assets, and then the orders among them. Also try no trade at all."""
    mandate = subproblems.mandate
    bounds = subproblems.bounds
    weights = relaxed.weights
    lower = mandate.lower
    upper = mandate.upper
    if np.count_nonzero(weights) > bounds.max_assets:
        selected = drop_holdings(subproblems, relaxed)
        if selected is None and mandate.tracking is None:
            selected = subproblems.solve_on_support(
                feasible_support(mandate, np.abs(weights) + 1e-3 / mandate.size)
            )
        if selected is not None:
            weights = swap_holdings(subproblems, selected).weights
            lower, upper = bounds_on_support(mandate, weights != 0)
    elif bounds.max_assets < mandate.size:
        # Rounding must not bring in more assets than there is room for.
        ranking = np.argsort(-np.abs(weights), kind="stable")
        lower, upper = bounds_on_support(
            mandate, np.isin(np.arange(mandate.size), ranking[: bounds.max_assets])
        )
    if bounds.has_minimum_sizes or bounds.fees.any():
        drop_orders(subproblems, weights, lower, upper)
    if (bounds.fees.any() or mandate.terms.min_trade) and not any(mandate.breaches(mandate.holdings)):
        subproblems.reoptimise(mandate.holdings)


def _find_feasible(subproblems: Subproblems[SolutionT], relaxed: SolutionT) -> None:
    """Find an incumbent where greedy selection failed, by an integer program or by minimum tracking error."""
    mandate = subproblems.mandate
    cap = mandate.tracking
    if cap is None:
        subproblems.reoptimise(feasible_portfolio(mandate, relaxed.weights))
        return
    closest = _minimise_tracking_error(mandate, cap)
    error = cap.error(closest)
    if error > cap.limit:
        annualiser = math.sqrt(mandate.periods_per_year or 1)
        raise InfeasibleError(
            f"no portfolio was found that meets both max_tracking_error={cap.limit * annualiser:g} and "
            f"{_name_limits(mandate)}. The lowest tracking error found under the other limits is "
            f"{math.ceil(error * annualiser * 1e4) / 1e4:g} a year. Loosen one."
        )
    subproblems.reoptimise(closest)


class _TrackingSolution(NamedTuple):
    """Weights whose objective is their squared tracking error, with the moments that guide local search."""

    weights: Floats
    objective: float
    mean: Floats
    risk: Risk


def _minimise_tracking_error(mandate: Mandate, cap: TrackingCap) -> Floats:
    """Return the weights of minimum tracking error under the other limits, whatever they cost."""
    no_returns = np.zeros(mandate.size)

    def solve(convex: Mandate) -> _TrackingSolution:
        weights = solve_quadratic(convex, no_returns, cap.risk, 1.0).weights
        return _TrackingSolution(weights, cap.error(weights) ** 2, no_returns, cap.risk)

    uncapped = mandate.without_costs().without(TrackingErrorLimit)
    uncapped = uncapped._replace(benchmark=cap.centre, cash_return=0.0)
    return solve_discrete(uncapped, solve)[0].weights


def _max_branching_solves(bounds: SemicontinuousBounds) -> int:
    """Return the number of subproblems that branch and bound may solve."""
    size = int(np.count_nonzero(bounds.mandate.lower < bounds.mandate.upper))
    if size <= _MAX_COMBINATIONS and _count_combinations(size, bounds) <= _MAX_COMBINATIONS:
        return _EXACT_SOLVES
    return _PARTIAL_SOLVES if size <= _MAX_ASSETS_TO_BRANCH else 0


def _count_combinations(size: int, bounds: SemicontinuousBounds) -> int:
    """Estimate the number of sets of assets, or of orders, that there are to choose from."""
    max_assets = min(bounds.max_assets, size)
    if bounds.has_minimum_sizes or bounds.fees.any():
        return sum(math.comb(size, count) for count in range(min(max_assets, 15) + 1))
    return math.comb(size, max_assets)


def _name_limits(mandate: Mandate) -> str:
    """Return the names of the limits that are not convex, for a message."""
    return " and ".join(limit.name for limit in mandate.limits if not limit.is_convex) or "the fees"

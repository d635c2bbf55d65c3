"""The discrete search, which meets the limits and fees that are not convex, under any objective.

Greedy selection finds a feasible solution, local search improves on it, and branch and bound makes it exact
where the problem is small. A large problem is searched under a quadratic model of its objective, if any.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from vbport.errors import InfeasibleError
from vbport.mandates.discrete_limits import CardinalityLimit, ConcentrationLimit
from vbport.mandates.limits import TrackingErrorLimit
from vbport.mandates.mandate import Mandate
from vbport.mandates.packed import TrackingCap
from vbport.mandates.soft_limits import SoftLimit
from vbport.mandates.terms import Limit
from vbport.numerics.arrays import Bools, Floats
from vbport.numerics.risk import independent
from vbport.solvers.discrete.branch_and_bound import branch_and_bound
from vbport.solvers.discrete.concentration import limit_concentration
from vbport.solvers.discrete.greedy_selection import drop_holdings, drop_orders, swap_holdings
from vbport.solvers.discrete.local_search import local_search, ranks_swaps_well
from vbport.solvers.discrete.quadratic_model import QuadraticModel
from vbport.solvers.discrete.quick_conflicts import check_discrete_limits
from vbport.solvers.discrete.semicontinuous import SemicontinuousBounds, bounds_on_support
from vbport.solvers.discrete.subproblems import (
    SolutionT,
    Subproblems,
    curved_limits,
    has_curved_limit,
    warm_started,
)
from vbport.solvers.discrete.surrogate import QuadraticSurrogate
from vbport.solvers.feasibility import feasible_portfolio, feasible_support

_LOCAL_SEARCH_SOLVES = 300
# Branch and bound gets this many solves where there are few enough combinations to enumerate.
_EXACT_SOLVES = 5000
_MAX_COMBINATIONS = 25_000
# Otherwise it gets these, up to this many assets.
_PARTIAL_SOLVES = 150
_MAX_ASSETS_TO_BRANCH = 60
_MODEL_TOLERANCE = 0.02  # the error that a model may make, as a fraction of the gap to the relaxation
_BREACH_COST = 1e3  # of the breach that holding one asset makes, against half a squared distance in weights


def solve_discrete(
    mandate: Mandate, solve: Callable[[Mandate], SolutionT], model: QuadraticModel | None = None
) -> tuple[SolutionT, float]:
    """Return the best solution found under a non-convex mandate, and its gap to the convex relaxation.

    The true optimum lies between the two. `solve` is given convex mandates, whose `forced_cost` includes the
    fees for their orders. If its solutions have a `mean` and a `risk`, those guide the search.
    `model` is the objective as a quadratic, if it is one or nearly.
    """
    relaxed = solve(mandate.relaxed())
    if mandate.is_convex or _meets_discrete_terms(mandate, relaxed.weights):
        return relaxed, 0.0
    best = None
    if mandate.size > _MAX_ASSETS_TO_BRANCH:
        check_discrete_limits(mandate)
        best = None if model is None else _search_by_model(mandate, solve, model, relaxed)
    if best is None:
        risk = getattr(relaxed, "risk", None)
        make_surrogate = None
        if risk is not None:
            make_surrogate = partial(QuadraticSurrogate, mean=getattr(relaxed, "mean"), risk=risk)  # noqa: B009
        best = _search(mandate, solve, relaxed, make_surrogate)
    return best, max(best.objective - relaxed.objective, 0.0)


def _meets_discrete_terms(mandate: Mandate, weights: Floats) -> bool:
    """Whether the weights meet the limits that are not convex, and pay no fee."""
    bounds = SemicontinuousBounds(mandate)
    is_concentrated = any(mandate.only((ConcentrationLimit,)).breaches(weights, 1e-9))
    return bounds.is_feasible(weights) and not bounds.pays_fee(weights).any() and not is_concentrated


def _search_by_model(
    mandate: Mandate, solve: Callable[[Mandate], SolutionT], model: QuadraticModel, relaxed: SolutionT
) -> SolutionT | None:
    """Choose the positions and orders under the model, and their sizes under the objective.

    Return None if the model proves to misjudge what that choice loses against the relaxation.
    """
    cap = mandate.tracking
    if cap is not None and cap.risk is not model.risk:  # Local search adds the cap's curvature to the risk's.
        return None
    chosen, model_loss = _minimise_model(mandate, model, relaxed.weights)
    restricted = mandate.without(ConcentrationLimit)
    for limit in mandate.limits:
        if isinstance(limit, ConcentrationLimit):
            restricted = restricted.adding(*limit.convex_restriction(chosen, mandate.holdings))
    subproblems = Subproblems(restricted, solve)
    subproblems.reoptimise(chosen)
    best = subproblems.incumbent
    if best is None:
        return None
    loss = best.objective - relaxed.objective
    return best if abs(loss - model_loss) <= _MODEL_TOLERANCE * loss else None


def _minimise_model(mandate: Mandate, model: QuadraticModel, start: Floats | None) -> tuple[Floats, float]:
    """Return the best weights found under a quadratic objective, and their gap to the convex relaxation.

    `start` meets the convex limits.
    """
    solve = warm_started(model.solve, start)
    relaxed = solve(
        mandate.relaxed()._replace(explains_conflicts=mandate.explains_conflicts and start is None)
    )
    best = _search(mandate, solve, relaxed, partial(QuadraticSurrogate.of_model, model=model))
    return best.weights, best.objective - relaxed.objective


def _search(
    mandate: Mandate,
    solve: Callable[[Mandate], SolutionT],
    relaxed: SolutionT,
    make_surrogate: Callable[[Mandate, Floats], QuadraticSurrogate] | None,
) -> SolutionT:
    """Return the best solution found, from that of the convex relaxation."""

    def search_node(node: Mandate) -> SolutionT:
        solution = solve(node.relaxed())
        return solution if node.is_convex else _search(node, solve, solution, make_surrogate)

    for limit in mandate.limits:
        if isinstance(limit, ConcentrationLimit):
            return limit_concentration(mandate, limit, relaxed, solve, search_node)
    subproblems = Subproblems(mandate, solve)
    subproblems.record(relaxed)
    if subproblems.incumbent is relaxed:
        return relaxed
    surrogate = None if make_surrogate is None else make_surrogate(mandate, relaxed.weights)
    is_modelled = surrogate is not None and surrogate.is_exact and mandate.size > _MAX_ASSETS_TO_BRANCH
    _select_greedily(subproblems, relaxed, is_modelled=is_modelled)
    if subproblems.incumbent is None:
        _find_feasible(subproblems, relaxed)
    if surrogate is not None:
        local_search(subproblems, surrogate, _LOCAL_SEARCH_SOLVES)
    before_branching = subproblems.incumbent
    branch_and_bound(subproblems, relaxed, _max_branching_solves(subproblems.bounds))
    if surrogate is not None and subproblems.incumbent is not before_branching:
        local_search(subproblems, surrogate, _LOCAL_SEARCH_SOLVES)
    if subproblems.incumbent is None:
        raise InfeasibleError(
            f"no portfolio was found that meets {_name_limits(mandate)} with the other limits. Loosen one."
        )
    return subproblems.incumbent


def restrict_support(mandate: Mandate, allowed: Bools) -> Mandate:
    """Return the mandate in which only the `allowed` assets may be held, in place of `max_assets`."""
    return mandate.without(CardinalityLimit).holding_only(allowed)._replace(explains_conflicts=False)


def _select_greedily(subproblems: Subproblems[SolutionT], relaxed: SolutionT, *, is_modelled: bool) -> None:
    """Find first incumbents: choose the assets, and then the orders among them. Also try no trade at all.

    If the problem `is_modelled`, it is large and local search has its exact objective, so less is done here.
    """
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
            if not (is_modelled and ranks_swaps_well(mandate)):
                selected = swap_holdings(subproblems, selected, relaxed)
            weights = selected.weights
            lower, upper = bounds_on_support(mandate, weights != 0)
    elif bounds.max_assets < mandate.size:
        # Rounding must not bring in more assets than there is room for.
        ranking = np.argsort(-np.abs(weights), kind="stable")
        lower, upper = bounds_on_support(
            mandate, np.isin(np.arange(mandate.size), ranking[: bounds.max_assets])
        )
    is_rounded = False
    if is_modelled and mandate.terms.min_position:
        # Otherwise each small position that is closed lets in another, and every solve is of all the assets.
        before = subproblems.incumbent
        drop_orders(subproblems, weights, *bounds_on_support(mandate, weights != 0))
        # Under a curved limit, a failure is better made good from the weights that come nearest to it.
        is_rounded = subproblems.incumbent is not before or has_curved_limit(mandate)
    if (bounds.has_minimum_sizes or bounds.fees.any()) and not is_rounded:
        drop_orders(subproblems, weights, lower, upper)
    if (bounds.fees.any() or mandate.terms.min_trade) and not any(mandate.breaches(mandate.holdings)):
        subproblems.reoptimise(mandate.holdings)


def _find_feasible(subproblems: Subproblems[SolutionT], relaxed: SolutionT) -> None:
    """Find an incumbent where greedy selection failed: by an integer program, or the nearest to a limit."""
    mandate = subproblems.mandate
    if mandate.tracking is not None:
        weights = _meet_tracking_cap(mandate, mandate.tracking)
    elif has_curved_limit(mandate) and mandate.size > _MAX_ASSETS_TO_BRANCH:
        weights = _meet_curved_limits(mandate, relaxed.weights)
    else:
        weights = feasible_portfolio(mandate, relaxed.weights)
    subproblems.reoptimise(weights)


def _meet_curved_limits(mandate: Mandate, relaxed: Floats) -> Floats:
    """Return feasible weights near `relaxed`, by a search in which the curved limits are soft.

    Among many assets, an integer program would need too many of their tangent planes.
    """
    curved = curved_limits(mandate)
    others = [limit for limit in mandate.limits if limit not in curved]
    soft = [SoftLimit(limit, _BREACH_COST / _large_breach(limit, mandate, relaxed)) for limit in curved]
    softened = mandate.with_terms([*others, *soft])._replace(cash_return=0.0, forced_cost=0.0)
    distance = QuadraticModel(np.zeros(mandate.size), independent(mandate.size), 1.0, relaxed)
    closest, _ = _minimise_model(softened, distance, relaxed)
    breaches = "; ".join(mandate.breaches(closest, 1e-6))
    if breaches:
        raise InfeasibleError(
            f"no portfolio was found that meets {_name_limits(mandate)} with the other limits. In the "
            f"nearest that was found, {breaches}. Loosen one."
        )
    return closest


def _large_breach(limit: Limit, mandate: Mandate, weights: Floats) -> float:
    """Return a scale for a limit in the user's units: its breach if the largest position is everything."""
    single = np.zeros(mandate.size)
    single[np.abs(weights).argmax()] = 1.0
    breach = float(limit.violations(single, mandate.holdings).sum())
    return breach if 0 < breach < math.inf else 1.0


def _meet_tracking_cap(mandate: Mandate, cap: TrackingCap) -> Floats:
    """Return the weights of minimum tracking error under the other limits, whatever they cost."""
    uncapped = mandate.without_costs().without(TrackingErrorLimit)._replace(cash_return=0.0)
    model = QuadraticModel(np.zeros(mandate.size), cap.risk, 1.0, cap.centre)
    closest, _ = _minimise_model(uncapped, model, None)
    error = cap.error(closest)
    if error > cap.limit:
        annualiser = math.sqrt(mandate.periods_per_year or 1)
        raise InfeasibleError(
            f"no portfolio was found that meets both max_tracking_error={cap.limit * annualiser:g} and "
            f"{_name_limits(mandate)}. The lowest tracking error found under the other limits is "
            f"{math.ceil(error * annualiser * 1e4) / 1e4:g} a year. Loosen one."
        )
    return closest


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

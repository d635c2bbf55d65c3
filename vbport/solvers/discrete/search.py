"""The limits that are not convex, above any objective: `max_assets`, least positions and orders, and fees.

Small positions and orders are dropped in stages (`thinning.py`), exchanges improve on that (`exchange.py`),
and branch and bound (`branching.py`) makes it exact where the problem is small.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from vbport.errors import InfeasibleError
from vbport.mandates.discrete_limits import CardinalityLimit
from vbport.mandates.limits import TrackingErrorLimit
from vbport.mandates.mandate import Mandate
from vbport.mandates.packed import TrackingCap
from vbport.numerics.arrays import Bools, Floats
from vbport.numerics.risk import Risk
from vbport.solvers.discrete.branch_and_bound import branch_and_bound
from vbport.solvers.discrete.greedy_selection import drop_holdings, drop_orders, swap_holdings
from vbport.solvers.discrete.local_search import exchange
from vbport.solvers.discrete.semicontinuous import Pieces, Solved, Trials, bounds_among
from vbport.solvers.discrete.surrogate import Surrogate
from vbport.solvers.feasibility import feasible_portfolio, feasible_support
from vbport.solvers.quadratic.solve import solve_quadratic

_EXCHANGE_SOLVES = 300
# Branch and bound gets the first budget of solves where there are few enough choices to enumerate.
_EXACT_SOLVES, _FEW_CHOICES = 5000, 25_000
_SOME_SOLVES, _SOME_ASSETS = 150, 60


def limit_holdings(mandate: Mandate, solve: Callable[[Mandate], Solved]) -> tuple[Solved, float]:
    """The best answer found under the whole mandate, and how far its objective is above the relaxed one.

    The true optimum lies between the two. `solve` is given convex mandates, whose `forced_cost` includes the
    fees for their orders. If its answers have a `mean` and a `risk`, those guide the search.
    """
    relaxed, trials = solve(mandate.relaxed()), Trials(mandate, solve)
    trials.note(relaxed)
    if trials.best is relaxed:
        return relaxed, 0.0
    _begin(trials, relaxed)
    solves = _branching_budget(trials.pieces)
    if trials.best is None:
        _find_any(trials, relaxed)
    surrogate = None
    if (risk := getattr(relaxed, "risk", None)) is not None:
        surrogate = Surrogate(mandate, getattr(relaxed, "mean"), risk, relaxed.weights)  # noqa: B009
        exchange(trials, surrogate, _EXCHANGE_SOLVES)
    exchanged = trials.best
    branch_and_bound(trials, relaxed, solves)
    if surrogate is not None and trials.best is not exchanged:
        exchange(trials, surrogate, _EXCHANGE_SOLVES)
    if trials.best is None:
        raise InfeasibleError(
            f"no portfolio was found that meets {_name_limits(mandate)} with the other limits. Loosen one."
        )
    return trials.best, max(trials.best.objective - relaxed.objective, 0.0)


def restrict(mandate: Mandate, allowed: Bools) -> Mandate:
    """The mandate in which only the `allowed` assets may be held, in place of `max_assets`."""
    return mandate.without(CardinalityLimit).holding_only(allowed)._replace(explains_conflicts=False)


def _begin(trials: Trials[Solved], relaxed: Solved) -> None:
    """Choose the assets first, and then the orders among them. Trading nothing is a start too."""
    mandate, pieces, weights = trials.mandate, trials.pieces, relaxed.weights
    lower, upper = mandate.lower, mandate.upper
    if np.count_nonzero(weights) > pieces.most:
        few = drop_holdings(trials, relaxed)
        if few is None and mandate.tracking is None:
            few = trials.among(feasible_support(mandate, np.abs(weights) + 1e-3 / mandate.size))
        if few is not None:
            weights = swap_holdings(trials, few).weights
            lower, upper = bounds_among(mandate, weights != 0)
    elif pieces.most < mandate.size:
        # Rounding must not bring in more assets than there is room for.
        ranking = np.argsort(-np.abs(weights), kind="stable")
        lower, upper = bounds_among(mandate, np.isin(np.arange(mandate.size), ranking[: pieces.most]))
    if pieces.has_gaps or pieces.fees.any():
        drop_orders(trials, weights, lower, upper)
    if (pieces.fees.any() or mandate.terms.min_trade) and not any(mandate.breaches(mandate.holdings)):
        trials.settle(mandate.holdings)


def _find_any(trials: Trials[Solved], relaxed: Solved) -> None:
    """Where dropping runs into other limits: an integer programme, or the search for the closest tracker."""
    mandate = trials.mandate
    if (cap := mandate.tracking) is None:
        trials.settle(feasible_portfolio(mandate, relaxed.weights))
        return
    closest = _closest(mandate, cap)
    if (error := cap.error(closest)) > cap.limit:
        root = math.sqrt(mandate.periods_per_year or 1)
        raise InfeasibleError(
            f"no portfolio was found that meets both max_tracking_error={cap.limit * root:g} and "
            f"{_name_limits(mandate)}. The least tracking error found under the other limits is "
            f"{math.ceil(error * root * 1e4) / 1e4:g} a year. Loosen one."
        )
    trials.settle(closest)


class _Tracker(NamedTuple):
    weights: Floats
    objective: float
    mean: Floats
    risk: Risk


def _closest(mandate: Mandate, cap: TrackingCap) -> Floats:
    """The weights of least tracking error, whatever they cost."""
    nothing = np.zeros(mandate.size)

    def solve(convex: Mandate) -> _Tracker:
        weights = solve_quadratic(convex, nothing, cap.risk, 1.0).weights
        return _Tracker(weights, cap.error(weights) ** 2, nothing, cap.risk)

    free = mandate.without_costs().without(TrackingErrorLimit)._replace(benchmark=cap.centre, cash_return=0.0)
    return limit_holdings(free, solve)[0].weights


def _branching_budget(pieces: Pieces) -> int:
    size = int(np.count_nonzero(pieces.mandate.lower < pieces.mandate.upper))
    if size <= _FEW_CHOICES and _choices(size, pieces) <= _FEW_CHOICES:
        return _EXACT_SOLVES
    return _SOME_SOLVES if size <= _SOME_ASSETS else 0


def _choices(size: int, pieces: Pieces) -> int:
    """Roughly, the sets of assets or of orders that there are to choose from."""
    most = min(pieces.most, size)
    if pieces.has_gaps or pieces.fees.any():
        return sum(math.comb(size, count) for count in range(min(most, 15) + 1))
    return math.comb(size, most)


def _name_limits(mandate: Mandate) -> str:
    return " and ".join(limit.name for limit in mandate.limits if not limit.is_convex) or "the fees"

"""How a backtest relaxes a mandate that markets have made infeasible, so that it can go on."""

import math
from collections.abc import Iterator

from vbport.errors import InfeasibleError
from vbport.mandates.conflicts import check_bounds
from vbport.mandates.limits import TrackingErrorLimit, TurnoverLimit
from vbport.mandates.mandate import Mandate
from vbport.mandates.terms import CURVED_LIMIT_ROOM
from vbport.numerics.arrays import Floats
from vbport.objectives.base import PortfolioProblem
from vbport.objectives.utility import MinimumVariance
from vbport.solvers.compliance import widened_mandates

_ROUNDING = 1e-9
_TRACKING_ROOM = (1.01, 1.1, 2.0)
_WIDENED = (
    "the limits could not all be met. Those on trades, such as no_buy, were kept, then the budget, and the "
    "others were breached as little as possible. The backtest's `breaches` lists each."
)


def relaxations(
    task: PortfolioProblem, *, is_first_rebalance: bool
) -> Iterator[tuple[PortfolioProblem, str]]:
    """Yield the task under ever looser mandates, each with a message that says what was relaxed.

    At the first rebalance only a forced sale and the cap on tracking error are allowed for, since any other
    conflict there is the mandate's own. Only the weights show whether the forced sale needed its exemption,
    so its message comes from `describe_forced_sale`.
    """
    mandate = task.mandate._replace(stated_terms=task.mandate.terms)
    exempted = _exempt_forced_sale(mandate)
    capped, reason = _raise_tracking_cap(task._replace(mandate=exempted))
    if capped is not mandate:
        yield task._replace(mandate=capped), reason
    if is_first_rebalance:
        return
    yield task._replace(mandate=capped._replace(accepts_nearest_target=True)), reason
    for widened in widened_mandates(exempted._replace(accepts_nearest_target=True)):
        for roomier in _with_tracking_room(widened):
            yield task._replace(mandate=roomier), _WIDENED


def _with_tracking_room(mandate: Mandate) -> Iterator[Mandate]:
    """Yield the mandate, and then the same with any cap on tracking error ever higher.

    A variational decision must meet the cap under its own tilted risk too, which is unknown before solving.
    """
    yield mandate
    cap = mandate.tracking
    if cap is not None:
        for factor in _TRACKING_ROOM:
            yield mandate.with_tracking_cap(cap._replace(limit=factor * cap.limit))


def _exempt_forced_sale(mandate: Mandate) -> Mandate:
    """Return the mandate with forced sales and their reinvestment exempt from `max_turnover`."""
    limit = mandate.terms.max_turnover
    forced = mandate.forced_turnover
    if not forced or limit == math.inf:
        return mandate
    return mandate.without(TurnoverLimit).adding(TurnoverLimit(limit + 2 * forced, forced))


def describe_forced_sale(mandate: Mandate, weights: Floats) -> str:
    """Say that a forced sale took these weights past the mandate's `max_turnover`, if it did."""
    limit = mandate.terms.max_turnover
    forced = mandate.forced_turnover
    if not forced or mandate.turnover(weights) <= limit + _ROUNDING:
        return ""
    return (
        f"selling what could no longer be held, {forced:.1%} of wealth, and investing the proceeds "
        f"did not fit within max_turnover={limit:g}, so those trades were made on top of it."
    )


def _raise_tracking_cap(task: PortfolioProblem) -> tuple[Mandate, str]:
    """Raise the cap on tracking error to the minimum that the other limits allow, if those can be met."""
    mandate = task.mandate
    cap = mandate.tracking
    if cap is None:
        return mandate, ""
    uncapped = mandate.without(TrackingErrorLimit)
    try:
        check_bounds(uncapped)
        closest = PortfolioProblem(MinimumVariance(), task.forecast, uncapped).choose(1e6, None)
    except InfeasibleError:
        return mandate, ""
    minimum = (1 + CURVED_LIMIT_ROOM) * cap.error(closest.decision.weights)
    if minimum <= cap.limit:
        return mandate, ""
    annualiser = math.sqrt(mandate.periods_per_year or 1)
    reason = (
        f"no portfolio inside the limits met max_tracking_error={cap.limit * annualiser:g}, so the cap "
        f"was raised to the feasible minimum, {minimum * annualiser:.4f}."
    )
    return mandate.with_tracking_cap(cap._replace(limit=minimum)), reason

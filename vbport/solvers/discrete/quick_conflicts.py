"""Conflicts with the limits that are not convex, which simple bounds prove.

An integer program would find the same, but among many assets it takes many seconds.
"""

import math

import numpy as np

from vbport.mandates.bounds import Bounds
from vbport.mandates.conflicts import conflict_error
from vbport.mandates.discrete_limits import CardinalityLimit, ConcentrationLimit, MinimumPosition
from vbport.mandates.limits import BudgetLimit, TurnoverLimit
from vbport.mandates.mandate import TOLERANCE, Mandate
from vbport.mandates.terms import Limit


def check_discrete_limits(mandate: Mandate) -> None:
    """Raise InfeasibleError if the positions that are allowed cannot meet the turnover or the budget."""
    _check_turnover(mandate, CardinalityLimit, _turnover_to_few_assets(mandate))
    _check_turnover(mandate, MinimumPosition, _turnover_to_large_positions(mandate))
    _check_total(mandate, (MinimumPosition,), _total_of_large_positions(mandate))
    _check_total(mandate, (ConcentrationLimit, CardinalityLimit), _total_under_concentration(mandate))


def _check_turnover(mandate: Mandate, cause: type[Limit], minimum: float) -> None:
    minimum += mandate.forced_turnover
    if minimum > mandate.terms.max_turnover + TOLERANCE and (limits := mandate.only((cause,)).limits):
        nearest = f"To meet the last, turnover must be at least {minimum:.6g}."
        raise conflict_error(mandate, [*mandate.only((TurnoverLimit,)).limits, *limits], nearest)


def _check_total(mandate: Mandate, causes: tuple[type[Limit], ...], maximum: float) -> None:
    if maximum < mandate.budget_low - TOLERANCE:
        caps = [each for each in mandate.limits if isinstance(each, Bounds) and (each.upper < 1).any()]
        limits = [*caps, *mandate.only((BudgetLimit,)).limits, *mandate.only(causes).limits]
        raise conflict_error(mandate, limits, f"Such weights add up to at most {maximum:.6g}.")


def _turnover_to_few_assets(mandate: Mandate) -> float:
    """Return the trades that close all but the largest `max_assets` holdings, and restore the budget."""
    held = mandate.holdings
    closed = float(np.sort(np.abs(held))[: -(mandate.terms.max_assets or mandate.size)].sum())
    if held.min() < 0:
        return closed
    return closed + max(mandate.budget_low - (float(held.sum()) - closed), 0.0)


def _turnover_to_large_positions(mandate: Mandate) -> float:
    """Return the trades that take each holding to 0 or to `min_position`, whichever is nearer."""
    sizes = np.abs(mandate.holdings)
    return float(np.minimum(sizes, np.maximum(mandate.terms.min_position - sizes, 0.0)).sum())


def _total_of_large_positions(mandate: Mandate) -> float:
    """Return the most that long positions add up to, if there are as many as `min_position` allows."""
    minimum = mandate.terms.min_position
    if not minimum or mandate.lower.min() < 0 or math.isinf(mandate.budget_high):
        return math.inf
    count = int((mandate.budget_high + TOLERANCE) / minimum)
    return float(np.sort(mandate.upper)[::-1][:count].sum())


def _total_under_concentration(mandate: Mandate) -> float:
    """Return the most that `max_assets` positions add up to, with any number of them above the threshold."""
    max_assets = mandate.terms.max_assets
    limit = next((each for each in mandate.limits if isinstance(each, ConcentrationLimit)), None)
    if max_assets is None or limit is None:
        return math.inf
    large_counts = np.arange(min(max_assets, mandate.size) + 1)
    in_large = np.minimum(large_counts * min(mandate.upper.max(), limit.high), limit.high)
    return float((in_large + (max_assets - large_counts) * limit.threshold).max())

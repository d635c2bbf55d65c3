"""Conflicts between bounds and the budget, which need no solver. `solvers/feasibility.py` finds others."""

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from vbport.errors import InfeasibleError
from vbport.mandates.bounds import Bounds, LowerBound, UpperBound
from vbport.mandates.limits import BudgetLimit
from vbport.mandates.mandate import Mandate
from vbport.mandates.terms import Limit
from vbport.numerics.arrays import Floats
from vbport.support.options import list_names

_ROUNDING = 1e-12


def check_bounds(mandate: Mandate) -> None:
    """Raise InfeasibleError if the limits on single weights conflict with each other or with the budget."""
    lower = mandate.lower
    upper = mandate.upper
    if (
        mandate.budget_low > mandate.budget_high
        or (lower > upper).any()
        or misses_budget(mandate, lower, upper)
    ):
        _check_plain_bounds(mandate.only((LowerBound, UpperBound, BudgetLimit)))
        _check_other_bounds(mandate)


def _check_plain_bounds(mandate: Mandate) -> None:
    """Raise InfeasibleError if `lower`, `upper` and `budget` conflict, with values that would work."""
    lower = mandate.lower
    upper = mandate.upper
    low = mandate.budget_low
    high = mandate.budget_high
    is_crossed = lower > upper
    if is_crossed.any():
        raise InfeasibleError(
            f"`lower` is above `upper` for {list_names(mandate.assets[is_crossed])} "
            f"({lower[is_crossed][0]:g} against {upper[is_crossed][0]:g}). Lower the one or raise the other."
        )
    if low > high:
        raise InfeasibleError(f"`budget` runs from {low:g} down to {high:g}. Give it as (low, high).")
    if upper.sum() < low - _ROUNDING:
        raise InfeasibleError(
            f"the upper bounds add up to {_describe_sum(upper)}, below the budget of {_format(low)}. Raise "
            f"`upper` to at least {_equal_share(low, mandate.size, math.ceil)}, or allow cash with "
            f"budget=({min(0, upper.sum()):g}, {high:g})."
        )
    if lower.sum() > high + _ROUNDING:
        raise InfeasibleError(
            f"the lower bounds add up to {_describe_sum(lower)}, above the budget of {_format(high)}. "
            f"Reduce `lower` to at most {_equal_share(high, mandate.size, math.floor)}, or raise `budget`."
        )


def _check_other_bounds(mandate: Mandate) -> None:
    """Raise InfeasibleError if limits such as `max_active` conflict with other bounds or with the budget."""
    all_bounds = [limit for limit in mandate.limits if isinstance(limit, Bounds)]
    for first, second in itertools.combinations(all_bounds, 2):
        is_disjoint = (second.lower > first.upper) | (second.upper < first.lower)
        if is_disjoint.any():
            raise InfeasibleError(
                f"these limits conflict for {list_names(mandate.assets[is_disjoint])}: {first.name} and "
                f"{second.name}. Loosen one."
            )
    budget = BudgetLimit(mandate.budget_low, mandate.budget_high)
    is_underinvested = mandate.upper.sum() < budget.low
    nearest = budget.describe_nearest(mandate.upper.sum() if is_underinvested else mandate.lower.sum())
    for count in range(1, len(all_bounds) + 1):
        for subset in itertools.combinations(all_bounds, count):
            lower = np.max([bounds.lower for bounds in subset], axis=0)
            upper = np.min([bounds.upper for bounds in subset], axis=0)
            if misses_budget(mandate, lower, upper):
                raise conflict_error(mandate, [*subset, budget], nearest)


def misses_budget(mandate: Mandate, lower: Floats, upper: Floats) -> bool:
    """Whether no weights within these bounds can add up to the budget."""
    return bool(upper.sum() < mandate.budget_low - _ROUNDING or lower.sum() > mandate.budget_high + _ROUNDING)


def conflict_error(mandate: Mandate, limits: Sequence[Limit], nearest: str = "") -> InfeasibleError:
    """Return the error that names conflicting limits. `nearest` says how near the last of them can get."""
    *others, last = (limit.name for limit in limits)
    cause = f"these limits conflict: {', '.join(others)} and {last}." if others else f"{last} cannot be met."
    unusable = "" if mandate.investable.all() else "Assets with no usable returns are held at 0."
    remedy = "Loosen one." if others else "Loosen it."
    return InfeasibleError(" ".join(sentence for sentence in (cause, nearest, unusable, remedy) if sentence))


def _describe_sum(bounds: Floats) -> str:
    assets = "1 asset" if len(bounds) == 1 else f"{len(bounds)} assets"
    each = f" at {_format(bounds[0])}" if (bounds == bounds[0]).all() else ""
    return f"{_format(bounds.sum())} ({assets}{each})"


def _format(number: float) -> str:
    return f"{number:.2f}" if abs(number - round(number, 2)) < 1e-13 else f"{number:.12g}"


def _equal_share(total: float, count: int, rounding: Callable[[float], int]) -> str:
    """Return total / count, rounded to the side on which it works as a bound."""
    return f"{rounding(round(total / count * 1e6, 6)) / 1e6:g}"

"""The warning for limits that look like percentages, and so can never bind."""

import math
from collections.abc import Iterator

from vbport.errors import DataWarning
from vbport.mandates.constraints import Constraints
from vbport.support.warning import warn


def warn_of_percentages(constraints: Constraints) -> None:
    """Warn of limits far beyond what a long-only portfolio with no borrowing can reach."""
    budget = constraints.budget[1] if isinstance(constraints.budget, tuple) else constraints.budget
    is_long_only = isinstance(constraints.lower, float) and constraints.lower >= 0
    if not is_long_only or budget is None or budget > 1:
        return
    idle = [f"`{name}` is {value:g}" for name, value in _limits_out_of_reach(constraints)]
    if idle:
        warn(
            f"{' and '.join(idle)}, which cannot bind a long-only portfolio with no borrowing. Give limits "
            "as decimals, where 0.1 is 10%.",
            DataWarning,
        )


def _limits_out_of_reach(constraints: Constraints) -> Iterator[tuple[str, float]]:
    """Yield each finite limit of 2 or more on a weight, or of over 2 on turnover."""
    for name in ("upper", "max_active"):
        value = getattr(constraints, name)
        if isinstance(value, float) and 2 <= value < math.inf:
            yield name, value
    if constraints.max_turnover is not None and 2 < constraints.max_turnover < math.inf:
        yield "max_turnover", constraints.max_turnover
    for option in ("groups", "active_groups"):
        for group, (members, _, high) in (getattr(constraints, option) or {}).items():
            if isinstance(members, list) and 2 <= high < math.inf:
                yield f"{option}[{group!r}] high", high

"""Which terms the options `constraints` and `cost` set, and which inputs those terms need.

Every module of terms is imported here, since that is what fills `Term.by_option`.
"""

import dataclasses
from collections.abc import Collection, Hashable
from typing import Any

from vbport.errors import OptionError
from vbport.mandates import bounds, custom_terms, discrete_limits, limits, soft_limits  # noqa: F401
from vbport.mandates.constraints import Constraints
from vbport.mandates.cost_rates import charged_costs
from vbport.mandates.terms import Limit, Term
from vbport.support.options import list_names, suggest

_MEANINGS = {"capital": "the portfolio's worth in money", "volumes": "the money traded in each asset"}


def set_limits(constraints: Any) -> list[tuple[type[Limit], Any]]:
    """Return the class and the value of each limit that `constraints` sets. Anything else sets none."""
    if not isinstance(constraints, Constraints):
        return []
    found = []
    for option, value in vars(constraints).items():
        limit_class = Term.by_option[option]
        if value is not None and issubclass(limit_class, Limit) and limit_class.is_set(value):
            found.append((limit_class, value))
    return found


def limits_need(constraints: Any, name: str) -> bool:
    """Whether any of these limits needs the input `name`, such as "holdings"."""
    return any(name in limit_class.needs_of(value) for limit_class, value in set_limits(constraints))


def without_limits_that_need(constraints: Constraints, names: Collection[str]) -> Constraints:
    """Return the constraints without the limits that need any of these inputs."""
    lifted: dict[str, Any] = {
        limit_class.option: None
        for limit_class, value in set_limits(constraints)
        if any(name in names for name in limit_class.needs_of(value))
    }
    if not lifted:
        return constraints
    remaining = dataclasses.replace(constraints, soft=None, **lifted)
    keys = _limit_keys(remaining)
    soft = {key: cost for key, cost in (constraints.soft or {}).items() if key in keys}
    return dataclasses.replace(remaining, soft=soft or None)


def check_soft_names(constraints: Constraints) -> None:
    """Raise OptionError unless each key of `soft` names a limit, a group or a factor that is set."""
    if not constraints.soft:
        return
    keys = _limit_keys(constraints)
    for name in constraints.soft:
        if name not in keys:
            known = suggest(name, keys) or f" They are {list_names(keys, 20)}."
            raise OptionError(f"`soft` names {name!r}, which is not among the limits that are set.{known}")


def _limit_keys(constraints: Constraints) -> list[Hashable]:
    keys: list[Hashable] = []
    for limit_class, value in set_limits(constraints):
        keys.append(limit_class.option)
        if issubclass(limit_class, limits.LinearLimit):
            keys += value
    return keys


def kinds_charged(cost: Any) -> frozenset[str]:
    """Return the names of the parts of the option `cost` that are not 0."""
    return frozenset(cost_class.option for cost_class in charged_costs(cost))


def trading_needs(cost: Any, constraints: Any = None) -> dict[str, str]:
    """Return which of "capital" and "volumes" these options need, each with an option that needs it."""
    terms: list[type[Term]] = [limit_class for limit_class, _ in set_limits(constraints)]
    terms += charged_costs(cost)
    return {name: term.option for term in terms for name in term.needs if name in _MEANINGS}


def missing_input(subject: str, name: str) -> OptionError:
    """Return the error for `subject`, such as "`impact`", where "capital" or "volumes" was not given."""
    return OptionError(f"{subject} needs to know {_MEANINGS[name]}. Give `{name}` (--{name}).")

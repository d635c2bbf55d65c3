"""Validation of option values, so that every function reports the same mistake in the same words."""

import difflib
import math
from collections.abc import Collection, Iterable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from vbport.errors import OptionError
from vbport.support.option_table import OPTIONS, ValueType

RandomState = int | np.random.Generator | np.random.RandomState | None


def suggest(name: object, known: Iterable[object]) -> str:
    """Return " Did you mean 'x'?" for the known name nearest to `name`, or "" if none is near."""
    by_folded = {str(candidate).casefold(): candidate for candidate in known}
    nearest = difflib.get_close_matches(str(name).casefold(), by_folded, n=1, cutoff=0.5)
    return f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""


def list_names(names: Iterable[object], limit: int = 6) -> str:
    """Return the first `limit` names, quoted, and a count of the rest."""
    quoted = [repr(name.item() if isinstance(name, np.generic) else name) for name in names]
    rest = f" and {len(quoted) - limit} more" if len(quoted) > limit else ""
    return ", ".join(quoted[:limit]) + rest


def check_option(name: str, value: Any) -> Any:
    """Return the value of a number, switch or function, checked against its row of the table of options.

    Numbers by asset or by signal are given as a mapping, and returned as a new dict.
    """
    option = OPTIONS[name]
    value_type = option.value_type
    if value_type is ValueType.NUMBER:
        return check_number(name, value, **option.range)
    if value_type is ValueType.COUNT:
        return check_count(name, value, **option.range)
    if value_type is ValueType.SWITCH:
        return check_switch(name, value)
    if value_type is ValueType.CHOICE:
        return check_choice(name, value, **option.range)
    if value_type is ValueType.COUNTS:
        return check_counts(name, value, **option.range)
    if value_type is ValueType.FUNCTION:
        if not callable(value):
            raise OptionError(f"`{name}` is {value!r}. Give a Python function of the weights: lambda w: ...")
        return value
    if isinstance(value, Mapping):
        return {key: check_number(f"{name}[{key!r}]", each, **option.range) for key, each in value.items()}
    return check_number(name, value, **option.range)


def check_choice(name: str, value: object, choices: Collection[str]) -> str:
    """Return `value`, which must be one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise OptionError(
            f"`{name}` is {value!r}, which is unknown. "
            f"Use one of {list_names(choices, len(choices))}.{suggest(value, choices)}"
        )
    return value


def check_number(
    name: str,
    value: Any,
    *,
    above: float | None = None,
    at_least: float | None = None,
    below: float | None = None,
    at_most: float | None = None,
) -> float:
    """Return `value` as a finite float inside the given limits."""
    if type(value) is float or (isinstance(value, Real) and not isinstance(value, bool)):
        number = float(value)
        if (
            math.isfinite(number)
            and (above is None or number > above)
            and (at_least is None or number >= at_least)
            and (below is None or number < below)
            and (at_most is None or number <= at_most)
        ):
            return number
    limits = {"above": above, "of at least": at_least, "below": below, "of at most": at_most}
    wanted = " and".join(f" {words} {limit:g}" for words, limit in limits.items() if limit is not None)
    raise OptionError(f"`{name}` is {value!r}. Give a finite number{wanted}.")


def check_count(name: str, value: Any, *, at_least: int = 1, at_most: int | None = None) -> int:
    """Return `value` as an int inside the given limits."""
    if type(value) is int or (isinstance(value, Integral) and not isinstance(value, bool)):
        count = int(value)
        if count >= at_least and (at_most is None or count <= at_most):
            return count
    wanted = f"of at least {at_least}" if at_most is None else f"from {at_least} to {at_most:,}"
    raise OptionError(f"`{name}` is {value!r}. Give a whole number {wanted}.")


def check_counts(name: str, values: Any, *, at_least: int = 1) -> list[int]:
    """Return `values` as a list of one or more ints."""
    is_listed = isinstance(values, list | tuple | range) or getattr(values, "ndim", 0) == 1
    if not is_listed or not len(values):
        raise OptionError(f"`{name}` is {values!r}. Give a list of whole numbers, such as [1, 4, 16].")
    return [check_count(f"{name}[{i}]", value, at_least=at_least) for i, value in enumerate(values)]


def check_switch(name: str, value: Any) -> bool:
    """Return `value`, which must be True or False."""
    if not isinstance(value, bool | np.bool_):
        raise OptionError(f"`{name}` is {value!r}. Give True or False.")
    return bool(value)


def check_jobs(n_jobs: Any) -> int:
    """Return joblib's `n_jobs`: a count of workers, or -1 for every core."""
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise OptionError(f"`n_jobs` is {n_jobs!r}. Give a number of workers, or -1 for every core.")
    return int(n_jobs)


def make_generator(random_state: RandomState) -> np.random.Generator:
    """Return a NumPy generator for a seed, a generator, a legacy RandomState or None."""
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31, size=4))
    if random_state is None or isinstance(random_state, np.random.Generator):
        return np.random.default_rng(random_state)
    return np.random.default_rng(check_count("random_state", random_state, at_least=0))

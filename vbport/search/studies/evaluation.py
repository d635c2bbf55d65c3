"""Calling a black box and validating what it returns, so that an error fails only its own trial."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from vbport.errors import OptionError
from vbport.numerics.arrays import Floats
from vbport.numerics.uncompiled import require_compiled_kernels


class Evaluation(NamedTuple):
    """The outcome of one call of a black box: its value, or else the text of its error."""

    value: Any
    error: str | None


class TrialFailure(Exception):
    """The failure of a trial. Its message is recorded as it is, without the name of the class."""


def describe_error(error: BaseException | str) -> str:
    """Return the text that is stored as a failed trial's error."""
    return str(error) if isinstance(error, str | TrialFailure) else f"{type(error).__name__}: {error}"


def check_callable(name: str, function: Any) -> None:
    """Raise OptionError unless the option `name` is a function."""
    if not callable(function):
        raise OptionError(f"`{name}` is {function!r}. Give a function.")


def try_call(function: Callable[[Any], Any], argument: Any) -> Evaluation:
    """Call function(argument), and return its value or its error without raising."""
    require_compiled_kernels()  # This may be a worker process.
    try:
        return Evaluation(function(argument), None)
    except (Exception, SystemExit) as error:
        return Evaluation(None, describe_error(error))


def masked_to_nan(value: Any) -> Any:
    """Replace masked entries by NaN, since NumPy would otherwise read the data under the mask."""
    if isinstance(value, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(value), np.nan, np.ma.getdata(value))
    return [masked_to_nan(item) for item in value] if isinstance(value, list | tuple) else value


def finite_numbers(value: Any, count: int | None = None) -> Floats:
    """Return a black box's result as a flat array of finite numbers, or raise ValueError with the reason."""
    try:
        given = np.asarray(masked_to_nan(value))
        is_numeric = value is not None and given.dtype.kind in "biufO"
        numbers = given.astype(float).ravel() if is_numeric else None
    except (TypeError, ValueError, OverflowError):
        numbers = None
    if numbers is None or not len(numbers):
        raise ValueError(f"it returned {value!r:.200}, not a number")
    if count is not None and len(numbers) != count:
        raise ValueError(f"it returned {len(numbers)} value(s) where {count} were expected")
    if not np.isfinite(numbers).all():
        raise ValueError(f"it returned {'NaN' if np.isnan(numbers).any() else 'infinity'}")
    return numbers


def call_each(functions: Mapping[str, Callable[[Floats], Any]], x: Floats) -> list[float]:
    """Return one number from each function of `x`. The first to fail raises a TrialFailure that names it."""
    numbers = []
    for name, function in functions.items():
        value, error = try_call(function, x.copy())
        if error is None:
            try:
                numbers.append(float(finite_numbers(value, 1)[0]))
            except ValueError as invalid:
                error = str(invalid)
        if error is not None:
            raise TrialFailure(f"`{name}`: {error}")
    return numbers

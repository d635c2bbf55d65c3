"""Parsing --param and --target into the search space and the target interval of `vbport tune`."""

import contextlib
import math
from collections.abc import Iterable
from typing import Any

from vbport.errors import OptionError
from vbport.search.spaces.dimensions import parse_dimension

_CONSTANTS = {"true": True, "false": False, "none": None, "null": None}


def parse_space(params: Iterable[str]) -> dict[str, Any]:
    """Return a dimension for each NAME=LOW:HIGH, NAME=LOW:HIGH:log or NAME=CHOICE,CHOICE."""
    space: dict[str, Any] = {}
    for param in params:
        name, equals, text = (part.strip() for part in param.partition("="))
        if not name or not equals:
            raise OptionError(
                f"--param {param!r} is not NAME=RANGE. Write it as rate=0.1:0.9 or kind=fast,slow."
            )
        if name in space:
            raise OptionError(f"--param names {name!r} twice. Give each parameter once.")
        if ":" in text and "," not in text:
            ends = tuple(map(_parse_value, text.split(":")))
            if ends[2:] not in ((), ("log",)):
                raise OptionError(f"the range of {name!r} is {text!r}. Give LOW:HIGH or LOW:HIGH:log.")
            space[name] = parse_dimension(name, ends)
        else:
            choices = [_parse_value(word) for word in text.split(",") if word.strip()]
            space[name] = parse_dimension(name, choices)
    return space


def _parse_value(word: str) -> Any:
    """Return the integer, finite float, True, False or None that a word spells, or else the word."""
    word = word.strip()
    with contextlib.suppress(ValueError):
        return int(word)
    with contextlib.suppress(ValueError):
        if math.isfinite(float(word)):
            return float(word)
    return _CONSTANTS.get(word.lower(), word)


def parse_target(text: str | None) -> tuple[float, float] | None:
    """Return the interval LOW:HIGH. An empty end is infinite."""
    if text is None:
        return None
    try:
        low, high = text.split(":")
        return float(low or "-inf"), float(high or "inf")
    except ValueError:
        raise OptionError(f"--target is {text!r}. Give LOW:HIGH; an open end may be left out.") from None

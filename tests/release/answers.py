"""A call's answer as plain JSON, and how today's is compared with the release's."""

import contextlib
import datetime
import math
import tempfile
import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from vbport.errors import VbportWarning

TOLERANCE = 1e-7
# The keys under which an answer holds one sentence, and those under which it holds several.
SENTENCES = {"text", "title"}
NOTES = {"notes", "describe"}


def answer(call, files):
    """What the call returns, and each of our warnings with its class. It runs in a folder of these files."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name, text in files.items():
            Path(name).write_text(text, encoding="utf-8", newline="")
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", VbportWarning)
            value = plain(call())
    ours = {str(w.message): w.category.__name__ for w in caught if issubclass(w.category, VbportWarning)}
    return {"value": value} | ({"warnings": ours} if ours else {})


def plain(value):
    """Whatever may gain entries (columns, a series by name) becomes a dict, and the rest lists."""
    if isinstance(value, pd.DataFrame):
        return {"rows": plain(value.index), "columns": {label(c): plain(list(value[c])) for c in value}}
    if isinstance(value, pd.Series) and isinstance(value.index, pd.DatetimeIndex):
        return {"rows": plain(value.index), "values": plain(list(value))}
    if isinstance(value, pd.Series | Mapping):
        return {label(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple | pd.Index):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return round(float(f"{value:.11g}"), 13) if math.isfinite(value) else str(value)
    if isinstance(value, datetime.date):
        return label(value)
    if value is None or isinstance(value, str | int):
        return value
    raise TypeError(f"a {type(value).__name__} cannot be recorded")


def label(key):
    return str(key).removesuffix(" 00:00:00")


def without_wording(value, key=None):
    """An answer less its prose, which is no part of the promise.

    Of an error or a warning, the class is left. Of notes, it is left that there are some.
    """
    if key in NOTES:
        return {"given": True} if value else {}
    if isinstance(value, list):
        return [without_wording(item, key) for item in value]
    if isinstance(value, dict):
        kept = {}
        for name, item in value.items():
            if isinstance(item, str) and item.endswith("Warning"):  # Then the name is its message.
                kept[item] = True
            elif name not in SENTENCES:
                kept[name] = without_wording(item, name)
        return kept
    if key == "error" and isinstance(value, str):
        return value.partition(":")[0]
    return value


def within(tolerance, value):
    """A part of an answer that is held to another tolerance than `TOLERANCE`."""
    return {"tolerance": tolerance, "of": value}


def differences(released, today, where="", tolerance=TOLERANCE):
    """Every released key must be there with its value. New keys are free, and columns keep their order."""
    if isinstance(released, dict) and isinstance(today, dict):
        if released.keys() == {"tolerance", "of"}:
            tolerance = released["tolerance"]
        for key, value in released.items():
            if key in today:
                yield from differences(value, today[key], f"{where}/{key}", tolerance)
            else:
                yield f"{where}/{key} is gone; there is {list(today)}"
        kept = [key for key in today if key in released]
        if where.endswith("/columns") and kept != [key for key in released if key in today]:
            yield f"{where} are now in the order {kept}"
    elif isinstance(released, list) and isinstance(today, list) and len(released) == len(today):
        for position, pair in enumerate(zip(released, today, strict=True)):
            yield from differences(*pair, f"{where}/{position}", tolerance)
    elif not same(released, today, tolerance):
        yield f"{where} was {released!r}, and is {today!r}"


def same(released, today, tolerance):
    if {type(released), type(today)} <= {int, float}:
        return abs(today - released) <= tolerance * (1 + abs(released))
    return type(released) is type(today) and released == today


def pick(result, names):
    """The attributes with these names, which are separated by spaces."""
    return {name: getattr(result, name) for name in names.split()}


def refusal(call, *arguments, **options):
    """The class, public bases and text of the error that the call must raise."""
    try:
        call(*arguments, **options)
    except Exception as error:
        bases = (base.__name__ for base in type(error).__mro__ if not base.__name__.startswith("_"))
        return {"error": type(error).__name__, "is": dict.fromkeys(bases, True), "text": str(error)}
    raise AssertionError("the call was not refused")

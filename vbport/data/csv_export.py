"""Writing CSV that is safe from formula injection: a spreadsheet opens a user's text as text."""

from typing import Any

import pandas as pd

from vbport.support.text import printable

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def _escape(value: Any) -> Any:
    """Return text that cannot run as a formula and has no control characters. Other values are unchanged."""
    if isinstance(value, str) and (value[:1] in _FORMULA_STARTS or value.lstrip()[:1] in _FORMULA_STARTS):
        value = "'" + value
    return printable(value) if isinstance(value, str) else value


def to_csv(frame: pd.DataFrame) -> str:
    """Return the frame as CSV, with its index and at full precision.

    Text that would run as a formula gets an apostrophe, and control characters are spelled out.
    """
    safe = frame.rename(columns=_escape)
    if not isinstance(safe.index, pd.DatetimeIndex | pd.PeriodIndex):
        safe = safe.rename(index=_escape)
    safe = safe.rename_axis(index=[_escape(name) for name in safe.index.names])
    for position, dtype in enumerate(safe.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            safe.isetitem(position, safe.iloc[:, position].map(_escape))
    return str(safe.to_csv(lineterminator="\n"))

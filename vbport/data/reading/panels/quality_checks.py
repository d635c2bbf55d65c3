"""Data-quality checks on returns that were read from files. They warn, and repair nothing."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from vbport.data.findings import describe_similar_names, describe_stale, summarise_findings
from vbport.data.frequency import days_between, find_holes
from vbport.data.jumps import describe_jumps
from vbport.data.reading.messages import show_date, warn

LONG_GAP = 20  # rows without a price, between two that have one
_MIN_VOLUME_ROWS = 20
_RUNNING_TOTALS = ("YTD", "QTD")


def warn_of_bad_data(returns: pd.DataFrame, priced: pd.Index) -> None:
    """Issue one warning for each kind of fault. `priced` are the assets whose returns came from prices."""
    gaps: list[str] = []
    counts = [repr(name) for name in returns.columns.tolist() if name.upper() in _RUNNING_TOTALS]
    values = returns.to_numpy()
    index = returns.index
    low = np.fmin.reduce(values, axis=0)
    high = np.fmax.reduce(values, axis=0)
    # Whole-table tests first, so that clean columns cost next to nothing.
    wild = np.flatnonzero((low < -0.3) | (high > 0.45)).tolist()
    for position in wild:
        if returns.columns[position] in priced and _looks_like_volume(values[:, position]):
            counts.append(repr(returns.columns[position]))
    for position in np.flatnonzero(np.isnan(values.min(axis=0))).tolist():
        if returns.columns[position] in priced:
            gaps += _describe_missing_prices(returns.columns[position], values[:, position], index)
    for message in (
        *describe_jumps(values, index, returns.columns, wild, priced),
        *summarise_findings(
            "columns that look like counts or running totals", counts, "Delete them, or set `column`."
        ),
        *describe_stale(values, index, returns.columns, range(values.shape[1])),
        *summarise_findings(
            "returns that span many periods", gaps, "Check them, or set a lower `frequency`."
        ),
        *describe_similar_names(returns.columns),
        *summarise_findings(
            "holes in the calendar",
            _describe_calendar_gaps(index),
            "Check the dates. A return from prices spans the hole.",
        ),
    ):
        warn(message)


def _describe_calendar_gaps(index: pd.Index) -> list[str]:
    """Describe each unusually long gap between dates."""
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 2:
        return []
    rows = np.flatnonzero(find_holes(days_between(index)))
    return [f"nothing between {show_date(index[row])} and {show_date(index[row + 1])}" for row in rows]


def _looks_like_volume(returns: np.ndarray) -> bool:
    """Return whether a series makes large moves and reverses them, as a volume does and no price."""
    moves = np.log(np.maximum(1 + returns[~np.isnan(returns)], 1e-12))
    is_wild = len(moves) >= _MIN_VOLUME_ROWS and np.median(np.abs(moves)) > 0.1
    return bool(is_wild and moves[1:] @ moves[:-1] < -0.3 * (moves @ moves))


def _describe_missing_prices(asset: str, returns: np.ndarray, index: pd.Index) -> Iterator[str]:
    """Describe an asset whose prices are sparse, or missing for a long stretch."""
    rows = np.flatnonzero(~np.isnan(returns))
    steps = np.diff(rows)
    if len(steps) > 2 and np.median(steps) >= 3:
        yield f"{asset!r} has a price only every {np.median(steps):.0f} rows from {show_date(index[rows[0]])}"
    elif len(steps) and steps.max() > LONG_GAP:
        yield f"{asset!r} {steps.max()} periods up to {show_date(index[rows[steps.argmax() + 1]])}"

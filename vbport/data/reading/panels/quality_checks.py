"""Data-quality checks on returns that were read from files. They warn, and repair nothing."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from vbport.data.frequency import days_between, find_holes
from vbport.data.quality import describe_similar_names, describe_stale, summarise_findings
from vbport.data.reading.messages import show_date, warn

LONG_GAP = 20  # rows without a price, between two that have one
_JUMP = np.log(1.8)
_JUMP_IN_MOVES = 8
# A three-for-two split is no larger than a crash, so it must be near that ratio and further out of line.
_SMALL_SPLIT = np.log(1.5)
_SMALL_SPLIT_TOLERANCE = 0.025
_SMALL_SPLIT_IN_MOVES = 20
_HUGE_JUMP = np.log(4.5)
_WINDOW = 10  # periods on each side
_RUNNING_TOTALS = ("YTD", "QTD")


def warn_of_bad_data(returns: pd.DataFrame, priced: pd.Index) -> None:
    """Issue one warning for each kind of fault. `priced` are the assets whose returns came from prices."""
    jumps: list[str] = []
    gaps: list[str] = []
    counts = [repr(name) for name in returns.columns.tolist() if name.upper() in _RUNNING_TOTALS]
    values = returns.to_numpy()
    index = returns.index
    low = np.fmin.reduce(values, axis=0)
    high = np.fmax.reduce(values, axis=0)
    # Whole-table tests first, so that clean columns cost next to nothing.
    for position in np.flatnonzero((low < -0.3) | (high > 0.45)):
        jumps += _describe_jumps(returns.columns[position], values[:, position], index)
        if returns.columns[position] in priced and _looks_like_volume(values[:, position]):
            counts.append(repr(returns.columns[position]))
    for position in np.flatnonzero(np.isnan(values.min(axis=0))):
        if returns.columns[position] in priced:
            gaps += _describe_missing_prices(returns.columns[position], values[:, position], index)
    for message in (
        *summarise_findings(
            "jumps that suggest an unadjusted split or a rebased index",
            jumps,
            "Check them, or use adjusted prices.",
        ),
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


def _describe_jumps(asset: str, returns: np.ndarray, index: pd.Index) -> Iterator[str]:
    """Describe an asset's isolated large moves, which suggest an unadjusted split."""
    moves = np.abs(np.log(np.maximum(1 + returns, 1e-12)))
    moving = np.sort(moves[moves > 0])[:-1]
    median_move = moving[(len(moving) - 1) // 2] if len(moving) else 0.0
    is_large = moves > max(_JUMP, _JUMP_IN_MOVES * median_move)
    is_split = (np.abs(moves - _SMALL_SPLIT) < _SMALL_SPLIT_TOLERANCE) & (
        moves > _SMALL_SPLIT_IN_MOVES * median_move
    )
    # A split stands alone, where a crash has large moves around it.
    rows = np.flatnonzero(is_large | is_split)
    around = sliding_window_view(np.pad(np.nan_to_num(moves), _WINDOW, mode="reflect"), 2 * _WINDOW + 1)[rows]
    is_isolated = moves[rows] > _JUMP_IN_MOVES * np.median(around, axis=1)
    rows = rows[is_isolated | (moves[rows] > _HUGE_JUMP) | (len(moves) < _WINDOW)]
    if len(rows):
        shown = np.sort(rows[np.argsort(-moves[rows])[:3]])
        rest = f" and {len(rows) - 3} more" if len(rows) > 3 else ""
        yield f"{asset!r} " + ", ".join(f"{returns[r]:+.0%} on {show_date(index[r])}" for r in shown) + rest


def _looks_like_volume(returns: np.ndarray) -> bool:
    """Return whether a series makes large moves and reverses them, as a volume does and no price."""
    moves = np.log(np.maximum(1 + returns[~np.isnan(returns)], 1e-12))
    is_wild = len(moves) >= 2 * _WINDOW and np.median(np.abs(moves)) > 0.1
    return bool(is_wild and moves[1:] @ moves[:-1] < -0.3 * (moves @ moves))


def _describe_missing_prices(asset: str, returns: np.ndarray, index: pd.Index) -> Iterator[str]:
    """Describe an asset whose prices are sparse, or missing for a long stretch."""
    rows = np.flatnonzero(~np.isnan(returns))
    steps = np.diff(rows)
    if len(steps) > 2 and np.median(steps) >= 3:
        yield f"{asset!r} has a price only every {np.median(steps):.0f} rows from {show_date(index[rows[0]])}"
    elif len(steps) and steps.max() > LONG_GAP:
        yield f"{asset!r} {steps.max()} periods up to {show_date(index[rows[steps.argmax() + 1]])}"

"""A checked history of returns: its scale, which assets can be held, and what each gap means."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vbport.data.frames import Table, describe_row, unlabel
from vbport.data.frequency import infer_periods_per_year
from vbport.data.quality import STALE_RUN, TOTAL_LOSS, describe_stale, describe_twins, find_worthless
from vbport.data.spelling import near_twins
from vbport.errors import DataError, DataWarning
from vbport.numerics.arrays import Bools, Floats, Ints
from vbport.numerics.jit import kernel
from vbport.support.options import check_choice, check_number, list_names
from vbport.support.warning import warn

MIN_ROWS = 3
_LARGEST_VALUE = 1e50  # Its fourth power still fits in a float.
_OVERRIDE = "If they really are returns, pass check_scale=False."
_is_window = ContextVar("is_window", default=False)


@dataclass(frozen=True, slots=True)
class History:
    """Simple returns, oldest first, of the assets that can be held."""

    values: Floats  # rows × investable assets; NaN where a return exists but was not seen
    index: pd.Index
    assets: pd.Index  # every column given
    investable: Bools  # over `assets`
    counts: Ints  # the returns given for each of `assets`
    periods_per_year: float | None
    complete: bool  # no NaN in `values`


class ColumnFacts(NamedTuple):
    counts: Ints
    lowest: Floats
    highest: Floats
    mean_size: Floats  # the mean absolute value


@contextmanager
def windows_of_a_checked_panel() -> Iterator[None]:
    """Meanwhile, say nothing of what was said of the whole panel, or of columns that the caller blanked."""
    token = _is_window.set(True)
    try:
        yield
    finally:
        _is_window.reset(token)


def is_window() -> bool:
    return _is_window.get()


def check_returns(
    returns: Any, *, periods_per_year: float | None = None, check_scale: bool = True, gaps: str = "closed"
) -> History:
    """Check returns for a fit.

    Cells before an asset's first return stay NaN. With gaps="closed" a later empty cell is a closed market,
    with return 0; with gaps="unobserved" it stays NaN.
    """
    check_choice("gaps", gaps, ("closed", "unobserved"))
    table = unlabel(returns, "returns")
    values, index, assets = table
    _check_length(len(values))
    if periods_per_year is None:
        periods_per_year = infer_periods_per_year(index)
    else:
        periods_per_year = check_number("periods_per_year", periods_per_year, above=0)
    survey = _survey(values, periods_per_year or 1.0)
    facts, (investable, complete, ordinary, stale) = ColumnFacts(*survey[:4]), survey[4:]
    if not ordinary:
        check_values(table, facts, periods_per_year, check_scale=check_scale)
        _warn_of_idle_columns(assets, facts.counts, investable)
        investable &= ~_find_wiped_out(table, facts, investable)
    if not is_window() and (stale or near_twins(assets)):
        among = np.flatnonzero(investable & stale)
        for doubt in (*describe_stale(values, index, assets, among), *describe_twins(assets)):
            warn(doubt, DataWarning)
    # Late listings beside a full history are the usual case, and need nothing done.
    if not (ordinary and (complete or _only_lists_late(values, facts.counts))):
        if not complete and gaps == "closed":
            investable &= ~_find_delisted(table, investable, periods_per_year)
        if not investable.any():
            raise DataError(
                f"none of the {len(assets)} columns has a current, varying history of returns. "
                "Give at least one risky asset."
            )
        values, index = _settle_gaps(values[:, investable], index, assets[investable], gaps)
        complete = not np.isnan(values).any()
    return History(values, index, assets, investable, facts.counts, periods_per_year, complete)


def _only_lists_late(values: Floats, counts: Ints) -> bool:
    waits = np.isnan(values).argmin(axis=0)
    return bool(waits.min() == 0 and (waits + counts == len(values)).all())


def _check_length(rows: int) -> None:
    if rows < MIN_ROWS:
        raise DataError(
            f"too few rows: the returns have {rows}, and a fit needs at least {MIN_ROWS}. "
            "Give a longer history."
        )


@kernel
def _survey(
    values: Floats, periods_per_year: float
) -> tuple[Ints, Floats, Floats, Floats, Bools, bool, bool, bool]:
    """Summarise `values` (rows × assets, NaN where missing), so that usual data needs no second look.

    Returns five arrays over the assets, and three flags:

    counts, lowest, highest, mean_size : the `ColumnFacts` of the values seen; mean_size = Σ|r| / count
    varies : whether highest − lowest is more than rounding
    complete : no cell is missing
    ordinary : every column varies, has −1 < lowest ≤ 0, and has mean_size × √max(periods_per_year, 9) < 1.
        So none is constant, wiped out, or like prices or percentages.
    stale : some column has `STALE_RUN` zeros in a row, not counting missing cells
    """
    rows, size = values.shape
    counts, varies = np.empty(size, np.int64), np.empty(size, np.bool_)
    lowest, highest, mean_size = np.empty(size), np.empty(size), np.empty(size)
    for j in range(size):
        counts[j], lowest[j], highest[j], mean_size[j] = 0, np.inf, -np.inf, 0.0
    for t in range(rows):
        for j in range(size):
            value = values[t, j]
            seen = value == value
            counts[j] += seen
            mean_size[j] += abs(value) if seen else 0.0
            lowest[j] = value if value < lowest[j] else lowest[j]
            highest[j] = value if value > highest[j] else highest[j]
    complete, ordinary, stale = True, True, False
    for j in range(size):
        mean_size[j] /= max(counts[j], 1)
        # Returns worked out from steadily growing prices differ by rounding alone.
        varies[j] = highest[j] - lowest[j] > 1e-14 + 1e-9 * mean_size[j]
        complete &= counts[j] == rows
        ordinary &= varies[j] and TOTAL_LOSS < lowest[j] <= 0
        ordinary &= mean_size[j] ** 2 * max(periods_per_year, 9) < 1
        stale = stale or _has_stale_run(values, j)
    return counts, lowest, highest, mean_size, varies, complete, ordinary, stale


@kernel
def _has_stale_run(values: Floats, column: int) -> bool:
    """A run that long cannot lie between two probes, so most rows are never read."""
    rows, probe = len(values), STALE_RUN - 1
    while probe < rows:
        if not abs(values[probe, column]) > 0:
            zeros, first = 0, probe
            while first > 0 and not abs(values[first - 1, column]) > 0:
                first -= 1
            probe = first
            while probe < rows and not abs(values[probe, column]) > 0:
                zeros += int(values[probe, column] == 0)
                probe += 1
            if zeros >= STALE_RUN:
                return True
        probe += STALE_RUN
    return False


def check_values(
    table: Table, facts: ColumnFacts, periods_per_year: float | None, *, check_scale: bool
) -> None:
    """Refuse infinite values and, with `check_scale`, prices and percentages."""
    values = table.values
    if max(facts.highest.max(), -facts.lowest.min()) > _LARGEST_VALUE:
        row, column = np.argwhere(np.abs(values) > _LARGEST_VALUE)[0]
        raise DataError(
            f"the return of {table.locate(row, column)} is {values[row, column]:g}. An infinite or huge "
            "return usually follows a price of zero: correct it, or mark it missing with NaN."
        )
    if not check_scale:
        return
    never_falls = (facts.lowest > 0) & (facts.highest > facts.lowest)
    doubles_yearly = (facts.counts >= 30) & (facts.mean_size * (periods_per_year or 12) > 2)
    priced = never_falls & ((facts.mean_size > 0.5) | doubles_yearly)
    if priced.any():
        column = int(priced.argmax())
        raise DataError(
            f"the values of {list_names([table.columns[column]])} run from {facts.lowest[column]:.6g} to "
            f"{facts.highest[column]:.6g} and look like prices, not returns. Convert them with "
            f"`prices.pct_change()`, or read the file with `read_returns`. {_OVERRIDE}"
        )
    if facts.lowest.min() < -1:
        row, column = np.argwhere(values < -1)[0]
        raise DataError(
            f"the return of {table.locate(row, column)} is {values[row, column]:g}, a loss of more than "
            "everything. If the returns are percentages, divide them by 100; if this is a code for a "
            f"missing value, replace it with NaN. {_OVERRIDE}"
        )
    # The wildest coins move by about 1.5 on this yearly scale, and bond funds in percent by 3 or more.
    limit = 2.5 / math.sqrt(periods_per_year) if periods_per_year else 0.5
    if facts.mean_size.max() > limit:
        typical = np.nanmedian(np.abs(values[:, facts.counts > 0]), axis=0)
        if np.median(typical) > 0.85 * limit:
            widest = list_names([table.columns[facts.counts > 0][int(typical.argmax())]])
            raise DataError(
                f"the returns look like percentages: the typical move of {widest} is {typical.max():.3g}, "
                f"which is {typical.max():.0%} a period. Divide them by 100. {_OVERRIDE}"
            )


def _warn_of_idle_columns(assets: pd.Index, counts: Ints, varies: Bools) -> None:
    reasons = (
        ((counts == 0) & (not is_window()), "the column is empty. Drop it, or give it returns."),
        (counts == 1, "one return says nothing of risk. Drop the column until it has more."),
        ((counts > 1) & ~varies, "the returns are constant. For cash, use budget=(0, 1) and `risk_free`."),
    )
    for idle, reason in reasons:
        if idle.any() and varies.any():
            warn(f"weight 0 for {list_names(assets[idle])}: {reason}", DataWarning)


def _find_wiped_out(table: Table, facts: ColumnFacts, investable: Bools) -> Bools:
    # A column that goes below −1 is on some other scale, which the user has vouched for.
    wiped_out: Bools = investable & (facts.lowest >= -1) & (facts.lowest <= TOTAL_LOSS)
    if wiped_out.any():
        wiped_out &= find_worthless(table.values, np.array([len(table.values)]))[0]
    if wiped_out.any():
        warn(
            f"weight 0 for {list_names(table.columns[wiped_out])}: a return of -100% and no price since, so "
            "taken as worthless. If that is a code for a missing value, replace it with NaN.",
            DataWarning,
        )
    return wiped_out


def _find_delisted(table: Table, investable: Bools, periods_per_year: float | None) -> Bools:
    """Assets whose last return is older than any market holiday, which is about two weeks."""
    seen = ~np.isnan(table.values)
    silent_for = seen[::-1].argmax(axis=0)
    longest_holiday = math.ceil(periods_per_year / 26) if periods_per_year else 10
    delisted: Bools = investable & (
        silent_for - silent_for[investable].min(initial=len(seen)) > longest_holiday
    )
    if delisted.any():
        latest = table.rows[len(seen) - 1 - silent_for[delisted].min()]
        warn(
            f"weight 0 for {list_names(table.columns[delisted])}: no return after the one "
            f"{describe_row(latest)}, so taken as delisted. If still traded, pass gaps='unobserved'.",
            DataWarning,
        )
    return delisted


def _settle_gaps(values: Floats, index: pd.Index, assets: pd.Index, gaps: str) -> tuple[Floats, pd.Index]:
    seen = ~np.isnan(values)
    used = np.flatnonzero(seen.any(axis=1))
    _check_length(len(used))
    span = slice(used[0], used[-1] + 1)  # Empty rows at the ends, as from pct_change, say nothing.
    values, seen = np.ascontiguousarray(values[span]), seen[span]
    if gaps == "closed":
        closed = np.logical_or.accumulate(seen, axis=0) & ~seen
        if closed.any():
            values[closed] = 0.0
            warn(
                f"{closed.sum():,} empty cells in the history of {list_names(assets[closed.any(axis=0)])} "
                "were taken as closed markets, with return 0. If the next return does not span the gap, "
                "pass gaps='unobserved'.",
                DataWarning,
            )
    return values, index[span]

"""`History`, the validated returns of a fit: their scale, the investable assets and the meaning of gaps."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vbport.data.asynchrony import describe_closed_rows
from vbport.data.findings import STALE_RUN, TOTAL_LOSS, describe_similar_names, describe_stale
from vbport.data.frames import NumericTable, describe_row, validate_table
from vbport.data.frequency import infer_periods_per_year
from vbport.data.quality import describe_suspects, find_worthless
from vbport.data.screening import SuspectColumns, screen_columns
from vbport.data.spelling import find_similar_names
from vbport.errors import DataError, DataWarning
from vbport.numerics.arrays import Bools, Floats, Ints
from vbport.numerics.jit import kernel
from vbport.support.options import check_choice, check_number, list_names
from vbport.support.warning import warn

MIN_ROWS = 3
_MAX_VALUE = 1e50  # Its fourth power still fits in a float.
_OVERRIDE = "If they really are returns, pass check_scale=False."
# While this thread runs a backtest's windows, the names of its dated inputs; otherwise None.
backtest_series: ContextVar[frozenset[str] | None] = ContextVar("backtest_series", default=None)


@dataclass(frozen=True, slots=True)
class History:
    """The simple returns, oldest first, of the assets that can be held."""

    values: Floats  # rows × investable assets; NaN where a return exists but was not observed
    index: pd.Index
    assets: pd.Index  # every column given
    investable: Bools  # over `assets`
    counts: Ints  # the number of returns given for each of `assets`
    periods_per_year: float | None
    complete: bool  # whether `values` has no NaN


class _ReturnStatistics(NamedTuple):
    """Statistics of the observed values in each column."""

    counts: Ints
    lowest: Floats
    highest: Floats
    mean_size: Floats  # the mean absolute value


@contextmanager
def inside_backtest(series_names: Iterable[str]) -> Iterator[None]:
    """A context for fitting windows of a validated backtest, whose data warnings fits do not repeat."""
    token = backtest_series.set(frozenset(series_names))
    try:
        yield
    finally:
        backtest_series.reset(token)


def is_inside_backtest() -> bool:
    return backtest_series.get() is not None


def check_returns(
    returns: Any,
    *,
    periods_per_year: float | None = None,
    check_scale: bool = True,
    gaps: str = "closed",
    check_lags: bool = True,
) -> History:
    """Validate the user's returns for a fit, and return their `History`.

    Cells before an asset's first return stay NaN. With gaps="closed" a later empty cell is a closed market,
    with return 0; with gaps="unobserved" it stays NaN. `check_lags` warns of returns that understate risk
    when rows are taken as independent.
    """
    check_choice("gaps", gaps, ("closed", "unobserved"))
    table = validate_table(returns, "returns")
    values, index, assets = table
    _check_length(len(values))
    if periods_per_year is None:
        periods_per_year = infer_periods_per_year(index)
    else:
        periods_per_year = check_number("periods_per_year", periods_per_year, above=0)
    summary = _scan_columns(values, periods_per_year or 1.0)
    counts = summary[0]
    investable, complete, ordinary, stale = summary[4:]
    if not ordinary:
        statistics = _ReturnStatistics(*summary[:4])
        _check_values(table, statistics, periods_per_year, check_scale=check_scale)
        _warn_of_unusable_columns(assets, counts, investable)
        investable &= ~_find_wiped_out(table, statistics, investable)
    if not is_inside_backtest():
        if stale or find_similar_names(assets):
            among = np.flatnonzero(investable & stale)
            for message in (*describe_stale(values, index, assets, among), *describe_similar_names(assets)):
                warn(message, DataWarning)
        is_suspect, masks = screen_columns(values, summary[1], summary[2], summary[3])
        if is_suspect:
            suspects = SuspectColumns(*(masks & investable))
            if not check_scale:  # The user has accepted returns of any size.
                suspects.jumping[:] = False
            for message in describe_suspects(table, suspects, periods_per_year, check_lags=check_lags):
                warn(message, DataWarning)
    # Late listings beside a full history are the usual case, and need nothing done.
    if not (ordinary and (complete or _only_lists_late(values, counts))):
        if not complete and gaps == "closed":
            investable &= ~_find_delisted(table, investable, periods_per_year)
        if not investable.any():
            raise DataError(
                f"none of the {len(assets)} columns has a current, varying history of returns. "
                "Give at least one risky asset."
            )
        values, index = _resolve_gaps(
            values[:, investable], index, assets[investable], gaps, periods_per_year
        )
        complete = not np.isnan(values).any()
    return History(values, index, assets, investable, counts, periods_per_year, complete)


def _only_lists_late(values: Floats, counts: Ints) -> bool:
    """Return whether every empty cell comes before its asset's first return, and some asset has none."""
    first_rows = np.isnan(values).argmin(axis=0)
    return bool(first_rows.min() == 0 and (first_rows + counts == len(values)).all())


def _check_length(rows: int) -> None:
    if rows < MIN_ROWS:
        raise DataError(
            f"too few rows: the returns have {rows}, and a fit needs at least {MIN_ROWS}. "
            "Give a longer history."
        )


@kernel
def _scan_columns(
    values: Floats, periods_per_year: float
) -> tuple[Ints, Floats, Floats, Floats, Bools, bool, bool, bool]:
    """Summarise `values` (rows × assets, NaN where missing), so that usual data needs no second pass.

    Returns five arrays over the assets, and three flags:

    counts, lowest, highest, mean_size : the `_ReturnStatistics`; mean_size = Σ|r| / count
    varies : whether highest − lowest is more than rounding
    complete : no cell is missing
    ordinary : every column varies, has −1 < lowest ≤ 0, and has mean_size × √max(periods_per_year, 9) < 1.
        So none is constant, wiped out, or like prices or percentages.
    stale : some column has `STALE_RUN` zeros in a row, not counting missing cells
    """
    rows, size = values.shape
    counts = np.empty(size, np.int64)
    varies = np.empty(size, np.bool_)
    lowest = np.empty(size)
    highest = np.empty(size)
    mean_size = np.empty(size)
    for j in range(size):
        counts[j] = 0
        lowest[j] = np.inf
        highest[j] = -np.inf
        mean_size[j] = 0.0
    # This loop has no branches, so that it vectorises.
    for t in range(rows):
        for j in range(size):
            value = values[t, j]
            seen = value == value
            counts[j] += 1 if seen else 0
            mean_size[j] += abs(value) if seen else 0.0
            lowest[j] = value if value < lowest[j] else lowest[j]
            highest[j] = value if value > highest[j] else highest[j]
    complete = True
    ordinary = True
    stale = False
    for j in range(size):
        mean_size[j] /= max(counts[j], 1)
        # Returns computed from steadily growing prices differ by rounding alone.
        varies[j] = highest[j] - lowest[j] > 1e-14 + 1e-9 * mean_size[j]
        complete &= counts[j] == rows
        ordinary &= varies[j] and TOTAL_LOSS < lowest[j] <= 0
        ordinary &= mean_size[j] ** 2 * max(periods_per_year, 9) < 1
        stale = stale or _has_stale_run(values, j)
    return counts, lowest, highest, mean_size, varies, complete, ordinary, stale


@kernel
def _has_stale_run(values: Floats, column: int) -> bool:
    """Return whether the column has `STALE_RUN` zeros in a row, not counting missing cells.

    A run that long cannot lie between two probes `STALE_RUN` rows apart, so most rows are never read.
    """
    rows = len(values)
    probe = STALE_RUN - 1
    while probe < rows:
        if not abs(values[probe, column]) > 0:
            while probe > 0 and not abs(values[probe - 1, column]) > 0:
                probe -= 1
            zeros = 0
            while probe < rows and not abs(values[probe, column]) > 0:
                if values[probe, column] == 0:
                    zeros += 1
                probe += 1
            if zeros >= STALE_RUN:
                return True
        probe += STALE_RUN
    return False


def check_table_values(table: NumericTable, periods_per_year: float | None, *, check_scale: bool) -> None:
    """Raise if a table of returns has values that a fit would refuse: infinite, prices or percentages."""
    values = table.values
    counts = np.count_nonzero(~np.isnan(values), axis=0)
    statistics = _ReturnStatistics(
        counts,
        np.fmin.reduce(values, initial=np.inf),
        np.fmax.reduce(values, initial=-np.inf),
        np.nansum(np.abs(values), axis=0) / np.maximum(counts, 1),
    )
    _check_values(table, statistics, periods_per_year, check_scale=check_scale)


def _check_values(
    table: NumericTable, statistics: _ReturnStatistics, periods_per_year: float | None, *, check_scale: bool
) -> None:
    """Refuse infinite values and, with `check_scale`, prices and percentages."""
    if max(statistics.highest.max(), -statistics.lowest.min()) > _MAX_VALUE:
        row, column = np.argwhere(np.abs(table.values) > _MAX_VALUE)[0]
        raise DataError(
            f"the return of {table.locate(row, column)} is {table.values[row, column]:g}. An infinite or "
            "huge return usually follows a price of zero: correct it, or mark it missing with NaN."
        )
    if check_scale:
        _refuse_prices(table, statistics, periods_per_year)
        _refuse_percentages(table, statistics, periods_per_year)


def _refuse_prices(
    table: NumericTable, statistics: _ReturnStatistics, periods_per_year: float | None
) -> None:
    counts, lowest, highest, mean_size = statistics
    always_positive = (lowest > 0) & (highest > lowest)
    doubles_yearly = (counts >= 30) & (mean_size * (periods_per_year or 12) > 2)
    like_prices = always_positive & ((mean_size > 0.5) | doubles_yearly)
    if like_prices.any():
        column = int(like_prices.argmax())
        raise DataError(
            f"the values of {list_names([table.columns[column]])} run from {lowest[column]:.6g} to "
            f"{highest[column]:.6g} and look like prices, not returns. Convert them with "
            f"`prices.pct_change()`, or read the file with `read_returns`. {_OVERRIDE}"
        )


def _refuse_percentages(
    table: NumericTable, statistics: _ReturnStatistics, periods_per_year: float | None
) -> None:
    values = table.values
    if statistics.lowest.min() < -1:
        row, column = np.argwhere(values < -1)[0]
        raise DataError(
            f"the return of {table.locate(row, column)} is {values[row, column]:g}, a loss of more than "
            "everything. If the returns are percentages, divide them by 100; if this is a code for a "
            f"missing value, replace it with NaN. {_OVERRIDE}"
        )
    # The most volatile coins move by about 1.5 on this yearly scale, and bond funds in percent by 3 or more.
    limit = 2.5 / math.sqrt(periods_per_year) if periods_per_year else 0.5
    if statistics.mean_size.max() > limit:
        has_values = statistics.counts > 0
        typical = np.nanmedian(np.abs(values[:, has_values]), axis=0)
        if np.median(typical) > 0.85 * limit:
            widest = list_names([table.columns[has_values][int(typical.argmax())]])
            raise DataError(
                f"the returns look like percentages: the typical move of {widest} is {typical.max():.3g}, "
                f"which is {typical.max():.0%} a period. Divide them by 100. {_OVERRIDE}"
            )


def _warn_of_unusable_columns(assets: pd.Index, counts: Ints, varies: Bools) -> None:
    """Warn of the columns that are empty, have one return or are constant, and so get no weight."""
    # A backtest empties the columns of the assets that may not be held.
    empty = (counts == 0) & (not is_inside_backtest())
    reasons = (
        (empty, "the column is empty. Drop it, or give it returns."),
        (counts == 1, "one return says nothing of risk. Drop the column until it has more."),
        ((counts > 1) & ~varies, "the returns are constant. For cash, use budget=(0, 1) and `risk_free`."),
    )
    for unusable, reason in reasons:
        if unusable.any() and varies.any():
            warn(f"weight 0 for {list_names(assets[unusable])}: {reason}", DataWarning)


def _find_wiped_out(table: NumericTable, statistics: _ReturnStatistics, investable: Bools) -> Bools:
    """Return which assets lost everything and have had no price since, and warn of them."""
    # A column that goes below −1 is on some other scale, which the user has allowed with check_scale=False.
    wiped_out: Bools = investable & (statistics.lowest >= -1) & (statistics.lowest <= TOTAL_LOSS)
    if wiped_out.any():
        wiped_out &= find_worthless(table.values, np.array([len(table.values)]))[0]
    if wiped_out.any():
        warn(
            f"weight 0 for {list_names(table.columns[wiped_out])}: a return of -100% and no price since, so "
            "taken as worthless. If that is a code for a missing value, replace it with NaN.",
            DataWarning,
        )
    return wiped_out


def _find_delisted(table: NumericTable, investable: Bools, periods_per_year: float | None) -> Bools:
    """Return which assets' last return is older than any market holiday (two weeks), and warn of them."""
    seen = ~np.isnan(table.values)
    rows_since_last = seen[::-1].argmax(axis=0)
    most_recent = rows_since_last[investable].min(initial=len(seen))
    longest_holiday = math.ceil(periods_per_year / 26) if periods_per_year else 10
    delisted: Bools = investable & (rows_since_last - most_recent > longest_holiday)
    if delisted.any():
        latest = table.rows[len(seen) - 1 - rows_since_last[delisted].min()]
        warn(
            f"weight 0 for {list_names(table.columns[delisted])}: no return after the one "
            f"{describe_row(latest)}, so taken as delisted. If still traded, pass "
            "gaps='unobserved' (--gaps).",
            DataWarning,
        )
    return delisted


def _resolve_gaps(
    values: Floats, index: pd.Index, assets: pd.Index, gaps: str, periods_per_year: float | None
) -> tuple[Floats, pd.Index]:
    """Drop the empty rows at both ends, as from pct_change. With gaps="closed", fill later gaps with 0."""
    seen = ~np.isnan(values)
    used = np.flatnonzero(seen.any(axis=1))
    _check_length(len(used))
    span = slice(used[0], used[-1] + 1)
    values = np.ascontiguousarray(values[span])
    seen = seen[span]
    if gaps == "closed":
        closed = np.logical_or.accumulate(seen, axis=0) & ~seen
        if closed.any():
            values[closed] = 0.0
            warn(
                f"{closed.sum():,} empty cells in the history of {list_names(assets[closed.any(axis=0)])} "
                "were taken as closed markets, with return 0. If the next return does not span the gap, "
                "pass gaps='unobserved' (--gaps)."
                f"{describe_closed_rows(closed, seen, assets, periods_per_year)}",
                DataWarning,
            )
    return values, index[span]

"""A backtest's investable universe: the assets that may be held at each rebalance, judged from the past."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from vbport.backtest.schedule import RebalanceSchedule
from vbport.backtest.warning_tally import Note
from vbport.data.asynchrony import describe_closed_rows
from vbport.data.dated_series import MaskSeries
from vbport.data.dates import dates_of
from vbport.data.frames import NumericTable, describe_row
from vbport.data.frequency import TOLERANCE, YEAR, days_between, find_change, find_holes
from vbport.data.market_calendar import MarketCalendar
from vbport.data.market_data import MarketData
from vbport.data.quality import describe_panel, find_worthless
from vbport.errors import DataError, DataWarning
from vbport.numerics.arrays import Bools, Floats, Ints
from vbport.support.options import check_count, list_names


@dataclass(frozen=True)
class Universe:
    """Which assets may be held at each rebalance, and why. The masks are rebalances × assets."""

    investable: Bools  # what a fit may choose from
    tradable: Bools  # those of them that can still be held when a delayed trade is made
    priced: Bools  # what the prices alone would allow
    is_member: Bools  # what `members` alone would allow
    worthless: Bools
    absent_members: list[Any]  # names that were members while the backtest ran, and have no returns
    listed_from: Ints  # the row of each asset's first return, or the number of rows if there is none
    min_history: int
    periods_per_year: float


def make_universe(
    returns: Floats,
    schedule: RebalanceSchedule,
    calendar: MarketCalendar,
    min_history: int | None,
    market_data: MarketData,
) -> Universe:
    """Return the universe: the members that have enough history, and are still getting prices."""
    max_gap = calendar.max_gap
    if min_history is None:
        # The slack keeps a holiday on the data's first row from passing for a late listing.
        min_history = schedule.window - min(max_gap, schedule.window // 10)
    min_history = check_count("min_history", min_history, at_most=len(returns))

    starts = schedule.starts
    observed = ~np.isnan(returns)
    listed_from = np.where(observed.any(axis=0), observed.argmax(axis=0), len(returns))
    counts = np.zeros((len(returns) + 1, returns.shape[1]), dtype=np.int32)  # of returns before each row
    np.cumsum(observed, axis=0, out=counts[1:])
    old_enough = starts[:, None] - listed_from >= min_history
    well_covered = 2 * (counts[starts] - counts[schedule.firsts]) >= min(min_history, schedule.window)

    def is_trading(rows: Ints) -> Bools:
        return np.asarray(counts[rows] > counts[np.maximum(rows - min(max_gap, len(returns)) - 1, 0)])

    worthless = find_worthless(returns, starts)
    priced = old_enough & well_covered & is_trading(starts) & ~worthless
    if not priced.any():
        raise DataError(
            f"no asset can be held at any rebalance: none has {min_history} periods of history, returns in "
            f"half of them and one in the last {max_gap + 1}. "
            "Lower `window` or `min_history`, or raise `max_gap`."
        )
    members = market_data.series.get("members")
    if not isinstance(members, MaskSeries):
        members = MaskSeries(np.ones(returns.shape, dtype=np.bool_), [])
    is_member = members.known_before(starts)
    investable = priced & is_member
    if not investable.any():
        raise DataError(
            "no asset can be held at any rebalance: none with enough history is then among the `members`. "
            "Check their names and dates."
        )
    tradable = investable
    trades = schedule.trades
    if trades[0] > starts[0]:
        tradable = investable & is_trading(trades) & ~find_worthless(returns, trades)
        tradable &= members.known_before(trades)
    assert calendar.periods_per_year is not None
    return Universe(
        investable=investable,
        tradable=tradable,
        priced=priced,
        is_member=is_member,
        worthless=worthless,
        absent_members=members.absent,
        listed_from=listed_from,
        min_history=min_history,
        periods_per_year=calendar.periods_per_year,
    )


def describe_universe(universe: Universe, table: NumericTable, schedule: RebalanceSchedule) -> Iterator[Note]:
    """Yield notes on what the rules did to these returns. Where they assumed something, it is a warning."""
    yield from _describe_entries_and_exits(universe, table.columns)
    observed = ~np.isnan(table.values) & universe.is_member.any(axis=0)
    has_started = np.logical_or.accumulate(observed)
    will_resume = np.logical_or.accumulate(observed[::-1])[::-1]
    gaps = ~observed & has_started & will_resume
    if gaps.any():
        yield Note(
            f"{gaps.sum():,} empty cells in the history of {list_names(table.columns[gaps.any(axis=0)])} "
            "were taken as closed markets: a position keeps its value until the next price."
            + describe_closed_rows(gaps, observed, table.columns, universe.periods_per_year),
            DataWarning,
        )
    empty = schedule.starts[~universe.investable.any(axis=1)]
    if len(empty):
        yield Note(
            f"no asset could be held at {len(empty):,} of the {len(schedule.starts):,} rebalances, first "
            f"{describe_row(table.rows[empty[0]])}. Every strategy held cash there.",
            DataWarning,
        )
    for message in describe_panel(*table, universe.periods_per_year):
        yield Note(message, DataWarning)
    yield from _describe_calendar(table.rows, schedule.first_tested, universe.periods_per_year)


def _describe_entries_and_exits(universe: Universe, assets: pd.Index) -> Iterator[Note]:
    """Yield notes on the assets that never joined, joined late, lost everything or stopped trading."""
    investable = universe.investable
    priced = universe.priced
    is_member = universe.is_member
    ever_investable = investable.any(axis=0)
    never = is_member.any(axis=0) & ~ever_investable
    if never.any():
        yield Note(
            f"{list_names(assets[never])} never had enough history to be held. Lower `min_history` to let "
            "an asset in sooner.",
            DataWarning,
        )
    late = ever_investable & (is_member & ~np.logical_or.accumulate(priced)).any(axis=0)
    if late.any():
        yield Note(
            f"{list_names(assets[late])} joined late, {universe.min_history} periods after the first return. "
            "`min_history` sets that wait."
        )
    wiped_out = (universe.worthless & is_member).any(axis=0)
    if wiped_out.any():
        yield Note(
            f"{list_names(assets[wiped_out])} lost everything, and could not be held without a new price.",
            DataWarning,
        )
    stopped = (investable[:-1] & ~priced[1:] & ~universe.worthless[1:]).any(axis=0)
    if stopped.any():
        yield Note(
            f"{list_names(assets[stopped])} stopped trading, for a time or for good. Any position was sold "
            "at the last price, which flatters a strategy if it could not really have sold there.",
            DataWarning,
        )
    if universe.absent_members:
        yield Note(
            f"the members {list_names(universe.absent_members)} have no returns here, so could not be held. "
            "If they are missing because they failed, the results are flattered."
        )


def _describe_calendar(rows: pd.Index, first_tested: int, periods_per_year: float) -> Iterator[Note]:
    """Yield a note if the calendar changes or has a hole, so that one frequency cannot suit every row."""
    dates = dates_of(rows)
    if dates is None:
        return
    steps = days_between(dates[first_tested - 1 :])
    actual = YEAR * len(steps) / max(steps.sum(), 1e-9)
    is_off = abs(actual / periods_per_year - 1) > TOLERANCE
    change = find_change(dates)
    if change is not None:
        cause = (
            f"the calendar changes {describe_row(rows[change.row])}, from about {change.before:.0f} rows a "
            f"year to {change.after:.0f}"
        )
    elif is_off and find_holes(steps).any():
        last_before_hole = rows[first_tested - 1 + find_holes(steps).argmax()]
        cause = f"the calendar has a hole after the row {describe_row(last_before_hole)}"
    else:
        return
    yield Note(
        f"{cause}. The tested rows average {actual:.1f} a year, and yearly figures use "
        f"periods_per_year={periods_per_year:.4g}.",
        DataWarning if is_off else None,
    )

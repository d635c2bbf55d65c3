"""Which assets may be held at each rebalance, judged from the rows before it alone."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from vbport.backtest.members import Members
from vbport.backtest.notices import Note
from vbport.backtest.schedule import Schedule
from vbport.data.dates import dates_of
from vbport.data.frames import Table, describe_row
from vbport.data.frequency import TOLERANCE, YEAR, days_between, find_change, find_holes
from vbport.data.quality import describe_panel, find_worthless
from vbport.errors import DataError, DataWarning
from vbport.numerics.arrays import Bools, Floats, Ints
from vbport.support.options import check_count, list_names

_FORTNIGHTS_A_YEAR = 26


@dataclass(frozen=True)
class Universe:
    investable: Bools  # rebalances × assets: what a fit may choose from
    tradable: Bools  # those of them that can still be held when a delayed trade is made
    priced: Bools  # what the prices alone would allow, members or not
    members: Members | None
    listed_from: Ints  # assets; the row of the first return, or the number of rows if there is none
    min_history: int
    max_gap: int
    worthless: Bools  # rebalances × assets
    periods_per_year: float


def make_universe(
    returns: Floats,
    schedule: Schedule,
    periods_per_year: float,
    min_history: int | None,
    max_gap: int | None,
    members: Members | None = None,
) -> Universe:
    """An asset may be held once it has enough history, and for as long as it keeps getting prices."""
    if max_gap is None:
        max_gap = round(periods_per_year / _FORTNIGHTS_A_YEAR)
    max_gap = check_count("max_gap", max_gap, at_least=0)
    if min_history is None:
        # The slack keeps a holiday on the data's first row from passing for a late listing.
        min_history = schedule.window - min(max_gap, schedule.window // 10)
    min_history = check_count("min_history", min_history, at_most=len(returns))

    starts, observed = schedule.starts, ~np.isnan(returns)
    listed_from = np.where(observed.any(axis=0), observed.argmax(axis=0), len(returns))
    seen = np.zeros((len(returns) + 1, returns.shape[1]), dtype=np.int32)
    np.cumsum(observed, axis=0, out=seen[1:])
    old_enough = starts[:, None] - listed_from >= min_history
    well_covered = 2 * (seen[starts] - seen[schedule.firsts]) >= min(min_history, schedule.window)

    def is_trading(rows: Ints) -> Bools:
        return np.asarray(seen[rows] > seen[np.maximum(rows - min(max_gap, len(returns)) - 1, 0)])

    worthless = find_worthless(returns, starts)
    priced = old_enough & well_covered & is_trading(starts) & ~worthless
    if not priced.any():
        raise DataError(
            f"no asset can be held at any rebalance: none has {min_history} periods of history, returns in "
            f"half of them and one in the last {max_gap + 1}. "
            "Lower `window` or `min_history`, or raise `max_gap`."
        )
    investable = tradable = priced if members is None else priced & members.mask[starts - 1]
    if not investable.any():
        raise DataError(
            "no asset can be held at any rebalance: none with enough history is then among the `members`. "
            "Check their names and dates."
        )
    if (trades := schedule.trades)[0] > starts[0]:
        tradable = investable & is_trading(trades) & ~find_worthless(returns, trades)
        tradable &= True if members is None else members.mask[trades - 1]
    return Universe(
        investable, tradable, priced, members, listed_from, min_history, max_gap, worthless, periods_per_year
    )


def describe_universe(universe: Universe, table: Table, schedule: Schedule) -> Iterator[Note]:
    """What the rules did to this panel. Where they had to assume something, that is a warning."""
    investable, priced, assets = universe.investable, universe.priced, table.columns
    wanted = np.ones_like(priced) if universe.members is None else universe.members.mask[schedule.starts - 1]
    ever = investable.any(axis=0)
    if (never := wanted.any(axis=0) & ~ever).any():
        yield Note(
            f"{list_names(assets[never])} never had enough history to be held. Lower `min_history` to let "
            "an asset in sooner.",
            DataWarning,
        )
    if (late := ever & (wanted & ~np.logical_or.accumulate(priced)).any(axis=0)).any():
        yield Note(f"{list_names(assets[late])} joined late, once listed for {universe.min_history} periods.")
    if (lost := (universe.worthless & wanted).any(axis=0)).any():
        yield Note(
            f"{list_names(assets[lost])} lost everything, and could not be held without a new price.",
            DataWarning,
        )
    if (left := (investable[:-1] & ~priced[1:] & ~universe.worthless[1:]).any(axis=0)).any():
        yield Note(
            f"{list_names(assets[left])} stopped trading, for a time or for good. Any position was sold at "
            "the last price, which flatters a strategy if it could not really have sold there.",
            DataWarning,
        )
    if universe.members is not None and (absent := universe.members.absent):
        yield Note(
            f"the members {list_names(absent)} have no returns here, so could not be held. If they are "
            "missing because they failed, the results are flattered."
        )
    seen = ~np.isnan(table.values) & wanted.any(axis=0)
    gaps = ~seen & np.logical_or.accumulate(seen) & np.logical_or.accumulate(seen[::-1])[::-1]
    if gaps.any():
        yield Note(
            f"{gaps.sum():,} empty cells in the history of {list_names(assets[gaps.any(axis=0)])} were taken "
            "as closed markets: a position keeps its value until the next price.",
            DataWarning,
        )
    if len(idle := schedule.starts[~investable.any(axis=1)]):
        yield Note(
            f"no asset could be held at {len(idle):,} of the {len(investable):,} rebalances, first "
            f"{describe_row(table.rows[idle[0]])}. Every strategy held cash there.",
            DataWarning,
        )
    for doubt in describe_panel(*table):
        yield Note(doubt, DataWarning)
    yield from _describe_calendar(table.rows, schedule.window, universe.periods_per_year)


def _describe_calendar(rows: pd.Index, window: int, periods_per_year: float) -> Iterator[Note]:
    """Where one number of periods a year cannot suit every row."""
    if (dates := dates_of(rows)) is None:
        return
    steps = days_between(dates[window - 1 :])
    really = YEAR * len(steps) / max(steps.sum(), 1e-9)
    is_off = abs(really / periods_per_year - 1) > TOLERANCE
    if change := find_change(dates):
        cause = (
            f"the calendar changes {describe_row(rows[change.row])}, from about {change.before:.0f} rows a "
            f"year to {change.after:.0f}"
        )
    elif is_off and (holes := find_holes(steps)).any():
        cause = f"the calendar has a hole after the row {describe_row(rows[window - 1 + holes.argmax()])}"
    else:
        return
    yield Note(
        f"{cause}. The tested rows average {really:.1f} a year, and yearly figures use "
        f"periods_per_year={periods_per_year:.4g}.",
        DataWarning if is_off else None,
    )

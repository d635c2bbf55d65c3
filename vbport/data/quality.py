"""The data-quality checks that a fit and a backtest both run on their returns."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from vbport.data.asynchrony import describe_idle, describe_smoothed, describe_staggered, find_smoothed
from vbport.data.findings import (
    STALE_RUN,
    TOTAL_LOSS,
    describe_similar_names,
    describe_stale,
    find_stale_runs,
)
from vbport.data.frames import NumericTable
from vbport.data.frequency import infer_periods_per_year
from vbport.data.jumps import describe_jumps
from vbport.data.screening import SuspectColumns, screen_columns
from vbport.numerics.arrays import Bools, Floats, Ints


def describe_panel(
    returns: Floats, rows: pd.Index, assets: pd.Index, periods_per_year: float | None = None
) -> Iterator[str]:
    """Yield the warnings for a whole panel. A column of nothing but zeros is cash, not a stale price."""
    zeros = returns == 0
    if zeros.any():
        suspects = np.flatnonzero(zeros.sum(axis=0) >= STALE_RUN)
        moving = [column for column in suspects.tolist() if (np.abs(returns[:, column]) > 0).any()]
        yield from describe_stale(returns, rows, assets, moving)
    yield from describe_similar_names(assets)
    counts = np.count_nonzero(~np.isnan(returns), axis=0)
    is_suspect, masks = screen_columns(
        np.ascontiguousarray(returns),
        np.fmin.reduce(returns, initial=np.inf),
        np.fmax.reduce(returns, initial=-np.inf),
        np.nansum(np.abs(returns), axis=0) / np.maximum(counts, 1),
    )
    if is_suspect:
        frequency = periods_per_year or infer_periods_per_year(rows)
        yield from describe_suspects(NumericTable(returns, rows, assets), SuspectColumns(*masks), frequency)


def describe_suspects(
    table: NumericTable, suspects: SuspectColumns, periods_per_year: float | None, *, check_lags: bool = True
) -> Iterator[str]:
    """Yield the warnings that the suspects deserve. Without `check_lags`, only jumps are looked for."""
    values, rows, assets = table
    yield from describe_jumps(values, rows, assets, np.flatnonzero(suspects.jumping).tolist())
    if not check_lags or not np.any(suspects[1:]):
        return
    smoothed = find_smoothed(values, np.flatnonzero(suspects.smoothed), periods_per_year)
    yield from describe_smoothed(smoothed, assets)
    # A smoothed asset follows the others too, and one warning is enough.
    yield from describe_staggered(table, suspects, smoothed.keys(), periods_per_year)
    idle = np.flatnonzero(suspects.idle)
    if len(idle):
        idle = np.setdiff1d(idle, list(find_stale_runs(values, idle.tolist())))
        yield from describe_idle(values, rows, assets, idle, periods_per_year)


def find_worthless(returns: Floats, stops: Ints) -> Bools:
    """Return stops × assets: whether an asset lost everything before each stop, and has had no price since.

    A return of zero is not a new price, since it leaves the value at zero.
    """
    worthless = np.zeros((len(stops), returns.shape[1]), dtype=bool)
    for column in np.flatnonzero((returns <= TOTAL_LOSS).any(axis=0)):
        moves = np.flatnonzero(np.abs(returns[:, column]) > 0)
        worthless_after_move = np.append(False, returns[moves, column] <= TOTAL_LOSS)
        worthless[:, column] = worthless_after_move[moves.searchsorted(stops)]
    return worthless

"""How much of each asset the market can take, judged from the periods just before a trade."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vbport.data.alignment import latest_rows, read_outside
from vbport.data.by_asset import find_columns
from vbport.data.dates import dates_of
from vbport.data.frames import Table, describe_row
from vbport.data.frequency import days_between, usual_step
from vbport.data.history import History
from vbport.errors import DataError, DataWarning
from vbport.numerics.arrays import Bools, Floats
from vbport.numerics.jit import kernel
from vbport.support.options import list_names
from vbport.support.warning import warn

_MOST_SHARES = 1e8  # Few stocks trade more shares a day, while large ones trade more money.
PERIODS = 21
# The key in `volumes.attrs` by which a backtest says that it has already voiced every doubt about them.
VETTED = "vbport.vetted"
_COARSER = 1.5  # One calendar's usual step must be this many times another's to count as coarser.


class Liquidity(NamedTuple):
    """By asset, over every column of the returns."""

    volume: Floats  # money traded a period
    slippage: Floats  # volatility / √volume
    assumed: Bools | None = None  # where there was no volume, and the least of the others stands in


def liquidity_after(history: History, volumes: Any) -> Liquidity:
    """For a trade after the history's last row. `volumes` is the user's table of dates × assets."""
    rows, assets, traded = history.index, history.assets, history.investable
    if isinstance(volumes, np.ndarray) and isinstance(rows, pd.RangeIndex) and rows.start:
        volumes = volumes[rows.start :]  # The history has dropped its empty first rows.
    table = read_volumes(volumes, rows, assets, traded)
    recent = volumes_by_period(table, rows[-PERIODS - 1 :])[-PERIODS:]
    returns = np.full(recent.shape, np.nan)
    returns[:, traded] = history.values[-PERIODS:]
    liquidity = measure_liquidity(returns, recent, traded, rows[-1])
    if not getattr(volumes, "attrs", {}).get(VETTED):
        lacking, patchy = traded & np.asarray(liquidity.assumed), find_patchy(returns, recent)
        for doubt in (*describe_gaps(assets, lacking, patchy), *describe_unit(table)):
            warn(doubt, DataWarning)
    return liquidity


def read_volumes(volumes: Any, rows: pd.Index, assets: pd.Index, needed: Bools) -> Table:
    """The user's table on its own rows, with a column for each of `assets`. Other columns are left out."""
    table = read_outside(volumes, rows, "volumes")
    found = find_columns(table.columns, assets, needed, "volumes")
    values = table.values if table.columns.equals(assets) else table.values.take(found, axis=1)
    values[:, found < 0] = np.nan
    table = Table(values, table.rows, assets)
    if (wrong := (values < 0) | np.isinf(values)).any():
        row, column = np.argwhere(wrong)[0]
        raise DataError(
            f"the volume of {table.locate(row, column)} is {values[row, column]:g}. Give the money traded in "
            "each period, and NaN where it is not known."
        )
    return table


def volumes_by_period(table: Table, rows: pd.Index) -> Floats:
    """The money traded in each of `rows`, or NaN. Finer volumes are added up, with the mean for a gap."""
    if table.rows.equals(rows):
        return table.values
    ends = latest_rows(table.rows, rows, "volumes") + 1
    dates, periods = dates_of(table.rows), dates_of(rows)
    if dates is None or periods is None:
        return table.values[ends - 1]
    own, step = (usual_step(days_between(each)) if len(each) > 1 else 0.0 for each in (dates, periods))
    if own >= _COARSER * step > 0:
        raise DataError(
            f"the volumes come every {own:g} days, and the returns every {step:g}. Give the money traded in "
            "each period of the returns, or in finer ones."
        )
    opening = max(2 * ends[0] - ends[1], 0) if len(ends) > 1 else 0  # The first row is as long as the next.
    begins = np.append(opening, ends[:-1])
    if step < _COARSER * own or not own:
        begins = np.maximum(begins, ends - 1)
    totals = np.full((len(rows), len(table.columns)), np.nan)
    for row in np.flatnonzero(ends > begins):
        parts = table.values[begins[row] : ends[row]]
        totals[row] = np.nansum(parts, axis=0) * (len(parts) / (parts == parts).sum(axis=0).clip(min=1))
        totals[row, np.isnan(parts).all(axis=0)] = np.nan
    return totals


def measure_liquidity(returns: Floats, volumes: Floats, traded: Bools, last_row: Any) -> Liquidity:
    """From the periods × assets just before a trade, which end at the label `last_row`.

    An asset with no volume is given the least among those `traded`, and one with fewer than two returns their
    highest volatility.
    """
    volume, volatility = _recent_means(np.ascontiguousarray(returns), np.ascontiguousarray(volumes))
    known = volume > 0
    if not (peers := known & traded if traded.any() else known).any():
        raise DataError(
            f"no asset that can be held has any volume in the {len(volumes)} periods up to the one "
            f"{describe_row(last_row)}. Give volumes that cover those dates."
        )
    volume[~known] = volume[peers].min()
    volatility[np.isnan(volatility)] = np.fmax.reduce(volatility[peers], initial=0.0)
    return Liquidity(volume, volatility / np.sqrt(volume), ~known)


@kernel
def _recent_means(returns: Floats, volumes: Floats) -> tuple[Floats, Floats]:
    """Each column's mean volume and sample standard deviation, without its NaNs; NaN if too few are left."""
    rows, size = returns.shape
    volume, volatility = np.empty(size), np.empty(size)
    for j in range(size):
        money, days, total, seen, squares = 0.0, 0, 0.0, 0, 0.0
        for t in range(rows):
            if not np.isnan(volumes[t, j]):
                money, days = money + volumes[t, j], days + 1
            if not np.isnan(returns[t, j]):
                total, seen = total + returns[t, j], seen + 1
        for t in range(rows):
            if not np.isnan(returns[t, j]):
                squares += (returns[t, j] - total / seen) ** 2
        volume[j] = money / days if days else np.nan
        volatility[j] = np.sqrt(squares / (seen - 1)) if seen > 1 else np.nan
    return volume, volatility


def find_patchy(returns: Floats, volumes: Floats) -> Bools:
    """The assets whose price moved in a period that shows no volume."""
    return np.asarray(((np.abs(returns) > 0) & ~(volumes > 0)).any(axis=0))


def describe_gaps(assets: pd.Index, lacking: Bools, patchy: Bools) -> Iterator[str]:
    """What was assumed for the assets `lacking` any volume before a trade, and for the `patchy` ones."""
    if lacking.any():
        yield (
            f"the volume of {list_names(assets[lacking])} is missing or zero in all {PERIODS} periods before "
            "a trade, so it was taken as the least of the other assets'. Fill it in to change that."
        )
    if (patchy := patchy & ~lacking).any():
        yield (
            f"the volume of {list_names(assets[patchy])} is missing or zero in periods in which the price "
            "moved. A missing volume was left out of the mean, and a zero was counted."
        )


def describe_unit(table: Table) -> Iterator[str]:
    """Shares are counted exactly, while price × shares has decimals, or has been rounded to a few digits."""
    sample = table.values[:: max(1, len(table.values) // 64)]
    if not len(sample := sample[sample > 0]) or (sample != np.round(sample)).any():
        return
    if np.median(sample) > _MOST_SHARES:
        return
    beyond_three_digits = sample % 10.0 ** np.maximum(np.floor(np.log10(sample)) - 2, 0) != 0
    if beyond_three_digits.mean() > 0.5 and len(np.unique(sample)) > len(table.columns):
        yield (
            f"the volumes are all whole numbers, such as {sample[beyond_three_digits][-1]:,.0f}, and look "
            "like shares, not money. If so, multiply them by the prices, or impact is overstated."
        )

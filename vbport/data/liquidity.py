"""Traded volumes as a dated input, and the liquidity that they imply just before a trade."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vbport.data.alignment import find_columns
from vbport.data.dated_series import SummedSeries
from vbport.data.frames import NumericTable, describe_row
from vbport.data.history import History
from vbport.data.market_calendar import MarketCalendar
from vbport.errors import DataError, DataWarning
from vbport.numerics.arrays import Bools, Floats
from vbport.numerics.jit import kernel
from vbport.support.options import list_names
from vbport.support.warning import warn

LOOKBACK = 21  # the periods before a trade over which liquidity is measured
_MAX_SHARE_VOLUME = 1e8  # Few stocks trade more shares a day, while large ones trade more money.


class Liquidity(NamedTuple):
    """The liquidity of each column of the returns, before a trade."""

    volume: Floats  # the mean money traded in a period
    slippage: Floats  # volatility / √volume
    assumed: Bools | None = None  # where there was no volume, and the minimum of the others is used


def read_volumes(volumes: Any, calendar: MarketCalendar) -> SummedSeries:
    """Read the money traded (dates × assets). Every investable asset needs a column; others are ignored."""
    calendar.require_rows("volumes")
    assets = calendar.assets
    table = calendar.read_table(volumes, "volumes")
    columns = find_columns(table.columns, assets, calendar.investable, "volumes")
    values = table.values if table.columns.equals(assets) else table.values.take(columns, axis=1)
    values[:, columns < 0] = np.nan
    table = NumericTable(values, table.rows, assets)
    invalid = (values < 0) | np.isinf(values)
    if invalid.any():
        row, column = np.argwhere(invalid)[0]
        raise DataError(
            f"the volume of {table.locate(row, column)} is {values[row, column]:g}. Give the money traded in "
            "each period, and NaN where it is not known."
        )
    if calendar.check_scale:
        _warn_of_share_counts(values)
    # A fit needs only its last rows, and the one before them to say when they began.
    first = 0 if calendar.is_backtest else max(len(calendar.rows) - LOOKBACK - 1, 0)
    return SummedSeries.align(table, calendar.rows, "volumes", first)


def _warn_of_share_counts(volumes: Floats) -> None:
    """Warn if the volumes look like numbers of shares.

    Shares are counted exactly, while price × shares has decimals, or has been rounded to a few digits.
    """
    sample = volumes[:: max(1, len(volumes) // 64)]
    sample = sample[sample > 0]
    if not len(sample) or (sample != np.round(sample)).any() or np.median(sample) > _MAX_SHARE_VOLUME:
        return
    beyond_three_digits = sample % 10.0 ** np.maximum(np.floor(np.log10(sample)) - 2, 0) != 0
    if beyond_three_digits.mean() > 0.5 and len(np.unique(sample)) > volumes.shape[1]:
        warn(
            f"the volumes are all whole numbers, such as {sample[beyond_three_digits][-1]:,.0f}, and look "
            "like shares, not money. If so, multiply them by the prices, or impact is overstated.",
            DataWarning,
        )


def liquidity_after(history: History, volumes: Floats, *, warn_of_gaps: bool = True) -> Liquidity:
    """Measure liquidity for a trade after the history's last row. `volumes` is its rows × every asset."""
    traded = history.investable
    recent = volumes[-LOOKBACK:]
    returns = np.full(recent.shape, np.nan)
    returns[:, traded] = history.values[-LOOKBACK:]
    liquidity = measure_liquidity(returns, recent, traded, history.index[-1])
    if warn_of_gaps:
        lacking = traded & np.asarray(liquidity.assumed)
        for message in describe_volume_gaps(history.assets, lacking, find_volume_gaps(returns, recent)):
            warn(message, DataWarning)
    return liquidity


def measure_liquidity(returns: Floats, volumes: Floats, traded: Bools, last_row: Any) -> Liquidity:
    """Measure liquidity from the periods × assets just before a trade, which end at the label `last_row`.

    An asset with no volume is given the minimum among the `traded` assets, and one with fewer than two
    returns their highest volatility.
    """
    volume, volatility = _volume_and_volatility(np.ascontiguousarray(returns), np.ascontiguousarray(volumes))
    known = volume > 0
    peers = known & traded if traded.any() else known
    if not peers.any():
        raise DataError(
            f"no asset that can be held has any volume in the {len(volumes)} periods up to the one "
            f"{describe_row(last_row)}. Give volumes that cover those dates."
        )
    volume[~known] = volume[peers].min()
    volatility[np.isnan(volatility)] = np.fmax.reduce(volatility[peers], initial=0.0)
    return Liquidity(volume, volatility / np.sqrt(volume), ~known)


@kernel
def _volume_and_volatility(returns: Floats, volumes: Floats) -> tuple[Floats, Floats]:
    """Return each column's mean volume and sample volatility, skipping NaNs; NaN if too few are left."""
    rows, size = returns.shape
    volume = np.empty(size)
    volatility = np.empty(size)
    for j in range(size):
        volume_sum = 0.0
        volume_count = 0
        return_sum = 0.0
        return_count = 0
        for t in range(rows):
            if not np.isnan(volumes[t, j]):
                volume_sum += volumes[t, j]
                volume_count += 1
            if not np.isnan(returns[t, j]):
                return_sum += returns[t, j]
                return_count += 1
        squares = 0.0
        for t in range(rows):
            if not np.isnan(returns[t, j]):
                squares += (returns[t, j] - return_sum / return_count) ** 2
        volume[j] = volume_sum / volume_count if volume_count else np.nan
        volatility[j] = np.sqrt(squares / (return_count - 1)) if return_count > 1 else np.nan
    return volume, volatility


def find_volume_gaps(returns: Floats, volumes: Floats) -> Bools:
    """Return which assets' prices moved in a period that shows no volume."""
    return np.asarray(((np.abs(returns) > 0) & ~(volumes > 0)).any(axis=0))


def describe_volume_gaps(assets: pd.Index, lacking: Bools, has_gaps: Bools) -> Iterator[str]:
    """Yield what was assumed for the assets `lacking` any volume before a trade, and for those with gaps."""
    if lacking.any():
        yield (
            f"the volume of {list_names(assets[lacking])} is missing or zero in all {LOOKBACK} periods "
            "before a trade, so it was taken as the lowest of the other assets'. Fill it in to change that."
        )
    partial = has_gaps & ~lacking
    if partial.any():
        yield (
            f"the volume of {list_names(assets[partial])} is missing or zero in periods in which the price "
            "moved. A missing volume was left out of the mean, and a zero was counted."
        )

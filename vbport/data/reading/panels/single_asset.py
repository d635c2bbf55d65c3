"""Recognising wide tables of a single asset: a calendar of monthly returns, or unlabelled OHLC bars."""

from dataclasses import replace

import numpy as np
import pandas as pd

from vbport.data.reading import vocabulary
from vbport.data.reading.dates.date_parts import MONTHS
from vbport.data.reading.messages import warn
from vbport.data.reading.panel import FilePanel
from vbport.errors import DataError
from vbport.support.options import list_names


def stack_monthly_calendar(panel: FilePanel) -> FilePanel:
    """Convert a fact sheet with a row for each year and a column for each month to one monthly series.

    Totals to the right are dropped. Any other panel is returned as it is.
    """
    frame = panel.values
    months = {
        MONTHS.get(vocabulary.match_key(label)): position for position, label in enumerate(frame.columns[:14])
    }
    is_yearly = isinstance(frame.index, pd.DatetimeIndex) and frame.index.is_year_end.all()
    if not is_yearly or not months.keys() >= set(range(1, 13)):
        return panel
    columns = [months[month] for month in range(1, 13)]
    starts = pd.to_datetime([f"{year}-{month:02}-01" for year in frame.index.year for month in range(1, 13)])
    index = (starts + pd.offsets.MonthEnd(0)).rename("date")
    return replace(
        panel,
        values=pd.DataFrame({panel.stem: frame.to_numpy()[:, columns].ravel()}, index),
        locate=lambda row, _: panel.locate(row // 12, columns[row % 12]),
        notes=(*panel.notes, "years down and months across"),
        percent_signs=frozenset([panel.stem] if panel.percent_signs else []),
    )


def select_ohlc_close(panel: FilePanel) -> FilePanel:
    """Return the panel, cut to its close if four unknown columns behave as open, high, low and close."""
    values = panel.values.to_numpy()
    if not 4 <= values.shape[1] <= 12:
        return panel
    for first in range(min(3, values.shape[1] - 3)):
        bars = values[:, first : first + 4]
        bars = bars[(bars > 0).all(axis=1)]
        open_close = _open_and_close(bars)
        if open_close is None:
            continue
        labels = list_names(panel.values.columns[first : first + 4])
        # The open follows the close before it more nearly than the close follows the open before it.
        lags = [np.abs(np.log(bars[1:, a] / bars[:-1, b])).mean() for a, b in (open_close, open_close[::-1])]
        if min(lags) > 0.75 * max(lags):
            raise DataError(
                f"{panel.name}: {labels} look like one asset's open, high, low and close. "
                "Set `column` to the name, or without a header the number, of the closing price's column."
            )
        close = first + (open_close[1] if lags[0] < lags[1] else open_close[0])
        label = panel.values.columns[close]
        warn(
            f"{panel.name}: {labels} look like one asset's open, high, low and close, so only {label!r} was "
            "read, as the close. Set `column` to choose another."
        )
        return replace(
            panel,
            values=panel.values.iloc[:, [close]].set_axis([panel.stem], axis=1),
            locate=lambda row, _, close=close: panel.locate(row, close),  # type: ignore[misc]
            notes=(f"{label!r} as the close", *panel.notes),
            unit_hint="prices",
            percent_signs=frozenset(),
        )
    return panel


def _open_and_close(bars: np.ndarray) -> tuple[int, int] | None:
    """Return the two columns that always lie between the other two, in a range of a few moves; or None."""
    if len(bars) < 10:
        return None
    top = bars.max(axis=1)
    bottom = bars.min(axis=1)
    highs = (bars == top[:, None]).mean(axis=0)
    lows = (bars == bottom[:, None]).mean(axis=0)
    ends = sorted({0, 1, 2, 3} - {int(highs.argmax()), int(lows.argmax())})
    if len(ends) != 2 or min(highs.max(), lows.max()) < 0.99:
        return None
    rises = np.mean(bars[:, ends[0]] > bars[:, ends[1]])
    move = np.abs(np.diff(np.log(bars[:, ends]), axis=0)).mean()
    is_tight = np.log(top / bottom).mean() < 4 * move
    return (ends[0], ends[1]) if is_tight and 0.15 < rises < 0.85 else None

"""Tables that look like a column for each asset, but hold a single one."""

from dataclasses import replace

import numpy as np
import pandas as pd

from vbport.data.reading import words
from vbport.data.reading.dates.cell import MONTHS
from vbport.data.reading.records import Panel, warn
from vbport.errors import DataError
from vbport.support.options import list_names


def unfold_months(panel: Panel) -> Panel:
    """A fund's fact sheet: a row for each year and a column for each month, with totals to the right."""
    frame = panel.values
    months = {MONTHS.get(words.squeeze(label)): position for position, label in enumerate(frame.columns[:14])}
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


def close_of_unnamed_bars(panel: Panel) -> Panel:
    """Open, high, low and close under no header, or one in an unknown language, known by their values."""
    values = panel.values.to_numpy()
    if not 4 <= values.shape[1] <= 12:
        return panel
    for first in range(min(3, values.shape[1] - 3)):
        bars = values[:, first : first + 4]
        bars = bars[(bars > 0).all(axis=1)]
        ends = _open_and_close(bars)
        if ends is None:
            continue
        labels = list_names(panel.values.columns[first : first + 4])
        # The open follows the close before it more nearly than the close follows the open before it.
        lags = [np.abs(np.log(bars[1:, a] / bars[:-1, b])).mean() for a, b in (ends, ends[::-1])]
        if min(lags) > 0.75 * max(lags):
            raise DataError(
                f"{panel.name}: {labels} look like one asset's open, high, low and close. "
                "Set `column` to the name, or without a header the number, of the closing price's column."
            )
        close = first + (ends[1] if lags[0] < lags[1] else ends[0])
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
            hint="prices",
            percent_signs=frozenset(),
        )
    return panel


def _open_and_close(bars: np.ndarray) -> tuple[int, int] | None:
    """The two columns that always lie between the others, in a range no wider than a few moves."""
    if len(bars) < 10:
        return None
    top, bottom = bars.max(axis=1), bars.min(axis=1)
    highs, lows = (bars == top[:, None]).mean(axis=0), (bars == bottom[:, None]).mean(axis=0)
    ends = sorted({0, 1, 2, 3} - {int(highs.argmax()), int(lows.argmax())})
    if len(ends) != 2 or min(highs.max(), lows.max()) < 0.99:
        return None
    rises = np.mean(bars[:, ends[0]] > bars[:, ends[1]])
    move = np.abs(np.diff(np.log(bars[:, ends]), axis=0)).mean()
    is_tight = np.log(top / bottom).mean() < 4 * move
    return (ends[0], ends[1]) if is_tight and 0.15 < rises < 0.85 else None

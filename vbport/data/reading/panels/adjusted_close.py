"""Detecting, by its values, an adjusted close under an unknown header."""

import numpy as np
import pandas as pd

from vbport.data.reading import vocabulary
from vbport.data.reading.messages import warn
from vbport.data.reading.panels.column_headers import ColumnHeader
from vbport.data.reading.tables.data_rows import DataRows

_MIN_DRIFT = 0.002


def warn_of_adjusted_close(
    data: DataRows,
    headers: list[ColumnHeader],
    chosen: list[ColumnHeader],
    assets: pd.Index | None,
    decimal: str,
) -> None:
    """Warn if an unread column behaves like the adjusted close of a close that was read.

    `assets` has the asset of each row of a long table.
    """
    closes = {header.asset: header for header in chosen if vocabulary.role(header.field) == "close"}
    for other in headers:
        close = closes.get(other.asset)
        if close is None or vocabulary.role(other.field) not in (None, "return", "value"):
            continue
        if vocabulary.is_valuation_ratio(other.field):
            continue
        logs = pd.DataFrame({h.column: _log_values(data, h.column, decimal) for h in (close, other)})
        groups = [logs] if assets is None else (rows for _, rows in logs.groupby(assets.to_numpy()))
        if any(_is_adjusted_copy(rows.dropna().to_numpy()) for rows in groups):
            label = other.field or str(other.column + 1)
            warn(
                f"{data.region.cells.origin.name}: read {close.field!r}, but {label!r} moves with it and "
                f"drifts apart, as an adjusted close does. If it is one, set `column` to {label!r}."
            )
            return


def _log_values(data: DataRows, column: int, decimal: str) -> np.ndarray:
    """Return the logarithm of a column, with NaN where it is not a positive number."""
    values = data.numbers_or_nan(column, decimal)
    return np.asarray(np.log(np.where((values > 0) & np.isfinite(values), values, np.nan)))


def _is_adjusted_copy(logs: np.ndarray) -> bool:
    """Return whether the second column of log prices is the first with an adjustment that accumulates.

    The ratio of the two is steady from row to row, unlike that of a high or a bid, yet ends elsewhere.
    """
    if len(logs) < 5:
        return False
    ratio = logs[:, 1] - logs[:, 0]
    noise = np.median(np.abs(np.diff(ratio)))
    move = np.median(np.abs(np.diff(logs[:, 0])))
    # A ratio to earnings lies far from the price, and leaps on the one day when they are published.
    leap = np.abs(np.diff(ratio)).max()
    if np.abs(ratio).min() > np.log(2) and leap > max(0.03, 0.9 * np.ptp(ratio)):
        return False
    return bool(noise < 0.25 * move and abs(ratio[-1] - ratio[0]) > max(_MIN_DRIFT, 10 * noise))

"""Finding dividends that a file lists beside a close, and that returns from that close leave out."""

import numpy as np
import pandas as pd

from vbport.data.reading import vocabulary
from vbport.data.reading.messages import count_noun, warn
from vbport.data.reading.panel import FilePanel
from vbport.data.reading.panels.column_headers import ColumnHeader
from vbport.data.reading.tables.data_rows import DataRows
from vbport.support.options import list_names

_SHOWN = 3
_SINGLE_PRECISION = 2e-7


def is_dividend_column(data: DataRows, header: ColumnHeader) -> bool:
    """Return whether a wide table's column is headed as dividends, and holds only scattered payments.

    A fund or a factor may be called Dividend too, but it has a value in one row after another.
    """
    if not vocabulary.is_dividend(header.asset) or vocabulary.could_be_ticker(header.asset):
        return False
    amounts = data.numbers_or_nan(header.column, data.decimal or ".")
    is_paid = amounts > 0
    consecutive = np.count_nonzero(is_paid[1:] & is_paid[:-1])
    return not (amounts < 0).any() and is_paid.mean() < 0.5 and consecutive <= 0.2 * is_paid.sum()


def describe_dividends(
    data: DataRows, days: pd.Index, headers: list[ColumnHeader], chosen: list[ColumnHeader], decimal: str
) -> tuple[str, bool]:
    """Describe the payments beside the chosen closes, or return "" if there are none.

    Also return whether the closes show that they are adjusted for those payments already.
    """
    payments = [header for header in headers if vocabulary.is_dividend(header.field or header.asset)]
    if not payments:
        return "", False
    closes = {h.asset: h for h in chosen if vocabulary.role(h.field) in ("close", "value", None)}
    labels = []
    count = 0
    is_adjusted = True
    for header in payments:
        label = header.field or header.asset
        close = closes.get(header.asset) if header.field else next(iter(closes.values()), None)
        if close is None or header in chosen:
            continue
        is_paid = data.numbers_or_nan(header.column, decimal) > 0
        if is_paid.any():
            labels.append(label)
            count += int(is_paid.sum())
            is_recent = np.asarray(days >= days[is_paid].max())
            is_adjusted &= _is_back_adjusted(data.numbers_or_nan(close.column, decimal), is_recent)
    if not count:
        return "", False
    return f"{count_noun(count, 'payment')} under {list_names(dict.fromkeys(labels), _SHOWN)}", is_adjusted


def _is_back_adjusted(closes: np.ndarray, is_recent: np.ndarray) -> bool:
    """Return whether closes are in whole cents since the last payment, and seldom before it."""
    in_cents = np.abs(closes - closes.round(2)) <= _SINGLE_PRECISION * closes
    recent = in_cents[is_recent & (closes > 0)]
    earlier = in_cents[~is_recent & (closes > 0)]
    return len(recent) >= 3 and len(earlier) >= 3 and recent.mean() > 0.8 and earlier.mean() < 0.3


def warn_of_uncounted_dividends(panels: list[FilePanel]) -> None:
    """Issue one warning for all the files whose prices leave out the dividends beside them."""
    found = [f"{p.name} has {p.uncounted_dividends}" for p in panels if p.uncounted_dividends]
    if found:
        rest = f"; and {len(found) - _SHOWN:,} more" if len(found) > _SHOWN else ""
        warn(
            f"dividends are not counted: {'; '.join(found[:_SHOWN])}{rest}. Unless the close is adjusted for "
            "them, the returns are too low. Use an adjusted close, or add a column `total return` with "
            "(close + dividend) / previous close - 1."
        )

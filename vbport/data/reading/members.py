"""Reading index membership: spells (ticker, start, end), or a mask of dates × assets."""

from typing import Any

import numpy as np
import pandas as pd

from vbport.data.reading import vocabulary
from vbport.data.reading.bytes.sources import Source
from vbport.data.reading.dates.column import parse_dates
from vbport.data.reading.lists import Sheet, read_sheet
from vbport.errors import DataError

_BOOLEANS = dict.fromkeys(("1", "1.0", "true", "yes"), True) | dict.fromkeys(
    ("", "0", "0.0", "false", "no"), False
)


def read_members(
    source: Source, *, dayfirst: bool | None = None, encoding: str | None = None
) -> pd.DataFrame:
    """Read spells as the columns ticker, start and end, or a mask as dates × assets of booleans."""
    sheet = read_sheet(source, encoding=encoding)
    edges = [vocabulary.period_boundary(header) for header in sheet.headers]
    if "start" in edges and "end" in edges:
        starts, ends = np.split(
            _parse_date_columns(sheet, [edges.index("start"), edges.index("end")], dayfirst), 2
        )
        return pd.DataFrame({"ticker": sheet.cell_texts(sheet.key), "start": starts, "end": ends})
    mask = {}
    for column in range(1, len(sheet.headers)):
        texts = sheet.cell_texts(column)
        flags = [_BOOLEANS.get(text.casefold()) for text in texts]
        mask[sheet.headers[column]] = flags
        if None in flags:
            raise DataError(
                f"{sheet.locate(flags.index(None), column)}: {texts[flags.index(None)]!r} is neither "
                "1 nor 0. Give one for each date and asset, or spells with the columns ticker, start and end."
            )
    return pd.DataFrame(mask, pd.DatetimeIndex(_parse_date_columns(sheet, [0], dayfirst))).sort_index()


def _parse_date_columns(sheet: Sheet, columns: list[int], dayfirst: bool | None) -> np.ndarray[Any, Any]:
    """Parse the columns end to end, under one date format. An empty cell is NaT."""
    texts = [text for column in columns for text in sheet.cell_texts(column)]
    size = len(sheet.rows)
    filled = [place for place, text in enumerate(texts) if text]
    days = np.full(len(texts), np.datetime64("NaT", "us"))
    if filled:
        days[filled] = parse_dates(
            [texts[place] for place in filled],
            dayfirst,
            lambda i: sheet.locate(filled[i] % size, columns[filled[i] // size]),
        ).days.to_numpy()
    return days

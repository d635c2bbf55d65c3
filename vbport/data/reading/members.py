"""Who belongs to an index: spells of a name, a start and an end, or a mask of dates × assets."""

from typing import Any

import numpy as np
import pandas as pd

from vbport.data.reading import words
from vbport.data.reading.bytes.sources import Source
from vbport.data.reading.dates.column import parse_dates
from vbport.data.reading.lists import Sheet, read_sheet
from vbport.errors import DataError

_TRUTHS = dict.fromkeys(("1", "1.0", "true", "yes"), True) | dict.fromkeys(
    ("", "0", "0.0", "false", "no"), False
)


def read_members(
    source: Source, *, dayfirst: bool | None = None, encoding: str | None = None
) -> pd.DataFrame:
    """Spells come with the columns ticker, start and end, and a mask with True and False."""
    sheet = read_sheet(source, encoding=encoding)
    edges = [words.span_edge(header) for header in sheet.headers]
    if "start" in edges and "end" in edges:
        starts, ends = np.split(_dates(sheet, [edges.index("start"), edges.index("end")], dayfirst), 2)
        return pd.DataFrame({"ticker": sheet.cell_texts(sheet.key), "start": starts, "end": ends})
    mask = {}
    for column in range(1, len(sheet.headers)):
        texts = sheet.cell_texts(column)
        truths = [_TRUTHS.get(text.casefold()) for text in texts]
        mask[sheet.headers[column]] = truths
        if None in truths:
            raise DataError(
                f"{sheet.locate(truths.index(None), column)}: {texts[truths.index(None)]!r} is neither "
                "1 nor 0. Give one for each date and asset, or spells with the columns ticker, start and end."
            )
    return pd.DataFrame(mask, pd.DatetimeIndex(_dates(sheet, [0], dayfirst))).sort_index()


def _dates(sheet: Sheet, columns: list[int], dayfirst: bool | None) -> np.ndarray[Any, Any]:
    """The columns end to end, read under one convention. An empty cell is NaT."""
    texts, size = [text for column in columns for text in sheet.cell_texts(column)], len(sheet.rows)
    filled = [place for place, text in enumerate(texts) if text]
    days = np.full(len(texts), np.datetime64("NaT", "us"))
    if filled:
        days[filled] = parse_dates(
            [texts[place] for place in filled],
            dayfirst,
            lambda i: sheet.locate(filled[i] % size, columns[filled[i] // size]),
        ).days.to_numpy()
    return days

"""Reading index membership: spells (ticker, start, end), or a mask of dates × assets."""

import re
from typing import Any

import numpy as np
import pandas as pd

from vbport.data.reading import vocabulary
from vbport.data.reading.asset_tables import AssetTable, read_asset_table
from vbport.data.reading.dates.parsing import parse_dates
from vbport.data.reading.files.sources import Source
from vbport.data.reading.names import tidy_name
from vbport.errors import DataError

# Databases end a spell that still runs with a far date, such as 9999-12-31 (2958465 in a spreadsheet).
_FAR_DATE = re.compile(
    r"""^(?:[2-9]999|2262|4712|[3-9]000|0001)[-/.年]
    |^[^:]*[^\d:](?:[2-9]999|2262|4712|[3-9]000)(?:$|[\ T]\d\d?:)
    |^(?:[29]999\d{4}|\d{4}[29]999|2958465|2957003)$""",
    re.VERBOSE,
)
BOOLEANS = dict.fromkeys(("1", "1.0", "true", "yes"), True) | dict.fromkeys(
    ("", "0", "0.0", "false", "no"), False
)


def read_members(
    source: Source, *, dayfirst: bool | None = None, encoding: str | None = None
) -> pd.DataFrame:
    """Read spells as the columns ticker, start and end, or a mask as dates × assets of booleans."""
    sheet = read_asset_table(source, encoding=encoding)
    edges = [vocabulary.period_boundary(header) for header in sheet.headers]
    if "start" in edges and "end" in edges:
        starts, ends = np.split(
            parse_date_columns(sheet, [edges.index("start"), edges.index("end")], dayfirst), 2
        )
        return pd.DataFrame(
            {"ticker": list(map(tidy_name, sheet.cell_texts(sheet.key))), "start": starts, "end": ends}
        )
    mask = {}
    for column in range(1, len(sheet.headers)):
        texts = sheet.cell_texts(column)
        flags = [BOOLEANS.get(text.casefold()) for text in texts]
        mask[sheet.headers[column]] = flags
        if None in flags:
            raise DataError(
                f"{sheet.locate(flags.index(None), column)}: {texts[flags.index(None)]!r} is neither "
                "1 nor 0. Give one for each date and asset, or spells with the columns ticker, start and end."
            )
    return pd.DataFrame(mask, pd.DatetimeIndex(parse_date_columns(sheet, [0], dayfirst))).sort_index()


def parse_date_columns(sheet: AssetTable, columns: list[int], dayfirst: bool | None) -> np.ndarray[Any, Any]:
    """Parse the columns end to end, under one date format. An empty cell, or a spell's open end, is NaT."""
    texts = [text for column in columns for text in sheet.cell_texts(column)]
    are_spells = len(columns) == 2
    size = len(sheet.rows)
    filled = [
        place for place, text in enumerate(texts) if text and not (are_spells and _FAR_DATE.search(text))
    ]
    days = np.full(len(texts), np.datetime64("NaT", "us"))
    if filled:
        days[filled] = parse_dates(
            [texts[place] for place in filled],
            dayfirst,
            lambda i: sheet.locate(filled[i] % size, columns[filled[i] // size]),
            sheet.cells.origin.uses_1904_dates,
        ).days.to_numpy()
    return days

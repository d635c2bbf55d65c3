"""Transposing or splitting a sheet whose dates do not run down a single column."""

import re
from dataclasses import replace
from itertools import dropwhile, pairwise

import numpy as np

from vbport.data.reading import vocabulary
from vbport.data.reading.dates.date_parts import parse_date_parts
from vbport.data.reading.numbers import is_number
from vbport.data.reading.tables.cells import CellGrid, InMemoryCells, padded_rows
from vbport.data.reading.tables.date_column import HEAD_ROWS, RowSample, find_date_column, has_calendar_steps

_YEAR_FIRST = re.compile(r"(19|20)\d\d(\d\d){0,2}")
_OTHER_DATES = ("close", "end", "exdiv", "pay", "record", "settle", "expir", "matur")


def orient(cells: CellGrid, sample: RowSample) -> list[CellGrid]:
    """Return sub-tables that each have their dates down one column. Most files are one already."""
    date_columns = sample.text_dates
    max_dates_down = max((len(set(dates)) for dates in date_columns.values()), default=0)
    if max_dates_down <= 2:
        for position, row in zip(sample.positions[:HEAD_ROWS], sample.rows, strict=False):
            if _is_row_of_dates(row) or (_is_row_of_years(row) and not _has_dates_below(sample, position)):
                origin = replace(cells.origin, notes=(*cells.origin.notes, "dates across the top"))
                transposed = list(zip(*padded_rows(cells, position), strict=True))
                return [InMemoryCells(origin, transposed, cells, position, transposed=True)]
    starts = [column for column, dates in date_columns.items() if len(set(dates)) > max(1, 0.9 * len(dates))]
    if len(starts) < 2 or not _are_side_by_side(sample, starts):
        return [cells]
    rows = padded_rows(cells)
    return [
        InMemoryCells(
            replace(cells.origin, stem=f"{cells.origin.stem} {number}", is_part=True),
            [row[start:end] for row in rows],
            cells,
            start,
        )
        for number, (start, end) in enumerate(pairwise([*starts, len(rows[0])]), 1)
    ]


def _is_row_of_dates(row: list[str]) -> bool:
    """Return whether most of a row, after its first cell, consists of distinct dates."""
    filled = [text for text in row[1:] if text]
    dates = [text for text in filled if parse_date_parts(text)]
    return len(set(dates)) >= max(3, 0.6 * len(filled))


def _is_row_of_years(row: list[str]) -> bool:
    """Return whether a row is a sequence of years, or of months or days such as 202401."""
    filled = list(dropwhile(lambda text: not is_number(text), filter(None, row[1:])))
    if len(filled) < 3 or is_number(row[0]) or not all(map(_YEAR_FIRST.fullmatch, filled)):
        return False
    return has_calendar_steps(np.array(filled, dtype=float))


def _has_dates_below(sample: RowSample, row: int) -> bool:
    """Return whether dates run down a column below `row`.

    A date above the table, such as that of the last update, labels none of its rows.
    """
    date_column = find_date_column(sample)
    return date_column is not None and any(
        map(date_column.accepts, sample.column(date_column.column)[row + 1 :])
    )


def _are_side_by_side(sample: RowSample, starts: list[int]) -> bool:
    """Return whether each date column in `starts` begins a series of its own.

    The opening and the closing time of one bar, or a dividend's date beside a price, do not.
    """
    spans = [range(start + 1, end) for start, end in pairwise([*starts, sample.width])]
    if not all(any(is_number(text) for c in span for text in sample.column(c)) for span in spans):
        return False
    labels = [vocabulary.match_key(sample.header(start)).rstrip("0123456789") for start in starts]
    if any(label.startswith(_OTHER_DATES) for label in labels[1:]):
        return False
    if len(set(labels)) == 1:
        return True
    # Under different headers, dates with no price or return beside them are a further field of the one asset.
    fields = [list(filter(None, map(sample.header, span))) or [""] for span in spans]
    roles = [
        {None if vocabulary.could_be_ticker(t) else vocabulary.role(t) for t in texts} for texts in fields
    ]
    has_values = [not found.isdisjoint(vocabulary.VALUE_ROLES) for found in roles]
    return all(has_values) or not (
        any(has_values) or any(found <= {"bar", "volume", "other"} for found in roles)
    )

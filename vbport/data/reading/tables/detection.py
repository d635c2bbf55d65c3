"""Locating a dated table, and its header, among titles, notes, blank rows and other tables."""

import re
from dataclasses import dataclass, field

import numpy as np

from vbport.data.reading import vocabulary
from vbport.data.reading.dates.date_parts import parse_date_parts
from vbport.data.reading.messages import count_noun, warn
from vbport.data.reading.names import tidy_name
from vbport.data.reading.numbers import has_digit, is_missing, is_number
from vbport.data.reading.tables.cells import CellGrid
from vbport.data.reading.tables.date_column import DateColumn, RowSample, find_date_column
from vbport.data.reading.tables.orientation import orient
from vbport.errors import DataError

_SUMMARY_HEADING = re.compile(
    r"average|\bmeans?\b|summary|statistic|durchschnitt|moyenne|promedio", re.IGNORECASE
)
_RANGE_MARK = re.compile(r"[-–—~]| to | bis | à ")
_YEAR_RANGE = re.compile(
    r"(?<!\d)(?:1[7-9]|20)\d\d(?:\d\d)?(?:\s*[-–—~]\s*| to | bis | à )"
    r"(?:(?:1[7-9]|20)\d\d(?:\d\d)?|1[3-9]|[2-9]\d)(?![-/.]?\d)"
    r"|^\d{3}0['’]?(s|er)$|^(?:1[7-9]|20)\d\d/(?:1[7-9]|20)\d\d$"
)


@dataclass(frozen=True)
class TableRegion:
    """The position of one table among the cells.

    Header rows all have `width` cells, and `date_texts` has the date cell of each of `rows`.
    """

    cells: CellGrid
    date_column: DateColumn | None
    date_texts: list[str]
    rows: list[int]
    header: list[list[str]]
    titles: list[str]
    width: int
    notes: tuple[str, ...]


@dataclass
class _RowBlock:
    """A run of data rows, and the other rows between it and the run before."""

    above: list[int]
    rows: list[int] = field(default_factory=list)


def holds_dated_table(cells: CellGrid) -> bool:
    """Return whether the cells have at least two rows with a date and a number."""
    part = orient(cells, RowSample(cells))[0]
    sample = RowSample(part)
    date_column = find_date_column(sample)
    if date_column is None:
        return False
    dated = [
        row
        for row in sample.rows
        if date_column.column < len(row) and date_column.accepts(row[date_column.column])
    ]
    return sum(_count_numbers(row, date_column) > 0 for row in dated) > 1


def find_tables(cells: CellGrid, table: int | None) -> list[TableRegion]:
    """Locate table number `table`: one region, or one for each series where each has its own dates."""
    sample = RowSample(cells)
    parts = orient(cells, sample)
    return [_find_table(part, sample if part is cells else RowSample(part), table) for part in parts]


def _find_table(cells: CellGrid, sample: RowSample, table: int | None) -> TableRegion:
    """Locate table number `table` in cells whose dates run down one column."""
    date_column = find_date_column(sample)
    date_texts = cells.column(date_column.column) if date_column else []
    if date_column:
        fitting = {text for text in set(date_texts) if date_column.accepts(text)}
        is_data = [text in fitting for text in date_texts]
    else:
        is_data = [_is_row_of_numbers(cells.row(row)) for row in range(len(cells))]
        if len(cells) > 1 and _is_default_header(cells.row(0)):
            is_data[0] = False
    blocks, footer = _split_blocks(cells, date_column, date_texts, is_data)
    if not blocks:
        raise DataError(
            f"{cells.locate(0, 0)} onwards: there is no table of numbers. It needs a row for each date, "
            "with the date (such as 2024-01-31) and a price or return."
        )
    if (table or 1) > len(blocks):
        raise DataError(f"{cells.origin.name}: `table` is {table}, but there are only {len(blocks)}.")
    block = blocks[(table or 1) - 1]
    after = footer if block is blocks[-1] else []
    after = _without_summary_block(cells, date_column, after)
    for row in (*block.above[-1:], *after):
        _check_not_data(cells, date_column, row, is_footer=row > block.rows[-1])
    header, titles = _split_header(cells, date_column, block)
    header, width = _pad_header(cells, date_column, header, block.rows)
    notes = (f"table {table or 1} of {len(blocks)} (`table` picks another)",) if len(blocks) > 1 else ()
    dates = [date_texts[row] for row in block.rows] if date_column else []
    return TableRegion(cells, date_column, dates, block.rows, header, titles, width, notes)


def _non_date_cells(row: list[str], date_column: DateColumn | None) -> list[str]:
    """Return a row's non-empty cells outside the date column."""
    return [
        text
        for column, text in enumerate(row)
        if text and (date_column is None or column != date_column.column)
    ]


def _count_numbers(row: list[str], date_column: DateColumn | None) -> int:
    """Count the numbers among a row's first 20 cells outside the date column."""
    return sum(map(is_number, _non_date_cells(row, date_column)[:20]))


def _is_default_header(row: list[str]) -> bool:
    """Return whether a row is 0, 1, 2..., as pandas heads a bare array. A lone 0 may be a return."""
    return len(row) != 1 and row == [str(column) for column in range(len(row))]


def _is_row_of_numbers(row: list[str]) -> bool:
    """Return whether at least half of a row's filled cells are numbers."""
    filled = [text for text in row[:20] if not is_missing(text)]
    return sum(map(is_number, filled)) >= max(1, len(filled) / 2)


def _split_blocks(
    cells: CellGrid, date_column: DateColumn | None, date_texts: list[str], is_data: list[bool]
) -> tuple[list[_RowBlock], list[int]]:
    """Return the tables, and the rows after the last. Only a header row starts a new table."""
    blocks: list[_RowBlock] = []
    between: list[int] = []
    for row, holds_data in enumerate(is_data):
        if not holds_data:
            between.append(row)
            continue
        if not blocks or (between and _starts_table(cells, date_column, blocks[-1], between)):
            blocks.append(_RowBlock(between))
        blocks[-1].rows.append(row)
        if between:
            between = []
    longest = max((len(block.rows) for block in blocks), default=0)
    tables: list[_RowBlock] = []
    preamble: list[int] = []
    for block in blocks:
        is_stray = len(block.rows) < min(3, longest) and not tables
        if is_stray or not any(_count_numbers(cells.row(row), date_column) for row in block.rows):
            preamble += block.above + block.rows
        elif tables and _continues_table(cells, date_texts, tables[-1], block):
            tables[-1].rows += block.rows
        else:
            tables.append(_RowBlock(sorted(preamble + block.above), block.rows))
            preamble = []
    return tables, between


def _starts_table(
    cells: CellGrid, date_column: DateColumn | None, previous: _RowBlock, between: list[int]
) -> bool:
    """Return whether the rows between two data rows start a new table. Refuse a data row with a bad date."""
    rows = {row: cells.row(row) for row in between}
    for texts in rows.values():
        labels = [text for text in _non_date_cells(texts, date_column) if not is_number(text) and text != "#"]
        is_heading = len(list(filter(None, texts))) == 1 and texts[0]
        is_comment = texts[0].startswith("#") or all(
            is_missing(text) and not text.isalpha() for text in labels
        )
        if not (is_heading or is_comment) and not _count_numbers(texts, date_column):
            return True
    if len(previous.rows) > 2 or any(_count_numbers(cells.row(row), date_column) for row in previous.rows):
        for row, texts in rows.items():
            if _count_numbers(texts, date_column) and not texts[0].startswith("#"):
                raise _bad_date_error(cells, date_column, row)
        return False
    return True


def _continues_table(cells: CellGrid, date_texts: list[str], table: _RowBlock, block: _RowBlock) -> bool:
    """Return whether a block only repeats the table's header, as at a page break or in pasted files."""
    known = [cells.row(row) for row in table.above]
    above = [texts for texts in map(cells.row, block.above) if any(texts)]
    if all(texts in known for texts in above):
        return True
    if not date_texts or above[-1] not in known:
        return False
    old = {date_texts[row] for row in table.rows}
    new = {date_texts[row] for row in block.rows}
    return old.isdisjoint(new) and bool(set(map(len, old)) & set(map(len, new)))


def _bad_date_error(cells: CellGrid, date_column: DateColumn | None, row: int) -> DataError:
    """Return the error for a row that has numbers but no valid date."""
    column = date_column.column if date_column else 0
    text = [*cells.row(row), *[""] * (column + 1)][column]
    return DataError(
        f"{cells.locate(row, column)}: the row has numbers, but {text[:60]!r} is not a date. "
        "Correct the cell, or delete the row."
    )


def _check_not_data(cells: CellGrid, date_column: DateColumn | None, row: int, is_footer: bool) -> None:
    """Refuse a first or last row with a mistyped date, which would pass for a header or a footer."""
    texts = cells.row(row)
    if date_column is None or date_column.column >= len(texts) or not _count_numbers(texts, date_column):
        return
    label = texts[date_column.column]
    if is_footer and _is_summary_label(label):
        return
    if sum(map(str.isdigit, label)) > max(3, sum(map(str.isalpha, label))) and not date_column.accepts(label):
        raise _bad_date_error(cells, date_column, row)
    if is_footer and not label and all(is_number(text) for text in texts if text):
        warn(f"{cells.locate(row)}: left out a row of numbers that has no date.")


def _without_summary_block(cells: CellGrid, date_column: DateColumn | None, footer: list[int]) -> list[int]:
    """Return the footer's rows up to a heading such as `Averages`, below which no row is data."""
    for position, row in enumerate(footer):
        texts = cells.row(row)
        if not _count_numbers(texts, date_column) and _SUMMARY_HEADING.search(" ".join(texts)[:200]):
            return footer[:position]
    return footer


def _is_summary_label(text: str) -> bool:
    """Return whether a label is a range of dates, such as 2005-2020 or 1990s, as that of an average is."""
    if _YEAR_RANGE.search(text):
        return True
    return any(
        parse_date_parts(text[: found.start()].strip()) and parse_date_parts(text[found.end() :].strip())
        for found in _RANGE_MARK.finditer(text[:80])
    )


def _split_header(
    cells: CellGrid, date_column: DateColumn | None, block: _RowBlock
) -> tuple[list[list[str]], list[str]]:
    """Return the header (the unbroken run of label rows above the data) and the titles above it."""
    above = [cells.row(row) for row in block.above]
    header: list[list[str]] = []
    while above:
        texts = above[-1]
        labels = (label for row in header for label in _non_date_cells(row, date_column))
        has_names = any(not is_missing(label) or label.isalpha() for label in labels)
        if has_names and not any(texts):
            break
        above.pop()
        is_comment = has_names and texts[0].startswith("#")
        if any(texts) and not is_comment and not texts[0].startswith(("sep=", "```")):
            header.insert(0, [tidy_name(text) for text in texts])
    return header, [" ".join(filter(None, texts)) for texts in above if any(texts)]


def _filled_width(texts: list[str]) -> int:
    """Return the length of a row without its trailing empty cells."""
    return max((column + 1 for column, text in enumerate(texts) if text), default=0)


def _pad_header(
    cells: CellGrid, date_column: DateColumn | None, header: list[list[str]], rows: list[int]
) -> tuple[list[list[str]], int]:
    """Return the header padded to the table's width, and that width.

    A longer row is refused and a shorter one is warned of, since its cells may be out of place.
    """
    widths = cells.widths(rows)
    usual_width = int(np.bincount(widths).argmax())
    labelled = [texts for texts in header if _non_date_cells(texts, date_column)]
    if (
        labelled
        and len(labelled[-1]) < usual_width
        and _lacks_date_header(cells, date_column, labelled[-1], rows)
    ):
        header = [["", *labelled[-1]]]
        labelled = [["", *labelled[-1]]]
    # Prose above the header can have more commas than the table has.
    labelled = [texts for texts in labelled[:-1] if len(texts) <= usual_width] + labelled[-1:]
    width = max(map(len, labelled), default=usual_width)
    labelled_width = max(map(_filled_width, labelled), default=usual_width)
    limits = np.where(widths > usual_width, labelled_width, width)
    for position in np.flatnonzero(widths > limits):
        row = rows[position]
        limit = int(limits[position])
        if _filled_width(cells.row(row)) > limit:
            raise DataError(
                f"{cells.locate(row, limit)}: the row has more cells than the table's {limit} columns. "
                "A number with a comma in it needs quotation marks."
            )
    short = [
        rows[i]
        for i in np.flatnonzero(widths < labelled_width)
        if _count_numbers(cells.row(rows[i]), date_column)
    ]
    if short:
        warn(
            f"{cells.locate(short[0])}: {count_noun(len(short), 'row')} with fewer cells than the header, "
            "read as if the last were empty. Check that the file is whole and that no cell has moved left."
        )
    header = [texts for texts in header if _filled_width(texts) <= width]
    return [(texts + [""] * width)[:width] for texts in header], width


def _lacks_date_header(
    cells: CellGrid, date_column: DateColumn | None, labels: list[str], rows: list[int]
) -> bool:
    """Return whether the header has no cell above the dates, as from R and in space-aligned tables."""
    first = labels[0]
    return (
        date_column is not None
        and date_column.column == 0
        and len(labels) == max(_filled_width(cells.row(row)) for row in rows[:50]) - 1
        and vocabulary.role(first) not in vocabulary.CALENDAR_ROLES
        and bool(first)
        and not (has_digit(first) and parse_date_parts(first))
    )

"""Where the table is among titles, notes, blank rows and other tables."""

from dataclasses import dataclass, field

import numpy as np

from vbport.data.reading import words
from vbport.data.reading.dates.cell import split_stamp
from vbport.data.reading.numbers import has_digit, is_gap, is_number
from vbport.data.reading.records import count, warn
from vbport.data.reading.tables.cells import Cells
from vbport.data.reading.tables.keys import Key, Sample, find_key
from vbport.data.reading.tables.parts import straighten
from vbport.errors import DataError


@dataclass(frozen=True)
class Grid:
    """One table. Header rows all have `width` cells; `keys` has the date cell of each of `rows`."""

    cells: Cells
    key: Key | None
    keys: list[str]
    rows: list[int]
    header: list[list[str]]
    titles: list[str]
    width: int
    notes: tuple[str, ...]


@dataclass
class _Block:
    """Data rows, and the other rows between them and the block before."""

    above: list[int]
    rows: list[int] = field(default_factory=list)


def holds_dated_table(cells: Cells) -> bool:
    part = straighten(cells, Sample(cells))[0]
    sample = Sample(part)
    key = find_key(sample)
    if key is None:
        return False
    dated = [row for row in sample.rows if key.column < len(row) and key.fits(row[key.column])]
    return sum(_numbers_in(row, key) > 0 for row in dated) > 1


def find_grids(cells: Cells, table: int | None) -> list[Grid]:
    """The chosen table: one grid, or one for each series where each has its own dates."""
    sample = Sample(cells)
    parts = straighten(cells, sample)
    return [_find_grid(part, sample if part is cells else Sample(part), table) for part in parts]


def _find_grid(cells: Cells, sample: Sample, table: int | None) -> Grid:
    key = find_key(sample)
    keys = cells.column(key.column) if key else []
    if key:
        fitting = {text for text in set(keys) if key.fits(text)}
        is_data = [text in fitting for text in keys]
    else:
        is_data = [_is_row_of_numbers(cells.row(row)) for row in range(len(cells))]
        if len(cells) > 1 and _numbers_the_columns(cells.row(0)):
            is_data[0] = False
    blocks, footer = _split_blocks(cells, key, keys, is_data)
    if not blocks:
        raise DataError(
            f"{cells.locate(0, 0)} onwards: there is no table of numbers. It needs a row for each date, "
            "with the date (such as 2024-01-31) and a price or return."
        )
    if (table or 1) > len(blocks):
        raise DataError(f"{cells.origin.name}: `table` is {table}, but there are only {len(blocks)}.")
    block = blocks[(table or 1) - 1]
    after = footer if block is blocks[-1] else []
    for row in (*block.above[-1:], *after):
        _check_not_data(cells, key, row, is_footer=row > block.rows[-1])
    header, titles = _split_header(cells, key, block)
    header, width = _fit_header(cells, key, header, block.rows)
    notes = (f"table {table or 1} of {len(blocks)} (`table` picks another)",) if len(blocks) > 1 else ()
    dates = [keys[row] for row in block.rows] if key else []
    return Grid(cells, key, dates, block.rows, header, titles, width, notes)


def _beside(row: list[str], key: Key | None) -> list[str]:
    return [text for column, text in enumerate(row) if text and (key is None or column != key.column)]


def _numbers_in(row: list[str], key: Key | None) -> int:
    return sum(map(is_number, _beside(row, key)[:20]))


def _numbers_the_columns(row: list[str]) -> bool:
    """pandas heads the columns of a bare array 0, 1, 2... A lone 0 may as well be a return."""
    return len(row) != 1 and row == [str(column) for column in range(len(row))]


def _is_row_of_numbers(row: list[str]) -> bool:
    filled = [text for text in row[:20] if not is_gap(text)]
    return sum(map(is_number, filled)) >= max(1, len(filled) / 2)


def _split_blocks(
    cells: Cells, key: Key | None, keys: list[str], is_data: list[bool]
) -> tuple[list[_Block], list[int]]:
    """The tables, and the rows after the last. Only a header row starts a new table."""
    blocks: list[_Block] = []
    between: list[int] = []
    for row, holds_data in enumerate(is_data):
        if not holds_data:
            between.append(row)
            continue
        if not blocks or (between and _starts_table(cells, key, blocks[-1], between)):
            blocks.append(_Block(between))
        blocks[-1].rows.append(row)
        if between:
            between = []
    longest = max((len(block.rows) for block in blocks), default=0)
    tables: list[_Block] = []
    preamble: list[int] = []
    for block in blocks:
        is_stray = len(block.rows) < min(3, longest) and not tables
        if is_stray or not any(_numbers_in(cells.row(row), key) for row in block.rows):
            preamble += block.above + block.rows
        elif tables and _continues(cells, keys, tables[-1], block):
            tables[-1].rows += block.rows
        else:
            tables.append(_Block(sorted(preamble + block.above), block.rows))
            preamble = []
    return tables, between


def _starts_table(cells: Cells, key: Key | None, before: _Block, between: list[int]) -> bool:
    rows = {row: cells.row(row) for row in between}
    for texts in rows.values():
        labels = [text for text in _beside(texts, key) if not is_number(text) and text != "#"]
        is_heading = len(list(filter(None, texts))) == 1 and texts[0]
        is_comment = texts[0].startswith("#") or all(is_gap(text) and not text.isalpha() for text in labels)
        if not (is_heading or is_comment) and not _numbers_in(texts, key):
            return True
    if len(before.rows) > 2 or any(_numbers_in(cells.row(row), key) for row in before.rows):
        for row, texts in rows.items():
            if _numbers_in(texts, key) and not texts[0].startswith("#"):
                raise _bad_date(cells, key, row)
        return False
    return True


def _continues(cells: Cells, keys: list[str], table: _Block, block: _Block) -> bool:
    """A header that only repeats, as at a page break or where files were pasted together."""
    known = [cells.row(row) for row in table.above]
    above = [texts for texts in map(cells.row, block.above) if any(texts)]
    if all(texts in known for texts in above):
        return True
    if not keys or above[-1] not in known:
        return False
    old, new = {keys[row] for row in table.rows}, {keys[row] for row in block.rows}
    return old.isdisjoint(new) and bool(set(map(len, old)) & set(map(len, new)))


def _bad_date(cells: Cells, key: Key | None, row: int) -> DataError:
    column = key.column if key else 0
    text = [*cells.row(row), *[""] * (column + 1)][column]
    return DataError(
        f"{cells.locate(row, column)}: the row has numbers, but {text[:60]!r} is not a date. "
        "Correct the cell, or delete the row."
    )


def _check_not_data(cells: Cells, key: Key | None, row: int, is_footer: bool) -> None:
    """A first or last row with a mistyped date must not pass for a header or a footer."""
    texts = cells.row(row)
    if key is None or key.column >= len(texts) or not _numbers_in(texts, key):
        return
    label = texts[key.column]
    if sum(map(str.isdigit, label)) > max(3, sum(map(str.isalpha, label))) and not key.fits(label):
        raise _bad_date(cells, key, row)
    if is_footer and not label and all(is_number(text) for text in texts if text):
        warn(f"{cells.locate(row)}: left out a row of numbers that has no date.")


def _split_header(cells: Cells, key: Key | None, block: _Block) -> tuple[list[list[str]], list[str]]:
    """The unbroken run of rows above the data that label its columns, and the text of the rows before."""
    above = [cells.row(row) for row in block.above]
    header: list[list[str]] = []
    while above:
        texts = above[-1]
        labels = (label for row in header for label in _beside(row, key))
        has_names = any(not is_gap(label) or label.isalpha() for label in labels)
        if has_names and not any(texts):
            break
        above.pop()
        if (
            any(texts)
            and not (has_names and texts[0].startswith("#"))
            and not texts[0].startswith(("sep=", "```"))
        ):
            header.insert(0, [_clean_label(text) for text in texts])
    return header, [" ".join(filter(None, texts)) for texts in above if any(texts)]


def _clean_label(text: str) -> str:
    text = " ".join(text.strip("\ufeff\u200b").split())
    # The apostrophe that keeps a name from running as a formula is no part of the name.
    return text[1:] if text[:2] in ("'=", "'+", "'-", "'@") else text


def _filled_width(texts: list[str]) -> int:
    return max((column + 1 for column, text in enumerate(texts) if text), default=0)


def _fit_header(
    cells: Cells, key: Key | None, header: list[list[str]], rows: list[int]
) -> tuple[list[list[str]], int]:
    """Pad the header to the table's width. A row that does not match it may have its cells out of place."""
    widths = cells.widths(rows)
    usual = int(np.bincount(widths).argmax())
    labelled = [texts for texts in header if _beside(texts, key)]
    if labelled and len(labelled[-1]) < usual and _lacks_corner(cells, key, labelled[-1], rows):
        header, labelled = [["", *labelled[-1]]], [["", *labelled[-1]]]
    # Prose above the header can have more commas than the table has.
    labelled = [texts for texts in labelled[:-1] if len(texts) <= usual] + labelled[-1:]
    width = max(map(len, labelled), default=usual)
    named = max(map(_filled_width, labelled), default=usual)
    limits = np.where(widths > usual, named, width)
    for position in np.flatnonzero(widths > limits):
        row, limit = rows[position], int(limits[position])
        if _filled_width(cells.row(row)) > limit:
            raise DataError(
                f"{cells.locate(row, limit)}: the row has more cells than the table's {limit} columns. "
                "A number with a comma in it needs quotation marks."
            )
    short = [rows[i] for i in np.flatnonzero(widths < named) if _numbers_in(cells.row(rows[i]), key)]
    if short:
        warn(
            f"{cells.locate(short[0])}: {count(len(short), 'row')} with fewer cells than the header, read as "
            "if the last were empty. Check that the file is whole and that no cell has moved left."
        )
    header = [texts for texts in header if _filled_width(texts) <= width]
    return [(texts + [""] * width)[:width] for texts in header], width


def _lacks_corner(cells: Cells, key: Key | None, labels: list[str], rows: list[int]) -> bool:
    """R, and tables lined up with spaces, write no header cell above the dates."""
    first = labels[0]
    return (
        key is not None
        and key.column == 0
        and len(labels) == max(_filled_width(cells.row(row)) for row in rows[:50]) - 1
        and words.role(first) not in words.CALENDAR_ROLES
        and bool(first)
        and not (has_digit(first) and split_stamp(first))
    )

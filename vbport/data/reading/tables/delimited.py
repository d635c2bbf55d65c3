"""Parsing delimited text (CSV, TSV, aligned columns): detecting the delimiter and splitting the cells."""

import csv
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import pairwise, repeat

import numpy as np
import pandas as pd

from vbport.data.reading.files.decoding import decode_table
from vbport.data.reading.files.lines import Lines
from vbport.data.reading.files.sources import BYTES_PER_NUMBER, File, check_memory, check_shape
from vbport.data.reading.numbers import COMMON_MISSING, has_digit
from vbport.data.reading.tables.cells import CellGrid, CellSource
from vbport.errors import DataError
from vbport.support.third_party_warnings import intercept_warnings
from vbport.support.warning import reissue

_QUOTED = re.compile(r'"[^"]*"')
_OPENING_QUOTE = re.compile(r'(^|[,;\t|]) *"')
_SEPARATOR_NAMES = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "", " ": "spaces"}
_MAX_LINES_IN_A_CELL = 50


def read_text(file: File, encoding: str | None, needs: str, choose: Callable[[Lines], str]) -> CellGrid:
    """Decode and index a text file. `choose` detects the delimiter; `needs` says what an empty file lacks."""
    file.data, encoding = decode_table(file.data, encoding, file.name, needs)
    records, line_numbers = _join_quoted_lines(Lines.split(file.data, file.name))
    separator = choose(records)
    unwrapped = _unquote_whole_lines(records) if separator == " " else None
    if unwrapped:
        records = unwrapped
        separator = choose(unwrapped)
    notes = ("" if encoding.startswith("utf-8") else encoding, _SEPARATOR_NAMES[separator])
    origin = CellSource(file.name, file.stem, notes, point_is_usual=separator != ";")
    if separator == " ":
        records = _spaces_to_tabs(records)
        separator = "\t"
    return TextCells(origin, records, line_numbers, separator)


def _opens_quote(line: str) -> bool:
    """Return whether a line starts a quoted cell and does not close it."""
    return bool(_OPENING_QUOTE.search(_QUOTED.sub("_", line)))


def _join_quoted_lines(lines: Lines) -> tuple[Lines, np.ndarray]:
    """Return the records, and the line on which each starts: a quoted cell may hold line breaks."""
    is_start = np.ones(len(lines) + 1, bool)
    for start, end in pairwise(np.flatnonzero(lines.count('"') % 2).tolist()):
        if is_start[start] and end - start < _MAX_LINES_IN_A_CELL and _opens_quote(lines[start]):
            is_start[start + 1 : end + 1] = False
    return Lines(lines.data, lines.bounds[is_start]), np.flatnonzero(is_start) + 1


def _sample_records(records: Lines) -> list[str]:
    """Return about 100 evenly spaced records, preferring those with digits."""
    spread = [records[row] for row in range(0, len(records), max(1, len(records) // 100))]
    return [record for record in spread if has_digit(record.lstrip("#"))] or spread


def detect_separator(records: Lines) -> str:
    """Detect the delimiter. The comma is tried last, because it also occurs in numbers and dates."""
    unquoted = [_QUOTED.sub("_", record[:500]) for record in _sample_records(records)]
    unquoted = [
        re.sub(r"\t*([,;])\t*(?=\S)", r"\1", r) if re.search(r"[,;]\t|\t[,;]\D", r) else r for r in unquoted
    ]
    for separator in "\t;|,":
        inner = sum(separator in record.strip().rstrip(";,|") for record in unquoted)
        if inner and inner >= 0.5 * sum(
            any(s in r.strip().rstrip(";,|") for s in "\t;|, ") for r in unquoted
        ):
            return separator
    return " "


def _unquote_whole_lines(records: Lines) -> Lines | None:
    """Return the lines without their outer quotes if each is quoted whole, or else None.

    A CSV that a spreadsheet opened as one column and saved again has each whole line in quotes.
    """
    sample = [record.strip().rstrip(";,") for record in _sample_records(records)]
    if not all(re.fullmatch(r'"([^"]|"")*"', record) for record in sample):
        return None
    inner = [record.strip().rstrip(";,") for record in records]
    return Lines.of([(r[1:-1].replace('""', '"') if r.startswith('"') else r) + "\n" for r in inner])


def _spaces_to_tabs(records: Lines) -> Lines:
    """Convert columns that are aligned with spaces to tab-separated ones. A time stays with its date."""
    cell = re.compile(r'"[^"]*"|\S+(?: \d\d?:\d\d\S*)?')
    return Lines.of(["\t".join(cell.findall(record)) + "\n" for record in records])


@dataclass
class TextCells(CellGrid):
    """The cells of delimited text, split on demand. `lines` has the line number of each record."""

    origin: CellSource
    records: Lines
    lines: np.ndarray
    separator: str

    def __len__(self) -> int:
        return len(self.records)

    def line(self, row: int) -> int:
        return int(self.lines[row])

    def _split(self, row: int) -> list[str]:
        """Split a record into untrimmed cells, with the `csv` module only if it has quotes."""
        record = self.records[row]
        if '"' not in record:
            return record.split(self.separator)
        try:
            return next(csv.reader([record.rstrip("\r\n")], delimiter=self.separator, skipinitialspace=True))
        except csv.Error as error:
            raise DataError(f"{self.locate(row)}: cannot be split into cells ({error}).") from error

    def row(self, row: int) -> list[str]:
        return list(map(str.strip, self._split(row)))

    @cached_property
    def _quotes(self) -> np.ndarray:
        return self.records.count('"')

    @property
    def _quoted(self) -> list[int]:
        return list(np.flatnonzero(self._quotes).tolist())

    @cached_property
    def _widths(self) -> np.ndarray:
        widths = self.records.count(self.separator) + 1
        widths[self._quoted] = [len(self._split(row)) for row in self._quoted]
        return widths

    def widths(self, rows: Sequence[int]) -> np.ndarray:
        return self._widths[np.asarray(rows)]

    def column(self, column: int) -> list[str]:
        separator = re.escape(self.separator)
        cell = re.compile(f"(?:[^{separator}\\n]*{separator}){{{column}}}([^{separator}\\n]*)".encode())
        # A long table repeats each date many times, and one copy is enough.
        decode = cache(lambda raw: raw.decode().strip())
        matches = map(cell.match, repeat(self.records.data), self.records.bounds[:-1].data)
        texts = [decode(found[1]) if found else "" for found in matches]
        for row in self._quoted:
            texts[row] = "".join(self._split(row)[column : column + 1]).strip()
        return texts

    def frame(self, rows: Sequence[int], text_columns: Collection[int], decimal: str | None) -> pd.DataFrame:
        chosen = np.asarray(rows)
        for row in chosen[self.records.count("\0")[chosen] > 0]:
            raise DataError(f"{self.locate(row)}: the line holds binary data. Get the file again.")
        quotes = self._quotes[chosen]
        for row in chosen[quotes % 2 > 0]:
            if _opens_quote(self.records[row]):
                raise DataError(f"{self.locate(row)}: a quotation mark is never closed. Correct the line.")
        width = int(self._widths[chosen].max())
        check_shape(self.origin.name, len(rows), width)
        as_written = text_columns if decimal else range(width)
        # NA is a ticker too.
        gaps = {column: COMMON_MISSING for column in range(width) if column not in text_columns}
        check_memory(self.origin.name, len(rows) * width * BYTES_PER_NUMBER)
        try:
            with intercept_warnings() as intercepted:
                frame = pd.read_csv(
                    self.records.stream(chosen),
                    sep=self.separator,
                    names=np.arange(width),
                    index_col=False,
                    decimal=decimal if decimal and decimal != self.separator else ".",
                    dtype=dict.fromkeys(as_written, object) or None,
                    na_values=gaps if text_columns else COMMON_MISSING,
                    keep_default_na=False,
                    skipinitialspace=bool(quotes.any()),  # It is slow, and only a quote needs it.
                    skip_blank_lines=False,
                )
        except pd.errors.ParserError as error:
            if "out of memory" in str(error):
                raise MemoryError from error
            raise DataError(f"{self.origin.name}: cannot be split into cells ({error}).") from error
        # A column with numbers and text is expected: `parse_numbers` reads both.
        reissue(warning for warning in intercepted if not isinstance(warning, pd.errors.DtypeWarning))
        if len(frame) != len(rows):
            raise DataError(f"{self.origin.name}: its quotation marks do not pair up. Save it again as CSV.")
        return frame

"""Text files: their encoding, their separator and their cells."""

import codecs
import csv
import io
import re
import sys
import warnings
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, pairwise, repeat

import numpy as np
import pandas as pd

from vbport.data.reading import words
from vbport.data.reading.cells import Cells, Origin
from vbport.data.reading.numbers import COMMON_GAPS, has_digit
from vbport.data.reading.sources import File, check_shape
from vbport.data.reading.stamps import MONTHS
from vbport.errors import DataError

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1254", "cp1253", "gb18030", "cp932", "cp949")
_HEAD = 2**16
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_MARKUP = re.compile(r"""\s*(<(\?xml|!doctype|html|table|head|body)|\{\s*["}]|\[\s*[\[{\]])""", re.IGNORECASE)
_QUOTED = re.compile(r'"[^"]*"')
_OPENING_QUOTE = re.compile(r'(^|[,;\t|]) *"')
_SEPARATOR_NAMES = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "", " ": "spaces"}
_MAX_LINES_IN_A_CELL = 50


def read_text(file: File, encoding: str | None) -> Cells:
    """Decode the file, and empty it: a large file is held in memory only once."""
    data, file.data = file.data, b""
    check_shape(file.name, _count_lines(data), 1)
    lines, encoding = _decode(data, encoding, file.name)
    del data
    _check_is_table(lines, file.name)
    records, numbers = _join_quoted_lines(lines)
    separator = find_separator(records)
    if separator == " " and (unwrapped := _unwrap(records)):
        records, separator = unwrapped, find_separator(unwrapped)
    notes = tuple(
        filter(None, ("" if encoding.startswith("utf-8") else encoding, _SEPARATOR_NAMES[separator]))
    )
    origin = Origin(file.name, file.stem, notes, point_is_usual=separator != ";")
    if separator == " ":
        records, separator = _tabulate(records), "\t"
    return TextCells(origin, records, numbers, separator)


def _count_lines(data: bytes) -> int:
    blocks = np.array_split(np.frombuffer(data, "uint8"), len(data) // 2**18 + 1)
    ends = [end for end in b"\n\r" if end in data]
    return max((sum(int(np.count_nonzero(block == end)) for block in blocks) for end in ends), default=0)


def _decode(data: bytes, encoding: str | None, name: str) -> tuple[list[str], str]:
    marked = next((codec for mark, codec in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)
    stated = encoding or marked or _unmarked_utf16(data[:_HEAD])
    for codec in [stated] if stated else _guess_encodings(data):
        try:
            lines = io.TextIOWrapper(io.BytesIO(data), codec).readlines()
        except UnicodeError:
            continue
        if lines:
            lines[0], lines[-1] = lines[0].lstrip("\ufeff"), lines[-1].rstrip("\x1a\x00")
            lines[0] = lines[0].lstrip("\ufeff").removeprefix("ï»¿")
        return lines, codec
    raise DataError(
        f"{name}: the file is binary, or is not {stated} text. Save it as CSV, or set `encoding`."
    )


def _unmarked_utf16(head: bytes) -> str | None:
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 10 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _guess_encodings(data: bytes) -> Iterator[str]:
    """UTF-8, then the code pages, first the one under which the most words are known."""
    yield "utf-8"
    head = data[:_HEAD]

    def known_words(codec: str) -> int:
        found = set(re.findall(r"[^\W\d_]+", head.decode(codec, "replace")))
        return sum(
            bool(words.role(word) or words.fold(word) in MONTHS) for word in found if not word.isascii()
        )

    # Western words have a few accents among plain letters, where Cyrillic ones have no plain letters.
    is_cyrillic = len(re.findall(rb"[\xc0-\xff]{4}", head)) * 8 > len(re.findall(rb"[\xc0-\xff]", head))
    usual = "cp1251" if is_cyrillic else "cp1252"
    yield from sorted(_CODE_PAGES, key=lambda codec: (-known_words(codec), codec != usual))
    yield "latin-1"


def _check_is_table(lines: list[str], name: str) -> None:
    if not any(map(str.strip, lines)):
        raise DataError(f"{name}: the file is empty. It needs a row for each date.")
    head = "".join(line[:2000] for line in lines[:50])
    if "\x00" in head or len(_CONTROL.findall(head)) > 2 + len(head) / 50 or head.startswith("%PDF"):
        raise DataError(f"{name}: the file is binary, not a table. Save it as CSV, Excel or Parquet.")
    if _MARKUP.match(head):
        raise DataError(
            f"{name}, line 1: this is a web page, XML or JSON, not a table. If the download did not fail, "
            "save it as CSV or .xlsx."
        )


def _join_quoted_lines(lines: list[str]) -> tuple[list[str], Sequence[int]]:
    """The records and the line on which each starts: a quoted cell may hold line breaks."""
    odd = [number for number, line in enumerate(lines) if '"' in line and line.count('"') % 2]
    inside: set[int] = set()
    for start, end in pairwise(odd):
        opens = start not in inside and _OPENING_QUOTE.search(_QUOTED.sub("_", lines[start]))
        if opens and end - start < _MAX_LINES_IN_A_CELL:
            lines[start] = "".join(lines[start : end + 1])
            inside.update(range(start + 1, end + 1))
    if not inside:
        return lines, range(1, len(lines) + 1)
    starts = [number for number in range(len(lines)) if number not in inside]
    return [lines[number] for number in starts], [number + 1 for number in starts]


def _sample(records: Sequence[str]) -> list[str]:
    spread = records[:: max(1, len(records) // 100)]
    return [record for record in spread if has_digit(record.lstrip("#"))] or list(spread)


def find_separator(records: Sequence[str]) -> str:
    """The comma comes last, because it also occurs in numbers and dates."""
    bare = [_QUOTED.sub("_", record[:2000]) for record in _sample(records)]
    bare = [re.sub(r"\t*([,;])\t*(?=\S)", r"\1", r) if re.search(r"[,;]\t|\t[,;]\D", r) else r for r in bare]
    for separator in "\t;|,":
        inner = sum(separator in record.strip().rstrip(";,|") for record in bare)
        if inner and inner >= 0.5 * sum(any(s in r.strip().rstrip(";,|") for s in "\t;|, ") for r in bare):
            return separator
    return " "


def _unwrap(records: list[str]) -> list[str] | None:
    """A CSV that a spreadsheet opened as one column and saved again has each whole line in quotes."""
    sample = [record.strip().rstrip(";,") for record in _sample(records)]
    if not all(re.fullmatch(r'"([^"]|"")*"', record) for record in sample):
        return None
    inner = [record.strip().rstrip(";,") for record in records]
    return [(r[1:-1].replace('""', '"') if r.startswith('"') else r) + "\n" for r in inner]


def _tabulate(records: list[str]) -> list[str]:
    """Columns lined up with spaces. A time of day stays with its date."""
    cell = re.compile(r'"[^"]*"|\S+(?: \d\d?:\d\d\S*)?')
    return ["\t".join(cell.findall(record)) + "\n" for record in records]


class _Stream(io.TextIOBase):
    """Chosen records as a file, without a copy of them all."""

    def __init__(self, records: Iterator[str], width: int) -> None:
        self._records, self._batch = records, 1 + 8_000 // width

    def read(self, size: int | None = -1, /) -> str:
        return "".join(islice(self._records, self._batch))


@dataclass
class TextCells(Cells):
    origin: Origin
    records: list[str]
    lines: Sequence[int]
    separator: str

    def __len__(self) -> int:
        return len(self.records)

    def line(self, row: int) -> int:
        return self.lines[row]

    def _split(self, row: int) -> list[str]:
        record = self.records[row]
        if '"' not in record:
            return record.split(self.separator)
        try:
            return next(csv.reader([record.rstrip("\n")], delimiter=self.separator, skipinitialspace=True))
        except csv.Error as error:
            raise DataError(f"{self.locate(row)}: cannot be split into cells ({error}).") from error

    def row(self, row: int) -> list[str]:
        return list(map(str.strip, self._split(row)))

    @cached_property
    def _quoted(self) -> list[int]:
        return [row for row, record in enumerate(self.records) if '"' in record]

    @cached_property
    def _widths(self) -> np.ndarray:
        widths = np.fromiter(map(str.count, self.records, repeat(self.separator)), "int32", len(self)) + 1
        widths[self._quoted] = [len(self._split(row)) for row in self._quoted]
        return widths

    def widths(self, rows: Sequence[int]) -> np.ndarray:
        return self._widths[np.asarray(rows)]

    def column(self, column: int) -> list[str]:
        rows = map(str.split, self.records, repeat(self.separator), repeat(column + 1))
        # A long table repeats each date many times, and one copy is enough.
        texts = [sys.intern(cells[column].strip()) if column < len(cells) else "" for cells in rows]
        for row in self._quoted:
            texts[row] = "".join(self._split(row)[column : column + 1]).strip()
        return texts

    def frame(self, rows: Sequence[int], text_columns: Collection[int], decimal: str | None) -> pd.DataFrame:
        for row in rows:
            if "\x00" in (record := self.records[row]):
                raise DataError(f"{self.locate(row)}: the line holds binary data. Get the file again.")
            if '"' in record and record.count('"') % 2 and _OPENING_QUOTE.search(_QUOTED.sub("_", record)):
                raise DataError(f"{self.locate(row)}: a quotation mark is never closed. Correct the line.")
        width = int(self.widths(rows).max())
        check_shape(self.origin.name, len(rows), width)
        as_written = text_columns if decimal else range(width)
        # NA is a ticker too.
        gaps = {column: COMMON_GAPS for column in range(width) if column not in text_columns}
        try:
            with warnings.catch_warnings():
                # A column with numbers and text is expected: `parse_numbers` reads both.
                warnings.simplefilter("ignore", pd.errors.DtypeWarning)
                frame = pd.read_csv(
                    _Stream(map(self.records.__getitem__, rows), width),
                    sep=self.separator,
                    names=np.arange(width),
                    index_col=False,
                    decimal=decimal if decimal and decimal != self.separator else ".",
                    dtype=dict.fromkeys(as_written, object) or None,
                    na_values=gaps if text_columns else COMMON_GAPS,
                    keep_default_na=False,
                    skipinitialspace=True,
                    skip_blank_lines=False,
                )
        except pd.errors.ParserError as error:
            raise DataError(f"{self.origin.name}: cannot be split into cells ({error}).") from error
        if len(frame) != len(rows):
            raise DataError(f"{self.origin.name}: its quotation marks do not pair up. Save it again as CSV.")
        return frame

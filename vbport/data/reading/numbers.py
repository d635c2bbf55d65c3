"""Parsing numbers in any locale: decimal and thousands marks, currencies, percent and missing values."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from vbport.errors import DataError
from vbport.support.options import list_names

# Markers of a missing value that pandas drops while it parses. Other text without a digit is missing too.
COMMON_MISSING = ("", ".", "-", "NA", "N/A", "#N/A", "#N/A N/A", "NaN", "nan", "null", "NULL", "ND")
MISSING_CODES = (-99.99, -999.0, -999.99, -9999.0, -99999.0)
_MISSING_MARKER = re.compile(
    r"#.*|\$\$ER.*|\W*|\W*[a-z]\W*[a-z]?\W*"
    r"|nan|nat|null|none|nil|missing|no data|not available|.*holiday|closed",
    re.IGNORECASE,
)
_CURRENCY = (
    r"(?:[A-Z]{0,2}[$€£¥₹₽₺₩₪円]|[A-Z]{3}|GBp|p|(?i:kr\.?|zł|kč|ft|fr\.|rs\.?|eur|usd|gbp|chf|руб\.?))"
)
_NUMBER = re.compile(
    rf"""(?P<before>(?:[-+(%]|{_CURRENCY}|\s)*)
    (?P<digits>\d(?:[\d.,'\s]*\d)?\.?|[.,]\d+)(?P<exponent>[eE][-+]?\d+)?
    (?P<after>(?:[-)%]|{_CURRENCY}|\s)*)""",
    re.VERBOSE,
)
_TO_ASCII = str.maketrans(
    "−–—‐‑－▲△＋￥’`％．，０１２３４５６７８９", "--------+¥''%.,0123456789", "\u200b\u200e\u200f\ufeff"
)
_DIGITS_BY_DECIMAL_MARK = {
    # Groups are of three digits, or of two as in India.
    mark: re.compile(rf"(?:\d*|[1-9]\d{{0,2}}(?:[{group}'\s]\d{{2,3}})*[{group}'\s]\d{{3}})(?:[{mark}]\d*)?")
    for mark, group in (".,", ",.")
}
_THOUSANDS_SEPARATORS = {mark: re.compile(rf"[^\d{mark}]") for mark in ".,"}
_MAX_LENGTH = 400  # characters of a number; the patterns are slow on far longer text
_DIGIT = re.compile(r"\d")
_INFINITY = re.compile(r"[-+]?(inf(inity)?|∞)", re.IGNORECASE)


def _match_number(text: str) -> re.Match[str] | None:
    """Split text into a number's prefix, digits, exponent and suffix; None if it is no number."""
    if len(text) > _MAX_LENGTH:
        return None
    text = text if text.isascii() else text.translate(_TO_ASCII)
    return _NUMBER.fullmatch(text.strip().lstrip("'=").strip('"'))


def _possible_decimal_marks(text: str) -> str:
    """Return the decimal marks under which the text is a number."""
    found = _match_number(text)
    return (
        "".join(mark for mark in ".," if _DIGITS_BY_DECIMAL_MARK[mark].fullmatch(found["digits"]))
        if found
        else ""
    )


def is_number(text: str) -> bool:
    """Return whether the text is a number under either decimal mark."""
    return bool(_possible_decimal_marks(text))


def has_digit(text: str) -> bool:
    """Return whether the text has a digit, and is not a spreadsheet's or a terminal's error code."""
    return bool(_DIGIT.search(text)) and not text.startswith(("#", "$$ER"))


def is_missing(text: str) -> bool:
    """Return whether the text is a known marker of a missing value, such as N/A."""
    return bool(_MISSING_MARKER.fullmatch(text[:_MAX_LENGTH]))


def majority_decimal_mark(texts: Iterable[str]) -> str | None:
    """Return the decimal mark of most unambiguous cells, or None. `1,234` and `12` are ambiguous."""
    votes = list(map(_possible_decimal_marks, texts))
    points = votes.count(".")
    commas = votes.count(",")
    if not points and not commas:
        return None
    return "." if points >= commas else ","


def infer_decimal_mark(columns: Sequence[Sequence[str]], point_is_usual: bool, name: str) -> str:
    """Infer a table's decimal mark from the distinct texts of its columns, or refuse it as ambiguous."""
    if mark := majority_decimal_mark(text for column in columns for text in column):
        return mark
    ambiguous = None
    for column in columns:
        digits = [found["digits"] for found in map(_match_number, column) if found]
        marked = [text for text in digits if "." in text or "," in text]
        for text in marked:
            # A series that passes from 998 to 1,002 shows that the mark is for thousands.
            if text[:2] in ("1.", "1,") and any(len(d) == 3 and d > "5" for d in digits):
                return "," if text[1] == "." else "."
            if "," in text or not point_is_usual:
                ambiguous = text
    if ambiguous:
        raise DataError(
            f"{name}: {ambiguous!r} could have a decimal mark or a thousands separator, and no number in the "
            "file tells which. Set `decimal` to '.' or ','."
        )
    return "."


@dataclass(frozen=True)
class ParsedColumn:
    """A column as floats, and whether its cells had percent or currency signs."""

    values: np.ndarray
    percent: bool = False
    currency: bool = False
    # The first row of each unknown word that stood in place of a number.
    unknown_words: tuple[tuple[int, str], ...] = ()


def parse_numbers(column: pd.Series, decimal: str, typed: bool, locate: Callable[[int], str]) -> ParsedColumn:
    """Parse a column under one decimal mark. A cell with digits that do not fit it is an error."""
    if column.dtype.kind in "fiu":
        return ParsedColumn(column.to_numpy(dtype=float))
    codes, cells = pd.factorize(column.to_numpy(dtype=object))
    values = np.full(len(cells) + 1, np.nan)  # the last is for missing cells, whose code is -1
    with_percent = []
    without_percent = []
    unknown_words: list[tuple[int, str]] = []
    currencies: dict[str, int] = {}

    def first_row(code: int) -> int:
        return int(np.argmax(codes == code))

    for code, cell in enumerate(cells):
        if not isinstance(cell, str):
            values[code] = cell
            continue
        found = _match_number(cell)
        value = _to_float(found, decimal) if found else None
        if found and value is not None:
            values[code] = value
            signs = found["before"] + found["after"]
            if currency := signs.strip("-+()% \xa0\u202f"):
                currencies.setdefault(currency, code)
            if "%" in signs:
                with_percent.append(code)
            elif value not in (0, *MISSING_CODES):
                without_percent.append(code)
            continue
        cell = cell.strip()
        if has_digit(cell) or _INFINITY.fullmatch(cell):
            raise DataError(f"{locate(first_row(code))}: {describe_bad_number(cell, decimal)}")
        if not is_missing(cell) and len(unknown_words) < 10:
            unknown_words.append((first_row(code), cell))
    if len(currencies) > 1:
        place = locate(first_row(list(currencies.values())[1]))
        raise DataError(f"{place}: the column mixes {list_names(currencies)}. Convert it to one currency.")
    if with_percent:
        parsed = [
            c for c, cell in enumerate(cells) if not isinstance(cell, str) and cell not in (0, *MISSING_CODES)
        ]
        # A workbook holds 1.5% as 0.015, beside any cells that were typed as text.
        values[parsed] *= 100
        without_percent += [] if typed else parsed
    if with_percent and without_percent:
        exception = min(with_percent, without_percent, key=len)[0]
        raise DataError(
            f"{locate(first_row(exception))}: the column mixes numbers with and without a percent sign, "
            f"such as {cells[exception]!r}. Write them all one way."
        )
    return ParsedColumn(values[codes], bool(with_percent), bool(currencies), tuple(unknown_words))


class ParsedNumber(NamedTuple):
    """One cell's number, its currency sign, and whether it had a percent sign."""

    value: float
    currency: str
    percent: bool


def parse_number(text: str, decimal: str) -> ParsedNumber | None:
    """Parse one cell, or return None if it is no number under this decimal mark."""
    found = _match_number(text)
    if not found:
        return None
    value = _to_float(found, decimal)
    if value is None:
        return None
    signs = found["before"] + found["after"]
    return ParsedNumber(value, signs.strip("-+()% \xa0\u202f"), "%" in signs)


def _to_float(found: re.Match[str], decimal: str) -> float | None:
    """Convert a matched number. Brackets mean a negative one; None means that it is malformed."""
    digits = found["digits"]
    signs = found["before"] + found["after"]
    minuses = signs.count("-") + signs.count("(")
    if (
        not _DIGITS_BY_DECIMAL_MARK[decimal].fullmatch(digits)
        or minuses > 1
        or signs.count("(") != signs.count(")")
    ):
        return None
    value = float(
        _THOUSANDS_SEPARATORS[decimal].sub("", digits).replace(",", ".") + (found["exponent"] or "")
    )
    return -value if minuses else value


def describe_bad_number(cell: str, decimal: str) -> str:
    """Return the cause and the remedy for a cell that could not be parsed."""
    if _possible_decimal_marks(cell) and decimal not in _possible_decimal_marks(cell):
        return (
            f"{cell!r} does not fit the decimal mark {decimal!r} by which the file is read. "
            "Correct the cell, or set `decimal`."
        )
    return f"{cell[:60]!r} is not a number. Correct the cell, or leave it empty."

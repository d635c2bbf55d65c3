"""Numbers as people write them."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from vbport.errors import DataError
from vbport.support.options import list_names

# Spellings of a gap that pandas can drop while it parses. Any other text without a digit is a gap as well.
COMMON_GAPS = ("", ".", "-", "NA", "N/A", "#N/A", "#N/A N/A", "NaN", "nan", "null", "NULL", "ND")
MISSING_CODES = (-99.99, -999.0, -999.99, -9999.0, -99999.0)
_KNOWN_GAP = re.compile(
    r"#.*|\$\$ER.*|\W*|\W*[a-z]\W*[a-z]?\W*"
    r"|nan|nat|null|none|nil|missing|no data|not available|.*holiday|closed",
    re.IGNORECASE,
)
_CURRENCY = r"(?:[A-Z]{0,2}[$€£¥₹₽₺₩₪]|[A-Z]{3}|GBp|p|(?i:kr\.?|zł|kč|ft|fr\.|rs\.?|eur|usd|gbp|chf|руб\.?))"
_NUMBER = re.compile(
    rf"""(?P<before>(?:[-+(%]|{_CURRENCY}|\s)*)
    (?P<digits>\d(?:[\d.,'\s]*\d)?\.?|[.,]\d+)(?P<exponent>[eE][-+]?\d+)?
    (?P<after>(?:[-)%]|{_CURRENCY}|\s)*)""",
    re.VERBOSE,
)
_LOOKALIKES = str.maketrans(
    "−–—‐‑－’`％．，０１２３４５６７８９", "------''%.,0123456789", "\u200b\u200e\u200f\ufeff"
)
_SPELLINGS = {
    # Groups are of three digits, or of two as in India.
    mark: re.compile(rf"(?:\d*|[1-9]\d{{0,2}}(?:[{group}'\s]\d{{2,3}})*[{group}'\s]\d{{3}})(?:[{mark}]\d*)?")
    for mark, group in (".,", ",.")
}
_GROUPING = {mark: re.compile(rf"[^\d{mark}]") for mark in ".,"}
_LONGEST = 400  # characters of a number; the patterns are slow on far longer text
_DIGIT = re.compile(r"\d")
_INFINITY = re.compile(r"[-+]?(inf(inity)?|∞)", re.IGNORECASE)


def _match(text: str) -> re.Match[str] | None:
    if len(text) > _LONGEST:
        return None
    text = text if text.isascii() else text.translate(_LOOKALIKES)
    return _NUMBER.fullmatch(text.strip().lstrip("'=").strip('"'))


def _marks(text: str) -> str:
    """The decimal marks under which the text is a number."""
    found = _match(text)
    return "".join(mark for mark in ".," if _SPELLINGS[mark].fullmatch(found["digits"])) if found else ""


def is_number(text: str) -> bool:
    return bool(_marks(text))


def has_digit(text: str) -> bool:
    return bool(_DIGIT.search(text)) and not text.startswith(("#", "$$ER"))


def is_gap(text: str) -> bool:
    return bool(_KNOWN_GAP.fullmatch(text[:_LONGEST]))


def vote_decimal(texts: Iterable[str]) -> str | None:
    """The decimal mark that most of the telling cells have. `1,234` and `12` tell nothing."""
    votes = list(map(_marks, texts))
    points, commas = votes.count("."), votes.count(",")
    if not points and not commas:
        return None
    return "." if points >= commas else ","


def settle_decimal(columns: Sequence[Sequence[str]], point_is_usual: bool, name: str) -> str:
    """The decimal mark of a table, from the distinct texts of all its columns of numbers."""
    if mark := vote_decimal(text for column in columns for text in column):
        return mark
    unclear = None
    for column in columns:
        digits = [found["digits"] for found in map(_match, column) if found]
        marked = [text for text in digits if "." in text or "," in text]
        for text in marked:
            # A series that passes from 998 to 1,002 shows that the mark is for thousands.
            if text[:2] in ("1.", "1,") and any(len(d) == 3 and d > "5" for d in digits):
                return "," if text[1] == "." else "."
            if "," in text or not point_is_usual:
                unclear = text
    if unclear:
        raise DataError(
            f"{name}: {unclear!r} could have a decimal mark or a thousands separator, and no number in the "
            "file tells which. Set `decimal` to '.' or ','."
        )
    return "."


@dataclass(frozen=True)
class Numbers:
    """A column as floats, and what else its cells said."""

    values: np.ndarray
    percent: bool = False
    currency: bool = False
    # The first row of each unfamiliar word that stood in place of a number.
    words: tuple[tuple[int, str], ...] = ()


def parse_numbers(column: pd.Series, decimal: str, typed: bool, locate: Callable[[int], str]) -> Numbers:
    """Read every cell under one convention. A cell with digits that do not fit it is an error."""
    if column.dtype.kind in "fiu":
        return Numbers(column.to_numpy(dtype=float))
    codes, cells = pd.factorize(column.to_numpy(dtype=object))
    values = np.full(len(cells) + 1, np.nan)  # the last is for the code of a gap, -1
    signed, bare = [], []
    words: list[tuple[int, str]] = []
    currencies: dict[str, int] = {}

    def first_row(code: int) -> int:
        return int(np.argmax(codes == code))

    for code, cell in enumerate(cells):
        if not isinstance(cell, str):
            values[code] = cell
            continue
        found = _match(cell)
        value = _value(found, decimal) if found else None
        if found and value is not None:
            values[code] = value
            signs = found["before"] + found["after"]
            if currency := signs.strip("-+()% \xa0\u202f"):
                currencies.setdefault(currency, code)
            if "%" in signs:
                signed.append(code)
            elif value not in (0, *MISSING_CODES):
                bare.append(code)
            continue
        cell = cell.strip()
        if has_digit(cell) or _INFINITY.fullmatch(cell):
            raise DataError(f"{locate(first_row(code))}: {explain(cell, decimal)}")
        if not is_gap(cell) and len(words) < 10:
            words.append((first_row(code), cell))
    if len(currencies) > 1:
        place = locate(first_row(list(currencies.values())[1]))
        raise DataError(f"{place}: the column mixes {list_names(currencies)}. Convert it to one currency.")
    if signed:
        parsed = [
            c for c, cell in enumerate(cells) if not isinstance(cell, str) and cell not in (0, *MISSING_CODES)
        ]
        # A workbook holds 1.5% as 0.015, beside any cells that were typed as text.
        values[parsed] *= 100
        bare += [] if typed else parsed
    if signed and bare:
        odd = min(signed, bare, key=len)[0]
        raise DataError(
            f"{locate(first_row(odd))}: the column mixes numbers with and without a percent sign, such as "
            f"{cells[odd]!r}. Write them all one way."
        )
    return Numbers(values[codes], bool(signed), bool(currencies), tuple(words))


class Written(NamedTuple):
    value: float
    currency: str
    percent: bool


def read_number(text: str, decimal: str) -> Written | None:
    """One cell with its signs, or None if it is no number under this decimal mark."""
    found = _match(text)
    if not found:
        return None
    value = _value(found, decimal)
    if value is None:
        return None
    signs = found["before"] + found["after"]
    return Written(value, signs.strip("-+()% \xa0\u202f"), "%" in signs)


def _value(found: re.Match[str], decimal: str) -> float | None:
    digits, signs = found["digits"], found["before"] + found["after"]
    minuses = signs.count("-") + signs.count("(")
    if not _SPELLINGS[decimal].fullmatch(digits) or minuses > 1 or signs.count("(") != signs.count(")"):
        return None
    value = float(_GROUPING[decimal].sub("", digits).replace(",", ".") + (found["exponent"] or ""))
    return -value if minuses else value


def explain(cell: str, decimal: str) -> str:
    if _marks(cell) and decimal not in _marks(cell):
        return (
            f"{cell!r} does not fit the decimal mark {decimal!r} by which the file is read. "
            "Correct the cell, or set `decimal`."
        )
    return f"{cell[:60]!r} is not a number. Correct the cell, or leave it empty."

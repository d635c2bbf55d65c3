"""Detecting which column of a table holds the dates or period numbers."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vbport.data.reading import vocabulary
from vbport.data.reading.dates.date_parts import parse_date_parts
from vbport.data.reading.dates.parsing import NUMERIC_KEY, are_unix_times
from vbport.data.reading.numbers import is_number
from vbport.data.reading.tables.cells import CellGrid

HEAD_ROWS = 60
_SUMMARY = re.compile(r"(since|from|last|past|avg|ave|mean|total|ytd|cagr|seit|depuis|desde)(?![a-z])", re.I)
_COMPACT_DATE = re.compile(r"(1[7-9]|2[01])\d\d((0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])?)?")
# Between neighbours, in days or in numbers such as 202401.
_CALENDAR_STEPS = (1, 3, 7, 28, 29, 30, 31, 91, 92, 100, 365)


@dataclass(frozen=True)
class DateColumn:
    """The column that labels the rows: with dates as text, or else with numbers such as 202401 or 17."""

    column: int
    is_text: bool
    # Where each row has the first and the last date of its period: the column of the first.
    start: int | None = None

    def accepts(self, text: str) -> bool:
        """Return whether a cell has the form of this column's dates."""
        if self.is_text:
            return parse_date_parts(text) is not None
        return _is_numeric_key(text) and vocabulary.role(text) is None


class RowSample:
    """A sample of a table: its first rows, and as many spread over the rest. Fewer of a very wide table."""

    def __init__(self, cells: CellGrid) -> None:
        rows = HEAD_ROWS if len(cells.row(len(cells) // 2)) < 200 else HEAD_ROWS // 3
        step = max(1, len(cells) // rows)
        self.positions = sorted({*range(min(rows, len(cells))), *range(0, len(cells), step)})
        self.rows = [cells.row(position) for position in self.positions]
        self.width = max(map(len, self.rows), default=0)

    def column(self, column: int) -> list[str]:
        return [row[column] if column < len(row) else "" for row in self.rows]

    @cached_property
    def text_dates(self) -> dict[int, list[str]]:
        """The dates in each column that consists of them. A few rows are probed to choose the columns."""
        probes = [self.rows[2**power - 1] for power in range(len(self.rows).bit_length())] + self.rows[-2:]
        likely = {0} | {column for row in probes for column, text in enumerate(row) if _may_be_date(text)}
        found = {}
        for column in sorted(likely):
            texts = self.column(column)
            dates = [text for text in texts if parse_date_parts(text)]
            if len(dates) > sum(is_number(text) and not parse_date_parts(text) for text in texts) / 2:
                found[column] = dates
        return found

    def header(self, column: int) -> str:
        """Return the text above a column's first run of numbers or dates. A title may have one beside it."""
        above = ""
        run = 0
        for text in filter(None, self.column(column)[:HEAD_ROWS]):
            if is_number(text) or parse_date_parts(text):
                run += 1
            else:
                above = text
                run = 0
            if run == 2:
                break
        return above

    def label(self, column: int) -> str:
        """Return the text nearest above the first number in the column, unless it is a title.

        A title is no wider than the header below it, which leaves the first column blank.
        """
        above = ""
        above_width = 0
        for row, text in zip(self.rows, self.column(column), strict=True):
            if is_number(text):
                break
            if text:
                above = text
                above_width = len(row) - row.count("")
            elif column == 0 and any(row) and vocabulary.role(above) not in vocabulary.CALENDAR_ROLES:
                is_title = above_width <= len(row) - row.count("")
                above = "" if is_title else above
        return above


def _is_numeric_key(text: str) -> bool:
    """Return whether text may be a date or a period number, and is no summary such as `Since 2005`."""
    return NUMERIC_KEY.fullmatch(text) is not None and not (text[0].isalpha() and _SUMMARY.match(text))


def _may_be_date(text: str) -> bool:
    """Return whether text is a date and not a plain number."""
    return not text.lstrip("-").replace(".", "", 1).isdecimal() and parse_date_parts(text) is not None


def find_date_column(sample: RowSample) -> DateColumn | None:
    """Return the column with the most distinct dates; failing that, one that counts the periods."""
    text_dates = sample.text_dates
    numbered = _numeric_date_columns(sample)
    max_count = max(map(len, [*text_dates.values(), *numbered.values()]), default=0)
    scores = {}
    for column, texts in (numbered | text_dates).items():
        is_date = column in text_dates or _are_calendar_numbers(texts)
        if len(texts) >= max_count / 2:
            labels = {
                vocabulary.role(text) for text in sample.column(column)[:HEAD_ROWS] if not text[:1].isdigit()
            }
            variety = len(set(texts))
            scores[column] = (
                is_date and variety > 1,
                "date" in labels,
                is_date,
                variety,
                column in text_dates,
            )
    if not scores:
        return None
    best = max(scores, key=scores.__getitem__)
    # A return is known only at the end of its period, so dating it at the start would leak the future.
    candidates = [c for c, score in scores.items() if score[0] and score[3] >= 0.8 * scores[best][3]]
    boundaries = {vocabulary.period_boundary(sample.header(column)): column for column in candidates}
    if {"start", "end"} <= boundaries.keys() and best in (boundaries["start"], boundaries["end"]):
        return DateColumn(boundaries["end"], boundaries["end"] in text_dates, boundaries["start"])
    return DateColumn(best, best in text_dates)


def _numeric_date_columns(sample: RowSample) -> dict[int, list[str]]:
    """Return the columns whose numbers may be dates or period numbers, with those numbers."""
    found = {}
    for column in range(min(sample.width, 12)):
        texts = [text for text in sample.column(column) if _is_numeric_key(text)]
        label = sample.label(column)
        role = None if vocabulary.could_be_ticker(label) and column else vocabulary.role(label)
        are_integers = all(text.lstrip("-").removesuffix(".0").isdecimal() for text in texts)
        if not texts or role in (*vocabulary.FIELD_ROLES, *vocabulary.IDENTIFIER_ROLES):
            continue
        leads = column == 0 or vocabulary.period_boundary(label) is not None
        if (
            role == "date"
            or (role in vocabulary.CALENDAR_ROLES and (are_integers or texts[0][0].isalpha()))
            or (column == 0 and _is_row_counter(texts, unnamed=not label and are_integers))
            or (are_integers and _are_calendar_numbers(texts) and _look_like_dates(texts, leads))
        ):
            found[column] = [text for text in texts if text[0].isalpha() == texts[-1][0].isalpha()]
    return found


def _parse_keys(texts: list[str]) -> np.ndarray:
    matches = map(NUMERIC_KEY.fullmatch, texts)
    return np.array([float(found[1].replace(",", ".")) for found in matches if found])


def _is_row_counter(texts: list[str], unnamed: bool) -> bool:
    """Return whether numbers step by one, or are integers under no header."""
    steps = np.diff(_parse_keys(texts[:20]))
    return unnamed or (len(steps) > 1 and abs(steps[0]) == 1 and bool((steps == steps[0]).all()))


def _are_calendar_numbers(texts: list[str]) -> bool:
    """Return whether numbers are years, anything larger or Unix times, rather than a count of periods."""
    numbers = _parse_keys(texts)
    return bool(numbers.min() >= 1700 or numbers.min() <= -1e6 or are_unix_times(numbers))


def _look_like_dates(texts: list[str], leads: bool) -> bool:
    """Return whether numbers under an unknown header are dates.

    They are if they read as YYYYMMDD or as Unix times, or if they lead the table in calendar steps.
    """
    if all(len(text) == 8 and parse_date_parts(f"{text[:4]}-{text[4:6]}-{text[6:]}") for text in texts):
        return all(text[4:6] <= "12" and text[6:] <= "31" for text in texts)
    # Several tables, one below another, repeat their dates, and may mix months with years.
    are_compact = len(texts) > 4 and len(texts[0]) > 4 and all(map(_COMPACT_DATE.fullmatch, texts))
    if leads and are_compact and has_calendar_steps(_parse_keys(texts[:5])):
        return True
    numbers = _parse_keys(texts[:HEAD_ROWS])
    minutes = (
        len(text) in (10, 13, 16, 19) and text.isdecimal() and int(text[:10]) % 60 == 0 for text in texts
    )
    if len(numbers) > 4 and all(minutes):
        return True
    return len(numbers) > 4 and (leads or _are_daily_unix_times(numbers)) and has_calendar_steps(numbers)


def _are_daily_unix_times(numbers: np.ndarray) -> bool:
    """Return whether numbers are Unix times that often step by whole days, as round sums of money do not."""
    return are_unix_times(numbers) and bool(np.mean(np.diff(numbers) % 86_400 == 0) > 0.4)


def has_calendar_steps(numbers: np.ndarray) -> bool:
    """Return whether numbers are strictly monotonic, in steps that dates would have."""
    steps = np.diff(numbers)
    is_long = numbers.min() >= 1e7 or are_unix_times(numbers)
    is_regular = is_long or np.quantile(np.abs(steps), 0.5, method="lower") in _CALENDAR_STEPS
    return bool(is_regular and ((steps > 0).all() or (steps < 0).all()))

"""Which column holds the dates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vbport.data.reading import words
from vbport.data.reading.dates.cell import split_stamp
from vbport.data.reading.dates.column import NUMERIC_KEY, are_unix_times
from vbport.data.reading.numbers import is_number
from vbport.data.reading.tables.cells import Cells

HEAD_ROWS = 60
# Between neighbours, in days or in numbers such as 202401.
_CALENDAR_STEPS = (1, 3, 7, 28, 29, 30, 31, 91, 92, 100, 365)


@dataclass(frozen=True)
class Key:
    """The column that labels the rows: with written dates, or else with numbers such as 202401 or 17."""

    column: int
    written: bool
    # Where each row has the first and the last date of its period: the column of the first.
    start: int | None = None

    def fits(self, text: str) -> bool:
        if self.written:
            return split_stamp(text) is not None
        return NUMERIC_KEY.fullmatch(text) is not None and words.role(text) is None


class Sample:
    """The first rows and as many spread over the rest, in order. Fewer are taken of a very wide table."""

    def __init__(self, cells: Cells) -> None:
        rows = HEAD_ROWS if len(cells.row(len(cells) // 2)) < 200 else HEAD_ROWS // 3
        step = max(1, len(cells) // rows)
        self.positions = sorted({*range(min(rows, len(cells))), *range(0, len(cells), step)})
        self.rows = [cells.row(position) for position in self.positions]
        self.width = max(map(len, self.rows), default=0)

    def column(self, column: int) -> list[str]:
        return [row[column] if column < len(row) else "" for row in self.rows]

    @cached_property
    def written_dates(self) -> dict[int, list[str]]:
        """The dates in each column that consists of them. A few rows show which columns are worth a look."""
        probes = [self.rows[2**power - 1] for power in range(len(self.rows).bit_length())] + self.rows[-2:]
        likely = {0} | {column for row in probes for column, text in enumerate(row) if _may_be_date(text)}
        found = {}
        for column in sorted(likely):
            texts = self.column(column)
            dates = [text for text in texts if split_stamp(text)]
            if len(dates) > sum(is_number(text) and not split_stamp(text) for text in texts) / 2:
                found[column] = dates
        return found

    def header(self, column: int) -> str:
        """The text above the first run of numbers or dates. A title may have a single one beside it."""
        above, run = "", 0
        for text in filter(None, self.column(column)[:HEAD_ROWS]):
            if is_number(text) or split_stamp(text):
                run += 1
            else:
                above = text
                run = 0
            if run == 2:
                break
        return above

    def label(self, column: int) -> str:
        """The text nearest above the first number in the column."""
        above = ""
        for text in self.column(column):
            if is_number(text):
                break
            above = text or above
        return above


def _may_be_date(text: str) -> bool:
    return not text.lstrip("-").replace(".", "", 1).isdecimal() and split_stamp(text) is not None


def find_key(sample: Sample) -> Key | None:
    """The column with the most different dates; failing that, one that counts the periods."""
    written = sample.written_dates
    numbered = _numbered_columns(sample)
    most = max(map(len, [*written.values(), *numbered.values()]), default=0)
    scores = {}
    for column, texts in (numbered | written).items():
        is_date = column in written or _are_calendar_numbers(texts)
        if len(texts) >= most / 2:
            labels = {
                words.role(text) for text in sample.column(column)[:HEAD_ROWS] if not text[:1].isdigit()
            }
            variety = len(set(texts))
            scores[column] = (is_date and variety > 1, "date" in labels, is_date, variety, column in written)
    if not scores:
        return None
    best = max(scores, key=scores.__getitem__)
    # A return is known only at the end of its period, so dating it at the start would leak the future.
    rivals = [c for c, score in scores.items() if score[0] and score[3] >= 0.8 * scores[best][3]]
    edges = {words.span_edge(sample.header(column)): column for column in rivals}
    if {"start", "end"} <= edges.keys() and best in (edges["start"], edges["end"]):
        return Key(edges["end"], edges["end"] in written, edges["start"])
    return Key(best, best in written)


def _numbered_columns(sample: Sample) -> dict[int, list[str]]:
    found = {}
    for column in range(min(sample.width, 12)):
        texts = [text for text in sample.column(column) if NUMERIC_KEY.fullmatch(text)]
        label = sample.label(column)
        role = None if words.could_be_ticker(label) and column else words.role(label)
        whole = all(text.lstrip("-").removesuffix(".0").isdecimal() for text in texts)
        if not texts or role in (*words.FIELD_ROLES, *words.IDENTIFIER_ROLES):
            continue
        leads = column == 0 or words.span_edge(label) is not None
        if (
            role == "date"
            or (role in words.CALENDAR_ROLES and (whole or texts[0][0].isalpha()))
            or (column == 0 and _counts(texts, unnamed=not label and whole))
            or (whole and _are_calendar_numbers(texts) and _is_ordered(texts, leads))
        ):
            found[column] = [text for text in texts if text[0].isalpha() == texts[-1][0].isalpha()]
    return found


def _numbers(texts: list[str]) -> np.ndarray:
    matches = map(NUMERIC_KEY.fullmatch, texts)
    return np.array([float(found[1].replace(",", ".")) for found in matches if found])


def _counts(texts: list[str], unnamed: bool) -> bool:
    steps = np.diff(_numbers(texts[:20]))
    return unnamed or (len(steps) > 1 and abs(steps[0]) == 1 and bool((steps == steps[0]).all()))


def _are_calendar_numbers(texts: list[str]) -> bool:
    """Years, anything larger and Unix times, as opposed to a count of periods."""
    numbers = _numbers(texts)
    return bool(numbers.min() >= 1700 or numbers.min() <= -1e6 or are_unix_times(numbers))


def _is_ordered(texts: list[str], leads: bool) -> bool:
    """Under an unknown header, numbers are dates as YYYYMMDD or Unix times, or if they lead in step."""
    if all(len(text) == 8 and split_stamp(f"{text[:4]}-{text[4:6]}-{text[6:]}") for text in texts):
        return all(text[4:6] <= "12" and text[6:] <= "31" for text in texts)
    numbers = _numbers(texts[:HEAD_ROWS])
    minutes = (
        len(text) in (10, 13, 16, 19) and text.isdecimal() and int(text[:10]) % 60 == 0 for text in texts
    )
    if len(numbers) > 4 and all(minutes):
        return True
    return len(numbers) > 4 and (leads or _is_early_unix(numbers)) and keeps_time(numbers)


def _is_early_unix(numbers: np.ndarray) -> bool:
    """Round amounts of money are often whole minutes too, but they do not step by whole days."""
    return are_unix_times(numbers) and bool(np.mean(np.diff(numbers) % 86_400 == 0) > 0.4)


def keeps_time(numbers: np.ndarray) -> bool:
    steps = np.diff(numbers)
    is_long = numbers.min() >= 1e7 or are_unix_times(numbers)
    is_regular = is_long or np.quantile(np.abs(steps), 0.5, method="lower") in _CALENDAR_STEPS
    return bool(is_regular and ((steps > 0).all() or (steps < 0).all()))

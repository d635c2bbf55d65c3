"""The data rows of a table, parsed: which columns hold numbers, and which one names the asset."""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import pandas as pd

from vbport.data.reading import words
from vbport.data.reading.dates.cell import split_stamp
from vbport.data.reading.numbers import has_digit, is_gap, is_number, settle_decimal, vote_decimal
from vbport.data.reading.tables.cells import as_text
from vbport.data.reading.tables.finding import Grid

_SAMPLE_CELLS = 500


@dataclass(frozen=True)
class Body:
    grid: Grid
    labels: list[str]
    frame: pd.DataFrame
    # None until a cell shows it.
    decimal: str | None

    def locate(self, row: int, column: int) -> str:
        label = f" ({self.labels[column]!r})" if self.labels[column] else ""
        return self.grid.cells.locate(self.grid.rows[row], column) + label

    def texts(self, column: int) -> pd.Index:
        codes, distinct = pd.factorize(self.frame[column])
        return pd.Index(np.array([*map(as_text, distinct), ""], dtype=object)[codes], dtype=object)

    def distinct_texts(self, column: int) -> list[str]:
        if self.frame[column].dtype.kind in "fiu":
            return []
        return [cell.strip() for cell in self.frame[column].unique().tolist() if isinstance(cell, str)]

    def falls(self, column: int) -> bool:
        """Whether the column has negative numbers, other than codes for a gap."""
        if self.frame[column].dtype.kind in "fiu":
            return bool(self.frame[column].between(-99, 0, inclusive="neither").any())
        return any(text[:1] in "-−(" and is_number(text) for text in self.distinct_texts(column))

    def only(self, kept: np.ndarray) -> "Body":
        """The rows where `kept` is true."""
        rows, keys = list(compress(self.grid.rows, kept)), list(compress(self.grid.keys, kept))
        return replace(self, grid=replace(self.grid, rows=rows, keys=keys), frame=self.frame[kept])

    def decimal_mark(self, chosen: list[int], numeric: list[int]) -> str:
        """The other columns of numbers have a say only where the chosen ones leave it open."""
        if self.decimal:
            return self.decimal
        own = [self.distinct_texts(column) for column in chosen]
        mark = vote_decimal(text for texts in own for text in texts) or vote_decimal(
            text for column in numeric for text in self.distinct_texts(column)
        )
        return mark or settle_decimal(own, self.grid.cells.origin.point_is_usual, self.grid.cells.origin.name)


def load_body(grid: Grid, labels: list[str], decimal: str | None) -> Body:
    """Parse the rows. A sample finds the decimal mark for pandas; any cell against it is refused later."""
    cells, key = grid.cells, grid.key.column if grid.key else -1
    step = max(1, len(grid.rows) * grid.width // _SAMPLE_CELLS)
    sample = [cells.row(row) for row in grid.rows[::step]]
    text_columns = {c for c, label in enumerate(labels) if words.role(label) in words.IDENTIFIER_ROLES}
    text_columns = {c for c in text_columns if not words.could_be_ticker(labels[c]) or grid.width < 30}
    text_columns |= {c for row in sample for c, t in enumerate(row[:12]) if t.isalpha() and not is_gap(t)}
    if not cells.origin.typed:
        others = (t for row in sample for c, t in enumerate(row) if c != key and c not in text_columns)
        decimal = decimal or vote_decimal(others)
    # With the comma as separator too, pandas would read 1.234 by its own rule.
    by_pandas = None if decimal == getattr(cells, "separator", None) else decimal
    frame = cells.frame(grid.rows, text_columns - {key}, by_pandas)
    if frame.shape[1] < grid.width:
        frame = frame.reindex(columns=range(grid.width))
    return Body(grid, labels, frame, decimal)


def sort_columns(body: Body, skipped: set[int]) -> dict[str, list[int]]:
    """Columns by content: "numbers", "text", "empty", or "unreadable" for digits that are not numbers."""
    found: dict[str, list[int]] = {"numbers": [], "text": [], "empty": [], "unreadable": []}
    for column, dtype in enumerate(body.frame.dtypes.iloc[: body.grid.width]):
        if column in skipped:
            continue
        if dtype.kind in "fiu":
            # Whether one with a name is empty shows later, more cheaply.
            is_empty = not body.labels[column] and body.frame[column].isna().all()
            found["empty" if is_empty else "numbers"].append(column)
        else:
            found[_content(body.frame[column])].append(column)
    return found


def _content(column: pd.Series) -> str:
    distinct = column.dropna().unique()
    if column.dtype.kind == "b":
        return "text"
    cells = [as_text(cell) for cell in distinct[:: max(1, len(distinct) // 200)]]
    with_digits = [cell for cell in cells if has_digit(cell)]
    if not with_digits:
        return "empty" if all(map(is_gap, cells)) else "text"
    if sum(map(is_number, with_digits)) >= len(with_digits) / 2:
        return "numbers"
    return "text" if all(split_stamp(cell) or ":" in cell for cell in with_digits) else "unreadable"


def is_serial_number(body: Body, column: int) -> bool:
    """One number all down a column such as `name` is a vendor's own key. Under `ticker`, 7203 is a name."""
    label = body.labels[column]
    if not words.promises_no_code(label):
        return False
    distinct = body.texts(column).unique()
    return len(distinct) == 1 and distinct[0].isdigit()


def find_identifier(body: Body, days: pd.Index, columns: dict[str, list[int]]) -> tuple[int, pd.Index] | None:
    """The column of a long table that says whose row it is, and the asset of each row."""
    dates_repeat = days.nunique() <= 0.8 * len(days)
    roles = {c: words.role(body.labels[c]) for group in columns.values() for c in group}
    named = [c for c, role in roles.items() if role in words.IDENTIFIER_ROLES]
    named.sort(key=lambda c: (words.IDENTIFIER_ROLES.index(str(roles[c])), words.rank(body.labels[c])))
    unnamed = columns["text"] + columns["unreadable"] + columns["empty"] + columns["numbers"][:3]
    unnamed = [c for c in unnamed if roles[c] in (None, "period", "other") and dates_repeat]
    candidates = {}
    for column in named + unnamed:
        names = body.texts(column)
        distinct = names.unique()
        is_measure = column in columns["numbers"] and any(is_number(t) and not t.isalnum() for t in distinct)
        counts_rows = len(distinct) > (len(names) / 2 if column in columns["numbers"] else len(names) - 1)
        is_useless = is_measure or (counts_rows and days.nunique() > 1) or is_serial_number(body, column)
        if any(distinct) and not is_useless:
            candidates[column] = names
    if not candidates:
        return None
    day_codes = pd.factorize(days)[0].astype("int64")

    def clashes(column: int) -> int:
        codes = pd.factorize(candidates[column])[0]
        repeats = len(days) - len(pd.unique(day_codes * len(days) + codes))
        return repeats + int((candidates[column] == "").sum())

    best = min(candidates, key=clashes)
    if best not in named and clashes(best) > 0.1 * len(days):
        return None
    if roles[best] != "code":
        return best, candidates[best]
    alternatives = [candidates[c] for c in named if c in candidates and roles[c] != "code"]
    return best, _readable(candidates[best], alternatives)


def _readable(codes: pd.Index, alternatives: list[pd.Index]) -> pd.Index:
    """A ticker or name in place of a permanent code, provided that none changes or is used twice."""
    for names in alternatives:
        pairs = pd.DataFrame({"code": codes, "name": names}).drop_duplicates()
        pairs = pairs[pairs["name"] != ""]
        if pairs["code"].is_unique and pairs["name"].is_unique and len(pairs) == codes.nunique():
            return codes.map(pairs.set_index("code")["name"])
    return codes

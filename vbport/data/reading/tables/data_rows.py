"""The parsed data rows of a table, with the detection of numeric columns and of the asset identifier."""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import pandas as pd

from vbport.data.reading import vocabulary
from vbport.data.reading.dates.date_parts import parse_date_parts
from vbport.data.reading.names import tidy_name
from vbport.data.reading.numbers import (
    has_digit,
    infer_decimal_mark,
    is_missing,
    is_number,
    majority_decimal_mark,
    parse_numbers,
)
from vbport.data.reading.tables.cells import as_text
from vbport.data.reading.tables.detection import TableRegion
from vbport.errors import DataError

_SAMPLE_CELLS = 500


@dataclass(frozen=True)
class DataRows:
    """A table's data rows as a frame, with a label for each column."""

    region: TableRegion
    labels: list[str]
    frame: pd.DataFrame
    # None until a cell shows it.
    decimal: str | None

    def locate(self, row: int, column: int) -> str:
        """Describe a cell's position and its column's label, for a message."""
        label = f" ({self.labels[column]!r})" if self.labels[column] else ""
        return self.region.cells.locate(self.region.rows[row], column) + label

    def texts(self, column: int) -> pd.Index:
        """Return a column as text, with "" for a missing value."""
        codes, distinct = pd.factorize(self.frame[column])
        return pd.Index(np.array([*map(as_text, distinct), ""], dtype=object)[codes], dtype=object)

    def distinct_texts(self, column: int) -> list[str]:
        """Return the distinct cells of a column that are still text."""
        if self.frame[column].dtype.kind in "fiu":
            return []
        return [cell.strip() for cell in self.frame[column].unique().tolist() if isinstance(cell, str)]

    def names(self, column: int) -> pd.Index:
        """Return a column as tidy names, with "" for a missing one."""
        codes, distinct = pd.factorize(self.frame[column])
        names = [tidy_name(as_text(cell)) for cell in distinct]
        return pd.Index(np.array([*names, ""], dtype=object)[codes], dtype=object)

    def numbers_or_nan(self, column: int, decimal: str) -> np.ndarray:
        """Parse a column that is only consulted. A fault in it gives NaNs, and must not stop the file."""
        try:
            return parse_numbers(self.frame[column], decimal, self.region.cells.origin.typed, str).values
        except DataError:
            return np.full(len(self.frame), np.nan)

    def has_negatives(self, column: int) -> bool:
        """Return whether the column has negative numbers, other than missing-value codes."""
        if self.frame[column].dtype.kind in "fiu":
            return bool(self.frame[column].between(-99, 0, inclusive="neither").any())
        return any(text[:1] in "-−(" and is_number(text) for text in self.distinct_texts(column))

    def select_rows(self, kept: np.ndarray) -> "DataRows":
        """Return the rows where `kept` is true."""
        rows = list(compress(self.region.rows, kept))
        keys = list(compress(self.region.date_texts, kept))
        return replace(self, region=replace(self.region, rows=rows, date_texts=keys), frame=self.frame[kept])

    def decimal_mark(self, chosen: list[int], numeric: list[int]) -> str:
        """Infer the decimal mark from the chosen columns, or if they are ambiguous from all numeric ones."""
        if self.decimal:
            return self.decimal
        own = [self.distinct_texts(column) for column in chosen]
        mark = majority_decimal_mark(text for texts in own for text in texts) or majority_decimal_mark(
            text for column in numeric for text in self.distinct_texts(column)
        )
        return mark or infer_decimal_mark(
            own, self.region.cells.origin.point_is_usual, self.region.cells.origin.name
        )


def parse_data_rows(region: TableRegion, labels: list[str], decimal: str | None) -> DataRows:
    """Parse a table's rows. A sample gives pandas the decimal mark; a cell against it is refused later."""
    cells = region.cells
    date_column = region.date_column.column if region.date_column else -1
    step = max(1, len(region.rows) * region.width // _SAMPLE_CELLS)
    sample = [cells.row(row) for row in region.rows[::step]]
    text_columns = {
        c for c, label in enumerate(labels) if vocabulary.role(label) in vocabulary.IDENTIFIER_ROLES
    }
    text_columns = {c for c in text_columns if not vocabulary.could_be_ticker(labels[c]) or region.width < 30}
    text_columns |= {c for row in sample for c, t in enumerate(row[:12]) if t.isalpha() and not is_missing(t)}
    if not cells.origin.typed:
        others = (
            t for row in sample for c, t in enumerate(row) if c != date_column and c not in text_columns
        )
        decimal = decimal or majority_decimal_mark(others)
    # With the comma as separator too, pandas would read 1.234 by its own rule.
    pandas_decimal = None if decimal == getattr(cells, "separator", None) else decimal
    frame = cells.frame(region.rows, text_columns - {date_column}, pandas_decimal)
    if frame.shape[1] < region.width:
        frame = frame.reindex(columns=range(region.width))
    return DataRows(region, labels, frame, decimal)


def classify_columns(data: DataRows, skipped: set[int]) -> dict[str, list[int]]:
    """Group columns by content: "numbers", "text", "empty", or "unreadable" for other cells with digits."""
    found: dict[str, list[int]] = {"numbers": [], "text": [], "empty": [], "unreadable": []}
    for column, dtype in enumerate(data.frame.dtypes.iloc[: data.region.width]):
        if column in skipped:
            continue
        if dtype.kind in "fiu":
            # Whether one with a name is empty shows later, more cheaply.
            is_empty = not data.labels[column] and data.frame[column].isna().all()
            found["empty" if is_empty else "numbers"].append(column)
        else:
            found[_classify_text_column(data.frame[column])].append(column)
    return found


def _classify_text_column(column: pd.Series) -> str:
    """Return the group of `classify_columns` for a column that pandas did not parse as numbers."""
    distinct = column.dropna().unique()
    if column.dtype.kind == "b":
        return "text"
    cells = [as_text(cell) for cell in distinct[:: max(1, len(distinct) // 200)]]
    with_digits = [cell for cell in cells if has_digit(cell)]
    if not with_digits:
        return "empty" if all(map(is_missing, cells)) else "text"
    if sum(map(is_number, with_digits)) >= len(with_digits) / 2:
        return "numbers"
    return "text" if all(parse_date_parts(cell) or ":" in cell for cell in with_digits) else "unreadable"


def is_vendor_key(data: DataRows, column: int) -> bool:
    """Return whether a column such as `name` holds one number throughout. Under `ticker`, 7203 is a name."""
    label = data.labels[column]
    if not vocabulary.is_generic_identifier(label):
        return False
    distinct = data.texts(column).unique()
    return len(distinct) == 1 and distinct[0].isdigit()


def find_identifier(
    data: DataRows, days: pd.Index, columns: dict[str, list[int]]
) -> tuple[int, pd.Index] | None:
    """Return the column that names the asset in a long table, and each row's asset; None for a wide table."""
    dates_repeat = days.nunique() <= 0.8 * len(days)
    roles = {c: vocabulary.role(data.labels[c]) for group in columns.values() for c in group}
    named = [c for c, role in roles.items() if role in vocabulary.IDENTIFIER_ROLES]
    named.sort(
        key=lambda c: (vocabulary.IDENTIFIER_ROLES.index(str(roles[c])), vocabulary.rank(data.labels[c]))
    )
    unnamed = columns["text"] + columns["unreadable"] + columns["empty"] + columns["numbers"][:3]
    unnamed = [c for c in unnamed if roles[c] in (None, "period", "other") and dates_repeat]
    candidates = {}
    for column in named + unnamed:
        names = data.names(column)
        distinct = names.unique()
        is_measure = column in columns["numbers"] and any(is_number(t) and not t.isalnum() for t in distinct)
        counts_rows = len(distinct) > (len(names) / 2 if column in columns["numbers"] else len(names) - 1)
        is_useless = is_measure or (counts_rows and days.nunique() > 1) or is_vendor_key(data, column)
        if any(distinct) and not is_useless:
            candidates[column] = names
    if not candidates:
        return None
    day_codes = pd.factorize(days)[0].astype("int64")

    def clashes(column: int) -> int:
        """Count the rows that this column would leave unnamed, or with a repeated date and asset."""
        codes = pd.factorize(candidates[column])[0]
        repeats = len(days) - len(pd.unique(day_codes * len(days) + codes))
        return repeats + int((candidates[column] == "").sum())

    best = min(candidates, key=clashes)
    if best not in named and clashes(best) > 0.1 * len(days):
        return None
    if roles[best] != "code":
        return best, candidates[best]
    alternatives = [candidates[c] for c in named if c in candidates and roles[c] != "code"]
    return best, _prefer_names(candidates[best], alternatives)


def _prefer_names(codes: pd.Index, alternatives: list[pd.Index]) -> pd.Index:
    """Replace permanent codes with tickers or names, if those map to the codes one to one."""
    for names in alternatives:
        pairs = pd.DataFrame({"code": codes, "name": names}).drop_duplicates()
        pairs = pairs[pairs["name"] != ""]
        if pairs["code"].is_unique and pairs["name"].is_unique and len(pairs) == codes.nunique():
            return codes.map(pairs.set_index("code")["name"])
    return codes

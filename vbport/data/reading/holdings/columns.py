"""Assigning roles (shares, price, value...) to the columns of an export, and parsing their numbers."""

import math
import re

from vbport.data.reading.holdings import cell_vocabulary
from vbport.data.reading.holdings.header_vocabulary import header_roles, is_in_one_currency, says_percent
from vbport.data.reading.holdings.records import ExportRow, ExportTable, is_close
from vbport.data.reading.numbers import (
    ParsedNumber,
    describe_bad_number,
    has_digit,
    infer_decimal_mark,
    is_number,
    majority_decimal_mark,
    parse_number,
)
from vbport.errors import DataError

_NUMERIC_ROLES = ("shares", "amount", "weight", "share", "price", "value", "rate")
_SHARE_UNIT = re.compile(
    r"(?<=\d) ?(stk|st|stück|stuks|pcs|shares?|shs|units?|parts?|szt|kpl|株|口)\.?$", re.IGNORECASE
)
_SAMPLE_ROWS = 200


def assign_columns(table: ExportTable) -> dict[str, list[int]]:
    """Return each role's columns, the best first. A header counts only if the cells below it fit."""
    sample = [row for row in table.rows if len(row.filled) > 1][:_SAMPLE_ROWS]
    body = [row for row in sample if not any(map(cell_vocabulary.is_total_label, row.filled[:3]))]
    sample = body + [row for row in sample if row not in body and len(row.filled) > 3]
    starts = [row.filled[0] for row in sample]
    only_cash = bool(sample) and all(
        cell_vocabulary.is_cash_label(s) or cell_vocabulary.is_total_label(s) for s in starts
    )
    ranked: dict[str, list[tuple[int, int]]] = {}
    for column, label in enumerate(table.labels):
        texts = [row.text(column) for row in sample] if label else []
        cells = [text for text in texts if not cell_vocabulary.is_blank(text)]
        for role, rank in _confirmed_roles(label, cells, only_cash).items():
            ranked.setdefault(role, []).append((rank, column))
    columns = {role: [column for _, column in sorted(found)] for role, found in ranked.items()}
    _choose_shares_column(table, columns, sample)
    if "weight" not in columns and "share" in columns:
        columns["weight"] = sorted(columns["share"], key=lambda column: _distance_from_whole(sample, column))
    sizes = {*columns.get("shares", ())[:1], *columns.get("weight", ())[:1]}
    for role in ("value", "price", "ticker", "code", "name"):
        columns[role] = [column for column in columns.get(role, ()) if column not in sizes]
    _drop_constant_identifiers(columns, sample)
    columns["value"].sort(key=lambda column: not is_in_one_currency(table.labels[column]))
    return {role: found for role, found in columns.items() if found}


def _distance_from_whole(rows: list[ExportRow], column: int) -> float:
    """Return how far a column of percentages is from adding up to 100, to choose among several."""
    body = [row for row in rows if not any(map(cell_vocabulary.is_total_label, row.filled[:3]))]
    numbers = (_parse_with_either_mark(row, column, ".") for row in body)
    total = sum(number.value for number in numbers if number)
    is_stored = bool(rows) and rows[0].cells.origin.may_show_percent
    return min(abs(total - 100), abs(100 * total - 100) if is_stored else math.inf)


def _drop_constant_identifiers(columns: dict[str, list[int]], sample: list[ExportRow]) -> None:
    """Drop identifier columns that are the same on every row, as where a fund repeats its own name."""
    cells = {c: [row.text(c) for row in sample] for m in ("ticker", "code", "name") for c in columns[m]}
    if any(len(set(texts)) > 1 for texts in cells.values()):
        for role in ("ticker", "code", "name"):
            others = [column for column in columns[role] if len(set(cells[column])) > 1]
            is_one_asset = not others and (role == "name" or len(sample) < 5)
            columns[role] = columns[role] if is_one_asset else others


def _confirmed_roles(label: str, cells: list[str], only_cash: bool) -> dict[str, int]:
    """Return those of a header's roles that the column's cells fit, with their ranks."""
    if not cells:
        # An account may hold nothing but cash.
        return {"shares": 5000} if header_roles(label).keys() == {"shares"} and only_cash else {}
    found = dict(header_roles(label))
    if not found:
        return {"code": 500} if all(map(cell_vocabulary.ISIN.fullmatch, cells)) else {}
    numbers = [text for text in cells if is_number(_SHARE_UNIT.sub("", text))]
    # A mistyped number must not make its column one of names.
    is_numeric = len(numbers) >= len(cells) / 2 or (bool(numbers) and "name" not in found)
    if not is_numeric:
        return {role: rank for role, rank in found.items() if role not in _NUMERIC_ROLES}
    if any("%" in text for text in numbers):
        if "shares" in found and all("%" in text or not text.strip("0.,") for text in numbers):
            found["weight"] = found.pop("shares") - 1000
    elif not says_percent(label):
        found.pop("share", None)
    if label.casefold() in ("id", "key"):
        return {"name": 2000}
    # Valor is a value in Spain, and a security's number in Switzerland.
    if "code" in found and all(map(str.isdigit, numbers)):
        return {"code": found["code"]}
    if not found.keys().isdisjoint(_NUMERIC_ROLES):
        return {role: rank for role, rank in found.items() if role in _NUMERIC_ROLES}
    return found


def _choose_shares_column(table: ExportTable, columns: dict[str, list[int]], sample: list[ExportRow]) -> None:
    """Choose the column of shares. One under a vague header must, times the price, give a value."""
    counts = columns.get("shares", [])
    # `Position` may number the rows.
    if len(counts) > 1 and "name" in header_roles(table.labels[counts[0]]):
        counts.append(counts.pop(0))
    # Beside a market value, Nordic brokers' Volym is the number held.
    volumes = [c for c in columns.get("amount", ()) if table.labels[c].casefold() in ("volym", "volum")]
    if not counts and volumes and "value" in columns:
        columns["shares"] = volumes[:1]
        return
    if counts or "price" not in columns:
        return
    for column in columns.get("amount", ())[:3]:
        others = [c for c in range(len(table.labels)) if c not in (column, *columns["price"])]
        if any(
            _product_matches_value(sample, column, columns["price"][0], others, decimal_mark)
            for decimal_mark in ".,"
        ):
            columns["shares"] = [column]
            return


def _product_matches_value(
    rows: list[ExportRow], shares: int, price: int, values: list[int], decimal_mark: str
) -> bool:
    """Return whether shares × price equals some value in most rows. Prices may be in pence or percent."""
    fits = []
    for row in rows:
        count = parse_cell(row, shares, decimal_mark)
        unit_price = _parse_with_either_mark(row, price, decimal_mark)
        if count and unit_price and count.value and unit_price.value:
            numbers = (_parse_with_either_mark(row, column, decimal_mark) for column in values)
            stated_values = [number.value for number in numbers if number]
            product = count.value * unit_price.value
            fits.append(
                any(is_close(product, scale * value, 0.02) for value in stated_values for scale in (1, 100))
            )
    return bool(fits) and sum(fits) > len(fits) / 2


def _parse_with_either_mark(row: ExportRow, column: int, decimal_mark: str) -> ParsedNumber | None:
    """Parse a cell with the given decimal mark, or failing that with the other."""
    return parse_cell(row, column, decimal_mark) or parse_cell(
        row, column, "," if decimal_mark == "." else "."
    )


def parse_cell(row: ExportRow, column: int, decimal_mark: str) -> ParsedNumber | None:
    """Parse a cell as a finite number, without a unit such as "pcs"; None if it is not one."""
    text = row.text(column)
    if not text:
        return None
    cell = row.values[column]
    found = (
        parse_number(_SHARE_UNIT.sub("", text), decimal_mark)
        if isinstance(cell, str)
        else ParsedNumber(cell, "", False)
    )
    return found if found and math.isfinite(found.value) else None


class NumberParser:
    """A parser of one table's numbers, which infers a decimal mark for each column.

    `rows` are those with data, and `others` is the rest of the file.
    """

    def __init__(
        self, table: ExportTable, rows: list[ExportRow], others: list[ExportRow], decimal: str | None
    ) -> None:
        self._table = table
        self._rows = rows
        self._others = others
        self._decimal = decimal
        self._decimal_marks: dict[int, str | DataError] = {}

    def read(self, row: ExportRow, role: str, strict: bool = False) -> ParsedNumber | None:
        """Parse a row's number for a role; None if missing. If `strict`, an unreadable one is an error."""
        column = self._table.column(role)
        text = row.text(column)
        if column is None or not has_digit(text):
            return None
        if column not in self._decimal_marks:
            self._decimal_marks[column] = self._decimal or self._infer_decimal_mark(column)
        decimal_mark = self._decimal_marks[column]
        if isinstance(decimal_mark, DataError):
            either = parse_cell(row, column, ".")
            if either and either == parse_cell(row, column, ","):
                return either
            if strict:
                raise decimal_mark
            return None
        found = parse_cell(row, column, decimal_mark)
        if found is None and strict:
            raise DataError(f"{row.locate(column)}: {describe_bad_number(text, decimal_mark)}")
        return found

    def _texts(self, column: int) -> list[str]:
        cells = (row.values[column] for row in self._rows if row.text(column))
        return list(dict.fromkeys(_SHARE_UNIT.sub("", cell) for cell in cells if isinstance(cell, str)))

    def _infer_decimal_mark(self, column: int) -> str | DataError:
        """Infer a column's decimal mark from its cells, then from shares × price, then from other numbers."""
        table = self._table
        own = self._texts(column)
        if decimal_mark := majority_decimal_mark(own):
            return decimal_mark
        if not any("." in text or "," in text for text in own):
            return "."
        price = table.column("price")
        values = table.columns.get("value")
        if column == table.column("shares") and price is not None and values:
            marked = [row for row in self._rows if not row.text(column).isdigit()][:_SAMPLE_ROWS]
            fitting = [
                decimal_mark
                for decimal_mark in ".,"
                if _product_matches_value(marked, column, price, values, decimal_mark)
            ]
            if len(fitting) == 1:
                return fitting[0]
        names = {c for m in ("ticker", "code", "name", "account") for c in table.columns.get(m, ())}
        others = (c for c in range(len(table.labels)) if c not in names)
        beside = (text for c in others for text in self._texts(c)[:_SAMPLE_ROWS])
        origin = self._rows[0].cells.origin
        try:
            return majority_decimal_mark(beside) or infer_decimal_mark(
                [own], origin.point_is_usual, origin.name
            )
        except DataError as error:
            return majority_mark_in_rows(self._others) or error


def majority_mark_in_rows(rows: list[ExportRow]) -> str | None:
    """Return the decimal mark of most unambiguous numbers in the first rows, or None."""
    return majority_decimal_mark(
        cell for row in rows[:_SAMPLE_ROWS] for cell in row.values[1:] if isinstance(cell, str)
    )

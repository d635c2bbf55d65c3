"""Which column of a table of holdings has what, and how its numbers are written."""

import math
import re

from vbport.data.reading.holdings import phrases
from vbport.data.reading.holdings.headers import is_converted, meanings, says_percent
from vbport.data.reading.holdings.records import Row, Table, agree
from vbport.data.reading.numbers import (
    Written,
    explain,
    has_digit,
    is_number,
    read_number,
    settle_decimal,
    vote_decimal,
)
from vbport.errors import DataError

_NUMERIC = ("shares", "amount", "weight", "share", "price", "value", "rate")
_UNIT = re.compile(r"(?<=\d) ?(stk|st|stück|stuks|pcs|shares?|shs|units?|parts?|szt|kpl)\.?$", re.IGNORECASE)
_SAMPLE = 200


def assign_columns(table: Table) -> dict[str, list[int]]:
    """Each meaning's columns, the best first. A header counts only if the cells below it fit."""
    sample = [row for row in table.rows if len(row.filled) > 1][:_SAMPLE]
    body = [row for row in sample if not any(map(phrases.is_only_total, row.filled[:3]))]
    sample = body + [row for row in sample if row not in body and len(row.filled) > 3]
    starts = [row.filled[0] for row in sample]
    only_cash = bool(sample) and all(phrases.is_only_cash(s) or phrases.is_only_total(s) for s in starts)
    ranked: dict[str, list[tuple[int, int]]] = {}
    for column, label in enumerate(table.labels):
        texts = [row.text(column) for row in sample] if label else []
        cells = [text for text in texts if not phrases.is_blank(text)]
        for meaning, rank in _borne_out(label, cells, only_cash).items():
            ranked.setdefault(meaning, []).append((rank, column))
    columns = {meaning: [column for _, column in sorted(found)] for meaning, found in ranked.items()}
    _settle_shares(table, columns, sample)
    if "weight" not in columns and "share" in columns:
        columns["weight"] = columns["share"]
    sizes = {*columns.get("shares", ())[:1], *columns.get("weight", ())[:1]}
    for meaning in ("value", "price", "ticker", "code", "name"):
        columns[meaning] = [column for column in columns.get(meaning, ()) if column not in sizes]
    _drop_names_of_the_whole(columns, sample)
    columns["value"].sort(key=lambda column: not is_converted(table.labels[column]))
    return {meaning: found for meaning, found in columns.items() if found}


def _drop_names_of_the_whole(columns: dict[str, list[int]], sample: list[Row]) -> None:
    """A fund may repeat its own name or ticker on every row, beside those of what it holds."""
    cells = {c: [row.text(c) for row in sample] for m in ("ticker", "code", "name") for c in columns[m]}
    if any(len(set(texts)) > 1 for texts in cells.values()):
        for meaning in ("ticker", "code", "name"):
            others = [column for column in columns[meaning] if len(set(cells[column])) > 1]
            is_one_asset = not others and (meaning == "name" or len(sample) < 5)
            columns[meaning] = columns[meaning] if is_one_asset else others


def _borne_out(label: str, cells: list[str], only_cash: bool) -> dict[str, int]:
    if not cells:
        # An account may hold nothing but cash.
        return {"shares": 5000} if meanings(label).keys() == {"shares"} and only_cash else {}
    found = dict(meanings(label))
    if not found:
        return {"code": 500} if all(map(phrases.ISIN.fullmatch, cells)) else {}
    numbers = [text for text in cells if is_number(_UNIT.sub("", text))]
    # A mistyped number must not make its column one of names.
    is_numeric = len(numbers) >= len(cells) / 2 or (bool(numbers) and "name" not in found)
    if not is_numeric:
        return {meaning: rank for meaning, rank in found.items() if meaning not in _NUMERIC}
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
    if not found.keys().isdisjoint(_NUMERIC):
        return {meaning: rank for meaning, rank in found.items() if meaning in _NUMERIC}
    return found


def _settle_shares(table: Table, columns: dict[str, list[int]], sample: list[Row]) -> None:
    """A column under a vague header counts shares if, times the price, it gives a value."""
    counts = columns.get("shares", [])
    # `Position` may number the rows.
    if len(counts) > 1 and "name" in meanings(table.labels[counts[0]]):
        counts.append(counts.pop(0))
    if counts or "price" not in columns:
        return
    for column in columns.get("amount", ())[:3]:
        others = [c for c in range(len(table.labels)) if c not in (column, *columns["price"])]
        if any(_multiplies(sample, column, columns["price"][0], others, mark) for mark in ".,"):
            columns["shares"] = [column]
            return


def _multiplies(rows: list[Row], shares: int, price: int, values: list[int], mark: str) -> bool:
    """Whether shares times price is some value in most rows. A price may be in pence, or in percent."""
    fits = []
    for row in rows:
        count, each = written(row, shares, mark), _any_way(row, price, mark)
        if count and each and count.value and each.value:
            numbers = (_any_way(row, column, mark) for column in values)
            worth = [number.value for number in numbers if number]
            product = count.value * each.value
            fits.append(any(agree(product, scale * value, 0.02) for value in worth for scale in (1, 100)))
    return bool(fits) and sum(fits) > len(fits) / 2


def _any_way(row: Row, column: int, mark: str) -> Written | None:
    return written(row, column, mark) or written(row, column, "," if mark == "." else ".")


def written(row: Row, column: int, mark: str) -> Written | None:
    text = row.text(column)
    if not text:
        return None
    cell = row.values[column]
    found = read_number(_UNIT.sub("", text), mark) if isinstance(cell, str) else Written(cell, "", False)
    return found if found and math.isfinite(found.value) else None


class Numbers:
    """Reads the numbers of one table. `rows` are those with data, and `others` is the rest of the file."""

    def __init__(self, table: Table, rows: list[Row], others: list[Row], decimal: str | None) -> None:
        self._table, self._rows, self._others, self._decimal = table, rows, others, decimal
        self._marks: dict[int, str | DataError] = {}

    def read(self, row: Row, meaning: str, strict: bool = False) -> Written | None:
        """None for a gap. Digits that are no number, or could be two, are an error if `strict`."""
        column = self._table.column(meaning)
        text = row.text(column)
        if column is None or not has_digit(text):
            return None
        if column not in self._marks:
            self._marks[column] = self._decimal or self._find_mark(column)
        mark = self._marks[column]
        if isinstance(mark, DataError):
            either = written(row, column, ".")
            if either and either == written(row, column, ","):
                return either
            if strict:
                raise mark
            return None
        found = written(row, column, mark)
        if found is None and strict:
            raise DataError(f"{row.locate(column)}: {explain(text, mark)}")
        return found

    def _texts(self, column: int) -> list[str]:
        cells = (row.values[column] for row in self._rows if row.text(column))
        return list(dict.fromkeys(_UNIT.sub("", cell) for cell in cells if isinstance(cell, str)))

    def _find_mark(self, column: int) -> str | DataError:
        """By the column itself, then by the values that it must give, then by every other number."""
        table, own = self._table, self._texts(column)
        if mark := vote_decimal(own):
            return mark
        if not any("." in text or "," in text for text in own):
            return "."
        price, values = table.column("price"), table.columns.get("value")
        if column == table.column("shares") and price is not None and values:
            marked = [row for row in self._rows if not row.text(column).isdigit()][:_SAMPLE]
            fitting = [mark for mark in ".," if _multiplies(marked, column, price, values, mark)]
            if len(fitting) == 1:
                return fitting[0]
        names = {c for m in ("ticker", "code", "name", "account") for c in table.columns.get(m, ())}
        others = (c for c in range(len(table.labels)) if c not in names)
        beside = (text for c in others for text in self._texts(c)[:_SAMPLE])
        origin = self._rows[0].cells.origin
        try:
            return vote_decimal(beside) or settle_decimal([own], origin.point_is_usual, origin.name)
        except DataError as error:
            return vote_in(self._others) or error


def vote_in(rows: list[Row]) -> str | None:
    return vote_decimal(cell for row in rows[:_SAMPLE] for cell in row.values[1:] if isinstance(cell, str))

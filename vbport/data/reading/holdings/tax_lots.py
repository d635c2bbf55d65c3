"""Reading an export's tax lots: their shares, cost basis and dates. What the file leaves open is missing."""

import math
import re
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from vbport.data.reading.dates.date_parts import parse_date_parts
from vbport.data.reading.holdings.cell_vocabulary import currency_in, tokens, word_set
from vbport.data.reading.holdings.columns import NumberParser
from vbport.data.reading.holdings.header_vocabulary import says_percent
from vbport.data.reading.holdings.records import (
    LISTED_TWICE,
    TAX_LOT,
    ExportRow,
    ExportTable,
    PositionRow,
    group_by,
    is_close,
)
from vbport.data.reading.vocabulary import match_key
from vbport.numerics.arrays import Floats

_PER_SHARE_HEADERS = word_set(
    """basis, cost share, cost per share, cost basis per share, cost basis share, basis per share, share cost,
    unit cost, cost per unit, cost unit, cost price, cost basis price, average cost, avg cost, average price,
    avg price, average cost basis, avg cost basis, average cost per share, average unit cost, purchase price,
    price paid, buy price, open price, acquisition price, adjusted cost per share, kaufkurs, einstandskurs,
    einstandspreis, kaufpreis je stück, prix de revient, prix de revient unitaire, pru,
    prezzo medio di carico, precio medio, gak, gav, inköpskurs, 取得単価, 平均取得価額, 平均取得単価"""
)
_PER_LOT_HEADERS = word_set(
    """total cost, cost total, cost basis total, total cost basis, total basis, cost basis money, book cost,
    book value, cost value, purchase value, amount invested, kaufwert, einstandswert, anschaffungskosten,
    anskaffningsvärde, valore di carico, 取得金額"""
)
# A cost basis is that of a lot, unless the numbers speak against it. The others need the numbers to tell.
_USUALLY_PER_LOT_HEADERS = word_set("cost basis, adjusted cost basis, adj cost basis")
_OPEN_HEADERS = word_set("cost, adjusted cost, original cost, acquisition cost, purchase cost, einstand")
_DATE_HEADERS = word_set(
    """acquired, date acquired, acquired date, acquisition date, purchase date, purchased, date purchased,
    open date, open date time, date opened, opened, lot date, buy date, date bought, trade date, kaufdatum,
    anschaffungsdatum, date d'achat, fecha de compra, data di acquisto, aankoopdatum, 買付日, 取得日"""
)
_NUMERIC_DATE = re.compile(r"(?<![\d./-])(\d{1,2})([-/.])(\d{1,2})\2(\d{4}|\d{2})(?![\d./-])")
# A reading of a cost is plausible within the first factor of the price, and absurd beyond the second.
_PLAUSIBLE = 4.0
_ABSURD = 10.0


class ExportLots(NamedTuple):
    """An export's lots, and what a user of them should know."""

    table: pd.DataFrame | None  # asset, shares, basis (a share, in the unit of the price), acquired
    notes: tuple[str, ...] = ()


def read_lots(
    keys: list[Hashable],
    positions: list[PositionRow],
    tables: list[ExportTable],
    rows: list[ExportRow],
    decimal: str | None,
) -> ExportLots:
    """Return the lots of the long `positions`, whose assets are `keys`."""
    notes: list[str] = []
    bases: dict[PositionRow, float] = {}
    dates: dict[PositionRow, pd.Timestamp] = {}
    for table in tables:
        entries = [entry for entry in table.entries if _is_lot(entry)]
        found = _BasisReader(table, entries, rows, decimal).read(notes)
        if found is not None:
            bases |= dict(zip(entries, found.tolist(), strict=True))
            dates |= _read_dates(table, entries, rows, notes)
    if not bases:
        return ExportLots(None)
    details = _details_by_asset(dict(zip(positions, keys, strict=True)), tables)
    lots = []
    for group in group_by(zip(keys, positions, strict=True), lambda pair: pair[0]):
        asset = group[0][0]
        own = [entry for _, entry in group]
        if not all(map(_is_lot, own)):
            continue
        whole = [each for each in details[asset] if is_close(_total_shares(each), _total_shares(own))]
        best = max([own, *whole], key=lambda each: _completeness(each, bases, dates))
        lots += [
            (asset, entry.shares, bases.get(entry, math.nan), dates.get(entry, pd.NaT)) for entry in best
        ]
    if len({entry.account for entry in positions}) > 1:
        notes.append("it has several accounts, and the lots of all of them count as taxable.")
    table_of_lots = pd.DataFrame(lots, columns=["asset", "shares", "basis", "acquired"])
    table_of_lots["acquired"] = pd.to_datetime(table_of_lots["acquired"])
    return ExportLots(table_of_lots if lots else None, tuple(dict.fromkeys(notes)))


def _is_lot(entry: PositionRow) -> bool:
    return entry.row.reason in ("", TAX_LOT, LISTED_TWICE) and not entry.is_cash and (entry.shares or 0) > 0


def _total_shares(entries: list[PositionRow]) -> float:
    return sum(entry.shares or 0.0 for entry in entries)


def _completeness(
    entries: list[PositionRow], bases: dict[PositionRow, float], dates: dict[PositionRow, pd.Timestamp]
) -> tuple[bool, bool, int]:
    has_bases = all(math.isfinite(bases.get(entry, math.nan)) for entry in entries)
    return has_bases, any(entry in dates for entry in entries), len(entries)


def _details_by_asset(
    keys: dict[PositionRow, Hashable], tables: list[ExportTable]
) -> defaultdict[Hashable, list[list[PositionRow]]]:
    """Return, for each asset, the rows of each table that repeat its position. Unnamed ones follow it."""
    by_name = {entry.key: key for entry, key in keys.items()}
    details: defaultdict[Hashable, list[list[PositionRow]]] = defaultdict(list)
    for table in tables:
        repeats = defaultdict(list)
        above = None
        for entry in table.entries:
            if entry in keys:
                above = keys[entry]
            elif _is_lot(entry):
                repeats[by_name.get(entry.key, above) if entry.names else above].append(entry)
        for asset, entries in repeats.items():
            details[asset].append(entries)
    return details


def _columns_headed(table: ExportTable, headers: frozenset[str]) -> list[int]:
    """Return the columns with one of these headers, apart from any currency in it."""

    def key(label: str) -> str:
        return match_key(" ".join(word for word in tokens(label) if not currency_in(word.upper())))

    labels = enumerate(table.labels)
    return [column for column, label in labels if label and not says_percent(label) and key(label) in headers]


class _BasisReader:
    """A reader of the cost of one share, in the unit of the price, for some rows of a table."""

    def __init__(
        self, table: ExportTable, entries: list[PositionRow], rows: list[ExportRow], decimal: str | None
    ) -> None:
        self.table = table
        self.entries = entries
        self.rows = rows
        self.decimal = decimal

    def read(self, notes: list[str]) -> Floats | None:
        """Return each row's basis, with NaN where it is not known; or None if no column is one of costs."""
        kinds = (_PER_LOT_HEADERS, _USUALLY_PER_LOT_HEADERS, _OPEN_HEADERS, _PER_SHARE_HEADERS)
        columns = [(column, headers) for headers in kinds for column in _columns_headed(self.table, headers)]
        if not columns or not self.entries:
            return None
        stated = [(entry.shares, entry.price, entry.value) for entry in self.entries]
        shares, prices, values = np.array(stated, dtype=np.float64).T
        with np.errstate(divide="ignore", invalid="ignore"):
            # A price may be in pence or in percent of par. Any other ratio to the value is a second currency.
            ratios = shares * prices / values
            scales = np.select(
                [~np.isfinite(ratios) | (np.abs(ratios - 1) < 0.01), np.abs(ratios - 100) < 1],
                [1.0, 100.0],
                np.nan,
            )
        values = np.where(np.isnan(values), shares * prices, values)
        bases = np.full(len(shares), np.nan)
        unclear = []
        for column, headers in columns:
            costs = self._numbers(column)
            is_per_lot: bool | None = headers is _PER_LOT_HEADERS
            if headers in (_USUALLY_PER_LOT_HEADERS, _OPEN_HEADERS):
                is_per_lot = self._is_per_lot(costs, shares, values, headers is _USUALLY_PER_LOT_HEADERS)
            if is_per_lot is None:
                unclear.append(self.table.labels[column])
            else:
                bases = np.where(np.isnan(bases), costs / shares * scales if is_per_lot else costs, bases)
        if unclear and np.isnan(bases).any():
            notes.append(
                f"{unclear[0]!r} may be the cost of one share or of the lot, so it is not used. Head it "
                "'Cost per share' or 'Total cost'."
            )
        return np.where(bases >= 0, bases, np.nan)

    def _numbers(self, column: int) -> Floats:
        """Return a column's numbers, with NaN for any in another currency than its row's."""
        table = replace(self.table, columns=self.table.columns | {"basis": [column]})
        parser = NumberParser(table, [entry.row for entry in self.entries], self.rows, self.decimal)
        currency = currency_in(table.labels[column])
        numbers = []
        for entry in self.entries:
            number = parser.read(entry.row, "basis")
            is_foreign = bool(currency and entry.currency) and currency != entry.currency
            numbers.append(math.nan if number is None or number.percent or is_foreign else number.value)
        return np.array(numbers)

    def _is_per_lot(self, costs: Floats, shares: Floats, values: Floats, is_usually: bool) -> bool | None:
        """Return whether the costs are of whole lots, by the gains or by their size; None if unclear."""
        is_telling = (costs > 0) & (values > 0) & (shares != 1)
        if not is_telling.any():
            return True if is_usually or (shares == 1).all() else None
        totals = {True: costs[is_telling], False: (costs * shares)[is_telling]}
        values = values[is_telling]
        taken = {self.table.column(role) for role in ("shares", "price", "value")}
        for column in sorted(set(range(len(self.table.labels))) - taken):
            gains = self._numbers(column)[is_telling]
            fits = [each for each, total in totals.items() if np.allclose(values - total, gains, 1e-4, 0.02)]
            if len(fits) == 1:
                return fits[0]
        distance = {each: np.exp(np.median(np.abs(np.log(total / values)))) for each, total in totals.items()}
        if is_usually:
            return None if distance[False] < _PLAUSIBLE < distance[True] else True
        return next(
            (each for each in totals if distance[each] < _PLAUSIBLE and distance[not each] > _ABSURD), None
        )


def _read_dates(
    table: ExportTable, entries: list[PositionRow], rows: list[ExportRow], notes: list[str]
) -> dict[PositionRow, pd.Timestamp]:
    """Return the date on which each row was bought, where it has one that can be read only one way."""
    columns = _columns_headed(table, _DATE_HEADERS)
    texts = {}
    for entry in entries:
        # A lot may have its date in the place of its symbol.
        labels = entry.names if entry.row.reason == TAX_LOT else []
        texts[entry] = next(filter(None, [*map(entry.row.text, columns), *labels]), "")
    is_day_first = _is_day_first(list(texts.values()))
    if is_day_first is None and any(map(_NUMERIC_DATE.search, texts.values())):
        is_day_first = _is_day_first([text for row in rows for text in row.filled])
    dates = {}
    for entry, text in texts.items():
        parts = parse_date_parts(re.sub(r"^(\d{4})(\d\d)(\d\d)(;\d+)?$", r"\1-\2-\3", text))
        if parts is None or not parts.day:
            continue
        month, day, year = parts[:3]
        if not parts.is_order_known and is_day_first:
            month, day = day, month
        elif not parts.is_order_known and is_day_first is None and month != day:
            notes.append(f"a date such as {text} may be day first or month first. Write it as 2025-03-14.")
            continue
        if year < 100:
            year += 2000 if year <= pd.Timestamp.today().year % 100 else 1900
        try:
            dates[entry] = pd.Timestamp(year, month, day)
        except ValueError:
            notes.append(f"{text} is not a date. Correct it.")
    return dates


def _is_day_first(texts: list[str]) -> bool | None:
    """Return whether the dates in these texts have the day first, or None if they do not settle it."""
    found = [match for text in texts for match in _NUMERIC_DATE.findall(text)]
    orders = {True for first, mark, _, _ in found if int(first) > 12 or mark == "."}
    orders |= {False for _, _, second, _ in found if int(second) > 12}
    return orders.pop() if len(orders) == 1 else None

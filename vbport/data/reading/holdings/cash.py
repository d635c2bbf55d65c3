"""Finding the cash in an export, among the positions or in a summary, and adding it up in one currency."""

from collections.abc import Iterable
from typing import NamedTuple

from vbport.data.reading.holdings import cell_vocabulary
from vbport.data.reading.holdings.cell_vocabulary import as_currency, currency_in, mentions
from vbport.data.reading.holdings.columns import majority_mark_in_rows, parse_cell
from vbport.data.reading.holdings.header_vocabulary import header_roles, is_in_one_currency
from vbport.data.reading.holdings.records import ExportRow, ExportTable, PositionRow, is_close
from vbport.data.reading.messages import warn
from vbport.data.reading.numbers import has_digit, is_number

_REMEDY = "The cash is therefore left out: give it yourself (--cash), in the currency of the prices."


class CashBalance(NamedTuple):
    """An amount of cash, and the row that states it."""

    row: ExportRow
    amount: float
    # "" where the file does not say, or has converted all values to one that it does not name.
    currency: str


def values_are_converted(entries: list[PositionRow]) -> bool:
    """Return whether a table's values are all in one currency, whatever each row is quoted in."""
    valued = [entry for entry in entries if entry.value]
    if len(distinct_currencies(entry.value_currency for entry in valued)) > 1:
        return False
    if (
        not valued
        or is_in_one_currency(valued[0].table.label("value"))
        or all(e.value_currency for e in valued)
    ):
        return True
    if len(distinct_currencies(entry.currency for entry in valued)) < 2:
        return False
    # Foreign money that is worth other than its quantity, or weights in step with the values, show it.
    if any(e.is_cash and e.shares and not is_close(e.shares, e.value or 0.0, 0.002) for e in valued):
        return True
    weighed = [entry for entry in valued if entry.weight]
    if len(distinct_currencies(entry.currency for entry in weighed)) < 2:
        return False
    largest = max(weighed, key=lambda entry: abs(entry.weight or 0.0))
    scale = (largest.weight or 0.0) / (largest.value or 1.0)
    errors = (abs((e.value or 0.0) * scale - (e.weight or 0.0)) - 0.005 * abs(e.weight or 0) for e in weighed)
    return max(errors) <= 1e-3 * abs(largest.weight or 0.0)


def is_one_currency(entries: list[PositionRow]) -> bool:
    """Return whether the rows' values can be added up."""
    currencies = distinct_currencies(entry.value_currency or entry.currency for entry in entries)
    return len(currencies) < 2 or values_are_converted(entries)


def distinct_currencies(currencies: Iterable[str]) -> list[str]:
    """Return the distinct currencies. GBX counts as GBP, and a bare $ as the one dollar named beside it."""
    found = sorted({"GBP" if currency == "GBX" else currency for currency in currencies} - {""})
    dollars = [currency for currency in found if currency.endswith("D")]
    return [currency for currency in found if currency != "$" or len(dollars) != 1]


def table_balances(entries: list[PositionRow]) -> list[CashBalance]:
    """Return the balances in one table's cash rows."""
    converted = values_are_converted(entries)
    balances = []
    for entry in entries:
        if not entry.is_cash:
            continue
        named = next(filter(None, (as_currency(name) or currency_in(name) for name in entry.names)), "")
        own = named or entry.currency
        if entry.value is not None:
            currency = entry.value_currency or ("" if converted else own)
            balances.append(CashBalance(entry.row, entry.value, currency))
        elif entry.shares is not None:
            balances.append(CashBalance(entry.row, entry.shares, own))
        elif entry.weight is None:
            entry.row.reason = "an empty position"
    return balances


def summary_balances(
    rows: list[ExportRow], tables: list[ExportTable], accounts: int, decimal_mark: str | None
) -> list[CashBalance]:
    """Return balances such as `Cash: 512.10` from the rows that were not used."""
    headers = {row: table.labels for table in tables for row in table.rows}
    decimal_mark = decimal_mark or majority_mark_in_rows(rows)
    found: dict[tuple[bool, bool, bool], list[CashBalance]] = {}
    for row, below in zip(rows, [*rows[1:], None], strict=True):
        for column, label in enumerate(row.texts[:40] if row.reason else ()):
            if not cell_vocabulary.is_cash_balance(label):
                continue
            figure = _find_amount(row, below, column, headers.get(row, []))
            balance = _parse_balance(*figure, label, decimal_mark) if figure else None
            if balance:
                # The closing total in the base currency is preferred, where there is one.
                is_base = any("base" in cell_vocabulary.tokens(text) for text in row.filled)
                rank = (
                    is_base,
                    mentions(cell_vocabulary.CLOSING, label),
                    mentions(cell_vocabulary.TOTAL, label),
                )
                found.setdefault(rank, []).append(balance)
                break
    best = found[max(found)] if found else []
    if accounts < len(best):
        best = list({(balance.amount, balance.currency): balance for balance in best}.values())
    if accounts < len(best) and len(distinct_currencies(balance.currency for balance in best)) < 2:
        other = best[1].row.cells.place(best[1].row.number)
        warn(f"{best[0].row.locate()}: this and {other} give different balances. {_REMEDY}")
        return []
    return best


def _find_amount(
    row: ExportRow, below: ExportRow | None, label: int, headers: list[str]
) -> tuple[ExportRow, int] | None:
    """Return the row and column of the number beside a label, or below it in a row of headers.

    Of several numbers, the one that is headed as the value is chosen.
    """
    if not any(map(has_digit, row.filled)):
        is_over = below and below.reason and below.number == row.number + 1
        is_header = len(row.filled) > 1 and not any(map(cell_vocabulary.is_blank, row.filled))
        return (below, label) if below and is_over and is_header and is_number(below.text(label)) else None
    # Further along a row, `Cash` is the type of an account or a transaction.
    if any(row.texts[2 if row.text(1).lower() == "data" else 0 : label]) and len(row.filled) > 3:
        return None
    columns = [c for c, text in enumerate(row.texts) if c > label and is_number(text) and "%" not in text]
    if len(columns) > 1:
        columns = [c for c in columns if c < len(headers) and "value" in header_roles(headers[c])]
    return (row, columns[0]) if columns else None


def _parse_balance(row: ExportRow, column: int, label: str, decimal_mark: str | None) -> CashBalance | None:
    """Parse a cell as a cash balance; None for a percentage or an ambiguous number."""
    attempts = (parse_cell(row, column, either) for either in decimal_mark or ".,")
    readings = {number for number in attempts if number}
    if len(readings) != 1:
        warn(f"{row.locate(column)}: the decimal mark of {row.texts[column]!r} is not clear. {_REMEDY}")
        return None
    number = readings.pop()
    if number.percent:
        return None
    beside = (as_currency(text) for text in row.filled if len(text) == 3)
    currency = as_currency(number.currency) or currency_in(label) or next(filter(None, beside), "")
    return CashBalance(row, number.value, currency)


def total_cash(balances: list[CashBalance], *, will_convert: bool = False) -> float | None:
    """Return the sum of the balances; None if there are none, or if their currencies differ."""
    currencies = distinct_currencies(balance.currency for balance in balances if balance.amount)
    is_left_out = len(currencies) > 1 and not will_convert
    for balance in balances:
        balance.row.reason = "cash in several currencies" if is_left_out else ""
    if len(currencies) > 1 and will_convert:
        return None
    if len(currencies) > 1:
        sums = (f"{sum(b.amount for b in balances if b.currency == c):,.2f} {c}" for c in currencies)
        warn(
            f"{balances[0].row.cells.origin.name}: the currencies of the cash differ ({', '.join(sums)}), "
            f"and the file does not convert them. {_REMEDY}"
        )
        return None
    return round(sum(balance.amount for balance in balances), 8) if balances else None

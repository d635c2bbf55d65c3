"""The cash in an export: its rows among the positions, or else a balance in a summary. In one currency."""

from collections.abc import Iterable
from typing import NamedTuple

from vbport.data.reading.holdings import phrases
from vbport.data.reading.holdings.columns import vote_in, written
from vbport.data.reading.holdings.headers import is_converted, meanings
from vbport.data.reading.holdings.phrases import as_currency, currency_in, says
from vbport.data.reading.holdings.records import Entry, Row, Table, agree
from vbport.data.reading.numbers import has_digit, is_number
from vbport.data.reading.records import warn

_REMEDY = "So the cash is left out: give it yourself (--cash), in the currency of the prices."


class Balance(NamedTuple):
    row: Row
    amount: float
    # "" where the file does not say, or has converted all values to one that it does not name.
    currency: str


def values_are_converted(entries: list[Entry]) -> bool:
    """Whether a table's values are all in one currency, whatever each row is quoted in."""
    valued = [entry for entry in entries if entry.value]
    if len(distinct(entry.value_currency for entry in valued)) > 1:
        return False
    if not valued or is_converted(valued[0].table.label("value")) or all(e.value_currency for e in valued):
        return True
    if len(distinct(entry.currency for entry in valued)) < 2:
        return False
    # Foreign money that is worth other than its quantity, or weights in step with the values, show it.
    if any(e.is_cash and e.shares and not agree(e.shares, e.value or 0.0, 0.002) for e in valued):
        return True
    weighed = [entry for entry in valued if entry.weight]
    if len(distinct(entry.currency for entry in weighed)) < 2:
        return False
    largest = max(weighed, key=lambda entry: abs(entry.weight or 0.0))
    scale = (largest.weight or 0.0) / (largest.value or 1.0)
    errors = (abs((e.value or 0.0) * scale - (e.weight or 0.0)) - 0.005 * abs(e.weight or 0) for e in weighed)
    return max(errors) <= 1e-3 * abs(largest.weight or 0.0)


def distinct(currencies: Iterable[str]) -> list[str]:
    """A bare $ is taken for the one dollar that is named beside it."""
    found = sorted({"GBP" if currency == "GBX" else currency for currency in currencies} - {""})
    dollars = [currency for currency in found if currency.endswith("D")]
    return [currency for currency in found if currency != "$" or len(dollars) != 1]


def table_balances(entries: list[Entry]) -> list[Balance]:
    """Of one table."""
    converted, balances = values_are_converted(entries), []
    for entry in entries:
        if not entry.is_cash:
            continue
        named = next(filter(None, (as_currency(name) or currency_in(name) for name in entry.names)), "")
        own = named or entry.currency
        if entry.value is not None:
            currency = entry.value_currency or ("" if converted else own)
            balances.append(Balance(entry.row, entry.value, currency))
        elif entry.shares is not None:
            balances.append(Balance(entry.row, entry.shares, own))
        elif entry.weight is None:
            entry.row.reason = "an empty position"
    return balances


def summary_balances(rows: list[Row], tables: list[Table], accounts: int, mark: str | None) -> list[Balance]:
    """Balances such as `Cash: 512.10` among the rows that were not used."""
    headers = {row: table.labels for table in tables for row in table.rows}
    mark = mark or vote_in(rows)
    found: dict[tuple[bool, bool, bool], list[Balance]] = {}
    for row, below in zip(rows, [*rows[1:], None], strict=True):
        for column, label in enumerate(row.texts[:40] if row.reason else ()):
            if not phrases.is_cash_balance(label):
                continue
            figure = _find_figure(row, below, column, headers.get(row, []))
            balance = _balance(*figure, label, mark) if figure else None
            if balance:
                # The closing sum in the base currency says it all, where there is one.
                is_base = any("base" in phrases.tokens(text) for text in row.filled)
                rank = (is_base, says(phrases.CLOSING, label), says(phrases.TOTAL, label))
                found.setdefault(rank, []).append(balance)
                break
    best = found[max(found)] if found else []
    if accounts < len(best):
        best = list({(balance.amount, balance.currency): balance for balance in best}.values())
    if accounts < len(best) and len(distinct(balance.currency for balance in best)) < 2:
        other = best[1].row.cells.place(best[1].row.number)
        warn(f"{best[0].row.locate()}: this and {other} give different balances. {_REMEDY}")
        return []
    return best


def _find_figure(row: Row, below: Row | None, label: int, headers: list[str]) -> tuple[Row, int] | None:
    """The number beside a label, or below it in a row of headers. Of several, the one headed as the value."""
    if not any(map(has_digit, row.filled)):
        is_over = below and below.reason and below.number == row.number + 1
        is_header = len(row.filled) > 1 and not any(map(phrases.is_blank, row.filled))
        return (below, label) if below and is_over and is_header and is_number(below.text(label)) else None
    # Further along a row, `Cash` is the type of an account or a transaction.
    if any(row.texts[2 if row.text(1).lower() == "data" else 0 : label]) and len(row.filled) > 3:
        return None
    columns = [c for c, text in enumerate(row.texts) if c > label and is_number(text) and "%" not in text]
    if len(columns) > 1:
        columns = [c for c in columns if c < len(headers) and "value" in meanings(headers[c])]
    return (row, columns[0]) if columns else None


def _balance(row: Row, column: int, label: str, mark: str | None) -> Balance | None:
    attempts = (written(row, column, either) for either in mark or ".,")
    readings = {number for number in attempts if number}
    if len(readings) != 1:
        warn(f"{row.locate(column)}: the decimal mark of {row.texts[column]!r} is not clear. {_REMEDY}")
        return None
    number = readings.pop()
    if number.percent:
        return None
    beside = (as_currency(text) for text in row.filled if len(text) == 3)
    currency = as_currency(number.currency) or currency_in(label) or next(filter(None, beside), "")
    return Balance(row, number.value, currency)


def add_up(balances: list[Balance]) -> float | None:
    """None if there are none, or if they are in different currencies."""
    currencies = distinct(balance.currency for balance in balances if balance.amount)
    for balance in balances:
        balance.row.reason = "cash in several currencies" if len(currencies) > 1 else ""
    if len(currencies) > 1:
        sums = (f"{sum(b.amount for b in balances if b.currency == c):,.2f} {c}" for c in currencies)
        warn(
            f"{balances[0].row.cells.origin.name}: the currencies of the cash differ ({', '.join(sums)}), "
            f"and the file does not convert them. {_REMEDY}"
        )
        return None
    return round(sum(balance.amount for balance in balances), 8) if balances else None

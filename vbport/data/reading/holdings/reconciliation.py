"""Reconciling an export with itself: shares × price with each value, and the rows with the stated totals.

Each check returns messages that name both figures. Only `reconcile_cash` changes what was read.
"""

import re
from collections.abc import Iterator
from itertools import accumulate

from vbport.data.reading.holdings import cell_vocabulary
from vbport.data.reading.holdings.cash import CashBalance, distinct_currencies, is_one_currency
from vbport.data.reading.holdings.cell_vocabulary import currency_in, mentions
from vbport.data.reading.holdings.columns import majority_mark_in_rows, parse_cell
from vbport.data.reading.holdings.records import (
    NOTE,
    REPEATS,
    TOTAL,
    ExportRow,
    ExportTable,
    PositionRow,
    group_by,
    is_close,
)

# A price and a value may be taken some hours apart, and a bond's value may include a year's interest.
_PRICE_TOLERANCE = 0.03
_BOND_TOLERANCE = 0.12
_TOTAL_TOLERANCE = 0.002
_SHOWN = 5
_MINOR_UNIT = re.compile(r"£|\b(gb[px]|pence|p|za[rc]|il[sa]|cents?|lse|xlon|gb\w{10})\b|\.l\b|\dp\b", re.I)
_BOND = re.compile(
    r"""\b(?:bonds?|notes?|bills?|treas\w*|gilts?|cds?|fixed|face|par|nom\w*|nenn\w*|coupon|maturity
    |\w*anleihe\w*|renten?|obliga\w*|xs\d{10}|912\w{6})\b|\d ?% .*\d|%.*(?:19|20)\d\d|債""",
    re.IGNORECASE | re.VERBOSE,
)
_OPTION = re.compile(r"\b(calls?|puts?|options?)\b|\d{6}[CP]\d|\d [CP]\b", re.IGNORECASE)
# Japanese funds are priced for 10,000 units.
_PER_TEN_THOUSAND = re.compile("口|基準価額|ファンド|投資信託")
_SCALES = (
    (re.compile(r"000|thousand|tsd|\bk\b|\b[tk](eur|sek|chf)\b|千", re.IGNORECASE), 1e3),
    (re.compile(r"lakh|lacs?\b", re.IGNORECASE), 1e5),
    (re.compile(r"million|\b(mio|mn|mm|m|meur|msek)\b|百万", re.IGNORECASE), 1e6),
)


def describe_value_mismatches(positions: list[PositionRow]) -> Iterator[str]:
    """Yield one message for the positions whose shares × price is not the value stated beside them."""
    priced = [entry for entry in positions if entry.shares and entry.price and entry.value]
    wrong = []
    for table in group_by(priced, lambda entry: entry.table):
        is_mixed = len(distinct_currencies(entry.currency for entry in table)) > 1
        unexplained = [entry for entry in table if not _is_value_explained(entry)]
        for group in group_by(unexplained, lambda entry: entry.currency):
            wrong += _without_exchange_rate(group, is_mixed, len(table))
    if wrong:
        shown = [
            f"{e.key!r} ({e.row.cells.place(e.row.number)}) has {e.text('shares')} × {e.text('price')} = "
            f"{(e.shares or 0.0) * (e.price or 0.0):,.2f}, but a value of {e.text('value')}"
            for e in wrong[:_SHOWN]
        ]
        rest = f"; and {len(wrong) - _SHOWN:,} more" if len(wrong) > _SHOWN else ""
        yield (
            f"{wrong[0].row.cells.origin.name}: shares × price is not the stated value: {'; '.join(shown)}"
            f"{rest}. Check the quantity, `decimal`, and the currency and unit of the price."
        )


def _value_ratio(entry: PositionRow) -> float:
    """Return |value / (shares × price)|, of a row that has all three."""
    return abs((entry.value or 0.0) / (entry.shares or 1.0) / (entry.price or 1.0))


def _rounding_error(number: float) -> float:
    """Return half a unit of a number's last decimal place."""
    decimals = f"{number:.8f}".rstrip("0").partition(".")[2]
    return 0.5 * 10.0 ** -len(decimals)


def _row_numbers(row: ExportRow) -> list[float]:
    """Return every number in a row, under both decimal marks."""
    parsed = (parse_cell(row, column, mark) for column in range(len(row.texts)) for mark in ".,")
    return [number.value for number in parsed if number and number.value]


def _is_value_explained(entry: PositionRow) -> bool:
    """Return whether value = shares × price, after rounding, a unit of quotation or a rate in the row."""
    ratio = _value_ratio(entry)
    if is_close(ratio, 1.0, _PRICE_TOLERANCE):
        return True
    tolerance = _PRICE_TOLERANCE + sum(
        min(_rounding_error(number), limit) / abs(number)
        for number, limit in ((entry.shares, 0.005), (entry.price, 0.005), (entry.value, 0.5))
        if number
    )
    table = entry.table
    context = " | ".join([*entry.row.filled, *map(table.label, ("shares", "price", "value")), table.title])
    for pattern, scale in _SCALES:
        if pattern.search(table.label("value")):
            ratio *= scale
            break
    units = [1.0]
    if _MINOR_UNIT.search(context) or "%" in entry.text("price"):
        units.append(0.01)
    if _OPTION.search(context):
        units.append(100.0)
    if _PER_TEN_THOUSAND.search(context + table.label("name")):
        units.append(1e-4)
    # Some exports count bonds in units of 100 or 1,000 of face value.
    bond_units = [0.01, 1.0, 10.0] if _BOND.search(context) else []
    if any(is_close(ratio, unit, _BOND_TOLERANCE) for unit in bond_units):
        return True
    if any(is_close(ratio, unit, tolerance) for unit in units):
        return True
    # Another column may have the exchange rate, a contract's multiplier, or the value before conversion.
    own = {abs(number or 0.0) for number in (entry.shares, entry.price, entry.value)}
    others = [abs(number) for number in _row_numbers(entry.row) if abs(number) not in own]
    product = abs((entry.shares or 0.0) * (entry.price or 0.0))
    has_multiplier = any("mult" in label.casefold() for label in table.labels)
    for unit in units + bond_units:
        factor = ratio / unit
        for number in others:
            is_rate = is_close(factor, number, 0.002) or is_close(factor, 1 / number, 0.002)
            if is_rate and (has_multiplier or number % 1):
                return True
    values = (parse_cell(entry.row, c, mark) for c in table.columns["value"][1:] for mark in ".,")
    return any(
        is_close(abs(value.value), product * unit, tolerance) for value in values if value for unit in units
    )


def _without_exchange_rate(group: list[PositionRow], is_mixed: bool, table_size: int) -> list[PositionRow]:
    """Return those rows of one currency whose ratio of value to shares × price is no exchange rate."""
    first = group[0]
    quoted = first.currency or currency_in(first.table.label("price"))
    valued = first.value_currency
    is_foreign = len(distinct_currencies([quoted, valued])) > 1
    may_be_foreign = bool(quoted) and not valued and (is_mixed or len(group) == table_size > 1)
    if not (is_foreign or may_be_foreign):
        return group
    ratios = sorted(map(_value_ratio, group))
    rate = ratios[len(ratios) // 2]
    if any(is_close(rate, slip, 0.001) for slip in (1e-3, 1e-2, 1e-1, 10.0, 100.0, 1e3)) and not is_foreign:
        return group
    # Bonds, and shares in pence, have a hundredth of the rate.
    rates = (rate, rate / 100, rate * 100)
    return [e for e in group if not any(is_close(_value_ratio(e), r, _BOND_TOLERANCE) for r in rates)]


def _agrees(amount: float, stated: float, rows: int) -> bool:
    """Return whether a sum of `rows` rounded amounts is the stated one."""
    return abs(amount - stated) <= _TOTAL_TOLERANCE * abs(stated) + rows * min(_rounding_error(stated), 0.5)


def _is_cash_total(entry: PositionRow) -> bool:
    return any(mentions(cell_vocabulary.CASH, text) for text in entry.row.filled[:3])


def _stated_totals(tables: list[ExportTable]) -> list[PositionRow]:
    """Return the tables' total rows that have a market value."""
    return [entry for table in tables for entry in table.entries if entry.row.reason == TOTAL and entry.value]


def totals_in_notes(rows: list[ExportRow], table: ExportTable, decimal: str | None) -> list[PositionRow]:
    """Return the totals that stand above or below the table, such as `Account value: 12,345`."""
    decimal = decimal or majority_mark_in_rows(rows)
    totals = []
    for row in rows:
        if row.reason != NOTE or len(row.filled) not in (2, 3):
            continue
        label = row.filled[0]
        is_cash = cell_vocabulary.is_cash_balance(label) and mentions(cell_vocabulary.TOTAL, label)
        if not is_cash and not cell_vocabulary.is_account_value_label(label):
            continue
        parsed = (parse_cell(row, c, mark) for c in range(len(row.texts)) for mark in decimal or ".,")
        numbers = {number for number in parsed if number}
        if len(numbers) == 1:
            (number,) = numbers
            currency = cell_vocabulary.as_currency(number.currency) or currency_in(" ".join(row.filled))
            totals.append(PositionRow(row, table, value=number.value, value_currency=currency))
    return totals


def reconcile_cash(
    balances: list[CashBalance],
    entries: list[PositionRow],
    tables: list[ExportTable],
    notes: list[PositionRow],
) -> tuple[list[CashBalance], list[str]]:
    """Compare the cash rows with a row such as `Total Cash`. Return the balances, and any discrepancy.

    The stated total replaces the rows only if, with the positions, it makes up the portfolio's total.
    """
    totals = _stated_totals(tables) + notes
    cash_totals = [e for e in totals if any(map(cell_vocabulary.is_cash_balance, e.row.filled[:3]))]
    if not cash_totals or not balances or not is_one_currency(entries + cash_totals):
        return balances, []
    amounts = [balance.amount for balance in balances]
    listed = sum(amounts)
    stated = [entry.value or 0.0 for entry in cash_totals]
    if any(_agrees(listed, amount, len(amounts)) for amount in (sum(stated), *stated)):
        return balances, []
    invested = sum(entry.value or 0.0 for entry in entries if not entry.is_cash)
    grand_totals = [entry.value or 0.0 for entry in totals if entry not in cash_totals]
    for candidates in ([cash_totals[-1]], cash_totals):
        cash = sum(entry.value or 0.0 for entry in candidates)
        errors = [(abs(invested + cash - total), abs(invested + listed - total)) for total in grand_totals]
        if any(new <= 0.5 * len(entries) and new < old for new, old in errors):
            for balance in balances:
                balance.row.reason = "part of the total cash"
            return [CashBalance(e.row, e.value or 0.0, balances[0].currency) for e in candidates], []
    # Each account or section may have a total of its own.
    if len(balances) > 1 and all(_is_run_sum(amounts, amount) for amount in stated):
        return balances, []
    if any(_agrees(invested + listed, total, len(entries)) for total in grand_totals) and listed > sum(
        stated
    ):
        return balances, []
    return balances, [
        f"{cash_totals[-1].row.locate()}: the total cash is stated as {stated[-1]:,.2f}, but the rows of "
        f"cash add up to {listed:,.2f}, which was used. If the total is right, give it (--cash)."
    ]


def _is_run_sum(amounts: list[float], stated: float) -> bool:
    """Return whether some consecutive amounts add up to the stated one."""
    return any(
        _agrees(total, stated, len(amounts))
        for start in range(len(amounts))
        for total in accumulate(amounts[start:])
    )


def describe_total_mismatches(
    entries: list[PositionRow], balances: list[CashBalance], tables: list[ExportTable]
) -> Iterator[str]:
    """Yield a message if the largest stated total is not the sum of the rows that it could cover."""
    totals = [entry for entry in _stated_totals(tables) if not _is_cash_total(entry)]
    positions = [entry for entry in entries if not entry.is_cash]
    if not totals or not _can_be_summed(entries, totals):
        return
    total = max(totals, key=lambda entry: abs(entry.value or 0.0))
    rows = [
        entry
        for table in tables
        for entry in table.entries
        if entry.value and entry.row.reason not in REPEATS
    ]
    cash = sum(balance.amount for balance in balances)
    invested = sum(entry.value or 0.0 for entry in positions)
    sums = [invested, invested + cash]
    # A total covers the rows just above it, or as a heading those just below.
    in_order = [entry for table in tables for entry in table.entries]
    place = in_order.index(total)
    counted = set(rows)
    used = set(entries)
    for side in (in_order[:place][::-1], in_order[place + 1 :]):
        for members in (counted, counted & used, counted & set(positions)):
            run = list(accumulate(entry.value or 0.0 for entry in side if entry in members))
            # A shorter run is a section, unless the total is the only one and closes the table.
            sums += run if len(totals) > 1 or not _is_grand_total(total, in_order, place) else run[-1:]
            sums += [amount + cash for amount in run[-1:]]
    # The cells of a total row may be out of place.
    stated = [total.value or 0.0, *(_row_numbers(total.row) if _is_shifted(total) else ())]
    if not any(_agrees(amount, figure, len(rows)) for figure in stated for amount in sums):
        yield _describe_wrong_total(total, invested + cash)


def describe_account_value_mismatches(
    entries: list[PositionRow], balances: list[CashBalance], notes: list[PositionRow]
) -> Iterator[str]:
    """Yield a message if the account's value in a note is not that of all the rows, or of one account's."""
    totals = [entry for entry in notes if not _is_cash_total(entry)]
    if not totals or not _can_be_summed(entries, totals):
        return
    total = max(totals, key=lambda entry: abs(entry.value or 0.0))
    cash = sum(balance.amount for balance in balances)
    tables = dict.fromkeys(entry.table for entry in entries)
    every_row = [entry for table in tables for entry in table.entries if entry.row.reason not in REPEATS]
    sums = []
    for rows in (entries, every_row, *group_by(entries, lambda entry: (entry.table, entry.account))):
        invested = sum(entry.value or 0.0 for entry in rows if not entry.is_cash)
        sums += [invested + cash, invested, sum(entry.value or 0.0 for entry in rows)]
    if not any(is_close(amount, total.value or 0.0, _PRICE_TOLERANCE) for amount in sums):
        yield _describe_wrong_total(total, sums[0])


def _can_be_summed(entries: list[PositionRow], totals: list[PositionRow]) -> bool:
    """Return whether there are positions, all with a value, and in the currency of the totals."""
    positions = [entry for entry in entries if not entry.is_cash]
    is_valued = all(entry.value is not None or entry.shares == 0 for entry in positions)
    return bool(positions) and is_valued and is_one_currency(entries + totals)


def _describe_wrong_total(total: PositionRow, amount: float) -> str:
    return (
        f"{total.row.locate()}: the total is stated as {total.value:,.2f}, but the positions and cash add up "
        f"to {amount:,.2f}. Check that the export is whole, and lists no row twice."
    )


def _is_grand_total(total: PositionRow, in_order: list[PositionRow], place: int) -> bool:
    """Return whether a total is the last row of the only table, under a label that names no section."""
    is_only_table = in_order[0].table is in_order[-1].table and len({e.account for e in in_order} - {""}) < 2
    return (
        is_only_table and place == len(in_order) - 1 and cell_vocabulary.is_surely_total(total.row.filled[0])
    )


def _is_shifted(entry: PositionRow) -> bool:
    header = entry.table.header
    return header is not None and len(entry.row.texts) != len(header.texts)

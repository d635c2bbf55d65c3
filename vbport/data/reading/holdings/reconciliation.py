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
_PART_OF_CASH = re.compile("available|disponib|free|sweep|money m|mmf|mmkt", re.IGNORECASE)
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
        unexplained = [entry for entry in table if not _is_value_explained(entry)]
        for group in group_by(unexplained, lambda entry: entry.currency):
            is_mixed = len(distinct_currencies(entry.currency for entry in table)) > 1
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
    value_header = entry.table.label("value")
    ratio *= next((scale for pattern, scale in _SCALES if pattern.search(value_header)), 1.0)
    units = _possible_units(entry)
    if any(is_close(ratio, unit, tolerance) for unit, tolerance in units):
        return True
    if any(is_close(ratio, unit * rate, 0.002) for rate in _possible_rates(entry) for unit, _ in units):
        return True
    # Another column may have the value before its conversion to the account's currency.
    product = abs((entry.shares or 0.0) * (entry.price or 0.0))
    others = (parse_cell(entry.row, c, mark) for c in entry.table.columns["value"][1:] for mark in ".,")
    values = [abs(number.value) for number in others if number]
    return any(is_close(value, product * unit, tolerance) for value in values for unit, tolerance in units)


def _possible_units(entry: PositionRow) -> list[tuple[float, float]]:
    """Return the ratios of value to shares × price that the row's words allow, each with its tolerance."""
    tolerance = _PRICE_TOLERANCE
    for number, coarsest in ((entry.shares, 0.005), (entry.price, 0.005), (entry.value, 0.5)):
        if number:
            tolerance += min(_rounding_error(number), coarsest) / abs(number)
    table = entry.table
    words = " | ".join([*entry.row.filled, *map(table.label, ("shares", "price", "value")), table.title])
    units = [(1.0, tolerance)]
    if _MINOR_UNIT.search(words) or "%" in entry.text("price"):
        units.append((0.01, tolerance))
    if _OPTION.search(words):
        units.append((100.0, tolerance))
    if _PER_TEN_THOUSAND.search(words + table.label("name")):
        units.append((1e-4, tolerance))
    if _BOND.search(words):
        # Prices are in percent of par, and the quantity counts 1, 100 or 1,000 of face value.
        units += [(unit, _BOND_TOLERANCE) for unit in (0.01, 1.0, 10.0)]
    return units


def _possible_rates(entry: PositionRow) -> list[float]:
    """Return the row's other numbers that may be an exchange rate or a multiplier, and their inverses."""
    own = {abs(number or 0.0) for number in (entry.shares, entry.price, entry.value)}
    has_multiplier = any("mult" in label.casefold() for label in entry.table.labels)
    others = set(map(abs, _row_numbers(entry.row))) - own
    rates = [number for number in others if has_multiplier or not number.is_integer()]
    return rates + [1 / rate for rate in rates]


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
    """Return the account values and cash balances outside the table, such as `Account value: 12,345`."""
    totals = []
    for row in rows:
        if row.reason != NOTE or len(row.filled) not in (2, 3):
            continue
        label = row.filled[0]
        is_cash = cell_vocabulary.is_cash_balance(label) and not _PART_OF_CASH.search(label)
        if not is_cash and not cell_vocabulary.is_account_value_label(label):
            continue
        decimal = decimal or majority_mark_in_rows(rows)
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
    if not totals or not _can_be_summed(entries, totals):
        return
    total = max(totals, key=lambda entry: abs(entry.value or 0.0))
    cash = sum(balance.amount for balance in balances)
    invested = sum(entry.value or 0.0 for entry in entries if not entry.is_cash)
    in_order = [entry for table in tables for entry in table.entries]
    is_grand_total = len(totals) == 1 and _is_grand_total(total, in_order)
    sums = [invested, invested + cash]
    for running in _running_sums(total, in_order):
        sums += running[-1:] if is_grand_total else running
        sums += [amount + cash for amount in running[-1:]]
    # The cells of a total row may be out of place.
    stated = [total.value or 0.0, *(_row_numbers(total.row) if _is_shifted(total) else ())]
    if not any(_agrees(amount, figure, len(in_order)) for figure in stated for amount in sums):
        yield _describe_wrong_total(total, invested + cash)


def _running_sums(total: PositionRow, in_order: list[PositionRow]) -> Iterator[list[float]]:
    """Yield running sums of values, upwards and downwards from a total, which may also head its rows.

    There is one for all rows, one without those that were set aside, and one without cash too.
    """
    place = in_order.index(total)
    for side in (in_order[:place][::-1], in_order[place + 1 :]):
        valued = [entry for entry in side if entry.value and entry.row.reason not in REPEATS]
        used = [entry for entry in valued if not entry.row.reason]
        for rows in (valued, used, [entry for entry in used if not entry.is_cash]):
            yield list(accumulate(entry.value or 0.0 for entry in rows))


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


def _is_grand_total(total: PositionRow, in_order: list[PositionRow]) -> bool:
    """Return whether a total is the last row of the only account, under a label that names no section."""
    accounts = {entry.account for entry in in_order} - {""}
    is_one_account = in_order[0].table is in_order[-1].table and len(accounts) < 2
    return is_one_account and total is in_order[-1] and cell_vocabulary.is_surely_total(total.row.filled[0])


def _is_shifted(entry: PositionRow) -> bool:
    """Return whether a row has a different number of cells from its header."""
    header = entry.table.header
    return header is not None and len(entry.row.texts) != len(header.texts)

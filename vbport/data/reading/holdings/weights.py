"""Converting the weights that an export states to decimals of the whole, and checking them against 100%."""

from collections.abc import Iterator
from itertools import pairwise

from vbport.data.reading.holdings.cash import is_one_currency
from vbport.data.reading.holdings.header_vocabulary import is_vague_percent, says_percent
from vbport.data.reading.holdings.records import REPEATS, PositionRow, group_by
from vbport.errors import DataError

# How far weights may be from 100%, or from their values' shares, through rounding and accruals.
_SUM_TOLERANCE = 0.05
_SECTION_TOLERANCE = 0.011


def read_weights(positions: list[PositionRow], entries: list[PositionRow]) -> list[float | None]:
    """Return each position's weight as a decimal; the list has a None if the weights are not all known.

    Where each account or section has its own 100%, the market values combine them.
    """
    stated = [entry for entry in entries if entry.weight is not None]
    if not any(entry.weight is not None for entry in positions):
        return [None]
    has_signs = any(entry.weight_has_percent_sign for entry in stated)
    without_sign = [entry for entry in stated if entry.weight and not entry.weight_has_percent_sign]
    if has_signs and without_sign and not without_sign[0].row.cells.origin.typed:
        return _discard_weights(
            without_sign[0], "the column mixes numbers with and without a percent sign. Use one way."
        )
    decimals = _as_decimals(stated)
    accounts = [part for account in _accounts(stated) for part in _split_sections(account, decimals)]
    for account in accounts:
        label = account[0].table.label("weight")
        if is_vague_percent(label) and not _behave_as_weights(account, decimals, len(accounts)):
            return _discard_weights(
                account[0],
                f"the numbers under {label!r} are not in proportion to the values, or do not add up to 100%, "
                "so they may be gains. If they are weights, give the column the header `weight`.",
            )
    sums = [sum(decimals[entry] for entry in account) for account in accounts]
    if len(sums) == 1 or sum(sums) < 1.05 or (min(sums) < 0.5 and "shares" not in stated[0].table.columns):
        # A small weight may be shown as "<0.01%", but its value gives it.
        largest = max(stated, key=lambda entry: abs(entry.weight or 0.0))
        scale = decimals[largest] / largest.value if largest.value and is_one_currency(entries) else None
        return [decimals[e] if e in decimals else _weight_from_value(e, scale) for e in positions]
    total_value = sum(entry.value or 0.0 for entry in entries)
    is_valued = total_value > 0 and all(entry.value is not None for entry in positions)
    if is_valued and is_one_currency(entries):
        return [(entry.value or 0.0) / total_value for entry in positions]
    return _discard_weights(
        accounts[1][0], "each account has its own 100%. Give shares, or weights of the whole."
    )


def _accounts(stated: list[PositionRow]) -> list[list[PositionRow]]:
    return group_by(stated, lambda entry: (entry.table, entry.account))


def _as_decimals(stated: list[PositionRow]) -> dict[PositionRow, float]:
    """Return each row's weight as a decimal. Signs, the header or the size of the sum show percent."""
    accounts = _accounts(stated)
    largest = max(abs(sum(entry.weight or 0.0 for entry in account)) for account in accounts)
    gross = max(sum(abs(entry.weight or 0.0) for entry in account) for account in accounts)
    in_percent = 10 < largest < 250 or (says_percent(stated[0].table.label("weight")) and gross > 2)
    if largest >= 250 and not in_percent:
        hundredths = {entry: (entry.weight or 0.0) / 100 for entry in stated}
        in_percent = any(len(_split_sections(account, hundredths)) > 1 for account in accounts)
    # A workbook holds 1.5% as 0.015, beside any cells that were typed as text.
    in_percent = in_percent and not any(entry.weight_has_percent_sign for entry in stated)
    return {e: (e.weight or 0.0) / (100 if in_percent or e.weight_has_percent_sign else 1) for e in stated}


def _split_sections(
    account: list[PositionRow], decimals: dict[PositionRow, float]
) -> list[list[PositionRow]]:
    """Split rows into sections that each add up to 100%, if they are not one leveraged book."""

    def is_whole(rows: list[PositionRow]) -> bool:
        return abs(sum(decimals[entry] for entry in rows) - 1) < _SECTION_TOLERANCE

    table = account[0].table
    if sum(decimals[entry] for entry in account) < 1.9 or not {"shares", "value"} & table.columns.keys():
        return [account]
    described = {column for columns in table.columns.values() for column in columns}
    is_one_book = _are_in_proportion(account, decimals) is not False
    for column in range(len(table.labels)):
        sections = group_by(account, lambda entry, column=column: entry.row.text(column))  # type: ignore[misc]
        if all(map(is_whole, sections)) and not (is_one_book and column in described):
            return sections
    sections = []
    running = 1.0
    for entry in account:
        is_full = abs(running - 1) < _SECTION_TOLERANCE
        if not sections or (is_full and abs(decimals[entry]) > _SECTION_TOLERANCE):
            sections.append([])
            running = 0.0
        sections[-1].append(entry)
        running += decimals[entry]
    are_apart = all(below[0].row.number > above[-1].row.number + 1 for above, below in pairwise(sections))
    return sections if all(map(is_whole, sections)) and (are_apart or not is_one_book) else [account]


def _are_in_proportion(rows: list[PositionRow], decimals: dict[PositionRow, float]) -> bool | None:
    """Return whether the weights are a positive multiple of the values; None if the values cannot tell."""
    values = {entry: entry.value or (entry.shares or 0.0) * (entry.price or 0.0) for entry in rows}
    valued = [entry for entry in rows if values[entry]]
    if len(valued) < 2 or not is_one_currency(valued):
        return None
    largest = max(valued, key=lambda entry: abs(values[entry]))
    scale = decimals[largest] / values[largest]
    errors = (abs(scale * values[e] - decimals[e]) - _SUM_TOLERANCE * abs(decimals[e]) for e in valued)
    return scale > 0 and max(errors) <= min(0.01, 0.1 * abs(decimals[largest]))


def _behave_as_weights(rows: list[PositionRow], decimals: dict[PositionRow, float], accounts: int) -> bool:
    """Return whether percentages under a header such as `%` are weights, by the values or by their sum."""
    in_proportion = _are_in_proportion(rows, decimals)
    if in_proportion is not None:
        return in_proportion
    total = sum(decimals[entry] for entry in rows)
    if abs(total - 1) < _SECTION_TOLERANCE:
        return True
    if accounts > 1:
        return abs(sum(decimals.values()) - 1) < _SECTION_TOLERANCE
    # A list of assets and percentages alone can mean nothing else.
    return (
        not {"shares", "value", "price"} & rows[0].table.columns.keys()
        and len(rows[0].table.columns["weight"]) == 1
    )


def describe_weight_mismatches(entries: list[PositionRow]) -> Iterator[str]:
    """Yield a message if the weights, with those of cash and of rows set aside, are far from 100%.

    A plain list may add up to less, since the rest of it is cash.
    """
    tables = dict.fromkeys(entry.table for entry in entries)
    stated = [e for t in tables for e in t.entries if e.weight is not None and e.row.reason not in REPEATS]
    if not stated:
        return
    decimals = _as_decimals(stated)
    used = [entry for entry in stated if not entry.row.reason]
    sections = [part for account in _accounts(used) for part in _split_sections(account, decimals)]
    net = sum(decimals[entry] for entry in used)
    sums = [net, sum(decimals.values()), sum(abs(decimals[entry]) for entry in used)]
    if any(abs(total - 1) <= _SUM_TOLERANCE for total in sums):
        return
    # Each section may have its own 100%, less any cash that has no weight.
    largest = max((sum(decimals[entry] for entry in rows) for rows in sections), default=0.0)
    if net > 1 and largest <= 1 + _SUM_TOLERANCE:
        return
    has_cash_weight = any(entry.is_cash for entry in used)
    is_complete = all(entry.weight is not None or not entry.value for entry in entries)
    is_export = any({"shares", "value"} & table.columns.keys() for table in tables)
    if net > 1:
        remedy = "Check that no row is a total or listed twice. If the rest is borrowed, add a row of cash."
    elif is_complete and (has_cash_weight or is_export):
        remedy = "Check that the export lists every position, and not only the largest."
    else:
        return
    yield f"{stated[0].row.cells.origin.name}: the weights add up to {net:.1%}, not 100%. {remedy}"


def _weight_from_value(entry: PositionRow, scale: float | None) -> float | None:
    """Return a missing weight as the row's value times `scale`, the weight of one unit of money."""
    if entry.shares == 0:
        return 0.0
    return None if scale is None or entry.value is None else scale * entry.value


def _discard_weights(entry: PositionRow, problem: str) -> list[float | None]:
    """Return no weights if the table has shares, and otherwise raise the problem as an error."""
    if "shares" in entry.table.columns:
        return [None]
    raise DataError(f"{entry.row.locate(entry.table.column('weight'))}: {problem}")

"""Converting the weights that an export states to decimals of the whole portfolio."""

from vbport.data.reading.holdings.cash import distinct_currencies, values_are_converted
from vbport.data.reading.holdings.header_vocabulary import says_percent
from vbport.data.reading.holdings.records import PositionRow, group_by
from vbport.errors import DataError


def read_weights(positions: list[PositionRow], entries: list[PositionRow]) -> list[float | None]:
    """Return each position's weight as a decimal; the list has a None if the weights are not all known.

    Where each account has its own 100%, the market values combine them.
    """
    stated = [entry for entry in entries if entry.weight is not None]
    if not any(entry.weight is not None for entry in positions):
        return [None]
    accounts = group_by(stated, lambda entry: (entry.table, entry.account))
    largest = max(abs(sum(entry.weight or 0.0 for entry in account)) for account in accounts)
    gross = max(sum(abs(entry.weight or 0.0) for entry in account) for account in accounts)
    has_signs = any(entry.weight_has_percent_sign for entry in stated)
    in_percent = 10 < largest < 250 or (says_percent(stated[0].table.label("weight")) and gross > 2)

    def as_decimal(entry: PositionRow) -> float | None:
        # A workbook holds 1.5% as 0.015, beside any cells that were typed as text.
        is_percent = entry.weight_has_percent_sign or (in_percent and not has_signs)
        return entry.weight and entry.weight / (100 if is_percent else 1)

    without_sign = [entry for entry in stated if entry.weight and not entry.weight_has_percent_sign]
    if has_signs and without_sign and not without_sign[0].row.cells.origin.typed:
        return _discard_weights(
            without_sign[0], "the column mixes numbers with and without a percent sign. Use one way."
        )
    sums = [sum(as_decimal(entry) or 0.0 for entry in account) for account in accounts]
    if len(sums) == 1 or sum(sums) < 1.05 or (min(sums) < 0.5 and "shares" not in stated[0].table.columns):
        # A small weight may be shown as "<0.01%", but its value gives it.
        largest_entry = max(stated, key=lambda entry: abs(entry.weight or 0.0))
        scale = (
            (as_decimal(largest_entry) or 0.0) / largest_entry.value
            if largest_entry.value and _is_one_currency(entries)
            else None
        )
        return [
            _weight_from_value(entry, scale) if entry.weight is None else as_decimal(entry)
            for entry in positions
        ]
    total_value = sum(entry.value or 0.0 for entry in entries)
    is_valued = total_value > 0 and all(entry.value is not None for entry in positions)
    if is_valued and _is_one_currency(entries):
        return [(entry.value or 0.0) / total_value for entry in positions]
    return _discard_weights(
        accounts[1][0], "each account has its own 100%. Give shares, or weights of the whole."
    )


def _weight_from_value(entry: PositionRow, scale: float | None) -> float | None:
    """Return a missing weight as the row's value times `scale`, the weight of one unit of money."""
    if entry.shares == 0:
        return 0.0
    return None if scale is None or entry.value is None else scale * entry.value


def _is_one_currency(entries: list[PositionRow]) -> bool:
    """Return whether the rows' values can be added up."""
    return len(
        distinct_currencies(e.value_currency or e.currency for e in entries)
    ) < 2 or values_are_converted(entries)


def _discard_weights(entry: PositionRow, problem: str) -> list[float | None]:
    """Return no weights if the table has shares, and otherwise raise the problem as an error."""
    if "shares" in entry.table.columns:
        return [None]
    raise DataError(f"{entry.row.locate(entry.table.column('weight'))}: {problem}")

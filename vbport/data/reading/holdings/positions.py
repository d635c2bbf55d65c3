"""Parsing each row of an export's table as a position or as cash, or marking why it is not used."""

import re
from collections.abc import Container

from vbport.data.reading import vocabulary
from vbport.data.reading.dates.date_parts import parse_date_parts
from vbport.data.reading.holdings import cell_vocabulary
from vbport.data.reading.holdings.cell_vocabulary import (
    as_currency,
    currency_in,
    is_blank,
    is_cash_label,
    mentions,
)
from vbport.data.reading.holdings.columns import NumberParser
from vbport.data.reading.holdings.records import TAX_LOT, TOTAL, ExportRow, ExportTable, PositionRow, is_close
from vbport.data.reading.holdings.row_types import (
    TICKER,
    is_cash,
    is_cash_total,
    is_derivative,
    is_total,
    marks_cash_rows,
    sums_neighbours,
)
from vbport.data.reading.names import tidy_name
from vbport.data.reading.numbers import has_digit, is_number
from vbport.errors import DataError

# Reasons that leave money out of the result, and so need a warning.
PENDING = "not settled"
DERIVATIVE = "a derivative"
NO_QUANTITY = "without a quantity"
_DATE = re.compile(r"\d{1,4}[-/.]\w{1,3}[-/.]\d{2,4}\b")


def parse_positions(
    table: ExportTable, others: list[ExportRow], decimal: str | None, known: Container[str]
) -> list[PositionRow]:
    """Return a table's positions and cash rows. A name in `known` is an asset, whatever it sounds like."""
    rows = [row for row in table.rows if not _is_note(table, row, known)]
    numbers = NumberParser(table, rows, others, decimal)
    entries = [_parse_row(table, row, numbers) for row in rows]
    table.entries = entries
    # A total may also head its rows.
    first_is_total = bool(entries) and sums_neighbours(entries[0], entries[:0:-1], known)
    cash_columns = [c for c in table.columns.get("kind", ()) if marks_cash_rows(entries, c)]
    kept: list[PositionRow] = []
    for entry in _drop_unnamed_lots(entries):
        row = entry.row
        row.reason = ""
        is_heading = first_is_total and entry is entries[0]
        if is_heading or is_total(entry, kept, known) or sums_neighbours(entry, kept, known):
            row.reason = TOTAL
            if entry.value is None and is_cash_total(entry):
                entry.value = entry.shares
        elif any(mentions(cell_vocabulary.PENDING, name) for name in entry.names) and entry.shares is None:
            row.reason = PENDING
        elif is_derivative(entry, known):
            row.reason = DERIVATIVE
        elif is_cash(entry, cash_columns, known):
            entry.is_cash = True
            numbers.read(row, "shares" if entry.text("value") == "" else "value", strict=True)
        else:
            row.reason = _check_position(entry, numbers)
        if not row.reason:
            kept.append(entry)
    return kept


def _is_note(table: ExportTable, row: ExportRow, known: Container[str]) -> bool:
    """Return whether a row is a heading, prose, or a labelled figure such as `Account value: 12,345`."""
    filled = row.filled
    if len(filled) > 3 or filled[0] in known or table.tag:
        return False
    label = filled[0]
    quantity = row.text(table.column("shares" if "shares" in table.columns else "weight"))
    is_ticker = (
        bool(TICKER.fullmatch(label)) and vocabulary.match_key(label) not in cell_vocabulary.ASSET_CLASSES
    )
    width = sum(map(bool, table.labels)) or 2
    if len(filled) == 1:
        if (
            label == quantity
            or is_cash_label(label)
            or vocabulary.match_key(label) in cell_vocabulary.ASSET_CLASSES
        ):
            return label != quantity or not has_digit(label) or row.texts[0] == label
        # In a bare list, a lone name above other positions has lost its amount.
        is_named = any(row.text(table.column(role)) for role in ("ticker", "code", "name"))
        return not is_named or not (is_ticker or (width == 2 and _is_inside_list(table, row)))
    if is_ticker and not is_cash_label(label):
        return False
    if label.endswith(":") or (len(label) > 60 and not is_number(quantity)):
        return True
    if is_number(quantity):
        is_apart = len(filled) == 2 and row.follows_blank and label == row.texts[0]
        return width > 3 and (is_apart or cell_vocabulary.is_cash_balance(label))
    if is_number(row.text(table.column("value"))):
        return False
    if mentions(cell_vocabulary.CASH, label) and any(map(is_number, filled)):
        return True
    is_prose = " " in quantity or bool(parse_date_parts(quantity))
    is_apart = row.follows_blank or row is table.rows[-1] or len(row.texts) < len(table.labels) - 1
    return is_apart and (is_prose or (width > 2 and (not quantity or row.follows_blank)))


def _is_inside_list(table: ExportTable, row: ExportRow) -> bool:
    """Return whether a row of one cell has positions both directly above it and further below."""
    last = next((other for other in table.rows[:-100:-1] if len(other.filled) > 1), table.rows[-1])
    return row.number < last.number and not row.follows_blank and not row.filled[0].endswith(":")


def _identifier_text(row: ExportRow, column: int | None) -> str:
    """Return a cell as a tidy identifier, or "" for a placeholder."""
    text = row.text(column)
    return "" if is_blank(text) else tidy_name(text)


def _parse_row(table: ExportTable, row: ExportRow, numbers: NumberParser) -> PositionRow:
    """Parse a row's identifiers, numbers and currencies."""

    def names(role: str) -> list[str]:
        return list(filter(None, (_identifier_text(row, column) for column in table.columns.get(role, ()))))

    found = {role: numbers.read(row, role) for role in ("shares", "price", "value", "weight")}
    entry = PositionRow(row, table, _identifier_text(row, table.column("ticker")), tuple(names("code")))
    entry.name = next(iter(names("name")), "")
    entry.account = " ".join(names("account"))
    other_tickers = names("ticker")[1:] if entry.ticker else names("ticker")
    entry.synonyms = (*other_tickers, *names("name"), *entry.codes)
    entry.shares, entry.price, entry.value, entry.weight = (n.value if n else None for n in found.values())
    entry.weight_has_percent_sign = bool(found["weight"] and found["weight"].percent)
    if vocabulary.match_key(entry.text("side")) in cell_vocabulary.SHORT:
        entry.shares = entry.shares and -abs(entry.shares)
        entry.weight = entry.weight and -abs(entry.weight)

    # A currency may stand in a column of its own, under any header, or beside a number.
    taken = {c for role in ("ticker", "code", "name") for c in table.columns.get(role, ())}
    columns = table.columns.get("currency") or [c for c in range(len(row.texts)) if c not in taken]
    signs = [as_currency(number.currency) for number in (found["price"], found["value"]) if number]
    stated = (as_currency(text) for text in map(row.text, columns) if len(text) == 3)
    entry.currency = next(filter(None, (*stated, *signs)), "")
    if found["value"]:
        entry.value_currency = as_currency(found["value"].currency) or currency_in(table.label("value"))
        rate = numbers.read(row, "rate")
        if rate and not entry.value_currency and "base" not in table.label("value").lower():
            entry.value = found["value"].value * rate.value
            entry.value_currency = "base"
    return entry


def _drop_unnamed_lots(entries: list[PositionRow]) -> list[PositionRow]:
    """Drop tax lots that add up to the position above them, and have a date or nothing as their symbol."""
    kept: list[PositionRow] = []
    lots: list[PositionRow] = []
    for entry in [*entries, None]:
        if entry and kept and entry.shares is not None and all(map(_is_lot_label, entry.names)):
            lots.append(entry)
            continue
        running = 0.0
        lot_count = 0
        for position, lot in enumerate(lots, 1):
            running += lot.shares or 0.0
            lot_count = position if is_close(running, kept[-1].shares or 0.0) else lot_count
        for lot in lots[:lot_count]:
            lot.row.reason = TAX_LOT
        kept += [*lots[lot_count:], *([entry] if entry else [])]
        lots = []
    return kept


def _is_lot_label(text: str) -> bool:
    """Return whether an identifier is a date or starts with "lot"."""
    return bool(_DATE.match(text)) or cell_vocabulary.tokens(text)[:1] == ("lot",)


def _check_position(entry: PositionRow, numbers: NumberParser) -> str:
    """Return the reason to set a row aside, or "". A position without a quantity or a name is an error."""
    table = entry.table
    row = entry.row
    role = "shares" if "shares" in table.columns else "weight"
    column = table.columns[role][0]
    quantity = numbers.read(row, role, strict=True)
    if quantity is None:
        is_security = bool(entry.codes or entry.price or TICKER.fullmatch(entry.ticker or entry.name))
        has_more = "value" in table.columns or sum(map(bool, table.labels)) > 3
        if entry.names and (not has_more or (is_security and (entry.value or "value" not in table.columns))):
            raise DataError(
                f"{row.locate(column)}: the amount is not a number. Fill it in, or delete the row."
            )
        return NO_QUANTITY if entry.value or entry.weight else "an empty position"
    if not entry.names:
        where = next(table.column(m) for m in ("ticker", "code", "name") if m in table.columns)
        if not quantity.value:
            return "an empty position"
        raise DataError(f"{row.locate(where)}: the row names no asset. Fill the cell in.")
    if _DATE.fullmatch(entry.key):
        raise DataError(f"{row.locate()}: the lots do not add up to the position above. Delete them, or it.")
    overflows = table.header and not row.cells.origin.typed and any(row.texts[len(table.header.texts) :])
    if overflows and row.text(column).lstrip("-").isdigit() and re.fullmatch(r"[\d.]+", row.text(column + 1)):
        raise DataError(
            f"{row.locate(column)}: the row has more cells than the header. "
            "A number with a comma in it needs quotation marks."
        )
    if quantity.percent and role == "shares":
        raise DataError(f"{row.locate(column)}: the column mixes shares and percentages. Write them one way.")
    return ""

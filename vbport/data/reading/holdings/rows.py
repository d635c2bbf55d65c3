"""Each row of a table of holdings as a position, as cash, or as something to set aside."""

import re
from collections.abc import Container

from vbport.data.reading import words
from vbport.data.reading.dates.cell import split_stamp
from vbport.data.reading.holdings import phrases
from vbport.data.reading.holdings.columns import Numbers
from vbport.data.reading.holdings.kinds import TICKER, is_cash, is_derivative, is_total, tells_cash
from vbport.data.reading.holdings.phrases import as_currency, currency_in, is_blank, is_only_cash, says
from vbport.data.reading.holdings.records import Entry, Row, Table, agree
from vbport.data.reading.numbers import has_digit, is_number
from vbport.errors import DataError

# Reasons for which money is left out, and so a warning is due.
PENDING, DERIVATIVE, NO_QUANTITY = "not settled", "a derivative", "without a quantity"
_DATE = re.compile(r"\d{1,4}[-/.]\w{1,3}[-/.]\d{2,4}\b")


def read_entries(table: Table, others: list[Row], decimal: str | None, known: Container[str]) -> list[Entry]:
    """The positions and the cash. A name in `known` is an asset, whatever it sounds like."""
    rows = [row for row in table.rows if not _is_note(table, row, known)]
    numbers = Numbers(table, rows, others, decimal)
    entries = [_entry(table, row, numbers) for row in rows]
    cash_columns = [c for c in table.columns.get("kind", ()) if tells_cash(entries, c)]
    kept: list[Entry] = []
    for entry in _without_unnamed_lots(entries):
        row = entry.row
        row.reason = ""
        if is_total(entry, kept, known):
            row.reason = "a total"
        elif any(says(phrases.PENDING, name) for name in entry.names) and entry.shares is None:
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


def _is_note(table: Table, row: Row, known: Container[str]) -> bool:
    """A heading, prose, or a label and its figure below the table, such as `Account value: 12,345`."""
    filled = row.filled
    if len(filled) > 3 or filled[0] in known or table.tag:
        return False
    label, size = filled[0], row.text(table.column("shares" if "shares" in table.columns else "weight"))
    is_ticker = bool(TICKER.fullmatch(label)) and words.squeeze(label) not in phrases.CLASSES
    width = sum(map(bool, table.labels)) or 2
    if len(filled) == 1:
        if label == size or is_only_cash(label) or words.squeeze(label) in phrases.CLASSES:
            return label != size or not has_digit(label) or row.texts[0] == label
        # In a bare list, a lone name above other positions has lost its amount.
        is_named = any(row.text(table.column(meaning)) for meaning in ("ticker", "code", "name"))
        return not is_named or not (is_ticker or (width == 2 and _is_amid_list(table, row)))
    if is_ticker and not is_only_cash(label):
        return False
    if label.endswith(":") or (len(label) > 60 and not is_number(size)):
        return True
    if is_number(size):
        is_apart = len(filled) == 2 and row.after_gap and label == row.texts[0]
        return width > 3 and (is_apart or phrases.is_cash_balance(label))
    if is_number(row.text(table.column("value"))):
        return False
    if says(phrases.CASH, label) and any(map(is_number, filled)):
        return True
    is_prose = " " in size or bool(split_stamp(size))
    is_apart = row.after_gap or row is table.rows[-1] or len(row.texts) < len(table.labels) - 1
    return is_apart and (is_prose or (width > 2 and (not size or row.after_gap)))


def _is_amid_list(table: Table, row: Row) -> bool:
    last = next((other for other in table.rows[:-100:-1] if len(other.filled) > 1), table.rows[-1])
    return row.number < last.number and not row.after_gap and not row.filled[0].endswith(":")


def _name(row: Row, column: int | None) -> str:
    text = row.text(column)
    if text[:2] in ("'=", "'+", "'-", "'@"):
        return text[1:]
    if is_blank(text):
        return ""
    return text[2:-1] if text.startswith('="') else text


def _entry(table: Table, row: Row, numbers: Numbers) -> Entry:
    def names(meaning: str) -> list[str]:
        return list(filter(None, (_name(row, column) for column in table.columns.get(meaning, ()))))

    found = {meaning: numbers.read(row, meaning) for meaning in ("shares", "price", "value", "weight")}
    entry = Entry(row, table, _name(row, table.column("ticker")), tuple(names("code")))
    entry.name, entry.account = next(iter(names("name")), ""), " ".join(names("account"))
    other_tickers = names("ticker")[1:] if entry.ticker else names("ticker")
    entry.synonyms = (*other_tickers, *names("name"), *entry.codes)
    entry.shares, entry.price, entry.value, entry.weight = (n.value if n else None for n in found.values())
    entry.weight_has_sign = bool(found["weight"] and found["weight"].percent)
    if words.squeeze(entry.text("side")) in phrases.SHORT:
        entry.shares, entry.weight = (size and -abs(size) for size in (entry.shares, entry.weight))

    # A currency may stand in a column of its own, under any header, or beside a number.
    taken = {c for meaning in ("ticker", "code", "name") for c in table.columns.get(meaning, ())}
    columns = table.columns.get("currency") or [c for c in range(len(row.texts)) if c not in taken]
    signs = [as_currency(number.currency) for number in (found["price"], found["value"]) if number]
    stated = (as_currency(text) for text in map(row.text, columns) if len(text) == 3)
    entry.currency = next(filter(None, (*stated, *signs)), "")
    if found["value"]:
        entry.value_currency = as_currency(found["value"].currency) or currency_in(table.label("value"))
        rate = numbers.read(row, "rate")
        if rate and not entry.value_currency and "base" not in table.label("value").lower():
            entry.value, entry.value_currency = found["value"].value * rate.value, "base"
    return entry


def _without_unnamed_lots(entries: list[Entry]) -> list[Entry]:
    """Lots may follow their position with no symbol, or with the date of purchase in its place."""
    kept: list[Entry] = []
    lots: list[Entry] = []
    for entry in [*entries, None]:
        if entry and kept and entry.shares is not None and all(map(_is_lot_label, entry.names)):
            lots.append(entry)
            continue
        running, whole = 0.0, 0
        for position, lot in enumerate(lots, 1):
            running += lot.shares or 0.0
            whole = position if agree(running, kept[-1].shares or 0.0) else whole
        for lot in lots[:whole]:
            lot.row.reason = "a tax lot"
        kept += [*lots[whole:], *([entry] if entry else [])]
        lots = []
    return kept


def _is_lot_label(text: str) -> bool:
    return bool(_DATE.match(text)) or phrases.tokens(text)[:1] == ("lot",)


def _check_position(entry: Entry, numbers: Numbers) -> str:
    """The reason to set a row aside, if there is one. A position whose size is not stated is an error."""
    table, row = entry.table, entry.row
    meaning = "shares" if "shares" in table.columns else "weight"
    column = table.columns[meaning][0]
    size = numbers.read(row, meaning, strict=True)
    if size is None:
        is_security = bool(entry.codes or entry.price or TICKER.fullmatch(entry.ticker or entry.name))
        has_more = "value" in table.columns or sum(map(bool, table.labels)) > 3
        if entry.names and (not has_more or (is_security and (entry.value or "value" not in table.columns))):
            raise DataError(
                f"{row.locate(column)}: the amount is not a number. Fill it in, or delete the row."
            )
        return NO_QUANTITY if entry.value or entry.weight else "an empty position"
    if not entry.names:
        where = next(table.column(m) for m in ("ticker", "code", "name") if m in table.columns)
        if not size.value:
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
    if size.percent and meaning == "shares":
        raise DataError(f"{row.locate(column)}: the column mixes shares and percentages. Write them one way.")
    return ""

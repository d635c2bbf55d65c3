"""Splitting an export into tables, and choosing those that list positions."""

import csv
import re

from vbport.data.reading import vocabulary
from vbport.data.reading.dates.date_parts import MONTHS
from vbport.data.reading.files.lines import Lines
from vbport.data.reading.holdings import cell_vocabulary
from vbport.data.reading.holdings.cell_vocabulary import mentions
from vbport.data.reading.holdings.columns import assign_columns
from vbport.data.reading.holdings.header_vocabulary import counts_shares, header_roles
from vbport.data.reading.holdings.plain_lists import find_list
from vbport.data.reading.holdings.records import HEADER, TOTAL, ExportRow, ExportTable
from vbport.data.reading.messages import warn
from vbport.data.reading.numbers import has_digit, is_number
from vbport.data.reading.tables.cells import CellGrid, as_text
from vbport.data.reading.tables.delimited import detect_separator
from vbport.errors import DataError
from vbport.support.options import list_names

MAX_ROWS = 100_000
MAX_CELLS = 5_000_000
_IDENTIFIER_ROLES = {"ticker", "code", "name"}
_QUANTITY_ROLES = {"shares", "amount", "weight", "share"}
_MASKED_NUMBER = re.compile(r"[.X*]{3}-?\d{3}")
# What a table seems to list, from the best source of positions to the worst.
_POSITIONS, _EXCERPT, _UNCLEAR, _TRADES = range(4)
_LOTS_TITLE = re.compile(
    r"""(?!TAX|OPEN|ALL)(?P<before>[A-Z][A-Z\d./-]{0,9})\W+(?i:(?:tax\ |open\ )?lots?)\b
    |(?i:(?:tax\ |open\ )?lots?(?:\ details?)?(?:\ for|\ of|:|\ -))\ (?P<after>[A-Z][A-Z./]{0,6})(?![\w-])""",
    re.VERBOSE,
)
_TOTAL_TAGS = ("total", "subtotal")


def choose_separator(records: Lines) -> str:
    """Return the delimiter that splits some line into a header, since notes may outnumber the positions."""
    usual = detect_separator(records)
    head = [records[row][:2000].strip() for row in range(min(len(records), 200))]
    for separator in dict.fromkeys(usual.strip(" ") + "\t;|,"):
        split = (next(csv.reader([" ".join(line.splitlines())], delimiter=separator), []) for line in head)
        if any(_is_positions_header([text.strip() for text in texts]) for texts in split):
            return separator
    return usual


def list_rows(cells: CellGrid) -> list[ExportRow]:
    """Return the non-empty rows of a sheet, which must be within the limits for holdings."""
    if len(cells) > MAX_ROWS or cells.widths(range(len(cells))).sum() > MAX_CELLS:
        raise DataError(
            f"{cells.origin.name}: the file is over the limit for holdings, {MAX_ROWS:,} rows and "
            f"{MAX_CELLS:,} cells. Keep only the positions."
        )
    rows: list[ExportRow] = []
    for number in range(len(cells)):
        values = list(cells.values(number))
        texts = [as_text(value).strip("\ufeff\u200b") for value in values]
        if any(texts):
            rows.append(ExportRow(cells, number, values, texts, bool(rows) and rows[-1].number < number - 1))
    return rows


def _is_positions_header(texts: list[str]) -> bool:
    """Return whether a row has both a header for identifiers and one for quantities."""
    names = {column for column, text in enumerate(texts) if _IDENTIFIER_ROLES & header_roles(text).keys()}
    sizes = {column for column, text in enumerate(texts) if _QUANTITY_ROLES & header_roles(text).keys()}
    return bool(names and sizes) and len(names | sizes) > 1


def _is_section_header(row: ExportRow) -> bool:
    """Return whether a row heads a tagged section, as in "Open Positions,Header,Symbol,..." files."""
    return row.text(1).lower() == "header" and len(row.filled) > 2


def _is_header(row: ExportRow, current: ExportTable | None, follows_title: bool) -> bool:
    """Return whether a row is the header of any table. One of dividends or orders ends the positions too."""
    if _is_section_header(row):
        return True
    if current and current.tag == row.text(0) != "":
        return False
    filled = row.filled
    if len(filled) < 2 or (filled[0].startswith("#") and len(filled[0]) > 1 and not header_roles(filled[0])):
        return False
    if any(has_digit(text) and is_number(text) for text in filled):
        return False
    if _is_positions_header(filled):
        return True
    known = sum(bool(header_roles(text)) and not vocabulary.could_be_ticker(text) for text in filled)
    if known and follows_title and len(filled) > 3 and not any(map(has_digit, filled)):
        return known >= 2 or bool(header_roles(filled[0]).keys() & {"value"})
    return known >= 2 and (row.follows_blank or current is None or known >= 0.6 * len(filled))


def split_tables(rows: list[ExportRow], sheet: str) -> list[ExportTable]:
    """Split rows into tables, each from its header to the next. A lone cell above a header is its title."""
    tables: list[ExportTable] = []
    current = None
    titles = list[ExportRow]()
    for row in rows:
        if _is_header(row, current, bool(titles)):
            tag = row.texts[0] if _is_section_header(row) else ""
            labels = ["", "", *row.texts[2:]] if tag else [text.lstrip("# ") or text for text in row.texts]
            title = tag or " ".join(above.filled[0] for above in titles[-1:] if len(above.filled[0]) < 100)
            current = ExportTable(labels, [], row, title, sheet, tag)
            tables.append(current)
            row.reason = HEADER
            titles = []
            continue
        titles = [*titles[-1:], row] if len(row.filled) == 1 else []
        if current and current.tag and row.text(0) != current.tag:
            current = None
        if current and current.tag and row.text(1).lower() in _TOTAL_TAGS:
            row.reason = TOTAL
        elif current and not _is_comment(row):
            current.rows.append(row)
    return tables


def _is_comment(row: ExportRow) -> bool:
    return row.texts[0].startswith(("#", "```")) and not row.texts[0].startswith("#N/A")


def choose_tables(tables: list[ExportTable]) -> list[ExportTable]:
    """Return the tables that list positions, and mark the rows of the others as unused."""
    for table in tables:
        table.columns = assign_columns(table)
        _add_ticker_from_title(table)
    usable = [
        t for t in tables if _IDENTIFIER_ROLES & t.columns.keys() and {"shares", "weight"} & t.columns.keys()
    ]
    if any("shares" in table.columns and _table_rank(table) == _POSITIONS for table in usable):
        usable = [table for table in usable if "shares" in table.columns]
    best_rank = min(map(_table_rank, usable), default=0)
    chosen = [table for table in usable if _table_rank(table) == best_rank]
    for table in tables:
        if table not in chosen:
            for row in table.rows:
                row.reason = f"in the section {table.tag!r}" if table.tag else "in another table"
    for table in chosen:
        _check_not_trades(table)
    _check_sheets_not_dated(chosen)
    return chosen


def _add_ticker_from_title(table: ExportTable) -> None:
    """Add a column of tickers to one security's tax lots, whose title alone names it: `ASH Lot Details`."""
    found = _LOTS_TITLE.match(table.title)
    if not found or "shares" not in table.columns or _IDENTIFIER_ROLES & table.columns.keys():
        return
    column = max(len(table.labels), *(len(row.texts) for row in table.rows))
    table.labels = [*table.labels, *[""] * (column - len(table.labels)), "ticker"]
    table.columns["ticker"] = [column]
    for row in table.rows:
        if len(row.filled) > 1 and not mentions(cell_vocabulary.TOTAL, row.filled[0]):
            row.implied[column] = found["before"] or found["after"]


def _table_rank(table: ExportTable) -> int:
    """Rank a table as a source of positions, from `_POSITIONS` (best) to `_TRADES` (worst)."""
    titles = f"{table.sheet} {table.title}"
    is_other = any(map(_is_other_title, (table.sheet, table.title)))
    if is_other or _find_transaction(table) or ("trade" in table.columns and "value" not in table.columns):
        return _TRADES
    if table.tag:
        rest = set(cell_vocabulary.tokens(table.tag)) - {"open", "long", "short", "offene"}
        return _POSITIONS if len(rest) == 1 and _is_positions_title(table.tag) else _UNCLEAR
    if "trade" in table.columns and not _is_positions_title(titles):
        return _UNCLEAR
    return _EXCERPT if mentions(cell_vocabulary.EXCERPT, titles) else _POSITIONS


def _is_other_title(title: str) -> bool:
    """Return whether a title names orders, dividends or the like. An account may be `Dividends ...123`."""
    return mentions(cell_vocabulary.NOT_POSITIONS, title) and not (
        _is_positions_title(title) or _MASKED_NUMBER.search(title)
    )


def _is_positions_title(title: str) -> bool:
    """Return whether a title names open positions."""
    return mentions(cell_vocabulary.POSITIONS, title) and not {"closed", "sold"} & set(
        cell_vocabulary.tokens(title)
    )


def _find_transaction(table: ExportTable) -> ExportRow | None:
    """Return a row that is a sale or a payment, in a dated table with a column of actions; or None."""
    is_dated = any(vocabulary.role(label) in ("date", "time") for label in table.labels)
    if not is_dated and "trade" not in table.columns:
        return None
    for column in table.columns.get("action", ()):
        actions = {row.text(column): row for row in reversed(table.rows)}
        has_purchase = any(mentions(cell_vocabulary.PURCHASE, text) for text in actions)
        for text, row in actions.items():
            is_sale = mentions(cell_vocabulary.SALE, text) and not mentions(cell_vocabulary.PURCHASE, text)
            if is_sale or (has_purchase and mentions(cell_vocabulary.PAYMENT, text)):
                return row
    return None


def _check_not_trades(table: ExportTable) -> None:
    """Refuse a list of transactions, and warn of a table that may be one."""
    if row := _find_transaction(table):
        raise DataError(
            f"{row.locate()}: this is a list of transactions, which need not add up to the shares held. "
            "Export the positions instead."
        )
    if table.header and (_table_rank(table) == _TRADES or (table.tag and _table_rank(table) != _POSITIONS)):
        warn(
            f"{table.header.locate()}: read as the holdings, but it may list trades or orders. "
            "If so, export the positions instead."
        )


def _check_sheets_not_dated(tables: list[ExportTable]) -> None:
    """Refuse sheets that are named for different dates. Other sheets are added up, as accounts."""
    sheets = dict.fromkeys(table.sheet for table in tables)
    dated = [
        name
        for name in sheets
        if re.search(r"(?<!\d)20[0-4]\d(?:[01]\d){0,1}(?:[0-3]\d)?(?!\d)|\bQ[1-4]\b", name)
        or vocabulary.fold(name) in MONTHS
    ]
    if len(dated) > 1:
        raise DataError(
            f"{tables[0].rows[0].cells.origin.name}: the sheets {list_names(dated)} seem to be of different "
            "dates. Keep only the latest, or name them by account to add them up."
        )


def plain_list_table(rows: list[ExportRow]) -> ExportTable:
    """Return the table of a plain list of assets and numbers, under no header or an unknown one."""
    found = find_list(rows[0].cells)
    by_number = {row.number: row for row in rows}
    body = [by_number[number] for number in found.rows if number in by_number]
    header = found.labels[found.amount]
    role = "weight" if "weight" in header.casefold() else "shares"
    if any("%" in row.text(found.amount) for row in body):
        role = "weight"
    elif header and role == "shares" and not counts_shares(header):
        raise ambiguous_amounts_error(rows[0].cells.origin.name, header)
    return ExportTable(found.labels, body, columns={"ticker": [found.asset], role: [found.amount]})


def ambiguous_amounts_error(name: str, header: str) -> DataError:
    """Return the error for numbers that could be money, weights or shares."""
    return DataError(
        f"{name}{f', headed {header!r},' if header else ''} could hold money, weights or shares. "
        "Give weights as decimals under asset,weight, or numbers of shares under asset,shares."
    )

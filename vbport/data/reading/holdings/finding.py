"""The tables of an export, and which of them list positions."""

import csv
import re

from vbport.data.reading import words
from vbport.data.reading.bytes.lines import Lines
from vbport.data.reading.dates.cell import MONTHS
from vbport.data.reading.holdings import phrases
from vbport.data.reading.holdings.amounts import find_amounts
from vbport.data.reading.holdings.columns import assign_columns
from vbport.data.reading.holdings.headers import counts_shares, meanings
from vbport.data.reading.holdings.phrases import says
from vbport.data.reading.holdings.records import Row, Table
from vbport.data.reading.numbers import has_digit, is_number
from vbport.data.reading.records import warn
from vbport.data.reading.tables.cells import Cells, as_text
from vbport.data.reading.tables.delimited import find_separator
from vbport.errors import DataError
from vbport.support.options import list_names

MAX_ROWS, MAX_CELLS = 100_000, 5_000_000
_NAMES, _SIZES = {"ticker", "code", "name"}, {"shares", "amount", "weight", "share"}
_MASKED_NUMBER = re.compile(r"[.X*]{3}-?\d{3}")
# What a table seems to list, from the best source of positions to the worst.
_POSITIONS, _EXCERPT, _UNCLEAR, _TRADES = range(4)
_TOTAL_TAGS = ("total", "subtotal")


def choose_separator(records: Lines) -> str:
    """The one that splits some line into a header: a few positions may be outnumbered by the notes."""
    usual = find_separator(records)
    head = [records[row][:2000].strip() for row in range(min(len(records), 200))]
    for separator in dict.fromkeys(usual.strip(" ") + "\t;|,"):
        split = (next(csv.reader([" ".join(line.splitlines())], delimiter=separator), []) for line in head)
        if any(_heads_positions([text.strip() for text in texts]) for texts in split):
            return separator
    return usual


def list_rows(cells: Cells) -> list[Row]:
    if len(cells) > MAX_ROWS or cells.widths(range(len(cells))).sum() > MAX_CELLS:
        raise DataError(
            f"{cells.origin.name}: the file is over the limit for holdings, {MAX_ROWS:,} rows and "
            f"{MAX_CELLS:,} cells. Keep only the positions."
        )
    rows: list[Row] = []
    for number in range(len(cells)):
        values = list(cells.values(number))
        texts = [as_text(value).strip("\ufeff\u200b") for value in values]
        if any(texts):
            rows.append(Row(cells, number, values, texts, bool(rows) and rows[-1].number < number - 1))
    return rows


def _heads_positions(texts: list[str]) -> bool:
    names = {column for column, text in enumerate(texts) if _NAMES & meanings(text).keys()}
    sizes = {column for column, text in enumerate(texts) if _SIZES & meanings(text).keys()}
    return bool(names and sizes) and len(names | sizes) > 1


def _is_tagged(row: Row) -> bool:
    return row.text(1).lower() == "header" and len(row.filled) > 2


def _is_header(row: Row, current: Table | None) -> bool:
    """Of any table, since one of dividends or orders ends the positions above it."""
    if _is_tagged(row):
        return True
    if current and current.tag == row.text(0) != "":
        return False
    filled = row.filled
    if len(filled) < 2 or (filled[0].startswith("#") and len(filled[0]) > 1 and not meanings(filled[0])):
        return False
    if any(has_digit(text) and is_number(text) for text in filled):
        return False
    if _heads_positions(filled):
        return True
    known = sum(bool(meanings(text)) and not words.could_be_ticker(text) for text in filled)
    return known >= 2 and (row.after_gap or current is None or known >= 0.6 * len(filled))


def split_tables(rows: list[Row], sheet: str) -> list[Table]:
    """A table runs from its header to the next. Its title is what stands alone just above the header."""
    tables: list[Table] = []
    current, titles = None, list[Row]()
    for row in rows:
        if _is_header(row, current):
            tag = row.texts[0] if _is_tagged(row) else ""
            labels = ["", "", *row.texts[2:]] if tag else [text.lstrip("# ") or text for text in row.texts]
            title = tag or " ".join(above.filled[0] for above in titles[-1:] if len(above.filled[0]) < 100)
            current = Table(labels, [], row, title, sheet, tag)
            tables.append(current)
            row.reason, titles = "a header", []
            continue
        titles = [*titles[-1:], row] if len(row.filled) == 1 else []
        if current and current.tag and row.text(0) != current.tag:
            current = None
        if current and current.tag and row.text(1).lower() in _TOTAL_TAGS:
            row.reason = "a total"
        elif current and not _is_comment(row):
            current.rows.append(row)
    return tables


def _is_comment(row: Row) -> bool:
    return row.texts[0].startswith(("#", "```")) and not row.texts[0].startswith("#N/A")


def choose_tables(tables: list[Table]) -> list[Table]:
    """Those that list what is held. The rows of the others are given their reason."""
    for table in tables:
        table.columns = assign_columns(table)
    usable = [t for t in tables if _NAMES & t.columns.keys() and {"shares", "weight"} & t.columns.keys()]
    if any("shares" in table.columns and _doubt(table) == _POSITIONS for table in usable):
        usable = [table for table in usable if "shares" in table.columns]
    least = min(map(_doubt, usable), default=0)
    chosen = [table for table in usable if _doubt(table) == least]
    for table in tables:
        if table not in chosen:
            for row in table.rows:
                row.reason = f"in the section {table.tag!r}" if table.tag else "in another table"
    for table in chosen:
        _check_not_trades(table)
    _check_one_date(chosen)
    return chosen


def _doubt(table: Table) -> int:
    """How far a table is from being plainly the positions."""
    titles = f"{table.sheet} {table.title}"
    is_other = any(map(_says_other, (table.sheet, table.title)))
    if is_other or _trade_in(table) or ("trade" in table.columns and "value" not in table.columns):
        return _TRADES
    if table.tag:
        rest = set(phrases.tokens(table.tag)) - {"open", "long", "short", "offene"}
        return _POSITIONS if len(rest) == 1 and _says_held(table.tag) else _UNCLEAR
    if "trade" in table.columns and not _says_held(titles):
        return _UNCLEAR
    return _EXCERPT if says(phrases.SELECTION, titles) else _POSITIONS


def _says_other(title: str) -> bool:
    """An account may be called `Dividends ...123`."""
    return says(phrases.NOT_POSITIONS, title) and not (_says_held(title) or _MASKED_NUMBER.search(title))


def _says_held(title: str) -> bool:
    return says(phrases.POSITIONS, title) and not {"closed", "sold"} & set(phrases.tokens(title))


def _trade_in(table: Table) -> Row | None:
    """A row that sells or pays, in a dated table whose rows say what was done."""
    is_dated = any(words.role(label) in ("date", "time") for label in table.labels)
    if not is_dated and "trade" not in table.columns:
        return None
    for column in table.columns.get("action", ()):
        deeds = {row.text(column): row for row in reversed(table.rows)}
        has_purchase = any(says(phrases.PURCHASE, text) for text in deeds)
        for text, row in deeds.items():
            is_sale = says(phrases.SALE, text) and not says(phrases.PURCHASE, text)
            if is_sale or (has_purchase and says(phrases.PAYMENT, text)):
                return row
    return None


def _check_not_trades(table: Table) -> None:
    if row := _trade_in(table):
        raise DataError(
            f"{row.locate()}: this is a list of transactions, which need not add up to the shares held. "
            "Export the positions instead."
        )
    if table.header and (_doubt(table) == _TRADES or (table.tag and _doubt(table) != _POSITIONS)):
        warn(
            f"{table.header.locate()}: read as the holdings, but it may list trades or orders. "
            "If so, export the positions instead."
        )


def _check_one_date(tables: list[Table]) -> None:
    """Sheets are added up as accounts, unless they are named as the same account at different times."""
    sheets = dict.fromkeys(table.sheet for table in tables)
    dated = [
        name
        for name in sheets
        if re.search(r"(?<!\d)20[0-4]\d(?:[01]\d){0,1}(?:[0-3]\d)?(?!\d)|\bQ[1-4]\b", name)
        or words.fold(name) in MONTHS
    ]
    if len(dated) > 1:
        raise DataError(
            f"{tables[0].rows[0].cells.origin.name}: the sheets {list_names(dated)} seem to be of different "
            "dates. Keep only the latest, or name them by account to add them up."
        )


def bare_table(rows: list[Row]) -> Table:
    """A list of assets and numbers, under no header or one that is not known."""
    found = find_amounts(rows[0].cells)
    by_number = {row.number: row for row in rows}
    body = [by_number[number] for number in found.rows if number in by_number]
    header = found.labels[found.amount]
    meaning = "weight" if "weight" in header.casefold() else "shares"
    if any("%" in row.text(found.amount) for row in body):
        meaning = "weight"
    elif header and meaning == "shares" and not counts_shares(header):
        raise unclear_amounts(rows[0].cells.origin.name, header)
    return Table(found.labels, body, columns={"ticker": [found.asset], meaning: [found.amount]})


def unclear_amounts(name: str, header: str) -> DataError:
    return DataError(
        f"{name}{f', headed {header!r},' if header else ''} could hold money, weights or shares. "
        "Give weights as decimals under asset,weight, or numbers of shares under asset,shares."
    )

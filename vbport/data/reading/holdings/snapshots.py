"""Refusing an export that lists one book on several dates, whose positions must not be added up."""

import re

from vbport.data.reading import vocabulary
from vbport.data.reading.dates.date_parts import parse_date_parts
from vbport.data.reading.holdings.header_vocabulary import header_roles, is_lot_date, is_report_date
from vbport.data.reading.holdings.records import (
    HEADER,
    NOTE,
    ExportRow,
    ExportTable,
    PositionRow,
    group_by,
    is_close,
)
from vbport.errors import DataError

_COMPACT_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])?")
_DATE_IN_TEXT = re.compile(
    r"""\d{1,4}[-/.年]\w{1,3}[-/.月]\d{1,4}日?
    |(?:\d\d?\.?\ )?[^\W\d]{3,9}\.?\ (?:\d\d?,?\ )?\d{4}""",
    re.VERBOSE,
)
_TIME = re.compile(r"\d\d?:\d\d(:\d\d)?( ?[AP]M)?", re.IGNORECASE)


def check_one_date(entries: list[PositionRow], rows: list[ExportRow]) -> None:
    """Refuse an account's asset that is listed for several dates, in a column or in the titles above it."""
    positions = [entry for entry in entries if not entry.is_cash]
    repeated = [group for group in group_by(positions, lambda e: (e.account, e.key)) if len(group) > 1]
    if not repeated:
        return
    titles = _dated_titles(rows)
    for group in repeated:
        for in_table in group_by(group, lambda entry: entry.table):
            _check_date_columns(in_table)
        _check_titles(group, titles)
        _check_across_tables(group)


def _is_date(text: str) -> bool:
    """Return whether a cell under a header of dates is one, perhaps as YYYYMMDD."""
    return bool(parse_date_parts(text) or _COMPACT_DATE.fullmatch(text))


def _several_dates_error(entry: PositionRow, first: str, second: str) -> DataError:
    return DataError(
        f"{entry.row.locate()}: {entry.key!r} is listed for both {first} and {second}. "
        "Keep only the latest date; or if these are purchases or accounts to add up, delete the dates."
    )


def _check_date_columns(group: list[PositionRow]) -> None:
    """Refuse rows of one asset and one table that differ in a date other than that of a purchase."""
    table = group[0].table
    for column, label in enumerate(table.labels if len(group) > 1 else ()):
        by_date = {entry.row.text(column): entry for entry in group if entry.row.text(column)}
        if len(by_date) > 1 and _dates_the_book(table, label, list(by_date), group):
            first, second, *_ = by_date
            raise _several_dates_error(by_date[second], first, second)


def _dates_the_book(table: ExportTable, label: str, texts: list[str], group: list[PositionRow]) -> bool:
    """Return whether a column's different cells are dates of valuation, rather than of tax lots."""
    roles = header_roles(label)
    if "as of" in roles:
        return True
    if "date" in roles and "cost" not in table.columns:
        return "as of" not in table.columns
    is_headed_date = "date" in roles or is_report_date(label) or vocabulary.role(label) == "date"
    are_dates = all(map(_is_date if is_headed_date else parse_date_parts, texts))
    if not are_dates or is_lot_date(label) or "as of" in table.columns:
        return False
    if is_report_date(label):
        return True
    # Lots are all valued at the same price.
    unit_values = [entry.value / entry.shares for entry in group if entry.value and entry.shares]
    if len(unit_values) > 1:
        return not is_close(min(unit_values), max(unit_values), 0.002)
    if "cost" not in table.columns:
        return True
    # A price that moves while the cost stays is the market's, and not that of each purchase.
    return len({entry.price for entry in group}) > 1 and len({entry.text("cost") for entry in group}) == 1


def _check_across_tables(group: list[PositionRow]) -> None:
    """Refuse an asset with different dates of valuation in tables that have the same title and header."""
    for alike in group_by(group, lambda e: (e.table.sheet, e.table.title, tuple(e.table.labels))):
        if alike[0].table is not alike[-1].table:
            for column, label in enumerate(alike[0].table.labels):
                first, last = (entry.row.text(column) for entry in (alike[0], alike[-1]))
                if first != last and is_report_date(label) and _is_date(first) and _is_date(last):
                    raise _several_dates_error(alike[-1], first, last)


def _dated_titles(rows: list[ExportRow]) -> dict[ExportRow, tuple[str, frozenset[str]]]:
    """Return, for each row below dated titles, their last date and their other words, with the sheet's."""
    titles = {}
    date = ""
    words: set[str] = set()
    follows_data = True
    sheet = None
    for row in rows:
        if row.reason == HEADER:
            continue
        if row.cells is not sheet or (row.reason == NOTE and follows_data):
            sheet = row.cells
            date = ""
            words = {row.cells.origin.name}
        follows_data = row.reason != NOTE
        if not follows_data:
            text = _TIME.sub(" ", " ".join(row.filled)[:500])
            for found in filter(parse_date_parts, _DATE_IN_TEXT.findall(text)):
                date = found
                text = text.replace(found, " ")
            words.update(re.findall(r"\w+", text))
        elif date:
            titles[row] = (date, frozenset(words))
    return titles


def _check_titles(group: list[PositionRow], titles: dict[ExportRow, tuple[str, frozenset[str]]]) -> None:
    """Refuse an asset under titles that differ in their dates alone. Another account has another name."""
    dated = [entry for entry in group if entry.row in titles]
    for entry in dated[1:]:
        first_date, first_words = titles[dated[0].row]
        date, words = titles[entry.row]
        if parse_date_parts(date) != parse_date_parts(first_date) and words <= first_words:
            raise _several_dates_error(entry, first_date, date)

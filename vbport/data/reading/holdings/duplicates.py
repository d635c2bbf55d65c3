"""Dropping rows that would count a position twice: tax lots, cash subtotals and summary tables."""

from collections import Counter, defaultdict

from vbport.data.reading import vocabulary
from vbport.data.reading.dates.date_parts import parse_date_parts
from vbport.data.reading.holdings import cell_vocabulary
from vbport.data.reading.holdings.records import LISTED_TWICE, TAX_LOT, TOTAL, PositionRow, group_by, is_close

_LOT = cell_vocabulary.word_set("lot, lots, tax lot, open lot, detail, tranche")


def drop_duplicates(entries: list[PositionRow]) -> list[PositionRow]:
    """Return the entries without the duplicates, whose rows are marked as unused."""
    for rows in group_by(entries, lambda entry: (entry.table, entry.account)):
        same_asset = [g for g in group_by((e for e in rows if not e.is_cash), lambda e: e.key) if len(g) > 1]
        for group in same_asset:
            _mark_lots(group)
        _mark_cash_subtotal(rows)
    _mark_repeated_tables(group_by((e for e in entries if not e.row.reason), lambda entry: entry.table))
    return [entry for entry in entries if not entry.row.reason]


def _mark_lots(group: list[PositionRow]) -> None:
    """Mark one asset's tax lots as unused, if the position that they make up is listed too."""
    lots = [
        entry for entry in group if any(vocabulary.match_key(text[:20]) in _LOT for text in entry.row.texts)
    ]
    if len(lots) in (0, len(group)):
        dates = [sum(bool(parse_date_parts(text)) for text in entry.row.filled) for entry in group]
        lots = [entry for entry, count in zip(group, dates, strict=True) if count > min(dates)]
        positions = [entry for entry, count in zip(group, dates, strict=True) if count == min(dates)]
        if not is_close(_total_shares(lots), _total_shares(positions)):
            return
    for entry in lots:
        entry.row.reason = TAX_LOT


def _total_shares(entries: list[PositionRow]) -> float:
    return sum(entry.shares or 0.0 for entry in entries)


def _mark_cash_subtotal(rows: list[PositionRow]) -> None:
    """Mark a row `Cash` as a total, if it is the sum of the balances that are listed under it."""
    cash = [entry for entry in rows if entry.is_cash and entry.value]
    if (
        len(cash) < 3
        or cash[0].shares is not None
        or not cell_vocabulary.is_cash_label(cash[0].row.filled[0])
    ):
        return
    if is_close(cash[0].value or 0.0, sum(entry.value or 0.0 for entry in cash[1:])):
        cash[0].row.reason = TOTAL


def _mark_repeated_tables(tables: list[list[PositionRow]]) -> None:
    """Mark a table as unused if it repeats the positions of the others.

    Tables under one header are accounts, and are added up.
    """
    totals = [_quantities_by_asset(entries) for entries in tables]
    grand_totals = _quantities_by_asset([entry for entries in tables for entry in entries])
    headers = Counter(tuple(entries[0].table.labels) for entries in tables)
    accounts = Counter(account for entries in tables for account in {entry.account for entry in entries})
    with_cash = {entry.table for entries in tables for entry in entries if entry.is_cash}
    # Of two that agree, the later and shorter one goes.
    for entries, own in sorted(zip(tables[::-1], totals[::-1], strict=True), key=lambda pair: len(pair[1])):
        table = entries[0].table
        is_new_account = "" not in accounts and all(accounts[entry.account] == 1 for entry in entries)
        is_other_kind = headers[tuple(table.labels)] == 1 and not is_new_account
        may_repeat = is_other_kind or cell_vocabulary.mentions(
            cell_vocabulary.ALL_ACCOUNTS, f"{table.sheet} {table.title}"
        )
        if may_repeat and any(own.values()) and all(is_close(2 * own[key], grand_totals[key]) for key in own):
            grand_totals |= {key: grand_totals[key] - own[key] for key in own}
            with_cash.discard(table)
            for entry in entries:
                entry.row.reason = LISTED_TWICE if with_cash or not entry.is_cash else ""


def _quantities_by_asset(entries: list[PositionRow]) -> dict[str, float]:
    """Return the shares, or else the weights, summed by asset."""
    totals: dict[str, float] = defaultdict(float)
    for entry in entries:
        if not entry.is_cash:
            totals[entry.key] += (entry.weight if entry.shares is None else entry.shares) or 0.0
    return totals

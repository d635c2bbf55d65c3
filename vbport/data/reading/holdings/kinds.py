"""Telling totals, derivatives and cash from the positions that they stand among."""

import re
from collections.abc import Container

from vbport.data.reading import words
from vbport.data.reading.holdings import phrases
from vbport.data.reading.holdings.phrases import as_currency, is_only_cash, says
from vbport.data.reading.holdings.records import Entry, agree

TICKER = re.compile(r"[A-Z\d][A-Z\d.\-/^=:]{0,11}")
_MONEY_FUND = re.compile(r"[A-Z]{3}XX")
_LONGEST_RUN = 2000


def _adds_up(entry: Entry, above: list[Entry]) -> bool:
    """Whether the quantity is the sum of the rows just above it."""
    running = 0.0
    for other in reversed(above[-_LONGEST_RUN:]):
        running += other.shares or 0.0
        if entry.shares and agree(running, entry.shares):
            return True
    return False


def is_total(entry: Entry, above: list[Entry], known: Container[str]) -> bool:
    """Funds and companies are called Total too, but they have a price, or a ticker that is not."""
    size = entry.shares if "shares" in entry.table.columns else None
    first = entry.row.filled[2 if entry.table.tag and len(entry.row.filled) > 2 else 0]
    labels = [text for text in dict.fromkeys([*entry.names, first]) if says(phrases.TOTAL, text)]
    if not entry.names:
        return bool(labels) or _adds_up(entry, above) or (size is None and _sums_values(entry, above))
    if not labels:
        return False
    is_plain = any(map(phrases.is_only_total, labels))
    if any(name not in labels for name in (entry.ticker, *entry.codes) if name):
        return False
    if size is None and "shares" in entry.table.columns:
        return is_plain or not TICKER.fullmatch(entry.key)
    if entry.price:
        return False
    if not is_plain:
        return entry.key not in known and _is_total_of(labels[0], above) and _adds_up(entry, above)
    is_last = entry.row is entry.table.rows[-1]
    if entry.key in known:
        return is_last and _adds_up(entry, above)
    if not any(map(phrases.is_surely_total, labels)) and size:
        is_fund = phrases.tokens(labels[0])[1:] in (("bond",), ("stock",), ("market",))
        return not is_fund and _adds_up(entry, above)
    return entry.key != "SUM" or is_last or _adds_up(entry, above)


def _is_total_of(label: str, above: list[Entry]) -> bool:
    """`ACME Total` and `Total Energy` name what the row above is, or belongs to."""
    if not above or any(says(phrases.TOTAL, name) for name in above[-1].names):
        return False
    said = {word for text in (*above[-1].row.filled, above[-1].table.title) for word in phrases.tokens(text)}
    return phrases.is_only_total(" ".join(word for word in phrases.tokens(label) if word not in said))


def _sums_values(entry: Entry, above: list[Entry]) -> bool:
    total = sum(other.value or 0.0 for other in above[-_LONGEST_RUN:])
    weight = sum(other.weight or 0.0 for other in above[-_LONGEST_RUN:])
    return agree(entry.value, total, 1e-3) if entry.value else agree(entry.weight or 0.0, weight, 0.01)


def is_derivative(entry: Entry, known: Container[str]) -> bool:
    """Contracts are not shares, and may be listed under the ticker of what they are on."""
    kind = entry.text("kind")
    if not says(phrases.DERIVATIVE, kind) or says(phrases.CASH, kind) or len(phrases.tokens(kind)) > 4:
        return False
    if {"fund", "funds", "etf", "income", "managed"} & set(phrases.tokens(kind)):
        return False
    return not (entry.names and entry.key in known and says(phrases.FUTURE, kind))


def _at_par(entry: Entry) -> bool | None:
    """Whether a unit is worth one of its currency; None if the row does not tell."""
    if entry.shares and entry.value and agree(entry.shares, entry.value, 0.002):
        return True
    if entry.price:
        return agree(entry.price, 1.0, 0.002)
    return False if entry.shares and entry.value else None


def tells_cash(entries: list[Entry], column: int) -> bool:
    """`Cash` beside `Margin`, or beside a share with a price, is the type of the account."""
    texts = filter(None, (entry.row.text(column) for entry in entries))
    if all(words.squeeze(text) in phrases.ACCOUNT_TYPES for text in texts):
        return False
    marked = [e for e in entries if words.squeeze(e.row.text(column)) == "cash" and e.ticker]
    return not any(_at_par(e) is False and not any(map(is_only_cash, e.names)) for e in marked)


def is_cash(entry: Entry, cash_columns: list[int], known: Container[str]) -> bool:
    names = entry.names or entry.row.filled[:1]
    by_kind = any(says(phrases.CASH, entry.row.text(column)) for column in cash_columns)
    by_word = any(says(phrases.CASH, name) for name in names)
    by_ticker = entry.ticker.endswith("**") or bool(_MONEY_FUND.fullmatch(entry.ticker))
    # CASH and USD are tickers too, but then the name is a company's or a fund's.
    is_plain = is_only_cash(entry.name or names[0])
    if entry.shares is None and "shares" in entry.table.columns:
        return by_kind or is_plain or by_ticker or (by_word and not TICKER.fullmatch(entry.ticker))
    if any(name in known for name in names):
        is_money = (by_kind and bool(_at_par(entry))) or (bool(entry.name) and is_plain)
        return bool(as_currency(entry.ticker)) and is_money
    at_par = _at_par(entry)
    lacks_ticker = not entry.ticker and ("ticker" in entry.table.columns or not entry.codes)
    if at_par:
        is_fund = lacks_ticker and entry.shares == entry.value and says(phrases.SAFE_FUND, entry.name)
        return by_kind or by_word or by_ticker or is_fund or any(map(is_only_cash, names))
    if at_par is None:
        is_fund = lacks_ticker and says(phrases.SWEEP, entry.name)
        return by_kind or by_ticker or is_fund or (is_plain and is_only_cash(entry.ticker or "cash"))
    has_no_code = not entry.codes and (not entry.ticker or is_only_cash(entry.ticker))
    if entry.name and is_plain and has_no_code:
        return True
    # Money in another currency is priced at its rate of exchange.
    return has_no_code and by_kind and (not entry.ticker or bool(as_currency(entry.ticker)))

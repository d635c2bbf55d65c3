"""Classifying the rows of an export: totals, derivatives and cash, as opposed to positions."""

import re
from collections.abc import Container

from vbport.data.reading import vocabulary
from vbport.data.reading.holdings import cell_vocabulary
from vbport.data.reading.holdings.cell_vocabulary import as_currency, is_cash_label, mentions
from vbport.data.reading.holdings.records import PositionRow, is_close

TICKER = re.compile(r"[A-Z\d][A-Z\d.\-/^=:]{0,11}")
_MONEY_FUND_TICKER = re.compile(r"[A-Z]{3}XX")
_OVERSHOOT = 3  # How far a running sum may pass its total before short positions bring it back.
_MAX_SUMMED_ROWS = 2000


def _sums_quantities(entry: PositionRow, above: list[PositionRow]) -> bool:
    """Return whether the row's quantity is the sum of the rows just above it."""
    running = 0.0
    for other in reversed(above[-_MAX_SUMMED_ROWS:]):
        running += other.shares or 0.0
        if entry.shares and is_close(running, entry.shares):
            return True
    return False


def is_total(entry: PositionRow, above: list[PositionRow], known: Container[str]) -> bool:
    """Return whether a row is a total or a subtotal.

    Funds and companies are called Total too, but they have a price, or a ticker that is not.
    """
    if is_cash_total(entry) and any(other.is_cash for other in above[-_MAX_SUMMED_ROWS:]):
        return True
    quantity = entry.shares if "shares" in entry.table.columns else None
    first = entry.row.filled[2 if entry.table.tag and len(entry.row.filled) > 2 else 0]
    labels = [text for text in dict.fromkeys([*entry.names, first]) if mentions(cell_vocabulary.TOTAL, text)]
    if not entry.names:
        return (
            bool(labels)
            or _sums_quantities(entry, above)
            or (quantity is None and _sums_values(entry, above))
        )
    if not labels:
        return _is_unlabelled_total(entry, above, known)
    is_plain = any(map(cell_vocabulary.is_total_label, labels))
    if any(name not in labels for name in (entry.ticker, *entry.codes) if name):
        return False
    if quantity is None and "shares" in entry.table.columns:
        return is_plain or not TICKER.fullmatch(entry.key)
    if entry.price:
        return _is_priced_total(entry, above, is_plain and entry.key not in known)
    if not is_plain:
        return entry.key not in known and _is_total_of(labels[0], above) and _sums_quantities(entry, above)
    is_last = entry.row is entry.table.rows[-1]
    if entry.key in known:
        return is_last and _sums_quantities(entry, above)
    if not any(map(cell_vocabulary.is_surely_total, labels)) and quantity:
        is_fund = cell_vocabulary.tokens(labels[0])[1:] in (("bond",), ("stock",), ("market",))
        return not is_fund and _sums_quantities(entry, above)
    return entry.key != "SUM" or is_last or _sums_quantities(entry, above)


def _summed_run(entry: PositionRow, above: list[PositionRow]) -> list[PositionRow]:
    """Return the rows just above whose values, and quantities if it has one, add up to this row's."""
    shares = 0.0
    value = 0.0
    for count, other in enumerate(reversed(above[-_MAX_SUMMED_ROWS:]), 1):
        shares += other.shares or 0.0
        value += other.value or 0.0
        if abs(value) > _OVERSHOOT * abs(entry.value or 0.0):
            break
        sums_shares = entry.shares is None or is_close(shares, entry.shares)
        if entry.value and sums_shares and is_close(value, entry.value, 1e-5):
            return above[-count:]
    return []


def sums_neighbours(entry: PositionRow, neighbours: list[PositionRow], known: Container[str]) -> bool:
    """Return whether a priced row is the total of the last of `neighbours`, in quantity and in value.

    It must also sum their prices, or have the label of a total.
    """
    if not (entry.shares and entry.price and entry.value) or any(name in known for name in entry.names):
        return False
    is_labelled = _is_total_or_portfolio(entry.key)
    if not is_labelled and is_close(entry.shares * entry.price, entry.value, 0.02):
        return False
    run = _summed_run(entry, neighbours)
    is_sum_of_prices = is_close(entry.price, sum(other.price or 0.0 for other in run), 1e-4)
    return len(run) > 1 and (is_sum_of_prices or is_labelled)


def _is_total_or_portfolio(label: str) -> bool:
    return not TICKER.fullmatch(label) and (
        cell_vocabulary.is_surely_total(label) or cell_vocabulary.is_portfolio_label(label)
    )


def _is_priced_total(entry: PositionRow, above: list[PositionRow], is_plain: bool) -> bool:
    """Return whether a row called Total is one, though it has a sum or an average in the price column."""
    if entry.value:
        run = _summed_run(entry, above)
        is_priced = is_close((entry.shares or 0.0) * (entry.price or 0.0), entry.value, 0.02)
        is_sum = len(run) > 1 or (bool(run) and is_plain)
        return is_sum or (is_plain and not is_priced and bool(above) and _sums_values(entry, above))
    previous_shares = above[-1].shares if above else None
    repeats_previous = previous_shares == entry.shares and above[-1].price != entry.price
    return is_plain and _sums_quantities(entry, above) and not repeats_previous


def _is_unlabelled_total(entry: PositionRow, above: list[PositionRow], known: Container[str]) -> bool:
    """Return whether a row under a label such as `Portfolio`, or an unknown word, sums the rows above."""
    if len(above) < 2 or entry.codes or entry.price or len(entry.names) > 1 or entry.key in known:
        return False
    if cell_vocabulary.is_portfolio_label(entry.key):
        if entry.value or entry.shares:
            return len(_summed_run(entry, above)) > 1 if entry.value else _sums_quantities(entry, above)
        return _sums_values(entry, above)
    # A position has a price, where the rows above have theirs.
    is_unlike_above = any(other.price for other in above[-2:]) or (
        entry.shares is None and "shares" in entry.table.columns
    )
    if not is_unlike_above or TICKER.fullmatch(entry.key):
        return False
    if mentions(cell_vocabulary.CASH, entry.key) or is_cash_label(entry.key):
        return False
    return len(_summed_run(entry, above)) > 1


def is_cash_total(entry: PositionRow) -> bool:
    """Return whether a row's only name is one such as `Total Cash`."""
    names = entry.names
    is_one_total = len(names) == 1 and mentions(cell_vocabulary.TOTAL, names[0])
    return is_one_total and cell_vocabulary.is_cash_balance(names[0])


def _is_total_of(label: str, above: list[PositionRow]) -> bool:
    """Return whether a label such as `ACME Total` or `Total Energy` names the row above, or its group."""
    if not above or any(mentions(cell_vocabulary.TOTAL, name) for name in above[-1].names):
        return False
    words_above = {
        word
        for text in (*above[-1].row.filled, above[-1].table.title)
        for word in cell_vocabulary.tokens(text)
    }
    return cell_vocabulary.is_total_label(
        " ".join(word for word in cell_vocabulary.tokens(label) if word not in words_above)
    )


def _sums_values(entry: PositionRow, above: list[PositionRow]) -> bool:
    """Return whether the row's value, or else its weight, is the sum of the rows above it."""
    total = sum(other.value or 0.0 for other in above[-_MAX_SUMMED_ROWS:])
    weight = sum(other.weight or 0.0 for other in above[-_MAX_SUMMED_ROWS:])
    return is_close(entry.value, total, 1e-3) if entry.value else is_close(entry.weight or 0.0, weight, 0.01)


def is_derivative(entry: PositionRow, known: Container[str]) -> bool:
    """Return whether a row is an option, future or swap, which may bear the ticker of its underlying."""
    kind = entry.text("kind")
    if (
        not mentions(cell_vocabulary.DERIVATIVE, kind)
        or mentions(cell_vocabulary.CASH, kind)
        or len(cell_vocabulary.tokens(kind)) > 4
    ):
        return False
    if {"fund", "funds", "etf", "income", "managed"} & set(cell_vocabulary.tokens(kind)):
        return False
    return not (entry.names and entry.key in known and mentions(cell_vocabulary.FUTURE, kind))


def _is_at_par(entry: PositionRow) -> bool | None:
    """Return whether a unit is worth one of its currency; None if the row does not tell."""
    if entry.shares and entry.value and is_close(entry.shares, entry.value, 0.002):
        return True
    if entry.price:
        return is_close(entry.price, 1.0, 0.002)
    return False if entry.shares and entry.value else None


def marks_cash_rows(entries: list[PositionRow], column: int) -> bool:
    """Return whether `Cash` in this column is an asset class.

    `Cash` beside `Margin`, or beside a share with a price, is the type of the account.
    """
    texts = filter(None, (entry.row.text(column) for entry in entries))
    if all(vocabulary.match_key(text) in cell_vocabulary.ACCOUNT_TYPES for text in texts):
        return False
    marked = [e for e in entries if vocabulary.match_key(e.row.text(column)) == "cash" and e.ticker]
    return not any(_is_at_par(e) is False and not any(map(is_cash_label, e.names)) for e in marked)


def is_cash(entry: PositionRow, cash_columns: list[int], known: Container[str]) -> bool:
    """Return whether a row is a cash balance or a sweep fund, by its class, its names and its price."""
    names = entry.names or entry.row.filled[:1]
    by_kind = any(mentions(cell_vocabulary.CASH, entry.row.text(column)) for column in cash_columns)
    by_word = any(mentions(cell_vocabulary.CASH, name) for name in names)
    by_ticker = entry.ticker.endswith("**") or bool(_MONEY_FUND_TICKER.fullmatch(entry.ticker))
    # CASH and USD are tickers too, but then the name is a company's or a fund's.
    is_plain = is_cash_label(entry.name or names[0])
    if entry.shares is None and "shares" in entry.table.columns:
        return by_kind or is_plain or by_ticker or (by_word and not TICKER.fullmatch(entry.ticker))
    if any(name in known for name in names):
        is_money = (by_kind and bool(_is_at_par(entry))) or (bool(entry.name) and is_plain)
        return bool(as_currency(entry.ticker)) and is_money
    at_par = _is_at_par(entry)
    lacks_ticker = not entry.ticker and ("ticker" in entry.table.columns or not entry.codes)
    if at_par:
        is_fund = (
            lacks_ticker and entry.shares == entry.value and mentions(cell_vocabulary.MONEY_FUND, entry.name)
        )
        return by_kind or by_word or by_ticker or is_fund or any(map(is_cash_label, names))
    if at_par is None:
        is_fund = lacks_ticker and mentions(cell_vocabulary.SWEEP, entry.name)
        return by_kind or by_ticker or is_fund or (is_plain and is_cash_label(entry.ticker or "cash"))
    has_no_code = not entry.codes and (not entry.ticker or is_cash_label(entry.ticker))
    if entry.name and is_plain and has_no_code:
        return True
    # Cash in another currency is priced at its exchange rate.
    return has_no_code and by_kind and (not entry.ticker or bool(as_currency(entry.ticker)))

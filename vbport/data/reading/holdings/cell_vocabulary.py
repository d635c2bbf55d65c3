"""The vocabulary of titles and cells in holdings exports: cash, totals, currencies. Add new phrases here."""

import re
from functools import cache, lru_cache

from vbport.data.reading import vocabulary

_TOKEN = re.compile(r"[^\W_]+")


@cache
def word_set(text: str) -> frozenset[str]:
    """Return the match keys of a comma-separated list of words."""
    return frozenset(map(vocabulary.match_key, text.split(",")))


@lru_cache(maxsize=4096)
def tokens(text: str) -> tuple[str, ...]:
    """Return the words of a text, in lower case and without accents."""
    return tuple(_TOKEN.findall(vocabulary.fold(text[:200])))


def _phrase_pattern(text: str) -> re.Pattern[str]:
    """Compile comma-separated phrases to match as whole words. A star stands for the rest of a word."""
    phrases = (" ".join(vocabulary.fold(phrase).split()).replace("*", r"\w*") for phrase in text.split(","))
    return re.compile(rf"\b(?:{'|'.join(phrases)})\b")


@lru_cache(maxsize=4096)
def mentions(pattern: re.Pattern[str], text: str) -> bool:
    """Return whether a text contains one of the pattern's phrases."""
    return bool(pattern.search(" ".join(tokens(text))))


_CURRENCY_CODES = word_set(
    """USD, EUR, GBP, GBX, CHF, JPY, CAD, AUD, NZD, SEK, NOK, DKK, PLN, CZK, HUF, RON, HKD, SGD, CNY, CNH,
    INR, KRW, TWD, BRL, MXN, ZAR, TRY, ILS, THB, MYR, IDR, PHP, AED, SAR, RUB, CLP, COP, ISK"""
)
_CURRENCY_SIGNS = {
    "US$": "USD",
    "CA$": "CAD",
    "C$": "CAD",
    "AU$": "AUD",
    "A$": "AUD",
    "HK$": "HKD",
    "R$": "BRL",
}
_CURRENCY_SIGNS |= {"€": "EUR", "£": "GBP", "₹": "INR", "zł": "PLN", "¥": "JPY", "円": "JPY", "$": "$"}
_CURRENCY_NAMES = {
    vocabulary.match_key(name): code
    for code, names in {
        "USD": "us dollar, us dollars, united states dollar",
        "EUR": "euro, euros, euro currency",
        "GBP": "pound sterling, british pound, british pounds, sterling",
        "JPY": "japanese yen, yen",
        "CHF": "swiss franc",
        "CAD": "canadian dollar",
        "AUD": "australian dollar",
        "HKD": "hong kong dollar",
        "SGD": "singapore dollar",
        "NZD": "new zealand dollar",
        "SEK": "swedish krona",
        "NOK": "norwegian krone",
        "DKK": "danish krone",
    }.items()
    for name in names.split(",")
}
_CASH = """cash, bargeld, barbestand, barmittel, barvermögen, kasse, kassenbestand, guthaben, kontoguthaben,
    bankguthaben, kontostand, kontosaldo, verrechnungskonto, geldkonto, cashkonto, liquidität, liquide mittel,
    liquidités, espèces, trésorerie, efectivo, liquidez, liquidità, contanti, caixa, dinheiro, contant*,
    kas, liquiditeiten, geldrekening, kontanter, kontant, likvid*, kassa, käteinen, gotówka, hotovost,
    現金*, *預り金, *預かり金"""
_SWEEP = """money market, money mkt, mmkt, mmf, sweep, core position, settlement fund, bank deposit*, fdic,
    cash reserves, geldmarkt*, monétaire, monetario, tagesgeld, mrf"""
CASH = _phrase_pattern(f"{_CASH}, {_SWEEP}")
SWEEP = _phrase_pattern(_SWEEP)
# Funds clip their names. These are money only at a price of exactly 1.
MONEY_FUND = _phrase_pattern(
    "trsy, treas*, govt, gov, government, oblig*, liquid*, money, mm, csh, overnight"
)
_TOTAL = """total, totals, subtotal, subtotals, sum, summe, zwischensumme, gesamtsumme, gesamt, insgesamt,
    gesamtwert, depotwert, depotgesamtwert, gesamtbestand, totale, totali, totaal, subtotaal, totalt, totaux,
    summa, suma, razem, yhteensä, celkem, итого, *合計, *小計, 総計"""
TOTAL = _phrase_pattern(_TOTAL)
_NEUTRAL_WORDS = word_set(
    """and, or, und, et, y, e, en, in, of, de, the, account, accounts, balance, balances, investments, fund,
    funds, equivalents, equivalent, other, others, ftx, position, positions, portfolio, holdings, grand, sub,
    sous, net, value, market, all, assets, depot, konto, compte, solde, saldo, cuenta, conto, general, base,
    currency, summary, free, uninvested, available, disponible, disponibles, held, brokerage, ending,
    closing"""
)
PENDING = _phrase_pattern(
    "pending, unsettled, accrued, accrual*, receivable*, payable*, buying power, purchasing power"
)
DERIVATIVE = _phrase_pattern(
    "option, options, optionen, opt, fop, future, futures, fut, forward*, fwd, swap*, fx, cfd*"
)
FUTURE = _phrase_pattern("future, futures, fut, cfd*")
POSITIONS = _phrase_pattern(
    "position*, holding*, portfolio, depot*, bestand*, portefeuille, cartera, portafoglio"
)
NOT_POSITIONS = _phrase_pattern(
    """orders, order history, trades, transactions, transaction history, transfers, dividends,
    dividend accruals, corporate actions, watchlist*, watch list, realized, realised, closed positions, sold,
    lent, forex balances, auftrage, auftraege, orderbuch, umsatze, transaktionen, sparplan*, ordres,
    opérations, órdenes, movimientos, operaciones, ordini, movimenti, transacties"""
)
EXCERPT = _phrase_pattern(r"top \d+, top ten, largest, lots, lot details, tax lot*")
ALL_ACCOUNTS = _phrase_pattern(f"{_TOTAL}, all accounts, consolidated, combined, summary")
PURCHASE = _phrase_pattern("buy, bought, purchase, kauf, achat, compra, acquisto, koop, köp")
SALE = _phrase_pattern("sell, sold, sale, verkauf, vente, venta, venda, vendita, verkoop, sälj")
PAYMENT = _phrase_pattern("deposit, withdrawal, dividend*, einzahlung, auszahlung")
CLOSING = _phrase_pattern("ending, closing, endsaldo, schlusssaldo")
SHORT = word_set("short, s, sell short, short position, leerverkauf")
ACCOUNT_TYPES = word_set("cash, margin, short, financing")
ASSET_CLASSES = word_set(
    "equity, equities, stock, stocks, bond, bonds, etf, etfs, funds, aktien, fonds, anleihen, other"
)
_PLACEHOLDER = re.compile(r"\W*|n/a|n\.a\.|#n/a|null|none|nan|unassigned|no symbol", re.IGNORECASE)
ISIN = re.compile(r"[A-Z]{2}[A-Z\d]{9}\d")


def is_blank(text: str) -> bool:
    """Return whether a cell is empty or a placeholder such as N/A. NA and NAN are tickers."""
    return text != "NAN" and bool(_PLACEHOLDER.fullmatch(text))


def as_currency(text: str) -> str:
    """Return the currency code of a cell that is a currency and no more, or else ""."""
    if text.lower() in _CURRENCY_CODES:
        return "GBX" if text == "GBp" else text.upper()
    return _CURRENCY_SIGNS.get(text) or _CURRENCY_NAMES.get(vocabulary.match_key(text[:40]), "")


def currency_in(text: str) -> str:
    """Return the code of the first currency that a text mentions, or ""."""
    codes = (word.upper() for word in tokens(text) if word in _CURRENCY_CODES)
    return next(codes, "") or next((code for sign, code in _CURRENCY_SIGNS.items() if sign in text), "")


def _is_only(pattern: re.Pattern[str], text: str, also: frozenset[str] = frozenset()) -> bool:
    """Return whether a text matches the pattern, apart from neutral words, currencies and `also`."""
    rest, count = pattern.subn(" ", " ".join(tokens(text)))
    return count > 0 and all(
        word in _NEUTRAL_WORDS or word in _CURRENCY_CODES or word in also for word in rest.split()
    )


def is_cash_label(text: str) -> bool:
    """Return whether a label means cash: `Cash & Cash Investments` and `US DOLLAR`, not `Cash Converters`."""
    return _is_only(CASH, text) or bool(as_currency(text))


def is_total_label(text: str) -> bool:
    """Return whether a label means a total: `Account Total`, not `Total Return Fund`."""
    return _is_only(TOTAL, text, ASSET_CLASSES) and "fund" not in tokens(text)


def is_surely_total(text: str) -> bool:
    """Return whether a label can only mean a total, unlike `Total Market`, which may be a fund."""
    return vocabulary.match_key(text) in word_set(f"{_TOTAL}, account total, grand total")


def is_portfolio_label(text: str) -> bool:
    """Return whether a label names the whole account, as `Portfolio` and `Net assets` do."""
    return vocabulary.match_key(text) in word_set(
        """portfolio, portfolio value, account, account value, net assets, net asset value, all, all holdings,
        all positions, overall, depot, portefeuille, cartera, portafoglio, portfölj"""
    )


def is_account_value_label(text: str) -> bool:
    """Return whether a label outside the table names the value of the whole account."""
    return "".join(word for word in tokens(text) if word not in _CURRENCY_CODES) in word_set(
        """account value, total account value, account total, total value, total market value,
        portfolio value, total portfolio value, portfolio total, grand total, net liquidation value,
        depotwert, gesamtwert, depotgesamtwert, totalt värde, valeur totale, valor total, 評価額合計"""
    )


def is_cash_balance(text: str) -> bool:
    """Return whether a label means cash or a total of cash."""
    return _is_only(CASH, TOTAL.sub(" ", " ".join(tokens(text))))

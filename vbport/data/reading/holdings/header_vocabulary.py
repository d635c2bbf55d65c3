"""The vocabulary of headers in holdings exports, in many languages. Add new headers here."""

import re
import unicodedata
from functools import lru_cache

from vbport.data.reading import vocabulary
from vbport.data.reading.holdings.cell_vocabulary import currency_in, tokens, word_set

# From the most to the least preferred. The cells must fit the role: `Holding` heads names or numbers.
QUANTITY_HEADERS = """shares, quantity, qty, units, stück, stückzahl, anzahl, position, holding, holdings,
    bestand, quantité, cantidad, títulos, quantità, quantidade, aantal, antal, antall, määrä, ilość"""
_VOCABULARY = {
    "shares": f"""{QUANTITY_HEADERS}, stücke, stueck, stuecke, stueckzahl, stk, menge, anteile, pos,
        qté, qtà, qtd,
        qtde, nombre de titres, nombre de parts, nombre d'actions, nb titres, nb de titres, parts,
        participaciones, acciones, unidades, azioni, quote, numero quote, stuks, aandelen, beholdning,
        innehav, andelar, kpl, liczba, sztuk, množství, počet, kusy, mennyiség, darab, adet, количество,
        ποσότητα, share count, shs, nominal, nominale, nominal value, par, par value, face, face amount,
        face value, nennwert,
        保有数量, 保有株数, 保有口数, 保有数, 数量, 株数, 口数, 残高数量""",
    # These count shares only where the price and the value prove it.
    "amount": """amount, number, no, balance, nombre, montant, número, saldo, betrag, volume, volym, volum,
        wolumen, size""",
    "weight": """weight, weights, weighting, weightings, portfolio weight, gewicht, gewichtung, poids,
        pondération, peso, ponderación, weging, vikt, vægt, vekt, paino, waga, udział,
        構成比, 構成比率, 組入比率, 保有比率""",
    # These are weights only with a percent sign, in the header or the cells.
    "share": "allocation, anteil, depotanteil, andel, répartition, osuus, share, percentage, percent, pct",
    "ticker": """ticker, tickers, symbol, symbols, tic, ric, ts code, ticker symbol, symbole, símbolo, kürzel,
        sym, тикер, symbool, symboli, kuerzel, börsenkürzel, issuer ticker, emittententicker, mnémo,
        mnémonique, epic, tidm, trading symbol, kortnamn, slice, financial instrument, scrip,
        銘柄コード, 証券コード, コード, ティッカー, ティッカーコード""",
    "code": """isin, isin code, code isin, código isin, codice isin, cusip, sedol, wkn, valor, valorennummer,
        figi, permno, lpermno, gvkey, scheme code, security id, asset id, fund id, series id, secid,
        identifier, security identifier, id, code, código, codice, key, kennnummer, wertpapierkennnummer""",
    "name": """name, asset, security, instrument, stock, fund, fund name, scheme name, company, security name,
        investment name, holding name, company name, instrument name, asset name, stock name, product,
        product name, investment, investments, holding, holdings, position, security description, description,
        bezeichnung, wertpapierbezeichnung, wertpapiername, titel, produkt, produit, producto, prodotto,
        produto, libellé, désignation, valeur, valor, descripción, denominación, descrizione, denominazione,
        strumento, instrumento, descrição, omschrijving, effect, värdepapper, verdipapir, værdipapir, navn,
        nimi, walor, název, beschreibung, issuer, issuer name, constituent name, 銘柄名, 銘柄, 銘柄名称,
        ファンド名""",
    "price": """last price, current price, market price, close price, closing price, share price, mark price,
        price, last, closing, close, unit price, aktueller kurs, akt kurs, kurs, bewertungskurs, cours,
        precio, precio de, prezzo, koers, slotkoers, senaste kurs, uzavírací, nav,
        akt geldkurs, geldkurs, senast, 現在値, 現在価格, 株価, 評価単価, 基準価額""",
    "value": """market value, current value, mkt val, mkt value, market val, total value, position value,
        value, holding value, base market value, total market value,
        ending value, valuation, kurswert, marktwert, wert,
        gesamtwert, depotwert, aktueller wert, positionswert, bewertung, valorisation, valeur,
        valeur de marché, valor, valor de mercado, valoración, valore, valore di mercato, controvalore,
        waarde, marktwaarde, värde, marknadsvärde, verdi, markedsverdi, værdi, markedsværdi, arvo,
        markkina-arvo, wartość, hodnota, equity, local value, valor local, lokale waarde, wert lokal,
        valeur locale, valore locale, current total, amount, balance, betrag, saldo, montant, importe,
        importo, bedrag, total, 時価評価額, 評価額, 評価金額""",
    "currency": """currency, ccy, curr, cur, währung, waehrung, whg, devise, divisa, moneda, valuta, moeda,
        waluta, měna, valuutta, currency primary, local currency, market currency, marktwährung,
        trading currency, currency code, 通貨""",
    "rate": "fx rate to base, exchange rate to base, rate to base",
    "kind": """asset class, asset category, asset type, security type, instrument type, holding type,
        investment type, product type, sec type, anlageklasse, gattung, wertpapierart, classe d'actif,
        clase de activo, type, typ, art, tipo, category, kategorie, class, sector, sektor, secteur,
        種別""",
    "account": """account, account number, account name, account id, account no, client account id, acct,
        fund account number, account name number, depot, depotnummer, konto, kontonummer, compte, cuenta,
        conto, conta, rekening, portfolio, broker, 口座, 口座区分, 預り区分""",
    "side": "side, long short, direction, position type, l s",
    "as of": "as of, as of date, report date, statement date, holdings date, position date, stichtag, 基準日",
    "date": "date, datum, fecha, data, dato, 日付",
    "cost": """cost, cost basis, cost price, purchase price, price paid, unit cost, average cost, book cost,
        acquired, date acquired, acquisition date, purchase date, open date, kaufkurs, kaufdatum, kaufwert,
        einstand, einstandskurs, einstandswert, prix de revient, pru, lot, tax lot, cost share, gav,
        anskaffningsvärde, inköpskurs, 買付日, 取得日, 取得単価, 平均取得価額, 取得金額""",
    "action": """action, transaction, transaction type, trans code, activity, buy sell, order type,
        transaktion, geschäftsart, opération, operación, operazione, type, typ, side""",
    # A table with one of these lists what was done or ordered, not what is held.
    "trade": """transaction type, transaction date, transaction id, trade date, settlement date, settle date,
        run date, date time, order id, order type, order number, order status, limit, limit price, proceeds,
        date sold, ex date, pay date, buchungstag, geschäftstag, ausführungskurs, ordernummer, gültig bis""",
}
_QUANTITY_WORDS = word_set(
    "shares, quantity, qty, units, stück, stückzahl, anzahl, quantité, cantidad, quantità, aantal"
)
_NOT_HELD_WORDS = word_set(
    """prior, previous, change, chg, outstanding, per, pro, par, je, sold, bought, traded, pending, lent,
    borrowed, pledged, discrepant, target, ordered, filled, beginning, start, opening, unvested, avg,
    average"""
)
_MONEY_WORDS = word_set(
    """value, price, cost, amount, percent, pct, weight, weights, usd, eur, gbp, chf, wert, valeur, valor,
    gain, loss, dividend, kurs, preis, prix, precio"""
)
_PORTFOLIO_WORDS = word_set(
    """account, acct, portfolio, assets, fund, nav, total, holdings, depot, funds, aum, market, net,
    portefeuille, cartera, portafoglio, fondsvermögen"""
)
_PERFORMANCE_WORDS = word_set(
    "gain, loss, change, chg, return, yield, diff, pl, day, today, target, benchmark, active, cost"
)
_BASE_CURRENCY_WORDS = word_set(
    "base, basis, converted, reporting, account, portfolio, fund, depotwährung, kontowährung"
)
_LOT_DATE = re.compile(
    r"acqui|purchas|open|buy|bought|trade|lot|vest|grant|entry|since|matur|expir|settle|kauf|erwerb|fallig"
    r"|achat|compra|acquist|aankoop|kop|anskaff|買付|取得|約定"
)
_REPORT_DATE = re.compile(
    r"^as(of|at)|effective|valuation|snapshot|report|statement|period|month|quarter|stichtag|bewertung|基準日"
    r"|(position|holdings?|portfolio|business|nav|balance|cob|run|extract|export|file)(date|dt|day)"
)
_BRACKETS = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")
_MAX_LENGTH = 80

_ROLES: dict[str, dict[str, int]] = {}
for _role, _labels in _VOCABULARY.items():
    for _rank, _label in enumerate(_labels.split(",")):
        _ROLES.setdefault(vocabulary.match_key(_label), {}).setdefault(_role, _rank)
_LOWEST_RANK = 1000


@lru_cache(maxsize=4096)
def header_roles(label: str) -> dict[str, int]:
    """Return every role that a header may have, such as "price", with its rank: lower is better."""
    if not label or len(label) > _MAX_LENGTH:
        return {}
    found: dict[str, int] = {}
    for form_number, form in enumerate(_header_variants(label)):
        for role, rank in _ROLES.get(vocabulary.match_key(form), {}).items():
            is_penalised = form_number > 0 and role not in ("value", "price")
            found.setdefault(role, rank + 100 if is_penalised else rank)
    parts = set(tokens(label))
    if says_percent(label):
        found = {"weight": found["weight"]} if "weight" in found else {}
        if parts & _PORTFOLIO_WORDS and not parts & _PERFORMANCE_WORDS:
            found.setdefault("weight", _LOWEST_RANK)
        elif not parts or "share" in _ROLES.get("".join(tokens(label)), {}):
            found["share"] = 0
    elif (
        parts & _QUANTITY_WORDS
        and not parts & (_MONEY_WORDS | _NOT_HELD_WORDS - {"par"})
        and not currency_in(label)
    ):
        found.setdefault("shares", _LOWEST_RANK + len(parts))
    if "shares" in found and vocabulary.match_key(label) not in _ROLES and _is_money_header(label):
        del found["shares"]
    if "weight" in parts and not parts & _PERFORMANCE_WORDS:
        found.setdefault("weight", _LOWEST_RANK)
    if parts & {"ticker", "symbol"} and not parts & {"underlying", "fund", "etf", "currency"}:
        found.setdefault("ticker", _LOWEST_RANK)
    if "isin" in parts and "underlying" not in parts:
        found.setdefault("code", 50)
    general_role = vocabulary.role(label)
    if general_role in vocabulary.IDENTIFIER_ROLES or general_role == "close":
        found.setdefault("price" if general_role == "close" else str(general_role), _LOWEST_RANK)
    return found


def _header_variants(label: str) -> list[str]:
    """Return a header and its parts, by which `Qty (Quantity)`, `Stück/Nom.` and `Value in EUR` are known."""
    bare = _BRACKETS.sub(" ", unicodedata.normalize("NFKC", label))
    plain = [word for word in tokens(bare) if not currency_in(word.upper())]
    while plain and plain[-1] in ("in", "en", "em", "i", "v", "w", "base", "currency") and len(plain) > 1:
        plain.pop()
    return [label, bare, " ".join(plain), *(bare.split("/") if "/" in bare else ())]


def _is_money_header(label: str) -> bool:
    """Return whether a header names money, as `Position (USD)` does and `Shares/Par Value` does not."""
    parts = set(tokens(label))
    return bool(currency_in(label) or (parts & _MONEY_WORDS and not parts & {"par", "nominal", "face"}))


def says_percent(label: str) -> bool:
    """Return whether a header has a percent sign or a word for it."""
    has_sign = "%" in label or "％" in label
    return has_sign or not {"percent", "percentage", "pct", "prozent"}.isdisjoint(tokens(label))


def is_vague_percent(label: str) -> bool:
    """Return whether a header, such as `%` or `Percentage`, does not say what it is a percentage of."""
    return says_percent(label) and set(tokens(label)) <= {"percent", "percentage", "pct", "prozent", "in"}


def is_lot_date(label: str) -> bool:
    """Return whether a header of dates is about each lot or security, such as its purchase or maturity."""
    return bool(_LOT_DATE.search(vocabulary.match_key(label))) and not is_report_date(label)


def is_report_date(label: str) -> bool:
    """Return whether a header of dates says when the positions were held, as `EffectiveDate` does."""
    key = vocabulary.match_key(label)
    return bool(_REPORT_DATE.search(key)) and "holdingperiod" not in key


def is_in_one_currency(label: str) -> bool:
    """Return whether a header of values says that they are all in one currency."""
    return bool(currency_in(label)) or not _BASE_CURRENCY_WORDS.isdisjoint(tokens(label))


def is_quantity_header(label: str) -> bool:
    """Return whether a header is exactly a word for shares or for weights."""
    return vocabulary.match_key(label) in word_set(f"{QUANTITY_HEADERS}, weight, weights")


def counts_shares(header: str) -> bool:
    """Return whether a header counts shares, as `No. of shares` does and `Position value` does not."""
    about_worth = not _MONEY_WORDS.isdisjoint(tokens(header)) or any(sign in header for sign in "%$€£")
    return any(map(is_quantity_header, [header, *tokens(header)])) and not about_worth

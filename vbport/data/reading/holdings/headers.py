"""What the headers of a table of holdings mean. To teach the reader a header, add it here."""

import re
from functools import lru_cache

from vbport.data.reading import words
from vbport.data.reading.holdings.phrases import currency_in, listed, tokens

# From the most to the least preferred. The cells must bear a meaning out: `Holding` heads names or numbers.
AMOUNTS = """shares, quantity, qty, units, stück, stückzahl, anzahl, position, holding, holdings, bestand,
    quantité, cantidad, títulos, quantità, quantidade, aantal, antal, antall, määrä, ilość"""
_VOCABULARY = {
    "shares": f"""{AMOUNTS}, stücke, stueck, stuecke, stueckzahl, stk, menge, anteile, pos, qté, qtà, qtd,
        qtde, nombre de titres, nombre de parts, nombre d'actions, nb titres, nb de titres, parts,
        participaciones, acciones, unidades, azioni, quote, numero quote, stuks, aandelen, beholdning,
        innehav, andelar, kpl, liczba, sztuk, množství, počet, kusy, mennyiség, darab, adet, количество,
        ποσότητα, share count, shs, nominal, nominale, nominal value, par, par value, face, face amount,
        face value, nennwert""",
    # These count shares only where the price and the value prove it.
    "amount": "amount, number, no, balance, nombre, montant, número, saldo, betrag, volume, wolumen, size",
    "weight": """weight, weights, weighting, weightings, portfolio weight, gewicht, gewichtung, poids,
        pondération, peso, ponderación, weging, vikt, vægt, vekt, paino, waga, udział""",
    # These are weights only with a percent sign, in the header or the cells.
    "share": "allocation, anteil, depotanteil, andel, répartition, osuus, share, percentage, percent, pct",
    "ticker": """ticker, tickers, symbol, symbols, tic, ric, ts code, ticker symbol, symbole, símbolo, kürzel,
        sym, тикер, symbool, symboli, kuerzel, börsenkürzel, issuer ticker, emittententicker, mnémo,
        mnémonique, epic, tidm, trading symbol, kortnamn, slice, financial instrument, scrip""",
    "code": """isin, isin code, code isin, código isin, codice isin, cusip, sedol, wkn, valor, valorennummer,
        figi, permno, lpermno, gvkey, scheme code, security id, asset id, fund id, series id, secid,
        identifier, security identifier, id, code, código, codice, key, kennnummer, wertpapierkennnummer""",
    "name": """name, asset, security, instrument, stock, fund, fund name, scheme name, company, security name,
        investment name, holding name, company name, instrument name, asset name, stock name, product,
        product name, investment, investments, holding, holdings, position, security description, description,
        bezeichnung, wertpapierbezeichnung, wertpapiername, titel, produkt, produit, producto, prodotto,
        produto, libellé, désignation, valeur, valor, descripción, denominación, descrizione, denominazione,
        strumento, instrumento, descrição, omschrijving, effect, värdepapper, verdipapir, værdipapir, navn,
        nimi, walor, název, beschreibung, issuer, issuer name, constituent name""",
    "price": """last price, current price, market price, close price, closing price, share price, mark price,
        price, last, closing, close, unit price, aktueller kurs, akt kurs, kurs, bewertungskurs, cours,
        precio, precio de, prezzo, koers, slotkoers, senaste kurs, uzavírací, nav""",
    "value": """market value, current value, mkt val, mkt value, market val, total value, position value,
        value, holding value, base market value, ending value, valuation, kurswert, marktwert, wert,
        gesamtwert, depotwert, aktueller wert, positionswert, bewertung, valorisation, valeur,
        valeur de marché, valor, valor de mercado, valoración, valore, valore di mercato, controvalore,
        waarde, marktwaarde, värde, marknadsvärde, verdi, markedsverdi, værdi, markedsværdi, arvo,
        markkina-arvo, wartość, hodnota, equity, local value, valor local, lokale waarde, wert lokal,
        valeur locale, valore locale, current total, amount, balance, betrag, saldo, montant, importe,
        importo, bedrag, total""",
    "currency": """currency, ccy, curr, cur, währung, waehrung, whg, devise, divisa, moneda, valuta, moeda,
        waluta, měna, valuutta, currency primary, local currency, market currency, marktwährung,
        trading currency, currency code""",
    "rate": "fx rate to base, exchange rate to base, rate to base",
    "kind": """asset class, asset category, asset type, security type, instrument type, holding type,
        investment type, product type, sec type, anlageklasse, gattung, wertpapierart, classe d'actif,
        clase de activo, type, typ, art, tipo, category, kategorie, class, sector, sektor, secteur""",
    "account": """account, account number, account name, account id, account no, client account id, acct,
        fund account number, account name number, depot, depotnummer, konto, kontonummer, compte, cuenta,
        conto, conta, rekening, portfolio, broker""",
    "side": "side, long short, direction, position type, l s",
    "as of": "as of, as of date, report date, statement date, holdings date, position date, stichtag",
    "date": "date, datum, fecha, data, dato",
    "cost": """cost, cost basis, cost price, purchase price, price paid, unit cost, average cost, book cost,
        acquired, date acquired, acquisition date, purchase date, open date, kaufkurs, kaufdatum, kaufwert,
        einstand, einstandskurs, einstandswert, prix de revient, pru, lot, tax lot""",
    "action": """action, transaction, transaction type, trans code, activity, buy sell, order type,
        transaktion, geschäftsart, opération, operación, operazione, type, typ, side""",
    # A table with one of these lists what was done or ordered, not what is held.
    "trade": """transaction type, transaction date, transaction id, trade date, settlement date, settle date,
        run date, date time, order id, order type, order number, order status, limit, limit price, proceeds,
        date sold, ex date, pay date, buchungstag, geschäftstag, ausführungskurs, ordernummer, gültig bis""",
}
_SHARES = listed(
    "shares, quantity, qty, units, stück, stückzahl, anzahl, quantité, cantidad, quantità, aantal"
)
_NOT_HELD = listed(
    """prior, previous, change, chg, outstanding, per, pro, par, je, sold, bought, traded, pending, lent,
    borrowed, pledged, discrepant, target, ordered, filled, beginning, start, opening, unvested, avg,
    average"""
)
_WORTH = listed(
    """value, price, cost, amount, percent, pct, weight, weights, usd, eur, gbp, chf, wert, valeur, valor,
    gain, loss, dividend, kurs, preis, prix, precio"""
)
_WHOLE = listed(
    """account, acct, portfolio, assets, fund, nav, total, holdings, depot, funds, aum, market, net,
    portefeuille, cartera, portafoglio, fondsvermögen"""
)
_MOVES = listed(
    "gain, loss, change, chg, return, yield, diff, pl, day, today, target, benchmark, active, cost"
)
_BASE = listed("base, basis, converted, reporting, account, portfolio, fund, depotwährung, kontowährung")
_BRACKETS = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")
_LONGEST = 80

_MEANINGS: dict[str, dict[str, int]] = {}
for _meaning, _labels in _VOCABULARY.items():
    for _rank, _label in enumerate(_labels.split(",")):
        _MEANINGS.setdefault(words.squeeze(_label), {}).setdefault(_meaning, _rank)
_LAST = 1000


@lru_cache(maxsize=4096)
def meanings(label: str) -> dict[str, int]:
    """All that a header may stand for, each with its rank: the lower, the better the header for that."""
    if not label or len(label) > _LONGEST:
        return {}
    found: dict[str, int] = {}
    for form_number, form in enumerate(_forms(label)):
        for meaning, rank in _MEANINGS.get(words.squeeze(form), {}).items():
            is_penalised = form_number > 0 and meaning not in ("value", "price")
            found.setdefault(meaning, rank + 100 if is_penalised else rank)
    parts = set(tokens(label))
    if says_percent(label):
        found = {"weight": found["weight"]} if "weight" in found else {}
        if parts & _WHOLE and not parts & _MOVES:
            found.setdefault("weight", _LAST)
        elif not parts or "share" in _MEANINGS.get("".join(tokens(label)), {}):
            found["share"] = 0
    elif parts & _SHARES and not parts & (_WORTH | _NOT_HELD - {"par"}) and not currency_in(label):
        found.setdefault("shares", _LAST + len(parts))
    if "shares" in found and words.squeeze(label) not in _MEANINGS and _is_about_worth(label):
        del found["shares"]
    if "weight" in parts and not parts & _MOVES:
        found.setdefault("weight", _LAST)
    if parts & {"ticker", "symbol"} and not parts & {"underlying", "fund", "etf", "currency"}:
        found.setdefault("ticker", _LAST)
    if "isin" in parts and "underlying" not in parts:
        found.setdefault("code", 50)
    role = words.role(label)
    if role in words.IDENTIFIER_ROLES or role == "close":
        found.setdefault("price" if role == "close" else str(role), _LAST)
    return found


def _forms(label: str) -> list[str]:
    """`Qty (Quantity)`, `Stück/Nom.` and `Value in EUR` are known by a part."""
    bare = _BRACKETS.sub(" ", label)
    plain = [word for word in tokens(bare) if not currency_in(word.upper())]
    while plain and plain[-1] in ("in", "en", "em", "i", "v", "w", "base", "currency") and len(plain) > 1:
        plain.pop()
    return [label, bare, " ".join(plain), *(bare.split("/") if "/" in bare else ())]


def _is_about_worth(label: str) -> bool:
    """`Position (USD)` is money, but `Shares/Par Value` is not."""
    parts = set(tokens(label))
    return bool(currency_in(label) or (parts & _WORTH and not parts & {"par", "nominal", "face"}))


def says_percent(label: str) -> bool:
    return "%" in label or not {"percent", "percentage", "pct", "prozent"}.isdisjoint(tokens(label))


def is_converted(label: str) -> bool:
    """Whether a header of values says that they are all in one currency."""
    return bool(currency_in(label)) or not _BASE.isdisjoint(tokens(label))


def is_amount(label: str) -> bool:
    return words.squeeze(label) in listed(f"{AMOUNTS}, weight, weights")


def counts_shares(header: str) -> bool:
    """Whether a header names a number of shares, as `No. of shares` does and `Position value` does not."""
    about_worth = not _WORTH.isdisjoint(tokens(header)) or any(sign in header for sign in "%$€£")
    return any(map(is_amount, [header, *tokens(header)])) and not about_worth

"""What headers mean, in the main European languages. To teach the reader a word, add it here."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

_PERIODS = "period, periode, periodo, okres"
_WEEKS = "week, week number, iso week, woche, kalenderwoche, semaine, semana, settimana, vecka, tydzień"
_QUARTERS = "quarter, qtr, quartal, trimestre, kwartaal, kvartal, kwartał"
# Each role lists its words from the most to the least preferred. Case, accents and punctuation do not count.
_VOCABULARY = {
    "date": """date, dates, datum, data, fecha, dato, tarih, дата, päivämäärä, pvm, päivä, ημερομηνία,
        datetime, date time, timestamp, trade date, trading date, trading day, price date, nav date,
        as of, as of date, effective date, exchange date, observation date, time period, datadate,
        caldt, dlycaldt, mthcaldt, dt, yyyymm, yyyymmdd, handelstag, stichtag, séance, open time,
        unix, 日期, 日付, 날짜, dtyyyymmdd, dtyymmdd, window start, kursdatum, fecha valor, date de vl,
        data riferimento""",
    "year": "year, jahr, année, año, anno, ano, jaar, rok, år, год",
    "month": "month, monat, mois, mes, mese, maand, miesiąc, månad, месяц",
    "day": "day, tag, jour, día, giorno, dag, dzień, день, weekday, day of week, wochentag",
    "time": "time, zeit, uhrzeit, heure, hora, ora, tijd, czas, время",
    "period": f"""{_PERIODS}, t, {_WEEKS}, {_QUARTERS}, obs, observation, step, index, row, no, nr, n,
        unnamed 0""",
    "code": """permno, lpermno, gvkey, isin, sedol, cusip, figi, wkn, scheme code, security id,
        asset id, fund id, series id, secid, id, code, codigo, key""",
    "ticker": """ticker, tickers, symbol, symbols, tic, ric, ts code, ticker symbol, symbole, símbolo,
        simbolo, kürzel, sym, тикер""",
    "name": """name, asset, security, instrument, stock, fund, fund name, scheme name, company,
        comnam, conm, identifier, series, variable, nom, nombre, nome, naam, nazwa, namn, titre,
        titolo, activo, ativo, wertpapier, aktie, fonds, fondo""",
    "return": """total return, ret, dlyret, mthret, trt1m, return, returns, simple return, net return,
        daily return, daily returns, weekly return, monthly return, monthly returns, ror,
        rate of return, rendite, rendement, rendimento, rendimiento, rentabilidad, rentabilidade,
        retorno, stopa zwrotu, avkastning, afkast, tuotto, доходность, retx, dlyretx, mthretx,
        daily ret, monthly ret""",
    "log": "log return, log returns, log ret, ln return, log rendite",
    "adjusted": """adj close, adjusted close, close adj, close adjusted, adjusted closing price,
        adjusted close price, adj close price, adjusted price, adj price, adjusted, adjusted nav,
        adj nav, total return index, tot return index gross dvds, tot return index net dvds,
        total returns index, bereinigter schlusskurs, schlusskurs bereinigt, adj schluss,
        clôture ajustée, cours ajusté, cours de clôture ajusté, cierre ajustado, chiusura aggiustata,
        chiusura rettificata, fechamento ajustado, fecho ajustado, aangepaste slotkoers,
        adjusted last, 调整后收盘价, 調整後終値, 수정종가""",
    "close": """close, close last, closing price, close price, price close, closing, px last,
        trdprc 1, dlyprc, mthprc, prc, prccd, prccm, schlusskurs, schluss, clôture, cours de clôture,
        clot, fermeture, cierre, precio de cierre, chiusura, prezzo di chiusura, fechamento, fecho,
        slot, slotkoers, zamknięcie, kurs zamknięcia, stängningskurs, slutkurs, sluttkurs, lukkekurs,
        päätöskurssi, kapanış, закрытие, цена закрытия, záró, záróár, zavírací kurz, κλείσιμο, settle,
        settlement price, nav, nav per share, net asset value, valeur liquidative, vl,
        valor liquidativo, valore quota, nettoinventarwert, anteilswert, rücknahmepreis, last,
        last price, ltp, letzter, zuletzt, dernier, último, laatste, ostatnio, senaste, siste, sidste,
        viimeisin, şimdi, price, prices, unit price, share price, mid price, px mid, kurs, preis,
        cours, prix, precio, prezzo, preço, cotação, cotización, koers, prijs, cena, pris, kurz,
        fiyat, цена, index level, 收盘, 收盘价, 終値, 종가, prezzo di riferimento, prezzo ufficiale,
        ultimo prezzo, dernier cours, letzter kurs, laatste koers, intrinsieke waarde, nav kurs,
        andelskurs, indre værdi, päätös, arvo, árfolyam, vl quota, valor da cota, cota, valor cuota,
        fondspreis, stängning, closing value, last trade, spot price, último precio""",
    "value": """value, obs value, level, index value, wert, valeur, valor, valore, waarde, wartość,
        значение, mid""",
    "bar": """open, high, low, opening price, open price, high price, low price, px open, px high,
        px low, openprc, askhi, bidlo, erster, eröffnung, eröffnungskurs, eröffn, hoch, tief,
        tageshoch, tagestief, höchstkurs, tiefstkurs, ouverture, ouv, plus haut, plus bas, haut, bas,
        apertura, máximo, mínimo, massimo, abertura, máxima, mínima, opening, hoog, laag, otwarcie,
        najwyższy, najniższy, öppning, högsta, lägsta, açılış, yüksek, düşük, открытие, откр, макс,
        мин, max, min, adj open, adj high, adj low, 开盘, 最高, 最低, 始値, 高値, 安値,
        öppningskurs, högsta kurs,
        lägsta kurs, høy, lav, høj, avaus, ylin, alin, hoogste, laagste, kurs otwarcia, kurs max,
        kurs min""",
    "volume": """volume, volumen, volumi, volym, volum, wolumen, объём, hacim, umsatz, stücke,
        stuecke, turnover, vol, px volume, adj volume, total volume, shares traded, 成交量, 出来高,
        omsättning, omsætning, omsetning, vaihto, omzet, efectivo, controvalore, quantità, capitaux,
        number of shares""",
    "other": """change, chg, pct change, percent change, var, variation, variación, veränderung,
        zmiana, bid, ask, px bid, px ask, vwap, prev close, previous close, average price, dividend,
        dividends, div cash, dividend amount, ex dividend, split, splits, stock splits, split factor,
        split ratio, split coefficient, capital gains, open int, open interest, market cap,
        shares outstanding, shrout, trades, trade count, number of trades, currency, devise, währung,
        securities in issue, shares in issue, units in issue, units outstanding, outstanding shares,
        flags, ausgabepreis, net assets, total net assets, aum, fund size, fondsvolumen,
        fondsvermögen, fondsvermogen, fondförmögenhet, actif net, encours, nombre de parts,
        patrimonio, nettó eszközérték, ausschüttung, dividende, dividendo, udbytte, utdelning,
        utbytte, osinko, variazione, variação, verandering, förändring, geld, brief""",
}
_STARTS = """from start starting startdate begin beginning von ab beginn anfang startdatum anfangsdatum du
    debut desde inicio inicial dal inizio van vanaf begindatum fran fra od"""
_ENDS = """to until through thru end ending enddate bis ende enddatum au fin hasta final fim ate al fine tot
    einddatum till til slutdatum do"""
VALUE_ROLES = ("return", "log", "adjusted", "close", "value")
FIELD_ROLES = (*VALUE_ROLES, "bar", "volume", "other")
IDENTIFIER_ROLES = ("code", "ticker", "name")
CALENDAR_ROLES = ("date", "year", "month", "day", "time", "period")

_BRACKETS = re.compile(r"\(.*?\)|\[.*?\]")
_UNIT = re.compile(r"^\d\. |[ _](in )?(usd|eur|gbp|chf|jpy|cad|aud|sek|nok|dkk|pln|inr|pct|percent)$")
_TOKEN = re.compile(r"[^\W_]+")
# Clipped, "agg" and "ber" need their full stop: AGG is a ticker too.
_ADJUSTED = re.compile(
    r"""\b(?:adj(?:d|usted)?|ajus(?:t|tee?|tad[oa])?
    |(?:aggiust|rettif|bereinig|berichtig|korrig|angepass|aangepast
    |gecorrig|juster|skoryg|oikaist|duzeltil|скоррект)\w*
    |(?:agg|ber|rett)\.(?!\w))(?!\w)""",
    re.VERBOSE,
)
_ADJUSTED_FOR = {"dividend", "dividends", "div", "split", "splits", "for", "and", "fully"}
# A return over a longer time than the row's own.
_RUNNING = re.compile(
    r"\b(?:[yq]td|(?:year|quarter) to date|cum|cumul\w*|kumul\w*|since inception|annuali[sz]ed"
    r"|\d+ ?(?:y|yr|years?)|(?:[2-9]|\d\d) ?(?:m|mo|months?))\b"
)
_STATISTIC = re.compile(
    r"\b(?:ratio|multiple|yield|yld|p ?/? ?[ebs]|ev|kgv|kbv|earnings|book|sales|ebitda|enterprise|mcap|cap"
    r"|marketcap|capitali[sz]ation)\b"
)
_MAY_BE_CODES = ("asset", "security", "instrument", "stock", "fund", "identifier", "aktie", "activo", "ativo")
_CAMEL = re.compile(r"(?<=[a-z])(?=[A-Z])")


def fold(text: str) -> str:
    """Lower case, without accents."""
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFKD", text.casefold().replace("ł", "l").replace("ı", "i"))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def squeeze(text: str) -> str:
    """The letters and digits alone, so that `Adj Close`, `adj_close` and `<ADJCLOSE>` are one word."""
    return "".join(_TOKEN.findall(fold(text)))


_WORDS = {
    squeeze(word): (role, rank)
    for role, words in _VOCABULARY.items()
    for rank, word in enumerate(words.split(","))
}
_PARTS_OF_YEAR = {
    squeeze(word): unit
    for unit, words in (("Q", f"{_QUARTERS}, q"), ("W", f"{_WEEKS}, kw, wk"), ("?", _PERIODS))
    for word in words.split(",")
}


def _spaced(label: str) -> str:
    """Folded, with a space between the words of camelCase and snake_case."""
    return fold(_CAMEL.sub(" ", label)).replace("_", " ")


@lru_cache(maxsize=4096)
def _look_up(label: str) -> tuple[str | None, int]:
    whole = _WORDS.get(squeeze(label)) or _qualified(label)
    return whole or _WORDS.get(squeeze(_UNIT.sub("", _BRACKETS.sub("", fold(label)).strip())), (None, 0))


def _qualified(label: str) -> tuple[str, int] | None:
    """A known word that another one changes, as in "Cierre ajus." and "Return (YTD)"."""
    text = _spaced(label)
    if _ADJUSTED.search(text):
        # Brackets hold a unit, unless they say what was adjusted, or that it was not.
        bare = _BRACKETS.sub(lambda found: found[0] if _ADJUSTED.search(found[0]) else " ", text)
        tokens = _TOKEN.findall(_ADJUSTED.sub(" ", bare))
        if _plain_role(token for token in tokens if token not in _ADJUSTED_FOR) == "close":
            return "adjusted", len(_WORDS)
    if _RUNNING.search(text) and _plain_role(_TOKEN.findall(_RUNNING.sub(" ", text))) in ("return", "log"):
        return "other", len(_WORDS)
    return None


def _plain_role(tokens: Iterable[str]) -> str | None:
    return _WORDS.get("".join(tokens), (None, 0))[0]


def role(label: str) -> str | None:
    """What a header stands for, or None for an asset's name or an unknown word."""
    return _look_up(label)[0]


def rank(label: str) -> int:
    return _look_up(label)[1]


def part_of_year(label: str) -> str | None:
    """What a column beside a year counts: quarters (Q), weeks (W), or periods of some length (?)."""
    return _PARTS_OF_YEAR.get(squeeze(label))


def span_edge(label: str) -> str | None:
    """Whether the header of a column of dates says that periods "start" or "end" on them."""
    tokens = set(_TOKEN.findall(_spaced(label)))
    if tokens & set(_STARTS.split()):
        return "start"
    return "end" if tokens & set(_ENDS.split()) else None


def promises_no_code(label: str) -> bool:
    """Whether a header of identifiers is one under which a number means nothing to the user."""
    word = squeeze(label)
    return word in ("id", "key") or (role(label) == "name" and word not in _MAY_BE_CODES)


def is_statistic(label: str) -> bool:
    """Whether a header names a figure that is worked out from the price, such as `PE_RATIO`."""
    return bool(_STATISTIC.search(_spaced(label)))


def could_be_ticker(label: str) -> bool:
    """LOW, OPEN, NAV and KEY are listed companies as well as headers."""
    return len(label) <= 4 and label.isalpha() and label.isupper() and label != "DATE"


def known_fields(labels: list[str]) -> list[str]:
    """Beside "Value", LOW is a ticker; beside "VALUE", it may be a field."""
    known = [label for label in labels if role(label) in FIELD_ROLES]
    has_lower_case = any(role(label) == "value" and not label.isupper() for label in known)
    return [label for label in known if not (has_lower_case and could_be_ticker(label))]


def split_label(label: str) -> tuple[str, str] | None:
    """The asset and the field of a header such as `AAPL.Close`, `Volume_MSFT` or `('Close', 'SPY')`."""
    tokens = list(_TOKEN.finditer(label))
    for length in range(min(3, len(tokens) - 1), 0, -1):
        start, end = tokens[-length].start(), tokens[length - 1].end()
        for asset, field in ((label[:start], label[start:]), (label[end:], label[:end])):
            field = field.strip(" ()[]'\"")
            if role(field) in FIELD_ROLES and role(field) != "value":
                return asset.strip(" _.-:|/,()[]'\""), field
    return None

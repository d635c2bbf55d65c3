"""The vocabulary of headers in files of prices and returns, in many languages. Add new headers here.

Each known header has a role, such as "date", "close" or "volume", and a rank within that role.
"""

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
        data riferimento, 年月日, 基準日, 日時, 取引日, handelsdag""",
    "year": "year, jahr, année, año, anno, ano, jaar, rok, år, год",
    "month": "month, monat, mois, mes, mese, maand, miesiąc, månad, месяц",
    "day": "day, tag, jour, día, giorno, dag, dzień, день, weekday, day of week, wochentag",
    "time": "time, zeit, uhrzeit, heure, hora, ora, tijd, czas, время",
    "period": f"""{_PERIODS}, t, {_WEEKS}, {_QUARTERS}, obs, observation, step, index, row, no, nr, n,
        unnamed 0""",
    "code": """permno, lpermno, gvkey, isin, sedol, cusip, figi, wkn, scheme code, security id,
        asset id, fund id, series id, secid, id, code, codigo, key""",
    "ticker": """ticker, tickers, symbol, symbols, tic, ric, ts code, ticker symbol, symbole, símbolo,
        simbolo, kürzel, sym, тикер, kortnamn, 銘柄コード, 証券コード, コード""",
    "name": """name, asset, security, instrument, stock, fund, fund name, scheme name, company,
        comnam, conm, identifier, series, variable, nom, nombre, nome, naam, nazwa, namn, titre,
        titolo, activo, ativo, wertpapier, aktie, fonds, fondo, 銘柄名, 銘柄, ファンド名""",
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
        adjusted last, 调整后收盘价, 調整後終値, 終値調整値, 分配金再投資基準価額,
        基準価額 分配金再投資, 수정종가""",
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
        fondspreis, stängning, closing value, last trade, spot price, último precio, senast,
        senast betalt, 基準価額, 基準価格""",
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
        kurs min, högst, lägst""",
    "volume": """volume, volumen, volumi, volym, volum, wolumen, объём, hacim, umsatz, stücke,
        stuecke, turnover, vol, px volume, adj volume, total volume, shares traded, 成交量, 出来高,
        omsättning, omsætning, omsetning, vaihto, omzet, efectivo, controvalore, quantità, capitaux,
        number of shares, totalvolym, 売買高""",
    "other": """change, chg, pct change, percent change, var, variation, variación, veränderung,
        zmiana, bid, ask, px bid, px ask, vwap, prev close, previous close, average price, dividend,
        dividends, div cash, dividend amount, ex dividend, split, splits, stock splits, split factor,
        split ratio, split coefficient, capital gains, open int, open interest, market cap,
        shares outstanding, shrout, trades, trade count, number of trades, currency, devise, währung,
        securities in issue, shares in issue, units in issue, units outstanding, outstanding shares,
        flags, ausgabepreis, net assets, total net assets, aum, fund size, fondsvolumen,
        fondsvermögen, fondsvermogen, fondförmögenhet, actif net, encours, nombre de parts,
        patrimonio, nettó eszközérték, ausschüttung, dividende, dividendo, udbytte, utdelning,
        utbytte, osinko, variazione, variação, verandering, förändring, geld, brief,
        marknadsvärde, börsvärde, genomsnittspris, 前日比, 騰落率, 純資産総額, 純資産,
        分配金, 配当, 配当金""",
}
_START_WORDS = """from start starting startdate begin beginning von ab beginn anfang startdatum anfangsdatum
    du debut desde inicio inicial dal inizio van vanaf begindatum fran fra od"""
_END_WORDS = """to until through thru end ending enddate bis ende enddatum au fin hasta final fim ate al
    fine tot einddatum till til slutdatum do"""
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
_CUMULATIVE = re.compile(
    r"\b(?:[yq]td|(?:year|quarter) to date|cum|cumul\w*|kumul\w*|since inception|annuali[sz]ed"
    r"|\d+ ?(?:y|yr|years?)|(?:[2-9]|\d\d) ?(?:m|mo|months?))\b"
)
_VALUATION_RATIO = re.compile(
    r"\b(?:ratio|multiple|yield|yld|p ?/? ?[ebs]|ev|kgv|kbv|earnings|book|sales|ebitda|enterprise|mcap|cap"
    r"|marketcap|capitali[sz]ation)\b"
)
_DIVIDEND = re.compile(
    r"\b(?:divid[ea]nd\w*|divs?|div ?amt|distributions?|payouts?|capital gains?|cash amount|ausschutt\w*"
    r"|utdelning\w*|udbytte|utbytte|osinko|dywidend\w*|provento?s?|дивиденд\w*)\b|分配金|配当"
)
_NOT_A_PAYMENT = re.compile(r"yield|yld|rendite|date|ratio|growth|index|return|%|再投資|利回")
_ASSUMPTION = re.compile(r"return|rend|vol|risk|dev|sigma|mean|arithmetic|geometric|compound|yield|sharpe")
_MAY_BE_CODES = ("asset", "security", "instrument", "stock", "fund", "identifier", "aktie", "activo", "ativo")
_CAMEL = re.compile(r"(?<=[a-z])(?=[A-Z])")


def fold(text: str) -> str:
    """Return the text in lower case, without accents."""
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFKD", text.casefold().replace("ł", "l").replace("ı", "i"))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def match_key(text: str) -> str:
    """Return the folded letters and digits, so that `Adj Close`, `adj_close` and `<ADJCLOSE>` match."""
    return "".join(_TOKEN.findall(fold(text)))


_ROLE_AND_RANK = {
    match_key(word): (role, rank)
    for role, words in _VOCABULARY.items()
    for rank, word in enumerate(words.split(","))
}
_PARTS_OF_YEAR = {
    match_key(word): unit
    for unit, words in (("Q", f"{_QUARTERS}, q"), ("W", f"{_WEEKS}, kw, wk"), ("?", _PERIODS))
    for word in words.split(",")
}


def _separate_words(label: str) -> str:
    """Fold a label, with a space between the words of camelCase and snake_case."""
    return fold(_CAMEL.sub(" ", label)).replace("_", " ")


@lru_cache(maxsize=4096)
def _look_up(label: str) -> tuple[str | None, int]:
    """Return a header's role and rank, if need be without its brackets and its unit."""
    exact = _ROLE_AND_RANK.get(match_key(label)) or _look_up_qualified(label)
    return exact or _ROLE_AND_RANK.get(
        match_key(_UNIT.sub("", _BRACKETS.sub("", fold(label)).strip())), (None, 0)
    )


def _look_up_qualified(label: str) -> tuple[str, int] | None:
    """Return the role and rank of a known word with a qualifier, as in "Cierre ajus." and "Return (YTD)"."""
    text = _separate_words(label)
    if _ADJUSTED.search(text):
        # Brackets hold a unit, unless they say what was adjusted, or that it was not.
        bare = _BRACKETS.sub(lambda found: found[0] if _ADJUSTED.search(found[0]) else " ", text)
        tokens = _TOKEN.findall(_ADJUSTED.sub(" ", bare))
        if _exact_role(token for token in tokens if token not in _ADJUSTED_FOR) == "close":
            return "adjusted", len(_ROLE_AND_RANK)
    if _CUMULATIVE.search(text) and _exact_role(_TOKEN.findall(_CUMULATIVE.sub(" ", text))) in (
        "return",
        "log",
    ):
        return "other", len(_ROLE_AND_RANK)
    return None


def _exact_role(tokens: Iterable[str]) -> str | None:
    return _ROLE_AND_RANK.get("".join(tokens), (None, 0))[0]


def role(label: str) -> str | None:
    """Return what a header stands for, such as "close"; None for an asset's name or an unknown word."""
    return _look_up(label)[0]


def rank(label: str) -> int:
    """Return a header's order of preference within its role: 0 is the best."""
    return _look_up(label)[1]


def part_of_year(label: str) -> str | None:
    """Return what a column beside a year counts: quarters (Q), weeks (W), or unspecified periods (?)."""
    return _PARTS_OF_YEAR.get(match_key(label))


def period_boundary(label: str) -> str | None:
    """Return "start" or "end" if a header says that periods start or end on its dates."""
    tokens = set(_TOKEN.findall(_separate_words(label)))
    if tokens & set(_START_WORDS.split()):
        return "start"
    return "end" if tokens & set(_END_WORDS.split()) else None


def is_generic_identifier(label: str) -> bool:
    """Return whether a number under this header, such as `id`, would be a database key and no ticker."""
    word = match_key(label)
    return word in ("id", "key") or (role(label) == "name" and word not in _MAY_BE_CODES)


def is_valuation_ratio(label: str) -> bool:
    """Return whether a header names a figure that is derived from the price, such as `PE_RATIO`."""
    return bool(_VALUATION_RATIO.search(_separate_words(label)))


@lru_cache(maxsize=4096)
def is_dividend(label: str) -> bool:
    """Return whether a header names cash paid on each share, and not its yield or its date."""
    text = _separate_words(label)
    return bool(_DIVIDEND.search(text)) and not _NOT_A_PAYMENT.search(text) and role(label) != "adjusted"


def is_assumption(label: str) -> bool:
    """Return whether a header in a table of capital market assumptions names a return or a risk."""
    return bool(_ASSUMPTION.search(fold(label)))


def could_be_ticker(label: str) -> bool:
    """Return whether a header looks like a ticker. LOW, OPEN, NAV and KEY are listed companies too."""
    return len(label) <= 4 and label.isalpha() and label.isupper() and label != "DATE"


def known_fields(labels: list[str]) -> list[str]:
    """Return the labels that name market data fields, such as Close or Volume.

    Beside "Value", LOW is a ticker; beside "VALUE", it may be a field.
    """
    known = [label for label in labels if role(label) in FIELD_ROLES]
    has_lower_case = any(role(label) == "value" and not label.isupper() for label in known)
    return [label for label in known if not (has_lower_case and could_be_ticker(label))]


def split_label(label: str) -> tuple[str, str] | None:
    """Split a header such as `AAPL.Close`, `Volume_MSFT` or `('Close', 'SPY')` into asset and field."""
    tokens = list(_TOKEN.finditer(label))
    for length in range(min(3, len(tokens) - 1), 0, -1):
        start = tokens[-length].start()
        end = tokens[length - 1].end()
        for asset, field in ((label[:start], label[start:]), (label[end:], label[:end])):
            field = field.strip(" ()[]'\"")
            if role(field) in FIELD_ROLES and role(field) != "value":
                return asset.strip(" _.-:|/,()[]'\""), field
    return None

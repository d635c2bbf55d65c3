"""Splitting one cell into the parts of a date. Their order is inferred later, from the whole column."""

import datetime
import re
from functools import lru_cache
from typing import NamedTuple

from vbport.data.reading.vocabulary import fold

_MONTH_NAMES = """
january february march april may june july august september october november december
januar februar märz april mai juni juli august september oktober november dezember
jänner feber mrz april mai juni juli august september oktober november desember
janvier février mars avril mai juin juillet août septembre octobre novembre décembre
enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre
gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre
janeiro fevereiro março abril maio junho julho agosto setembro outubro novembro dezembro
januari februari maart april mei juni juli augustus september oktober november december
januari februari mrt april maj juni juli augusti september oktober november december
styczeń luty marzec kwiecień maj czerwiec lipiec sierpień wrzesień październik listopad grudzień
stycznia lutego marca kwietnia maja czerwca lipca sierpnia września października listopada grudnia
ocak şubat mart nisan mayıs haziran temmuz ağustos eylül ekim kasım aralık
январь февраль март апрель май июнь июль август сентябрь октябрь ноябрь декабрь
января февраля марта апреля мая июня июля августа сентября октября ноября декабря
"""
_WEEKDAYS = """monday tuesday wednesday thursday friday saturday sunday montag dienstag mittwoch donnerstag
freitag samstag sonntag lundi mardi mercredi jeudi vendredi samedi dimanche lunes martes miercoles jueves
viernes sabado domingo lunedi martedi mercoledi giovedi venerdi sabato domenica"""

MONTHS = {
    name[:length]: position % 12 + 1
    for position, name in enumerate(fold(_MONTH_NAMES).split())
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
_IGNORED_WORDS = {day[:length] for day in _WEEKDAYS.split() for length in (2, 3, 4, len(day))}
_IGNORED_WORDS |= {
    "st",
    "nd",
    "rd",
    "th",
    "er",
    "of",
    "de",
    "del",
    "г",
    "r",
    "年",
    "月",
    "日",
    "년",
    "월",
    "일",
}

# Of a range, which is how pandas writes a week, the end.
_ISO = re.compile(r"(?:\d{4}-\d\d-\d\d/)?(\d{4})-(\d\d)-(\d\d)")
_PLAIN_NUMBER = re.compile(r"[-+]?[\d,]*\.?\d*(e[-+]?\d+)?%?|[-+]?[\d.]*,\d*%?")
_TIME = re.compile(
    r"""(?:t|[\s,_]+)(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))?\s*([ap]m)?
    \s*(?:[a-z]{1,4})?\s*(?:([-+])(\d\d):?(\d\d)?)?(?:\s+[a-z/_]+|\s*\(.*\))?(?=\s\d{4}$|$)""",
    re.VERBOSE,
)
# Only after a whole date, since 17.30.00 has the look of one.
_DOTTED_TIME = re.compile(r"(\d+[-/.]\d+[-/.]\d+),?\s+([012]?\d(?:\.[0-5]\d){1,2})")
_NUMBERED_PERIOD = re.compile(r"(\d{4})[-\s:/]?([mqw])(\d\d?)")
_QUARTER_FIRST = re.compile(r"(?:q([1-4])|([1-4])q)[-\s/]?(\d{4})")
_TOKENS = re.compile(r"\d+|[^\W\d_]+|[^-\s./,']")
# Day 0 stands for a whole month, so a date that is written with day 0 gets this day, and is refused.
IMPOSSIBLE_DAY = 99
_YEARS = range(1700, 2200)


class DateParts(NamedTuple):
    """The parts of a date and time. `day` is 0 for a whole month.

    Unless `is_order_known`, the first three are only the numbers in the order in which they were written.
    """

    month: int
    day: int
    year: int
    is_order_known: bool = True
    seconds: float = 0.0
    utc_offset: int = 0


@lru_cache(maxsize=2**14)
def parse_date_parts(text: str) -> DateParts | None:
    """Parse a date written with separators or a month's name; None for other text or a bare number."""
    if found := _ISO.fullmatch(text):
        return DateParts(int(found[2]), int(found[3]), int(found[1]))
    if not 5 <= len(text) <= 70:
        return None
    text = fold(text).strip("'=\" \u200b\u200e\ufeff").replace("–", "-").replace("‐", "-")
    if _PLAIN_NUMBER.fullmatch(text):
        return None
    if dotted := _DOTTED_TIME.fullmatch(text):
        text = f"{dotted[1]} {dotted[2].replace('.', ':')}"
    time = _TIME.search(text)
    if not time:
        return _parse_day(text)
    day = text[: time.start()] + text[time.end() :]
    date_parts = _parse_day(f"{day[:4]}-{day[4:6]}-{day[6:]}" if len(day) == 8 and day.isdecimal() else day)
    hour = int(time[1])
    if time[4]:
        hour = hour % 12 + (12 if time[4] == "pm" else 0)
    offset = 0
    if time[5]:
        sign = -1 if time[5] == "-" else 1
        offset = sign * (3600 * int(time[6]) + 60 * int(time[7] or 0))
    seconds = 3600 * hour + 60 * int(time[2]) + float(time[3] or 0)
    return date_parts and date_parts._replace(seconds=seconds, utc_offset=offset)


def _parse_day(text: str) -> DateParts | None:
    """Parse a date that has no time of day."""
    if found := _NUMBERED_PERIOD.fullmatch(text):
        return _from_period_number(int(found[1]), found[2], int(found[3]))
    if found := _QUARTER_FIRST.fullmatch(text):
        return _from_period_number(int(found[3]), "q", int(found[1] or found[2]))
    pieces = _TOKENS.findall(text)
    numbers = [piece for piece in pieces if piece.isdecimal()]
    words = [piece for piece in pieces if not piece.isdecimal()]
    if any(word not in MONTHS and word not in _IGNORED_WORDS for word in words):
        return None
    if not all(len(number) <= 2 or (len(number) == 4 and int(number) in _YEARS) for number in numbers):
        return None
    # The last, since "mar" is also a Tuesday.
    months = [MONTHS[word] for word in words if word in MONTHS]
    return _from_month_name(months[-1], numbers) if months else _from_numbers(numbers, text)


def _from_period_number(year: int, unit: str, number: int) -> DateParts | None:
    """Return the month that ends a numbered month or quarter, or the Friday of an ISO week."""
    if unit != "w":
        return DateParts(number * (3 if unit == "q" else 1), 0, year)
    try:
        friday = datetime.date.fromisocalendar(year, number, 5)
    except ValueError:
        return None
    return DateParts(friday.month, friday.day, friday.year)


def _from_month_name(month: int, numbers: list[str]) -> DateParts | None:
    """Return the date of a named month and the one or two numbers beside it."""
    if len(numbers) == 1 and len(numbers[0]) > 1:
        return DateParts(month, 0, int(numbers[0]))
    if len(numbers) != 2:
        return None
    day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
    return DateParts(month, int(day) or IMPOSSIBLE_DAY, int(year))


def _from_numbers(numbers: list[str], text: str) -> DateParts | None:
    """Return the date of three numbers, or the month of two."""
    lengths = [len(number) for number in numbers]
    parts = [int(number) for number in numbers]
    if len(parts) == 3 and lengths[1] <= 2:
        if lengths[0] == 4:
            return DateParts(parts[1], parts[2] or IMPOSSIBLE_DAY, parts[0])
        return (
            DateParts(parts[0], parts[1] or IMPOSSIBLE_DAY, parts[2], is_order_known=False)
            if lengths[2] > 1
            else None
        )
    if len(parts) == 2 and lengths.count(4) == 1 and re.fullmatch(r"\d+([-/]\d+|年\d+月)", text):
        return DateParts(min(parts), 0, max(parts))
    return None

"""Detecting a text file's encoding, and converting it to UTF-8."""

import codecs
import re
from collections.abc import Iterator

from vbport.data.reading import vocabulary
from vbport.data.reading.dates.date_parts import MONTHS
from vbport.data.reading.files.sources import check_memory
from vbport.data.reading.messages import warn
from vbport.errors import DataError

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1254", "cp1253", "gb18030", "cp932", "cp949", "euc_jp")
_SAMPLE_BYTES = 2**16
_DECODING_COPIES = 2
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_MARKUP = re.compile(r"""\s*(<(\?xml|!doctype|html|table|head|body)|\{\s*["}]|\[\s*[\[{\]])""", re.IGNORECASE)
_EXTRA_BYTE_ORDER_MARKS = re.compile("(?:\ufeff|ï»¿)++".encode())
# Runs of kana and common kanji. Chinese and Korean text seldom has these lead bytes.
_SHIFT_JIS = re.compile(rb"(?:[\x81-\x98][\x40-\x7e\x80-\xfc]){2,}")
_LONE_CARRIAGE_RETURN = re.compile(rb"\r(?!\n)")


def decode(data: bytes, encoding: str | None, name: str) -> tuple[bytes, str]:
    """Return the text as UTF-8, and the encoding that it had."""
    marked = next((codec for mark, codec in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)
    stated = encoding or marked or _detect_utf16(data[:_SAMPLE_BYTES])
    if not data.isascii() or stated:
        check_memory(name, _DECODING_COPIES * len(data))
    for codec in [stated] if stated else _candidate_encodings(data):
        try:
            if codec != "utf-8" or not data.isascii():
                data = data.decode(codec).encode()
            break
        except UnicodeError as error:
            if not stated and codec == "utf-8":
                _check_not_damaged(data, getattr(error, "start", 0), name)
    else:
        raise DataError(f"{name}: the file is not {stated} text. Save it as CSV, or set `encoding`.")
    marks = _EXTRA_BYTE_ORDER_MARKS.match(data)
    return data[marks.end() :] if marks else data, codec


def decode_table(data: bytes, encoding: str | None, name: str, needs: str) -> tuple[bytes, str]:
    """Decode as `decode` does, normalise line endings, and refuse text that is no table.

    Lines end in a line feed, perhaps after a carriage return. `needs` says what an empty file lacks.
    """
    stated = encoding or data.startswith(tuple(_BYTE_ORDER_MARKS)) or _detect_utf16(data[:_SAMPLE_BYTES])
    data, codec = decode(data, encoding, name)
    data = data.rstrip(b"\x1a\x00")
    if b"\r" in data and _LONE_CARRIAGE_RETURN.search(data):
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    _check_is_table(data, name, needs)
    if not stated and codec != "utf-8" and _is_uncertain_guess(data[:_SAMPLE_BYTES].decode(errors="ignore")):
        warn(f"{name}: the encoding was guessed to be {codec}. If the names look wrong, set `encoding`.")
    return data, codec


def _check_not_damaged(data: bytes, position: int, name: str) -> None:
    """Refuse UTF-8 with a stray byte: it would pass for a code page, and every accented name would change."""
    text = data[: 16 * _SAMPLE_BYTES].decode(errors="replace")
    if len(re.findall(r"[^\x00-\x7f]", text)) > 3 * max(1, text.count("\ufffd")):
        line = data.count(b"\n", 0, position) + 1
        raise DataError(f"{name}, line {line}: the file is UTF-8 except here. Correct it, or set `encoding`.")


def _is_uncertain_guess(head: str) -> bool:
    """Return whether decoded text has runs of non-ASCII letters, but no known word to confirm them."""
    return bool(re.search(r"[^\x00-\x7f\xa0]{3}", head)) and not _count_known_words(head)


def _count_known_words(text: str) -> int:
    """Count the distinct non-ASCII words that are known headers or names of months."""
    # Wrongly decoded text spells short Latin words by chance.
    candidates = re.findall(r"[^\W\d_]{3,}|[\u3040-\ud7af]{2}", text)
    found = {word for word in candidates if not word.isascii()}
    return sum(bool(vocabulary.role(word) or vocabulary.fold(word) in MONTHS) for word in found)


def _detect_utf16(head: bytes) -> str | None:
    """Return the UTF-16 codec of text without a byte order mark, by its zero bytes; or None."""
    even = head[::2].count(0)
    odd = head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 10 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _candidate_encodings(data: bytes) -> Iterator[str]:
    """Yield UTF-8, then the code pages, first the one under which the most words are known."""
    yield "utf-8"
    head = data[:_SAMPLE_BYTES]
    # Western words have a few accents among plain letters, where Cyrillic ones have no plain letters.
    is_cyrillic = len(re.findall(rb"[\xc0-\xff]{4}", head)) * 8 > len(re.findall(rb"[\xc0-\xff]", head))
    usual = "cp1251" if is_cyrillic else "cp1252"
    high_bytes = re.compile(rb"[\x80-\xff]")
    if 2 * len(high_bytes.findall(_SHIFT_JIS.sub(b"", head))) < len(high_bytes.findall(head)):
        usual = "cp932"
    yield from sorted(
        _CODE_PAGES, key=lambda codec: (-_count_known_words(head.decode(codec, "replace")), codec != usual)
    )
    yield "latin-1"


def _check_is_table(data: bytes, name: str, needs: str) -> None:
    """Refuse a file that is empty, binary, HTML, XML or JSON."""
    if not data or data.isspace():
        raise DataError(f"{name}: the file is empty. It needs {needs}.")
    head = data[:4000].decode(errors="ignore")
    if "\x00" in head or len(_CONTROL.findall(head)) > 2 + len(head) / 50 or head.startswith("%PDF"):
        raise DataError(f"{name}: the file is binary, not a table. Save it as CSV, Excel or Parquet.")
    if _MARKUP.match(head):
        raise DataError(
            f"{name}, line 1: this is a web page, XML or JSON, not a table. If the download did not fail, "
            "save it as CSV or .xlsx."
        )

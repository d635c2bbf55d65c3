"""A TOML file to a dictionary, within limits that keep a damaged or hostile one from exhausting memory."""

import re
import sys
import tomllib
from pathlib import Path
from typing import Any

from vbport.errors import OptionError

_LARGEST_FILE = 20_000_000
_DEEPEST = 64
_MOST_TABLES = 300_000
# A string that is never closed runs to the end, so that no text is scanned twice.
_STRING_OR_COMMENT = re.compile(
    r'''"""(?:[^"\\]++|\\.|"(?!""))*+"{0,5}|"(?:[^"\\\n]++|\\.)*+"?'''
    r"""|'''(?:[^']++|'(?!''))*+'{0,5}|'[^'\n]*+'?|\#[^\n]*+""",
    re.DOTALL,
)
_DOTTED = re.compile(r"((?:\.[ \t]*+[\w-]++[ \t]*+)++)([=\]]?)")
_FORM = "examples/mandate.toml shows the form."


def parse_toml(path: Path) -> dict[str, Any]:
    text = _read(path)
    _check_keys(text)
    try:
        document = tomllib.loads(text)
    except RecursionError:
        raise _too_deep() from None
    except ValueError as error:
        raise OptionError(
            f"the file is not valid TOML: {str(error)[-200:]}. Quote names, and write 5% as 0.05; {_FORM}"
        ) from None
    _check_values(document)
    return document


def _read(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(_LARGEST_FILE + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise OptionError(f"the file cannot be read: {cause}. Check the path.") from None
    if len(content) > _LARGEST_FILE:
        raise OptionError(f"the file is over {_LARGEST_FILE:,} bytes. Check the path.")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        raise OptionError("the file is not UTF-8 text. Save it as UTF-8.") from None


def _check_keys(text: str) -> None:
    """Each dot in a key opens a table, and the parser's work grows with the square of their number."""
    bare = _STRING_OR_COMMENT.sub("_", text)
    tables = bare.count("[") + bare.count("{")
    for found in _DOTTED.finditer(bare):
        dots = found[1].count(".")
        if dots >= _DEEPEST:
            raise OptionError(f"a key has {dots:,} dots. Put a name with dots in quotes; {_FORM}")
        tables += dots if found[2] else 0
    if tables > _MOST_TABLES:
        raise OptionError(f"the file has over {_MOST_TABLES:,} tables and lists. Check the path.")


def _check_values(document: dict[str, Any]) -> None:
    level: list[Any] = [document]
    for _ in range(_DEEPEST):
        if any(type(value) is int and abs(value) > sys.float_info.max for value in level):
            raise OptionError("a whole number has over 300 digits. Correct it, or write inf for no bound.")
        holders = (v.values() if type(v) is dict else v for v in level if type(v) in (dict, list))
        level = [value for holder in holders for value in holder]
    if level:
        raise _too_deep()


def _too_deep() -> OptionError:
    return OptionError(f"tables or lists are nested over {_DEEPEST} deep. Check the path; {_FORM}")

"""Parsing a TOML file, with limits on size and depth so that a damaged one cannot exhaust memory."""

import re
import sys
import tomllib
from pathlib import Path
from typing import Any

from vbport.errors import OptionError

_MAX_BYTES = 20_000_000
_MAX_DEPTH = 64
_MAX_TABLES = 300_000
# A string that is never closed runs to the end, so that no text is scanned twice.
_STRING_OR_COMMENT = re.compile(
    r'''"""(?:[^"\\]++|\\.|"(?!""))*+"{0,5}|"(?:[^"\\\n]++|\\.)*+"?'''
    r"""|'''(?:[^']++|'(?!''))*+'{0,5}|'[^'\n]*+'?|\#[^\n]*+""",
    re.DOTALL,
)
_DOTTED_KEY = re.compile(r"((?:\.[ \t]*+[\w-]++[ \t]*+)++)([=\]]?)")
_SEE_EXAMPLE = "examples/mandate.toml shows the format."


def parse_toml(path: Path) -> dict[str, Any]:
    """Return the contents of a TOML file, or raise OptionError with the cause."""
    text = _read_text(path)
    _check_keys(text)
    try:
        document = tomllib.loads(text)
    except RecursionError:
        raise _depth_error() from None
    except ValueError as error:
        raise OptionError(
            f"the file is not valid TOML: {str(error)[-200:]}. "
            f"Quote names, and write 5% as 0.05; {_SEE_EXAMPLE}"
        ) from None
    _check_values(document)
    return document


def _read_text(path: Path) -> str:
    """Return the file's UTF-8 text, without any byte order mark."""
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise OptionError(f"the file cannot be read: {cause}. Check the path.") from None
    if len(content) > _MAX_BYTES:
        raise OptionError(f"the file is over {_MAX_BYTES:,} bytes. Check the path.")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        raise OptionError("the file is not UTF-8 text. Save it as UTF-8.") from None


def _check_keys(text: str) -> None:
    """Refuse text with too many tables, or a key with too many dots.

    Each dot in a key opens a table, and the parser's work grows with the square of their number.
    """
    bare = _STRING_OR_COMMENT.sub("_", text)
    tables = bare.count("[") + bare.count("{")
    for found in _DOTTED_KEY.finditer(bare):
        dots = found[1].count(".")
        if dots >= _MAX_DEPTH:
            raise OptionError(f"a key has {dots:,} dots. Put a name with dots in quotes; {_SEE_EXAMPLE}")
        tables += dots if found[2] else 0
    if tables > _MAX_TABLES:
        raise OptionError(f"the file has over {_MAX_TABLES:,} tables and lists. Check the path.")


def _check_values(document: dict[str, Any]) -> None:
    """Refuse a document that is nested too deeply, or has an integer too large for a float."""
    level: list[Any] = [document]
    for _ in range(_MAX_DEPTH):
        if any(type(value) is int and abs(value) > sys.float_info.max for value in level):
            raise OptionError("a whole number has over 300 digits. Correct it, or write inf for no bound.")
        children: list[Any] = []
        for value in level:
            if type(value) is dict:
                children.extend(value.values())
            elif type(value) is list:
                children.extend(value)
        level = children
    if level:
        raise _depth_error()


def _depth_error() -> OptionError:
    return OptionError(f"tables or lists are nested over {_MAX_DEPTH} deep. Check the path; {_SEE_EXAMPLE}")

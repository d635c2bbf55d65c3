"""Escaping control characters in a user's text, so that it is safe to print."""

import re

# All but the tab and the line feed, and the lone surrogates, which no file can encode.
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]")


def printable(text: object) -> str:
    """Escape control characters, so that a name from a file cannot drive a terminal or corrupt a file."""
    return _CONTROL_CHARACTERS.sub(lambda found: _escape_code(ord(found[0])), str(text))


def _escape_code(code: int) -> str:
    return f"\\x{code:02x}" if code < 256 else f"\\u{code:04x}"


def without_sign_of_zero(number: str) -> str:
    """Return a formatted number, without its sign if it has been rounded to zero."""
    return number if number.strip("+-0.,%") else number.lstrip("+-")

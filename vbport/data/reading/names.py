"""Tidying the names of assets and headers, in the same way in every file."""

import unicodedata

# A spreadsheet's apostrophe keeps a name from running as a formula, and is no part of the name.
_ESCAPED_FORMULAS = ("'=", "'+", "'-", "'@")


def tidy_name(text: str) -> str:
    """Return a name with composed accents, single spaces for line breaks, and no spreadsheet escapes.

    Examples
    --------
    >>> tidy_name("World\\nEquity "), tidy_name('="0700"')
    ('World Equity', '0700')
    """
    name = " ".join(text.strip("\ufeff\u200b").split())
    if not name.isascii():
        name = unicodedata.normalize("NFC", name)
    if name.startswith(_ESCAPED_FORMULAS):
        return name[1:]
    if name.startswith('="') and name.endswith('"'):
        return name[2:-1].strip()
    return name

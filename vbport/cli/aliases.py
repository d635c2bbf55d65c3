"""Reading --aliases, which match the names in an export to those in the returns."""

import os

from vbport.data.reading.options import ReadOptions
from vbport.data.reading.text_rows import read_text_rows
from vbport.errors import OptionError


def parse_aliases(texts: list[str], options: ReadOptions) -> dict[str, str]:
    """Return {old: new} for --aliases: pairs OLD=NEW, or files with those two columns."""
    aliases: dict[str, str] = {}
    for text in texts:
        if "=" in text and not os.path.isfile(text):
            # A name may have a comma in it, as in "Acme, Inc.=ACME".
            parts = text.split(",") if all("=" in part for part in text.split(",")) else [text]
            pairs = [[name.strip() for name in part.split("=", 1)] for part in parts]
        elif os.path.isfile(os.path.expanduser(text)):
            pairs = [list(filter(None, row)) for row in read_text_rows(text, options, "a row for each alias")]
        else:
            pairs = [[text]]
        for pair in filter(None, pairs):
            if len(pair) != 2 or not all(pair):
                raise OptionError(
                    f"`--aliases` has {'='.join(pair)!r}. Give the name in the holdings and the name in the "
                    "returns, as in IE00B4L5Y983=IWDA, or a file with those two columns."
                )
            aliases[pair[0]] = pair[1]
    return aliases

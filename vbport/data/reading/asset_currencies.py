"""Reading a file of each asset's currency."""

from typing import Any

from vbport.data.reading.asset_tables import read_asset_table
from vbport.data.reading.files.sources import Source


def read_asset_currencies(source: Source, *, encoding: str | None = None) -> dict[Any, str]:
    """Return {asset: currency} from a table with a header, without the rows that state none."""
    sheet = read_asset_table(source, encoding=encoding)
    codes = sheet.texts(sheet.choose(None, ("currency", "ccy")))
    stated = dict(codes[codes != ""].items())
    # A list of two columns needs no header, and then its first row was taken for one.
    if len(sheet.headers) == 2 and len(sheet.headers[1]) == 3 and sheet.headers[1].casefold() != "ccy":
        return {sheet.headers[0]: sheet.headers[1]} | stated
    return stated

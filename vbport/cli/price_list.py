"""Reading --prices: the current price of each asset."""

from pathlib import Path

import pandas as pd

from vbport.data.reading.asset_tables import is_dated, read_asset_table
from vbport.data.reading.holdings.header_vocabulary import is_quantity_header
from vbport.data.reading.holdings.plain_lists import read_amounts
from vbport.errors import DataError

_REMEDY = "--prices takes two columns, `asset` and `price`."


def load_price_list(path: Path, *, decimal: str | None, encoding: str | None) -> pd.Series:
    """Return the prices by asset. A column of shares or weights is never taken for them."""
    try:
        table = read_asset_table(path, decimal=decimal, encoding=encoding)
    except DataError:
        return read_amounts(path, decimal=decimal, encoding=encoding)
    headers = [table.headers[column] for column in table.columns]
    if len(headers) == 1 and not is_quantity_header(headers[0]):
        return read_amounts(path, decimal=decimal, encoding=encoding)
    priced = [column for column in table.columns if "price" in table.headers[column].casefold()]
    if len(priced) == 1:
        return table.numbers(priced[0]).values
    if is_dated(path, decimal=decimal, encoding=encoding):
        raise DataError(f"{path} is a history, so give it as FILE, before the flags. {_REMEDY}")
    raise DataError(f"{path} does not have exactly one column of prices. {_REMEDY}")

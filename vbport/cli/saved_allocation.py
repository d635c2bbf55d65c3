"""Reading back the weights that `vbport allocate` printed as CSV or JSON."""

import json
import math
import os
from pathlib import Path

import pandas as pd

from vbport.cli.returns_source import ReturnsSource
from vbport.data.reading.asset_tables import read_asset_table
from vbport.errors import DataError

_HEADERS = {"weight", "expected_return", "risk_share"}


def load_saved_allocation(text: str | Path, source: ReturnsSource) -> pd.Series | None:
    """Return the weights in such a file, or None for any other. What they leave of 100% is cash.

    With orders, the CSV also has shares and values, so it must not be read as an export of holdings.
    """
    path = Path(os.path.expanduser(text))
    if not path.is_file():
        return None
    if path.suffix.casefold() == ".json":
        return _read_json(path)
    try:
        table = read_asset_table(path, **source.text_format)
    except DataError:
        return None
    if not _HEADERS.issubset(table.headers):
        return None
    weights = table.numbers(table.headers.index("weight")).values
    return weights if weights.notna().all() else None


def _read_json(path: Path) -> pd.Series:
    try:
        document = json.loads(path.read_bytes())
        weights = pd.Series(dict(document.get("weights", document)), dtype=float)
    except (OSError, ValueError, TypeError, AttributeError):
        weights = pd.Series(dtype=float)
    if weights.empty or not weights.map(math.isfinite).all():
        raise DataError(f'{path} has no weights. Give the JSON of allocate, or one such as {{"SPY": 0.6}}.')
    return weights

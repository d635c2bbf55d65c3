"""Reading --target: weights on the command line, in a list, or in the CSV or JSON of `vbport allocate`."""

import math
import os
from pathlib import Path

import pandas as pd

from vbport.cli.output import note
from vbport.cli.returns_source import ReturnsSource
from vbport.cli.saved_allocation import load_saved_allocation
from vbport.data.reading.asset_tables import read_asset_table
from vbport.data.reading.holdings.plain_lists import read_amounts
from vbport.errors import OptionError

_EXAMPLE = "Give weights as in SPY=0.6,TLT=0.4, or a file."
# A total this near to 1 is taken as rounded, as three weights of 0.333 are.
_ROUNDED_TOTAL = 0.0025


def load_target(text: str, source: ReturnsSource) -> pd.Series:
    """Return the target weights, which may leave cash but not borrow."""
    path = Path(os.path.expanduser(text))
    weights = _read_file(path, source) if os.path.isfile(path) else _parse_pairs(text)
    total = float(weights.sum())
    if total > 1 + _ROUNDED_TOTAL:
        raise OptionError(
            f"the weights of --target add up to {total:.6g}. Give decimals that add up to at most 1, or "
            "percentages with their sign, as in SPY=60%."
        )
    if total > 1 + 1e-9:
        note(f"The target weights add up to {total:.6g}, and are scaled to 1.")
    elif total < 1 - 5e-4:
        note(f"The target weights add up to {total:.1%}, so the rest is to be cash.")
    return weights / max(total, 1.0)


def _parse_pairs(text: str) -> pd.Series:
    weights: dict[str, float] = {}
    for pair in text.split(","):
        name, _, number = (part.strip() for part in pair.rpartition("="))
        try:
            weight = float(number.removesuffix("%")) / (100 if number.endswith("%") else 1)
        except ValueError:
            weight = math.nan
        if not name or not math.isfinite(weight):
            raise OptionError(f"--target has {pair!r}, which is neither a weight nor a file. {_EXAMPLE}")
        if name in weights:
            raise OptionError(f"--target names {name!r} twice. Give each asset once.")
        weights[name] = weight
    return pd.Series(weights)


def _read_file(path: Path, source: ReturnsSource) -> pd.Series:
    saved = load_saved_allocation(path, source)
    if saved is not None:
        return saved
    table = read_asset_table(path, **source.text_format)
    # A table with a column of weights may have other columns of numbers too.
    if "weight" in table.headers and len(table.headers) > 2:
        weights = table.numbers(table.choose("weight", ())).values
        if weights.notna().all():
            return weights
    return read_amounts(path, **source.text_format)

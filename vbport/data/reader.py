"""Files in, simple returns out."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from vbport.errors import DataError

Source = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]


@dataclass(frozen=True)
class Table:
    """What was read. `prices` is None unless the files held prices; `summary` says what was understood."""

    returns: pd.DataFrame
    prices: pd.DataFrame | None
    summary: str


def read_table(
    source: Source,
    *,
    kind: str | None = None,
    column: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    frequency: str | None = None,
    quiet: bool = False,
) -> Table:
    """As `read_returns`, keeping the prices and what was understood."""
    paths = [source] if isinstance(source, str | os.PathLike) else list(source)
    try:
        frame = pd.concat([pd.read_csv(path, index_col=0) for path in paths], axis=1).astype(float)
        if not pd.api.types.is_integer_dtype(frame.index):
            frame.index = pd.to_datetime(frame.index)
    except (OSError, ValueError) as error:
        raise DataError(f"cannot read {source}: {error}") from error
    frame = frame.sort_index()
    if kind == "prices" or (kind is None and frame.min().min() > 0):
        return Table((frame / frame.ffill().shift() - 1).iloc[1:], frame, "prices")
    return Table(frame, None, "returns")


def read_returns(source: Source, **options: Any) -> pd.DataFrame:
    """Read prices or returns: dates × assets, simple returns as decimals."""
    return read_table(source, **options).returns

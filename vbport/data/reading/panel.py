"""The record of one table's numbers, which passes between the stages of reading."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class FilePanel:
    """The numbers of one table, in the units of the file: dates (sorted, each once) × assets."""

    name: str
    values: pd.DataFrame
    # The file, line and column of a row and a column of `values`.
    locate: Callable[[int, int], str] = lambda row, column: ""
    notes: tuple[str, ...] = ()
    # "money" for currency signs, or what the headers suggest: "prices", "returns", "percent", "log",
    # "basis points", "mixed units" or "profits".
    unit_hint: str | None = None
    # The assets whose cells carry a percent sign.
    percent_signs: frozenset[str] = frozenset()
    # The name for an asset that the table does not name.
    stem: str = ""
    kind: str | None = None
    # The dividends that are listed beside the prices and not counted, such as "8 payments under 'Dividends'".
    uncounted_dividends: str = ""
    # For each column: the unadjusted close on the date of its last value, or NaN. None if there are none.
    last_closes: np.ndarray | None = None

"""Printing a table of factor exposures, for `vbport allocate` and `vbport backtest`."""

import pandas as pd

from vbport.cli.output import print_table

# Each column's heading and format.
_COLUMNS = {
    "coefficient": ("beta", "z.3f"),
    "std_error": ("std error", ".3f"),
    "exposure": ("exposure", "z.3f"),
    "return": ("return a year", "z.1%"),
    "return_share": ("return share", "z.0%"),
    "risk_share": ("risk share", "z.0%"),
}


def print_exposures(table: pd.DataFrame, title: str) -> None:
    """Print the table that `exposures` or `attribution` returns, after a blank line."""
    if "alpha" in table.index:
        title += "; the row alpha has the annual return that no factor explains"
    headings = {column: heading for column, (heading, _) in _COLUMNS.items()}
    print()
    print_table(table.rename(columns=headings), dict(_COLUMNS.values()), title=f"{title}:")

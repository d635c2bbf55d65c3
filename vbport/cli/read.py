"""`vbport read`: show how a file of prices or returns was interpreted."""

from __future__ import annotations

from dataclasses import asdict
from typing import TYPE_CHECKING

from vbport.cli.flag_groups import with_flag_groups
from vbport.cli.output import Format, FormatOption, print_csv, print_json, print_table
from vbport.cli.returns_source import ReturnsSource

if TYPE_CHECKING:
    import pandas as pd


@with_flag_groups
def read(
    source: ReturnsSource,
    output_format: FormatOption = Format.table,
) -> None:
    """Show how a file was interpreted. With --format csv, print its returns, which every command reads.

    vbport read prices.csv
    vbport read downloads/ --frequency monthly --format csv
    """
    table = source.load()
    returns = table.returns
    if output_format is Format.csv:
        print_csv(returns)
    elif output_format is Format.json:
        print_json(
            {
                "files": [asdict(file) for file in table.files],
                "frequency": table.frequency,
                "assets": _summarise_assets(returns),
                "returns": returns.set_axis(returns.index.astype(str)),
            }
        )
    else:
        formats = dict.fromkeys(("mean", "deviation", "worst", "best"), ".2%")
        print_table(_summarise_assets(returns), formats, title="Simple returns, per period")


def _summarise_assets(returns: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each asset: the span of its history, its gaps, and statistics of its returns."""
    import pandas as pd

    seen = returns.notna().set_axis(returns.index.astype(str))
    counts = seen.sum()
    inside = seen.cummax() & seen[::-1].cummax()[::-1]
    columns = {
        "first": seen.idxmax().where(counts > 0),
        "last": seen[::-1].idxmax().where(counts > 0),
        "returns": counts,
        "gaps": inside.sum() - counts,
        "mean": returns.mean(),
        "deviation": returns.std(),
        "worst": returns.min(),
        "best": returns.max(),
    }
    return pd.DataFrame(columns).rename_axis("asset")

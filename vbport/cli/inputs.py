"""The arguments that every command with returns shares, and loading those returns."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from vbport.errors import OptionError

if TYPE_CHECKING:
    import pandas as pd

    from vbport.data.reader import Table

_READING = "Reading files"

Files = Annotated[
    list[Path] | None,
    typer.Argument(metavar="[FILE]...", help="Prices or returns: files, or a folder.", show_default=False),
]
Example = Annotated[str | None, typer.Option(help="Use example data: industries or synthetic.")]
PeriodsPerYear = Annotated[
    float | None, typer.Option(help="252, 52, 12... Needed only where the rows have no dates.")
]
RiskAversion = Annotated[float, typer.Option(help="The λ of mean − λ/2 × variance.")]
Kind = Annotated[
    str | None,
    typer.Option(
        help="What the numbers are: prices, returns, percent, log or gross.", rich_help_panel=_READING
    ),
]
Column = Annotated[
    str | None, typer.Option(help="The column that holds the values.", rich_help_panel=_READING)
]
DayFirst = Annotated[
    bool | None,
    typer.Option("--dayfirst/--monthfirst", help="How to read 01/02/2024.", rich_help_panel=_READING),
]
Decimal = Annotated[str | None, typer.Option(help="The decimal mark: '.' or ','.", rich_help_panel=_READING)]
Sheet = Annotated[str | None, typer.Option(help="The sheet of a workbook.", rich_help_panel=_READING)]
TableNumber = Annotated[
    int | None, typer.Option(help="Which of a file's tables, counting from 1.", rich_help_panel=_READING)
]
Encoding = Annotated[
    str | None, typer.Option(help="The encoding of a text file, such as cp1250.", rich_help_panel=_READING)
]
Frequency = Annotated[
    str | None,
    typer.Option(help="Compound to daily, weekly, monthly, quarterly or yearly.", rich_help_panel=_READING),
]


def load_returns(files: list[Path] | None, example: str | None, **reader_options: Any) -> pd.DataFrame:
    """The returns named on the command line. `reader_options` are those of `read_returns`."""
    return load_table(files, example, **reader_options).returns


def load_table(files: list[Path] | None, example: str | None, **reader_options: Any) -> Table:
    """As `load_returns`, keeping the prices and what was understood."""
    from vbport.data.reader import example_table, read_table

    if bool(files) == (example is not None):
        cause = "both a file and an example were given" if files else "no returns were given"
        raise OptionError(f"{cause}. Give either FILE, or --example industries or synthetic.")
    if example is None:
        return read_table(files or [], **reader_options)
    return example_table(example, **reader_options)

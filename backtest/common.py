"""What the studies share: finding the data, Markdown tables, and how they end."""

import argparse
import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from vbport.cli.output import note, printable
from vbport.errors import DataError, VbportError

PANELS = (
    Path(os.environ.get("VBPORT_DATA", Path(__file__).resolve().parents[2] / "shared" / "data")) / "panels"
)


def load_panel(name: str) -> pd.DataFrame:
    path = PANELS / f"{name}.csv"
    if not path.is_file():
        raise DataError(f"{path} is absent. Set VBPORT_DATA to the folder that holds panels/, or give files.")
    frame = pd.read_csv(path, index_col=0)
    return frame.set_axis(pd.to_datetime(frame.index)) if frame.index.name == "date" else frame


def print_markdown(
    title: str, frame: pd.DataFrame, spec: str = ".2f", *, best_along: str | None = None
) -> None:
    """With `best_along`, "columns" or "index", the largest figure of each row or column is bold."""

    def as_text(values: pd.Series) -> pd.Series:
        cells = values.map(lambda value: "–" if pd.isna(value) else format(value, spec))
        return cells.mask(cells == format(values.max(), spec), "**" + cells + "**") if best_along else cells

    header = [frame.index.name or "", *frame.columns]
    print(f"{title}\n\n{_line(header)}\n{_line(['---', *['--:'] * frame.shape[1]])}")
    for row in frame.apply(as_text, axis=best_along or "index").itertuples(name=None):
        print(_line(list(row)))
    print(flush=True)


def _line(cells: list[Any]) -> str:
    return "| " + " | ".join(printable(cell).replace("|", r"\|") for cell in cells) + " |"


def run_study(study: Callable[[argparse.Namespace], None], parser: argparse.ArgumentParser) -> None:
    """Bad input ends in a message and exit code 2, as on the command line."""
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: note(f"warning: {message}")
            study(parser.parse_args())
    except VbportError as error:
        note(f"{type(error).__name__}: {error}")
        raise SystemExit(2) from None

"""What the studies share: finding the data, the strategies they compare, and Markdown tables."""

import argparse
import os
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


def make_strategies(prior: str = "default", risk_aversion: float = 5.0) -> dict[str, Any]:
    """The three variational models under one prior, then the five baselines."""
    from vbport import VBPortfolio, baselines, models

    options = {"risk_aversion": risk_aversion}
    return {
        "GW": VBPortfolio(models.GaussianWishart(prior=prior), **options),
        "AR": VBPortfolio(models.AutoRegressive(prior=prior), **options),
        "GP": VBPortfolio(models.GaussianProcess(prior=prior), **options),
        "equal": baselines.EqualWeight(**options),
        "Markowitz": baselines.Markowitz(**options),
        "Ledoit-Wolf": baselines.LedoitWolf(**options),
        "min. variance": baselines.MinVariance(**options),
        "EGM": baselines.EGM(random_state=0, **options),
    }


def print_markdown(title: str, frame: pd.DataFrame, spec: str = ".2f", *, bold_best: bool = False) -> None:
    """With `bold_best`, the largest figure of each row is bold."""
    header = [frame.index.name or "", *frame.columns]
    print(f"{title}\n\n{_line(header)}\n{_line(['---', *['--:'] * frame.shape[1]])}")
    for label, row in frame.iterrows():
        cells = ["–" if pd.isna(value) else format(value, spec) for value in row]
        best = format(row.max(), spec) if bold_best else None
        print(_line([label, *(f"**{cell}**" if cell == best else cell for cell in cells)]))
    print(flush=True)


def _line(cells: list[Any]) -> str:
    return "| " + " | ".join(printable(cell).replace("|", r"\|") for cell in cells) + " |"


def run_study(study: Callable[[argparse.Namespace], None], parser: argparse.ArgumentParser) -> None:
    """Bad input ends in a message and exit code 2, as on the command line."""
    try:
        study(parser.parse_args())
    except VbportError as error:
        note(f"{type(error).__name__}: {error}")
        raise SystemExit(2) from None

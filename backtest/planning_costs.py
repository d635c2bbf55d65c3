"""What telling a strategy the cost of trading does to its turnover, on ten real panels or your own files."""

import argparse

import pandas as pd
from common import print_markdown, run_study
from protocol import COST, by_panel, make_parser, run_panels

from vbport.cli.strategies import make_strategy


def study(arguments: argparse.Namespace) -> None:
    strategies = {
        name + suffix: make_strategy(name, {"cost": cost})
        for name in ("gw", "ar", "markowitz")
        for suffix, cost in (("", 0.0), (", planning", COST))
    }
    results = run_panels(arguments, strategies)
    print_markdown("Turnover a year", by_panel(results, "turnover"))
    means = {
        "Sharpe ratio": by_panel(results, "sharpe").iloc[-1],
        "certainty equivalent, % a year": 100 * by_panel(results, "certainty_equivalent").iloc[-1],
    }
    print_markdown("After costs", pd.DataFrame(means).T.rename_axis("mean"))


if __name__ == "__main__":
    run_study(study, make_parser(__doc__))

"""The default models against every baseline, on ten real panels or on your own files."""

import argparse
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd
from common import print_markdown, run_study
from protocol import by_panel, make_parser, run_panels

from vbport.backtest import BacktestResult
from vbport.cli.strategies import STRATEGIES, make_strategy
from vbport.objectives.names import make_objective
from vbport.support.extras import require
from vbport.support.options import check_choice

SAMPLE_OBJECTIVES = ("risk-parity", "max-diversification")
NAMES = (*STRATEGIES, "hrp", *SAMPLE_OBJECTIVES)


def make(name: str) -> Any:
    if check_choice("--strategies", name, NAMES) == "hrp":
        return require("skfolio.optimization", "skfolio").HierarchicalRiskParity()
    if name in SAMPLE_OBJECTIVES:
        return make_strategy("markowitz", {"objective": make_objective(name)})
    return make_strategy(name, {})


def tally(results: Iterable[BacktestResult], first: str) -> pd.DataFrame:
    """Wins and losses of `first`. Significance is at 5%, adjusted for the strategies within each panel."""
    tests = pd.concat([result.compare(first) for result in results])
    higher, lower, clear = tests["difference"] < 0, tests["difference"] > 0, tests["p_adjusted"] < 0.05
    sides = {
        "higher": higher,
        "significantly higher": higher & clear,
        "lower": lower,
        "significantly lower": lower & clear,
    }
    return pd.DataFrame(sides).groupby("strategy", sort=False).sum().T.rename_axis("than that of")


def study(arguments: argparse.Namespace) -> None:
    names = arguments.strategies.split(",")
    strategies = {name: make(name) for name in names}
    print_comparison(run_panels(arguments, strategies), names[0])


def print_comparison(results: Mapping[str, BacktestResult], first: str) -> None:
    print_markdown("Sharpe ratio", by_panel(results, "sharpe"), best_along="columns")
    equivalents = 100 * by_panel(results, "certainty_equivalent")
    print_markdown("Certainty equivalent, % a year", equivalents, ".1f", best_along="columns")
    if testable := [result for result in results.values() if result.can_compare]:
        print_markdown(f"Panels on which the Sharpe ratio of {first} is", tally(testable, first), ".0f")


def add_strategies_flag(parser: argparse.ArgumentParser) -> None:
    usual = ",".join(name for name in NAMES if name != "mcmc")
    parser.add_argument("--strategies", default=usual, help="the first is tested; by default %(default)s")


if __name__ == "__main__":
    parser = make_parser(__doc__)
    add_strategies_flag(parser)
    run_study(study, parser)

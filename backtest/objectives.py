"""Every objective out of sample, on our forecast and on the sample's, on ten real panels or your files."""

import argparse
from collections.abc import Mapping
from typing import Any

import pandas as pd
from common import print_markdown, run_study
from protocol import COST, make_parser, run_panels, ten_panels

from vbport import VBPortfolio
from vbport.backtest import BacktestResult, walk_forward
from vbport.backtest.significance import compare_sharpe
from vbport.baselines import EqualWeight, Markowitz
from vbport.cli.output import note
from vbport.objectives.names import OBJECTIVES, make_objective

FORECASTS = {"ours": VBPortfolio, "sample": Markowitz}
# There are 31 strategies, so they trade a quarter as often as in the other studies.
SLOWER = 4


def run_all(arguments: argparse.Namespace, strategies: Mapping[str, Any]) -> dict[str, BacktestResult]:
    if arguments.files or arguments.rebalance:
        return run_panels(arguments, strategies)
    results = {}
    for name, returns, schedule in ten_panels():
        note(name)
        changes = {
            "rebalance": SLOWER * schedule["rebalance"],
            "window": arguments.window or schedule["window"],
        }
        results[name] = walk_forward(
            returns, strategies, cost=COST, on_error="hold", n_jobs=arguments.n_jobs, **schedule | changes
        )
    return results


def figures(result: BacktestResult) -> pd.DataFrame:
    """Strategies × figures. Risks are over those of equal weights, so that panels can be averaged."""
    summary = result.summary()
    risks = summary[["volatility", "cvar", "max_drawdown"]].set_axis(
        ["volatility", "CVaR", "drawdown"], axis=1
    )
    return pd.concat(
        [summary["sharpe"].rename("Sharpe"), risks / risks.loc["equal"], summary["turnover"]], axis=1
    )


def print_comparison(results: Mapping[str, BacktestResult], names: list[str]) -> None:
    panels = pd.concat({panel: figures(result) for panel, result in results.items()})
    means, sharpe = panels.groupby(level=1).mean(), panels["Sharpe"].unstack()
    table = pd.DataFrame(
        {
            f"{figure}, {forecast}": [means.loc[f"{name} {forecast}", figure] for name in names]
            for figure in means
            for forecast in FORECASTS
        },
        pd.Index(names, name="objective"),
    )
    print_markdown(
        f"Means over the panels. Equal weights have a Sharpe ratio of {sharpe['equal'].mean():.2f}", table
    )
    counts = {}
    for name in names:
        pair = [f"{name} {forecast}" for forecast in FORECASTS]
        excess = [each.returns[pair].sub(each.cash_returns, axis=0) for each in results.values()]
        tests = pd.concat(compare_sharpe(each, pair[1], 1.0, 0.95) for each in excess)
        higher, lower, clear = tests["difference"] > 0, tests["difference"] < 0, tests["p_value"] < 0.05
        counts[name] = [each.sum() for each in (higher, higher & clear, lower, lower & clear)]
    sides = ["higher", "significantly higher", "lower", "significantly lower"]
    tally = pd.DataFrame(counts, sides).T.rename_axis("objective")
    print_markdown("Panels on which the Sharpe ratio on our forecast is, beside the sample's", tally, ".0f")


def study(arguments: argparse.Namespace) -> None:
    names = arguments.objectives.split(",")
    strategies = {
        f"{name} {forecast}": kind(objective=make_objective(name))
        for name in names
        for forecast, kind in FORECASTS.items()
    }
    print_comparison(run_all(arguments, {"equal": EqualWeight(), **strategies}), names)


if __name__ == "__main__":
    parser = make_parser(__doc__)
    parser.add_argument("--objectives", default=",".join(OBJECTIVES), help="by default %(default)s")
    run_study(study, parser)

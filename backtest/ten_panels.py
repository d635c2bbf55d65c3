"""The default models against every baseline, on ten real panels or on your own files.

Long only, fully invested, risk aversion 5, 10 basis points a unit traded, Sharpe ratios against a zero rate.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
from common import load_panel, make_strategies, print_markdown, run_study

from vbport import VBPortfolio, read_returns
from vbport.backtest import BacktestResult, walk_forward
from vbport.backtest.significance import compare_sharpe
from vbport.cli.output import note
from vbport.errors import MissingExtraError
from vbport.extras import require
from vbport.models import AutoRegressive

COST = 0.001
_MONTHLY = {"periods_per_year": 12, "window": 120, "rebalance": 3}
_WEEKLY = {"periods_per_year": 52, "window": 104, "rebalance": 4}
_DAILY = {"periods_per_year": 252, "window": 504, "rebalance": 21}
PROTOCOL = {
    "ff10_industry": _MONTHLY,
    "ff30_industry": _MONTHLY,
    "ff25_size_bm": _MONTHLY,
    "edhec_hedge_funds": _MONTHLY | {"window": 60},
    "bruni_dowjones": _WEEKLY,
    "bruni_nasdaq100": _WEEKLY,
    "indtrack2_dax": _WEEKLY,
    "g20_daily": _DAILY,
    "etf8_daily": _DAILY,
    "olps_nyse_o": _DAILY,
}


def panels(arguments: argparse.Namespace) -> Iterator[tuple[str, pd.DataFrame, dict[str, Any]]]:
    """Each panel's name, returns and schedule. Options that were given override the protocol."""
    given = {name: value for name in _MONTHLY if (value := getattr(arguments, name)) is not None}
    for path in arguments.files:
        unique = [other.stem for other in arguments.files].count(path.stem) == 1
        yield path.stem if unique else str(path), read_returns(path), given
    if not arguments.files:
        for name, schedule in PROTOCOL.items():
            returns = load_panel(name)
            yield name, returns.loc["1970":] if name.startswith("ff") else returns, schedule | given


def rivals() -> dict[str, Any]:
    strategies = make_strategies()
    try:
        strategies["HRP"] = require("skfolio.optimization", "skfolio").HierarchicalRiskParity()
    except MissingExtraError as error:
        note(f"Hierarchical risk parity is left out: {error}")
    return strategies


def planners() -> dict[str, Any]:
    """The same models, told what trading costs."""
    return {
        "GW, planning": VBPortfolio(cost=COST),
        "AR, planning": VBPortfolio(AutoRegressive(), cost=COST),
        "Markowitz, planning": make_strategies()["Markowitz"].set_params(cost=COST),
    }


def study(arguments: argparse.Namespace) -> None:
    blind, planning = rivals(), planners()
    results: dict[str, BacktestResult] = {}
    for name, returns, schedule in panels(arguments):
        note(name)
        results[name] = walk_forward(
            returns, blind | planning, cost=COST, n_jobs=arguments.n_jobs, **schedule
        )
    summaries = pd.concat({name: result.summary() for name, result in results.items()}, names=["panel"])

    def by_panel(metric: str, strategies: list[str]) -> pd.DataFrame:
        table = summaries[metric].unstack().loc[list(results), strategies]
        return pd.concat([table, table.mean().to_frame("mean").T]).rename_axis("panel")

    print_markdown("Sharpe ratio", by_panel("sharpe", list(blind)), bold_best=True)
    equivalents = 100 * by_panel("certainty_equivalent", list(blind))
    print_markdown("Certainty equivalent, % a year", equivalents, ".1f", bold_best=True)
    print_markdown("Panels on which GW's Sharpe ratio is", tally(results, list(blind)), ".0f")
    pairs = [name for planner in planning for name in (planner.removesuffix(", planning"), planner)]
    turnover = by_panel("turnover", pairs)
    turnover.loc["mean Sharpe ratio"] = by_panel("sharpe", pairs).loc["mean"]
    print_markdown("Turnover a year, without and with planning for costs", turnover)


def tally(results: dict[str, BacktestResult], strategies: list[str]) -> pd.DataFrame:
    """Wins and losses of GW. Significance is at 5%, adjusted for the strategies within each panel."""
    counts = pd.DataFrame(0, ["higher", "significantly higher", "lower", "significantly lower"], strategies)
    for result in results.values():
        if result.can_compare:
            tests = compare_sharpe(result.returns[strategies], "GW", result.periods_per_year, 0.95)
            for side, on_side in (("higher", tests["difference"] < 0), ("lower", tests["difference"] > 0)):
                counts.loc[side] += on_side.reindex(strategies, fill_value=False)
                clear = on_side & (tests["p_adjusted"] < 0.05)
                counts.loc[f"significantly {side}"] += clear.reindex(strategies, fill_value=False)
    return counts.drop(columns="GW").rename_axis("than that of")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, help="your own prices or returns, one panel a file")
    parser.add_argument("--window", type=int, help="periods that a fit sees")
    parser.add_argument("--rebalance", type=int, help="periods between trades")
    parser.add_argument("--periods-per-year", type=float, help="needed for files without dates")
    parser.add_argument("--n-jobs", type=int, default=1)
    run_study(study, parser)


if __name__ == "__main__":
    main()

"""Each objective that measures scenarios, out of sample: on the sample, on ours, and on predictive ones."""

import argparse
import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
from common import print_markdown, run_study
from protocol import COST, make_parser, run_panels, ten_panels

from vbport import VBPortfolio
from vbport.backtest import BacktestResult, walk_forward
from vbport.baselines import Markowitz, MinVariance
from vbport.objectives import MinRisk
from vbport.objectives.names import make_objective

OBJECTIVES = (
    "min-cvar,min-evar,min-worst,min-cdar,min-max-drawdown,min-semivariance,min-mad,cvar-parity,max-growth"
)
FIGURES = {"cvar": "CVaR", "max_drawdown": "drawdown", "sharpe": "Sharpe", "turnover": "turnover"}
RATIOS = ["cvar", "max_drawdown"]
STOCKS, OPTIONS, MONTHS, SEEDS = 10, 3, 1320, 10


def three_ways(name: str) -> dict[tuple[str, str], object]:
    objective = make_objective(name)
    return {
        (name, "sample"): Markowitz(objective=objective),
        (name, "history"): VBPortfolio(objective=objective),
        (name, "predictive"): VBPortfolio(objective=objective, scenarios="predictive"),
    }


def cvar_strategies() -> dict[str, object]:
    strategies = {kind: strategy for (_, kind), strategy in three_ways("min-cvar").items()}
    return strategies | {"minimum variance": VBPortfolio(objective=MinRisk()), "Ledoit-Wolf's": MinVariance()}


def cvar_ratios(results: Mapping[object, BacktestResult]) -> pd.DataFrame:
    cvar = pd.DataFrame({name: result.summary()["cvar"] for name, result in results.items()}).T
    return cvar.div(cvar.pop("sample"), axis=0)


def cvar_by_panel(arguments: argparse.Namespace) -> None:
    ratios = cvar_ratios(run_panels(arguments, cvar_strategies()))
    ratios.loc["mean"] = ratios.mean()
    print_markdown(
        "Realised 5% CVaR, over that of the sample's minimum CVaR", ratios.rename_axis("panel"), ".3f"
    )


def stocks_and_sold_options(seed: int) -> pd.DataFrame:
    """Monthly returns of stocks, and of funds that each sell puts 7% out of the money on something else."""
    rng = np.random.default_rng(seed)
    stocks = 0.007 + 0.035 * rng.normal(size=(MONTHS, 1)) + 0.05 * rng.normal(size=(MONTHS, STOCKS))
    payouts = 4 * np.maximum(-0.07 - rng.normal(0, 0.05, (MONTHS, OPTIONS)), 0.0)
    funds = 0.014 - payouts + rng.normal(0, 0.005, (MONTHS, OPTIONS))
    return pd.DataFrame(np.hstack([stocks, funds]), pd.period_range("1900-01", periods=MONTHS, freq="M"))


def real_skew(arguments: argparse.Namespace) -> None:
    rows = {}
    for window in (120, 360):
        options = {"window": window, "rebalance": 60, "cost": 0.0}
        ratios = cvar_ratios(
            {
                seed: walk_forward(stocks_and_sold_options(seed), cvar_strategies(), **options)
                for seed in range(SEEDS)
            }
        )
        rows[f"{window} months"] = ratios.mean()
        rows[f"{window} months, error of the lead of predictive"] = ratios.sub(
            ratios["predictive"], axis=0
        ).sem()
    print_markdown(
        "The same among stocks and sold options", pd.DataFrame(rows).T.rename_axis("window"), ".3f"
    )


def run_seldom(arguments: argparse.Namespace, strategies: Mapping[str, object]) -> dict[str, BacktestResult]:
    """Refit only a few times on each shared panel, since there are many strategies."""
    if arguments.files or arguments.rebalance:
        return run_panels(arguments, strategies)
    results = {}
    for name, returns, schedule in ten_panels():
        interval = math.ceil((len(returns) - schedule["window"]) / arguments.refits)
        options = schedule | {"rebalance": interval, "cost": COST, "n_jobs": arguments.n_jobs}
        results[name] = walk_forward(returns, strategies, on_error="hold", **options)
    return results


def every_objective(arguments: argparse.Namespace) -> None:
    strategies = {
        f"{name} {kind}": strategy
        for each in arguments.objectives.split(",")
        for (name, kind), strategy in three_ways(each).items()
    }
    panels = []
    for result in run_seldom(arguments, strategies).values():
        summary = result.summary()[list(FIGURES)]
        summary.index = pd.MultiIndex.from_tuples([label.split() for label in summary.index])
        summary[RATIOS] = summary[RATIOS].div(summary.xs("sample", level=1)[RATIOS], level=0)
        panels.append(summary)
    means = pd.concat(panels).groupby(level=[0, 1]).mean().unstack().loc[arguments.objectives.split(",")]
    table = {
        f"{title}, {kind}": means[figure, kind]
        for figure, title in FIGURES.items()
        for kind in ("history", "predictive")
    }
    title = "Means over the panels. CVaR and drawdown are over those of the same objective on the sample"
    print_markdown(title, pd.DataFrame(table).rename_axis("objective"))


def study(arguments: argparse.Namespace) -> None:
    for part in arguments.parts or PARTS:
        PARTS[part](arguments)


PARTS = {"cvar": cvar_by_panel, "skew": real_skew, "objectives": every_objective}

if __name__ == "__main__":
    parser = make_parser(__doc__)
    parser.add_argument("--part", dest="parts", action="append", choices=PARTS, help="by default, all")
    parser.add_argument("--objectives", default=OBJECTIVES, help="by default %(default)s")
    parser.add_argument("--refits", type=int, default=8, help="on each panel, in the part objectives")
    run_study(study, parser)

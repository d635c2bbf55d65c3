"""The variational paper's three settings: monthly allocation among eight trend experts on G20 indices.

Your own daily prices or returns can take the place of the indices.
"""

import argparse
from pathlib import Path

import pandas as pd
from common import load_panel, print_markdown, run_study

from vbport import VBPortfolio, read_returns
from vbport.backtest import trend_experts, walk_forward
from vbport.cli.strategies import STRATEGIES, make_strategy
from vbport.models import AutoRegressive, GaussianProcess, GaussianWishart

MODELS = {"gw": GaussianWishart, "ar": AutoRegressive, "gp": GaussianProcess}


def study(arguments: argparse.Namespace) -> None:
    experts = trend_experts(read_returns(arguments.files) if arguments.files else load_panel("g20_daily"))
    options = {"risk_aversion": arguments.risk_aversion}
    strategies = {
        f"{name}, paper's prior": VBPortfolio(model(prior="empirical"), **options)
        for name, model in MODELS.items()
    } | {name: make_strategy(name, options) for name in STRATEGIES if name != "mcmc"}
    results = {
        f"{window} months": walk_forward(
            experts,
            strategies,
            window=window,
            rebalance=1,
            expanding=arguments.expanding,
            cost=arguments.cost,
            risk_aversion=arguments.risk_aversion,
            on_error="hold",
            n_jobs=arguments.n_jobs,
        )
        for window in arguments.windows
    }
    summaries = {setting: result.summary() for setting, result in results.items()}

    def by_setting(columns: dict[str, pd.Series]) -> pd.DataFrame:
        return pd.DataFrame(columns).reindex(list(strategies)).rename_axis("strategy")

    for title, metric in (("Sharpe ratio", "sharpe"), ("Rescaled regret", "rescaled_regret")):
        table = by_setting({setting: summary[metric] for setting, summary in summaries.items()})
        print_markdown(title, table, best_along="index" if metric == "sharpe" else None)
    tests = {
        setting: result.compare("markowitz")["p_value"]
        for setting, result in results.items()
        if result.can_compare
    }
    print_markdown("p-value of the Sharpe difference from Markowitz, not adjusted", by_setting(tests))
    failures = {setting: result.failures["strategy"].value_counts() for setting, result in results.items()}
    if len(failed := by_setting(failures).dropna(how="all")):
        print_markdown("Fits that failed, where the holdings were kept", failed, ".0f")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, help="your own daily prices or returns, as one panel")
    parser.add_argument("--windows", type=int, nargs="+", default=[12, 48, 72], help="in months")
    parser.add_argument("--expanding", action="store_true", help="let each fit see the whole past")
    parser.add_argument("--risk-aversion", type=float, default=5.0)
    parser.add_argument("--cost", type=float, default=0.0, help="per unit moved between experts")
    parser.add_argument("--n-jobs", type=int, default=1)
    run_study(study, parser)


if __name__ == "__main__":
    main()

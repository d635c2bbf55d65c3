"""The default against every baseline on panels that played no part in choosing it."""

import argparse
from collections.abc import Iterator
from typing import Any

import pandas as pd
from common import load_panel, run_study
from protocol import COST, DAILY, MONTHLY, WEEKLY, with_bills
from ten_panels import add_strategies_flag, make, print_comparison

from vbport.backtest import walk_forward
from vbport.cli.output import note
from vbport.data.frames import has_dates
from vbport.support.extras import require


def panels() -> Iterator[tuple[str, pd.DataFrame, dict[str, Any]]]:
    yield "us20_listings_daily", load_panel("us20_listings_daily"), DAILY
    yield "crypto14_daily", load_panel("crypto14_daily"), DAILY | {"periods_per_year": 365}
    yield "indtrack6_sp500", load_panel("indtrack6_sp500"), WEEKLY
    shipped = require("skfolio.datasets", "skfolio")
    yield "skfolio: 20 stocks", shipped.load_sp500_dataset().pct_change().iloc[1:], DAILY
    yield "skfolio: 5 factor funds", shipped.load_factors_dataset().pct_change().iloc[1:], DAILY
    french = require("linearmodels.datasets.french", "examples").load().set_index("dates")
    yield "linearmodels: 12 industries", french.loc[:, "NoDur":"Other"], MONTHLY
    yield "linearmodels: size and value", french.filter(regex=r"S\dV\d"), MONTHLY
    yield "linearmodels: size and momentum", french.filter(regex=r"S\dM\d"), MONTHLY


def study(arguments: argparse.Namespace) -> None:
    strategies = {name: make(name) for name in arguments.strategies.split(",")}
    results = {}
    for name, panel, schedule in panels():
        note(name)
        # Every panel is in dollars, but one without dates cannot be matched with the bills.
        returns, cash = with_bills(panel) if has_dates(panel.index) else (panel, 0.0)
        results[name] = walk_forward(
            returns,
            strategies,
            cost=COST,
            risk_free=cash,
            on_error="hold",
            n_jobs=arguments.n_jobs,
            **schedule,
        )
    print_comparison(results, next(iter(strategies)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--n-jobs", type=int, default=1)
    add_strategies_flag(parser)
    run_study(study, parser)

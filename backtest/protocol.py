"""The protocol of the studies on many panels.

Long only, fully invested, risk aversion 5, 10 basis points a unit traded. The dated dollar panels are
measured over Treasury bills. The others, your files included, have a zero rate.
"""

import argparse
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
from common import PANELS, load_panel

from vbport import read_returns
from vbport.backtest import BacktestResult, walk_forward
from vbport.cli.output import note
from vbport.data.frames import has_dates
from vbport.errors import DataError

COST = 0.001
MONTHLY = {"periods_per_year": 12, "window": 120, "rebalance": 3}
WEEKLY = {"periods_per_year": 52, "window": 104, "rebalance": 4}
DAILY = {"periods_per_year": 252, "window": 504, "rebalance": 21}
SCHEDULES = {
    "ff10_industry": MONTHLY,
    "ff30_industry": MONTHLY,
    "ff25_size_bm": MONTHLY,
    "edhec_hedge_funds": MONTHLY | {"window": 60},
    "bruni_dowjones": WEEKLY,
    "bruni_nasdaq100": WEEKLY,
    "indtrack2_dax": WEEKLY,
    "g20_daily": DAILY,
    "etf8_daily": DAILY,
    "olps_nyse_o": DAILY,
}
DATED_DOLLAR_PANELS = {"ff10_industry", "ff30_industry", "ff25_size_bm", "edhec_hedge_funds", "etf8_daily"}


def with_bills(returns: pd.DataFrame) -> tuple[pd.DataFrame, pd.Series]:
    """Return the rows that the history of one-month Treasury bills covers, and the bills' return in each.

    A month's return, which is known when the month opens, is spread evenly over its rows.
    """
    bills = load_panel("ff3_factors")["RF"].to_period("M")
    all_months = pd.DatetimeIndex(returns.index).to_period("M")
    is_covered = all_months.isin(bills.index)
    months = all_months[is_covered]
    rows_in_month = months.value_counts().loc[months].to_numpy()
    cash = (1 + bills.loc[months].to_numpy()) ** (1 / rows_in_month) - 1
    return returns[is_covered], pd.Series(cash, returns.index[is_covered])


def ten_panels() -> Iterator[tuple[str, pd.DataFrame, dict[str, Any]]]:
    """Yield each panel's name, returns and options for `walk_forward`: its schedule and its rate on cash."""
    for name, schedule in SCHEDULES.items():
        returns = load_panel(name)
        if name.startswith("ff"):
            returns = returns.loc["1970":]
        returns, cash = with_bills(returns) if name in DATED_DOLLAR_PANELS else (returns, 0.0)
        yield name, returns, schedule | {"risk_free": cash}


def us_market() -> tuple[pd.DataFrame, pd.Series]:
    """Return the daily returns of 2,000 US stocks, and those of Treasury bills."""
    path = PANELS.parent / "us_market" / "returns.csv.gz"
    if not path.is_file():
        raise DataError(f"{path} is absent. Set VBPORT_DATA to the folder that holds us_market/.")
    return with_bills(pd.read_csv(path, index_col=0, parse_dates=True))


def make_parser(description: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, epilog=__doc__.partition("\n\n")[2])
    parser.add_argument("files", nargs="*", type=Path, help="your own prices or returns, one panel a file")
    parser.add_argument("--window", type=int, help="periods that a fit sees; by default, by the frequency")
    parser.add_argument("--rebalance", type=int, help="periods between trades; by default, by the frequency")
    parser.add_argument("--periods-per-year", type=float, help="for the files that have no dates")
    parser.add_argument("--n-jobs", type=int, default=1)
    return parser


def run_panels(arguments: argparse.Namespace, strategies: Mapping[str, Any]) -> dict[str, BacktestResult]:
    """A fit that fails keeps its holdings, with a warning, so that one window cannot end a long study."""
    given = {name: value for name in ("window", "rebalance") if (value := vars(arguments)[name]) is not None}
    results = {}
    for name, returns, schedule in list(_own_panels(arguments) if arguments.files else ten_panels()):
        note(name)
        results[name] = walk_forward(
            returns, strategies, cost=COST, on_error="hold", n_jobs=arguments.n_jobs, **schedule | given
        )
    return results


def _own_panels(arguments: argparse.Namespace) -> Iterator[tuple[str, pd.DataFrame, dict[str, Any]]]:
    stems = [path.stem for path in arguments.files]
    for path in arguments.files:
        returns = read_returns(path)
        schedule = {} if has_dates(returns.index) else {"periods_per_year": arguments.periods_per_year}
        yield path.stem if stems.count(path.stem) == 1 else str(path), returns, schedule


def by_panel(results: Mapping[str, BacktestResult], metric: str) -> pd.DataFrame:
    """Panels × strategies, and then the mean, which only a strategy with a figure on every panel has."""
    table = pd.DataFrame({name: result.summary()[metric] for name, result in results.items()}).T
    return pd.concat([table, table.mean(skipna=False).to_frame("mean").T]).rename_axis("panel")

"""Direct indexing in a taxable account: holding an index's stocks, with and without planning for tax.

    python backtest/direct_indexing.py [--stocks 100]

It prints the table in docs/studies.md. Each January the index takes the stocks that traded the most money
in the two years before, weighted by that. They come from those that were ever in the S&P 500 and have a whole
history, so all are survivors.
"""

import argparse

import pandas as pd
from common import PANELS, print_markdown, run_study

from vbport import Taxes, VBPortfolio
from vbport.backtest import walk_forward
from vbport.errors import DataError
from vbport.objectives import MinRisk

MARKET = PANELS.parent / "us_market"
SPANS = (("2014", "2018"), ("2019", "2023"), ("2014", "2023"))
TAXES = Taxes(short_term=0.37, long_term=0.2, method="least-tax", wash_days=30)
COST = 0.0005
CAPITAL = 1e6
RISK_AVERSION = 100.0
COLUMNS = {
    "tracking_error": "tracking error, %",
    "turnover": "turnover, %",
    "annual_return": "return before tax, %",
    "money_weighted_return": "after tax",
    "return_after_sale": "after selling everything",
}


def index_weights(returns: pd.DataFrame, volumes: pd.DataFrame, start: str, count: int) -> pd.DataFrame:
    """Return the weights of the `count` most traded stocks, chosen afresh before each year."""
    rows = {}
    for year in range(int(start), returns.index[-1].year + 1):
        past = volumes.loc[str(year - 2) : str(year - 1)]
        largest = past.median().nlargest(count)
        rows[past.index[-1]] = largest / largest.sum()
    return pd.DataFrame(rows).T.fillna(0.0)


def run_span(returns: pd.DataFrame, volumes: pd.DataFrame, start: str, count: int) -> pd.DataFrame:
    """Return the figures of each way of holding the index from `start`, in per cent a year."""
    weights = index_weights(returns, volumes, start, count)
    returns = returns[weights.columns]
    calendar = {"window": 250, "start": start}
    index = walk_forward(returns, {"index": weights}, cost=0, **calendar).returns["index"]
    tracker = {"benchmark": weights, "objective": MinRisk(), "risk_aversion": RISK_AVERSION, "cost": COST}
    strategies = {"not planning": VBPortfolio(**tracker), "planning": VBPortfolio(**tracker, taxes=TAXES)}
    result = walk_forward(
        returns, strategies, rebalance="monthly", cost=COST, capital=CAPITAL, taxes=TAXES, **calendar
    )
    summary = result.summary()
    summary["tracking_error"] = result.returns.sub(index, axis=0).std() * result.periods_per_year**0.5
    return 100 * summary[list(COLUMNS)].rename(columns=COLUMNS)


def study(arguments: argparse.Namespace) -> None:
    if not MARKET.is_dir():
        raise DataError(f"{MARKET} is absent. Set VBPORT_DATA to the folder that holds us_market/.")
    returns, volumes = (
        pd.read_csv(MARKET / f"{name}.csv.gz", index_col=0, parse_dates=True)
        for name in ("returns", "volumes")
    )
    members = pd.read_csv(MARKET / "sp500_members.csv")["ticker"].unique()
    returns = returns[members].dropna(axis=1)
    tables = []
    for start, end in SPANS:
        table = run_span(returns.loc[:end], volumes[returns.columns], start, arguments.stocks)
        tables.append(table.rename(index=f"{start}–{end}, {{}}".format))
    print_markdown(f"Direct indexing of {arguments.stocks} stocks, a year", pd.concat(tables))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--stocks", type=int, default=100)
    run_study(study, parser)

"""Five years of an enhanced index of 150 stocks, traded monthly, beside cvxportfolio.

The mandate is that of the manual's recipe, plus a band of ±0.05 on beta, relative to the index.

The index is weighted by the last day's capitalisations, carried back by returns. That looks ahead, so the
figures compare the two libraries and say nothing of the strategy.
"""

from timing import PANELS, print_table  # isort: skip

import tempfile
import time
import warnings
from typing import Any, NamedTuple

import cvxportfolio as cvx
import numpy as np
import pandas as pd

from vbport import Constraints, Costs, VBPortfolio
from vbport.backtest import BacktestResult, walk_forward
from vbport.baselines import Markowitz
from vbport.errors import VbportWarning

MARKET = PANELS.parent / "us_market"
START = "2019-03-01"
CAPITAL = 1e9
RISK_AVERSION = 100.0


class IndexData(NamedTuple):
    """The stocks and their index. All but `sectors` are by day."""

    returns: pd.DataFrame
    volumes: pd.DataFrame
    sectors: pd.Series
    weights: pd.DataFrame
    index_returns: pd.Series
    betas: pd.DataFrame  # to it, over the last year


def load() -> IndexData:
    """Return the 150 largest stocks that have a whole history, and their index."""
    returns, volumes = (
        pd.read_csv(MARKET / f"{name}.csv.gz", index_col=0, parse_dates=True).loc["2016":"2024-03-01"]
        for name in ("returns", "volumes")
    )
    stocks = pd.read_csv(MARKET / "stocks.csv", index_col=0).dropna()
    stocks = stocks.loc[stocks.index.intersection(returns.dropna(axis=1).columns)].nlargest(150, "market_cap")
    returns = returns[stocks.index]
    caps = (1 + returns).cumprod() / (1 + returns).prod() * stocks["market_cap"]
    weights = caps.div(caps.sum(axis=1), axis=0)
    index = (weights.shift() * returns).sum(axis=1)
    betas = returns.rolling(252).cov(index).div(index.rolling(252).var(), axis=0).dropna()
    return IndexData(returns, volumes[stocks.index], stocks["sector"], weights, index, betas)


def ours(kind: type, data: IndexData) -> BacktestResult:
    """Backtest the manual's recipe, with the band on beta added."""
    returns, volumes, sectors, weights, index, betas = data
    bands = {name: (list(each.index), -0.02, 0.02) for name, each in sectors.groupby(sectors)}
    bands["beta"] = (betas, -0.05, 0.05)
    limits = Constraints(active_groups=bands, no_buy=list(sectors.index[::30]), max_turnover=0.2)
    costs = Costs(proportional=0.0005, impact=1.0)
    fund = kind(benchmark=weights, constraints=limits, cost=costs, risk_aversion=RISK_AVERSION)
    options = {"cost": costs, "volumes": volumes, "capital": CAPITAL, "benchmark_returns": index}
    held = weights[weights.index < START].iloc[-1]
    return walk_forward(returns.iloc[:-1], fund, start=START, rebalance="monthly", holdings=held, **options)


def theirs(data: IndexData) -> tuple[float, Any]:
    """Return cvxportfolio's seconds and result. It is handed the moments of `Markowitz`, untimed."""
    returns, volumes, sectors, weights, _, betas = data
    with tempfile.TemporaryDirectory() as cache:
        market = cvx.UserProvidedMarketData(
            returns=returns.assign(USDOLLAR=0.0),
            volumes=volumes,
            trading_frequency="monthly",
            min_history=pd.Timedelta(0),
            base_location=cache,
        )
        months = market.trading_calendar(pd.Timestamp(START))
        windows = {month: returns[returns.index < month].iloc[-504:] for month in months}
        mean = cvx.ReturnsForecast(
            21 * pd.DataFrame({month: past.mean() for month, past in windows.items()}).T
        )
        risk = cvx.FullCovariance(21 * pd.concat({month: past.cov() for month, past in windows.items()}))
        weights = weights.shift().loc[months]
        betas = betas.shift().loc[months]
        members = pd.get_dummies(sectors).astype(float)
        in_sectors = weights @ members
        index_beta = (weights * betas).sum(axis=1)
        largest_purchase = pd.Series(np.where(np.arange(len(sectors)) % 30, 1.0, 0.0), sectors.index)
        limits = [
            cvx.LongOnly(),
            cvx.NoCash(),
            cvx.TurnoverLimit(0.1),  # It counts half of the purchases plus sales.
            cvx.MaxTradeWeights(largest_purchase),
            cvx.FactorMaxLimit(betas, index_beta + 0.05),
            cvx.FactorMinLimit(betas, index_beta - 0.05),
            cvx.FactorMaxLimit(members, in_sectors + 0.02),
            cvx.FactorMinLimit(members, in_sectors - 0.02),
        ]
        # Impact is from a day's volatility and volume, as in vbport. Its simulator has a month's volume.
        sigma = returns.rolling(21).std().shift().loc[months]
        volume = volumes.rolling(21).mean().shift().loc[months]
        cost = cvx.TransactionCost(a=0.0005, b=1.0, sigma=sigma, volume_hat=volume)
        paid = cvx.TransactionCost(a=0.0005, b=1.0, sigma=sigma * np.sqrt(21))
        benchmark = weights.assign(USDOLLAR=0.0)
        policy = cvx.SinglePeriodOptimization(
            mean - RISK_AVERSION / 2 * risk - cost, limits, benchmark=benchmark, solver="CLARABEL"
        )
        simulator = cvx.MarketSimulator(market_data=market, costs=[paid], base_location=cache)
        started = time.process_time()
        result = simulator.backtest(policy, months[0], h=CAPITAL * benchmark.iloc[0])
        return time.process_time() - started, result


if __name__ == "__main__":
    warnings.simplefilter("ignore", VbportWarning)
    warnings.simplefilter("ignore", pd.errors.PerformanceWarning)
    data = load()
    slowest, peer = theirs(data)
    rows = [["cvxportfolio", slowest, 2 * peer.turnover.iloc[:60].sum() / 5, peer.v.iloc[60] / CAPITAL]]
    for kind in (Markowitz, VBPortfolio):
        ours(kind, data)  # This loads the kernels.
        started = time.process_time()
        result = ours(kind, data)
        seconds = time.process_time() - started
        rows.append([kind.__name__, seconds, *result.summary().iloc[0][["turnover", "wealth"]]])
    print_table(
        ["enhanced index", "CPU seconds", "times cvxportfolio", "turnover a year", "final wealth"],
        [[name, f"{s:.2f}", f"{slowest / s:.1f}", f"{t:.2f}", f"{w:.3f}"] for name, s, t, w in rows],
    )

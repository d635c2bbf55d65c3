"""Five years of an enhanced index of 150 stocks, traded monthly, beside cvxportfolio.

The index is weighted by the last day's capitalisations, carried back by returns. That looks ahead, so the
figures compare the two libraries and say nothing of the strategy.
"""

from timing import PANELS, print_table  # isort: skip

import tempfile
import time
import warnings
from functools import partial

import cvxportfolio as cvx
import numpy as np
import pandas as pd

from vbport import Constraints, Costs, VBPortfolio
from vbport.backtest import walk_forward
from vbport.baselines import Markowitz
from vbport.errors import VbportWarning

MARKET = PANELS.parent / "us_market"
START = "2019-03-01"
CAPITAL = 1e9
RISK_AVERSION = 100.0


def load() -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Return the returns, volumes and descriptions of the 150 largest stocks with a whole history."""
    returns, volumes = (
        pd.read_csv(MARKET / f"{name}.csv.gz", index_col=0, parse_dates=True).loc["2016":"2024-03-01"]
        for name in ("returns", "volumes")
    )
    stocks = pd.read_csv(MARKET / "stocks.csv", index_col=0).dropna()
    stocks = stocks.loc[stocks.index.intersection(returns.dropna(axis=1).columns)].nlargest(150, "market_cap")
    return returns[stocks.index], volumes[stocks.index], stocks


def index_of(returns: pd.DataFrame, stocks: pd.DataFrame) -> tuple[pd.DataFrame, pd.Series, pd.DataFrame]:
    """Return the index's weights, its returns, and each stock's beta to it over the last year."""
    caps = (1 + returns).cumprod() / (1 + returns).prod() * stocks["market_cap"]
    weights = caps.div(caps.sum(axis=1), axis=0)
    index = (weights.shift() * returns).sum(axis=1)
    betas = returns.rolling(252).cov(index).div(index.rolling(252).var(), axis=0).dropna()
    return weights, index, betas


def ours(kind, returns, volumes, stocks, weights, index, betas):
    bands = {name: (list(each.index), -0.02, 0.02) for name, each in stocks.groupby("sector")}
    limits = Constraints(
        active_groups=bands | {"beta": (betas, -0.05, 0.05)},
        no_buy=list(stocks.index[::30]),
        max_turnover=0.2,
    )
    costs = Costs(proportional=0.0005, impact=1.0)
    fund = kind(benchmark=weights, constraints=limits, cost=costs, risk_aversion=RISK_AVERSION)
    options = {"cost": costs, "volumes": volumes, "capital": CAPITAL, "benchmark_returns": index}
    held = weights[weights.index < START].iloc[-1]
    return walk_forward(returns.iloc[:-1], fund, start=START, rebalance="monthly", holdings=held, **options)


def theirs(returns, volumes, stocks, weights, betas):
    """Return cvxportfolio's seconds and result. Trading monthly, it sees 24 monthly returns in two years."""
    with tempfile.TemporaryDirectory() as cache:
        data = cvx.UserProvidedMarketData(
            returns=returns.assign(USDOLLAR=0.0),
            volumes=volumes,
            trading_frequency="monthly",
            min_history=pd.Timedelta(0),
            base_location=cache,
        )
        months = data.trading_calendar(pd.Timestamp(START))
        weights = weights.shift().loc[months]
        betas = betas.shift().loc[months]
        sectors = pd.get_dummies(stocks["sector"]).astype(float)
        in_sectors = weights @ sectors
        index_beta = (weights * betas).sum(axis=1)
        restricted = pd.Series(np.where(np.arange(len(stocks)) % 30, 1.0, 0.0), stocks.index)
        limits = [
            cvx.LongOnly(),
            cvx.NoCash(),
            cvx.TurnoverLimit(0.1),  # It counts half of the purchases plus sales.
            cvx.MaxTradeWeights(restricted),
            cvx.FactorMaxLimit(betas, index_beta + 0.05),
            cvx.FactorMinLimit(betas, index_beta - 0.05),
            cvx.FactorMaxLimit(sectors, in_sectors + 0.02),
            cvx.FactorMinLimit(sectors, in_sectors - 0.02),
        ]
        window = pd.Timedelta(days=730)
        # Impact is from a day's volatility and volume, as in vbport.
        sigma = returns.rolling(21).std().shift().loc[months]
        volume = volumes.rolling(21).mean().shift().loc[months]
        mean = cvx.ReturnsForecast(cvx.forecast.HistoricalMeanReturn(rolling=window))
        risk = cvx.FullCovariance(cvx.forecast.HistoricalFactorizedCovariance(rolling=window, kelly=False))
        cost = cvx.TransactionCost(a=0.0005, b=1.0, sigma=sigma, volume_hat=volume)
        policy = cvx.SinglePeriodOptimization(
            mean - RISK_AVERSION / 2 * risk - cost,
            limits,
            benchmark=weights.assign(USDOLLAR=0.0),
            solver="CLARABEL",
        )
        paid = cvx.TransactionCost(a=0.0005, b=1.0, sigma=sigma)
        simulator = cvx.MarketSimulator(market_data=data, costs=[paid], base_location=cache)
        held = CAPITAL * weights.assign(USDOLLAR=0.0).iloc[0]
        started = time.process_time()  # Once only: a second run would read its covariances from a cache.
        result = simulator.backtest(policy, months[0], h=held)
        return time.process_time() - started, result


if __name__ == "__main__":
    warnings.simplefilter("ignore", VbportWarning)
    returns, volumes, stocks = load()
    weights, index, betas = index_of(returns, stocks)
    slowest, peer = theirs(returns, volumes, stocks, weights, betas)
    rows = [
        ["cvxportfolio", slowest, len(peer.turnover), 2 * peer.turnover.sum() / 5, peer.v.iloc[-1] / CAPITAL]
    ]
    runs = {
        kind.__name__: partial(ours, kind, returns, volumes, stocks, weights, index, betas)
        for kind in (Markowitz, VBPortfolio)
    }
    for name, run in runs.items():
        run()  # This loads the kernels.
        started = time.process_time()
        result = run()
        seconds = time.process_time() - started
        rows.append([name, seconds, len(result.turnover), *result.summary().iloc[0][["turnover", "wealth"]]])
    print_table(
        ["enhanced index", "CPU seconds", "times cvxportfolio", "trades", "turnover a year", "final wealth"],
        [
            [name, f"{s:.2f}", f"{slowest / s:.1f}", str(n), f"{t:.2f}", f"{w:.2f}"]
            for name, s, n, t, w in rows
        ],
    )

"""Daily plans of three stages beside cvxportfolio's, and predictive scenarios beside skfolio's history."""

from timing import PANELS, milliseconds, print_table, race  # isort: skip

import argparse
import tempfile
import time
import warnings
from functools import partial

import cvxportfolio as cvx
import pandas as pd
from skfolio import RiskMeasure
from skfolio.optimization import MeanRisk

from vbport import Costs, VBPortfolio
from vbport.backtest import walk_forward
from vbport.baselines import Markowitz
from vbport.errors import DataWarning
from vbport.objectives import MinRisk

MARKET = PANELS.parent / "us_market"
COSTS, CAPITAL, WINDOW = Costs(proportional=0.0005, impact=1.0), 1e8, 504
MEASURES = {"cvar": RiskMeasure.CVAR, "cdar": RiskMeasure.CDAR, "mad": RiskMeasure.MEAN_ABSOLUTE_DEVIATION}


def plans(returns: pd.DataFrame, volumes: pd.DataFrame, days: int) -> None:
    """Markowitz solves the peer's problem: long only, fully invested, at the moments of a rolling window."""
    returns = returns.iloc[-WINDOW - days - 1 :].copy()
    volumes = volumes.loc[returns.index]
    window = pd.Timedelta(days=730)
    volume = volumes.rolling(21).mean().shift()
    cost = partial(
        cvx.TransactionCost, a=COSTS.proportional, b=COSTS.impact, sigma=returns.rolling(21).std().shift()
    )
    mean = cvx.ReturnsForecast(cvx.forecast.HistoricalMeanReturn(rolling=window))
    risk = cvx.FullCovariance(cvx.forecast.HistoricalFactorizedCovariance(rolling=window, kelly=False))
    policy = cvx.MultiPeriodOptimization(
        mean - 2.5 * risk - cost(volume_hat=volume), [cvx.LongOnly(), cvx.NoCash()], planning_horizon=3
    )
    with tempfile.TemporaryDirectory() as cache:
        data = {"returns": returns.assign(USDOLLAR=0.0), "volumes": volume.bfill()}
        simulator = cvx.MarketSimulator(**data, costs=[cost()], base_location=cache)
        start = time.process_time()
        theirs = simulator.backtest(policy, returns.index[WINDOW], initial_value=CAPITAL)
        slowest = time.process_time() - start
    rows = [("cvxportfolio", slowest, theirs.v.iloc[-1] / CAPITAL)]

    options = {"window": WINDOW, "rebalance": 1, "cost": COSTS, "volumes": volumes, "capital": CAPITAL}
    for kind in (Markowitz, VBPortfolio):
        strategy = kind(cost=COSTS, stages=[1, 1, 1])
        walk_forward(returns.iloc[: WINDOW + 3], strategy, **options)  # It loads the kernels.
        start = time.process_time()
        ours = walk_forward(returns.iloc[:-1], strategy, **options)
        rows.append((kind.__name__, time.process_time() - start, ours.wealth().iloc[-1, 0]))
    print_table(
        [
            f"{days} daily plans of three stages for 100 stocks, with impact",
            "seconds",
            "lead",
            "final wealth",
        ],
        [[name, f"{s:.1f}", f"{slowest / s:.1f}", f"{wealth:.3f}"] for name, s, wealth in rows],
    )


def scenarios(returns: pd.DataFrame) -> None:
    rows = []
    for count, size in ((120, 10), (120, 30), (104, 100), (504, 30), (504, 100)):
        window = returns.iloc[-count:, :size]
        row = [f"{count} × {size}"]
        for measure, theirs in MEASURES.items():
            ours = VBPortfolio(objective=MinRisk(measure), scenarios="predictive")
            entrants = {
                "ours": partial(ours.fit, window),
                "skfolio": partial(MeanRisk(risk_measure=theirs).fit, window),
            }
            seconds = race(entrants, rounds=3)
            row.append(f"{milliseconds(seconds['ours'])}, {seconds['skfolio'] / seconds['ours']:.1f}×")
        rows.append(row)
    print_table(["rows × assets: time, and lead over skfolio on the plain history", *MEASURES], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", choices=("plans", "scenarios"), help="by default, both")
    parser.add_argument("--days", type=int, default=252)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", DataWarning)
    market, traded = (
        pd.read_csv(MARKET / f"{name}.csv.gz", index_col=0, parse_dates=True).iloc[-WINDOW - 253 :]
        for name in ("returns", "volumes")
    )
    stocks = traded[market.dropna(axis=1).columns].median().nlargest(100).index
    if arguments.part != "plans":
        scenarios(market[stocks])
    if arguments.part != "scenarios":
        plans(market[stocks], traded[stocks], arguments.days)

"""The speed and memory of `walk_forward`: beside skfolio, as the windows grow in number, and on two jobs."""

from timing import PANELS, print_table, race  # isort: skip

import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
from skfolio.model_selection import WalkForward, cross_val_predict
from skfolio.moments import LedoitWolf as LedoitWolfCovariance
from skfolio.optimization import MeanRisk, ObjectiveFunction
from skfolio.prior import EmpiricalPrior

from vbport import VBPortfolio
from vbport.backtest import walk_forward
from vbport.baselines import EqualWeight, LedoitWolf


def beside_skfolio() -> None:
    returns = pd.read_csv(PANELS / "ff30_industry.csv", index_col=0, parse_dates=True).loc["1970":]
    peer = MeanRisk(
        objective_function=ObjectiveFunction.MAXIMIZE_UTILITY,
        risk_aversion=2.5,  # skfolio's is half of ours.
        prior_estimator=EmpiricalPrior(covariance_estimator=LedoitWolfCovariance()),
    )
    ours = {
        "VBPortfolio": VBPortfolio(),
        "VBPortfolio, planning for costs": VBPortfolio(cost=0.001),
        "LedoitWolf": LedoitWolf(),
        "EqualWeight (the engine alone)": EqualWeight(),
    }
    runs = {
        name: partial(walk_forward, returns, each, window=120, rebalance=1) for name, each in ours.items()
    }
    theirs = partial(cross_val_predict, peer, returns, cv=WalkForward(test_size=1, train_size=120))
    seconds = race({"skfolio, Ledoit-Wolf MeanRisk": theirs, **runs}, rounds=3)
    windows, slowest = len(returns) - 120, seconds["skfolio, Ledoit-Wolf MeanRisk"]
    print_table(
        [f"{windows} monthly refits of 30 industries", "seconds", "µs a window", "times skfolio"],
        [
            [name, f"{s:.3f}", f"{1e6 * s / windows:,.0f}", f"{slowest / s:.0f}"]
            for name, s in seconds.items()
        ],
    )


def daily_refits(windows: int, assets: int, window: int) -> partial:
    generator = np.random.default_rng(0)
    rows = window + windows
    returns = generator.normal(4e-4, 0.01, (rows, 1)) + generator.normal(0, 0.01, (rows, assets))
    return partial(walk_forward, returns, VBPortfolio(), window=window, rebalance=1, periods_per_year=252)


def growth() -> None:
    runs = {windows: daily_refits(windows, 30, 120) for windows in (500, 2000, 8000)}
    seconds = race({str(windows): run for windows, run in runs.items()}, rounds=3)
    rows = []
    for windows, run in runs.items():
        tracemalloc.start()
        run()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        data = (run.args[0].nbytes + windows * 30 * 8) / 1e6
        each = 1e6 * seconds[str(windows)] / windows
        rows.append([f"{windows:,}", f"{each:.0f}", f"{peak / 1e6:.1f}", f"{data:.1f}"])
    print_table(["windows", "µs a window", "peak MB", "MB of returns and weights"], rows)


def two_jobs() -> None:
    run = daily_refits(4000, 80, 504)
    seconds = race({str(jobs): partial(run, n_jobs=jobs) for jobs in (1, 2)})
    print_table(
        ["jobs, for 4,000 refits of 80 assets", "seconds", "times one job"],
        [[jobs, f"{s:.2f}", f"{seconds['1'] / s:.2f}"] for jobs, s in seconds.items()],
    )


if __name__ == "__main__":
    beside_skfolio()
    growth()
    two_jobs()

"""Fits, backtests and reading beside an earlier commit's, so that no feature slows them unnoticed.

    python benchmarks/against_release.py [COMMIT or CHECKOUT] [WORDS OF THE WORK'S NAME]

Each version runs in a process of its own, and they take turns.
"""

from timing import PANELS, print_table  # isort: skip

import io
import multiprocessing
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path

import pandas as pd
from samples import daily_returns

RELEASE = "fe8ccd1"
CHECKOUT = Path(__file__).parents[1]
ROUNDS = 21


def work() -> dict[str, Callable[[], object]]:
    from vbport import VBPortfolio
    from vbport.backtest import walk_forward
    from vbport.baselines import EqualWeight, LedoitWolf

    industries = pd.read_csv(PANELS / "ff30_industry.csv", index_col=0, parse_dates=True).loc["1970":]
    backtest = partial(walk_forward, industries, window=120, rebalance=1)
    fits = {
        f"fit, {rows} × {size}": partial(
            lambda returns: VBPortfolio().fit(returns), daily_returns(rows, size)
        )
        for rows, size in ((252, 20), (504, 100), (1000, 500))
    }
    return fits | {
        "backtest of VBPortfolio": partial(backtest, VBPortfolio()),
        "the same, planning for costs": partial(backtest, VBPortfolio(cost=0.001)),
        "backtest of LedoitWolf": partial(backtest, LedoitWolf()),
        "backtest of EqualWeight": partial(backtest, EqualWeight()),
        **other_work(industries),
    }


def other_work(industries: pd.DataFrame) -> dict[str, Callable[[], object]]:
    """One case of each of the other solvers and inputs."""
    from vbport import Account, Constraints, Costs, MCMCPortfolio, VBPortfolio, read_returns
    from vbport.backtest import walk_forward
    from vbport.objectives import MaxSharpe, MinRisk, RiskParity

    returns = daily_returns(504, 100)
    held = pd.Series(0.01, returns.columns)
    market = {"holdings": held, "volumes": 0 * returns + 1e8, "capital": 1e8}
    sectors = {sector: (list(returns.columns[sector::10]), 0.05, 0.15) for sector in range(10)}
    linear = Constraints(upper=0.05, groups=sectors, max_turnover=0.5)
    costs = Costs(proportional=0.0005, impact=1.0, borrow=0.01)

    def fit(
        table: pd.DataFrame = returns, inputs: dict[str, object] | None = None, **options: object
    ) -> Callable[[], object]:
        return lambda: VBPortfolio(**options).fit(table, **(inputs or {}))

    file = Path(tempfile.mkdtemp()) / "prices.csv"
    (1 + returns).cumprod().to_csv(file)
    account = Account(pd.Series(50.0, returns.columns), cash=1e5)
    slow = VBPortfolio(constraints=Constraints(max_turnover=0.1))
    recent = industries.iloc[-200:]
    return {
        "groups and turnover": fit(inputs={"holdings": held}, constraints=linear),
        "130/30 with impact and fees": fit(
            inputs=market, constraints=Constraints(lower=-0.05, max_gross=1.6), cost=costs
        ),
        "a cap on tracking error": fit(benchmark="equal", constraints=Constraints(max_tracking_error=0.02)),
        "max_assets": fit(objective=MinRisk(), constraints=Constraints(max_assets=8)),
        "maximum Sharpe ratio": fit(objective=MaxSharpe()),
        "risk parity": fit(objective=RiskParity()),
        "minimum CVaR": fit(objective=MinRisk("cvar")),
        "minimum CVaR with impact": fit(inputs=market, objective=MinRisk("cvar"), cost=costs),
        "signals": fit(inputs={"signals": returns.rolling(20).mean()}),
        "an index's returns": fit(inputs={"benchmark_returns": returns.mean(axis=1)}),
        "252 × 2,000": fit(daily_returns(252, 2000)),
        "the sampler": lambda: MCMCPortfolio(draws=200, n_jobs=1, random_state=0).fit(returns.iloc[:, :10]),
        "orders": partial(account.orders, held),
        "reading prices": partial(read_returns, file),
        "backtest with turnover": partial(walk_forward, recent, slow, window=120, rebalance=1),
    }


def serve(folder: str, line: Connection) -> None:
    """Time the work that is named, with the vbport in `folder`."""
    sys.path.insert(0, folder)
    calls = work()
    line.send(list(calls))
    while name := line.recv():
        calls[name]()
        count, start = 0, time.process_time()
        while (spent := time.process_time() - start) < 0.05:
            calls[name]()
            count += 1
        line.send(spent / count)


def compare(earlier: str, words: str) -> None:
    lines = []
    for folder in (earlier, str(CHECKOUT)):
        ours, theirs = multiprocessing.Pipe()
        multiprocessing.get_context("spawn").Process(target=serve, args=(folder, theirs), daemon=True).start()
        names = ours.recv()
        lines.append(ours)
    table = []
    for name in (name for name in names if words in name):
        ratios = []
        for _ in range(ROUNDS):
            before, now = (line.send(name) or line.recv() for line in lines)
            ratios.append(now / before)
        table.append([name, f"{statistics.median(ratios):.2f}"])
    for line in lines:
        line.send(None)
    print_table(["work", "time ÷ the earlier commit's"], table)


if __name__ == "__main__":
    commit = sys.argv[1] if len(sys.argv) > 1 else RELEASE
    words = sys.argv[2] if len(sys.argv) > 2 else ""
    if Path(commit).is_dir():
        sys.exit(compare(commit, words))
    archive = subprocess.check_output(["git", "archive", commit, "vbport"], cwd=CHECKOUT)
    with tempfile.TemporaryDirectory() as copy, tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(copy, filter="data")
        compare(copy, words)

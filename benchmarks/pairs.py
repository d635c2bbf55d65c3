"""Every pair of features on 1,000 stocks: the time of a fit with both, over the sum of each alone.

    python benchmarks/pairs.py                        every pair
    python benchmarks/pairs.py cvar impact taxes      the pairs among these
    python benchmarks/pairs.py --with tracking_cap    this feature with each of the others

The stocks are the largest real ones with two years of daily returns, or generated ones without the data or
beyond their number. Times are CPU seconds. Each pair runs in a forked process, which is stopped at
`--limit` seconds or at five times the sum, whichever is later.
"""

from timing import PANELS, milliseconds, print_table  # isort: skip

import argparse
import itertools
import multiprocessing
import signal
import sys
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import fields
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import pandas as pd
from numba.core import event
from samples import daily_returns, random_lots

from vbport import Account, Constraints, Costs, Taxes, VBPortfolio, View
from vbport.errors import VbportError
from vbport.objectives.names import make_objective

MARKET = PANELS.parent / "us_market"
ROWS = 504
CAPITAL = 1e8
OBJECTIVES = {
    "min_variance": "min-variance",
    "semivariance": "min-semivariance",
    "mad": "min-mad",
    "cvar": "min-cvar",
    "evar": "min-evar",
    "worst": "min-worst",
    "cdar": "min-cdar",
    "max_drawdown": "min-max-drawdown",
    "max_sharpe": "max-sharpe",
    "max_growth": "max-growth",
    "risk_parity": "risk-parity",
}
# The features of each group set the same option, so no two of them make a pair.
ALTERNATIVES = (set(OBJECTIVES), {"benchmark", "tracking_cap", "tight_cap"}, {"groups", "soft_limits"})
# A quick fit is repeated, and its least time taken, until this many seconds or runs are spent.
_REPEAT_SECONDS = 0.15
_MAX_RUNS = 3
_MIN_STOPPED_RATIO = 5  # No pair is stopped below this ratio, so that a limit cannot hide a slow one.
_FIT_ARGUMENTS = ("returns", "holdings", "signals", "volumes", "capital")

# A feature is the keyword arguments that it sets: of the strategy, `fit`, `Constraints` or `Costs`.
Settings = dict[str, Any]


class Market(NamedTuple):
    """Daily returns and volumes, each stock's sector, and an index weighted by size."""

    returns: pd.DataFrame
    volumes: pd.DataFrame
    sectors: pd.Series
    index: pd.Series


class Timing(NamedTuple):
    """The outcome of one fit: weights, or a refusal, or neither if it ran out of time."""

    seconds: float
    weights: np.ndarray | None = None
    refusal: str = ""
    has_slack_cap: bool = False  # on tracking error


def load_market(size: int) -> Market:
    """Return the `size` largest real stocks with a whole history, or generated ones if there are too few."""
    if MARKET.exists():
        returns, volumes = (
            pd.read_csv(MARKET / f"{name}.csv.gz", index_col=0, parse_dates=True).tail(ROWS)
            for name in ("returns", "volumes")
        )
        stocks = pd.read_csv(MARKET / "stocks.csv", index_col=0).dropna()
        stocks = stocks.loc[stocks.index.intersection(returns.dropna(axis=1).columns)]
        if len(stocks) >= size:
            stocks = stocks.nlargest(size, "market_cap").sort_index()
            index = stocks["market_cap"] / stocks["market_cap"].sum()
            return Market(returns[stocks.index], volumes[stocks.index], stocks["sector"], index)
    rng = np.random.default_rng(1)
    returns = daily_returns(ROWS, size)
    sizes = pd.Series(rng.lognormal(23, 1.2, size), returns.columns)
    volumes = 0.007 * sizes * pd.DataFrame(rng.lognormal(0, 0.3, returns.shape), returns.index, sizes.index)
    return Market(returns, volumes, pd.Series(rng.integers(11, size=size), sizes.index), sizes / sizes.sum())


def make_features(market: Market) -> dict[str, Settings]:
    """Return each feature's settings. Every limit binds when it is alone."""
    returns, volumes, sectors, index = market
    rng = np.random.default_rng(0)
    size = len(index)
    held = index * rng.lognormal(0, 0.3, size)
    held /= held.sum()
    members = {name: list(each.index) for name, each in sectors.groupby(sectors)}
    shares = index.groupby(sectors).sum()
    bands = {name: (members[name], share - 0.02, share + 0.02) for name, share in shares.items()}
    active_bands = {f"active {name}": (each, -0.01, 0.01) for name, each in members.items()}
    first_rows = np.zeros(size)
    first_rows[::5] = np.linspace(0.05 * ROWS, 0.8 * ROWS, len(first_rows[::5]))
    trading = {"holdings": held, "horizon": 21}
    return {
        # Only a scenario objective uses them. In a pair with another, that one takes its place.
        "predictive": {"scenarios": "predictive", "objective": make_objective("min-cvar")},
        **{name: {"objective": make_objective(objective)} for name, objective in OBJECTIVES.items()},
        "late_listings": {"returns": returns.mask(np.arange(ROWS)[:, None] < first_rows)},
        "signals": {"signals": {"reversal": -returns.rolling(21).sum()}, "information_coefficient": 0.02},
        "views": {"views": [View(asset, 0.3, confidence=0.5) for asset in index.index[:3]]},
        "benchmark": {"benchmark": index},
        "target_volatility": {"target_volatility": 0.12},
        "upper": {"upper": 30 / size},
        "long_short": {"lower": -10 / size, "max_gross": 1.6, "borrow": 0.005},
        "groups": {"groups": bands},
        "turnover": trading | {"max_turnover": 0.2},
        "tracking_cap": {"benchmark": index, "max_tracking_error": 0.02},
        "tight_cap": {"benchmark": index, "max_tracking_error": 0.003},  # It binds on scenario measures too.
        "active_limits": {"benchmark": index, "max_active": 5 / size, "active_groups": active_bands},
        "soft_limits": {"groups": bands, "soft": {"groups": 0.05}},
        "custom_limit": {"custom": lambda w: [cp.sum_squares(w) <= 10 / size]},
        "penalty": {"penalty": lambda w: 0.5 * cp.sum_squares(w)},
        "proportional": trading | {"proportional": 0.001},
        "impact": trading | {"impact": 1.0, "volumes": volumes, "capital": CAPITAL},
        "stages": {"holdings": held, "proportional": 0.001, "stages": [21, 21, 63]},
        "per_order": trading | {"per_order": 50.0, "capital": CAPITAL},
        "max_assets": {"max_assets": 25},
        "min_position": {"min_position": 0.03},
        "taxes": {"holdings": _account(rng, held, returns.index[-1]), "horizon": 21, "taxes": Taxes()},
    }


def _account(rng: np.random.Generator, held: pd.Series, today: pd.Timestamp) -> Account:
    """Return an account with these weights, in three lots a stock, about a third of them at a loss."""
    values = np.repeat(CAPITAL * held / 3, 3)
    lots = random_lots(rng, values, today)
    return Account(pd.DataFrame(100.0, [today], held.index), cash=0.0, lots=lots)


def make_fit(market: Market, features: Sequence[Settings]) -> Callable[[], VBPortfolio]:
    """Return a function that fits a strategy with all these features."""
    settings: Settings = {"returns": market.returns}
    for feature in sorted(features, key=lambda feature: "taxes" in feature):  # Its account must stay.
        settings |= feature
    if "stages" in settings:
        settings.pop("horizon", None)
    if "taxes" in settings:
        settings.pop("capital", None)

    def take(names: Sequence[str]) -> Settings:
        return {name: settings.pop(name) for name in names if name in settings}

    data = take(_FIT_ARGUMENTS)
    constraints = Constraints(**take([field.name for field in fields(Constraints)]))
    costs = Costs(**take([field.name for field in fields(Costs)]))
    return lambda: VBPortfolio(constraints=constraints, cost=costs, **settings).fit(**data)


def time_fit(fit: Callable[[], VBPortfolio], limit: float = 0.0) -> Timing:
    """Time a fit, leaving out any run that loads a kernel. A run of `limit` seconds ends the process."""
    runs: list[Timing] = []
    while len(runs) < _MAX_RUNS and sum(run.seconds for run in runs) < _REPEAT_SECONDS:
        signal.setitimer(signal.ITIMER_PROF, limit)
        started = time.process_time()
        with event.install_recorder("numba:compiler_lock") as compiling:
            try:
                outcome: VBPortfolio | VbportError = fit()
            except VbportError as error:
                outcome = error
        if not compiling.buffer:
            runs.append(_describe(time.process_time() - started, outcome))
    return min(runs, key=lambda run: run.seconds)


def _describe(seconds: float, outcome: VBPortfolio | VbportError) -> Timing:
    if isinstance(outcome, VbportError):
        return Timing(seconds, refusal=f"{type(outcome).__name__}: {outcome}")
    weights = outcome.weights_.to_numpy()
    cap = outcome._fitted.mandate.tracking
    return Timing(seconds, weights, has_slack_cap=cap is not None and cap.error(weights) < 0.999 * cap.limit)


def time_in_child(fit: Callable[[], VBPortfolio], limit: float) -> Timing:
    """Time a fit in a forked process, which has the kernels that this one has loaded."""

    def work(sender: Connection) -> None:
        sender.send(time_fit(fit, limit))

    receiver, sender = multiprocessing.Pipe(duplex=False)
    child = multiprocessing.get_context("fork").Process(target=work, args=(sender,))
    child.start()
    sender.close()
    try:
        return receiver.recv()
    except EOFError:
        child.join()
        return Timing(limit) if child.exitcode == -signal.SIGPROF else Timing(0.0, refusal="crashed")
    finally:
        child.join()


def remark(pair: Timing, alone: dict[str, Timing]) -> str:
    """Say if a pair ran out of time, or if one of its features had no effect."""
    if pair.weights is None:
        return pair.refusal[:100] or "stopped at the limit"
    for name, timing in alone.items():
        if timing.weights is not None and np.allclose(pair.weights, timing.weights, rtol=0, atol=1e-7):
            return f"the weights of {name} alone"
    return "the cap does not bind" if pair.has_slack_cap else ""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", help="the features to pair; by default all")
    parser.add_argument("--with", dest="required", nargs="+", default=[], help="only pairs with one of these")
    parser.add_argument("--without", nargs="+", default=[], help="features to leave out")
    parser.add_argument("--size", type=int, default=1000, help="the number of stocks")
    parser.add_argument("--limit", type=float, default=5.0, help="the seconds after which a pair is stopped")
    parser.add_argument("--worst", type=int, default=30, help="how many pairs to list")
    arguments = parser.parse_args()
    market = load_market(arguments.size)
    features = make_features(market)
    if unknown := {*arguments.names, *arguments.required, *arguments.without} - features.keys():
        parser.error(f"{', '.join(unknown)}: the features are {', '.join(features)}")
    chosen = {*(arguments.names or features), *arguments.required} - set(arguments.without)
    names = [name for name in features if name in chosen]

    fits = {name: make_fit(market, [features[name]]) for name in names}
    for fit in fits.values():  # A first fit imports modules and fills caches, which the pairs would inherit.
        time_fit(fit)
    alone = {name: time_fit(fit) for name, fit in fits.items()}
    print_table(
        [f"alone, {ROWS} × {arguments.size:,}", "time", ""],
        [[name, milliseconds(each.seconds), each.refusal[:100]] for name, each in alone.items()],
    )
    solved = []
    refused = []
    for pair in itertools.combinations(names, 2):
        is_wanted = not arguments.required or set(pair) & set(arguments.required)
        if not is_wanted or any(set(pair) <= group for group in ALTERNATIVES):
            continue
        total = sum(alone[name].seconds for name in pair)
        limit = max(arguments.limit, _MIN_STOPPED_RATIO * total)
        timing = time_in_child(make_fit(market, [features[name] for name in pair]), limit)
        ratio = timing.seconds / total
        note = remark(timing, {name: alone[name] for name in pair})
        row = [" + ".join(pair), milliseconds(timing.seconds), f"{ratio:.1f}", note]
        (refused if timing.refusal else solved).append((ratio, row))
        print(*row, sep="  ", file=sys.stderr, flush=True)
    solved.sort(reverse=True)
    print_table(["pair", "time", "÷ the sum", ""], [row for _, row in solved[: arguments.worst]])
    print_table(["refused", "time", "÷ the sum", ""], [row for _, row in refused])
    ratios = np.array([ratio for ratio, _ in solved])
    print(f"Of {len(ratios)} pairs, {(ratios > 2).sum()} are above 2 and {(ratios > 4).sum()} above 4.")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()

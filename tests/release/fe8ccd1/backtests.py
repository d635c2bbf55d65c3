"""Calls of `walk_forward` with frictions and exogenous data, and of `capacity`."""

from functools import partial

from tests.release.answers import pick, within
from tests.release.backtests import in_search, momentum, piped, walk
from tests.release.fe8ccd1.inputs import (
    BENCHMARK,
    CAPITAL,
    DAILY_CASH,
    DATED_COVARIANCE,
    DATED_MEAN,
    FACTORS,
    INDEX,
    MEMBERS,
    SIGNALS,
    SPELLS,
    VOLUMES,
)
from tests.release.fe8ccd1.objectives import FEES, LONG_SHORT, STRICTLY_CONVEX
from tests.release.fe8ccd1.tolerances import ITERATIVE
from tests.release.fits import CASH_ALLOWED
from tests.release.inputs import LATE, MONTHLY
from vbport import Constraints, Costs, ForecastPortfolio, VBPortfolio
from vbport.backtest import capacity
from vbport.baselines import EqualWeight, Markowitz, MinVariance


class Subclass(VBPortfolio):
    """A strategy with its own `fit`, to which the backtest must hand what it names."""

    def fit(self, returns, y=None, holdings=None, *, signals=None, volumes=None, capital=None):
        return super().fit(returns, y, holdings, signals=signals, volumes=volumes, capital=capital)


def best_score(past, signals):
    return {signals["quality"].iloc[-1].idxmax(): 1.0}


def nearest_to_index(past, benchmark_returns):
    return {past.corrwith(benchmark_returns).idxmax(): 1.0}


def lowest_beta(past, factors):
    return {past.apply(factors["market"].cov).idxmin(): 1.0}


def share_of_volume(past, volumes, capital):
    return (0.02 * volumes.mean() / capital).clip(upper=0.2)


IMPACT = Costs(proportional=0.0005, impact=0.5)
LIQUIDITY = {"volumes": VOLUMES, "capital": CAPITAL}
MIX = {"A": 0.6, "D": 0.4}
WITH_CASH = VBPortfolio(constraints=CASH_ALLOWED, risk_aversion=15)
# Each is the strategies, and the options of the backtest.
RUNS = {
    "objectives": ({name: VBPortfolio(objective=each) for name, each in STRICTLY_CONVEX.items()}, {}),
    "impact": (
        {
            "planned": VBPortfolio(cost=IMPACT),
            "unplanned": VBPortfolio(),
            "pipeline": piped(VBPortfolio(cost=IMPACT)),
            "search": in_search(VBPortfolio(cost=IMPACT), risk_aversion=[2, 20]),
            "subclass": Subclass(cost=IMPACT),
            "function": share_of_volume,
        },
        LIQUIDITY | {"cost": IMPACT},
    ),
    "fees": (
        {"planned": Markowitz(constraints=LONG_SHORT, cost=FEES), "mix": {"A": 0.9, "B": 0.6, "E": -0.3}},
        {"cost": FEES, "risk_free": 0.02},
    ),
    "small account": (
        {
            "per_order": VBPortfolio(cost=Costs(per_order=5)),
            "min_order": VBPortfolio(constraints=Constraints(min_order=800)),
            "mix": MIX,
        },
        {"cost": Costs(per_order=5), "capital": 20_000},
    ),
    "max_participation": (
        {"vb": VBPortfolio(constraints=Constraints(budget=(0, 1), max_participation=0.01))},
        LIQUIDITY,
    ),
    "delay": ({"vb": VBPortfolio(cost=0.001), "mix": MIX}, {"delay": 2}),
    "member spells": ({"vb": VBPortfolio(cost=0.001), "equal": EqualWeight()}, {"members": SPELLS}),
    "member mask": ({"vb": VBPortfolio(), "pipeline": piped(VBPortfolio())}, {"members": MEMBERS}),
    "index": (
        {
            "vb": VBPortfolio(),
            "total risk": VBPortfolio(benchmark={}),
            "tracker": MinVariance(),
            "cap": VBPortfolio(constraints=Constraints(max_tracking_error=0.02), risk_aversion=0.2),
            "pipeline": piped(VBPortfolio()),
            "function": nearest_to_index,
        },
        {"benchmark_returns": INDEX},
    ),
    "benchmark weights": (
        {"vb": VBPortfolio(benchmark=BENCHMARK, constraints=Constraints(max_active=0.05))},
        {},
    ),
    "signals": (
        {
            "vb": VBPortfolio(),
            "stated": VBPortfolio(information_coefficient=0.05),
            "pipeline": piped(VBPortfolio()),
            "subclass": Subclass(),
            "function": best_score,
        },
        {"signals": SIGNALS},
    ),
    "signals and late listings": (
        {"vb": VBPortfolio()},
        {"returns": LATE, "signals": SIGNALS, "min_history": 12},
    ),
    "dated forecasts": (
        {"given": ForecastPortfolio(per="year", mean=DATED_MEAN, covariance=DATED_COVARIANCE)},
        {},
    ),
    "daily cash": ({"vb": WITH_CASH, "pipeline": piped(WITH_CASH)}, {"risk_free": DAILY_CASH}),
    "calibrate": ({"vb": VBPortfolio(constraints=CASH_ALLOWED, target_volatility=0.04, calibrate=True)}, {}),
}


def outcome(strategies, **options):
    """The summary depends on every period's return, and so stands for them."""
    result = walk(strategies, rebalance=12, **options)
    found = pick(result, "weights turnover costs failures") | {
        "universe": result.universe.sum(),
        "summary": result.summary(),
        "cost_summary": result.cost_summary(),
    }
    return within(ITERATIVE, found)


def ledger():
    """A fixed mix needs no solver, so every figure of its ledger is exact."""
    costs = Costs(proportional=0.001, impact=1.0, borrow=0.02, financing=0.01, per_order=20)
    mix = {"mix": {"A": 0.9, "B": 0.6, "E": -0.3}}
    result = walk(mix, cost=costs, delay=1, risk_free=DAILY_CASH, benchmark_returns=INDEX, **LIQUIDITY)
    return pick(result, "returns weights costs_by_kind cash_returns benchmark_returns")


def attribution():
    result = walk({"vb": VBPortfolio(), "function": lowest_beta}, factors=FACTORS)
    return pick(result, "weights") | {"attribution": result.attribution()}


def checked_risk():
    result = walk({"vb": VBPortfolio(), "function": momentum}, window=72, rebalance=12, check_risk=True)
    return within(ITERATIVE, pick(result, "risk_forecasts") | {"risk_summary": result.risk_summary()})


def capacities():
    found = capacity(
        MONTHLY, VBPortfolio(), [1e5, 1e6], cost=IMPACT, volumes=VOLUMES, window=60, rebalance=12
    )
    return within(ITERATIVE, pick(found, "sharpe sharpe_before_costs") | {"summary": found.summary()})


CALLS = {"ledger": ledger, "attribution": attribution, "check_risk": checked_risk, "capacity": capacities}
for name, (strategies, options) in RUNS.items():
    CALLS[name] = partial(outcome, strategies, **options)

"""Random ten-year backtests: none aborts after its first rebalance, and each lists what it passed.

VBPORT_BACKTESTS=500,0 runs 500 of them from seed 0.
"""

import os

import numpy as np
import pandas as pd
import pytest

from vbport import Constraints, Costs, Taxes, VBPortfolio
from vbport.backtest import walk_forward
from vbport.baselines import EqualWeight, LedoitWolf, Markowitz, MinVariance
from vbport.errors import InfeasibleError
from vbport.objectives import HierarchicalRiskParity, MaxGrowth, MaxSharpe, MinRisk, RiskParity

COUNT, FIRST_SEED = map(int, os.environ.get("VBPORT_BACKTESTS", "3,0").split(","))
pytestmark = pytest.mark.filterwarnings("ignore::vbport.errors.VbportWarning")
WINDOW = 36
HARD_SEEDS = [218]  # A raised cap on tracking error is out of reach under the tilted risk.


def draw_market(rng, size):
    """Thirteen years of fat-tailed months, with a crisis, a takeover bid and perhaps a delisting."""
    rows = WINDOW + 120
    scale = np.ones((rows, 1))
    crisis = rng.integers(WINDOW + 6, rows - 24)
    scale[crisis : crisis + 24] = rng.uniform(1, 3)
    common = 0.025 * rng.standard_t(5, (rows, 1)) * rng.uniform(0.5, 1.5, size)
    values = 0.007 + scale * (common + rng.standard_t(5, (rows, size)) * rng.uniform(0.015, 0.05, size))
    values[rng.integers(WINDOW + 1, rows), rng.integers(size)] = rng.uniform(0.3, 1.5)
    if rng.random() < 0.3:
        values[rng.integers(WINDOW + 6, rows) :, rng.integers(size)] = np.nan
    dates = pd.date_range("2000-01-31", periods=rows, freq="ME")
    return pd.DataFrame(np.maximum(values, -0.9), dates, [f"S{number}" for number in range(size)])


def draw_limits(rng, assets):
    """Limits that equal weights meet, or nearly."""
    size = len(assets)
    half = list(assets[: size // 2])
    share = len(half) / size
    choices = {
        "upper": (0.6, rng.uniform(1.1, 2.5) / size),
        "lower": (0.3, rng.choice([0.3 / size, -0.1])),
        "budget": (0.3, (rng.choice([0.0, 0.9]), 1.0)),
        "max_turnover": (0.7, rng.choice([0.02, 0.05, 0.2])),
        "groups": (0.35, {"half": (half, share - 0.05, share + 0.05)}),
        "max_gross": (0.15, 1.2),
        "active_groups": (0.2, {"pair": (list(assets[-2:]), -0.02, 0.02)}),
        "max_active": (0.2, rng.uniform(0.02, 0.1)),
        "max_tracking_error": (0.15, rng.uniform(0.01, 0.05)),
        "no_sell": (0.15, [assets[1]]),
        "no_buy": (0.1, [assets[2]]),
        "max_participation": (0.1, 0.1),
        "min_order": (0.05, 1e4),
        "max_assets": (0.05, size - 1),
        "min_position": (0.05, 0.3 / size),
        "concentration": (0.06, (1.1 / size, 0.5)),
        "custom": (0.05, lambda w, holdings: [w[0] - w[1] <= 0.05, w[3] >= 0.5 * holdings[3]]),
    }
    limits = {name: value for name, (probability, value) in choices.items() if rng.random() < probability}
    if "upper" in limits and rng.random() < 0.15:
        limits["soft"] = {"upper": 0.05}
    return limits


def draw_strategy(rng, limits):
    options = {"constraints": Constraints(**limits), "cost": rng.choice([0.0, 0.002])}
    if limits.keys() & {"active_groups", "max_active", "max_tracking_error"}:
        options["benchmark"] = "equal"
    aims = [
        *[{}] * 4,
        *[{"target_volatility": 0.02 if "benchmark" in options else rng.uniform(0.11, 0.16)}] * 2,
        {"objective": MinRisk(target_return=0.04)},
        {"objective": MinRisk("cvar", target_return=0.04, tail=0.2)},
        {"objective": rng.choice([MaxSharpe(), MaxGrowth(), RiskParity(), HierarchicalRiskParity()])},
    ]
    aim = rng.choice(aims)
    kinds = [VBPortfolio, Markowitz, LedoitWolf, *([] if aim else [MinVariance, EqualWeight])]
    return rng.choice(kinds)(**options, **aim)


def draw_backtest(seed):
    rng = np.random.default_rng(seed)
    returns = draw_market(rng, int(rng.integers(5, 11)))
    size = returns.shape[1]
    limits = draw_limits(rng, returns.columns)
    options = {
        "window": WINDOW,
        "rebalance": int(rng.choice([3, 6, 12])),
        "delay": int(rng.choice([0, 0, 1, 4])),
    }
    if rng.random() < 0.4:
        members = pd.DataFrame(rng.random((13, size)) < 0.8, returns.index[::12], returns.columns)
        members.iloc[:4] = True
        options["members"] = members
    if rng.random() < 0.25 or "no_buy" in limits:
        options["holdings"] = dict.fromkeys(returns.columns, 1 / size)
    if rng.random() < 0.15 or limits.keys() & {"max_participation", "min_order"}:
        volumes = pd.DataFrame(rng.lognormal(15.5, 0.5, returns.shape), returns.index, returns.columns)
        options |= {"capital": 1e6, "volumes": volumes, "cost": Costs(proportional=0.001, per_order=500)}
    return returns, draw_strategy(rng, limits), options


def draw_feasible_backtest(seed):
    for attempt in range(20):  # A mandate that conflicts from the start is rightly refused.
        returns, strategy, options = draw_backtest([seed, attempt])
        try:
            walk_forward(
                returns.iloc[: WINDOW + options["delay"] + 1], strategy, **options | {"rebalance": 12}
            )
        except InfeasibleError:
            continue
        return returns, strategy, options
    raise AssertionError("no mandate could be met at the start")


@pytest.mark.parametrize("seed", sorted({*range(FIRST_SEED, FIRST_SEED + COUNT), *HARD_SEEDS}))
def test_a_backtest_that_starts_also_ends(seed):
    returns, strategy, options = draw_feasible_backtest(seed)
    result = walk_forward(returns, {"s": strategy}, **options)
    assert len(result.returns) == 120 and np.isfinite(result.returns).all(axis=None)

    limits = strategy.constraints
    weights = result.weights["s"].where(result.universe).stack().dropna()
    listed = set(zip(result.breaches["date"], result.breaches["limit"], strict=True))
    above = {(date, f"upper[{asset}]") for date, asset in weights.index[weights > limits.upper + 1e-6]}
    assert above <= listed
    if limits.max_turnover is not None:
        turnover = result.turnover["s"][result.universe.any(axis=1)].iloc[1:]
        passed = turnover.index[turnover > limits.max_turnover + 1e-6]
        assert {(date, "max_turnover") for date in passed} <= listed
        if not options["delay"] and result.universe.all(axis=None) and "capital" not in options:
            assert passed.empty


@pytest.mark.parametrize("seed", range(FIRST_SEED, FIRST_SEED + max(COUNT // 20, 1)))
def test_so_does_one_with_flows_a_band_and_taxes(seed):
    returns, strategy, options = draw_feasible_backtest(seed)
    rng = np.random.default_rng(seed)
    options |= {"capital": 1e6, "flows": rng.choice([-1.5e5, -3e4, 1e5]), "band": rng.choice([None, 0.03])}
    if "holdings" not in options and strategy.constraints.lower >= 0:
        options["taxes"] = Taxes(method="least-tax", wash_days=int(rng.choice([0, 100])))
    result = walk_forward(returns, {"s": strategy}, **options)
    account = result.account
    balance = account.balance["s"]
    paid = account.flows["s"] - (0 if account.tax is None else account.tax["s"])
    expected = balance.shift(fill_value=1e6) * (1 + result.returns["s"]) + paid
    assert balance.to_numpy() == pytest.approx(expected, abs=0.005, rel=0) and balance.min() >= 0

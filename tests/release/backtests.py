"""Calls of `walk_forward`."""

from functools import partial

import joblib
import numpy as np
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from tests.release.answers import pick, refusal
from tests.release.fits import CASH_ALLOWED, GROUPS, MODELS, STRATEGIES, VIEWS
from tests.release.inputs import (
    CASH,
    COSTS,
    DAILY,
    DELISTED,
    GAPS,
    LATE,
    LONG,
    MONTHLY,
    PREDICTORS,
    blank,
)
from vbport import Constraints, VBPortfolio
from vbport.backtest import trend_experts, walk_forward
from vbport.baselines import EqualWeight, LedoitWolf, Markowitz, MinVariance


def momentum(past):
    return dict.fromkeys(past.iloc[-12:].sum().nlargest(2).index, 0.45)


def halfway_to_equal(past, holdings):
    return (holdings + 1 / len(holdings)) / 2


def follow_the_lead(past, predictors):
    return {"A" if predictors["lead"].iloc[-1] > 0 else "D": 1.0}


def inverse_volatility(past):
    inverse = 1 / np.std(np.asarray(past), axis=0)
    return inverse / inverse.sum()


def fails_in_2016(past):
    if past.index[-1].year == 2016:
        raise ZeroDivisionError("no answer")
    return momentum(past)


class Recent(VBPortfolio):
    def fit(self, returns, y=None, holdings=None, predictors=None):
        return super().fit(returns.iloc[-30:], y, holdings, predictors)


class ReturnsOnly(Markowitz):
    def fit(self, returns):
        return super().fit(returns.clip(-0.05, 0.05))


class Foreign:
    def fit(self, returns):
        self.weights_ = inverse_volatility(returns)
        return self


def piped(strategy, step=None):
    return make_pipeline(FunctionTransformer(step), strategy)


def in_search(strategy, **grid):
    return GridSearchCV(strategy, grid, cv=TimeSeriesSplit(2))


def walk(strategies, returns=MONTHLY, **options):
    return walk_forward(returns, strategies, **{"window": 60, "rebalance": 8} | options)


def outcome(*arguments, **options):
    """The summary depends on every period's return, and so stands for them."""
    result = walk(*arguments, **options)
    return pick(result, "weights turnover costs") | {
        "summary": result.summary()[["sharpe", "certainty_equivalent", "wealth"]],
        "universe": result.universe.sum(),
        "failures": result.failures,
        "notes": dict.fromkeys(result.notes, True),
    }


def everything():
    strategies = {"vb": VBPortfolio(), "equal": EqualWeight(), "momentum": momentum}
    result = walk(strategies, window=78, rebalance=4, risk_free=0.02, risk_aversion=3)
    settings = (
        "window rebalance expanding cost_range periods_per_year risk_aversion min_history max_gap baseline"
    )
    return pick(result, "returns universe cash_returns best_asset can_compare periods_per_year") | {
        "settings": pick(result.settings, settings),
        "name of best_asset": result.best_asset.name,
        "describe": dict.fromkeys(result.describe().splitlines(), True),
        "summary": result.summary(),
        "compare": [result.compare(), result.compare("momentum", prob=0.8)],
        "wealth": [result.wealth(), result.wealth(rescaled=True)],
        "regret": [result.regret(), result.regret(rescaled=True)],
        "drawdown": result.drawdown(),
    }


def with_skfolio():
    from skfolio.optimization import InverseVolatility

    from vbport.skfolio import VBOptimization

    return outcome([InverseVolatility(), VBOptimization(VBPortfolio(cost=0.003, horizon=8))])


SLOW, CAPPED = Constraints(max_turnover=0.1), Constraints(max_turnover=0.05, upper=0.4)
PAIR = [VBPortfolio(), inverse_volatility]
PLANNERS = [VBPortfolio(cost=0.003), LedoitWolf(cost=COSTS, horizon=24), EqualWeight(cost=0.003)]
WITH_CASH = VBPortfolio(constraints=CASH_ALLOWED, risk_aversion=15)
# Each is the strategies, and the options of the backtest.
RUNS = {
    "strategies": ({name: kind() for name, kind in STRATEGIES.items()}, {}),
    "models": ({name: VBPortfolio(MODELS[name]) for name in ("gw tail_dof", "ar auto", "gp", "gg")}, {}),
    "functions": ([momentum, halfway_to_equal, Foreign()], {}),
    "subclasses": ([Recent(cost=0.002), ReturnsOnly()], {}),
    "subclass max_turnover": (Recent(constraints=SLOW), {}),
    "options of a strategy": (
        {
            "nested": VBPortfolio(solver="nested"),
            "views": VBPortfolio(views=VIEWS),
            "groups": VBPortfolio(constraints=Constraints(groups=GROUPS)),
            "max_assets": VBPortfolio(constraints=Constraints(max_assets=2)),
            "short": VBPortfolio(constraints=Constraints(lower=-0.5, max_gross=1.2), risk_aversion=0.3),
            "benchmark": VBPortfolio(benchmark="equal"),
            "target": VBPortfolio(target_volatility=0.05, constraints=CASH_ALLOWED),
        },
        {},
    ),
    "wrapped": (
        {
            "cost": piped(VBPortfolio(cost=0.003)),
            "max_turnover": piped(VBPortfolio(constraints=SLOW)),
            "fewer columns": piped(VBPortfolio(), lambda past: past.drop(columns="C")),
            "search": in_search(VBPortfolio(cost=0.003), risk_aversion=[2, 20]),
            "searched pipeline": in_search(piped(Markowitz()), markowitz__risk_aversion=[2, 20]),
        },
        {},
    ),
    "wrapped late": (piped(VBPortfolio()), {"returns": LATE, "min_history": 12}),
    "wrapped delisting": (piped(VBPortfolio(cost=0.003)), {"returns": DELISTED}),
    "cost planning": (PLANNERS, {"cost": COSTS}),
    "no cost": (VBPortfolio(), {"cost": 0}),
    "max_turnover": ([VBPortfolio(constraints=SLOW), MinVariance(constraints=SLOW)], {}),
    "delisting": ([*PLANNERS, halfway_to_equal], {"returns": DELISTED}),
    "forced sale": ([VBPortfolio(constraints=CAPPED), EqualWeight(constraints=SLOW)], {"returns": DELISTED}),
    "late": (PAIR, {"returns": LATE, "window": 48}),
    "min_history": (PAIR, {"returns": LATE, "min_history": 12}),
    "gaps": (PAIR, {"returns": GAPS}),
    "unobserved gaps": (VBPortfolio(gaps="unobserved"), {"returns": GAPS}),
    "max_gap": (PAIR, {"returns": blank(MONTHLY, A=[65, 66, 67]), "max_gap": 4}),
    "long pause": (PAIR, {"returns": blank(MONTHLY, A=[65, 66, 67])}),
    "expanding": (PAIR, {"expanding": True}),
    "defaults": (VBPortfolio(), {"returns": LONG, "window": None, "rebalance": None}),
    "yearly": (PAIR, {"rebalance": "yearly", "window": 55}),
    "quarterly": (PAIR, {"rebalance": "quarterly", "window": 83}),
    "monthly": (PAIR, {"returns": DAILY, "rebalance": "monthly"}),
    "weekly": (PAIR, {"returns": DAILY, "rebalance": "weekly", "window": 130}),
    "several blocks": (VBPortfolio(), {"rebalance": 1}),
    "array": (PAIR, {"returns": MONTHLY.to_numpy(), "periods_per_year": 12}),
    "unchecked": (VBPortfolio(), {"check_scale": False, "progress": True}),
    "risk_free rate": ([WITH_CASH, piped(WITH_CASH), momentum], {"risk_free": 0.03}),
    "risk_free series": ([WITH_CASH, piped(WITH_CASH), momentum], {"risk_free": CASH}),
    "own risk_free": (VBPortfolio(constraints=CASH_ALLOWED, risk_free=0.06), {"risk_free": CASH}),
    "predictors": ([VBPortfolio(), piped(VBPortfolio()), follow_the_lead], {"predictors": PREDICTORS}),
    # Its answer is a corrected one: once four assets are left under a cap of 0.22, each is held at 0.25.
    "on_error": (
        [fails_in_2016, VBPortfolio(constraints=Constraints(upper=0.22))],
        {"returns": DELISTED, "on_error": "hold"},
    ),
}
REFUSED = {
    "failure": (fails_in_2016, {}),
    "limits": (VBPortfolio(constraints=Constraints(upper=0.1)), {}),
    "class": (VBPortfolio, {}),
    "unknown asset": ({"mine": lambda past: {"Z": 1.0}}, {}),
    "window": (PAIR, {"window": 200}),
    "rebalance": (PAIR, {"rebalance": "hourly"}),
    "short risk_free": (PAIR, {"risk_free": CASH.iloc[:70]}),
    "percentages": (PAIR, {"returns": 100 * MONTHLY}),
}


def in_threads():
    with joblib.parallel_config(backend="threading"):  # Processes take seconds to start.
        return outcome(PLANNERS, n_jobs=2)


CALLS = {
    "results": everything,
    "skfolio": with_skfolio,
    "n_jobs": in_threads,
    "trend_experts": partial(trend_experts, DAILY, half_lives=(2, 16), volatility_half_life=10),
}
for name, (strategies, options) in RUNS.items():
    CALLS[name] = partial(outcome, strategies, **options)
for name, (strategies, options) in REFUSED.items():
    CALLS[f"refused {name}"] = partial(refusal, walk, strategies, **options)

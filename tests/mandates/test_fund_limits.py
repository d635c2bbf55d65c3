"""Active groups, restricted lists, soft limits and the user's own terms, under every objective."""

import os
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from tests.mandates.cases import simulate
from tests.objectives import oracle
from vbport import Account, Constraints, InfeasibleError, VBPortfolio
from vbport.baselines import EqualWeight, Markowitz
from vbport.errors import OptionError
from vbport.objectives import MaxDiversification, MaxGrowth, MaxSharpe, MinRisk, RiskParity
from vbport.objectives.measures import MEASURES

pytestmark = [
    pytest.mark.filterwarnings("ignore:Solution may be inaccurate"),
    pytest.mark.filterwarnings("ignore:(no portfolio beats|the limits forbid exact)"),
]
SEEDS = range(int(os.environ.get("OBJECTIVE_SEEDS", 1)))
RETURNS = simulate(120, 6)
ASSETS = list(RETURNS)
HELD = pd.Series([0.3, 0.25, 0.15, 0.1, 0.1, 0.1], ASSETS)
INDEX = pd.Series([0.1, 0.1, 0.2, 0.2, 0.2, 0.2], ASSETS)
h = HELD.to_numpy()
b = INDEX.to_numpy()


def entropy(w, scale):
    return -cp.sum(cp.rel_entr(w, scale * np.ones(6)))


# Each is the strategy's options, and the same limits and yearly cost on w / scale, times the scale.
MANDATES = {
    "relative": (
        {
            "constraints": Constraints(
                active_groups={"first": (ASSETS[:2], -0.02, 0.03)}, max_active={"*": 0.1, "A3": 0.01}
            )
        },
        lambda w, s: (
            [
                cp.sum((w - s * b)[:2]) >= -0.02 * s,
                cp.sum((w - s * b)[:2]) <= 0.03 * s,
                cp.abs(w - s * b) <= s * np.array([0.1, 0.1, 0.1, 0.01, 0.1, 0.1]),
            ],
            0.0,
        ),
    ),
    "restricted": (
        {"constraints": Constraints(no_buy=["A2", "A5"], no_sell=["A0"])},
        lambda w, s: ([w[[2, 5]] <= s * h[[2, 5]], w[0] >= s * h[0]], 0.0),
    ),
    "soft": (
        {
            "constraints": Constraints(
                upper=0.18,
                groups={"last": (ASSETS[4:], 0.5, 0.6)},
                max_turnover=0.1,
                soft={"upper": 0.02, "last": 0.01, "max_turnover": 0.004},
            )
        },
        lambda w, s: (
            [],
            0.02 * cp.sum(cp.pos(w - 0.18 * s))
            + 0.01 * (cp.pos(0.5 * s - cp.sum(w[4:])) + cp.pos(cp.sum(w[4:]) - 0.6 * s))
            + 0.004 * cp.pos(cp.norm1(w - s * h) - 0.1 * s),
        ),
    ),
    "custom": (
        {
            "constraints": Constraints(
                custom=lambda w, holdings: [cp.norm2(w - holdings) <= 0.15, w[1] == w[2], w[:2] >= 0.2]
            ),
            "penalty": lambda w: 0.1 * cp.sum_squares(w),
        },
        lambda w, s: (
            [cp.norm2(w - s * h) <= 0.15 * s, w[1] == w[2], w[:2] >= 0.2 * s],
            0.1 * cp.quad_over_lin(w, s),
        ),
    ),
    "entropy": (
        {
            "constraints": Constraints(custom=lambda w: [cp.sum(cp.entr(w)) >= 1.77]),
            "penalty": lambda w: 0.05 * cp.sum(cp.power(w, 1.7, approx=False)),
        },
        None,
    ),
}


def entropy_terms(w, scale):
    powers = cp.Variable(6)
    cones = cp.PowCone3D(powers, scale * np.ones(6), w, 1 / 1.7)
    return [entropy(w, scale) >= 1.77 * scale, cones], 0.05 * cp.sum(powers)


@pytest.fixture(params=[(name, seed) for name in MANDATES for seed in SEEDS], ids=str)
def fit_with(request, monkeypatch):
    """Fit an objective, and tell the oracle of the mandate in the user's own terms."""
    name, seed = request.param
    options, terms = MANDATES[name]
    returns = simulate(120, 6, seed) + 0.004

    def inside(mandate, w, scale=1.0):
        limits, yearly_cost = (terms or entropy_terms)(w, scale)
        return [w >= 0, cp.sum(w) == scale, *limits], yearly_cost / 12

    def fit(objective, strategy=Markowitz):
        benchmark = INDEX if name == "relative" else None
        fitted = strategy(objective=objective, benchmark=benchmark, risk_aversion=oracle.AVERSION, **options)
        fitted.fit(returns, holdings=HELD)
        assert fitted.converged_
        return fitted, fitted._fitted.task.forecast, fitted._fitted.mandate

    monkeypatch.setattr(oracle, "inside", inside)
    return fit


def close(value):
    return pytest.approx(value, rel=1e-6, abs=1e-9)


@pytest.mark.parametrize("strategy", [Markowitz, VBPortfolio])
def test_utility_agrees_with_cvxpy(fit_with, strategy):
    fit, _, mandate = fit_with(None, strategy)
    w = cp.Variable(6)
    limits, paid = oracle.inside(mandate, w)
    active = w - mandate.benchmark
    variance = cp.quad_form(active, cp.psd_wrap(fit.covariance_.to_numpy()))
    oracle.least(oracle.AVERSION / 2 * variance - fit.expected_returns_.to_numpy() @ active + paid, limits)
    np.testing.assert_allclose(fit.weights_, w.value, atol=1e-4)


@pytest.mark.parametrize("measure", MEASURES)
def test_minimum_risk_agrees_with_cvxpy(fit_with, measure):
    fit, forecast, mandate = fit_with(MinRisk(measure, tail=oracle.TAIL))
    assert fit.objective_ == close(oracle.least_risk(measure, forecast, mandate))


def test_maximum_growth_agrees_with_cvxpy(fit_with):
    fit, forecast, mandate = fit_with(MaxGrowth())
    assert -fit.objective_ == close(oracle.best_growth(forecast, mandate))


def test_maximum_sharpe_ratio_agrees_with_cvxpy(fit_with):
    fit, forecast, mandate = fit_with(MaxSharpe())
    assert max(-fit.objective_, 0.0) == close(oracle.best_ratio(forecast.mean, forecast.risk, mandate))


def test_risk_parity_is_approached_as_cvxpy_does(fit_with):
    fit, forecast, mandate = fit_with(RiskParity())
    free = Markowitz(objective=RiskParity()).fit(pd.DataFrame(forecast.rows, RETURNS.index))
    assert fit.objective_ == close(oracle.least_distance(free.weights_.to_numpy(), forecast, mandate))


def test_maximum_diversification_meets_the_limits(fit_with):
    fit, forecast, mandate = fit_with(MaxDiversification())
    mandate.check(fit.weights_.to_numpy())
    if not mandate.has_costs:
        best = oracle.best_ratio(np.sqrt(forecast.variances()), forecast.risk, mandate.without_benchmark())
        assert -fit.objective_ == close(best)


def test_a_dear_soft_limit_is_hard_and_a_free_one_is_absent():
    hard = Constraints(upper=0.2, max_tracking_error=0.01)
    fits = [
        VBPortfolio(constraints=limits, benchmark="equal").fit(RETURNS).weights_
        for limits in (
            hard,
            replace(hard, soft={"upper": 50, "max_tracking_error": 50}),
            replace(hard, soft={"upper": 0, "max_tracking_error": 0}),
            None,
        )
    ]
    np.testing.assert_allclose(fits[0], fits[1], atol=1e-4)
    np.testing.assert_allclose(fits[2], fits[3], atol=1e-6)


def test_a_soft_limit_may_conflict_with_the_others():
    limits = Constraints(upper=0.1, soft={"upper": 100})
    weights = VBPortfolio(constraints=limits).fit(RETURNS).weights_
    assert (weights - 0.1).clip(lower=0).sum() == pytest.approx(0.4)


def test_a_first_purchase_leaves_out_what_may_not_be_bought():
    weights = EqualWeight(constraints=Constraints(no_buy=ASSETS[:2])).fit(RETURNS).weights_
    assert weights.tolist() == pytest.approx([0, 0, 0.25, 0.25, 0.25, 0.25])


def test_a_function_is_given_every_column_and_the_date():
    seen = {}

    def limits(w, assets, holdings, date):
        seen.update(size=w.size, assets=list(assets), holdings=holdings.tolist(), date=date)
        return w[assets.get_loc("A5")] == 0.4

    delisted = RETURNS.assign(A1=RETURNS["A1"].iloc[:60])
    with pytest.warns(UserWarning, match="delisted"):
        fit = VBPortfolio(constraints=Constraints(custom=limits)).fit(delisted, holdings=HELD)
    assert seen == {"size": 6, "assets": ASSETS, "holdings": h.tolist(), "date": RETURNS.index[-1]}
    assert fit.weights_[["A1", "A5"]].tolist() == pytest.approx([0, 0.4])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"custom": lambda w: [cp.norm2(w) >= 0.3]}, "is not convex"),
        ({"custom": lambda w: [cp.sum_squares(w) == 0.3]}, "is not convex"),
        ({"custom": lambda w: [True]}, "returned bool"),
        ({"custom": lambda w: [w <= cp.Variable(6, boolean=True)]}, "variable of its own"),
        ({"custom": lambda w: [w <= np.ones(5)]}, "raised ValueError.*6 columns"),
        ({"custom": "w <= 1"}, "Give a Python function"),
        ({"penalty": lambda w: -cp.sum_squares(w)}, "is not convex"),
        ({"penalty": lambda w: cp.abs(w)}, "one value"),
        ({"soft": {"uper": 1.0}}, "Did you mean 'upper'"),
        ({"soft": {"max_turnover": 1.0}}, "not among the limits that are set"),
        ({"soft": {"max_assets": 1.0}, "max_assets": 3}, "cannot be soft"),
        ({"soft": {"upper": -1.0}}, "at least 0"),
        ({"active_groups": {"a": (["A0"], 0, 1)}}, "Give `benchmark`"),
        ({"no_buy": "A0"}, "a list of assets"),
        ({"concentration": (0.4, 0.05)}, "threshold first"),
    ],
)
def test_a_wrong_term_gets_a_clear_error(options, words):
    with pytest.raises(OptionError, match=words):
        limits = Constraints(**{name: value for name, value in options.items() if name != "penalty"})
        VBPortfolio(constraints=limits, penalty=options.get("penalty")).fit(RETURNS)


@pytest.mark.parametrize(
    ("limits", "words"),
    [
        ({"no_sell": ["A0"], "upper": 0.2}, "'A0': upper=0.2 and no_sell"),
        ({"custom": lambda w: [cp.norm2(w) <= 0.3]}, "budget=1 and your constraint `custom`"),
        ({"custom": lambda w: [cp.sum(cp.entr(w)) >= 2]}, "your constraint `custom`"),
        ({"no_buy": True, "active_groups": {"a": (["A5"], 0, 1)}}, "no_buy and active group 'a'"),
    ],
)
def test_a_conflict_names_the_new_limits(limits, words):
    with pytest.raises(InfeasibleError, match=words):
        VBPortfolio(constraints=Constraints(**limits), benchmark=INDEX).fit(RETURNS, holdings=HELD)


@pytest.mark.parametrize("name", MANDATES)
def test_orders_follow_the_weights(name):
    account = Account(pd.Series(10.0, ASSETS), shares=HELD * 1e5)
    fit = VBPortfolio(benchmark=INDEX, **MANDATES[name][0]).fit(RETURNS, holdings=account.weights)
    after = fit.orders(account).table["weight_after"].reindex(ASSETS, fill_value=0)
    np.testing.assert_allclose(after, fit.weights_, atol=2e-5)

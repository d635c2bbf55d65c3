"""`limits`, `explain`, `record` and the active columns of `summary`."""

import json
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from tests.mandates.cases import TIGHT, random_frictions, simulate
from vbport import Constraints, Costs, ForecastPortfolio, MCMCPortfolio, VBPortfolio
from vbport.baselines import EGM, EqualWeight, Markowitz, MinVariance
from vbport.errors import InfeasibleError
from vbport.objectives import MaxSharpe, MinRisk
from vbport.objectives.names import OBJECTIVES, make_objective

pytestmark = [
    pytest.mark.filterwarnings("ignore:Solution may be inaccurate"),
    pytest.mark.filterwarnings("ignore::vbport.errors.VbportWarning"),
]
RETURNS = simulate(120, 6)
ASSETS = list(RETURNS)
HELD = pd.Series([0.3, 0.25, 0.15, 0.1, 0.1, 0.1], ASSETS)
STRATEGIES = {name: VBPortfolio(objective=make_objective(name)) for name in OBJECTIVES} | {
    "gibbs": MCMCPortfolio(draws=100, chains=2, random_state=0, n_jobs=1),
    "mixture": EGM(),
    "equal": EqualWeight(),
    "baseline variance": MinVariance(),
    "floor": Markowitz(objective=MinRisk("cvar", target_return=-0.2)),
}


def assert_balanced(table):
    assert "unexplained" not in table
    np.testing.assert_allclose(table.drop(columns="trade").sum(axis=1), 0, atol=1e-6)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", STRATEGIES)
def test_each_row_balances_under_any_objective_and_mandate(name, seed):
    seed = 100 * seed + list(STRATEGIES).index(name)
    returns = simulate(120, 6, seed)
    for draw in range(100):
        case = random_frictions(returns, 100 * seed + draw)
        strategy = STRATEGIES[name].__sklearn_clone__().set_params(**case.options())
        try:
            if np.min(case.constraints.budget) > 0:
                assert_balanced(strategy.fit(returns, **case.market(returns)).explain())
                return
        except InfeasibleError:  # The cap on tracking error was drawn for another covariance.
            continue
    pytest.fail("no mandate could be met")


def test_the_columns_are_cvxpys_multipliers():
    limits = Constraints(upper=0.3, groups={"Tech": (ASSETS[:2], 0.52, None)}, max_turnover=0.4)
    fit = VBPortfolio(constraints=limits, cost=0.0005, benchmark="equal").fit(RETURNS, holdings=HELD)
    table = fit.explain()
    mean, covariance = fit.expected_returns_.to_numpy(), fit.covariance_.to_numpy()
    w = cp.Variable(6)
    trades = w - HELD.to_numpy()
    rules = [cp.sum(w) == 1, w >= 0, w <= 0.3, cp.sum(w[:2]) >= 0.52, cp.norm1(trades) <= 0.4]
    utility = mean @ w - 2.5 * cp.quad_form(w - 1 / 6, covariance) - 0.0005 * cp.norm1(trades)
    cp.Problem(cp.Minimize(-12 * utility), rules).solve(**TIGHT)
    np.testing.assert_allclose(table["trade"], fit.weights_ - HELD)
    np.testing.assert_allclose(table["expected_return"], 12 * mean)
    np.testing.assert_allclose(table["risk"], -12 * 5 * covariance @ (fit.weights_ - 1 / 6))
    np.testing.assert_allclose(table["budget"], -rules[0].dual_value, atol=1e-6)
    traded = table[table["trade"].abs() > 0]
    np.testing.assert_allclose(traded["cost"], -12 * 0.0005 * np.sign(traded["trade"]), atol=1e-9)
    assert (table["Tech"].iloc[2:] == 0).all()
    assert_balanced(table)


def test_costs_explain_an_asset_that_is_left_alone_and_a_bound_one_that_is_not_held():
    given = {"mean": {"a": 0.06, "b": 0.059, "c": 0.07, "d": -0.05}, "covariance": np.diag([0.04] * 4)}
    strategy = ForecastPortfolio(per="year", periods_per_year=1, cost=0.01, **given)
    table = strategy.fit(holdings={"a": 0.7, "b": 0.3}).explain()
    assert table.loc["b", "trade"] == 0
    assert 0 < abs(table.loc["b", "cost"]) < 0.01
    assert table.loc["d", "cost"] == pytest.approx(0.01)
    assert table.loc["d", "lower"] > 0
    assert_balanced(table)


@pytest.mark.parametrize(
    ("options", "column"),
    [
        ({"constraints": Constraints(max_assets=2), "risk_aversion": 30}, "max_assets"),
        ({"constraints": Constraints(min_position=0.3), "risk_aversion": 30}, "min_position"),
        ({"constraints": Constraints(min_order=3e4), "risk_aversion": 30}, "min_order"),
        ({"constraints": Constraints(concentration=(0.15, 0.4))}, "concentration"),
        ({"constraints": Constraints(no_sell=True)}, "no_sell"),
        ({"constraints": Constraints(upper=0.1, soft={"upper": 0.01})}, "upper"),
        ({"constraints": Constraints(custom=lambda w: [cp.norm2(w) <= 0.42])}, "custom"),
        ({"constraints": Constraints(groups={"risk": (ASSETS[:1], 0.9, 1)})}, "group risk"),
        ({"cost": Costs(per_order=1000)}, "cost"),
        ({"penalty": lambda w: cp.sum_squares(w)}, "cost"),
        (
            {"objective": MaxSharpe(), "target_volatility": 0.1, "constraints": Constraints(budget=(0, 1))},
            "risk",
        ),
    ],
)
def test_every_kind_of_term_has_its_column(options, column):
    table = VBPortfolio(**options).fit(RETURNS, holdings=HELD, capital=1e5).explain()
    assert 1e-5 < table[column].abs().max() < 5
    assert_balanced(table)


def test_a_floor_on_the_return_has_a_column():
    highest = 12 * RETURNS.mean().max()
    table = Markowitz(objective=MinRisk(target_return=0.95 * highest)).fit(RETURNS).explain()
    assert table["target_return"].abs().max() > 0
    assert_balanced(table)


def test_the_table_of_limits():
    limits = Constraints(upper=0.2, groups={"Tech": (ASSETS[:2], 0, 0.9)}, max_active=0.5, max_turnover=0.01)
    limits = replace(limits, soft={"max_turnover": 0.001})
    strategy = VBPortfolio(constraints=limits, benchmark="equal", risk_aversion=1)
    fit = strategy.fit(RETURNS, holdings=HELD)
    table = fit.limits()
    assert table.columns.tolist() == ["value", "low", "high", "binding", "breached", "cost", "asset"]
    assert table.index[table["breached"]].tolist() == ["max_turnover"]
    assert np.isnan(table.loc["budget", "cost"])
    assert table.loc["max_active", "asset"] == (fit.weights_ - 1 / 6).abs().idxmax()
    table = table.drop(columns=["breached", "asset"])
    assert table.loc["Tech"].tolist() == pytest.approx([fit.weights_.iloc[:2].sum(), 0, 0.9, False, 0])
    assert abs(table.loc["max_active", "value"]) == pytest.approx((fit.weights_ - 1 / 6).abs().max())
    assert table.loc["max_turnover", "value"] == pytest.approx((fit.weights_ - HELD).abs().sum())
    free = strategy.__sklearn_clone__().set_params(constraints__upper=None).fit(RETURNS, holdings=HELD)
    gain = 12 * (free.certainty_equivalent_ - fit.certainty_equivalent_)
    assert table.loc["upper"].tolist() == pytest.approx([0.2, -np.inf, 0.2, True, gain], rel=1e-3)


def test_the_summary_shows_the_risk_of_what_is_not_held():
    fit = VBPortfolio(benchmark="equal", constraints=Constraints(upper={"A0": 0})).fit(RETURNS)
    summary = fit.summary()
    active = fit.weights_ - 1 / 6
    contributions = active * (fit.covariance_ @ active)
    np.testing.assert_allclose(summary["active_weight"], active)
    np.testing.assert_allclose(summary["active_risk_share"], contributions / contributions.sum())
    assert "active_weight" not in VBPortfolio().fit(RETURNS).summary()


def test_the_record_is_json_and_tells_inputs_and_options_apart():
    def record(returns=RETURNS, signals=RETURNS, **options):
        limits = Constraints(lower=None, custom=lambda w: [w <= 0.5])
        strategy = VBPortfolio(constraints=limits, objective=MaxSharpe(), **options)
        strategy.fit(returns, holdings=HELD, signals=signals)
        strategy.set_params(horizon=99)
        return json.loads(json.dumps(strategy.record(), allow_nan=False))

    first = record()
    assert first == record()
    assert first["last_date"] == "2009-12-31"
    assert first["options"].keys() == VBPortfolio().get_params(deep=False).keys()
    assert first["options"]["horizon"] is None
    assert "w <= 0.5" in first["options"]["constraints"]["custom"]["source"]
    assert sum(first["weights"].values()) == pytest.approx(1)
    assert {row["limit"] for row in first["limits"]} == {"upper", "budget", "custom"}
    nudged = RETURNS.copy()
    nudged.iloc[3, 2] += 1e-12
    for name in ("returns", "signals"):
        digests = record(**{name: nudged})["inputs"]
        assert {key for key in digests if digests[key] != first["inputs"][key]} == {name}
    with_gap = record(RETURNS.assign(A1=RETURNS["A1"].iloc[:60]))
    assert any("delisted" in warning for warning in with_gap["warnings"])


def test_the_record_solves_nothing_again(monkeypatch):
    fit = VBPortfolio(constraints=Constraints(upper=0.5, max_assets=2)).fit(RETURNS)
    monkeypatch.delattr(type(fit._fit.spec), "choose")
    limits = {row["limit"]: row for row in json.loads(json.dumps(fit.record()))["limits"]}
    assert limits["upper"]["binding"] is True
    assert limits["max_assets"]["binding"] is None
    assert limits["max_assets"]["value"] == 2

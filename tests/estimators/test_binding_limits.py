from dataclasses import replace

import numpy as np
import pytest
from sklearn.base import clone

from vbport import Constraints, ForecastPortfolio, VBPortfolio
from vbport.baselines import EqualWeight, Markowitz
from vbport.data import load_example
from vbport.estimators import binding_limits as binding
from vbport.estimators.objective_metrics import objective_metric_of
from vbport.estimators.results import fit_of
from vbport.objectives import MaxDiversification, MaxGrowth, MaxSharpe, MinRisk

RETURNS = load_example("synthetic")
ASSETS = list(RETURNS)
GIVEN = {"holdings": dict.fromkeys(ASSETS, 1 / 8), "volumes": 0 * RETURNS + 1e7, "capital": 1e7}


def prices(strategy):
    return binding.price_limits(fit_of(strategy), objective_metric_of(fit_of(strategy)))


def without(strategy, **lifted):
    return clone(strategy).set_params(constraints=replace(strategy.constraints, **lifted))


def test_the_cost_of_the_budget_has_a_closed_form():
    mean, variances = np.array([0.07, 0.03]), np.array([0.0256, 0.0025])
    free = Constraints(lower=None, upper=None)
    given = {"mean": dict(zip("ab", mean, strict=True)), "covariance": np.diag(variances)}
    table = prices(ForecastPortfolio(per="year", periods_per_year=12, constraints=free, **given).fit())
    excess = (mean / (5 * variances)).sum() - 1
    assert table.index.tolist() == ["Budget"]
    assert table.loc["Budget", "cost"] == pytest.approx(5 / 2 * excess**2 / (1 / variances).sum())


@pytest.mark.parametrize(
    ("name", "limits", "lifted"),
    [
        ("No short sales", {}, {"lower": None}),
        ("Lower bounds", {"lower": 0.05}, {"lower": None}),
        ("Upper bounds", {"upper": 0.2}, {"upper": None}),
        ("Upper bounds", {"upper": 0.15, "max_active": 0.1}, {"upper": None}),
        ("Budget", {"budget": (0, 0.5)}, {"budget": (None, None)}),
        ("Gross leverage", {"lower": -1, "max_gross": 1.1}, {"max_gross": None}),
        ("Turnover", {"max_turnover": 0.1}, {"max_turnover": None}),
        ("Tracking error", {"max_tracking_error": 0.005}, {"max_tracking_error": None}),
        ("max_active=0.02", {"max_active": 0.02, "upper": 0.2}, {"max_active": None}),
        ("max_participation=0.02", {"max_participation": 0.02}, {"max_participation": None}),
        ("Minimum position", {"min_position": 0.7}, {"min_position": None}),
        ("Minimum order", {"min_order": 7e6}, {"min_order": None}),
        ("Number of assets", {"max_assets": 2}, {"max_assets": None}),
        (
            "Group b",
            {"groups": {"a": (ASSETS[:1], 0, 0.2), "b": (ASSETS[2:4], 0.6, None)}},
            {"groups": {"a": (ASSETS[:1], 0, 0.2)}},
        ),
    ],
)
def test_a_limit_costs_what_a_fit_without_it_gains(name, limits, lifted):
    strategy = VBPortfolio(constraints=Constraints(**limits), benchmark="equal", risk_aversion=2)
    bound, free = (each.fit(RETURNS, **GIVEN) for each in (strategy, without(strategy, **lifted)))
    gain, row = 12 * (free.certainty_equivalent_ - bound.certainty_equivalent_), prices(bound).loc[name]
    assert row["binds"] and gain > 1e-5
    assert row["cost"] == pytest.approx(gain, rel=1e-4)


def _cvar(fit):
    return np.sort(fit.scenarios_ @ fit.weights_)[:12].mean()


def _diversification(fit):
    return fit.weights_ @ fit.summary()["volatility"] / fit.performance()["volatility"]


def _semideviation(fit):
    returns = fit.scenarios_ @ fit.weights_
    return -np.sqrt(12 * ((returns - returns.mean()).clip(upper=0) ** 2).sum() / 239)


@pytest.mark.parametrize(
    ("options", "score"),
    [
        ({"objective": MaxSharpe()}, lambda fit: fit.performance()["sharpe"]),
        ({"objective": MinRisk()}, lambda fit: -fit.performance()["volatility"]),
        ({"objective": MinRisk("cvar")}, _cvar),
        ({"objective": MinRisk("semivariance")}, _semideviation),
        ({"objective": MaxGrowth()}, lambda fit: 12 * np.log1p(fit.scenarios_ @ fit.weights_).mean()),
        ({"objective": MaxDiversification()}, _diversification),
        ({"target_volatility": 0.085}, lambda fit: fit.performance()["expected_return"]),
    ],
)
def test_the_cost_is_in_the_terms_of_the_objective(options, score):
    strategy = Markowitz(constraints=Constraints(upper=0.2), **options)
    bound, free = (each.fit(RETURNS) for each in (strategy, without(strategy, upper=None)))
    row, change = prices(bound).loc["Upper bounds"], free.performance() - bound.performance()
    assert row["cost"] == pytest.approx(score(free) - score(bound), rel=1e-4)
    assert row[["expected_return", "volatility"]].tolist() == pytest.approx(
        change.iloc[:2].tolist(), abs=1e-5
    )


def test_limits_with_room_to_spare_do_not_bind():
    limits = Constraints(
        upper=0.5, max_gross=2, max_assets=8, min_position=0.01, groups={"g": (ASSETS, 0, 1.5)}
    )
    table = prices(EqualWeight(constraints=limits).fit(RETURNS))
    assert table.index[table["binds"]].tolist() == ["Budget"] and len(table) == 7


def test_a_limit_that_alone_keeps_the_problem_finite_has_no_price():
    twins = {"mean": {"a": 0.07, "b": 0.03}, "covariance": np.full((2, 2), 0.04)}
    limits = Constraints(lower=None, upper=None, max_gross=2)
    row = prices(ForecastPortfolio(per="year", constraints=limits, **twins).fit()).loc["Gross leverage"]
    assert row["binds"] and np.isnan(row["cost"]) and "without it" in row["remark"]


def test_only_so_many_limits_are_priced(monkeypatch):
    monkeypatch.setattr(binding, "MAX_PRICED_LIMITS", 1)
    table = prices(Markowitz().fit(RETURNS))
    assert table["cost"].notna().sum() == 1 and table.loc["Budget", "remark"].startswith("only 1")

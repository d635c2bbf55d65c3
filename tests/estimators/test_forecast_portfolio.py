import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pypfopt import BlackLittermanModel, EfficientFrontier, black_litterman
from sklearn.base import clone

from tests.mandates.cases import random_case, simulate
from vbport import Constraints, DataError, FactorRisk, ForecastPortfolio, VBPortfolio, View, implied_returns
from vbport.backtest import walk_forward
from vbport.errors import DataWarning, OptionError
from vbport.models import GaussianGaussian

RETURNS = simulate(120, 6)
MEAN, COVARIANCE = 12 * RETURNS.mean(), 12 * RETURNS.cov()
FREE = Constraints(lower=None, upper=None, budget=(None, None))


def given(**options):
    return ForecastPortfolio(**{"per": "year", "mean": MEAN, "covariance": COVARIANCE} | options)


def factor_model(size, seed=0):
    rng, assets = np.random.default_rng(seed), [f"A{i}" for i in range(size)]
    loadings = pd.DataFrame(rng.normal([1, 0, 0], 0.4, (size, 3)), assets, ["market", "value", "size"])
    root = 0.08 * rng.normal(size=(3, 4))
    specific = pd.Series(rng.uniform(0.02, 0.09, size), assets)
    return FactorRisk(loadings, root @ root.T, specific), pd.Series(rng.normal(0.06, 0.02, size), assets)


def expanded(model):
    return model.loadings @ model.factor_covariance @ model.loadings.T + np.diag(model.specific_variance)


def test_with_no_history_it_agrees_with_pyportfolioopt_in_any_order_of_labels():
    fit = given(covariance=COVARIANCE.iloc[::-1, [2, 0, 1, 5, 4, 3]]).fit()
    peer = EfficientFrontier(MEAN, COVARIANCE)
    assert_allclose(fit.weights_, list(peer.max_quadratic_utility(5).values()), atol=1e-5)
    assert_allclose(fit.performance().iloc[:2], peer.portfolio_performance()[:2], atol=1e-5)
    assert fit.periods_per_year_ == 1 and clone(fit).fit().weights_.equals(fit.weights_)


@pytest.mark.parametrize("seed", range(8))
def test_yearly_figures_are_scaled_to_a_period_under_any_mandate(seed):
    case = random_case(RETURNS.columns, seed)
    fit = given(periods_per_year=12, **case.options()).fit(holdings=case.holdings)
    assert_allclose(fit.weights_, case.solve_mean_variance(MEAN / 12, COVARIANCE / 12, 5)[0], atol=1e-5)


@pytest.mark.parametrize("periods", [None, 252])
def test_black_litterman_agrees_with_pyportfolioopt(periods):
    caps = pd.Series([5.0, 1, 2, 8, 3, 1], RETURNS.columns)
    prior = implied_returns(COVARIANCE, caps[::-1], risk_free=0.02)
    assert_allclose(prior, black_litterman.market_implied_prior_returns(caps, 2.5, COVARIANCE, 0.02))
    views = [View("A0", 0.15, uncertainty=0.04), View("A1", 0.03, versus="A2", uncertainty=0.02)]
    fit = given(mean=prior, mean_cov=0.05 * COVARIANCE, views=views, periods_per_year=periods).fit()
    picks = np.array([[1, 0, 0, 0, 0, 0], [0, 1, -1, 0, 0, 0]])
    peer = BlackLittermanModel(
        COVARIANCE, prior, P=picks, Q=np.array([0.15, 0.03]), omega=np.diag([0.04, 0.02]) ** 2
    )
    assert_allclose(fit.expected_returns_ * (periods or 1), peer.bl_returns(), atol=1e-12)
    assert_allclose(fit.covariance_ * (periods or 1), peer.bl_cov(), atol=1e-12)


def test_the_published_figures_of_he_and_litterman():
    """Their first example: Germany will beat the rest of Europe by 5%."""
    names = ["Australia", "Canada", "France", "Germany", "Japan", "UK", "USA"]
    correlations = np.eye(7)
    correlations[np.tril_indices(7, -1)] = np.concatenate(
        [
            [0.488, 0.478, 0.664, 0.515, 0.655, 0.861, 0.439, 0.310, 0.355, 0.354],
            [0.512, 0.608, 0.783, 0.777, 0.405, 0.491, 0.779, 0.668, 0.653, 0.306, 0.652],
        ]
    )
    spreads = np.array([16.0, 20.3, 24.8, 27.1, 21.0, 20.0, 18.7]) / 100
    covariance = pd.DataFrame(
        (correlations + correlations.T - np.eye(7)) * np.outer(spreads, spreads), names, names
    )
    market = pd.Series([1.6, 2.2, 5.2, 5.5, 11.6, 12.4, 61.5], names)
    prior = implied_returns(covariance, market)
    assert_allclose(100 * prior, [3.9, 6.9, 8.4, 9.0, 4.3, 6.8, 7.6], atol=0.051)
    view = View("Germany", 0.05, versus={"France": 0.295, "UK": 0.705})
    options = {"mean_cov": 0.05, "views": [view], "risk_aversion": 2.5, "constraints": FREE}
    fit = given(mean=prior, covariance=covariance, **options).fit()
    assert_allclose(100 * fit.expected_returns_, [4.3, 7.6, 9.3, 11.0, 4.5, 7.0, 8.1], atol=0.06)
    assert_allclose(100 * fit.weights_, [1.5, 2.1, -4.0, 35.4, 11.0, -9.5, 58.6], atol=0.11)


@pytest.mark.parametrize("doubt", [None, 1e-9 * COVARIANCE])
def test_a_view_that_cannot_move_anything_warns_once(doubt):
    with pytest.warns(DataWarning, match="view 1 moves next to nothing") as caught:
        given(mean_cov=doubt, views=[View("A0", 0.3, uncertainty=0.02)]).fit()
    assert len(caught) == 1


def test_what_is_left_out_comes_from_the_default_model():
    views = [View("A0", 0.3)]
    default, told = (VBPortfolio(risk_aversion=1e-7, views=each).fit(RETURNS) for each in (None, views))
    assert_allclose(given(covariance=None).fit(RETURNS).covariance_, default.covariance_, rtol=1e-6)
    fit = given(mean=None, views=views).fit(RETURNS)
    assert_allclose(fit.expected_returns_, told.expected_returns_, rtol=1e-6)
    assert_allclose(fit.covariance_, COVARIANCE / 12)
    with pytest.raises(OptionError, match="no `mean`"):
        given(mean=None).fit()


@pytest.mark.parametrize(
    "strategy", [given(per="period", mean=MEAN / 12), VBPortfolio(GaussianGaussian(COVARIANCE))]
)
def test_a_yearly_matrix_on_monthly_data_warns(strategy):
    with pytest.warns(DataWarning, match="typically 12 times"):
        strategy.fit(RETURNS)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mean": MEAN.drop("A3")}, "'A3'"),
        ({"mean": MEAN.rename({"A3": "B3"})}, "'B3'|'A3'"),
        ({"covariance": COVARIANCE.drop(index="A2", columns="A2")}, "no entry for 'A2'"),
        ({"covariance": COVARIANCE.mask(np.eye(6, k=2) > 0)}, "missing or infinite for 'A0' and 'A2'"),
        ({"mean": 100 * MEAN}, "Give decimals"),
        ({"covariance": 1e4 * COVARIANCE}, "Give decimals"),
    ],
)
@pytest.mark.parametrize("history", [None, RETURNS], ids=["alone", "with a history"])
def test_wrong_figures_are_refused_by_name(options, message, history):
    with pytest.raises(DataError, match=message):
        given(**options).fit(history)


def test_a_matrix_that_is_no_covariance_is_refused_or_mended_on_request():
    lopsided = COVARIANCE.copy()
    lopsided.loc["A1", "A4"] += 0.002
    with pytest.raises(DataError, match="not symmetric: for 'A1' and 'A4'.*repair=True"):
        given(covariance=lopsided).fit()
    impossible = 0.04 * np.array([[1, 0.9, 0.9], [0.9, 1, -0.5], [0.9, -0.5, 1]])
    with pytest.raises(DataError, match=f"eigenvalue is {np.linalg.eigvalsh(impossible)[0]:.3g}"):
        given(mean=[0.05] * 3, covariance=impossible).fit()
    with pytest.warns(DataWarning, match="was repaired"):
        mended = given(mean=[0.05] * 3, covariance=impossible, repair=True).fit().covariance_
    assert_allclose(np.diag(mended), 0.04)
    assert np.linalg.eigvalsh(mended)[0] > -1e-15


def test_a_factor_model_equals_its_matrix_with_limits_on_exposures_and_views():
    model, mean = factor_model(40)
    shared = {"mean": mean, "views": [View("A1", 0.2)]}
    limits = Constraints(lower=-0.1, exposures={"value": (0.2, 0.3), "market": (None, 0.5)})
    fit = given(covariance=model, mean_cov=model, constraints=limits, **shared).fit()
    groups = {"v": (model.loadings["value"], 0.2, 0.3), "m": (model.loadings["market"], None, 0.5)}
    dense = given(
        covariance=expanded(model),
        mean_cov=expanded(model),
        constraints=Constraints(lower=-0.1, groups=groups),
        **shared,
    )
    assert_allclose(fit.weights_, dense.fit().weights_, atol=1e-7)
    split, weights = fit.exposures(), fit.weights_
    assert_allclose(split["exposure"].iloc[:3], weights @ model.loadings)
    specific = weights**2 @ model.specific_variance / (weights @ expanded(model) @ weights)
    assert_allclose([split.loc["specific", "risk_share"], split["risk_share"].sum()], [specific, 1])
    with pytest.raises(OptionError, match="Did you mean 'value'"):
        given(covariance=model, mean=mean, constraints=Constraints(exposures={"valeu": (0, 1)})).fit()
    with pytest.raises(OptionError, match="FactorRisk"):
        VBPortfolio(constraints=limits).fit(RETURNS)


def test_a_factor_model_is_never_expanded():
    model, mean = factor_model(4000)
    strategy = given(mean=mean, covariance=model, constraints=Constraints(exposures={"value": (0.1, 0.2)}))
    strategy.fit()
    tracemalloc.start()
    strategy.fit().summary()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 4000**2 / 8


def test_a_backtest_uses_each_dated_forecast_from_when_it_was_known():
    dates = RETURNS.index[[59, 80]]
    means = pd.DataFrame([MEAN, MEAN.set_axis(MEAN.index[::-1])], dates)
    covariances = {dates[0]: COVARIANCE, dates[1]: 2 * COVARIANCE}
    strategies = {
        "mapping": given(mean=means, covariance=covariances),
        "frame": given(mean=means, covariance=pd.concat(covariances)),
    }
    early, late = (given(mean=means.loc[date], covariance=covariances[date]).fit().weights_ for date in dates)
    for weights in walk_forward(RETURNS, strategies, window=60, rebalance=1).weights.values():
        assert_allclose(weights, [early] * 21 + [late] * 39, atol=1e-8)
    with pytest.warns(DataWarning, match="was known"):
        before = strategies["mapping"].fit(RETURNS.iloc[:50])
    assert_allclose(before.weights_, VBPortfolio().fit(RETURNS.iloc[:50]).weights_, atol=5e-3)
    with pytest.warns(DataWarning, match="no dates"):
        walk_forward(RETURNS, given(), window=60)

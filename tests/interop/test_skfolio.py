import numpy as np
import pandas as pd
import pytest
from skfolio import RiskMeasure
from skfolio.model_selection import WalkForward, cross_val_predict
from skfolio.optimization import (
    EqualWeighted,
    HierarchicalEqualRiskContribution,
    HierarchicalRiskParity,
    InverseVolatility,
    MeanRisk,
    ObjectiveFunction,
)
from skfolio.pre_selection import SelectKExtremes
from sklearn import config_context
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from tests.mandates.cases import simulate
from vbport import Constraints, VBPortfolio, View
from vbport.errors import DataWarning, OptionError
from vbport.models import AutoRegressive
from vbport.skfolio import VBOptimization, VBPrior

RETURNS = simulate(180, 6)
FOLDS = WalkForward(train_size=120, test_size=20)


def test_skfolio_on_our_prior_finds_our_weights():
    peer = MeanRisk(ObjectiveFunction.MAXIMIZE_UTILITY, risk_aversion=2.5, prior_estimator=VBPrior())
    # What remains is the utility's tilt of the covariance.
    np.testing.assert_allclose(peer.fit(RETURNS).weights_, VBPortfolio().fit(RETURNS).weights_, atol=1e-3)


@pytest.mark.parametrize("options", [{}, {"model": AutoRegressive()}, {"method": "mcmc"}])
def test_scenarios_match_the_moments_and_repeat(options):
    first, second = (VBPrior(random_state=1, **options).fit(RETURNS).return_distribution_ for _ in range(2))
    np.testing.assert_array_equal(first.returns, second.returns)
    np.testing.assert_allclose(first.returns.mean(axis=0), first.mu)
    np.testing.assert_allclose(np.cov(first.returns.T), first.covariance, atol=0.1 * first.covariance.max())


@pytest.mark.filterwarnings("ignore:an absolute view moves")
def test_least_cvar_on_the_scenarios_is_near_that_of_a_gaussian():
    prior = VBPrior(n_scenarios=6000, random_state=0, views=[View("A0", 0.3, confidence=1)])
    peer = MeanRisk(risk_measure=RiskMeasure.CVAR, prior_estimator=prior).fit(RETURNS)
    fitted, weights = peer.prior_estimator_.return_distribution_, peer.weights_
    gaussian = 2.0627 * np.sqrt(weights @ fitted.covariance @ weights) - weights @ fitted.mu
    assert fitted.mu[0] == pytest.approx(0.3 / 12)
    assert peer.predict(fitted).cvar == pytest.approx(gaussian, rel=0.06)


def test_a_late_listing_is_usable_and_an_idle_column_is_not():
    returns = RETURNS.assign(A1=RETURNS["A1"].iloc[100:], A2=0.0)
    with pytest.warns(DataWarning, match="'A2'"):
        peer = MeanRisk(prior_estimator=VBPrior(random_state=0)).fit(returns)
    assert peer.weights_[2] == 0
    assert peer.investable_mask_.tolist() == [True, True, False, True, True, True]


@pytest.mark.parametrize("options", [{}, {"cost": 0.002}, {"constraints": Constraints(max_turnover=0.01)}])
def test_cross_val_predict_gives_our_own_fits_with_holdings_passed_on(options):
    path, held = cross_val_predict(VBOptimization(VBPortfolio(**options)), RETURNS, cv=FOLDS), None
    assert len(path) == 3
    for fold, portfolio in enumerate(path):
        held = VBPortfolio(**options).fit(RETURNS.iloc[20 * fold : 120 + 20 * fold], holdings=held).weights_
        np.testing.assert_allclose(portfolio.weights, held, atol=1e-9)


def test_pipelines_searches_arrays_and_fallbacks_work():
    with config_context(transform_output="pandas"):
        pipeline = make_pipeline(SelectKExtremes(k=3), VBOptimization(VBPortfolio(cost=0.001)))
        assert [len(each.weights) for each in cross_val_predict(pipeline, RETURNS, cv=FOLDS)] == [3] * 3
    search = GridSearchCV(VBOptimization(VBPortfolio()), {"portfolio__risk_aversion": [1, 30]}, cv=FOLDS)
    assert len(set(search.fit(RETURNS).cv_results_["mean_test_score"])) == 2
    bare = VBOptimization(VBPortfolio(periods_per_year=12)).fit(RETURNS.to_numpy())
    np.testing.assert_allclose(bare.weights_, VBOptimization().fit(RETURNS).weights_)
    impossible = VBOptimization(VBPortfolio(constraints=Constraints(upper=0.1)), fallback=EqualWeighted())
    np.testing.assert_allclose(impossible.fit(RETURNS).weights_, 1 / 6)


@pytest.mark.filterwarnings("ignore:`cost` is")
def test_previous_weights_go_by_label():
    held = pd.Series({"A4": 0.75, "A0": 0.25})
    ours = VBOptimization(VBPortfolio(cost=0.5), previous_weights=held.to_dict()).fit(RETURNS)
    np.testing.assert_allclose(ours.weights_, [0.25, 0, 0, 0, 0.75, 0])


def test_a_model_in_place_of_a_strategy_is_refused():
    with pytest.raises(OptionError, match=r"VBPortfolio\(model\)"):
        VBOptimization(AutoRegressive()).fit(RETURNS)


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.filterwarnings("ignore:the dates")
def test_a_cap_on_tracking_error_matches_the_scenarios_with_the_benchmark(step):
    returns = RETURNS.iloc[::step]
    index = returns @ [0.5, 0.3, 0.2, 0, 0, 0]
    peer = MeanRisk(max_tracking_error=0.006, prior_estimator=VBPrior()).fit(returns, index)
    assert (returns @ peer.weights_ - index).std() == pytest.approx(0.006, rel=0.3)


def test_steady_scenarios_repeat_without_a_seed():
    peer = MeanRisk(risk_measure=RiskMeasure.CVAR, prior_estimator=VBPrior(scenarios="steady"))
    np.testing.assert_array_equal(peer.fit(RETURNS).weights_, peer.fit(RETURNS).weights_)


@pytest.mark.parametrize("name", ["signals", "predictors"])
def test_signals_and_predictors_are_routed_to_the_prior_and_the_optimiser(name):
    tomorrow = RETURNS.shift(-1).fillna(0.0) + np.random.default_rng(0).normal(0, 0.02, RETURNS.shape)
    given = {name: tomorrow if name == "signals" else tomorrow[["A0"]].add_prefix("next ")}
    with config_context(enable_metadata_routing=True):
        peer = MeanRisk(prior_estimator=VBPrior(random_state=0)).fit(RETURNS, **given)
        path = cross_val_predict(VBOptimization(), RETURNS, cv=FOLDS, params=given)
    mean = peer.prior_estimator_.return_distribution_.mu
    np.testing.assert_allclose(mean, VBPrior().fit(RETURNS, **given).return_distribution_.mu)
    assert not np.allclose(mean, VBPrior().fit(RETURNS).return_distribution_.mu)
    first = VBPortfolio().fit(RETURNS.iloc[:120], **{name: given[name].iloc[:120]})
    np.testing.assert_allclose(path[0].weights, first.weights_, atol=1e-9)


def test_polars_tables_are_predicted_and_scored():
    table = pytest.importorskip("polars").from_pandas(RETURNS.rename_axis("date").reset_index())
    fit = VBOptimization().fit(table)
    np.testing.assert_allclose(fit.predict(table).returns, RETURNS @ fit.weights_)
    assert fit.score(table) == pytest.approx(fit.score(RETURNS))


@pytest.mark.parametrize("budget", [1.0, 0.6])
@pytest.mark.parametrize("risk_free", [0.03, pd.Series(1.03 ** (1 / 12) - 1, RETURNS.index)])
def test_the_score_is_in_excess_of_cash(risk_free, budget):
    fit = VBOptimization(VBPortfolio(risk_free=risk_free, constraints=Constraints(budget=budget))).fit(
        RETURNS
    )
    excess = (RETURNS - (1.03 ** (1 / 12) - 1)) @ fit.weights_
    assert fit.score(RETURNS) == pytest.approx(excess.mean() / excess.std())


def test_a_path_of_folds_has_the_risk_free_rate():
    path = cross_val_predict(
        VBOptimization(VBPortfolio(risk_free=0.03, periods_per_year=12)), RETURNS, cv=FOLDS
    )
    assert path.risk_free_rate == pytest.approx(1.03 ** (1 / 12) - 1)


@pytest.mark.parametrize(
    "kind", [InverseVolatility, HierarchicalRiskParity, HierarchicalEqualRiskContribution]
)
def test_a_late_listing_is_usable_as_the_docs_say(kind):
    late = RETURNS.assign(A1=RETURNS["A1"].iloc[30:])
    peer = kind(prior_estimator=VBPrior(scenarios="steady"))
    with config_context(assume_finite=kind is HierarchicalEqualRiskContribution):
        weights = peer.fit(late).weights_
    assert weights.min() > 0
    assert weights.sum() == pytest.approx(1)

"""The mandate's parts through the Bayesian strategies, whose moments depend on the weights."""

import numpy as np
import pytest
from pypfopt import BlackLittermanModel, EfficientFrontier

from tests.mandates.cases import random_case, simulate
from vbport import Constraints, InfeasibleError, MCMCPortfolio, VBPortfolio, View
from vbport.models import AutoRegressive, GaussianProcess, GaussianWishart

RETURNS = simulate(120, 12)
MODELS = [GaussianWishart(), GaussianWishart(half_life=40), AutoRegressive(), GaussianProcess(20, 1)]


@pytest.mark.parametrize("seed", range(32))
def test_random_mandates_agree_with_cvxpy_at_the_same_moments(seed):
    case, aversion = random_case(RETURNS.columns, seed), [2, 5, 20][seed % 3]
    returns = RETURNS if seed % 5 else RETURNS.assign(A3=RETURNS["A3"].iloc[70:])
    ours = VBPortfolio(MODELS[seed % 4], risk_aversion=aversion, **case.options())
    ours.fit(returns, holdings=case.holdings)
    expected, _ = case.solve_mean_variance(ours.expected_returns_, ours.covariance_, aversion)
    np.testing.assert_allclose(ours.weights_, expected, atol=1e-5)


def test_views_are_black_litterman_on_the_doubt_about_the_mean():
    plain = VBPortfolio(risk_aversion=1e-6).fit(RETURNS)
    views = [View("A0", 0.24, confidence=0.7), View("A1", 0.06, versus="A2", confidence=0.3)]
    picks = np.eye(12)[:2] - np.outer([0, 1], np.eye(12)[2])
    peer = BlackLittermanModel(
        plain.covariance_ - plain.noise_covariance_,
        pi=plain.expected_returns_,
        P=picks,
        Q=np.array([0.02, 0.005]),
        omega="idzorek",
        view_confidences=[0.7, 0.3],
        tau=1,
    )
    ours = VBPortfolio(risk_aversion=1e-6, views=views).fit(RETURNS)
    np.testing.assert_allclose(ours.expected_returns_, peer.bl_returns(), rtol=1e-6)


def test_pyportfolioopt_finds_our_weights_from_our_moments():
    ours = VBPortfolio().fit(RETURNS)
    peer = EfficientFrontier(12 * ours.expected_returns_, 12 * ours.covariance_).max_quadratic_utility(5)
    assert dict(peer) == pytest.approx(ours.weights_.to_dict(), abs=1e-5)


@pytest.mark.parametrize("model", MODELS)
def test_target_volatility_is_met_or_the_least_reachable_is_named(model):
    limits = Constraints(max_assets=5, upper=0.3)
    ours = VBPortfolio(model, target_volatility=0.12, constraints=limits).fit(RETURNS)
    assert np.sqrt(12 * ours.weights_ @ ours.covariance_ @ ours.weights_) == pytest.approx(0.12)
    with pytest.raises(InfeasibleError) as caught:
        VBPortfolio(model, target_volatility=0.01).fit(RETURNS)
    least = float(str(caught.value).split(" a year")[0].split()[-1])
    assert VBPortfolio(model, target_volatility=least).fit(RETURNS).converged_


def test_the_default_frontier_stays_where_a_solution_exists():
    points = VBPortfolio(risk_aversion=40).fit(RETURNS).frontier().points
    assert 40 < points.index.max() < 1280
    # Every point is measured at the fit's covariance, which a far higher risk aversion would tilt.
    assert points.loc[:40, "volatility"].is_monotonic_decreasing
    assert points.loc[41:, "volatility"].max() < points["volatility"].iloc[0]


@pytest.mark.parametrize("seed", range(4))
def test_the_sampler_meets_the_same_mandates_near_the_same_weights(seed):
    returns = simulate(600, 5)
    case = random_case(returns.columns, seed)
    sampled = MCMCPortfolio(random_state=0, **case.options()).fit(returns, holdings=case.holdings)
    expected, _ = case.solve_mean_variance(sampled.expected_returns_, sampled.covariance_, 5)
    np.testing.assert_allclose(sampled.weights_, expected, atol=5e-3)


def test_the_sampler_meets_a_target_with_few_assets_and_has_a_frontier():
    limits = Constraints(budget=(0, 1), max_assets=3)
    sampled = MCMCPortfolio(draws=500, random_state=0, target_volatility=0.05, constraints=limits)
    sampled.fit(RETURNS + 0.01)
    assert sampled.performance()["volatility"] == pytest.approx(0.05)
    assert (sampled.frontier([2, 20]).weights != 0).sum(axis=1).max() == 3

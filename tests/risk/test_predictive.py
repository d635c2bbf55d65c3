import numpy as np
import pytest
from scipy import stats

from vbport import Constraints, MCMCPortfolio, VBPortfolio, View
from vbport.errors import OptionError
from vbport.inference.draws import draw_covariances
from vbport.models import AutoRegressive, GaussianGaussian, GaussianWishart, Prior


@pytest.mark.parametrize("viewed", [False, True])
def test_draws_have_the_exact_predictive_moments_of_a_known_covariance(returns, estimator, viewed):
    short = returns.iloc[-6:]
    options = {
        "model": GaussianGaussian(returns.cov(), mean=0.0, mean_cov=returns.cov()),
        "views": [View(returns.columns[0], 0.5, confidence=0.8)] if viewed else None,
    }
    exact = VBPortfolio(**options).fit(short)
    draws = estimator(**options).fit(short).sample_returns(100_001, random_state=0)
    assert draws.shape == (100_001, 4)
    assert draws.columns.equals(returns.columns)
    standard = (draws - exact.expected_returns_) @ np.linalg.inv(np.linalg.cholesky(exact.covariance_)).T
    np.testing.assert_allclose(standard.mean(), 0, atol=0.03)
    np.testing.assert_allclose(standard.cov(), np.eye(4), atol=0.025)


def test_draws_are_not_tilted_by_the_utility(returns, estimator):
    mild, averse = (
        estimator(AutoRegressive(prior="empirical"), risk_aversion=aversion)
        .fit(returns)
        .sample_returns(9, random_state=0)
        for aversion in (1, 40)
    )
    np.testing.assert_allclose(mild, averse, rtol=1e-6)


def test_variational_covariances_are_inverse_wishart(returns):
    posterior = VBPortfolio().fit(returns.iloc[-12:])._forecast.posterior
    precisions = np.linalg.inv(draw_covariances(posterior, 20_000, np.random.default_rng(0)))
    exact = stats.wishart(posterior.dof, np.linalg.inv(posterior.dof * posterior.noise))
    assert np.abs((precisions.mean(axis=0) - exact.mean()) / np.sqrt(exact.var())).max() < 0.03
    np.testing.assert_allclose(precisions.var(axis=0), exact.var(), rtol=0.06)


@pytest.mark.parametrize("tail_dof", [None, 4.5])
def test_the_risk_figures_are_those_of_the_draws(returns, estimator, tail_dof):
    limits = Constraints(budget=0.8)
    fit = estimator(GaussianWishart(tail_dof=tail_dof), constraints=limits, risk_free=0.1).fit(
        returns.iloc[-24:]
    )
    risk = fit.predictive_risk(0.02, random_state=0)
    outcomes = fit.predict(fit.sample_returns(400_000, random_state=1))
    edge = outcomes.quantile(0.02)
    assert risk["expected_return"] == pytest.approx(outcomes.mean(), abs=0.01 * outcomes.std())
    assert risk["volatility"] == pytest.approx(outcomes.std(), rel=0.02)
    assert risk["value_at_risk"] == pytest.approx(-edge, rel=0.02)
    assert risk["cvar"] == pytest.approx(-outcomes[outcomes < edge].mean(), rel=0.02)
    assert risk["prob_loss"] == pytest.approx((outcomes < 0).mean(), abs=0.004)
    assert (outcomes.kurtosis() > 2) == (tail_dof is not None)


def test_the_risk_of_a_normal_return_is_its_closed_form(returns):
    fit = VBPortfolio(GaussianGaussian(returns.cov())).fit(returns)
    weights, risk = fit.weights_, fit.predictive_risk(random_state=0)
    normal = stats.norm(weights @ fit.expected_returns_, np.sqrt(weights @ fit.covariance_ @ weights))
    exact = -normal.ppf(0.05), -normal.expect(ub=normal.ppf(0.05), lb=-1, conditional=True), normal.cdf(0)
    np.testing.assert_allclose(risk[["value_at_risk", "cvar", "prob_loss"]], exact, rtol=1e-3)


def test_cash_has_no_risk(returns, estimator):
    risk = estimator(constraints=Constraints(budget=0.0), risk_free=0.03).fit(returns).predictive_risk()
    monthly = 1.03 ** (1 / 12) - 1
    np.testing.assert_allclose(risk, [monthly, 0, -monthly, -monthly, 0], atol=1e-12)


def test_bad_options_are_refused_by_name(returns):
    fit = VBPortfolio().fit(returns)
    with pytest.raises(OptionError, match="`tail` is 0.95"):
        fit.predictive_risk(0.95)
    with pytest.raises(OptionError, match="`size` is 0"):
        fit.sample_returns(0)
    with pytest.raises(OptionError, match="`size` is 1,000,000,000,000, which needs .* GB"):
        fit.sample_returns(10**12)


def test_intervals_for_the_means_cover_means_drawn_from_the_prior():
    generator, noise = np.random.default_rng(0), 0.002 * (np.eye(4) + 1)
    prior = Prior(np.zeros(4), 1.0, 1e-3 * np.eye(4), 10.0, 10 * noise)
    covered = {VBPortfolio: [], MCMCPortfolio: []}
    for seed in range(200):
        truth = generator.multivariate_normal(prior.coef_mean, prior.col_cov)
        covariance = stats.invwishart(prior.dof, prior.scatter).rvs(random_state=generator)
        returns = generator.multivariate_normal(truth, covariance, 60)
        for kind, options in (
            (VBPortfolio, {}),
            (MCMCPortfolio, {"chains": 1, "draws": 1500, "random_state": seed}),
        ):
            fit = kind(GaussianWishart(prior), risk_aversion=1, **options).fit(returns)
            low, high = np.quantile(fit._posterior_sampler.returns(1000, generator)[0], [0.05, 0.95], axis=0)
            covered[kind].append((low < truth) & (truth < high))
    assert np.mean(covered[MCMCPortfolio]) == pytest.approx(0.9, abs=0.03)
    assert np.mean(covered[VBPortfolio]) == pytest.approx(0.9, abs=0.04)

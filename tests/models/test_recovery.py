"""Each model against a closed form, or against a signal planted in its data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import binom, multivariate_normal, multivariate_t

from tests.samples import market, monthly, positive_definite, random_prior
from vbport import Constraints, VBPortfolio
from vbport.baselines import Markowitz
from vbport.models import AutoRegressive, GaussianGaussian, GaussianProcess, GaussianWishart
from vbport.models.gaussian_process import time_basis

TRANSITION = np.array([[0.5, 0.2, 0.0], [0.0, -0.4, 0.1], [-0.2, 0.0, 0.3]])


def autoregression(rows, lag=1, seed=0):
    values = 0.005 + 0.03 * np.random.default_rng(seed).standard_normal((rows, 3))
    for t in range(lag, rows):
        values[t] += values[t - lag] @ TRANSITION
    return pd.DataFrame(values, columns=list("ABC"))


def test_gaussian_gaussian_matches_its_closed_form():
    rng, values = np.random.default_rng(0), market(12, 3).to_numpy()
    noise, mean, doubt = (
        2e-3 * positive_definite(3, rng),
        rng.normal(0.01, 0.01, 3),
        1e-4 * positive_definite(3, rng),
    )
    free = Constraints(lower=-50, upper=50)
    fit = VBPortfolio(GaussianGaussian(noise, mean, doubt), risk_aversion=4.0, constraints=free).fit(values)

    posterior = np.linalg.inv(np.linalg.inv(doubt) + 12 * np.linalg.inv(noise))
    expected = posterior @ (np.linalg.solve(doubt, mean) + np.linalg.solve(noise, values.sum(axis=0)))
    covariance = noise + posterior
    by_mean, by_budget = np.linalg.solve(4.0 * covariance, np.array([expected, np.ones(3)]).T).T
    weights = by_mean + by_budget * (1 - by_mean.sum()) / by_budget.sum()
    joint = np.kron(np.eye(12), noise) + np.kron(np.ones((12, 12)), doubt)
    evidence = multivariate_normal(np.tile(mean, 12), joint).logpdf(values.ravel())
    worth = weights @ expected - 2.0 * weights @ covariance @ weights

    assert_allclose(fit.expected_returns_, expected, rtol=1e-10)
    assert_allclose(fit.covariance_, covariance, rtol=1e-10)
    assert_allclose(fit.weights_, weights, atol=1e-9)
    assert fit.evidence_ == pytest.approx(evidence, abs=1e-9)
    assert fit.objective_ == pytest.approx(evidence - 4.0 * worth, abs=1e-9)
    assert fit.certainty_equivalent_ == pytest.approx(worth, abs=1e-10)


@pytest.mark.parametrize("prior", ["default", "empirical"])
def test_weights_approach_markowitz(prior):
    values = market(300_000, 4, seed=3).to_numpy()

    def distance(sample):
        bayes = VBPortfolio(GaussianWishart(prior), risk_aversion=20.0, periods_per_year=12).fit(sample)
        return (bayes.weights_ - Markowitz(risk_aversion=20.0).fit(sample).weights_).abs().max()

    # On one short sample both may pick the same corner, so each length takes the mean of up to ten.
    distances = [
        np.mean([distance(sample) for sample in values.reshape(-1, rows, 4)[:10]])
        for rows in (30, 3_000, 300_000)
    ]
    assert distances == sorted(distances, reverse=True)
    assert distances[-1] < 0.003


@pytest.mark.parametrize("prior", ["default", "empirical"])
def test_a_planted_transition_is_recovered(prior):
    # A slope's standard error is at most 1 / √rows, so the bound is five of them.
    fit = VBPortfolio(AutoRegressive(prior=prior), periods_per_year=12).fit(autoregression(10_000))
    assert_allclose(fit.coefficients_.loc[["A lag 1", "B lag 1", "C lag 1"]], TRANSITION, atol=0.05)


@pytest.mark.parametrize("prior", ["default", "empirical"])
@pytest.mark.parametrize("lag", [1, 3])
def test_the_order_is_chosen_by_evidence(lag, prior):
    fit = VBPortfolio(AutoRegressive("auto", prior=prior), periods_per_year=12).fit(autoregression(600, lag))
    assert fit.hyperparameters_["order"] == lag


def test_a_horizon_averages_the_iterated_forecasts():
    returns = autoregression(500)
    fit = VBPortfolio(AutoRegressive(), horizon=4, periods_per_year=12).fit(returns)
    intercept, slopes = fit.coefficients_.to_numpy()[0], fit.coefficients_.to_numpy()[1:]
    path = [returns.to_numpy()[-1]]
    for _ in range(4):
        path.append(intercept + path[-1] @ slopes)
    assert_allclose(fit.expected_returns_, np.mean(path[1:], axis=0), atol=2e-5)
    assert np.abs(path[1] - np.mean(path[1:], axis=0)).max() > 1e-3


@pytest.mark.parametrize("prior", ["default", "empirical"])
def test_a_planted_trend_is_recovered(prior):
    wave = 0.03 * np.sin(2 * np.pi * np.arange(1, 402) / 145)[:, None] * [1.0, -1.0, 0.5]
    # At this noise the forecast has a standard error of 0.002, and a bias as large.
    returns = monthly(wave[:-1] + 0.005 * np.random.default_rng(0).standard_normal((400, 3)))
    fit = VBPortfolio(GaussianProcess(prior=prior)).fit(returns)
    assert_allclose(fit.expected_returns_, wave[-1], atol=0.012)
    assert fit.weights_.idxmax() == "asset 1"
    assert 20 < fit.hyperparameters_["length_scale"] < 90
    length, amplitude = fit.hyperparameters_["length_scale"], fit.hyperparameters_["amplitude"]
    for other in [
        (2 * length, amplitude),
        (length / 2, amplitude),
        (length, 2 * amplitude),
        (length, amplitude / 2),
    ]:
        assert VBPortfolio(GaussianProcess(*other, prior=prior)).fit(returns).evidence_ < fit.evidence_


def test_without_a_signal_ar_and_gp_fall_back_to_a_constant_mean():
    """Noise sometimes looks like a signal. A rule with 5% of false alarms passes 999 times in 1,000."""
    count, trends, lags, distances = 60, 0, 0, []
    for seed in range(count):
        returns = market(200, 6, seed)
        plain = VBPortfolio().fit(returns).weights_
        smooth, lagged = (VBPortfolio(model).fit(returns) for model in (GaussianProcess(), AutoRegressive()))
        trends += smooth.hyperparameters_["amplitude"] > 0
        lags += lagged.hyperparameters_["lag_scale"] > 0
        if smooth.hyperparameters_["amplitude"] == 0:
            assert_allclose(smooth.weights_, plain, atol=1e-7)
        distances.append((lagged.weights_ - plain).abs().max())
    assert max(trends, lags) <= binom.ppf(0.999, count, 0.05)
    assert np.quantile(distances, 0.9) < 0.02  # Not 0: the first row serves only as a lag.


@pytest.mark.parametrize("length_scale", [0.3, 2.5, 9.0, 5000.0])
def test_the_time_basis_reproduces_the_kernel(length_scale):
    basis, times = time_basis(90, length_scale, 7.5), np.arange(90)
    assert_allclose(
        basis @ basis.T, np.exp(-0.5 * (np.subtract.outer(times, times) / length_scale) ** 2), atol=1e-11
    )


def test_the_reported_prior_gives_the_same_fit():
    returns = autoregression(200)
    fit = VBPortfolio(AutoRegressive(2), periods_per_year=12, risk_aversion=50.0).fit(returns)
    again = VBPortfolio(AutoRegressive(2, prior=fit.prior_), risk_aversion=50.0).fit(returns)
    assert fit.hyperparameters_["lag_scale"] > 0
    assert_allclose(again.weights_, fit.weights_, atol=1e-8)
    assert again.evidence_ == pytest.approx(fit.evidence_, abs=1e-7)


def test_a_labelled_prior_is_aligned_by_label():
    returns, prior = market(30, 3), random_prior(1, 3)
    names = returns.columns

    def shuffled(matrix):
        return pd.DataFrame(matrix, names, names).iloc[[2, 0, 1], [1, 2, 0]]

    mean = pd.Series(prior.coef_mean[0], names)[::-1]
    labelled = type(prior)(mean, prior.row_cov, shuffled(prior.col_cov), prior.dof, shuffled(prior.scatter))
    fits = [VBPortfolio(GaussianWishart(each)).fit(returns) for each in (prior, labelled)]
    assert fits[0].objective_ == pytest.approx(fits[1].objective_, abs=1e-10)


def test_forgetting_follows_a_change():
    values = 0.02 * np.random.default_rng(0).standard_normal((1200, 2))
    values[:960, 0] += 0.01
    values[960:, 1] += 0.01
    weights = [
        VBPortfolio(GaussianWishart("empirical", half_life=half_life))
        .fit(monthly(values))
        .weights_["asset 1"]
        for half_life in (None, 1e9, 80)
    ]
    assert weights[0] == pytest.approx(weights[1], abs=1e-6)
    assert weights[0] < 0.1 < 0.9 < weights[2]


def test_heavy_tails_estimate_the_mean_better_and_win_on_evidence():
    errors = []
    for seed in range(30):
        returns = monthly(multivariate_t(np.full(4, 0.01), 4e-4 * np.eye(4), df=3, seed=seed).rvs(150))
        plain, heavy = (
            VBPortfolio(GaussianWishart("empirical", tail_dof=dof), check_scale=False).fit(returns)
            for dof in (None, 3)
        )
        assert heavy.evidence_ > plain.evidence_
        errors.append([((fit.expected_returns_ - 0.01) ** 2).sum() for fit in (plain, heavy)])
    plain_error, heavy_error = np.mean(errors, axis=0)
    assert heavy_error < 0.7 * plain_error


def test_using_short_histories_beats_dropping_rows():
    truth = market(100_000, 8)
    mean, covariance = truth.mean().to_numpy(), truth.cov().to_numpy()
    worth = []
    for start in range(0, 40 * 240, 240):
        returns = monthly(truth.to_numpy(copy=True)[start : start + 240])
        returns.iloc[:216, :2] = np.nan
        weights = np.array([VBPortfolio().fit(table).weights_ for table in (returns, returns.dropna())])
        worth.append(weights @ mean - 2.5 * np.einsum("ia,ab,ib->i", weights, covariance, weights))
    lead = -np.diff(worth).ravel()
    assert lead.mean() > 2 * lead.std() / np.sqrt(len(lead))

"""The O(d) algebra of the default prior against the dense matrices that it stands for."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import multigammaln
from scipy.stats import multivariate_normal

from tests.samples import market, monthly
from vbport import VBPortfolio
from vbport.data import load_example
from vbport.models.leveraged_funds import score_leveraged_funds
from vbport.models.sample_statistics import summarise


def dense_prior(values, year):
    rows, size = values.shape
    ages, centred, volatility = np.arange(rows)[::-1], values - values.mean(axis=0), values.std(axis=0)
    sums = np.corrcoef(values.T).sum(axis=0)
    loadings = sums / np.sqrt(sums.sum())
    correlation = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
    recent = np.sqrt(np.average(centred**2, axis=0, weights=0.5 ** (ages / (year / 2))))
    target = correlation * np.outer(recent, recent)

    def marginal(dof):
        prior = dof * correlation * np.outer(volatility, volatility)
        after = (dof + rows) * np.linalg.slogdet(prior + centred.T @ centred)[1]
        gammas = multigammaln((dof + rows) / 2, size) - multigammaln(dof / 2, size)
        return gammas + (dof * np.linalg.slogdet(prior)[1] - after) / 2

    dof = max(np.geomspace(size, min(size + rows, 100 * size), 24), key=marginal)
    shared, own = np.minimum(volatility.mean(), 4 * volatility), np.maximum(volatility, volatility.mean() / 4)
    base = 0.25 * (0.25 * volatility + 0.75 * shared) / np.sqrt(year)

    cash = volatility.mean() / 4 * (1 - shared / volatility.mean()) ** 2

    def doubt(spread):
        return (0.25 * np.outer(shared, shared) + np.diag((spread * own) ** 2 + cash**2)) / year

    def evidence(doublings):
        density = multivariate_normal(base, doubt(0.07 * 2**doublings) + target / rows)
        return density.logpdf(values.mean(axis=0)) - doublings * (size + 2)

    clock = 0.5 ** (ages / year) - 0.5 ** ((ages + 1) / (year / 12))
    surprise = np.linalg.solve(
        doubt(0.25) + target / clock.sum(), np.average(values, axis=0, weights=clock) - base
    )
    mean = base + (0.25 * own) ** 2 * surprise / year
    return mean, doubt(0.07 * 2 ** max(np.arange(12) / 2, key=evidence)), dof, dof * target


@pytest.mark.parametrize(("rows", "size", "spread"), [(120, 8, 0), (20, 40, 0), (2000, 5, 0), (300, 6, 0.03)])
def test_the_prior_matches_its_dense_form(rows, size, spread):
    values = market(rows, size).to_numpy() + np.linspace(-spread, spread, size)
    values[:, 0] *= 0.05
    prior = VBPortfolio().fit(monthly(values)).prior_
    for found, expected in zip(
        (prior.coef_mean[0], prior.col_cov, prior.dof, prior.scatter), dense_prior(values, 12), strict=True
    ):
        assert_allclose(found, expected, rtol=1e-9)


@pytest.mark.parametrize(("second_factor", "is_last"), [(0.0, True), (0.2, False)])
def test_many_assets_get_the_likeliest_dof_whether_or_not_it_is_the_last(second_factor, is_last):
    rng = np.random.default_rng(0)
    sectors = rng.normal(size=(400, 60)).repeat(5, axis=1)
    values = 0.03 * (rng.normal(size=(400, 300)) + rng.normal(size=(400, 1))) + second_factor * sectors
    dof = VBPortfolio(check_scale=False).fit(monthly(values)).prior_.dof
    assert dof == pytest.approx(dense_prior(values, 12)[2], rel=1e-12)
    assert (dof == pytest.approx(700)) == is_last


def test_a_bill_fund_does_not_pin_the_other_means():
    returns = market(120, 6)
    bills = 0.003 + 1e-4 * np.random.default_rng(1).standard_normal(120)
    alone, beside = VBPortfolio().fit(returns), VBPortfolio().fit(returns.assign(bills=bills))
    assert_allclose(beside.expected_returns_[:6], alone.expected_returns_, atol=1.5e-3)
    assert beside.expected_returns_["bills"] == pytest.approx(0.003, abs=1e-4)


def test_a_lucky_start_does_not_attract_the_budget():
    returns = market(120, 6)
    returns["new"] = np.append(np.full(117, np.nan), [0.020, 0.021, 0.022])
    fit = VBPortfolio().fit(returns)
    assert fit.n_observations_["new"] == 3
    assert fit.weights_["new"] < 0.3


@pytest.mark.parametrize("multiple", [-1, -3, 3])
@pytest.mark.parametrize("of", ["the market", "one asset"])
def test_an_inverse_or_leveraged_copy_leaves_the_other_means_alone(multiple, of):
    returns = load_example("industries").loc["1997":]
    source = returns.mean(axis=1) if of == "the market" else returns["Hlth"]
    copy = multiple * source + np.random.default_rng(0).normal(0, 0.002, len(returns))
    alone = VBPortfolio().fit(returns).expected_returns_
    beside = VBPortfolio().fit(returns.assign(copy=copy)).expected_returns_
    assert_allclose(beside.drop("copy"), alone, rtol=0.1)
    implied = alone.mean() if of == "the market" else alone["Hlth"]
    assert beside["copy"] == pytest.approx(multiple * implied, rel=0.15)


def test_chance_correlations_in_a_short_history_make_no_copy():
    values = np.random.default_rng(0).normal(0, 0.04, (8, 200))
    assert np.corrcoef(values.T).min() < -0.95
    sample = summarise(values, True, None, 12)
    assert not score_leveraged_funds(sample.table, sample.scatter.dense()).any()


def test_a_few_calm_months_do_not_win_the_portfolio():
    returns = load_example("industries").loc["1997":]
    listed_late = returns.assign(BusEq=returns["BusEq"].iloc[-8:])
    assert VBPortfolio().fit(listed_late).weights_["BusEq"] < 0.3

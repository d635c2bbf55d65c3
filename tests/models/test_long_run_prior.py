"""The long-run prior, against its closed form and in the cases that need care."""

import numpy as np
import pandas as pd
import pytest

from vbport import MCMCPortfolio, VBPortfolio, View
from vbport.errors import DataWarning
from vbport.models import AutoRegressive, GaussianProcess, GaussianWishart
from vbport.numerics.risk import DenseRisk
from vbport.solvers.variance_parity import variance_parity


def funds(rows=60, seed=0):
    """Return monthly returns of two stock funds, two bond funds and gold."""
    rng = np.random.default_rng(seed)
    stocks, bonds, gold = rng.normal(size=(3, rows))
    noise = rng.normal(size=(2, rows))
    columns = {
        "US": 0.007 + 0.045 * stocks,
        "World": 0.006 + 0.042 * stocks + 0.02 * noise[0],
        "Treasuries": 0.003 + 0.018 * bonds,
        "Credit": 0.003 + 0.015 * bonds + 0.008 * stocks + 0.005 * noise[1],
        "Gold": 0.004 + 0.045 * gold,
    }
    return pd.DataFrame(columns, pd.date_range("2010-01-31", periods=rows, freq="ME"))


def long_run(returns, market=None, **options):
    return VBPortfolio(GaussianWishart("long-run", market=market), **options).fit(returns)


def closed_form(returns, noise):
    """Return the yearly mean and its covariance, for a known yearly noise covariance and no rate on cash."""
    size = len(noise)
    volatility = np.sqrt(noise.diagonal())
    correlation = noise / np.outer(volatility, volatility)
    parity = variance_parity(DenseRisk(noise), np.arange(size), np.full(size, 1 / size))
    ratios = [noise @ weights / volatility for weights in (parity, np.ones(size))]
    centre = 0.3 * np.mean([each / each.mean() for each in ratios], axis=0)
    permanent = correlation @ correlation
    permanent *= 0.15**2 / permanent.diagonal().mean()
    gain = permanent @ np.linalg.inv(permanent + correlation * 12 / len(returns))
    sharpe = centre + gain @ (12 * returns.mean().to_numpy() / volatility - centre)
    uncertainty = permanent - gain @ permanent + 0.15**2 * correlation
    return volatility * sharpe, uncertainty * np.outer(volatility, volatility)


def test_the_mean_and_a_view_follow_the_closed_form():
    returns = funds(120)
    fit = long_run(returns, risk_aversion=0.1)
    mean, uncertainty = closed_form(returns, 12 * fit.noise_covariance_.to_numpy())
    np.testing.assert_allclose(12 * fit.expected_returns_, mean, atol=1e-3)  # The fit moves Σ a little.

    viewed = long_run(returns, risk_aversion=0.1, views=[View("US", -0.02, uncertainty=0.03)])
    expected = mean + uncertainty[0] * (-0.02 - mean[0]) / (uncertainty[0, 0] + 0.03**2)
    np.testing.assert_allclose(12 * viewed.expected_returns_, expected, atol=1e-3)


def test_the_sampler_agrees_with_views_and_a_late_listing():
    returns = funds(120)
    returns.iloc[:50, 1] = np.nan
    views = [View("US", 0.0, uncertainty=0.03)]
    sampled = MCMCPortfolio(GaussianWishart("long-run"), views=views, random_state=0).fit(returns)
    fit = long_run(returns, views=views)
    np.testing.assert_allclose(12 * sampled.expected_returns_, 12 * fit.expected_returns_, atol=3e-3)


def test_it_holds_the_market_after_a_short_history():
    market = pd.Series({"US": 0.35, "World": 0.25, "Treasuries": 0.2, "Credit": 0.15, "Gold": 0.05})
    rng = np.random.default_rng(0)
    daily = funds(120) / np.sqrt(21) * rng.choice([-1, 1], (120, 1))
    daily.index = pd.bdate_range("2020-01-01", periods=120)
    weights = long_run(daily, market, risk_aversion=2.5).weights_
    assert (weights - market).abs().max() < 0.1


def test_bills_earn_todays_rate_and_do_not_move_the_rest():
    returns = funds()
    bills = np.linspace(0.0005, 0.004, len(returns))
    with_bills = 12 * long_run(returns.assign(Bills=bills), risk_free=0.05).expected_returns_
    without = 12 * long_run(returns, risk_free=0.05).expected_returns_
    assert with_bills["Bills"] == pytest.approx(0.049, abs=0.002)
    assert (with_bills - without).abs().max() < 0.01
    with pytest.warns(DataWarning, match="'Bills', which is as calm as cash"):
        unstated = 12 * long_run(returns.assign(Bills=bills)).expected_returns_
    assert (unstated - with_bills).abs().max() < 0.004


def test_inverse_and_leveraged_funds_follow_their_underlying():
    returns = funds(240)
    means = 12 * long_run(returns.assign(Short=-returns["US"], Triple=3 * returns["US"])).expected_returns_
    assert means["US"] > 0.02
    assert means["Short"] == pytest.approx(-means["US"], rel=0.25)
    assert means["Triple"] == pytest.approx(3 * means["US"], rel=0.25)


@pytest.mark.parametrize("model", [AutoRegressive(prior="long-run"), GaussianProcess(prior="long-run")])
def test_models_with_nothing_to_add_give_the_same_weights(model):
    returns = funds(240)
    np.testing.assert_allclose(VBPortfolio(model).fit(returns).weights_, long_run(returns).weights_, atol=0.1)


def test_the_low_rank_form_agrees_with_the_dense_one():
    rng = np.random.default_rng(0)
    factors = rng.normal(0.002, 0.03, (48, 2)) @ rng.uniform(0, 1.5, (2, 400))
    returns = pd.DataFrame(factors + rng.normal(0, 0.05, (48, 400)))
    options = {"periods_per_year": 12, "views": [View(0, 0.0, uncertainty=0.05)], "risk_free": 0.02}
    low_rank = long_run(returns, **options)
    dense = long_run(returns, max_iter=200, **options)
    np.testing.assert_allclose(12 * low_rank.expected_returns_, 12 * dense.expected_returns_, atol=5e-4)
    np.testing.assert_allclose(low_rank.weights_, dense.weights_, atol=2e-3)

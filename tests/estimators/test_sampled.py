import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import logsumexp
from sklearn.base import clone

from vbport import Constraints, MCMCPortfolio, VBPortfolio, View
from vbport.backtest import walk_forward
from vbport.data import load_example
from vbport.errors import ConvergenceWarning, OptionError
from vbport.models import AutoRegressive, GaussianGaussian, GaussianProcess, GaussianWishart


@pytest.fixture
def returns():
    return load_example("synthetic").iloc[:, [0, 2, 5, 6, 7]]


def test_the_weights_minimise_the_sampled_objective(returns):
    fit = MCMCPortfolio(risk_aversion=20, draws=400, random_state=0).fit(returns.iloc[-24:])
    posterior = fit._posterior_sampler

    def objective(weights):
        exponents = -20 * posterior.means @ weights + 200 * posterior.covariances @ weights @ weights
        return logsumexp(exponents) - np.log(1600)

    budget = {"type": "eq", "fun": lambda weights: weights.sum() - 1}
    best = minimize(objective, np.full(5, 0.2), bounds=[(0, 1)] * 5, constraints=budget, tol=1e-14)
    np.testing.assert_allclose(fit.weights_, best.x, atol=1e-5)
    assert fit.certainty_equivalent_ == pytest.approx(-best.fun / 20)
    assert fit.objective_ == pytest.approx(fit.evidence_ + best.fun)


@pytest.mark.filterwarnings("ignore:an absolute view")
def test_with_a_known_covariance_it_finds_the_exact_decision(returns):
    options = {"model": GaussianGaussian(returns.cov()), "views": [View("Gold", 0.1)], "risk_aversion": 10}
    exact, sampled = (
        VBPortfolio(**options).fit(returns),
        MCMCPortfolio(**options, random_state=0).fit(returns),
    )
    np.testing.assert_allclose(sampled.weights_, exact.weights_, atol=0.01)
    np.testing.assert_allclose(sampled.covariance_, exact.covariance_, atol=1e-6)
    assert sampled.certainty_equivalent_ == pytest.approx(exact.certainty_equivalent_, rel=0.02)


@pytest.mark.parametrize(
    "model",
    [
        GaussianWishart(),
        GaussianWishart(half_life=80, tail_dof=5),
        AutoRegressive(2, prior="empirical"),
        GaussianProcess(30, 1.0),
    ],
    ids=repr,
)
@pytest.mark.parametrize("gaps", [None, "closed", "unobserved"])
def test_the_variational_means_agree_with_the_sampler(returns, model, gaps):
    values = returns.to_numpy().copy()
    if gaps is not None:
        values[:150, 1] = values[:80, 3] = np.nan
    if gaps == "unobserved":
        values[np.random.default_rng(0).random(values.shape) < 0.04] = np.nan
    options = {"model": model, "gaps": gaps or "closed", "periods_per_year": 12}
    variational = VBPortfolio(**options).fit(values)
    sampled = MCMCPortfolio(**options, draws=1000, random_state=0).fit(values)
    doubt = np.sqrt(np.diag(sampled.covariance_ - sampled.noise_covariance_))
    assert (abs(variational.expected_returns_ - sampled.expected_returns_) < 0.12 * doubt).all()
    ratios = np.diag(variational.noise_covariance_) / np.diag(sampled.noise_covariance_)
    assert 0.88 < ratios.min() < ratios.max() < 1.02
    assert variational.evidence_ == sampled.evidence_


def test_it_obeys_the_same_mandates(returns):
    limits = Constraints(
        upper=0.5, groups={"bonds": (["Credit", "Treasuries"], 0.1, 0.3)}, max_assets=3, budget=(0, 1)
    )
    options = {"constraints": limits, "target_volatility": 0.07, "risk_free": 0.01}
    sampled = MCMCPortfolio(**options, draws=500, random_state=0).fit(returns)
    assert np.count_nonzero(sampled.weights_) <= 3
    assert sampled.performance()["volatility"] == pytest.approx(0.07, rel=1e-4)
    np.testing.assert_allclose(sampled.weights_, VBPortfolio(**options).fit(returns).weights_, atol=0.03)


def test_the_seed_fixes_the_answer_whatever_the_threads(returns):
    one = MCMCPortfolio(draws=300, random_state=3, n_jobs=1)
    weights = [
        clone(one).set_params(**change).fit(returns).weights_
        for change in ({}, {"n_jobs": 3}, {"random_state": 4})
    ]
    assert weights[0].equals(weights[1])
    assert not weights[0].equals(weights[2])


def test_poor_mixing_is_reported_by_asset(returns):
    returns = returns.copy()
    returns.iloc[:-10, 2] = np.nan
    with pytest.warns(ConvergenceWarning, match="not mixed well for 'Gold'.*Raise `draws`") as caught:
        fit = MCMCPortfolio(GaussianWishart("empirical"), draws=500, random_state=0).fit(returns)
    assert caught[0].filename == __file__
    assert fit.diagnostics_["ess"].idxmin() == "Gold"


def test_it_warns_when_few_draws_carry_the_objective(returns):
    with pytest.warns(ConvergenceWarning, match="of the 2,000 draws carry the objective") as caught:
        fit = MCMCPortfolio(risk_aversion=400, draws=500, random_state=0).fit(returns.iloc[-24:])
    assert caught[0].filename == __file__
    assert fit.effective_draws_ < 200


def test_a_backtest_holds_what_a_fit_chooses(returns):
    strategy = MCMCPortfolio(draws=300, random_state=0)
    held = walk_forward(returns, {"mcmc": strategy}, window=120, rebalance=40).weights["mcmc"]
    pd.testing.assert_series_equal(
        held.iloc[-1], strategy.fit(returns.iloc[80:200]).weights_, check_names=False, atol=1e-6
    )


def test_a_backtest_warns_of_a_late_window_that_few_draws_carry(returns):
    returns = returns.iloc[:72] * np.repeat([0.1, 1, 1], 24)[:, None]
    strategy = MCMCPortfolio(risk_aversion=400, draws=500, random_state=0)
    with pytest.warns(ConvergenceWarning, match="carry the objective"):
        walk_forward(returns, {"mcmc": strategy}, window=24, rebalance=24)


@pytest.mark.parametrize(
    "option",
    [
        {"draws": 3},
        {"draws": 1e3},
        {"chains": 0},
        {"warmup": -1},
        {"thin": 0},
        {"n_jobs": 0},
        {"draws": 10**12},
    ],
)
def test_bad_options_are_refused_by_name(returns, option):
    with pytest.raises(OptionError, match=f"`{next(iter(option))}` is"):
        MCMCPortfolio(**option).fit(returns)

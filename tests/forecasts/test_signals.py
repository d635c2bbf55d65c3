import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from tests.mandates.cases import simulate
from vbport import DataError, ForecastPortfolio, MCMCPortfolio, VBPortfolio
from vbport.data.history import check_returns
from vbport.errors import DataWarning, OptionError
from vbport.estimators.inputs import take_snapshot
from vbport.forecasts.signals import SignalOptions
from vbport.models import AutoRegressive

RETURNS = simulate(240, 30)


def noise(seed, like=RETURNS):
    return pd.DataFrame(np.random.default_rng(seed).standard_normal(like.shape), like.index, like.columns)


def standard(scores):
    return scores.sub(scores.mean(axis=1), axis=0).div(scores.std(axis=1, ddof=0), axis=0)


def driven(scores, strength, seed):
    """Independent returns, which the scores of the period before move by `strength` volatilities."""
    return 0.005 + 0.05 * (strength * standard(scores).shift().fillna(0) + noise(seed, scores))


def weigh(signals, returns=RETURNS, horizon=1, stated=None):
    history = check_returns(returns)
    known = take_snapshot(history, returns, {"signals": signals}).series["signals"]
    return SignalOptions(stated).estimate(known, history, horizon)


@pytest.mark.parametrize(
    "strategy",
    [
        VBPortfolio(risk_aversion=1e-6),
        VBPortfolio(AutoRegressive(), risk_aversion=1e-6),
        MCMCPortfolio(draws=300, random_state=0),
    ],
)
def test_a_stated_coefficient_moves_the_mean_by_the_formula(strategy):
    returns = RETURNS.iloc[:, :5]
    today = pd.Series({"A3": 900.0, "A0": 100.0, "A1": 200.0})
    before = strategy.set_params(information_coefficient=None).fit(returns).expected_returns_
    moved = (
        strategy.set_params(information_coefficient=0.05).fit(returns, signals=today).expected_returns_
        - before
    )
    z = ((today - today.mean()) / today.std(ddof=0)).reindex(returns.columns, fill_value=0)
    assert_allclose(moved, 0.05 * returns.std() * z, atol=1e-9)
    assert strategy.signal_strength_.to_numpy().tolist() == [[0.05, 0]]


def test_scores_need_no_history_and_may_be_one_dated_row():
    options = {"per": "year", "mean": {"A": 0.05, "B": 0.05}, "covariance": np.diag([0.04, 0.01])}
    fit = ForecastPortfolio(information_coefficient=0.1, **options).fit(signals={"A": 3, "B": 1})
    assert_allclose(fit.expected_returns_, [0.07, 0.04])
    today = noise(0).iloc[-1:].set_axis([pd.Timestamp("2030-01-01")])
    assert_allclose(weigh(today, stated=0.1).scores, standard(today))


@pytest.mark.parametrize("memory", [1, 6, 200])
def test_the_error_is_the_larger_of_driscoll_kraay_and_clusters_by_asset(memory):
    scores, outcomes = noise(1).rolling(memory, min_periods=1).mean(), RETURNS / RETURNS.std()
    outcomes = outcomes.sub(outcomes.mean(axis=1), axis=0)
    peer = sm.OLS(outcomes.iloc[1:].to_numpy().ravel(), standard(scores).iloc[:-1].to_numpy().ravel())
    dates, assets = np.divmod(np.arange(239 * 30), 30)
    by_date = peer.fit(
        cov_type="hac-groupsum", cov_kwds={"time": dates, "maxlags": 4, "use_correction": False}
    )
    by_asset = peer.fit(cov_type="cluster", cov_kwds={"groups": assets})
    assert_allclose(weigh(scores).errors, max(by_date.bse, by_asset.bse), rtol=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_a_real_signal_is_found_among_noise_in_any_unit(seed):
    real, fake = noise(10 + seed), noise(20 + seed)
    learnt = weigh({"real": 1e12 * real + 5e12, "fake": fake, "twin": -fake}, driven(real, 0.1, 30 + seed))
    assert abs(learnt.coefficients[0] - 0.1) < 4 * learnt.errors[0] < 0.06
    assert abs(learnt.coefficients[1] - learnt.coefficients[2]) < 0.04


def test_persistent_noise_on_correlated_assets_is_given_little_weight():
    ratios = []
    for seed in range(150):
        learnt = weigh(noise(5000 + seed).cumsum(), simulate(240, 30, seed), horizon=3)
        ratios.append(learnt.coefficients[0] / learnt.errors[0])
    # Least squares would give a mean square of 1, and errors that ignored the dependence far more.
    assert np.mean(np.square(ratios)) < 0.9


def test_over_a_horizon_a_signal_that_lasts_one_period_is_worth_its_share():
    scores = noise(3)
    returns = driven(scores, 0.4, 4)
    once, spread = (weigh(scores, returns, horizon).coefficients[0] for horizon in (1, 4))
    assert spread == pytest.approx(once / 4, abs=0.025)


def test_later_scores_move_nothing():
    scores = noise(5)
    returns, changed = driven(scores, 0.1, 6).iloc[:150], scores.copy()
    changed.iloc[150:] = noise(7).iloc[150:]
    first, second = (VBPortfolio().fit(returns, signals=each).weights_ for each in (scores, changed))
    assert first.equals(second) and not np.allclose(first, VBPortfolio().fit(returns).weights_)


def test_a_score_stands_until_it_is_overdue():
    quarterly = noise(8).iloc[::3]
    assert_allclose(weigh(quarterly, stated=0.05).scores[0], standard(quarterly).iloc[-1])
    with pytest.warns(DataWarning, match="stale"):
        assert not weigh(quarterly.iloc[:-1], stated=0.05).scores.any()
    monthly = noise(8)
    monthly.iloc[-1, 0] = np.nan
    assert_allclose(weigh(monthly, stated=0.05).scores[0], standard(monthly).iloc[-1].fillna(0))


def test_what_cannot_be_weighed_is_said():
    with pytest.warns(DataWarning, match="too few past scores"):
        assert weigh(noise(9).iloc[-5:]).coefficients == 0
    with pytest.raises(DataError, match="'A7x'.*Did you mean 'A7'"):
        weigh(noise(9).rename(columns={"A7": "A7x"}))
    with pytest.raises(OptionError, match="Give `signals`"):
        VBPortfolio(information_coefficient=0.05).fit(RETURNS)
    with pytest.raises(OptionError, match="Did you mean 'value'"):
        weigh({"value": noise(9)}, stated={"valeu": 0.1})

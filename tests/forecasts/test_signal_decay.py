"""Signals that fade: a stated half-life against its formula, and a learnt one against a planted one."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from vbport import ForecastPortfolio, VBPortfolio
from vbport.errors import DataWarning, OptionError

DATES = pd.bdate_range("2020-01-01", periods=600)
SHAPE = (600, 30)


def persistent(rng, half_life):
    """Scores of variance 1, whose autocorrelation halves in `half_life` periods."""
    decay = 0.5 ** (1 / half_life)
    shocks = rng.normal(size=(SHAPE[0] + 400, SHAPE[1]))
    return pd.DataFrame(lfilter([np.sqrt(1 - decay**2)], [1, -decay], shocks, axis=0)[400:], DATES)


def driven(rng, effect):
    return 0.01 * (effect.shift().fillna(0) + rng.normal(size=SHAPE))


RNG = np.random.default_rng(0)
SIGNALS = {"fast": persistent(RNG, 1), "slow": persistent(RNG, 30)}
RETURNS = driven(RNG, 0.1 * SIGNALS["fast"] + 0.05 * SIGNALS["slow"])


def shift(**options):
    strategy = ForecastPortfolio(per="period", mean={"*": 0.0}, covariance=1e-4 * np.eye(30), **options)
    return strategy.fit(RETURNS, signals=SIGNALS["fast"]).expected_returns_.to_numpy()


@pytest.mark.parametrize("stated", [0.05, None])
def test_a_horizon_averages_the_fading_effect(stated):
    faded = shift(information_coefficient=stated, signal_half_life=2, horizon=5)
    assert faded == pytest.approx(shift(information_coefficient=stated) * np.mean(0.5 ** (np.arange(5) / 2)))


def test_a_signal_without_a_half_life_keeps_its_coefficient_over_the_horizon():
    plain = VBPortfolio(horizon=5).fit(RETURNS, signals=SIGNALS).signal_strength_
    partly = (
        VBPortfolio(horizon=5, signal_half_life={"fast": 1}).fit(RETURNS, signals=SIGNALS).signal_strength_
    )
    assert "half_life" not in plain
    assert partly["half_life"].fillna(0).tolist() == [1, 0]
    assert partly.loc["slow", plain.columns].equals(plain.loc["slow"])


def test_stages_learn_the_half_life_of_persistent_scores():
    strength = VBPortfolio(stages=[1, 4]).fit(RETURNS, signals=SIGNALS).signal_strength_
    assert np.log(strength["half_life"].to_numpy()) == pytest.approx(np.log([1, 30]), abs=0.6)


def test_the_returns_overrule_the_persistence_of_the_scores():
    rng = np.random.default_rng(1)
    news = pd.DataFrame(rng.normal(size=SHAPE), DATES)
    drift = pd.DataFrame(lfilter([0.08], [1, -(0.5 ** (1 / 8))], news, axis=0), DATES)
    strength = VBPortfolio(stages=[1, 4]).fit(driven(rng, drift), signals=news).signal_strength_
    assert np.log(strength["half_life"].item()) == pytest.approx(np.log(8), abs=0.5)


def test_scores_without_a_past_cannot_be_given_a_half_life():
    with pytest.warns(DataWarning, match="state `signal_half_life`"):
        VBPortfolio(stages=[1, 4], information_coefficient=0.05).fit(
            RETURNS, signals=SIGNALS["fast"].iloc[-1]
        )


@pytest.mark.parametrize(
    ("half_life", "signals", "message"),
    [(2, None, "there are none"), (0, SIGNALS, "above 0"), ({"fats": 1}, SIGNALS, "Did you mean 'fast'")],
)
def test_refusals(half_life, signals, message):
    with pytest.raises(OptionError, match=message):
        VBPortfolio(signal_half_life=half_life).fit(RETURNS, signals=signals)

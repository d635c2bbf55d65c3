import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from statsmodels.stats.multitest import multipletests

from vbport.backtest import walk_forward
from vbport.backtest.significance import compare_sharpe, sharpe_difference
from vbport.baselines import EqualWeight, Markowitz
from vbport.errors import DataError


def records(generator, periods, ratios, *, rough=False):
    """These Sharpe ratios a period, with correlation 0.8. Rough records have heavy tails and memory."""
    shocks = generator.normal(0, 0.8**0.5, (periods, 1)) + generator.normal(
        0, 0.2**0.5, (periods, len(ratios))
    )
    if rough:
        shocks *= np.sqrt(4 / generator.chisquare(6, (periods, 1)))
        shocks = lfilter([0.91**0.5], [1, -0.3], shocks, axis=0)
    return (shocks + ratios) * np.linspace(0.02, 0.05, len(ratios))


def test_the_standard_error_matches_the_closed_form_for_normal_returns():
    first, second = records(np.random.default_rng(0), 200_000, [0.6, 0.3]).T
    difference, error, _ = sharpe_difference(first, second)
    # Jobson and Korkie's variance, as Memmel corrected it.
    variance = 2 * (1 - 0.8) + 0.5 * (0.6**2 + 0.3**2 - 2 * 0.6 * 0.3 * 0.8**2)
    assert error == pytest.approx(np.sqrt(variance / 200_000), rel=0.08)
    assert difference == pytest.approx(0.3, abs=4 * error)


@pytest.mark.parametrize("rough", [False, True])
def test_the_test_holds_its_level_alone_and_over_many_strategies(rough):
    generator = np.random.default_rng(1)
    samples = (pd.DataFrame(records(generator, 240, [0.2] * 5, rough=rough)) for _ in range(600))
    tests = np.array([compare_sharpe(sample, 0, 12, 0.95) for sample in samples])
    _, _, lower, upper, p_value, p_adjusted = np.moveaxis(tests, -1, 0)
    assert 0.03 < (p_value < 0.05).mean() < 0.07
    assert (p_value < 0.05).any(axis=1).mean() > 0.11
    assert (p_adjusted < 0.05).any(axis=1).mean() < 0.075
    assert ((lower > 0) | (upper < 0)).any(axis=1).mean() < 0.075


def test_real_differences_are_found_and_adjusted_as_by_statsmodels():
    ratios = np.array([0.2, 0.22, 0.35, 0.2, 0.1, 0.24])
    tests = compare_sharpe(pd.DataFrame(records(np.random.default_rng(2), 1000, ratios)), 0, 12, 0.95)
    assert_allclose(tests["p_adjusted"], multipletests(tests["p_value"], method="holm")[1])
    assert (tests.loc[[2, 4], "p_adjusted"] < 0.01).all()
    truth = (ratios[1:] - ratios[0]) * 12**0.5
    assert ((tests["lower"] < truth) & (truth < tests["upper"])).all()


def test_a_backtest_compares_with_equal_weights_by_default(monthly):
    strategies = {"ew": EqualWeight(), "twin": EqualWeight(), "mv": Markowitz()}
    result = walk_forward(monthly, strategies, window=24, risk_free=0.02)
    tests, sharpe = result.compare(), result.summary()["sharpe"]
    assert_allclose(tests["difference"], sharpe[["twin", "mv"]] - sharpe["ew"], atol=1e-12)
    assert tests.loc["twin", "p_value"] == 1
    assert result.compare("mv").loc["ew", "p_value"] == pytest.approx(tests.loc["mv", "p_value"])
    assert result.compare(prob=0.5).loc["mv", "upper"] < tests.loc["mv", "upper"]


def test_a_short_record_is_not_tested(monthly):
    with pytest.raises(DataError, match="needs 12 periods, and the backtest has 5"):
        walk_forward(monthly, [EqualWeight(), Markowitz()], window=85).compare()

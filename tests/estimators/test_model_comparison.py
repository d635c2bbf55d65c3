import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

from vbport import VBPortfolio, compare_models
from vbport.errors import OptionError
from vbport.models import AutoRegressive, GaussianGaussian, GaussianWishart

NOISE = 0.02 * np.random.default_rng(0).standard_normal((300, 3))


def compare(returns, *arguments, **options):
    return compare_models(returns, *arguments, periods_per_year=12, **options)


def test_it_finds_a_second_lag_and_the_autocorrelation_that_the_others_leave():
    table = compare(lfilter([1], [1, 0, 0.5], NOISE, axis=0))
    assert table.index[0] == "ar(2)"
    assert table["probability"].iloc[0] > 0.99
    assert table["autocorrelated"].to_dict() == {"ar(2)": 0, "gw": 3, "ar(1)": 3, "gp": 3}
    assert (table["rows"] == 298).all()


def test_it_finds_a_drifting_mean():
    table = compare(NOISE + 0.02 * np.sin(np.arange(300)[:, None] / 15 + np.arange(3)))
    assert table.index[0] == "gp"


def test_without_a_signal_the_simplest_model_stays_first():
    table = compare(NOISE)
    assert table.index[0] == "gw"
    assert table["clustering_p"].min() > 0.05
    assert compare(NOISE * np.repeat([1, 4, 1], 100)[:, None])["clustering_p"].max() < 1e-6


def test_evidence_and_p_value_match_closed_forms_on_the_shared_rows():
    returns, known = NOISE[:40, :1], GaussianGaussian([[4e-4]], mean=0.0, mean_cov=[[1e-4]])
    table = compare(returns, {"known": known, "ar": AutoRegressive(3)}, lags=2)
    rows = returns[3:, 0]
    exact = stats.multivariate_normal(cov=4e-4 * np.eye(37) + 1e-4).logpdf(rows)
    assert table.loc["known", "evidence"] == pytest.approx(exact)
    assert table.loc["ar", "evidence"] == pytest.approx(
        VBPortfolio(AutoRegressive(3), periods_per_year=12).fit(returns).evidence_
    )
    centred = rows - rows.mean()
    statistic = (
        37 * 39 * sum((centred[k:] @ centred[:-k] / (centred @ centred)) ** 2 / (37 - k) for k in (1, 2))
    )
    assert table.loc["known", "autocorrelation_p"] == pytest.approx(stats.chi2(2).sf(statistic))


def test_short_histories_are_tested_on_their_own_rows():
    returns = NOISE[:60].copy()
    returns[:-4, 0] = returns[:-20, 1] = np.nan
    assert compare(returns, {"gw": GaussianWishart()}).notna().all(axis=None)


@pytest.mark.parametrize(
    ("models", "message"),
    [
        ({}, "`models` is"),
        ([GaussianWishart()], "`models` is"),
        ({"a": "gw"}, "Give an instance"),
        ({"a": GaussianWishart(), "b": GaussianWishart(half_life=20)}, "'a', 'b' weigh the rows differently"),
    ],
)
def test_models_that_cannot_be_compared_are_refused(models, message):
    with pytest.raises(OptionError, match=message):
        compare(NOISE, models)

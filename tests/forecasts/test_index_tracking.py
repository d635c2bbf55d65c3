import numpy as np
import pandas as pd
import pytest

from tests.mandates.cases import simulate
from vbport import VBPortfolio
from vbport.baselines import Markowitz
from vbport.data.history import check_returns
from vbport.errors import DataError, DataWarning, OptionError
from vbport.estimators.inputs import take_snapshot
from vbport.forecasts.index_tracking import replicate_index
from vbport.forecasts.plug_in import PlugInForecast, ledoit_wolf_moments
from vbport.forecasts.replicating_portfolio import fit_replicating_portfolio
from vbport.objectives.utility import MinimumVariance

RETURNS = simulate(60, 6)
INDEX = RETURNS.mean(axis=1)


def align_index(index, returns):
    snapshot = take_snapshot(check_returns(returns), returns, {"benchmark_returns": index})
    return snapshot.series["benchmark_returns"]


def replicate(returns, index):
    history = check_returns(returns)
    forecast = PlugInForecast(history, ledoit_wolf_moments)
    return replicate_index(history, align_index(index, returns), forecast)


def test_a_finer_series_is_compounded():
    days = pd.bdate_range("2000-01-01", "2003-12-31")
    daily = pd.Series(np.random.default_rng(0).normal(0, 0.01, len(days)), days)
    with pytest.warns(DataWarning, match="no value for 12 of the 60"):
        aligned = align_index(daily, RETURNS)
    assert aligned[:48] == pytest.approx((1 + daily).resample("ME").prod().to_numpy() - 1)
    assert np.isnan(aligned[48:]).all()


@pytest.mark.parametrize(
    ("index", "words"),
    [
        (100 * (1 + INDEX).cumprod(), "look like prices"),
        (100 * INDEX, "divide them by 100"),
        (RETURNS, "has 6 columns"),
        (INDEX[:5], "covers 5 of the 60 rows"),
        (INDEX[2::3], "or finer ones"),
        (INDEX.reset_index(drop=True)[:30], "covers 0"),
        (INDEX * np.nan, "is empty"),
        (INDEX.to_numpy()[:50], "cannot be lined up"),
        (INDEX.replace(INDEX.iloc[3], np.inf), "infinite"),
    ],
)
def test_a_series_that_is_no_index_is_refused(index, words):
    with pytest.raises(DataError, match=words):
        Markowitz().fit(RETURNS, benchmark_returns=index)


def test_two_benchmarks_are_refused():
    with pytest.raises(OptionError, match="Give one of them"):
        Markowitz(benchmark="equal").fit(RETURNS, benchmark_returns=INDEX)


@pytest.mark.parametrize(
    ("rows", "size", "members", "short"),
    [(60, 6, 1, 0), (40, 200, 1, 0), (60, 200, 3, 1), (120, 40, 40, 5), (150, 200, 30, 0), (60, 3000, 2, 0)],
)
def test_an_exact_mix_is_recovered_with_no_residual(rows, size, members, short):
    returns, mix = simulate(rows, size), np.zeros(size)
    mix[:members] = np.random.default_rng(1).uniform(0.5, 1.5, members) / members
    mix[:short] *= -1
    found, residual = replicate(returns, returns @ mix)
    assert found == pytest.approx(mix, abs=1e-9)
    assert residual.variance == 0
    assert np.abs(residual.returns).max() < 1e-12


def test_equal_weights_are_recovered_from_few_rows():
    returns = simulate(30, 500)
    found, residual = replicate(returns, returns.mean(axis=1))
    assert found == pytest.approx(np.full(500, 1 / 500))
    assert residual.variance < 1e-25


@pytest.mark.parametrize(
    ("rows", "size", "noise"), [(200, 10, 0.01), (100, 300, 0.002), (100, 100, 0.0005), (100, 300, 0.1)]
)
def test_the_variance_is_that_of_later_rows(rows, size, noise):
    ratios = []
    for seed in range(150 if rows == size else 16):  # With as many assets as rows, one ratio is very noisy.
        rng, values = np.random.default_rng(seed), simulate(rows + 1000, size, seed).to_numpy()
        mix = rng.lognormal(0, 1.2, size)
        index = values @ mix / mix.sum() + rng.normal(0, noise, len(values))
        replica = fit_replicating_portfolio(values[:rows], index[:rows])
        ratios.append(np.sqrt(replica.loss / rows) / (index - values @ replica.mix)[rows:].std())
    assert np.mean(ratios) == pytest.approx(1, abs=0.15)


def test_an_unrelated_index_is_left_to_the_residual():
    returns = simulate(120, 200)
    index = pd.Series(np.random.default_rng(5).normal(0, 0.03, 120), returns.index)
    assert replicate(returns, index)[1].variance == pytest.approx(index.var(), rel=0.25)


def test_a_late_listing_and_rows_without_the_index():
    returns, index = RETURNS.copy(), 0.6 * RETURNS.A0 + 0.4 * RETURNS.A1
    returns.iloc[:25, 1] = returns.iloc[:55, 2] = index.iloc[40:43] = np.nan
    with pytest.warns(DataWarning, match="no value for 3 of the 60"):
        mix, residual = replicate(returns, index)
    assert mix == pytest.approx([0.6, 0.4, 0, 0, 0, 0], abs=1e-9)
    assert residual.variance == 0
    assert np.isfinite(residual.returns).all()


def test_the_index_is_the_mix_plus_the_residual():
    index = INDEX + np.random.default_rng(1).normal(0.001, 0.01, 60)
    mix, residual = replicate(RETURNS, index)
    assert RETURNS.to_numpy() @ mix + residual.returns == pytest.approx(index.to_numpy())
    assert replicate(RETURNS.iloc[:, ::-1], index)[0][::-1] == pytest.approx(mix)


def test_a_fit_tracks_a_series_as_it_does_the_same_weights():
    mix = pd.Series({"A0": 0.7, "A3": 0.3})
    for objective in (None, MinimumVariance()):
        by_series = VBPortfolio(objective=objective).fit(RETURNS, benchmark_returns=RETURNS[mix.index] @ mix)
        by_weights = VBPortfolio(objective=objective, benchmark=mix).fit(RETURNS)
        assert by_series.weights_.to_numpy() == pytest.approx(by_weights.weights_.to_numpy(), abs=1e-7)

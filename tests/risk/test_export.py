"""These run on ArviZ 0.23 and on 1.x."""

import warnings

import numpy as np
import pandas as pd
import pytest

from vbport import MCMCPortfolio, VBPortfolio
from vbport.errors import OptionError
from vbport.models import AutoRegressive, GaussianGaussian, GaussianProcess, GaussianWishart, Prior


@pytest.fixture(scope="module")
def arviz():
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        import arviz
    return arviz


def test_arviz_can_summarise_plot_and_store_it(returns, estimator, arviz, tmp_path):
    from matplotlib import pyplot

    fit = estimator().fit(returns)
    data = fit.to_arviz(draws=200, replicates=10, random_state=0)
    summary = arviz.summary(data, var_names=["expected_return"], round_to=8)
    assert list(summary.index) == [f"expected_return[{asset}]" for asset in returns.columns]
    assert (abs(summary["mean"].to_numpy() - fit.expected_returns_) < 0.15 * summary["sd"].to_numpy()).all()
    arviz.plot_forest(data, var_names=["volatility"])
    (arviz.plot_ppc if arviz.__version__.startswith("0.") else arviz.plot_ppc_dist)(data)
    pyplot.close("all")
    data.to_netcdf(tmp_path / "fit.nc")
    stored = arviz.from_netcdf(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(
        stored.observed_data["returns"].to_pandas(), returns, check_names=False, check_freq=False,
        check_index_type=False, check_column_type=False,
    )  # fmt: skip
    assert stored.posterior["covariance"].equals(data.posterior["covariance"])
    assert stored.posterior_predictive["returns"].shape == (4, 10, *returns.shape)
    np.testing.assert_allclose(
        stored.posterior_predictive["returns"].std(("chain", "draw", "date")), returns.std(), rtol=0.05
    )
    np.testing.assert_allclose(
        stored.predictions["next_returns"].to_numpy() @ fit.weights_.to_numpy(),
        stored.predictions["portfolio_return"],
    )


def test_lags_and_predictors_are_where_their_names_say(estimator):
    generator, dates = np.random.default_rng(0), pd.date_range("1990", periods=300, freq="ME", tz="UTC")
    returns = pd.DataFrame(0.02 * generator.standard_normal((300, 3)), dates, ["a", "b", "c"])
    signal = pd.DataFrame({"yield": generator.standard_normal(300)}, dates)
    returns["c"] += 0.8 * returns["a"].shift(2, fill_value=0)
    returns["b"] += 0.03 * signal["yield"].shift(1, fill_value=0)
    fit = estimator(AutoRegressive(2, prior="empirical")).fit(returns, predictors=signal)
    data = fit.to_arviz(draws=100, replicates=1, random_state=0)
    lags = data.posterior["lag_coefficients"].mean(("chain", "draw"))
    assert lags.sel(lag=2, lagged_asset="a", asset="c") == pytest.approx(0.8, abs=0.15)
    assert (abs(lags) > 0.3).sum() == 1
    slope = data.posterior["predictor_coefficients"].sel(predictor="yield", asset="b").mean()
    assert slope == pytest.approx(0.03, abs=0.004)
    assert fit.coefficients_.loc["a lag 2", "c"] == pytest.approx(0.8, abs=0.15)
    assert list(data.observed_data["date"].to_index()) == list(dates[2:].tz_localize(None))


def test_the_chains_are_those_of_the_fit(returns):
    fit = MCMCPortfolio(GaussianProcess(12, 1.0), draws=500, random_state=0).fit(returns)
    data = fit.to_arviz(replicates=1)
    np.testing.assert_allclose(
        data.posterior["expected_return"].mean(("chain", "draw")), fit.expected_returns_
    )
    np.testing.assert_allclose(data.posterior["covariance"].mean(("chain", "draw")), fit.noise_covariance_)
    np.testing.assert_allclose(
        data.posterior["trend_coefficients"].mean(("chain", "draw")), fit.coefficients_[1:], atol=1e-12
    )
    assert data.constant_data["trend_basis"].dims == ("date", "basis")


def test_coefficients_that_no_row_touches_keep_their_prior(returns, estimator):
    short, col_cov = returns.iloc[-8:], np.diag([1.0, 2, 3, 4]) * 1e-2
    # So firm a prior on the noise makes the coefficients' posterior a plain normal.
    prior = Prior(np.zeros((13, 4)), np.eye(13), col_cov, 1e6, 1e6 * 1e-4 * np.eye(4))
    fit = estimator(AutoRegressive(3, prior=prior), risk_aversion=1).fit(short)
    drawn = fit.to_arviz(replicates=1, random_state=0).posterior["lag_coefficients"].std(("chain", "draw"))
    design = np.column_stack([np.ones(5), *(short.shift(lag).iloc[3:] for lag in (1, 2, 3))])
    exact = [np.diag(np.linalg.inv(np.eye(13) / v + design.T @ design / 1e-4))[1:] for v in np.diag(col_cov)]
    np.testing.assert_allclose(drawn.to_numpy().reshape(12, 4), np.sqrt(exact).T, rtol=0.07)


def test_a_known_covariance_is_constant_data(returns, estimator):
    data = estimator(GaussianGaussian(returns.cov())).fit(returns).to_arviz(draws=20)
    assert "covariance" not in data.posterior
    np.testing.assert_allclose(data.constant_data["covariance"], returns.cov())


@pytest.mark.parametrize(
    "columns", [None, pd.MultiIndex.from_product([["x", "y"], [1, 2]])], ids=["array", "pairs"]
)
def test_odd_labels_and_missing_cells_can_be_stored(returns, arviz, columns, tmp_path):
    values = returns.to_numpy().copy()
    values[:30, 0] = np.nan
    given = values if columns is None else pd.DataFrame(values, returns.index.to_period(), columns)
    fit = VBPortfolio(GaussianWishart(tail_dof=6), periods_per_year=12).fit(given)
    fit.to_arviz(draws=20).to_netcdf(tmp_path / "fit.nc")
    np.testing.assert_array_equal(arviz.from_netcdf(tmp_path / "fit.nc").observed_data["returns"], values)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"draws": 2}, "`draws` is 2"),
        ({"draws": 10**11}, "`draws`.*GB"),
        ({"replicates": 0}, "`replicates` is 0"),
    ],
)
def test_bad_options_are_refused_by_name(returns, options, message):
    with pytest.raises(OptionError, match=message):
        VBPortfolio().fit(returns).to_arviz(**options)

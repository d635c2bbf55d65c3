import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.exceptions import NotFittedError

from vbport import Constraints, MCMCPortfolio, VBPortfolio, View
from vbport.errors import DataWarning, OptionError
from vbport.models import GaussianGaussian, GaussianWishart

OPEN = Constraints(lower=-50, upper=50, budget=(-200, 200))


def test_with_a_known_covariance_and_no_limits_the_weights_are_normal(returns, estimator):
    covariance, prior = returns.cov().to_numpy(), 1e-5 * np.eye(4)
    model = GaussianGaussian(covariance, mean=0.0, mean_cov=prior)
    table = estimator(model, constraints=OPEN).fit(returns).weight_intervals(0.8, draws=2000, random_state=0)
    inverse = np.linalg.inv(covariance)
    doubt = np.linalg.inv(np.linalg.inv(prior) + len(returns) * inverse)
    centre = inverse @ doubt @ inverse @ returns.sum().to_numpy() / 5
    spread = np.sqrt(np.diag(inverse @ doubt @ inverse)) / 5
    standard = table[["lower", "median", "upper"]].sub(centre, axis=0).div(spread, axis=0)
    np.testing.assert_allclose(standard, np.tile(stats.norm.ppf([0.1, 0.5, 0.9]), (4, 1)), atol=0.13)
    assert list(table.columns) == ["lower", "median", "upper", "prob_held"]
    assert table.index.equals(returns.columns)
    assert (table["prob_held"] > 0.99).all()


def test_the_two_methods_agree_on_a_long_history(returns):
    tables = [
        fit.fit(returns).weight_intervals(draws=4000, random_state=0)
        for fit in (VBPortfolio(), MCMCPortfolio(random_state=0, draws=1000))
    ]
    pd.testing.assert_frame_equal(*tables, atol=0.05)


def test_each_draw_obeys_the_mandate(returns, estimator):
    names = returns.columns
    limits = Constraints(
        upper={names[0]: 0.0, "*": 0.7}, groups={"last": ([names[3]], 0.1, 0.4)}, max_assets=2
    )
    table = estimator(constraints=limits).fit(returns).weight_intervals(draws=40, random_state=0)
    assert (table.iloc[0] == 0).all()
    assert table["prob_held"].sum() == pytest.approx(2)
    assert 0.3 - 1e-8 <= table["lower"].iloc[3] <= table["upper"].iloc[3] <= 0.4 + 1e-8


@pytest.mark.filterwarnings("ignore:`cost` is")
def test_costs_keep_every_draw_at_the_holdings(returns, estimator):
    holdings = pd.Series([0.1, 0.2, 0.3, 0.4], returns.columns)
    table = estimator(cost=0.2).fit(returns, holdings=holdings).weight_intervals(draws=50, random_state=0)
    np.testing.assert_allclose(table[["lower", "upper"]].T, [holdings, holdings])


def test_a_view_raises_the_chance_of_being_held(returns, estimator):
    asset = returns.columns[1]
    plain, viewed = (
        estimator(views=views).fit(returns).weight_intervals(random_state=0).loc[asset]
        for views in (None, [View(asset, 0.3, confidence=0.95)])
    )
    assert viewed["lower"] > plain["upper"]


def test_a_short_history_gets_the_samplers_wider_interval(returns):
    returns = returns.copy()
    returns.iloc[:-30, 1] = np.nan
    options = {"model": GaussianWishart("empirical"), "constraints": OPEN}
    fits = (
        VBPortfolio(**options).fit(returns),
        MCMCPortfolio(**options, thin=4, draws=1000, random_state=1).fit(returns),
    )
    widths = [fit.weight_intervals(draws=4000, random_state=0).eval("upper - lower").iloc[1] for fit in fits]
    assert widths[0] == pytest.approx(widths[1], rel=0.08)


def test_an_idle_asset_has_an_empty_interval(returns, estimator):
    with pytest.warns(DataWarning, match="weight 0"):
        fit = estimator().fit(returns.assign(idle=0.0).iloc[:, [0, 4, 1, 2, 3]])
    assert (fit.weight_intervals(draws=50).loc["idle"] == 0).all()
    assert (fit.sample_returns(5)["idle"] == 0).all()


def test_the_same_seed_gives_the_same_intervals(returns):
    fit = VBPortfolio().fit(returns)
    first, again, other = (fit.weight_intervals(draws=50, random_state=seed) for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prob": 90}, "`prob` is 90"),
        ({"prob": 0}, "`prob` is 0"),
        ({"prob": float("nan")}, "`prob` is nan"),
        ({"draws": 5}, "`draws` is 5.*at least 20"),
        ({"draws": 100, "prob": 0.999}, "`draws` is 100.*at least 2000"),
        ({"draws": 10**12}, "GB"),
        ({"random_state": "a"}, "`random_state`"),
    ],
)
def test_bad_options_are_refused_by_name(returns, options, message):
    with pytest.raises(OptionError, match=message):
        VBPortfolio().fit(returns).weight_intervals(**options)


@pytest.mark.parametrize("method", ["weight_intervals", "predictive_risk", "to_arviz"])
def test_it_needs_a_fit(estimator, method):
    with pytest.raises(NotFittedError):
        getattr(estimator(), method)()


def test_the_plot_shows_the_table(returns, tmp_path):
    fit = VBPortfolio().fit(returns.rename(columns={returns.columns[0]: "$a$"}))
    figure = fit.plot_weight_intervals(tmp_path / "weights.png", prob=0.8, draws=100, random_state=0)
    table = fit.weight_intervals(0.8, draws=100, random_state=0)
    table = table.loc[fit.weights_.sort_values(ascending=False, kind="stable").index]
    ends = np.array(figure.axes[0].collections[0].get_segments())[:, :, 0]
    np.testing.assert_allclose(ends, table[["lower", "upper"]])
    assert (tmp_path / "weights.png").stat().st_size > 5000


def test_a_variational_fit_and_its_intervals_load_neither_the_sampler_nor_arviz():
    code = """
import sys
from vbport import VBPortfolio
from vbport.data import load_example
from vbport.inference.gibbs.loop import run_sweeps
VBPortfolio().fit(load_example("synthetic")).weight_intervals(draws=20)
assert not run_sweeps.signatures and not {"arviz", "xarray", "statsmodels", "matplotlib"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)

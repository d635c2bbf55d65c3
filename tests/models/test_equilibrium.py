import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.mandates.cases import simulate
from tests.samples import market, random_prior
from vbport import DataError, VBPortfolio
from vbport.data.history import check_returns
from vbport.errors import OptionError
from vbport.forecasts.variational import VariationalForecast
from vbport.models import AutoRegressive, GaussianGaussian, GaussianProcess, GaussianWishart
from vbport.models.base import regress

RETURNS = market(120, 4)
SIZES = pd.Series([400.0, 300, 200, 100], RETURNS.columns)[::-1]
SHARES = np.array([0.4, 0.3, 0.2, 0.1])


def test_a_known_covariance_gives_the_equilibrium_exactly():
    fit = VBPortfolio(GaussianGaussian(RETURNS.cov(), market=SIZES), risk_free=0.03).fit(RETURNS)
    assert_allclose(fit.prior_.coef_mean[0], 1.03 ** (1 / 12) - 1 + 2.5 * RETURNS.cov() @ SHARES)


@pytest.mark.parametrize("kind", [GaussianWishart, AutoRegressive, GaussianProcess])
@pytest.mark.parametrize("prior", ["default", "empirical"])
def test_other_models_use_their_own_covariance(kind, prior):
    fit = VBPortfolio(kind(prior=prior, market=SIZES)).fit(RETURNS)
    assert_allclose(fit.prior_.coef_mean[0], 2.5 * fit.noise_covariance_ @ SHARES, rtol=0.06)


@pytest.mark.parametrize(
    ("model", "error", "words"),
    [
        (GaussianWishart(market=SIZES[1:]), OptionError, "leaves out 'asset 3'"),
        (GaussianWishart(market=SIZES.replace(200, np.nan)), DataError, "negative for 'asset 2'"),
        (GaussianWishart(random_prior(1, 4), market=SIZES), OptionError, "both set"),
        (GaussianGaussian(RETURNS.cov(), 0.01, market=SIZES), OptionError, "both set"),
    ],
)
def test_a_bad_market_is_refused(model, error, words):
    with pytest.raises(error, match=words):
        VBPortfolio(model).fit(RETURNS)


@pytest.mark.parametrize("model", [GaussianWishart(), AutoRegressive(prior="empirical")])
def test_a_shift_moves_the_next_mean_and_nothing_else(model):
    regression = regress(model, check_returns(RETURNS), horizon=1, cash_return=0.0, predictors=None)
    plain, moved = VariationalForecast(regression), VariationalForecast(regression.shifted(SHARES / 100))
    assert_allclose(moved.mean - plain.mean, SHARES / 100)
    assert_allclose(moved.risk.dense(), plain.risk.dense())
    assert moved.posterior.evidence == plain.posterior.evidence


def test_an_unknown_name_is_refused():
    returns = simulate(60, 3)
    with pytest.raises(DataError, match="'A22'"):
        VBPortfolio(GaussianWishart(market={"A0": 1, "A1": 1, "A2": 1, "A22": 1})).fit(returns)

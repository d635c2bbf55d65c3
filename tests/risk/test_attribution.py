import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from tests.mandates.cases import simulate
from vbport import Constraints, DataError
from vbport.baselines import LedoitWolf
from vbport.errors import DataWarning

RETURNS = simulate(200, 6)
FACTORS = pd.DataFrame({"market": RETURNS.mean(axis=1), "spread": RETURNS["A0"] - RETURNS["A1"]})
FIT = LedoitWolf(constraints=Constraints(budget=0.8))


def test_betas_alpha_and_errors_agree_with_statsmodels():
    fit, cash = FIT.fit(RETURNS), pd.Series(np.linspace(0, 0.004, 200), RETURNS.index)
    table, excess = fit.exposures(FACTORS.assign(RF=cash)), RETURNS @ fit.weights_ - 0.8 * cash
    peer = sm.OLS(excess, FACTORS.assign(alpha=1)).fit(cov_type="HAC", cov_kwds={"maxlags": 4})
    assert_allclose(table[["coefficient", "std_error"]].T, np.array([peer.params, peer.bse]) * [1, 1, 12])
    assert table.loc["alpha", "risk_share"] == pytest.approx(1 - peer.rsquared)
    assert_allclose(table[["return", "return_share", "risk_share"]].sum(), [12 * excess.mean(), 1, 1])


@pytest.mark.parametrize("first", [0, 1, 3])
def test_finer_factors_are_compounded_whatever_the_length_of_the_first_month(first):
    days = pd.date_range("2000-01-01", RETURNS.index[-1])
    daily = pd.DataFrame(np.random.default_rng(0).normal(0, 0.01, (len(days), 2)), days, ["a", "b"])
    fit = FIT.fit(RETURNS.iloc[first:])
    assert_allclose(fit.exposures(daily), fit.exposures((1 + daily).resample("ME").prod() - 1))


def test_factors_that_cannot_serve_are_refused_and_a_short_overlap_is_said():
    fit = FIT.fit(RETURNS)
    for factors, message in [
        (100 * FACTORS, "percentages"),
        (FACTORS.iloc[:8], "only 8 periods"),
        (FACTORS.assign(twin=2 * FACTORS["market"]), "mix of the others"),
    ]:
        with pytest.raises(DataError, match=message):
            fit.exposures(factors)
    with pytest.warns(DataWarning, match="100 of 200"):
        fit.exposures(FACTORS.iloc[100:])

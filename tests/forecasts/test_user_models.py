"""The user's own draws, against CVXPY, and other libraries' estimators, against their own fits."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from sklearn.covariance import OAS
from sklearn.linear_model import LinearRegression
from sklearn.preprocessing import StandardScaler

from vbport import ForecastPortfolio, VBPortfolio
from vbport.backtest import walk_forward
from vbport.baselines import Markowitz
from vbport.errors import ConvergenceWarning, DataError, DataWarning, OptionError
from vbport.objectives.names import OBJECTIVES, make_objective

ASSETS = list("ABCD")
RNG = np.random.default_rng(0)
DRAWS = pd.DataFrame(0.008 + RNG.normal(size=(400, 4)) * [0.05, 0.04, 0.03, 0.01], columns=ASSETS)
DRAWS["D"] += np.where(RNG.random(400) < 0.03, -0.2, 0.006)
RETURNS = DRAWS.iloc[:80].set_axis(pd.date_range("2010-01-31", periods=80, freq="ME"))


def from_draws(draws=DRAWS, **options):
    return ForecastPortfolio(per="period", scenarios=draws, **options)


def test_utility_is_the_exact_exponential_utility_of_the_draws():
    held = np.full(4, 0.25)
    fit = from_draws(risk_aversion=10, cost=0.001).fit(holdings=pd.Series(held, ASSETS))
    w = cp.Variable(4, nonneg=True)
    loss = (cp.log_sum_exp(-10 * DRAWS.to_numpy() @ w) - np.log(400)) / 10 + 0.001 * cp.norm1(w - held)
    best = cp.Problem(cp.Minimize(loss), [cp.sum(w) == 1]).solve(cp.CLARABEL)
    assert fit.certainty_equivalent_ == pytest.approx(-best, abs=1e-8)
    assert fit.weights_.to_numpy() == pytest.approx(w.value, abs=1e-3)
    assert fit.covariance_.to_numpy() == pytest.approx(DRAWS.cov().to_numpy())


@pytest.mark.parametrize("name", [name for name in OBJECTIVES if name != "utility"])
@pytest.mark.filterwarnings("ignore:400 random draws")
def test_other_objectives_take_the_draws_as_markowitz_takes_rows(name):
    objective = make_objective(name)
    fit = from_draws(DRAWS.iloc[:, ::-1], objective=objective).fit(RETURNS)
    sample = Markowitz(objective=objective, periods_per_year=12).fit(DRAWS)
    assert fit.weights_.to_numpy() == pytest.approx(sample.weights_.to_numpy(), abs=1e-7)
    assert np.array_equal(fit.scenarios_, DRAWS)


@pytest.mark.filterwarnings("ignore:400 random draws")
def test_calibration_scales_the_draws():
    fit = from_draws(calibrate=True).fit(RETURNS)
    ratios = (fit.scenarios_ - DRAWS.mean()) / (DRAWS - DRAWS.mean())
    assert ratios.to_numpy() == pytest.approx(np.sqrt(fit.covariance_.iloc[0, 0] / DRAWS["A"].var()))


def test_arviz_draws():
    xarray = pytest.importorskip("xarray")
    pytest.importorskip("arviz")
    array = xarray.DataArray(DRAWS.to_numpy().reshape(2, 200, 4), {"fund": ASSETS}, ("chain", "draw", "fund"))
    tree = xarray.DataTree.from_dict({"posterior_predictive": xarray.Dataset({"next": array})})
    for draws in (array, array.transpose(), array.stack(sample=("chain", "draw")), tree):
        assert from_draws(draws).fit().scenarios_.equals(from_draws().fit().scenarios_)
    exported = VBPortfolio().fit(RETURNS).to_arviz(random_state=0)
    assert np.array_equal(
        from_draws(exported).fit().scenarios_, np.vstack(exported.predictions["next_returns"].values)
    )
    with pytest.raises(OptionError, match="returns \\(chain × draw × date × asset\\)"):
        from_draws(exported.posterior_predictive).fit()
    with pytest.raises(OptionError, match="holds dates, and not assets"):
        from_draws(array.assign_coords(fund=RETURNS.index[:4])).fit()


def test_utility_that_rests_on_few_draws_is_warned_of():
    with pytest.warns(ConvergenceWarning, match="Give more draws"):
        from_draws(risk_aversion=300).fit()


@pytest.mark.parametrize(
    ("strategy", "error", "message"),
    [
        (from_draws(100 * DRAWS), DataError, "as decimals"),
        (from_draws(1 + DRAWS), DataError, "as decimals"),
        (from_draws(DRAWS.shift()), DataError, "missing or infinite"),
        (from_draws(DRAWS[["A", "B"]]), DataError, "no entry for 'C', 'D'"),
        (from_draws(DRAWS["A"].tolist()), OptionError, "not a table"),
        (from_draws(mean={"*": 0.01}), OptionError, "`mean` has no place"),
        (from_draws(stages=[1, 2]), OptionError, "tails of your draws"),
        (ForecastPortfolio(per="year", scenarios=DRAWS), OptionError, "cannot be rescaled"),
        (ForecastPortfolio(per="period", covariance=OAS), OptionError, r"Give an instance: OAS\(\)"),
        (ForecastPortfolio(per="period", covariance=StandardScaler()), OptionError, "gives no `covariance`"),
        (ForecastPortfolio(per="period", mean=LinearRegression()), DataError, "the returns alone"),
    ],
)
def test_refusals(strategy, error, message):
    with pytest.raises(error, match=message):
        strategy.fit(RETURNS)


@pytest.mark.parametrize("per", ["period", "year"])
def test_an_estimator_is_fitted_to_the_history_as_a_copy(per):
    estimator = OAS()
    fit = ForecastPortfolio(per=per, mean=estimator, covariance=estimator).fit(RETURNS)
    assert fit.covariance_.to_numpy() == pytest.approx(OAS().fit(RETURNS).covariance_)
    assert fit.expected_returns_.to_numpy() == pytest.approx(RETURNS.mean().to_numpy())
    assert not hasattr(estimator, "covariance_")


def test_skfolio_estimators_are_refitted_on_each_window():
    moments = pytest.importorskip("skfolio.moments")
    prior = pytest.importorskip("skfolio.prior").EmpiricalPrior()
    strategies = {
        "moments": ForecastPortfolio(
            per="period", mean=moments.EmpiricalMu(), covariance=moments.EmpiricalCovariance()
        ),
        "prior": ForecastPortfolio(per="period", mean=prior, covariance=prior),
        "sample": Markowitz(),
    }
    result = walk_forward(RETURNS, strategies, window=40, rebalance=10)
    for name in ("moments", "prior"):
        assert result.weights[name].to_numpy() == pytest.approx(result.weights["sample"].to_numpy(), abs=1e-7)


def test_an_estimator_gets_the_complete_rows_with_a_warning():
    late = RETURNS.assign(B=RETURNS["B"].iloc[30:])
    with pytest.warns(DataWarning, match="only 50 of the 80 rows"):
        fit = ForecastPortfolio(per="period", covariance=OAS()).fit(late)
    assert fit.covariance_.to_numpy() == pytest.approx(OAS().fit(late.dropna()).covariance_)
    with pytest.raises(OptionError, match="nothing to learn from"):
        fit.fit()


def test_the_risk_forecast_keeps_the_tails_of_the_draws():
    fit = from_draws().fit()
    outcomes = np.sort(DRAWS @ fit.weights_)
    risk = fit.risk_forecast(tail=0.02)
    assert risk["value_at_risk"] == pytest.approx(-outcomes[7])
    assert risk["cvar"] == pytest.approx(-outcomes[:8].mean())
    with pytest.warns(DataWarning, match="fewer than 5 of the 400 draws"):
        fit.risk_forecast(tail=0.001)


def test_the_risk_of_two_periods_is_that_of_all_pairs_of_draws():
    fit = from_draws(DRAWS[["D"]]).fit()
    pairs = np.sort(np.multiply.outer(*[1 + DRAWS["D"].to_numpy()] * 2).ravel() - 1)
    assert fit.risk_forecast(tail=0.02, periods=2)["cvar"] == pytest.approx(-pairs[:3200].mean(), rel=0.08)


@pytest.mark.parametrize("numbers", [np.arange(400), np.arange(400) // 200])
def test_a_column_that_numbers_the_draws_is_refused(numbers):
    with pytest.raises(DataError, match="only whole numbers for 'draw'"):
        from_draws(DRAWS.assign(draw=numbers)).fit()

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.samples import market, monthly
from vbport import Constraints, MCMCPortfolio, VBPortfolio, View, forecast_risk
from vbport.baselines import EGM, EqualWeight, LedoitWolf, Markowitz, MinVariance
from vbport.errors import DataWarning, InfeasibleError, OptionError
from vbport.estimators.fit_risk import fit_risk_forecast
from vbport.estimators.refits import Refits
from vbport.estimators.results import fit_of
from vbport.models import AutoRegressive, GaussianProcess
from vbport.numerics.risk import LowRankRisk
from vbport.risk.positions import Positions

CASH, SHORTS = Constraints(budget=(0, 1)), Constraints(lower=-5, upper=5)
ENTRIES = ["expected_return", "volatility", "value_at_risk", "cvar"]
STRATEGIES = {
    "variational": VBPortfolio,
    "sampled": lambda **options: MCMCPortfolio(draws=500, random_state=0, n_jobs=1, **options),
    "autoregressive": lambda **options: VBPortfolio(AutoRegressive(), **options),
    "process": lambda **options: VBPortfolio(GaussianProcess(20, 0.3), **options),
    "equal": EqualWeight,
    "markowitz": Markowitz,
    "shrunk": LedoitWolf,
    "mixture": EGM,
}
every_strategy = pytest.mark.parametrize("make", STRATEGIES.values(), ids=STRATEGIES)


def stormy(rows=150, size=5):
    returns = market(rows, size) + 0.01
    returns.iloc[-3:] += np.array([[-0.06], [0.08], [-0.12]])
    return returns


def noise(rows, size, seed):
    return monthly(np.random.default_rng(seed).normal(0.005, 0.04, (rows, size)))


def optimism(strategy, active=False):
    fit = fit_of(strategy)
    past = fit.history.values @ (fit.decision.weights - active * fit.mandate.benchmark)
    return Refits(fit).optimism(past, active=active)


@every_strategy
@pytest.mark.filterwarnings("error")
def test_every_strategy_forecasts_quietly_and_repeats(make):
    returns = stormy()
    returns.iloc[:60, 0] = np.nan
    with warnings.catch_warnings(action="ignore"):
        strategy = make(risk_free=0.02, constraints=CASH).fit(returns)
    weights, forecast = strategy.weights_.copy(), strategy.risk_forecast()
    assert list(forecast.index) == ENTRIES and forecast.attrs["calibrated"]
    assert forecast.equals(strategy.risk_forecast()) and strategy.weights_.equals(weights)
    assert forecast.expected_return * 12 == pytest.approx(strategy.performance().expected_return)
    assert 1 < forecast.volatility * 12**0.5 / strategy.performance().volatility < 2.5
    assert 0 < forecast.value_at_risk < forecast.cvar


def test_the_forecast_of_overfitted_weights_is_near_their_true_risk():
    """Independent returns of one variance give any weights a known volatility."""
    stated, forecast = [], []
    for seed in range(30):
        strategy = Markowitz(risk_aversion=1e4, constraints=SHORTS).fit(noise(200, 60, seed))
        truth = 0.04 * np.linalg.norm(strategy.weights_)
        stated.append(strategy.performance().volatility / 12**0.5 / truth)
        forecast.append(strategy.risk_forecast().volatility / truth)
    assert np.mean(stated) == pytest.approx(1 - 60 / 200, abs=0.04)
    assert 0.85 < 1 / np.mean(forecast) < 1.15


def test_holdings_that_were_fitted_to_the_same_rows_keep_their_optimism():
    returns, options = noise(200, 60, 0), {"risk_aversion": 1e4, "constraints": SHORTS}
    free = Markowitz(**options).fit(returns)
    options["constraints"] = Constraints(lower=-5, upper=5, max_turnover=0.01)
    stuck = Markowitz(**options).fit(returns, holdings=free.weights_)
    assert optimism(stuck) == pytest.approx(optimism(free), rel=1e-3) and optimism(free) > 1.2
    assert optimism(Markowitz(**options).fit(returns, holdings={"asset 0": 1})) < 1.02


def test_weights_that_the_data_did_not_shape_have_no_optimism():
    returns = stormy()
    assert optimism(EqualWeight().fit(returns)) == 1
    assert optimism(VBPortfolio(constraints=Constraints(upper=0.2)).fit(returns)) == pytest.approx(1)
    # Each refit holds another amount of the one asset.
    assert optimism(Markowitz(risk_aversion=50, constraints=CASH).fit(returns.iloc[:, :1])) == pytest.approx(
        1
    )


def test_a_fold_without_an_answer_is_left_out():
    returns = stormy()
    returns.iloc[:-20, 0] = np.nan  # The last fold cannot hold it, and the rest cannot fill the budget.
    strategy = VBPortfolio(constraints=Constraints(upper=0.22)).fit(returns)
    fit = fit_of(strategy)
    assert np.isfinite(strategy.risk_forecast()).all()

    def refuse(inputs, horizon):
        raise InfeasibleError("no answer")

    hopeless = fit._replace(spec=fit.spec._replace(learn_quickly=refuse))
    assert 0 < fit_risk_forecast(hopeless).volatility <= fit_risk_forecast(fit).volatility


@pytest.mark.parametrize("bare", [False, True])
def test_refits_keep_their_dates_and_line_up_with_predictors(bare):
    returns, lengths = stormy(), []
    predictors = returns.shift(-1).fillna(0).mean(axis=1).to_frame("tomorrow")
    given = (returns.to_numpy(), predictors.to_numpy()) if bare else (returns, predictors)
    fit = fit_of(VBPortfolio(periods_per_year=12).fit(given[0], predictors=given[1]))

    def learn(inputs, horizon):
        forecast, rows = (
            fit.spec.learn(inputs, horizon),
            fit.history.index.get_indexer(inputs.history.index),
        )
        np.testing.assert_array_equal(inputs.history.values, returns.to_numpy()[rows])
        np.testing.assert_allclose(forecast.regression.design[1:, 1], predictors.to_numpy()[rows[:-1], 0])
        assert rows[-1] == len(returns) - 1
        lengths.append(len(rows))
        return forecast

    fit_risk_forecast(fit._replace(spec=fit.spec._replace(learn_quickly=learn)))
    assert sorted(lengths) == [112, 113, 113, 113]


@pytest.mark.parametrize(
    "options",
    [
        {"constraints": Constraints(max_assets=2)},
        {"constraints": Constraints(budget=0, lower=-1)},
        {"cost": 0.002, "horizon": 3},
        {"views": [View({"asset 0": 1}, 0.2)]},
    ],
)
def test_mandates_forecast_about_what_the_model_says_of_steady_returns(options):
    strategy = VBPortfolio(**options).fit(market(600, 5), holdings={"asset 1": 0.5})
    assert 0.6 < strategy.risk_forecast().volatility * 12**0.5 / strategy.performance().volatility < 1.7


def test_a_late_listing_leaves_the_risk_that_its_whole_history_shows():
    returns = market(2000, 2)
    late = returns.mask((np.arange(2000) < 1200)[:, None] & [True, False])
    whole, partial = (EqualWeight().fit(frame).risk_forecast() for frame in (returns, late))
    assert partial.volatility == pytest.approx(whole.volatility, rel=0.06)


def test_cash_is_sure():
    strategy = MinVariance(constraints=CASH, risk_free=0.05, calibrate=True).fit(stormy())
    assert strategy.risk_forecast(periods=12).tolist() == pytest.approx([0.05, 0, -0.05, -0.05])


def test_a_short_history_gives_the_models_figure_and_says_so():
    strategy = VBPortfolio().fit(market(15, 3))
    with pytest.warns(DataWarning, match="too short to calibrate"):
        forecast = strategy.risk_forecast(0.01)
    mean, volatility = strategy.performance().iloc[:2] / [12, 12**0.5]
    assert forecast.iloc[:3].tolist() == pytest.approx(
        [mean, volatility, -stats.norm.ppf(0.01, mean, volatility)]
    )
    assert not forecast.attrs["calibrated"]
    with pytest.warns(DataWarning, match="the covariance is the model's own"):
        assert VBPortfolio(calibrate=True).fit(market(15, 3)).covariance_.equals(strategy.covariance_)


def test_thousands_of_assets_with_gaps_need_no_dense_matrix():
    class Sparse(LowRankRisk):
        def dense(self):
            raise AssertionError("the whole matrix was asked for")

    rng, size = np.random.default_rng(0), 3000
    values = 0.01 * rng.standard_normal((300, 1)) + 0.02 * rng.standard_normal((300, size))
    truth = values.mean(axis=1)
    values[:100, : size // 2] = np.nan
    history = fit_of(EqualWeight().fit(monthly(values))).history
    risk = Sparse(np.full(size, 0.02**2), np.full((1, size), 0.01))
    assert (
        np.std(Positions(np.full(size, 1 / size)).historical_returns(history, risk) - truth)
        < 0.05 * truth.std()
    )


def test_tracking_error_is_that_of_the_difference():
    returns, benchmark = stormy(), {"asset 0": 1.0}
    strategy = EqualWeight(benchmark=benchmark).fit(returns)
    difference = EqualWeight().fit((returns.mean(axis=1) - returns["asset 0"]).to_frame())
    forecast = strategy.risk_forecast()
    assert forecast.tracking_error == pytest.approx(difference.risk_forecast().volatility)
    assert forecast[ENTRIES].equals(EqualWeight().fit(returns).risk_forecast())


@pytest.mark.parametrize("question", [{"tail": 0}, {"tail": 0.95}, {"periods": 0}, {"periods": 10**9}])
def test_a_bad_question_is_refused(question):
    with pytest.raises(OptionError, match=next(iter(question))):
        EqualWeight().fit(stormy()).risk_forecast(**question)


@every_strategy
@pytest.mark.filterwarnings("ignore::vbport.errors.ConvergenceWarning")
def test_a_calibrated_target_means_what_it_says(make):
    returns, options = stormy(), {"target_volatility": 0.06, "constraints": CASH}
    plain, strategy = make(**options).fit(returns), make(**options, calibrate=True).fit(returns)
    weights, covariance = strategy.weights_, strategy.covariance_
    assert strategy.performance().volatility == pytest.approx(0.06, rel=1e-5)
    assert np.sqrt(12 * weights @ covariance @ weights) == pytest.approx(0.06, rel=1e-5)
    assert strategy.frontier([strategy.risk_aversion_]).points.volatility.iloc[0] == pytest.approx(0.06, 1e-4)
    assert strategy.risk_forecast().volatility * 12**0.5 == pytest.approx(0.06, rel=0.05)
    factor = (plain.risk_forecast().volatility * 12**0.5 / 0.06) ** 2
    np.testing.assert_allclose(covariance, factor * plain.covariance_, rtol=0.03)
    assert factor > 1.2 and weights.sum() < plain.weights_.sum()


def test_against_a_benchmark_the_tracking_error_is_calibrated():
    strategy = VBPortfolio(benchmark="equal", target_volatility=0.01, calibrate=True).fit(stormy())
    assert strategy.performance().tracking_error == pytest.approx(0.01, rel=1e-5)
    assert strategy.risk_forecast().tracking_error * 12**0.5 == pytest.approx(0.01, rel=0.05)


@pytest.mark.parametrize("name", ["variational", "sampled"])
@pytest.mark.filterwarnings("ignore::vbport.errors.ConvergenceWarning")
def test_a_calibrated_posterior_still_answers(name):
    strategy = STRATEGIES[name](calibrate=True).fit(stormy())
    figures = [strategy.objective_, strategy.certainty_equivalent_, strategy.evidence_]
    assert np.isfinite([*figures, *strategy.predictive_risk(random_state=0)]).all()
    assert strategy.noise_covariance_.shape == (5, 5) and len(strategy.weight_intervals(draws=20)) == 5


def test_the_future_never_moves_a_calibrated_backtest():
    from vbport.backtest import walk_forward

    returns, strategy = stormy(), VBPortfolio(target_volatility=0.03, constraints=CASH, calibrate=True)
    changed = returns.copy()
    changed.iloc[120:] = 0.02 + 2 * returns.iloc[120:].to_numpy()[::-1]
    first, second = (
        walk_forward(frame, {"vb": strategy}, window=90, rebalance=6).weights["vb"]
        for frame in (returns, changed)
    )
    known = first.index <= returns.index[120]
    pd.testing.assert_frame_equal(first[known], second[known], check_exact=True)
    assert known.any() and not first.equals(second)


@pytest.mark.filterwarnings("error")
def test_a_target_is_judged_only_after_calibration():
    returns = market(150, 5) + 0.01
    calm = returns.copy()
    calm.iloc[-24:] = 0.015 + 0.3 * (calm.iloc[-24:] - calm.iloc[-24:].mean())
    least = MinVariance(calibrate=True).fit(calm).performance().volatility
    with pytest.raises(InfeasibleError):
        LedoitWolf(target_volatility=1.1 * least).fit(calm)
    strategy = LedoitWolf(target_volatility=1.1 * least, calibrate=True).fit(calm)
    assert strategy.performance().volatility == pytest.approx(1.1 * least, rel=1e-5)
    above = 1.05 * LedoitWolf(risk_aversion=1e-4).fit(stormy()).performance().volatility
    LedoitWolf(target_volatility=above, constraints=CASH, calibrate=True).fit(stormy())


def test_a_mixture_with_no_seed_still_repeats_its_forecast():
    strategy = EGM(n_components=4, random_state=None).fit(stormy())
    assert strategy.risk_forecast().equals(strategy.risk_forecast())


@pytest.mark.parametrize("name", ["variational", "sampled"])
@pytest.mark.filterwarnings("ignore::vbport.errors.ConvergenceWarning")
def test_the_noise_and_the_intervals_follow_calibration(name):
    strategy = STRATEGIES[name](calibrate=True).fit(stormy())
    np.testing.assert_allclose(np.diag(strategy.noise_covariance_), np.diag(strategy.covariance_), rtol=0.02)
    factor = (
        strategy.covariance_.iloc[0, 0]
        / STRATEGIES[name](risk_aversion=1e-6).fit(stormy()).covariance_.iloc[0, 0]
    )
    same = STRATEGIES[name](risk_aversion=5 * factor).fit(stormy())
    intervals = (fit.weight_intervals(draws=50, random_state=0) for fit in (strategy, same))
    np.testing.assert_allclose(*intervals, atol=1e-4)


def test_a_portfolio_of_late_listings_is_cross_validated_on_its_own_rows():
    for seed in range(12):
        returns = noise(1200, 3, seed)
        returns.iloc[:, 0] -= 0.05  # The only long history is not worth holding.
        returns.iloc[:1000, 1:] = np.nan
        fit = VBPortfolio().fit(returns)
        assert fit.weights_.iloc[0] == 0
        bias = fit.risk_forecast().volatility / forecast_risk(returns, fit.weights_).volatility
        assert 1 - 1e-9 < bias < 1.15  # Two weights that are fitted to 200 rows have little.

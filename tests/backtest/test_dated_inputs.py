import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from vbport import Constraints, VBPortfolio
from vbport.backtest import walk_forward
from vbport.baselines import EqualWeight, MinVariance
from vbport.errors import DataError, DataWarning, OptionError


@pytest.fixture
def index(monthly):
    return monthly @ [0.5, 0.1, 0.1, 0.0, 0.3] + np.random.default_rng(2).normal(0, 0.004, len(monthly))


def test_the_summary_measures_against_a_benchmark(monthly, index):
    result = walk_forward(monthly, {"A": 0.6, "B": 0.4}, window=24, benchmark_returns=index, risk_free=0.03)
    ours, returns = result.summary().loc["60% A, 40% B"], result.returns.iloc[:, 0]
    active, cash = returns - index[24:], result.cash_returns
    alpha, beta = sm.OLS(returns - cash, sm.add_constant(index[24:] - cash)).fit().params
    expected = [active.std() * 12**0.5, active.mean() / active.std() * 12**0.5, beta, 12 * alpha]
    assert_allclose(ours[["tracking_error", "information_ratio", "beta", "alpha"]], expected)


def test_our_strategies_manage_against_it_unless_they_have_their_own(monthly, index, routes):
    strategies = routes(MinVariance()) | {"own": MinVariance(benchmark={"B": 1.0})}
    weights = walk_forward(monthly, strategies, window=70, rebalance=10, benchmark_returns=index).weights
    assert_allclose(weights.pop("own")["B"], 1, atol=1e-6)
    by_hand = MinVariance().fit(monthly.iloc[10:80], benchmark_returns=index[10:80]).weights_
    for each in weights.values():
        assert_allclose(each.iloc[1], by_hand, atol=1e-6)


def test_a_cap_on_tracking_error_never_aborts(monthly, index, routes):
    strategies = routes(MinVariance(constraints=Constraints(max_tracking_error=0.001)))
    with pytest.warns(DataWarning, match="in 2 of 2 fits.*the cap was raised") as caught:
        walk_forward(monthly, strategies, window=70, rebalance=10, benchmark_returns=index)
    assert len(caught) == len(strategies)


def test_a_finer_benchmark_is_compounded(monthly):
    days = pd.Series(0.001, pd.date_range("2014-01-01", "2018-01-01"))
    result = walk_forward(monthly, EqualWeight(), window=60, benchmark_returns=days)
    assert_allclose(result.benchmark_returns, 1.001**result.returns.index.days_in_month - 1)


def test_a_holiday_of_the_benchmark_is_a_closed_market(monthly, index):
    days = pd.bdate_range("2020-01-01", periods=90)
    returns, index = monthly.set_axis(days) / 4, index.set_axis(days) / 4
    with pytest.warns(DataWarning, match="skip 1 of the returns' dates"):
        result = walk_forward(returns, EqualWeight(), window=60, benchmark_returns=index.drop(days[70]))
    assert_allclose(result.benchmark_returns, index.mask(days == days[70], 0.0)[60:])


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda index: index[:60], "covers 0 of the 30 tested"),
        (lambda index: index[-5:], "covers 5 of the 90"),
        (lambda index: (1 + index).cumprod(), "prices or percentages"),
        (lambda index: 100 * index, "prices or percentages"),
        (lambda index: pd.concat([index, index], axis=1), "Give one series"),
    ],
)
def test_a_benchmark_that_will_not_do_is_refused(monthly, index, spoil, message):
    with pytest.raises(DataError, match=message):
        walk_forward(monthly, EqualWeight(), window=60, benchmark_returns=spoil(index))


def test_a_fixed_mix_is_a_strategy(monthly):
    mix = {"B": 0.4, "A": 0.6}
    result = walk_forward(monthly, {"dict": mix, "series": pd.Series(mix)}, window=24, rebalance=1, cost=0)
    for name in result.weights:
        assert_allclose(result.returns[name], (0.6 * monthly["A"] + 0.4 * monthly["B"])[24:])
    with pytest.raises(DataError, match="names 'Z'"):
        walk_forward(monthly, {"Z": 1.0}, window=24)
    with pytest.raises(OptionError, match="0.6 is 60%"):
        walk_forward(monthly, {"A": 60, "B": 40}, window=24)


def test_the_part_of_a_mix_that_cannot_be_held_is_cash(monthly):
    monthly.iloc[:10, 0] = np.nan
    with pytest.warns(DataWarning, match="'A' could not be held"):
        weights = walk_forward(monthly, {"s": {"A": 0.6, "B": 0.4}}, window=24, rebalance=12).weights["s"]
    assert_allclose(weights.iloc[:2, :2], [[0, 0.4], [0.6, 0.4]])


def test_signals_reach_from_the_last_before_the_window_to_its_end(monthly):
    scores = monthly.iloc[::4, ::-1].shift(10, freq="D")
    seen = []

    def watch(past, signals):
        seen.append((past.index, signals["value"]))
        return {"A": 1.0}

    walk_forward(monthly, watch, window=24, rebalance=1, signals={"value": scores})
    for dates, given in seen:
        before = scores.index[scores.index <= dates[0] - pd.offsets.MonthEnd()]
        assert given.equals(scores.loc[before[-1] if len(before) else None : dates[-1], monthly.columns])


def test_every_route_is_given_the_same_signals(monthly, routes):
    seen = []

    class Watching(MinVariance):
        def _learner(self):
            learn = super()._learner()
            return lambda inputs, horizon: seen.append(inputs.signals) or learn(inputs, horizon)

    scores = monthly.rank(axis=1)
    for strategy in routes(Watching()).values():
        walk_forward(monthly, strategy, window=60, rebalance=15, signals=scores)
        assert seen[-1].equals(scores.iloc[14:75])
        walk_forward(monthly, strategy, window=60, rebalance=30, signals={"late": scores.iloc[70:]})
        assert seen[-1]["late"].empty


def test_signals_must_name_the_assets(monthly):
    with pytest.warns(DataWarning, match="no column for 'E'"):
        walk_forward(monthly, VBPortfolio(), window=60, signals=monthly.iloc[:, :4])
    with pytest.raises(DataError, match="names 'Z'"):
        walk_forward(monthly, VBPortfolio(), window=60, signals=monthly.assign(Z=1.0))


def test_the_factor_models_and_trackers_of_skfolio_run(monthly, index):
    prior = pytest.importorskip("skfolio.prior")
    from skfolio.optimization import BenchmarkTracker, MeanRisk
    from skfolio.pre_selection import DropZeroVariance
    from sklearn.pipeline import make_pipeline

    if not hasattr(prior, "TimeSeriesFactorModel"):
        pytest.skip("this skfolio takes factors as `y`")
    factors = pd.DataFrame(
        {"market": monthly.mean(axis=1), "spread": monthly["A"] - monthly["E"], "RF": 0.001}
    )
    model = MeanRisk(prior_estimator=prior.TimeSeriesFactorModel())
    piped = make_pipeline(DropZeroVariance().set_output(transform="pandas"), model)
    strategies = {"factor": model, "piped": piped, "plain": MeanRisk(), "tracker": BenchmarkTracker()}
    result = walk_forward(
        monthly, strategies, window=70, rebalance=10, factors=factors, benchmark_returns=index
    )
    past = monthly.iloc[10:80]
    for name in ("factor", "piped"):
        assert_allclose(
            result.weights[name].iloc[1], model.fit(past, factors=factors.iloc[10:80, :2]).weights_
        )
    assert_allclose(result.weights["tracker"].iloc[1], BenchmarkTracker().fit(past, index[10:80]).weights_)
    assert result.factors.equals(factors)

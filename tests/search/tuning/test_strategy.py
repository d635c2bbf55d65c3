import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from vbport import Constraints, DataError
from vbport.backtest import walk_forward
from vbport.baselines import Markowitz
from vbport.data import load_example
from vbport.errors import OptionError, VbportWarning
from vbport.search import SearchWarning, StorageError, tune_strategy
from vbport.search.spaces.space import SearchSpace
from vbport.search.tuning.folds import FoldedBacktest

SPACE = {"months": (1, 36), "held": (1, 5)}
OPTIONS = {"window": 40, "rebalance": 6, "n_evaluations": 15, "random_state": 0}


@pytest.fixture(scope="module")
def returns():
    return load_example("synthetic")  # 240 months: a window of 40, then 150 searched and 50 unseen.


def momentum(past, months=12, held=2):
    return (np.asarray(past)[-months:].sum(axis=0).argsort().argsort() >= past.shape[1] - held) / held


def sharpe(returns):
    return returns.mean() / returns.std(ddof=1) * 12**0.5


def test_the_figures_are_those_of_a_plain_backtest(returns):
    result = tune_strategy(returns, momentum, SPACE, folds=3, **OPTIONS)

    def earned(params):
        return walk_forward(
            returns, lambda past: momentum(past, **params), window=40, rebalance=6
        ).returns.iloc[:, 0]

    best = earned(result.best_params)
    assert result.fold_sharpes == pytest.approx([sharpe(best[start : start + 50]) for start in (0, 50, 100)])
    assert result.best_value == pytest.approx(np.mean(result.fold_sharpes))
    assert [result.tuned_sharpe, result.unseen_sharpe] == pytest.approx(
        [sharpe(best[:150]), sharpe(best[150:])]
    )
    assert result.summary().loc["tuned", ["searched", "unseen"]].tolist() == pytest.approx(
        [result.tuned_sharpe, result.unseen_sharpe]
    )
    assert result.unseen_start == returns.index[190]

    tried = [sharpe(earned(params)[:150]) for params in result.trials[list(SPACE)].to_dict("records")]
    hurdle = np.std(tried, ddof=1) * (
        0.42278 * stats.norm.isf(1 / 15) + 0.57722 * stats.norm.isf(1 / 15 / np.e)
    )
    ratio, skew, kurtosis = (
        result.tuned_sharpe / 12**0.5,
        stats.skew(best[:150]),
        stats.kurtosis(best[:150]) + 3,
    )
    z = (ratio - hurdle / 12**0.5) * np.sqrt(149 / (1 - skew * ratio + (kurtosis - 1) / 4 * ratio**2))
    assert [result.luckiest_sharpe, result.deflated_sharpe] == pytest.approx(
        [hurdle, stats.norm.cdf(z)], rel=1e-4
    )


def test_the_unseen_stretch_has_no_bearing_on_the_search(returns):
    altered = returns.copy()
    altered.iloc[190:] *= -1
    first, second = (tune_strategy(data, momentum, SPACE, **OPTIONS) for data in (returns, altered))
    pd.testing.assert_frame_equal(first.trials, second.trials)
    assert first.deflated_sharpe == second.deflated_sharpe
    assert abs(first.unseen_sharpe - second.unseen_sharpe) > 0.1


def test_overfitting_to_noise_shows():
    def bet(past, seed):
        return np.random.default_rng(seed).standard_normal(30) / 10

    noise = np.random.default_rng(0).normal(0, 0.03, (1300, 30))
    options = {"window": 5, "rebalance": 100, "cost": 0, "periods_per_year": 12, "unseen": 1200}
    result = tune_strategy(noise, bet, {"seed": (0, 10**6)}, risk_aware=False, random_state=0, **options)
    assert result.tuned_sharpe > 0.6
    assert abs(result.unseen_sharpe) < 0.3
    assert result.deflated_sharpe < 0.8


def test_the_market_s_swings_are_not_charged_to_the_strategy(returns):
    result = tune_strategy(returns, momentum, {"held": [8]}, **OPTIONS)  # It holds all eight assets.
    assert np.var(result.fold_sharpes) > 0.01
    assert result.trials["variance"].tolist() == pytest.approx([0], abs=1e-12)


def test_an_estimator_s_nested_options_and_a_factory_agree(returns):
    space, template = (
        {"risk_aversion": (1.0, 20.0, "log"), "upper": (0.2, 1.0)},
        Markowitz(constraints=Constraints()),
    )

    def factory(risk_aversion, upper):
        return Markowitz(risk_aversion=risk_aversion, constraints=Constraints(upper=upper))

    result, other = (
        tune_strategy(returns, one, space, **OPTIONS | {"n_evaluations": 4}) for one in (template, factory)
    )
    pd.testing.assert_frame_equal(result.trials, other.trials)
    assert result.best_strategy.constraints.upper == result.best_params["upper"]
    assert template.constraints.upper == 1
    assert list(result.summary().index) == ["tuned", "untuned", "equal"]


@pytest.mark.parametrize("as_array", [False, True])
def test_windows_of_any_length_are_judged_on_the_same_periods(returns, as_array):
    cash = pd.Series(np.linspace(0, 0.004, 240), None if as_array else returns.index)
    options = {"risk_free": cash, "periods_per_year": 12, "risk_aware": False}
    space = {"window": [12, 40], "rebalance": (2, 3)}
    result = tune_strategy(returns.to_numpy() if as_array else returns, momentum, space, **options)
    assert len(result.trials) == 4
    # The strategy looks back 12 months whatever the window.
    assert result.trials.groupby("rebalance")["value"].std().tolist() == pytest.approx([0, 0])
    assert result.trials["value"].std() > 0


def test_a_stored_search_resumes_on_the_same_problem_only(returns, tmp_path):
    options = OPTIONS | {"storage": tmp_path / "study.db", "n_evaluations": 4}
    first, again = (tune_strategy(returns, momentum, SPACE, **options) for _ in range(2))
    assert again.deflated_sharpe == first.deflated_sharpe
    for data, change in ((returns * 1.01, {}), (returns, {"cost": 0.002}), (returns, {"unseen": 0.3})):
        with pytest.raises(StorageError, match="different"):
            tune_strategy(data, momentum, SPACE, **options | change)


@pytest.mark.parametrize(("offset", "words"), [(3, "gives other returns"), (None, "fails .*TypeError")])
def test_another_function_of_the_same_name_does_not_resume(returns, tmp_path, offset, words):
    def strategy_with(extra):
        return lambda past, months, held: momentum(past, months, held + extra)

    options = OPTIONS | {"storage": (path := tmp_path / "study.db")}
    tune_strategy(returns, strategy_with(0), SPACE, **options | {"n_evaluations": 3})
    before = path.read_bytes()
    with pytest.raises(StorageError, match=f"different strategy.*{words}"):
        tune_strategy(returns, strategy_with(offset), SPACE, **options)
    assert path.read_bytes() == before


def test_a_random_strategy_resumes_with_a_warning(returns, tmp_path):
    generator, options = np.random.default_rng(0), OPTIONS | {"storage": tmp_path / "study.db"}

    def dice(past, months, held):
        return generator.dirichlet(np.ones(8))

    tune_strategy(returns, dice, SPACE, **options | {"n_evaluations": 2})
    with pytest.warns(SearchWarning, match="Seed the strategy"):
        assert len(tune_strategy(returns, dice, SPACE, **options | {"n_evaluations": 3}).trials) == 3


def test_a_backtest_can_be_sent_to_a_worker(returns):
    folded, params = (
        FoldedBacktest(returns, Markowitz(), SearchSpace({"cost": [0.01]}), 4, 0.25, {}),
        {"cost": 0.01},
    )
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(folded))(params).values, folded(params).values)


def test_parallel_trials_give_the_same_values(returns):
    options = OPTIONS | {"n_evaluations": 2}
    with joblib.parallel_config(backend="threading"):
        alone, shared = (tune_strategy(returns, momentum, SPACE, n_jobs=n, **options) for n in (1, 2))
    pd.testing.assert_frame_equal(alone.trials, shared.trials)


def test_ruin_is_a_failed_trial_and_cash_scores_zero(returns):
    with pytest.warns(SearchWarning, match="wiped out"):
        result = tune_strategy(returns, lambda past, size: np.full(8, size), {"size": [0.0, 50.0]}, **OPTIONS)
    assert (result.best_params, result.tuned_sharpe) == ({"size": 0}, 0)


def test_a_failure_in_the_unseen_stretch_does_not_lose_the_search(returns):
    def fragile(past, held):
        assert past.index[-1] < returns.index[200]
        return momentum(past, held=held)

    with pytest.warns(VbportWarning, match="kept its holdings"):
        assert len(tune_strategy(returns, fragile, {"held": (1, 2)}, **OPTIONS).backtest.failures)


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"space": {"month": (1, 5)}}, OptionError, "no parameter 'month'. Did you mean 'months'"),
        ({"space": {"window": (12, 24)}}, OptionError, "both fixed and in the space"),
        ({"strategy": Markowitz(), "space": {"tail": (0.1, 0.2)}}, OptionError, "option of its objective"),
        ({"strategy": Markowitz(), "space": {"uper": (0.2, 1.0)}}, OptionError, "Did you mean 'upper'"),
        ({"strategy": "gw"}, OptionError, "`strategy`"),
        ({"costs": 0.1}, OptionError, "Did you mean 'cost'"),
        ({"direction": "minimize"}, OptionError, "not an option"),
        ({"cost": -1}, OptionError, "`cost`"),
        ({"unseen": 1.5}, OptionError, "`unseen`"),
        ({"folds": 1}, OptionError, "`folds`"),
        ({"folds": 40}, DataError, "150 for 40 folds"),
        ({"unseen": 500}, DataError, "0 for 4 folds"),
    ],
)
def test_refusals(returns, change, error, words):
    with pytest.raises(error, match=words):
        tune_strategy(returns, **{"strategy": momentum, "space": SPACE} | OPTIONS | change)

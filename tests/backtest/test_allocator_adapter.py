import pickle

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from vbport import Constraints, VBPortfolio
from vbport.backtest import walk_forward
from vbport.baselines import EqualWeight, Markowitz
from vbport.errors import DataWarning


def in_pipeline(strategy):
    return make_pipeline(FunctionTransformer(), strategy)


def in_search(strategy):
    return GridSearchCV(strategy, {}, cv=TimeSeriesSplit(2))


@pytest.mark.parametrize("wrap", [in_pipeline, in_search, lambda strategy: in_search(in_pipeline(strategy))])
@pytest.mark.parametrize(
    "options",
    [
        {"cost": 0.005},
        {"constraints": Constraints(max_turnover=0.05)},
        {"constraints": Constraints(budget=(0, 1)), "risk_aversion": 20},
    ],
)
def test_a_wrapper_that_does_nothing_changes_nothing(monthly, wrap, options):
    strategies = {"plain": VBPortfolio(**options), "wrapped": wrap(VBPortfolio(**options))}
    leading = monthly["A"].shift(-1).fillna(0)  # So strong a signal that dropping it would show.
    result = walk_forward(monthly, strategies, window=48, rebalance=6, risk_free=0.04, predictors=leading)
    assert_allclose(result.weights["wrapped"], result.weights["plain"], atol=1e-6)


class Overriding(Markowitz):
    def fit(self, returns, y=None, holdings=None):
        return super().fit(returns, holdings=holdings)


@pytest.mark.parametrize("labelled", [True, False])
@pytest.mark.parametrize("limit", [0.05, 2.0])
def test_every_route_gets_the_same_allowance_for_a_forced_sale(monthly, limit, labelled):
    monthly.iloc[40:, 0] = np.nan
    options = {"constraints": Constraints(max_turnover=limit), "risk_aversion": 50}
    strategies = {
        "bare": Markowitz(**options),
        "pipeline": in_pipeline(Markowitz(**options)),
        "search": in_search(in_pipeline(Markowitz(**options))),
        "subclass": Overriding(**options),
    }
    returns = monthly if labelled else monthly.to_numpy()
    with pytest.warns(DataWarning, match="stopped trading|could no longer be held"):
        result = walk_forward(returns, strategies, window=24, rebalance=6, periods_per_year=12)
    assert (result.turnover["bare"].iloc[1:].max() > limit + 1e-8) == (limit == 0.05)
    for name in strategies:
        assert_allclose(result.weights[name], result.weights["bare"], atol=1e-7)
        excused = [note for note in result.notes if f"{name!r}" in note and "no longer be held" in note]
        assert len(excused) == (limit == 0.05)


@pytest.mark.parametrize("grid", [{}, {"markowitz": [Markowitz(constraints=Constraints(max_turnover=0.05))]}])
def test_a_forced_sale_is_allowed_for_on_the_workers_of_a_search(monthly, grid):
    monthly.iloc[40:, 0] = np.nan
    monthly.iloc[:36, 0] += 0.05  # It is bought, and must later be sold.
    strategy = Markowitz(constraints=Constraints(max_turnover=0.05))
    search = GridSearchCV(in_pipeline(strategy), grid, cv=TimeSeriesSplit(2), n_jobs=2, error_score="raise")
    with pytest.warns(DataWarning), joblib.parallel_config(backend="threading"):
        result = walk_forward(monthly, {"s": search}, window=36, rebalance=18)
    assert result.turnover["s"].iloc[1] > 0.05


def test_what_a_backtest_tells_a_strategy_survives_cloning_and_pickling(monthly):
    told = []

    class Sending(Markowitz):
        def fit(self, returns):
            sent = pickle.loads(pickle.dumps(clone(self)._backtest))
            told.append(list(sent.assets))
            return super().fit(returns)

    strategy = Sending()
    walk_forward(monthly, strategy, window=89)
    assert told == [list("ABCDE")]
    assert strategy._backtest is None


def test_a_search_does_not_take_holdings_for_a_value_a_row(monthly):
    strategies = {
        "plain": EqualWeight(cost=0.001),
        "search": GridSearchCV(EqualWeight(cost=0.001), {}, cv=[(np.arange(3), np.arange(3, 5))]),
    }
    result = walk_forward(monthly.iloc[:12], strategies, window=5, rebalance=1)
    assert_allclose(result.weights["search"], result.weights["plain"], atol=1e-9)


def test_the_fit_step_is_shown_the_dates_of_each_window(monthly):
    seen = []

    class Watching(Markowitz):
        def _learner(self):
            learn = super()._learner()
            return lambda inputs, horizon: seen.append(inputs.history.index) or learn(inputs, horizon)

    walk_forward(monthly, Watching(), window=24, rebalance=6)
    assert [list(dates) for dates in seen] == [list(monthly.index[t - 24 : t]) for t in range(24, 90, 6)]


def test_a_forced_sale_that_fits_is_not_blamed_when_other_limits_conflict(monthly):
    monthly.iloc[40:, 0] = np.nan
    limits = Constraints(upper=1 / monthly.shape[1], max_turnover=1.5)
    with pytest.warns(DataWarning, match="stopped trading|could not all be met|breached"):
        result = walk_forward(monthly, Markowitz(constraints=limits), window=24, rebalance=6)
    assert any("could not all be met" in note for note in result.notes)
    assert not any("no longer be held" in note for note in result.notes)

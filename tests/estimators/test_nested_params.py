"""The fields of `constraints` and `cost` as nested parameters, which searches can vary."""

from dataclasses import fields

import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer

from tests.mandates.cases import simulate
from vbport import Constraints, Costs, ForecastPortfolio, MCMCPortfolio, VBPortfolio, baselines
from vbport.backtest import walk_forward
from vbport.errors import OptionError
from vbport.objectives import MinRisk
from vbport.search import tune_strategy

RETURNS = simulate(108, 4)
VOLUMES = pd.DataFrame(2e6, RETURNS.index, RETURNS.columns)
STRATEGIES = [VBPortfolio(), MCMCPortfolio(), ForecastPortfolio(per="year")]
STRATEGIES += [getattr(baselines, name)() for name in baselines.__all__]


def in_pipeline(strategy):
    return Pipeline([("same", FunctionTransformer()), ("last", strategy)])


@pytest.mark.parametrize("strategy", STRATEGIES, ids=lambda strategy: type(strategy).__name__)
def test_every_strategy_lists_and_sets_every_field(strategy):
    params = strategy.get_params()
    assert all(params[f"constraints__{field.name}"] == field.default for field in fields(Constraints))
    assert all(params[f"cost__{field.name}"] == field.default for field in fields(Costs))
    assert not any("__" in name for name in strategy.get_params(deep=False))
    changed = clone(clone(strategy).set_params(constraints__upper=0.4, cost__impact=1))
    assert changed.constraints == Constraints(upper=0.4)
    assert changed.cost == Costs(impact=1)


@pytest.mark.parametrize("cost", [0.002, {"A": 0.002}, pd.Series({"A": 0.002})])
def test_a_plain_cost_stays_as_the_proportional_part(cost):
    strategy = VBPortfolio(cost=cost)
    assert strategy.get_params()["cost__proportional"] is cost
    assert strategy.set_params(cost__borrow=0.01).cost == Costs(proportional=cost, borrow=0.01)


def test_shared_constraints_and_costs_are_not_modified():
    constraints = Constraints(max_assets=3)
    costs = Costs(borrow=0.01)
    strategy = VBPortfolio(constraints=constraints, cost=costs)
    strategy.set_params(constraints__upper=0.5, cost__impact=1)
    assert (constraints, costs) == (Constraints(max_assets=3), Costs(borrow=0.01))
    assert strategy.constraints == Constraints(max_assets=3, upper=0.5)
    assert strategy.cost == Costs(borrow=0.01, impact=1)


def test_setting_what_was_got_changes_nothing():
    strategy = VBPortfolio(cost=0.001)
    strategy.set_params(**strategy.get_params())
    assert (strategy.constraints, strategy.cost) == (None, 0.001)


def test_a_field_is_set_on_the_object_given_beside_it():
    strategy = VBPortfolio().set_params(
        constraints__upper=0.5,
        constraints=Constraints(lower=0.1),
        objective__tail=0.2,
        objective=MinRisk("cvar"),
    )
    assert strategy.constraints == Constraints(lower=0.1, upper=0.5)
    assert strategy.objective.tail == 0.2


@pytest.mark.parametrize(
    ("params", "words"),
    [
        ({"constraints__uper": 0.5}, "`constraints__uper` is unknown.*Did you mean 'upper'"),
        ({"cost__upper": 0.5}, "Costs has no field 'upper'.*'impact'"),
        ({"cost__impact": -1}, "`impact` is -1"),
        ({"constraints": {"upper": 1}, "constraints__lower": 0.1}, "Give Constraints"),
        ({"objective__tail": 0.1}, "while `objective` is None"),
    ],
)
def test_a_mistake_is_named_and_changes_nothing(params, words):
    strategy = VBPortfolio()
    with pytest.raises(OptionError, match=words):
        strategy.set_params(risk_aversion=2, **params)
    assert repr(strategy) == "VBPortfolio()"


def test_a_grid_search_varies_a_limit_inside_a_pipeline():
    grid = {"last__constraints__upper": [0.25, 0.3]}
    search = GridSearchCV(in_pipeline(baselines.Markowitz()), grid, cv=TimeSeriesSplit(2)).fit(RETURNS)
    assert len(set(search.cv_results_["mean_test_score"])) == 2
    best = search.best_params_["last__constraints__upper"]
    assert search.best_estimator_[-1].weights_.max() == pytest.approx(best)


@pytest.mark.parametrize("wrap", [False, True], ids=["bare", "pipeline"])
@pytest.mark.parametrize(
    ("name", "value"),
    [("cost__impact", 1.0), ("cost__proportional", 0.01), ("constraints__max_turnover", 0.02)],
)
def test_a_backtest_gives_a_searched_strategy_its_holdings_volumes_and_capital(name, value, wrap):
    plain = baselines.Markowitz()
    inner, prefix = (in_pipeline(plain), "last__") if wrap else (plain, "")
    strategies = {
        "plain": plain,
        "direct": clone(plain).set_params(**{name: value}),
        "searched": GridSearchCV(inner, {prefix + name: [value]}, cv=TimeSeriesSplit(2), error_score="raise"),
    }
    weights = walk_forward(RETURNS, strategies, window=72, rebalance=12, volumes=VOLUMES, capital=1e6).weights
    assert weights["searched"].to_numpy() == pytest.approx(weights["direct"].to_numpy(), abs=1e-6)
    assert weights["searched"].to_numpy() != pytest.approx(weights["plain"].to_numpy(), abs=1e-3)


def test_tune_strategy_searches_fields_that_the_template_leaves_unset():
    space = {"constraints__upper": [0.3, 0.6], "impact": [1.0]}
    options = {"window": 48, "rebalance": 12, "folds": 2, "volumes": VOLUMES, "capital": 1e6}
    tuned = tune_strategy(RETURNS, baselines.Markowitz(cost=0.001), space, **options)
    assert tuned.trials["value"].nunique() == 2
    assert tuned.best_strategy.constraints == Constraints(upper=tuned.best_params["constraints__upper"])
    assert tuned.best_strategy.cost == Costs(proportional=0.001, impact=1.0)

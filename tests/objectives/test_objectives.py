"""The objectives as a user meets them: through a strategy's `fit`."""

import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from tests.objectives.fits import RETURNS, fit
from tests.samples import market
from vbport import Constraints, MCMCPortfolio, VBPortfolio, View
from vbport.backtest import walk_forward
from vbport.baselines import EGM, LedoitWolf
from vbport.errors import DataError, OptionError
from vbport.objectives import (
    MaxGrowth,
    MinRisk,
    RiskParity,
)
from vbport.objectives.names import OBJECTIVES, make_objective

by_name = pytest.mark.parametrize("name", OBJECTIVES)


@by_name
def test_the_order_of_the_columns_does_not_matter(name):
    returns = market(90, 9)
    returns.iloc[:30, 2] = np.nan
    views = [View("asset 1", 0.15)]
    first, second = (
        VBPortfolio(objective=make_objective(name), views=views).fit(table).weights_
        for table in (returns, returns.iloc[:, [4, 8, 0, 2, 7, 1, 6, 3, 5]])
    )
    np.testing.assert_allclose(second[first.index], first, atol=1e-6)


@by_name
@pytest.mark.filterwarnings("ignore:`cost` is")
def test_few_assets_and_a_cost_that_forbids_trading(name):
    objective, held = make_objective(name), pd.Series([0.3, 0.0, 0.25, 0.25, 0.2, 0.0], RETURNS.columns)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the limits forbid exact risk parity")
        assert np.count_nonzero(fit(objective, constraints=Constraints(max_assets=2)).weights_) <= 2
    assert fit(objective, holdings=held, cost=0.5).weights_.to_list() == held.to_list()


@by_name
def test_more_assets_than_rows_and_a_single_asset(name):
    for returns in (market(25, 40) - 0.002, market(60, 1) + 0.01):
        found = VBPortfolio(objective=make_objective(name)).fit(returns)
        assert found.converged_ and found.weights_.sum() == pytest.approx(1)


@pytest.mark.parametrize(
    "strategy", [LedoitWolf(), EGM(), MCMCPortfolio(draws=300, random_state=0)], ids=repr
)
def test_any_forecast_serves_and_options_can_be_searched(strategy):
    found = clone(strategy).set_params(objective=MinRisk("cvar"), objective__tail=0.1).fit(RETURNS)
    np.testing.assert_allclose(found.scenarios_.cov(), found.covariance_, atol=1e-14)
    assert found.objective_ == pytest.approx(-(found.scenarios_ @ found.weights_).nsmallest(12).mean())
    assert found.risk_aversion_ == 5 and np.isfinite(found.certainty_equivalent_)


def test_a_backtest_holds_what_a_fit_gives():
    strategies = {name: VBPortfolio(objective=make_objective(name)) for name in OBJECTIVES}
    result = walk_forward(RETURNS, strategies, window=60, rebalance=30, cost=0)
    for name, strategy in strategies.items():
        expected = strategy.fit(RETURNS.iloc[30:90]).weights_ @ RETURNS.iloc[90]
        assert result.returns[name].iloc[30] == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fit(MinRisk("cvr")), "Did you mean 'cvar'"),
        (lambda: fit(MinRisk("cvar", tail=0.95)), "Did you mean 0.05"),
        (lambda: fit(MinRisk(target_return="8%")), "`target_return` is '8%'"),
        (lambda: fit(MinRisk(), target_volatility=0.1), "cannot also meet `target_volatility`"),
        (lambda: fit(MaxGrowth(), target_volatility=0.1), "half Kelly"),
        (lambda: fit(MinRisk()).frontier([1, 2]), "floors on the return"),
        (lambda: fit(RiskParity("mad")), "'variance', 'cvar'"),
        (lambda: fit(RiskParity({"asset 0": 1})), "budgets="),
        (lambda: fit(RiskParity(budgets={"asset 0": -1})), "at least 0"),
        (lambda: fit(RiskParity(budgets={"asset 0": 1})), "leaves out 'asset 1'"),
        (lambda: fit(RiskParity(budgets={"*": 0})), "0 for every asset"),
        (lambda: fit(RiskParity(budgets={"aset 0": 1, "*": 1})), "Did you mean 'asset 0'"),
        (lambda: fit(RiskParity(), constraints=Constraints(lower=-1, budget=0)), "budget above 0"),
        (lambda: make_objective("max-sharp"), "Did you mean 'max-sharpe'"),
        (lambda: make_objective("min-cvar", tale=0.1), "no option `tale`.*Did you mean 'tail'"),
        (lambda: make_objective("hrp", tail=0.1), "It takes none. It is for 'min-cvar'"),
        (lambda: make_objective("min-cdar", tail=2), "`tail` is 2"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises((OptionError, DataError), match=message):
        make()


def test_the_names_load_nothing_heavy():
    code = "import sys, vbport.objectives.names; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0

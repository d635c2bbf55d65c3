import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from vbport import Constraints, VBPortfolio
from vbport.backtest import walk_forward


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

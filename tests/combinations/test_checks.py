"""The checks find each kind of fault when it is planted, and every feature gets drawn."""

import numpy as np
import pytest

from tests.combinations.checks import faults
from tests.combinations.features import FEATURES, add_linear_limit, draw
from vbport import DataError, InfeasibleError
from vbport.baselines import Markowitz


def plain_case(call):
    """Return a long-only, fully invested case of `fit` or of `walk_forward`."""
    case = draw(0, only=())
    case.estimator = Markowitz
    if call == "walk_forward":
        FEATURES["backtest"].add(case, np.random.default_rng(0))
    return case


def raising(error):
    class Raising(Markowitz):
        def fit(self, returns, y=None, holdings=None):
            raise error("planted")

    return Raising


class NotFinite(Markowitz):
    def fit(self, returns, y=None, holdings=None):
        super().fit(returns)
        self.weights_ = self.weights_ * np.nan
        return self


class FavoursTheFirstColumn(Markowitz):
    def fit(self, returns, y=None, holdings=None):
        return super().fit(returns + 0.05 * (returns.columns == returns.columns[0]))


BOTH_CALLS = pytest.mark.parametrize("call", ["fit", "walk_forward"])


@BOTH_CALLS
@pytest.mark.parametrize(
    ("estimator", "kind"),
    [
        (raising(ZeroDivisionError), "raw error"),
        (raising(DataError), "valid input refused"),
        (raising(InfeasibleError), "false conflict"),
        (FavoursTheFirstColumn, "order of columns"),
    ],
)
def test_a_faulty_estimator_is_caught(call, estimator, kind):
    case = plain_case(call)
    case.estimator = estimator
    assert faults(case)[0].startswith(kind)


def test_weights_that_are_not_finite_are_caught():
    case = plain_case("fit")
    case.estimator = NotFinite
    assert faults(case)[0].startswith("weights not finite")


@BOTH_CALLS
def test_a_limit_that_the_strategy_ignores_is_a_breach(call):
    case = plain_case(call)
    add_linear_limit(case, "ignored", np.ones(len(case.assets)), None, 1 - 1e-6)
    assert faults(case)[0].startswith("breach: ignored")


@pytest.mark.parametrize(("floor", "count"), [(0.999, 1), (1.001, 0)])
def test_cvxpy_tells_a_false_conflict_from_a_true_one(floor, count):
    case = plain_case("fit")
    case.estimator = raising(InfeasibleError)
    add_linear_limit(case, "first asset", np.eye(len(case.assets))[0], floor, None)
    assert len(faults(case)) == count


def test_every_feature_is_drawn():
    undrawn = set(FEATURES)
    for seed in range(2000):
        undrawn -= set(draw(seed).features)
        if not undrawn:
            break
    assert not undrawn

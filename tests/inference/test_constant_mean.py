"""The fast solver for the default Gaussian-Wishart must give what the general kernel gives."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.samples import market
from vbport import Constraints, VBPortfolio
from vbport.inference.constant_mean import ConstantMeanFixedPoint
from vbport.models import GaussianWishart

MANDATES = {
    "simplex": {},
    "shorts": {"constraints": Constraints(lower=-1.0, upper=2.0), "risk_aversion": 2.0},
    "cash": {"constraints": Constraints(budget=(0, 1)), "risk_aversion": 30.0, "risk_free": 0.02},
    "benchmark": {"benchmark": "equal", "cost": 0.002},
}


@pytest.mark.parametrize("mandate", MANDATES)
@pytest.mark.parametrize(("rows", "size"), [(3, 2), (8, 30), (60, 1), (120, 12), (400, 60)])
def test_shortcut_matches_the_general_kernel(rows, size, mandate):
    returns = market(rows, size, seed=rows)
    fast = VBPortfolio(**MANDATES[mandate]).fit(returns)
    general = VBPortfolio(GaussianWishart(fast.prior_), **MANDATES[mandate]).fit(returns)
    assert not isinstance(general._fitted.decision.saddle.state, ConstantMeanFixedPoint)
    assert rows < 60 or isinstance(fast._fitted.decision.saddle.state, ConstantMeanFixedPoint)
    assert_allclose(fast.weights_, general.weights_, atol=2e-8)
    assert_allclose(fast.expected_returns_, general.expected_returns_, atol=1e-10)
    assert_allclose(fast.covariance_, general.covariance_, atol=1e-10)
    assert fast.objective_ == pytest.approx(general.objective_, abs=1e-7)


def test_shortcut_matches_with_missing_cells_and_forgetting():
    returns = market(150, 10)
    returns.iloc[:100, 3] = returns.iloc[:30, 7] = np.nan
    fast = VBPortfolio(GaussianWishart(half_life=80)).fit(returns)
    general = VBPortfolio(GaussianWishart(fast.prior_, half_life=80)).fit(returns)
    assert isinstance(fast._fitted.decision.saddle.state, ConstantMeanFixedPoint)
    assert_allclose(fast.weights_, general.weights_, atol=1e-7)
    assert fast.evidence_ == pytest.approx(general.evidence_, abs=1e-5)


def test_a_warm_start_changes_nothing():
    returns, warm = market(140, 15), VBPortfolio(warm_start=True)
    for start in range(0, 20, 4):
        window = returns.iloc[start : start + 120]
        assert_allclose(warm.fit(window).weights_, VBPortfolio().fit(window).weights_, atol=1e-8)

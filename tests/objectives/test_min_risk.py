"""The minimum-risk portfolios and their frontiers."""

import numpy as np
import pytest

from tests.objectives.fits import CASH, RETURNS, fit
from tests.samples import market, monthly
from vbport import Constraints, InfeasibleError
from vbport.errors import DataWarning
from vbport.objectives import (
    MinRisk,
    RiskParity,
)
from vbport.objectives.measures import MEASURES


class TestMinRisk:
    @pytest.mark.parametrize("measure", MEASURES)
    def test_cash_and_the_floor(self, measure):
        with pytest.warns(DataWarning, match="all cash"):
            assert not fit(MinRisk(measure), constraints=CASH, risk_free=0.02).weights_.any()
        found = fit(MinRisk(measure, target_return=0.04), constraints=CASH, risk_free=0.02)
        assert found.performance()["expected_return"] == pytest.approx(0.04) and found.converged_
        with pytest.raises(
            InfeasibleError, match=f"highest expected return .* is {12 * RETURNS.mean().max() - 5e-5:.4f}"
        ):
            fit(MinRisk(measure, target_return=8))

    @pytest.mark.parametrize("measure", ["variance", "semivariance", "evar", "cdar"])
    def test_the_frontier_follows_the_measure(self, measure):
        frontier = fit(MinRisk(measure)).frontier()
        points, floor = frontier.points, frontier.points.index[9]
        np.testing.assert_allclose(points["expected_return"], points.index, atol=1e-8)
        assert points.index[-1] == pytest.approx(12 * RETURNS.mean().max(), rel=1e-5)
        alone = fit(MinRisk(measure, target_return=floor))
        np.testing.assert_allclose(frontier.weights.loc[floor], alone.weights_, atol=1e-6)
        if measure != "variance":
            assert points[measure].is_monotonic_increasing
            assert points.loc[floor, measure] == pytest.approx(alone.objective_)
        if measure == "cdar":
            assert frontier.plot().axes[0].get_xlabel() == "Conditional drawdown at risk"

    def test_a_first_loss_is_a_drawdown(self):
        path = monthly(np.array([[-0.1], [0.02], [-0.03], [0.2], [-0.05]]))
        assert fit(MinRisk("max_drawdown"), path).objective_ == pytest.approx(0.11)

    def test_limits_that_conflict_are_named(self):
        groups = {"a": (["asset 0", "asset 1"], 0.7, 1), "b": (["asset 2", "asset 3"], 0.5, 1)}
        for objective in (MinRisk("cvar"), MinRisk("evar", target_return=0.01), RiskParity()):
            with pytest.raises(InfeasibleError, match="conflict.*group 'a'.*group 'b'"):
                fit(objective, constraints=Constraints(groups=groups, budget=(0, 1)))

    def test_a_sure_gain_without_bounds_and_a_thin_tail(self):
        with pytest.raises(InfeasibleError, match="infinitely large"):
            fit(MinRisk("worst"), market(5, 12), constraints=Constraints(lower=-np.inf, upper=np.inf))
        with pytest.warns(DataWarning, match="less than one of the 120"):
            assert fit(MinRisk("evar", tail=0.001)).objective_ == fit(MinRisk("worst")).objective_

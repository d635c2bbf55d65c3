"""Risk parity, hierarchical risk parity and maximum diversification."""

import numpy as np
import pytest

from tests.objectives.fits import CASH, RETURNS, fit
from tests.objectives.oracle import Given, problem
from vbport import Constraints, InfeasibleError
from vbport.errors import DataWarning
from vbport.numerics.risk import DenseRisk, LowRankRisk
from vbport.objectives import (
    HierarchicalRiskParity,
    MaxDiversification,
    RiskParity,
)
from vbport.objectives.base import PortfolioProblem

TARGET_WEIGHT_OBJECTIVES = [RiskParity(), RiskParity("cvar"), HierarchicalRiskParity(), MaxDiversification()]


class TestTargetWeights:
    def test_budgets_are_met(self):
        found = fit(RiskParity(budgets={"asset 0": 4, "asset 1": 0, "asset 2": 1e-6, "*": 2}))
        np.testing.assert_allclose(
            found.summary()["risk_share"], np.array([4, 0, 1e-6, 2, 2, 2]) / 10.000001, rtol=1e-7
        )

    def test_a_low_rank_risk_gives_the_same(self):
        rng, mandate = np.random.default_rng(0), problem("plain", 0, size=30)[1]
        risk = LowRankRisk(rng.uniform(1e-4, 1e-3, 30), rng.normal(0.01, 0.02, (3, 30)))
        low, dense = (
            PortfolioProblem(RiskParity(), Given(None, np.zeros(30), each), mandate)
            .choose(5, None)
            .decision.weights
            for each in (risk, DenseRisk(risk.dense()))
        )
        np.testing.assert_allclose(low, dense, rtol=1e-8)

    def test_the_shortfall_is_reported(self):
        with pytest.warns(DataWarning, match="forbid exact risk parity") as caught:
            found = fit(RiskParity(), constraints=Constraints(upper={"asset 3": 0.05, "*": 1}))
        shares = found.summary()["risk_share"]
        assert f"{(shares - 1 / 6).abs().sum() / 2:.1%} of the risk" in str(caught[0].message)
        assert f"'asset 3', which bears {shares['asset 3']:.1%}" in str(caught[0].message)

    def test_a_few_assets_share_the_risk_equally(self):
        with pytest.warns(DataWarning, match="shortfall is 50.0%"):
            shares = fit(RiskParity(), constraints=Constraints(max_assets=3)).summary()["risk_share"]
        np.testing.assert_allclose(shares[shares != 0], [1 / 3] * 3)

    @pytest.mark.parametrize("objective", TARGET_WEIGHT_OBJECTIVES, ids=repr)
    def test_the_scale(self, objective):
        full = fit(objective, constraints=CASH).weights_
        assert full.sum() == pytest.approx(1)
        scaled = fit(objective, constraints=CASH, target_volatility=0.04)
        assert scaled.performance()["volatility"] == pytest.approx(0.04) and scaled.risk_aversion_ == 5
        np.testing.assert_allclose(scaled.weights_ / scaled.weights_.sum(), full, atol=1e-6)

    def test_as_fully_invested_as_the_limits_allow(self):
        found = fit(MaxDiversification(), constraints=Constraints(budget=(0, 1), upper=0.1))
        np.testing.assert_allclose(found.weights_, 0.1)
        limits = Constraints(budget=(0, 1), groups={"all": (list(RETURNS), 0, 0.7)})
        found = fit(HierarchicalRiskParity(), constraints=limits)
        np.testing.assert_allclose(found.weights_, 0.7 * fit(HierarchicalRiskParity()).weights_)

    @pytest.mark.parametrize("measure", ["variance", "cvar"])
    def test_an_exact_hedge_leaves_no_risk_to_share(self, measure):
        with pytest.raises(InfeasibleError, match="no risk to share"):
            fit(RiskParity(measure), RETURNS.assign(hedge=0.001 - RETURNS["asset 0"]))

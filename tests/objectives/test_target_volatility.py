"""The search for the risk aversion that meets a target volatility."""

import pytest

from tests.combinations.recorded import recorded_case


def test_the_search_passes_a_vertex_where_the_tilted_risk_rises():
    case = recorded_case(4853, only=["risk_aversion", "benchmark", "max_active", "target_volatility"])
    found = case.strategy().fit(case.returns)
    assert found.performance()["tracking_error"] == pytest.approx(found.target_volatility, rel=1e-6)
    assert 10 < found.risk_aversion_ < 50

"""Every objective under every kind of convex limit. OBJECTIVE_SEEDS=20 runs more of each."""

import os
from unittest.mock import Mock

import numpy as np
import pytest

from tests.objectives import oracle
from tests.objectives.oracle import AVERSION, LIMITS, TAIL, problem
from vbport.mandates.cost_terms import MarketImpact
from vbport.numerics.risk import LowRankRisk
from vbport.objectives import (
    HierarchicalRiskParity,
    MaxDiversification,
    MaxGrowth,
    MaxSharpe,
    MinRisk,
    RiskParity,
)
from vbport.objectives.base import PortfolioProblem
from vbport.objectives.measures import MEASURES
from vbport.solvers.scenarios import returns, tail_risk

SEEDS = range(int(os.environ.get("OBJECTIVE_SEEDS", 1)))
table = pytest.mark.parametrize(
    ("limits", "seed"), [(name, 100 * seed + i) for i, name in enumerate(LIMITS) for seed in SEEDS]
)


def decide(objective, forecast, mandate, start=None):
    decision = PortfolioProblem(objective, forecast, mandate).choose_silently(AVERSION, start).decision
    mandate.check(decision.weights)
    assert decision.converged
    corners = [mandate.lower, mandate.upper, *([mandate.holdings] if mandate.cost.any() else [])]
    distances = np.abs(decision.weights - np.array(corners))
    assert not ((distances > 0) & (distances < 1e-9)).any()
    return decision


def close(value):
    return pytest.approx(value, rel=1e-6, abs=1e-9)


def fully_invested(mandate):
    return mandate.with_budget(1.0, 1.0)


@table
@pytest.mark.parametrize("measure", MEASURES)
def test_least_risk(measure, limits, seed):
    forecast, mandate = problem(limits, seed)
    floor = forecast.mean @ mandate.holdings if (seed + seed // 100 + len(measure)) % 2 else None
    objective = MinRisk(measure, tail=TAIL, target_return=floor and 12 * floor)
    decision = decide(objective, forecast, mandate)
    assert decision.objective == close(oracle.least_risk(measure, forecast, mandate, floor))
    far = np.linspace(-1, 1, mandate.size)
    assert decide(objective, forecast, mandate, far).objective == close(decision.objective)


@table
def test_growth(limits, seed):
    forecast, mandate = problem(limits, seed)
    assert -decide(MaxGrowth(), forecast, mandate).objective == close(oracle.best_growth(forecast, mandate))


@table
def test_sharpe(limits, seed):
    forecast, mandate = problem(limits, seed)
    found, best = (
        -decide(MaxSharpe(), forecast, mandate).objective,
        oracle.best_ratio(forecast.mean, forecast.risk, mandate),
    )
    assert max(found, 0.0) == close(best)


@table
def test_diversification(limits, seed):
    forecast, mandate = problem(limits, seed)
    free = decide(MaxDiversification(), forecast, mandate.without_costs())
    plain = fully_invested(mandate.without_costs().without_benchmark())._replace(cash_return=0.0)
    assert -free.objective == close(oracle.best_ratio(np.sqrt(forecast.variances()), forecast.risk, plain))
    if mandate.has_costs:
        expected = oracle.least_distance(free.weights, forecast, fully_invested(mandate))
        assert decide(MaxDiversification(), forecast, mandate).objective == close(expected)


@table
@pytest.mark.parametrize("objective", [RiskParity(), RiskParity("cvar"), HierarchicalRiskParity()], ids=repr)
def test_an_aim_is_approached(objective, limits, seed):
    forecast, mandate = problem(limits, seed)
    open_mandate = problem("plain", seed)[1]._replace(cash_return=mandate.cash_return)
    expected = oracle.least_distance(
        decide(objective, forecast, open_mandate).weights, forecast, fully_invested(mandate)
    )
    assert decide(objective, forecast, mandate).objective == close(expected)


@pytest.mark.parametrize("learnt", [0, 2])
def test_a_cap_on_a_low_rank_risk(learnt):
    forecast, mandate = problem("cap", 3)
    rng = np.random.default_rng(0)
    risk = LowRankRisk(rng.uniform(0, 1e-3, 8) * (np.arange(8) > 0), rng.normal(0, 0.02, (3, 8)))
    for exposures in rng.normal(size=(learnt, 8)):
        risk = risk.less(0.9 * risk.times(exposures)[None] / risk.volatility(exposures))
    mandate = mandate.without_benchmark().with_tracking_cap(mandate.tracking._replace(risk=risk, limit=0.002))
    decision = decide(MinRisk("cvar", tail=TAIL), forecast, mandate)
    assert mandate.tracking.error(decision.weights) == pytest.approx(0.002)
    assert decision.objective == close(oracle.least_risk("cvar", forecast, mandate))


@pytest.mark.parametrize("measure", ["cvar", "mad", "cdar"])
def test_column_generation_under_impact_finds_the_optimum_of_all_the_assets(measure, monkeypatch):
    forecast, mandate = problem(next(iter(LIMITS)), len(measure), rows=60, size=50)
    mandate = mandate.adding(MarketImpact(np.full(50, 0.01)))
    monkeypatch.setattr(returns, "_MIN_LARGE_SIDE", 50)
    spy = Mock(side_effect=tail_risk.project)
    monkeypatch.setattr(tail_risk, "project", spy)
    decision = decide(MinRisk(measure, tail=TAIL), forecast, mandate)
    assert spy.call_count >= 2
    assert decision.objective == close(oracle.least_risk(measure, forecast, mandate))

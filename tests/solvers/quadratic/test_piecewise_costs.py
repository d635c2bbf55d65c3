"""The windows of a piecewise cost, with the terms on trades, against the general solver."""

import numpy as np
import pandas as pd
import pytest

from vbport.errors import InfeasibleError
from vbport.mandates.bounds import Bounds
from vbport.mandates.cost_terms import MarketImpact, ProportionalCost
from vbport.mandates.limits import BudgetLimit, LinearLimit, TrackingErrorLimit, TurnoverLimit
from vbport.mandates.mandate import Mandate
from vbport.mandates.packed import TrackingCap
from vbport.mandates.soft_limits import SoftLinearLimit
from vbport.mandates.tax_terms import ConvexPiecewiseCost
from vbport.mandates.term_set import TermSet
from vbport.numerics.piecewise import PiecewiseQuadratic
from vbport.numerics.risk import DenseRisk, LowRankRisk
from vbport.solvers.quadratic import piecewise_costs
from vbport.solvers.quadratic.general import solve_general

SIZE = 25


def taxed_problem(seed, *terms, upper=1.0):
    """Return a mandate with a convex tax on three lots of each asset, a covariance and a reward."""
    rng = np.random.default_rng(seed)
    held = rng.dirichlet(np.full(SIZE, 5.0))
    starts = np.column_stack([np.full(SIZE, -np.inf), np.outer(held, [0.3, 0.6, 1.0])])
    slopes = np.column_stack([np.sort(-rng.uniform(0, 0.03, (SIZE, 3))), np.zeros(SIZE)])
    tax = ConvexPiecewiseCost(PiecewiseQuadratic.from_slopes(starts, slopes, held, np.zeros(SIZE)))
    bounds = Bounds(np.zeros(SIZE), np.full(SIZE, upper))
    terms = TermSet([bounds, BudgetLimit(1.0, 1.0), ProportionalCost(np.full(SIZE, 1e-3)), tax, *terms], held)
    mandate = Mandate(pd.RangeIndex(SIZE), np.ones(SIZE, dtype=bool), terms, np.zeros(SIZE))
    risk = LowRankRisk(rng.uniform(0.02, 0.1, SIZE), rng.normal(0.05, 0.1, (3, SIZE)))
    return mandate, risk, rng.normal(0.05, 0.05, SIZE)


IMPACT = MarketImpact(np.full(SIZE, 0.05))
# Groups that make up the budget. Their rates are such that some are breached, and some hold.
SOFT = [
    SoftLinearLimit(LinearLimit(group, 2.0 * (np.arange(SIZE) % 5 == group), 0.36, 0.44), 0.004 * (1 + group))
    for group in range(5)
]


@pytest.mark.parametrize(
    "terms",
    [
        [TurnoverLimit(0.2)],
        [TurnoverLimit(0.0)],
        [TurnoverLimit(5.0)],
        [IMPACT],
        [IMPACT, TurnoverLimit(0.3)],
    ],
    ids=["turnover", "no trade", "slack turnover", "impact", "both"],
)
def test_terms_on_trades_need_no_general_solver_and_get_its_weights(terms, monkeypatch):
    monkeypatch.delattr(piecewise_costs, "solve_general")
    for seed in range(3):
        problem = taxed_problem(seed, *terms)
        weights = piecewise_costs.solve_with_piecewise_cost(*problem, 3.0, None).weights
        assert not list(problem[0].breaches(weights, 1e-10))
        assert weights == pytest.approx(solve_general(*problem, 3.0).weights, abs=1e-5)


@pytest.mark.parametrize("others", ["none", "tax", "turnover", "cap", "tax and cap"])
def test_soft_linear_limits_get_the_general_solvers_weights(others, monkeypatch):
    monkeypatch.delattr(piecewise_costs, "solve_general")
    for seed in range(4):
        mandate, risk, reward = taxed_problem(seed, *SOFT)
        risk = DenseRisk(risk.dense()) if seed % 2 else risk
        if "tax" not in others:
            mandate = mandate.without(ConvexPiecewiseCost)
        if "turnover" in others:
            mandate = mandate.adding(TurnoverLimit(0.5))
        if "cap" in others:
            mandate = mandate.adding(TrackingErrorLimit(TrackingCap(0.03, mandate.holdings, risk), 1.0))
        expected = solve_general(mandate, risk, reward, 3.0).weights
        for start in (None, np.eye(SIZE)[0]):
            weights = piecewise_costs.solve_with_piecewise_cost(mandate, risk, reward, 3.0, start).weights
            assert weights == pytest.approx(expected, abs=1e-5)


def test_too_little_turnover_to_meet_the_bounds_is_named():
    problem = taxed_problem(0, TurnoverLimit(0.001), upper=0.041)
    with pytest.raises(InfeasibleError, match="max_turnover"):
        piecewise_costs.solve_with_piecewise_cost(*problem, 3.0, None)

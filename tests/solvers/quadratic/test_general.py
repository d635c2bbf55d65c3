"""The general conic solver, against the fast solvers, closed forms and enumeration."""

from itertools import combinations
from types import SimpleNamespace

import clarabel
import numpy as np
import pandas as pd
import pytest

from tests.mandates.cases import Case, SumOfSquaresLimit, random_case, random_frictions, simulate
from vbport import Constraints, Costs, VBPortfolio
from vbport.baselines import Markowitz
from vbport.errors import InfeasibleError
from vbport.mandates.discrete_limits import CardinalityLimit
from vbport.numerics.risk import DenseRisk, LowRankRisk
from vbport.objectives import MinRisk
from vbport.objectives.base import PortfolioProblem
from vbport.objectives.utility import MaxUtility
from vbport.solvers.conic.solution import SolverError
from vbport.solvers.quadratic import general, solve
from vbport.solvers.quadratic.solve import SOLVERS, quadratic_objective, solve_quadratic
from vbport.solvers.quadratic.solver import first_accepting

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
RETURNS = simulate(120, 8)
MEAN = RETURNS.mean().to_numpy()
RISK = DenseRisk(RETURNS.cov().to_numpy())
LONG_ONLY = Case(RETURNS.columns, Constraints()).mandate


def squares(cap):
    return SumOfSquaresLimit(-np.inf, cap)


def random_problem(seed):
    rng = np.random.default_rng(seed)
    size = int(rng.choice([1, 2, 5, 12, 30]))
    returns = simulate(200, size, seed)
    case = random_frictions(returns, seed) if seed % 3 else random_case(returns.columns, seed)
    risk = DenseRisk(returns.cov().to_numpy())
    if seed % 2:
        risk = LowRankRisk(rng.uniform(2e-4, 2e-3, size), rng.normal(0, 0.02, (2, size)))
        exposures = rng.normal(size=size)
        risk = risk.less(0.5 * risk.times(exposures)[None] / risk.volatility(exposures))
    return case.mandate, returns.mean().to_numpy(), risk, float(rng.choice([0.5, 5, 50]))


@pytest.mark.parametrize("seed", range(60))
def test_it_finds_the_weights_and_exact_zeros_of_the_fast_solvers(seed, monkeypatch):
    mandate, *problem = random_problem(seed)
    assert first_accepting(SOLVERS, mandate, problem[1]) is not SOLVERS[-1]
    fast = solve_quadratic(mandate, *problem)
    monkeypatch.setattr(solve, "SOLVERS", SOLVERS[-1:])
    found = solve_quadratic(mandate, *problem)
    assert found.converged
    np.testing.assert_allclose(found.weights, fast.weights, rtol=0, atol=1e-8)
    np.testing.assert_array_equal(found.weights == 0, fast.weights == 0)


@pytest.mark.parametrize("seed", range(100, 112))
def test_without_polishing_the_zeros_are_still_exact_and_the_gap_is_a_bound(seed, monkeypatch):
    mandate, *problem = random_problem(seed)
    fast = solve_quadratic(mandate, *problem)
    monkeypatch.setattr(solve, "SOLVERS", SOLVERS[-1:])
    monkeypatch.setattr(general, "polish", lambda *_: None)
    found = solve_quadratic(mandate, *problem)
    mandate.check(found.weights)
    assert not ((found.weights != 0) & (np.abs(found.weights) < 1e-8)).any()
    loss = quadratic_objective(mandate, found.weights, *problem) - quadratic_objective(
        mandate, fast.weights, *problem
    )
    assert loss - 1e-11 <= found.gap < 1e-8


def test_a_cap_on_squares_has_its_closed_form_for_independent_assets():
    free = Case(RETURNS.columns, Constraints(lower=None, upper=None, budget=(None, None))).mandate
    weights = solve_quadratic(free.adding(squares(0.04)), MEAN, DenseRisk(0.002 * np.eye(8)), 5.0).weights
    np.testing.assert_allclose(weights, 0.2 * MEAN / np.linalg.norm(MEAN), rtol=0, atol=1e-12)


def test_a_conflict_names_a_new_limit_and_how_near_it_can_get():
    with pytest.raises(InfeasibleError, match=r"budget=1 and the cap on squares\. .* at least 0\.125\."):
        solve_quadratic(LONG_ONLY.adding(squares(0.1)), MEAN, RISK, 5.0)


def test_an_unbounded_problem_is_called_so(monkeypatch):
    monkeypatch.setattr(solve, "SOLVERS", SOLVERS[-1:])
    with pytest.raises(InfeasibleError, match="infinitely large"):
        solve_quadratic(Case(RETURNS.columns, Constraints(lower=None, upper=None)).mandate, MEAN, RISK, 0.0)


def test_a_new_limit_with_few_assets_is_the_best_of_all_subsets_or_a_conflict():
    forecast = Markowitz().fit(RETURNS)._fitted.forecast
    capped = LONG_ONLY.adding(squares(0.36))
    task = PortfolioProblem(MaxUtility(), forecast, capped.adding(CardinalityLimit(-np.inf, 3)))
    values = []
    for subset in combinations(range(8), 3):
        narrowed = capped.holding_only(np.isin(np.arange(8), subset))
        values.append(task._replace(mandate=narrowed).choose(1.0, None).decision.objective)
    assert task.choose(1.0, None).decision.objective == pytest.approx(min(values), rel=1e-9)
    with pytest.raises(InfeasibleError, match="max_assets=2"):
        task._replace(mandate=capped.adding(CardinalityLimit(-np.inf, 2))).choose(1.0, None)


@pytest.mark.parametrize("status", ["InsufficientProgress", "NumericalError", "AlmostPrimalInfeasible"])
@pytest.mark.parametrize("max_assets", [None, 3])
def test_a_stall_is_a_failure_and_never_a_conflict(status, max_assets, monkeypatch):
    stalled = SimpleNamespace(solve=lambda: SimpleNamespace(status=status))
    monkeypatch.setattr(clarabel, "DefaultSolver", lambda *_: stalled)
    with pytest.raises(SolverError, match=status):
        solve_quadratic(LONG_ONLY.adding(squares(0.5)), MEAN, RISK, 5.0)
    limits = Constraints(max_assets=max_assets)
    strategy = VBPortfolio(objective=MinRisk("cvar"), cost=Costs(impact=1.0), constraints=limits)
    with pytest.raises(SolverError, match=status):
        strategy.fit(RETURNS, volumes=0 * RETURNS + 1e8, capital=1e7)


def test_a_false_claim_of_infeasibility_is_a_failure(monkeypatch):
    solver = clarabel.DefaultSolver
    claims = iter([SimpleNamespace(solve=lambda: SimpleNamespace(status="PrimalInfeasible"))])
    monkeypatch.setattr(clarabel, "DefaultSolver", lambda *problem: next(claims, None) or solver(*problem))
    with pytest.raises(SolverError, match="though the limits can be met"):
        solve_quadratic(LONG_ONLY.adding(squares(0.5)), MEAN, RISK, 5.0)


@pytest.mark.parametrize("seed", [12, 13])
def test_drawdowns_with_impact_converge(seed):
    rng = np.random.default_rng(seed)
    market = rng.standard_t(4, (500, 1)) * 0.007 * rng.uniform(0.5, 1.5, 40)
    values = market + rng.standard_t(4, (500, 40)) * rng.uniform(0.004, 0.02, 40) + 3e-4
    returns = pd.DataFrame(values, pd.bdate_range("2015-01-01", periods=500))
    volumes = 0 * returns + np.exp(rng.normal(16, 1.5, 40))
    strategy = VBPortfolio(objective=MinRisk("cdar"), cost=Costs(proportional=5e-4, impact=1))
    held = pd.Series(rng.dirichlet(np.ones(40)))
    assert strategy.fit(returns, holdings=held, volumes=volumes, capital=1e8).converged_

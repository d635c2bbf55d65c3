"""The dense interior-point method, against Clarabel, CVXPY and the fast solvers."""

from unittest.mock import Mock

import numpy as np
import pytest
from scipy import sparse

from tests.mandates.cases import Case, SumOfSquaresLimit, random_frictions, simulate
from tests.objectives import oracle
from vbport import Constraints, Costs, VBPortfolio
from vbport.errors import InfeasibleError
from vbport.numerics.risk import DenseRisk, LowRankRisk
from vbport.objectives import MinRisk
from vbport.objectives.base import PortfolioProblem
from vbport.solvers.conic import solve
from vbport.solvers.conic.bordered import BorderedMatrix, Entries, choose_border, join
from vbport.solvers.quadratic.general import solve_general
from vbport.solvers.quadratic.solve import solve_quadratic
from vbport.solvers.scenarios.returns import ScenarioReturns


def use_dense_method_alone(monkeypatch):
    """Send small programs to the dense method, and fail if it leaves one to Clarabel."""
    monkeypatch.setattr(solve, "_suits_dense_method", lambda form, quadratic: True)
    monkeypatch.setattr(solve, "solve_with_clarabel", None)
    monkeypatch.setattr(ScenarioReturns, "is_large", True)
    monkeypatch.setattr(ScenarioReturns, "is_replication", True)


@pytest.mark.parametrize(("rows", "columns"), [(20, 50), (50, 20)])
def test_a_bordered_matrix_solves_as_a_dense_one_does(rows, columns):
    """Two dense blocks, with their variables tied in pairs, and one row across both."""
    rng = np.random.default_rng(0)
    width = 2 * columns
    blocks = sparse.block_diag([rng.normal(size=(rows, columns)) for _ in range(2)])
    ties = sparse.hstack([sparse.eye_array(columns), -sparse.eye_array(columns)])
    constraints = sparse.coo_array(sparse.vstack([blocks, ties]))
    size = width + constraints.shape[0] + 1
    constant = Entries(width + constraints.row, constraints.col, constraints.data)
    varying = Entries(np.full(width, size - 1), np.arange(width), rng.normal(size=width))
    is_variable = np.arange(size) < width
    diagonal = np.where(is_variable, 1, -1) * rng.uniform(0.1, 10, size)
    entries = join(constant, varying)
    border = choose_border(constant, varying, is_variable, np.ones(size, bool))
    assert border.sum() <= 41
    matrix = BorderedMatrix(constant, varying, border)
    matrix.factorise(diagonal, varying.values)
    dense = np.diag(diagonal)
    dense[entries.rows, entries.columns] = dense[entries.columns, entries.rows] = entries.values
    vector = rng.normal(size=size)
    np.testing.assert_allclose(matrix.times(vector), dense @ vector, atol=1e-11)
    np.testing.assert_allclose(matrix.solve(vector), np.linalg.solve(dense, vector), atol=1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_it_finds_the_weights_and_exact_zeros_of_the_fast_solvers(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    returns = simulate(200, 40, seed)
    mandate = random_frictions(returns, seed).mandate
    risk = DenseRisk(returns.cov().to_numpy())
    if seed % 2:
        risk = LowRankRisk(rng.uniform(2e-4, 2e-3, 40), rng.normal(0, 0.01, (20, 40)))
    mean = returns.mean().to_numpy()
    fast = solve_quadratic(mandate, mean, risk, 5.0).weights
    use_dense_method_alone(monkeypatch)
    found = solve_general(mandate, risk, mean - mandate.cash_return + 5 * risk.times(mandate.benchmark), 5.0)
    np.testing.assert_allclose(found.weights, fast, rtol=0, atol=1e-6)
    np.testing.assert_array_equal(found.weights == 0, fast == 0)


@pytest.mark.parametrize(("seed", "limits"), list(enumerate(oracle.LIMITS)))
def test_scenario_measures_agree_with_cvxpy(seed, limits, monkeypatch):
    measure = ("cvar", "cdar", "semivariance", "mad", "worst", "max_drawdown")[seed % 6]
    forecast, mandate = oracle.problem(limits, seed, rows=40, size=25)
    use_dense_method_alone(monkeypatch)
    task = PortfolioProblem(MinRisk(measure, tail=oracle.TAIL), forecast, mandate)
    decision = task.choose_silently(1.0, None).decision
    mandate.check(decision.weights)
    assert decision.converged
    assert decision.objective == pytest.approx(oracle.least_risk(measure, forecast, mandate), 1e-6, 1e-9)


def test_a_plan_agrees_with_clarabel(monkeypatch):
    returns = simulate(120, 25)
    limits = Constraints(max_turnover=0.3, max_tracking_error=0.03)
    strategy = VBPortfolio(
        constraints=limits, cost=Costs(proportional=0.002), benchmark="equal", stages=[1, 3]
    )
    holdings = dict.fromkeys(returns.columns, 0.04)
    monkeypatch.setattr(solve, "_suits_dense_method", lambda form, quadratic: False)
    expected = strategy.fit(returns, holdings=holdings).plan_
    use_dense_method_alone(monkeypatch)
    np.testing.assert_allclose(strategy.fit(returns, holdings=holdings).plan_, expected, atol=1e-5)


def test_it_proves_a_conflict_and_names_it(monkeypatch):
    returns = simulate(120, 25)
    mandate = Case(returns.columns, Constraints()).mandate.adding(SumOfSquaresLimit(-np.inf, 0.039))
    use_dense_method_alone(monkeypatch)
    with pytest.raises(InfeasibleError, match=r"budget=1.*0\.04"):
        solve_quadratic(mandate, returns.mean().to_numpy(), DenseRisk(returns.cov().to_numpy()), 5.0)


def test_a_start_at_the_last_answer_saves_steps_and_changes_nothing(monkeypatch):
    returns = simulate(120, 40)
    mandate = Case(returns.columns, Constraints()).mandate.adding(SumOfSquaresLimit(-np.inf, 0.08))
    mean = returns.mean().to_numpy()
    risk = DenseRisk(returns.cov().to_numpy())
    aversions = (5.0, 5.001, 7.0, 500.0)
    expected = [solve_quadratic(mandate, mean, risk, aversion).weights for aversion in aversions]
    use_dense_method_alone(monkeypatch)
    factorise = Mock(side_effect=BorderedMatrix.factorise)
    monkeypatch.setattr(BorderedMatrix, "factorise", lambda *arguments: factorise(*arguments))
    weights = None
    counts = []
    for aversion, exact in zip(aversions, expected, strict=True):
        factorise.reset_mock()
        weights = solve_quadratic(mandate, mean, risk, aversion, weights).weights
        np.testing.assert_allclose(weights, exact, rtol=0, atol=1e-6)
        counts.append(factorise.call_count)
    assert counts[1] < counts[0]

"""The general solver under every objective. OBJECTIVE_SEEDS=20 runs more of each."""

import os

import cvxpy as cp
import numpy as np
import pytest

from tests.mandates.cases import SumOfSquaresLimit, random_frictions, simulate
from tests.objectives import oracle
from tests.objectives.oracle import AVERSION, LIMITS, TAIL, problem
from vbport import MCMCPortfolio, VBPortfolio
from vbport.baselines import EGM, EqualWeight, MinVariance
from vbport.errors import InfeasibleError
from vbport.objectives import MaxGrowth, MaxSharpe, MinRisk
from vbport.objectives.base import PortfolioProblem
from vbport.objectives.measures import MEASURES
from vbport.objectives.names import OBJECTIVES, make_objective
from vbport.solvers.quadratic import solve
from vbport.solvers.scenarios.hinge_loss import DualSimplex

SEEDS = range(int(os.environ.get("OBJECTIVE_SEEDS", 2)))
STRATEGIES = {name: VBPortfolio(objective=make_objective(name)) for name in OBJECTIVES} | {
    "nested": VBPortfolio(solver="nested"),
    "gibbs": MCMCPortfolio(draws=100, chains=2, random_state=0, n_jobs=1),
    "mixture": EGM(),
    "equal": EqualWeight(),
    "baseline variance": MinVariance(),
}

pytestmark = [
    pytest.mark.filterwarnings("ignore:Solution may be inaccurate"),
    pytest.mark.filterwarnings("ignore::vbport.errors.DataWarning"),  # such as "no portfolio beats cash"
    pytest.mark.filterwarnings("ignore:.*(chains|draws):vbport.errors.ConvergenceWarning"),
]


def use_only_the_general_solver(monkeypatch):
    monkeypatch.setattr(solve, "SOLVERS", solve.SOLVERS[-1:])
    monkeypatch.setattr(DualSimplex, "solve", lambda _: None)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", STRATEGIES)
def test_it_agrees_with_the_fast_solvers_on_a_random_mandate(name, seed, monkeypatch):
    seed = 1000 * seed + list(STRATEGIES).index(name)
    returns = simulate(120, 6, seed)
    # Parity needs a net long position.
    cases = (random_frictions(returns, 100 * seed + draw) for draw in range(100))
    case = next(case for case in cases if np.min(case.constraints.budget) > 0)

    def fit():
        strategy = STRATEGIES[name].__sklearn_clone__().set_params(**case.options())
        return strategy.fit(returns, **case.market(returns))

    try:
        fast = fit()
    except InfeasibleError:  # The cap on tracking error was drawn for another covariance.
        use_only_the_general_solver(monkeypatch)
        with pytest.raises(InfeasibleError, match="max_tracking_error"):
            fit()
        return
    use_only_the_general_solver(monkeypatch)
    general = fit()
    assert general.converged_
    assert general.objective_ == pytest.approx(fast.objective_, rel=1e-6, abs=1e-9)
    # A linear program can have several solutions, or nearly so.
    is_linear = name.removeprefix("min-") in ("mad", "cvar", "evar", "worst", "cdar", "max-drawdown")
    if not is_linear:
        np.testing.assert_allclose(general.weights_, fast.weights_, rtol=0, atol=1e-5)
        np.testing.assert_array_equal(general.weights_ == 0, fast.weights_ == 0)


@pytest.fixture(
    params=[(name, 100 * seed + i) for seed in SEEDS for i, name in enumerate(LIMITS) if (i + seed) % 4 == 0]
)
def capped(request, monkeypatch):
    """A forecast, and a mandate with a cap on Σw² that the oracle is told of too."""
    forecast, mandate = problem(*request.param)
    cap = 1.1 * mandate.holdings @ mandate.holdings
    inside = oracle.inside

    def inside_the_cap(mandate, w, scale=1.0):
        limits, paid = inside(mandate, w, scale)
        return [*limits, cp.norm(w) <= scale * np.sqrt(cap)], paid

    monkeypatch.setattr(oracle, "inside", inside_the_cap)
    return forecast, mandate.adding(SumOfSquaresLimit(-np.inf, cap))


def minimum(objective, forecast, mandate):
    decision = PortfolioProblem(objective, forecast, mandate).choose_silently(AVERSION, None).decision
    mandate.check(decision.weights)
    assert decision.converged
    return pytest.approx(decision.objective, rel=1e-6, abs=1e-9)


@pytest.mark.parametrize("measure", MEASURES)
def test_a_new_limit_under_minimum_risk(measure, capped):
    assert oracle.least_risk(measure, *capped) == minimum(MinRisk(measure, tail=TAIL), *capped)


def test_a_new_limit_under_maximum_growth(capped):
    assert -oracle.best_growth(*capped) == minimum(MaxGrowth(), *capped)


def test_a_new_limit_under_maximum_sharpe_ratio(capped):
    forecast, mandate = capped
    found = (
        -PortfolioProblem(MaxSharpe(), forecast, mandate).choose_silently(AVERSION, None).decision.objective
    )
    expected = oracle.best_ratio(forecast.mean, forecast.risk, mandate)
    assert max(found, 0.0) == pytest.approx(expected, rel=1e-6, abs=1e-9)

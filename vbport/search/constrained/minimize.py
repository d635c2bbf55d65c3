"""`minimize_constrained`, and its special case `minimize_cvar`: minimum risk subject to a minimum return."""

from collections.abc import Callable
from functools import partial
from typing import Any

from vbport.numerics.arrays import Floats
from vbport.search.constrained.methods import parse_method
from vbport.search.constrained.search import ConstrainedSearch
from vbport.search.results import ConstrainedResult
from vbport.search.spaces.weights import Budget, Weights
from vbport.search.studies.evaluation import call_each, check_callable
from vbport.search.studies.loop import StudyRunner
from vbport.support.options import RandomState, check_number

ScalarFunction = Callable[[Floats], float]


class CVaRSearch(ConstrainedSearch):
    """The ask-and-tell form of `minimize_cvar`, for a risk that is evaluated elsewhere.

    `expected_return` is called here. If it is None, use a method without "2s" and tell each trial the pair
    (risk, expected return). The other arguments are those of `minimize_cvar`.

    Examples
    --------
    >>> risk = MonteCarloRisk(returns)
    >>> search = CVaRSearch(risk.expected_return, risk.assets, 0.003)
    >>> trial = search.ask()
    >>> _ = search.tell(trial, risk.cvar(trial.x))
    """

    _kind = "cvar"
    _objective_name = "risk"
    _constraint_name = "expected_return"

    def __init__(
        self,
        expected_return: ScalarFunction | None,
        assets: Any,
        min_return: float,
        *,
        lower: Any = 0.0,
        upper: Any = 1.0,
        budget: Budget = (0.0, 1.0),
        **options: Any,
    ) -> None:
        self._weights = Weights(assets, lower=lower, upper=upper, budget=budget)
        required = check_number("min_return", min_return)
        super().__init__(expected_return, self._weights, (required, None), **options)

    def _expects_active_constraint(self) -> bool:
        # Where a portfolio can be scaled down towards cash, its risk falls until its return is the minimum.
        weights = self._weights
        scalable = weights.budget[0] <= 0 and (weights.lower <= 0).all() and (weights.upper >= 0).all()
        return bool(scalable) and self._feasible_range.low > 0

    def _constraint_metadata(self) -> dict[str, Any]:
        return {"min_return": self._feasible_range.low}

    def _infeasible_message(self, nearest: float, tried: int) -> str:
        wanted, found = self._feasible_range.format_violation(nearest)
        return (
            f"none of {tried} portfolios tried has an expected return {wanted}. "
            f"The best return found is {found}. Lower `min_return`, or loosen the bounds."
        )


def minimize_cvar(
    risk: ScalarFunction,
    expected_return: ScalarFunction,
    assets: Any,
    min_return: float,
    *,
    method: str = "2s-acw-ei",
    n_evaluations: int = 120,
    lower: Any = 0.0,
    upper: Any = 1.0,
    budget: Budget = (0.0, 1.0),
    band: float = 0.1,
    batch_size: int | None = None,
    n_initial: int | None = None,
    noisy: bool | None = None,
    storage: Any = None,
    study_name: str | None = None,
    fingerprint: str | None = None,
    n_jobs: int = 1,
    progress: bool = False,
    random_state: RandomState = None,
    timeout: float | None = None,
) -> ConstrainedResult:
    """Find the weights that minimise `risk`, subject to an `expected_return` of at least `min_return`.

    Both functions take an array of weights in the order of `assets` (names, or a count) and return a number.
    `risk` is the costly one, and is called `n_evaluations` times. `lower` and `upper` are a number or
    {asset: number}. `budget` is the sum of the weights or its range: at most 1 by default, and budget=1 is
    fully invested. The other options are those of `minimize_constrained`.

    If the portfolio's return is linear in its weights, `minimize_linear_cvar` is exact and faster.

    Examples
    --------
    >>> risk = MonteCarloRisk(returns)
    >>> best = minimize_cvar(risk.cvar, risk.expected_return, risk.assets, 0.003, n_evaluations=12)
    """
    check_callable("risk", risk)
    check_callable("expected_return", expected_return)
    with StudyRunner(n_evaluations, batch_size, n_jobs, timeout, progress) as run:
        risk = run.with_timeout(risk)
        expected_return = run.with_timeout(expected_return)
        run.lock_study(storage, study_name, "cvar")
        search = CVaRSearch(
            expected_return,
            assets,
            min_return,
            lower=lower,
            upper=upper,
            budget=budget,
            method=method,
            band=band,
            n_initial=_design_size(n_initial, n_evaluations),
            noisy=noisy,
            storage=storage,
            study_name=study_name,
            fingerprint=fingerprint,
            random_state=random_state,
        )
        black_box = _trial_function(method, risk=risk, expected_return=expected_return)
        run.optimize(search, black_box, parse_method(method).batch_size)
    return search.result()


def minimize_constrained(
    objective: ScalarFunction,
    constraint: ScalarFunction,
    bounds: Any,
    constraint_range: tuple[float | None, float | None],
    *,
    method: str = "2s-acw-ei",
    n_evaluations: int = 60,
    band: float = 0.1,
    batch_size: int | None = None,
    n_initial: int | None = None,
    noisy: bool | None = None,
    storage: Any = None,
    study_name: str | None = None,
    fingerprint: str | None = None,
    n_jobs: int = 1,
    progress: bool = False,
    random_state: RandomState = None,
    timeout: float | None = None,
) -> ConstrainedResult:
    """Minimise `objective` subject to `constraint` lying in `constraint_range`, where None is an open end.

    Both functions take an array and return a number. `bounds` is [(low, high), ...], {name: (low, high)} or
    `Weights`.

    Parameters
    ----------
    method : "cw-ei", "acw-ei", "2s-acw-ei", "kb-acw-ei" or "2s-kb-acw-ei". With "acw" the search aims just
        inside the constraint's bound, with "2s" it checks the constraint before it spends an evaluation of
        the objective, and with "kb" it works in batches of 10.
    n_evaluations : calls of the objective in all, with the initial, failed and stored ones.
    band : the width of the band that "acw" aims at, as a fraction of the bound.
    batch_size : trials proposed together. By default the method's, or one for each worker if that is more.
    n_initial : the size of the initial design, which precedes the surrogate; 10 by default.
    noisy : whether to choose the best trial by the surrogate's mean. By default, if the values look noisy.
    storage : an SQLite file or Optuna storage URL that keeps every trial. The same call again resumes it.
    study_name : tells apart the searches in one storage.
    fingerprint : text that identifies the black box and its data. A study stored with other text is refused.
    n_jobs : joblib workers that evaluate a batch.
    timeout : seconds after which a call of either function is killed. Calls then run in another process.

    Examples
    --------
    >>> best = minimize_constrained(lambda x: x @ x, sum, [(0, 1), (0, 1)], (1, None), n_evaluations=12)
    """
    check_callable("objective", objective)
    check_callable("constraint", constraint)
    with StudyRunner(n_evaluations, batch_size, n_jobs, timeout, progress) as run:
        objective = run.with_timeout(objective)
        constraint = run.with_timeout(constraint)
        run.lock_study(storage, study_name, "constrained")
        search = ConstrainedSearch(
            constraint,
            bounds,
            constraint_range,
            method=method,
            band=band,
            n_initial=_design_size(n_initial, n_evaluations),
            noisy=noisy,
            storage=storage,
            study_name=study_name,
            fingerprint=fingerprint,
            random_state=random_state,
        )
        black_box = _trial_function(method, objective=objective, constraint=constraint)
        run.optimize(search, black_box, parse_method(method).batch_size)
    return search.result()


def _trial_function(method: str, **functions: ScalarFunction) -> Callable[[Floats], list[float]]:
    """Return the function that evaluates a trial, given the objective and then the constraint by name.

    A two-stage method has evaluated the constraint already, so its trials call only the objective.
    """
    objective, constraint = functions.items()
    called = [objective] if parse_method(method).two_stage else [constraint, objective]
    return partial(_constraint_first, dict(called))


def _constraint_first(functions: dict[str, ScalarFunction], x: Floats) -> list[float]:
    """Return [objective, constraint], calling the cheap constraint first in case it fails."""
    return call_each(functions, x)[::-1]


def _design_size(n_initial: int | None, n_evaluations: int) -> int:
    """Return the size of the initial design: by default 10, or half of a small budget."""
    return min(10, max(2, n_evaluations // 2)) if n_initial is None else n_initial

"""JIT warm-up: small runs on simulated data that call every Numba kernel, with the types of real runs."""

import contextlib
import importlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import vbport
from vbport import (
    Constraints,
    Costs,
    FactorRisk,
    ForecastPortfolio,
    MCMCPortfolio,
    VBPortfolio,
    baselines,
    models,
    search,
)
from vbport.backtest import walk_forward
from vbport.cli.output import note
from vbport.errors import MissingExtraError
from vbport.numerics.uncompiled import require_compiled_kernels
from vbport.objectives.names import OBJECTIVES, make_objective
from vbport.support.progress import progress_bar
from vbport.support.third_party_warnings import intercept_warnings
from vbport.support.warning import collect_warnings

_PACKAGE_ROOT = Path(vbport.__file__).parent
_KERNEL_DECORATOR = re.compile(r"^@kernel\b", re.MULTILINE)


def compile_all(*, progress: bool) -> None:
    """Do every warm-up run, and say whether the compiled kernels were cached."""
    require_compiled_kernels()
    with (
        collect_warnings(),  # Any warning would be about the simulated data.
        intercept_warnings(),
        progress_bar("Compiling", len(_WARMUP_RUNS), show=progress) as advance,
    ):
        for run in _WARMUP_RUNS:
            run()
            advance(1)
    if all(kernel.is_saved for kernel in kernels()):
        print("The kernels are compiled, and later runs load them from the cache.")
    else:
        note("The kernels could not be saved. Set NUMBA_CACHE_DIR to a folder that can be written.")


def kernels() -> list[Any]:
    """Return every kernel that the package defines."""
    sources = sorted(_PACKAGE_ROOT.rglob("*.py"))
    paths = [path for path in sources if _KERNEL_DECORATOR.search(path.read_text("utf-8"))]
    names = [".".join(path.relative_to(_PACKAGE_ROOT.parent).with_suffix("").parts) for path in paths]
    values = (value for name in names for value in vars(importlib.import_module(name)).values())
    return list(dict.fromkeys(value for value in values if hasattr(value, "py_func")))


def _simulate_returns(rows: int = 120, assets: int = 6, *, gaps: bool = False) -> pd.DataFrame:
    """Return simulated monthly returns. With `gaps`, one asset starts late and another misses a month."""
    generator = np.random.default_rng(0)
    values = 0.008 + 0.03 * (generator.normal(size=(rows, assets)) + generator.normal(size=(rows, 1)))
    if gaps:
        values[: rows // 3, 0] = np.nan
        values[rows // 2, 1] = np.nan
    dates = pd.date_range("2000-01-31", periods=rows, freq="ME")
    return pd.DataFrame(values, dates).add_prefix("asset ")


def _run_default_fit() -> None:
    """Fit the default model, and compute its risk forecast, frontier and intervals."""
    fit = VBPortfolio(target_volatility=0.13, calibrate=True).fit(_simulate_returns())
    fit.risk_forecast(periods=3)
    fit.frontier()
    fit.weight_intervals(random_state=0)
    fit.predictive_risk(random_state=0)


def _run_models() -> None:
    """Fit each model and baseline, with and without missing returns."""
    for gaps in (False, True):
        returns = _simulate_returns(gaps=gaps)
        for model in (
            models.GaussianWishart(tail_dof=5),
            models.AutoRegressive(),
            models.GaussianProcess(),
            None,
        ):
            VBPortfolio(model, gaps="unobserved").fit(returns).risk_forecast()
        VBPortfolio(solver="nested").fit(returns, predictors=returns.iloc[:, -1].rename("level"))
    VBPortfolio().fit(
        _simulate_returns().assign(
            copy=lambda frame: frame.iloc[:, 0], still=lambda frame: frame.iloc[:, 1].round(1)
        )
    )
    for baseline in (baselines.EqualWeight, baselines.Markowitz, baselines.MinVariance, baselines.EGM):
        baseline().fit(_simulate_returns()).risk_forecast()


def _run_sampler() -> None:
    """Run the Gibbs sampler on each kind of model."""
    for model, gaps in (
        (None, False),
        (models.GaussianWishart(tail_dof=5), True),
        (models.GaussianProcess(), False),
    ):
        MCMCPortfolio(model, draws=250, chains=2, random_state=0).fit(_simulate_returns(60, gaps=gaps))


def _run_objectives() -> None:
    """Solve each named objective."""
    for name in OBJECTIVES:
        VBPortfolio(objective=make_objective(name)).fit(_simulate_returns())


def _run_constraints_and_costs() -> None:
    """Solve under each kind of constraint and cost."""
    returns = _simulate_returns()
    held = dict.fromkeys(returns, 1 / returns.shape[1])
    volumes = 1e7 * (1 + returns)
    costs = Costs(proportional=0.001, impact=1.0, borrow=0.01, financing=0.01, per_order=5.0)
    for limits in (
        Constraints(),
        Constraints(
            lower=-0.3, max_gross=1.4, max_turnover=0.5, groups={"two": (returns.columns[:2], 0, 0.2)}
        ),
        Constraints(max_assets=3, min_position=0.1),
        Constraints(max_tracking_error=0.01),
    ):
        for cost in (0.001, costs):
            strategy = VBPortfolio(constraints=limits, cost=cost, benchmark="equal")
            strategy.fit(returns, holdings=held, volumes=volumes, capital=1e6)
    VBPortfolio().fit(returns, benchmark_returns=returns.mean(axis=1), signals=returns)


def _run_low_rank() -> None:
    """Fit with far more assets than periods, and on a factor model."""
    for gaps in (False, True):
        returns = _simulate_returns(40, 600, gaps=gaps)
        for limits in (None, Constraints(lower=-0.02, upper=0.02, max_gross=1.6)):
            VBPortfolio(constraints=limits).fit(returns).risk_forecast()
    risk = FactorRisk(returns.iloc[-3:].T.set_axis(list("abc"), axis=1), np.eye(3), 0.04)
    ForecastPortfolio(per="year", mean=returns.mean(), covariance=risk).fit()


def _run_backtest() -> None:
    """Backtest with and without market impact."""
    returns = _simulate_returns(80, gaps=True)
    costs = Costs(proportional=0.001, impact=1.0)
    strategies = {"ours": VBPortfolio(cost=costs), "equal": baselines.EqualWeight()}
    trading: dict[str, Any] = {
        "cost": costs,
        "volumes": 1e7 * (1 + returns),
        "capital": 1e6,
        "check_risk": True,
    }
    walk_forward(returns, strategies, window=70, **trading)
    walk_forward(returns, VBPortfolio(), window=70)


def _run_search() -> None:
    """Run each kind of Bayesian optimisation for a few trials."""

    def risk(weights: Any) -> float:
        return float(np.square(weights).sum())

    def mean_return(weights: Any) -> float:
        return float(np.dot(weights, [1.0, 2.0, 3.0]))

    budget: dict[str, Any] = {"n_initial": 6, "n_evaluations": 10, "random_state": 0}
    search.minimize_cvar(risk, mean_return, list("abc"), 1.5, **budget)
    search.minimize_constrained(risk, mean_return, [(0.0, 1.0)] * 3, (1.5, None), batch_size=2, **budget)
    with contextlib.suppress(MissingExtraError):  # Without the extra, nothing can call these.
        search.pareto_front(
            [risk, mean_return], search.Weights(list("abc")), directions=["minimize", "maximize"], **budget
        )


_WARMUP_RUNS: tuple[Callable[[], None], ...] = (
    _run_default_fit,
    _run_models,
    _run_sampler,
    _run_objectives,
    _run_constraints_and_costs,
    _run_low_rank,
    _run_backtest,
    _run_search,
)

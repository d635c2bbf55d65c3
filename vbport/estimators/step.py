"""The one fit step, on arrays: learn a forecast, draw up the mandate, and choose the weights.

`fit` takes the labels off and calls it, and a backtest calls it on each window.
"""

import math
from functools import partial
from typing import Any, Generic

from vbport.data.frequency import require_periods_per_year
from vbport.data.history import History
from vbport.errors import ConvergenceWarning, DataWarning, InfeasibleError
from vbport.estimators.calibration import calibrated, provisional
from vbport.estimators.records import Fit, ForecastT, Inputs, Recipe
from vbport.forecasts.base import Forecast
from vbport.forecasts.index import for_picking, replicate_index
from vbport.mandates.builder import MandateBuilder
from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Floats
from vbport.numerics.threads import one_blas_pool
from vbport.objectives.base import Choice, Task
from vbport.objectives.utility import MinimumVariance
from vbport.support.options import check_number
from vbport.support.warning import warn


def period_return(risk_free: Any, history: History) -> float:
    """What cash earns in one of the history's periods, at this yearly rate."""
    yearly = check_number("risk_free", risk_free, above=-1, below=1)
    if yearly == 0:
        return 0.0
    return float((1 + yearly) ** (1 / require_periods_per_year(history.periods_per_year, "`risk_free`")) - 1)


class FitStep(Generic[ForecastT]):
    """Called again on the same assets, it reuses their limits and starts from its last weights."""

    def __init__(self, recipe: Recipe[ForecastT]) -> None:
        self.recipe = recipe
        self._setting: object = None
        self._charter: MandateBuilder
        self._latest: Floats | None = None

    def __call__(self, inputs: Inputs, start: Floats | None = None) -> Fit[ForecastT]:
        recipe, mandate = self.recipe, self._draw_up(inputs)
        with one_blas_pool:
            learnt = recipe.learn(inputs, recipe.terms.horizon)
            forecast: Forecast = learnt
            if inputs.benchmark_returns is not None:
                replica = replicate_index(inputs.history, inputs.benchmark_returns, forecast)
                mandate = self._charter.against_index(mandate, *replica)
                if mandate.max_assets is not None:
                    forecast = for_picking(forecast, inputs.history)
            if self._charter.max_tracking_error is not None:
                mandate = self._charter.cap_tracking(mandate, forecast.risk)
            if recipe.calibrate:
                decide = partial(self._decide, inputs=inputs, start=start)
                first = provisional(recipe, forecast, mandate, decide)
                fit = calibrated(Fit(recipe, inputs, learnt, *first), decide)
            else:
                fit = Fit(recipe, inputs, learnt, *self._decide(forecast, mandate, inputs, start))
        _vouch_for(fit)
        # Where the problem is not convex, or is searched over, the start would matter.
        if recipe.target_volatility is None and mandate.is_convex:
            self._latest = fit.choice.decision.weights
        return fit

    def _draw_up(self, inputs: Inputs) -> Mandate:
        history = inputs.history
        if (setting := history.investable.tobytes()) != self._setting:
            self._charter = MandateBuilder(
                self.recipe.terms, history.assets, history.investable, history.periods_per_year
            )
            self._setting, self._latest = setting, None
        return self._charter.mandate(
            inputs.cash_return, inputs.holdings, inputs.sold_unseen or 0.0, inputs.liquidity, inputs.capital
        )

    def _decide(
        self, forecast: Forecast, mandate: Mandate, inputs: Inputs, start: Floats | None
    ) -> tuple[Task, Choice]:
        """A backtest goes on where events, and not the strategy, have put a limit out of reach."""
        task = Task(self.recipe.objective, forecast, mandate)
        try:
            return task, self._choose(task, start)
        except InfeasibleError:
            if not inputs.in_backtest or (eased := _ease(task)) is None:
                raise
        task, excuse = eased
        choice = self._choose(task, start)
        warn(excuse, DataWarning)
        return task, choice

    def _choose(self, task: Task, start: Floats | None) -> Choice:
        if self._latest is not None:
            choice = self.recipe.choose(task, self._latest)
            if choice.decision.converged:
                return choice
        return self.recipe.choose(task, start)


def _ease(task: Task) -> tuple[Task, str] | None:
    """The task with room for a forced sale, and for the least tracking error in reach; and the reason."""
    mandate, excuses = task.mandate, []
    limit, forced = mandate.max_turnover, mandate.forced_turnover
    if forced and limit < math.inf:
        mandate = mandate._replace(max_turnover=limit + 2 * forced)
        excuses.append(
            f"selling what could no longer be held, {forced:.1%} of wealth, and investing the proceeds "
            f"did not fit within max_turnover={limit:g}, so they were left out of it."
        )
    if (cap := mandate.tracking) is not None:
        closest = Task(MinimumVariance(), task.forecast, mandate._replace(tracking=None)).choose(1e6, None)
        if (least := 1.001 * cap.error(closest.decision.weights)) > cap.limit:
            mandate, root = (
                mandate._replace(tracking=cap._replace(limit=least)),
                math.sqrt(mandate.periods_per_year or 1),
            )
            excuses.append(
                f"no portfolio inside the limits met max_tracking_error={cap.limit * root:g}, so the cap "
                f"was raised to the least in reach, {least * root:.4f}."
            )
    return (task._replace(mandate=mandate), " ".join(excuses)) if excuses else None


def _vouch_for(fit: Fit[ForecastT]) -> None:
    risk_aversion, decision, _ = fit.choice
    fit.task.mandate.check(decision.weights)
    if doubt := fit.forecast.convergence_warning(decision, risk_aversion):
        warn(doubt, ConvergenceWarning)
    if not decision.converged:
        warn(
            f"the solver stopped at iteration {decision.n_iter} without converging. The weights meet the "
            f"limits, but better ones may add up to {decision.gap:.2g} a period. Check the scale of the "
            "returns, or lower `risk_aversion`.",
            ConvergenceWarning,
        )

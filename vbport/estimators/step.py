"""The fit step that every strategy runs, on arrays: forecast, mandate, weights and optional calibration.

`fit` calls it on the user's data without their labels, and a backtest calls it on each window.
"""

from functools import partial
from typing import Any

from vbport.data.frequency import require_periods_per_year
from vbport.data.history import History
from vbport.estimators.calibration import calibrate_fit, solve_provisionally
from vbport.estimators.records import Fit, ForecastT, Inputs
from vbport.estimators.uncalibrated_step import UncalibratedFitStep
from vbport.numerics.arrays import Floats
from vbport.objectives.base import Task
from vbport.support.options import check_option


def period_return(risk_free: Any, history: History) -> float:
    """Convert a yearly risk-free rate into the return on cash in one period of the history."""
    yearly = check_option("risk_free", risk_free)
    if yearly == 0:
        return 0.0
    return float((1 + yearly) ** (1 / require_periods_per_year(history.periods_per_year, "`risk_free`")) - 1)


class FitStep(UncalibratedFitStep[ForecastT]):
    """A function from `Inputs` to a `Fit`, which calibrates the covariance if the recipe asks for that."""

    def _make_fit(
        self, inputs: Inputs, learnt: ForecastT, task: Task, start: Floats | None
    ) -> Fit[ForecastT]:
        recipe = self.recipe
        if not recipe.calibrate:
            task, choice = self._solve_or_relax(task, inputs, start)
            return Fit(recipe, inputs, learnt, task, choice)
        solve = partial(self._solve_or_relax, inputs=inputs, start=start)
        choice = solve_provisionally(task, solve, recipe.risk_aversion)
        return calibrate_fit(Fit(recipe, inputs, learnt, task, choice), solve)

"""The fit step that every strategy runs, on arrays: forecast, mandate, weights and optional calibration.

`fit` calls it on the user's data without their labels, and a backtest calls it on each window.
"""

from functools import partial
from typing import Any

from vbport.estimators.calibration import calibrate_fit, solve_provisionally
from vbport.estimators.records import Fit, ForecastT, Inputs
from vbport.estimators.uncalibrated_step import UncalibratedFitStep
from vbport.numerics.arrays import Floats
from vbport.objectives.base import Task


class FitStep(UncalibratedFitStep[ForecastT]):
    """A function from `Inputs` to a `Fit`, which calibrates the covariance if the recipe asks for that."""

    def _make_fit(self, inputs: Inputs, learnt: Any, task: Task, start: Floats | None) -> Fit[ForecastT]:
        recipe = self.recipe
        if not recipe.calibrate:
            task, choice = self._solve_or_relax(task, inputs, start)
            return Fit(recipe, inputs, learnt, task, choice)
        solve = partial(self._solve_or_relax, inputs=inputs, start=start)
        choice = solve_provisionally(task, solve, recipe.risk_aversion)
        return calibrate_fit(Fit(recipe, inputs, learnt, task, choice), solve)

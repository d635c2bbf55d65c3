"""The fit step that every strategy runs, on arrays: forecast, mandate, weights and optional calibration.

`fit` calls it on the user's data without their labels, and a backtest calls it on each window.
"""

from functools import partial
from typing import Any

from vbport.estimators.assumption_checks import (
    warn_of_doubtful_draws,
    warn_of_riskless_hedges,
    warn_of_tracking_error,
    warn_of_view_spillover,
)
from vbport.estimators.calibration import calibrate_fit, solve_provisionally
from vbport.estimators.records import Fit, FitInputs, ForecastT
from vbport.estimators.uncalibrated_step import UncalibratedFitStep
from vbport.numerics.arrays import Floats
from vbport.objectives.base import PortfolioProblem


class FitStep(UncalibratedFitStep[ForecastT]):
    """A function from `FitInputs` to a `Fit`, which calibrates the covariance if the spec asks for that."""

    def _make_fit(
        self, inputs: FitInputs, learnt: Any, task: PortfolioProblem, start: Floats | None
    ) -> Fit[ForecastT]:
        spec = self.spec
        if not spec.calibrate:
            fit = super()._make_fit(inputs, learnt, task, start)
        else:
            solve = partial(self._solve_or_relax, inputs=inputs, start=start)
            choice = solve_provisionally(task, solve, spec.risk_aversion)
            fit = calibrate_fit(Fit(spec, inputs, learnt, task, choice), solve)
        if spec.mandate.constraints is not None:
            warn_of_tracking_error(fit)
        variational = getattr(learnt, "variational", learnt)  # A sampled forecast has one too.
        if getattr(variational, "views", None) is not None:
            warn_of_view_spillover(variational, inputs)
        warn_of_doubtful_draws(fit)
        rows, size = inputs.history.values.shape
        if 0 < rows <= size:
            warn_of_riskless_hedges(fit)
        return fit

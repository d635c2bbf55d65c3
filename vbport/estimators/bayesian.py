"""The parts that the Bayesian estimators share: setting up the regression, and the posterior's results."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from vbport.errors import OptionError
from vbport.estimators.dated_options import model_on_date, resolve_views_on
from vbport.estimators.records import FitInputs, ForecastT
from vbport.estimators.results import Results
from vbport.forecasts.gibbs import MIN_DRAWS
from vbport.forecasts.posterior_sampler import PosteriorSampler
from vbport.forecasts.variational import VariationalForecast
from vbport.inference.draws import to_student_t
from vbport.mandates.views import View, ViewSet
from vbport.models import GaussianWishart, Prior
from vbport.models.base import Model, regress
from vbport.models.regression import Regression
from vbport.numerics.memory import check_fits
from vbport.numerics.threads import one_blas_pool
from vbport.objectives.planning import PlanDecision
from vbport.report.saving import PicturePath, save_if_path_given
from vbport.risk.intervals import COLUMNS, allocate_each, summarise_weights
from vbport.risk.tail import measure_tail
from vbport.support.options import RandomState, check_count, check_number, make_generator

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DEFAULT_MODEL = GaussianWishart()
_RISK_DRAWS = 20_000


def build_regression(
    model: Model | None, views: Sequence[View] | None, inputs: FitInputs, horizon: int
) -> tuple[Regression, ViewSet | None]:
    """Build the model's regression on the inputs, and resolve the views against its assets."""
    history = inputs.history
    view_set = None
    if views is not None:
        view_set = resolve_views_on(views, inputs.market)
    model = _DEFAULT_MODEL if model is None else model_on_date(model, inputs.market)
    regression = regress(
        model, history, horizon=horizon, cash_return=inputs.cash_return, predictors=inputs.predictors
    )
    return regression, view_set


class PosteriorResults(Results[ForecastT]):
    """The mixin that presents a posterior: evidence, coefficients, predictive draws and intervals.

    An estimator that uses it implements `_forecast` and `_posterior_sampler`.
    """

    _method: str  # the name of the inference method, for the ArviZ export

    @property
    def _forecast(self) -> VariationalForecast:
        raise NotImplementedError

    @property
    def _posterior_sampler(self) -> PosteriorSampler:
        raise NotImplementedError

    def _sampler_for_intervals(self, draws: int, generator: Generator) -> PosteriorSampler:
        """Return the posterior from which `weight_intervals` takes its `draws`."""
        return self._posterior_sampler

    @property
    def evidence_(self) -> float:
        """The variational bound on the log marginal likelihood. Compare it only on the same rows."""
        return self._forecast.evidence

    @property
    def prior_(self) -> Prior:
        """The prior that was used, as arrays over the assets that could be held."""
        return self._forecast.regression.prior()

    @property
    def hyperparameters_(self) -> dict[str, float]:
        """The order, length scale and prior scales that were given or chosen by evidence."""
        return dict(self._forecast.regression.hyperparameters or {})

    @property
    def coefficients_(self) -> pd.DataFrame:
        """The posterior mean of each regressor's coefficient (rows) in each asset's return (columns)."""
        forecast = self._forecast
        history = self._fitted.history
        regression = forecast.regression
        root = forecast.reduced[1] if regression.low_rank_problem is None else regression.row_root
        values = regression.coef_mean + root @ self._posterior_sampler.coefficient_mean
        terms = pd.Index([str(term) for term in regression.terms], name="term")
        return pd.DataFrame(values, index=terms, columns=history.assets[history.investable])

    def sample_returns(self, size: int, *, random_state: RandomState = None) -> pd.DataFrame:
        """Draw next period's returns (size × assets), with 0 for an asset that cannot be held."""
        history = self._fitted.history
        count = check_count("size", size)
        generator = make_generator(random_state)
        check_fits("size", count, 5 * len(history.assets))
        means, noise = self._posterior_sampler.returns(count, generator)
        returns = np.zeros((count, len(history.assets)))
        tail_dof = self._forecast.regression.tail_dof
        returns[:, history.investable] = means + to_student_t(noise, tail_dof, generator)
        return pd.DataFrame(returns, pd.RangeIndex(count, name="draw"), history.assets, copy=False)

    def predictive_risk(self, tail: float = 0.05, *, random_state: RandomState = None) -> pd.Series:
        """Return the posterior predictive risk of the next period's return, with cash and before costs.

        It gives expected_return, volatility, value_at_risk, cvar and prob_loss. The value at risk is the loss
        that is exceeded with probability `tail`, and `cvar` is the mean loss beyond it.
        """
        fit = self._fitted
        tail = check_number("tail", tail, at_least=1e-12, at_most=0.5)
        weights = fit.decision.weights
        means, variances = self._posterior_sampler.portfolio(
            weights, _RISK_DRAWS, make_generator(random_state)
        )
        means = means + (1 - weights.sum()) * fit.mandate.cash_return
        return pd.Series(
            measure_tail(means, variances, self._forecast.regression.tail_dof, tail), name="risk"
        )

    def weight_intervals(
        self, prob: float = 0.9, *, draws: int = 1000, random_state: RandomState = None
    ) -> pd.DataFrame:
        """Return each asset's lower, median and upper weight, and prob_held, the probability of holding it.

        The allocation is solved for each of `draws` posterior draws as if its mean and covariance were known,
        under the fit's limits and costs. `weights_` hedges across the draws, so it is not their median.
        """
        fit = self._fitted
        generator = make_generator(random_state)
        if isinstance(fit.decision, PlanDecision):
            raise OptionError(
                "intervals describe one trade, and these weights are the first of several `stages`. For "
                "intervals, give `horizon` in place of `stages`."
            )
        prob = check_number("prob", prob, above=0, below=1)
        count = check_count("draws", draws, at_least=MIN_DRAWS)
        needed = math.ceil(2 / (1 - prob) - 1e-6)
        if count < needed:
            raise OptionError(
                f"`draws` is {count}, which leaves none outside an interval with a `prob` of {prob:g}. "
                f"Give at least {needed}, or lower `prob`."
            )
        check_fits("draws", count, 3 * fit.mandate.size)
        with one_blas_pool:
            batches = self._sampler_for_intervals(count, generator).moments(count, generator)
            aversion = self.risk_aversion_ * fit.factor
            weights = np.vstack([allocate_each(fit.mandate, *batch, aversion) for batch in batches])
        table = np.zeros((len(fit.history.assets), len(COLUMNS)))
        table[fit.history.investable] = summarise_weights(weights, prob)
        return pd.DataFrame(table, fit.history.assets, COLUMNS)

    def plot_weight_intervals(
        self,
        path: PicturePath = None,
        *,
        prob: float = 0.9,
        draws: int = 1000,
        random_state: RandomState = None,
    ) -> "Figure":
        """Draw `weight_intervals` beside the weights. With `path`, also save the picture."""
        from vbport.report.interval_plot import plot_intervals
        from vbport.report.style import check_picture_path

        target = None if path is None else check_picture_path(path)
        intervals = self.weight_intervals(prob, draws=draws, random_state=random_state)
        return save_if_path_given(plot_intervals(intervals, self.weights_, prob), target)

    def to_arviz(
        self, *, draws: int | None = None, replicates: int = 50, random_state: RandomState = None
    ) -> Any:
        """Export the posterior, predictive draws and data: InferenceData, or a DataTree from ArviZ 1.0 on.

        `draws` counts each chain's: by default all that were sampled, or 500 variational ones. Up to
        `replicates` of them, evenly spaced, also get a replica of the whole history.
        """
        from vbport.risk.export import export

        count = None if draws is None else check_count("draws", draws, at_least=MIN_DRAWS)
        replicates = check_count("replicates", replicates)
        generator = make_generator(random_state)
        fit = self._fitted
        return export(
            fit.history,
            fit.decision.weights,
            fit.mandate.cash_return,
            self._forecast.regression,
            self._posterior_sampler,
            count,
            replicates,
            generator,
            self._method,
        )

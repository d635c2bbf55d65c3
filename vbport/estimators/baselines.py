"""The baseline strategies. They take the options of VBPortfolio, and ignore `predictors`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from vbport.errors import OptionError
from vbport.estimators.base import Allocator
from vbport.estimators.records import FitInputs
from vbport.estimators.stages import refuse_several_stages
from vbport.forecasts.base import Forecast
from vbport.forecasts.mixture import fit_mixture
from vbport.forecasts.plug_in import MomentEstimates, PlugInForecast, ledoit_wolf_moments, sample_moments
from vbport.numerics.arrays import Floats
from vbport.objectives.base import Objective
from vbport.objectives.utility import EqualWeighting, MinimumVariance
from vbport.support.options import RandomState, check_count, make_generator


class EqualWeight(Allocator[Forecast]):
    """The same weight in every asset, or the nearest portfolio inside the limits.

    It is as near to fully invested as the budget allows, and ignores `benchmark`. With a `cost`, a
    departure from equal weights counts as independent risk of the average variance.

    Examples
    --------
    >>> float(EqualWeight().fit(returns).weights_["Gold"].round(3))
    0.125
    """

    def _learner(self) -> Callable[[FitInputs, int], Forecast]:
        return partial(_plug_in_forecast, sample_moments)

    def _objective(self) -> Objective:
        _refuse_objective(self)
        return EqualWeighting(float(self.risk_aversion))


class Markowitz(Allocator[Forecast]):
    """Mean-variance weights at the sample mean and covariance.

    With unequal histories, means and variances use all of an asset's returns, and correlations the rows
    that a pair shares.

    Examples
    --------
    >>> fit = Markowitz(objective=MaxSharpe(), risk_free=0.02).fit(returns)
    """

    def _learner(self) -> Callable[[FitInputs, int], Forecast]:
        return partial(_plug_in_forecast, sample_moments)


class LedoitWolf(Allocator[Forecast]):
    """Mean-variance weights at the sample mean and Ledoit and Wolf's shrunk covariance.

    Examples
    --------
    >>> fit = LedoitWolf(risk_aversion=3).fit(returns)
    """

    def _learner(self) -> Callable[[FitInputs, int], Forecast]:
        return partial(_plug_in_forecast, ledoit_wolf_moments)


class MinVariance(Allocator[Forecast]):
    """The minimum variance, or tracking error, under Ledoit and Wolf's covariance.

    Expected returns play no part, and `risk_aversion` only weighs risk against `cost`.

    Examples
    --------
    >>> fit = MinVariance(constraints=Constraints(upper=0.4)).fit(returns)
    """

    def _learner(self) -> Callable[[FitInputs, int], Forecast]:
        return partial(_plug_in_forecast, ledoit_wolf_moments)

    def _objective(self) -> Objective:
        _refuse_objective(self)
        return MinimumVariance()


@dataclass(kw_only=True, eq=False, repr=False)
class EGM(Allocator[Forecast]):
    """Exponential utility for Gaussian mixtures (Luxenberg and Boyd), with a mixture fitted by EM.

    Parameters
    ----------
    n_components : the number of regimes. With 1 this is Markowitz.
    random_state : seeds EM's start. It is fixed by default, so that a comparison repeats.

    Examples
    --------
    >>> fit = EGM(n_components=2).fit(returns)
    """

    n_components: int = 2
    random_state: RandomState = 0

    def _learner(self) -> Callable[[FitInputs, int], Forecast]:
        refuse_several_stages(self.stages, "a mixture")
        return partial(_mixture_forecast, check_count("n_components", self.n_components), self.random_state)

    def _quick_learner(self) -> Callable[[FitInputs, int], Forecast]:
        """Use a fixed seed, so that a risk forecast is repeatable and leaves the user's generator alone."""
        return partial(_mixture_forecast, check_count("n_components", self.n_components), 0)


def _plug_in_forecast(
    estimate: Callable[[Floats, bool], MomentEstimates], inputs: FitInputs, horizon: int
) -> Forecast:
    """Return the forecast that treats the moments from `estimate` as known."""
    return PlugInForecast(inputs.history, estimate)


def _mixture_forecast(count: int, random_state: RandomState, inputs: FitInputs, horizon: int) -> Forecast:
    """Return the Gaussian mixture of `count` components that EM fits to the history."""
    seed = int(make_generator(random_state).integers(2**31))
    forecast = fit_mixture(inputs.history.values, count, seed)
    forecast.rows = inputs.history.values
    return forecast


def _refuse_objective(strategy: Allocator[Forecast]) -> None:
    """Raise if a strategy whose objective is fixed was given another."""
    if strategy.objective is not None:
        raise OptionError(
            f"{type(strategy).__name__} has its own objective. Use VBPortfolio, Markowitz or LedoitWolf."
        )

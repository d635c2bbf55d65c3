"""`ForecastPortfolio`, which optimises the user's own forecast, and the returns that the market implies."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from vbport.data.covariances import assets_of, resolve_risk, warn_of_scale
from vbport.data.draws import align_draws, check_scale_of_draws, read_draws
from vbport.data.forecast_series import is_dated_covariance, split_dated_covariance
from vbport.data.history import History
from vbport.data.labels import OTHERS, as_mapping
from vbport.errors import DataWarning, OptionError
from vbport.estimators.base import Allocator
from vbport.estimators.bayesian import build_regression
from vbport.estimators.dated_options import resolve_views_on
from vbport.estimators.records import FitInputs
from vbport.estimators.stages import refuse_several_stages, signal_options
from vbport.forecasts.base import Forecast
from vbport.forecasts.given_moments import GivenForecast, GivenMoments
from vbport.forecasts.signals import SignalOptions
from vbport.forecasts.user_models import DrawsForecast, is_estimator
from vbport.forecasts.variational import VariationalForecast
from vbport.mandates.views import View, ViewSet
from vbport.models.equilibrium import equilibrium, market_weights
from vbport.support.options import check_choice, check_number, check_option, check_switch
from vbport.support.warning import warn


@dataclass(kw_only=True, eq=False, repr=False)
class ForecastPortfolio(Allocator[Forecast]):
    """The best weights for a mean and a covariance, or draws, that you give. `fit()` needs no history.

    Parameters
    ----------
    per : "year" or "period"
        The unit of time of the figures. With no history and no `periods_per_year`, a period is one `per`.
    mean : {asset: expected total return}, or a table of dates × assets, dated when each became known
        With `stages`, it may be a list with one of these for each stage.
    covariance : assets × assets, a FactorRisk, or {date: either}
        Given a history, whichever of these two is left out comes from the default model. Either may be
        an estimator of scikit-learn or skfolio, such as OAS(), which is fitted to the history.
    scenarios : draws × assets, or ArviZ's predictive draws; or "history" or "predictive"
        Equally likely returns over one period, in place of `mean` and `covariance`. Utility is exact over
        them, and so are the objectives that measure scenarios.
    mean_cov : as `covariance`, or a multiple of it, such as Black-Litterman's τ = 0.05
        The covariance of the mean. Views act on it, and what remains is added to the covariance.
    repair : bool
        Repair a matrix that is not symmetric, or has a negative eigenvalue, and say by how much.
    views, information_coefficient, objective and the other options : as for VBPortfolio

    Examples
    --------
    >>> mean = {"stocks": 0.07, "bonds": 0.03}
    >>> fit = ForecastPortfolio(per="year", mean=mean, covariance=[[0.0256, 0], [0, 0.0025]]).fit()
    >>> fit.weights_.round(2).to_dict()
    {'stocks': 0.37, 'bonds': 0.63}
    >>> draws = np.random.default_rng(0).normal([0.07, 0.03], [0.16, 0.05], (4000, 2))
    >>> fit = ForecastPortfolio(per="year", scenarios=draws).fit()
    """

    per: str
    mean: Any = None
    covariance: Any = None
    mean_cov: Any = None
    repair: bool = False
    views: Sequence[View] | None = None
    information_coefficient: float | Mapping[Any, float] | None = None
    signal_half_life: float | Mapping[Any, float] | None = None

    def _dated_options(self) -> dict[str, Any]:
        first, *later = self._means()
        figures = {"mean": first, "covariance": self.covariance, "mean_cov": self.mean_cov}
        given = {name: each for name, each in figures.items() if not (each is None or is_estimator(each))}
        if later:
            given["later_means"] = later
        return super()._dated_options() | given

    def _means(self) -> list[Any]:
        """Return `mean` as a list: of one for each stage if it was given so, or else of itself."""
        mean = self.mean
        is_list = isinstance(mean, list | tuple) or (isinstance(mean, np.ndarray) and mean.ndim == 2)
        if not is_list or any(isinstance(each, Real | str) for each in mean) or not len(mean):
            return [mean]
        count = 0 if self.stages is None else len(check_option("stages", self.stages))
        if len(mean) != count:
            raise OptionError(
                f"`mean` is a list of {len(mean)} means, and there are {count or 'no'} `stages`. Give one "
                "mean for each stage, or one for all as {asset: expected return}."
            )
        if any(each is None or is_estimator(each) for each in mean):
            raise OptionError("a mean for each stage must be figures. Give each as {asset: expected return}.")
        return list(mean)

    @property
    def _has_draws(self) -> bool:
        return not isinstance(self.scenarios, str)

    def _has_predictive_scenarios(self) -> bool:
        return not self._has_draws and super()._has_predictive_scenarios()

    def _learner(self) -> Callable[[FitInputs, int], Forecast]:
        per = check_choice("per", self.per, ("year", "period"))
        repair = check_switch("repair", self.repair)
        backtest = self._backtest
        check_scale = self.check_scale if backtest is None else backtest.check_scale
        signals = signal_options(self)
        if self._has_draws:
            return partial(_forecast_from_draws, self._read_draws(check_scale), per, signals)
        if self.mean is None and self.covariance is None:
            raise OptionError(
                "there is no forecast. Give `mean`, `covariance` or both, or draws as `scenarios`; or use "
                "VBPortfolio."
            )
        if is_estimator(self.mean_cov):
            raise OptionError("`mean_cov` is an estimator. Give a matrix, or a multiple of the covariance.")
        moments = GivenMoments(
            per, repair, check_scale, backtest is not None, self._estimators(), signals.stages
        )
        return partial(_make_forecast, moments, self._is_dated(), self.views, signals)

    def _estimators(self) -> dict[str, Any]:
        """Return those of `mean` and `covariance` that are estimators."""
        options = {"mean": self.mean, "covariance": self.covariance}
        return {name: each for name, each in options.items() if is_estimator(each)}

    def _read_draws(self, check_scale: bool) -> pd.DataFrame:
        """Return `scenarios` as draws × assets, after refusing the options that would contradict them."""
        for option in ("mean", "covariance", "mean_cov", "views"):
            if getattr(self, option) is not None:
                raise OptionError(
                    f"the draws in `scenarios` are the whole forecast, so `{option}` has no place. Leave it "
                    "out, or put it into the model that makes the draws."
                )
        refuse_several_stages(self.stages, "your draws")
        draws = read_draws(self.scenarios)
        if check_scale:
            check_scale_of_draws(draws)
        return draws

    def _is_dated(self) -> bool:
        """Return whether every figure that was given has dates. A multiple or an estimator needs none."""
        if not all(isinstance(each, pd.DataFrame | None) or is_estimator(each) for each in self._means()):
            return False
        matrices = [each for each in (self.covariance, self.mean_cov) if not is_estimator(each)]
        return all(isinstance(each, Real | None) or is_dated_covariance(each) for each in matrices)

    def _history(self, returns: Any) -> History:
        """Return the validated history. With no returns, it has no rows and only names the assets."""
        if returns is not None:
            return super()._history(returns)
        for option in self._estimators():
            raise OptionError(
                f"`{option}` is an estimator, and has nothing to learn from. Give `fit` returns."
            )
        if not self._has_draws and (self.mean is None or self.covariance is None):
            absent = "mean" if self.mean is None else "covariance"
            raise OptionError(f"there is no `{absent}`. Give it, or a history of returns to learn it from.")
        assets = self._named_assets()
        periods = 1.0 if self.per == "year" else None
        if self.periods_per_year is not None:
            periods = check_number("periods_per_year", self.periods_per_year, above=0)
        size = len(assets)
        return History(
            values=np.zeros((0, size)),
            index=pd.RangeIndex(0),
            assets=assets,
            investable=np.ones(size, bool),
            counts=np.zeros(size, np.int64),
            periods_per_year=periods,
            complete=True,
        )

    def _named_assets(self) -> pd.Index:
        """Return the assets of the draws, or that the mean lists, or else those of the latest covariance."""
        if self._has_draws:
            return read_draws(self.scenarios).columns
        mean = self._means()[0]
        if isinstance(mean, pd.DataFrame):
            return mean.columns
        if isinstance(mean, Mapping | pd.Series) and OTHERS not in mean:
            return pd.Index(list(as_mapping("mean", mean)))
        covariance = self.covariance
        if is_dated_covariance(covariance):
            _, matrices = split_dated_covariance("covariance", covariance)
            covariance = matrices[-1]
        return assets_of(covariance)


def _make_forecast(
    moments: GivenMoments,
    is_dated: bool,
    views: Sequence[View] | None,
    signal_options: SignalOptions,
    inputs: FitInputs,
    horizon: int,
) -> GivenForecast:
    """Combine the user's figures, as known on the fit's date, with the views and the signals."""
    history = inputs.history
    if not inputs.is_first_rebalance:
        moments = moments._replace(is_first_rebalance=False)
    if inputs.in_backtest and not is_dated:
        warn(
            "a forecast with no dates is used at every rebalance, which flatters it if it was made later. "
            "Give `mean` as dates × assets, and `covariance` as {date: matrix}.",
            DataWarning,
        )
    resolved = None
    if views is not None:
        resolved = resolve_views_on(views, inputs.market)
    signals = signal_options.estimate(inputs.signals, history, horizon)

    def default_model(views: ViewSet | None) -> Forecast:
        regression, _ = build_regression(None, None, inputs, horizon)
        return VariationalForecast(regression, views)

    return moments.forecast(inputs.market, resolved, default_model, signals)


def _forecast_from_draws(
    draws: pd.DataFrame, per: str, signal_options: SignalOptions, inputs: FitInputs, horizon: int
) -> DrawsForecast:
    """Return the forecast of the user's draws, all shifted by any signals."""
    history = inputs.history
    if per == "year" and history.periods_per_year != 1:
        raise OptionError(
            "the draws in `scenarios` are of a year, and a period is not: their tails cannot be rescaled. "
            "Give draws of one period with per='period', or fit with no history and no `periods_per_year`."
        )
    if inputs.benchmark_returns is not None:
        raise OptionError(
            "the draws in `scenarios` do not say how the index of `benchmark_returns` moves with them. Draw "
            "it as one more asset, with an upper bound of 0, and give that as the `benchmark`."
        )
    if inputs.in_backtest:
        warn(
            "the same draws are used at every rebalance, which flatters them if they were made later. Give "
            "the backtest a function that draws from the past returns and fits a ForecastPortfolio.",
            DataWarning,
        )
    values = align_draws(draws, history, inputs.market.hidden_assets)
    variances = values.var(axis=0, ddof=1)
    if len(history.values):
        warn_of_scale(variances, history, "Check that they are decimals, of one period.", "scenarios")
    signals = signal_options.estimate(inputs.signals, history, horizon)
    forecast = DrawsForecast(values if signals is None else values + signals.shift(variances))
    forecast.signals = signals
    return forecast


def implied_returns(
    covariance: Any, market: Any, risk_aversion: float = 2.5, risk_free: float = 0.0
) -> pd.Series:
    """Return the expected returns at which the market's weights are optimal: risk_free + λ Σ w.

    Parameters
    ----------
    covariance : assets × assets, or a FactorRisk
    market : {asset: weight or capitalisation}
    risk_aversion : the market's
    risk_free : what cash earns, over the same time as `covariance`. The result is in that unit too.

    Examples
    --------
    >>> implied_returns([[0.04, 0], [0, 0.01]], {"A": 300, "B": 100}, risk_free=0.02).round(3).to_dict()
    {'A': 0.095, 'B': 0.026}
    """
    assets = assets_of(covariance)
    if isinstance(assets, pd.RangeIndex) and isinstance(market, Mapping | pd.Series):
        assets = pd.Index(list(as_mapping("market", market)))
    every_asset = np.ones(len(assets), bool)
    risk = resolve_risk("covariance", covariance, assets, every_asset)
    weights = market_weights(market, assets, every_asset)
    risk_aversion = check_option("risk_aversion", risk_aversion)
    risk_free = check_option("risk_free", risk_free)
    return pd.Series(equilibrium(risk, weights, risk_aversion, risk_free), assets, name="implied_return")

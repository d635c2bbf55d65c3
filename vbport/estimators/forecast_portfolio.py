"""`ForecastPortfolio`, which optimises the user's own forecast, and the returns that the market implies."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from vbport.data.covariances import assets_of, resolve_risk
from vbport.data.forecast_series import is_dated_covariance, split_dated_covariance
from vbport.data.history import History
from vbport.data.labels import OTHERS, as_mapping
from vbport.errors import DataWarning, OptionError
from vbport.estimators.base import Allocator
from vbport.estimators.bayesian import build_regression
from vbport.estimators.dated_options import resolve_views_on
from vbport.estimators.records import FitInputs
from vbport.forecasts.base import Forecast
from vbport.forecasts.given_moments import GivenForecast, GivenMoments
from vbport.forecasts.signals import estimate_signals
from vbport.forecasts.variational import VariationalForecast
from vbport.mandates.views import View, ViewSet
from vbport.models.equilibrium import equilibrium, market_weights
from vbport.support.options import check_choice, check_number, check_option, check_switch
from vbport.support.warning import warn


@dataclass(kw_only=True, eq=False, repr=False)
class ForecastPortfolio(Allocator[GivenForecast]):
    """The best weights for a mean and a covariance that you give. `fit()` needs no history.

    Parameters
    ----------
    per : "year" or "period"
        The unit of time of the figures. With no history and no `periods_per_year`, a period is one `per`.
    mean : {asset: expected total return}, or a table of dates × assets, dated when each became known
    covariance : assets × assets, a FactorRisk, or {date: either}
        Given a history, whichever of these two is left out comes from the default model.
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
    """

    per: str
    mean: Any = None
    covariance: Any = None
    mean_cov: Any = None
    repair: bool = False
    views: Sequence[View] | None = None
    information_coefficient: float | Mapping[Any, float] | None = None

    def _dated_options(self) -> dict[str, Any]:
        moments = {"mean": self.mean, "covariance": self.covariance, "mean_cov": self.mean_cov}
        return super()._dated_options() | {name: each for name, each in moments.items() if each is not None}

    def _learner(self) -> Callable[[FitInputs, int], GivenForecast]:
        per = check_choice("per", self.per, ("year", "period"))
        repair = check_switch("repair", self.repair)
        if self.mean is None and self.covariance is None:
            raise OptionError("there is no forecast. Give `mean`, `covariance` or both; or use VBPortfolio.")
        backtest = self._backtest
        check_scale = self.check_scale if backtest is None else backtest.check_scale
        moments = GivenMoments(per, repair, check_scale, in_backtest=backtest is not None)
        return partial(_make_forecast, moments, self._is_dated(), self.views, self.information_coefficient)

    def _is_dated(self) -> bool:
        """Return whether every figure that was given has dates. A multiple of the covariance needs none."""
        if self.mean is not None and not isinstance(self.mean, pd.DataFrame):
            return False
        matrices = (self.covariance, self.mean_cov)
        return all(isinstance(each, Real | None) or is_dated_covariance(each) for each in matrices)

    def _history(self, returns: Any) -> History:
        """Return the validated history. With no returns, it has no rows and only names the assets."""
        if returns is not None:
            return super()._history(returns)
        if self.mean is None or self.covariance is None:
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
        """Return the assets that the mean lists, or else those of the latest covariance."""
        if isinstance(self.mean, pd.DataFrame):
            return self.mean.columns
        if isinstance(self.mean, Mapping | pd.Series) and OTHERS not in self.mean:
            return pd.Index(list(as_mapping("mean", self.mean)))
        covariance = self.covariance
        if is_dated_covariance(covariance):
            _, matrices = split_dated_covariance("covariance", covariance)
            covariance = matrices[-1]
        return assets_of(covariance)


def _make_forecast(
    moments: GivenMoments,
    is_dated: bool,
    views: Sequence[View] | None,
    information_coefficient: Any,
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
    signals = estimate_signals(inputs.signals, information_coefficient, history, horizon)

    def default_model(views: ViewSet | None) -> Forecast:
        regression, _ = build_regression(None, None, inputs, horizon)
        return VariationalForecast(regression, views)

    return moments.forecast(inputs.market, resolved, default_model, signals)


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

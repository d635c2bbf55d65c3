"""Weights from the user's own forecast, and the forecast that the market's weights imply."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from vbport.data.covariances import FactorRisk, assets_of, resolve_risk
from vbport.data.history import History
from vbport.data.labels import as_mapping
from vbport.errors import DataWarning, OptionError
from vbport.estimators.base import Allocator
from vbport.estimators.bayesian import pose
from vbport.estimators.records import Inputs
from vbport.forecasts.base import Forecast
from vbport.forecasts.given import Assumptions, GivenForecast, latest_covariance
from vbport.forecasts.signals import weigh_signals
from vbport.forecasts.variational import VariationalForecast
from vbport.mandates.views import View, ViewSet, resolve_views
from vbport.models.market import equilibrium, market_weights
from vbport.support.options import check_choice, check_number, check_switch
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
        The doubt about the mean. Views act on it, and what remains is added to the covariance.
    repair : bool
        Mend a matrix that is not symmetric, or has a negative eigenvalue, and say by how much.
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

    def _learner(self) -> Callable[[Inputs, int], GivenForecast]:
        per, repair = check_choice("per", self.per, ("year", "period")), check_switch("repair", self.repair)
        if self.mean is None and self.covariance is None:
            raise OptionError("there is no forecast. Give `mean`, `covariance` or both; or use VBPortfolio.")
        assumptions = Assumptions(per, self.mean, self.covariance, self.mean_cov, repair, self.check_scale)
        return partial(_assume, assumptions, self.views, self.information_coefficient)

    def _factor_risk(self) -> FactorRisk | None:
        return self.covariance if isinstance(self.covariance, FactorRisk) else None

    def _history(self, returns: Any) -> History:
        """With no returns, a history of no rows names the assets."""
        if returns is not None:
            return super()._history(returns)
        if self.mean is None or self.covariance is None:
            absent = "mean" if self.mean is None else "covariance"
            raise OptionError(f"there is no `{absent}`. Give it, or a history of returns to learn it from.")
        assets = assets_of(latest_covariance("covariance", self.covariance, None))
        if isinstance(self.mean, pd.DataFrame):
            assets = self.mean.columns
        elif isinstance(self.mean, Mapping | pd.Series) and "*" not in self.mean:
            assets = pd.Index(list(as_mapping("mean", self.mean)))
        periods = 1.0 if self.per == "year" else None
        if self.periods_per_year is not None:
            periods = check_number("periods_per_year", self.periods_per_year, above=0)
        size = len(assets)
        return History(
            np.zeros((0, size)),
            pd.RangeIndex(0),
            assets,
            np.ones(size, bool),
            np.zeros(size, np.int64),
            periods,
            True,
        )


def _assume(assumptions: Assumptions, views: Any, stated: Any, inputs: Inputs, horizon: int) -> GivenForecast:
    history, resolved = inputs.history, None
    if inputs.in_backtest and not assumptions.is_dated:
        warn(
            "a forecast with no dates is used at every rebalance, which flatters it if it was made later. "
            "Give `mean` as dates × assets, and `covariance` as {date: matrix}.",
            DataWarning,
        )
    if views is not None:
        resolved = resolve_views(views, history.assets, history.investable, history.periods_per_year)

    def model(views: ViewSet | None) -> Forecast:
        return VariationalForecast(pose(None, None, inputs, horizon)[0], views)

    return assumptions.forecast(
        history, resolved, model, weigh_signals(inputs.signals, stated, history, horizon)
    )


def implied_returns(
    covariance: Any, market: Any, risk_aversion: float = 2.5, risk_free: float = 0.0
) -> pd.Series:
    """The expected returns at which the market's weights are the best: risk_free + λ Σ w.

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
    every = np.ones(len(assets), bool)
    risk, weights = (
        resolve_risk("covariance", covariance, assets, every),
        market_weights(market, assets, every),
    )
    aversion, cash = (
        check_number("risk_aversion", risk_aversion, above=0),
        check_number("risk_free", risk_free, above=-1, below=1),
    )
    return pd.Series(equilibrium(risk, weights, aversion, cash), assets, name="implied_return")

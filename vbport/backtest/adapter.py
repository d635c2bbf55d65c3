"""`StrategyAdapter`, the interface through which a backtest asks for weights, and helpers for adapters."""

import inspect
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from vbport.backtest.breaches import StatedLimits
from vbport.backtest.windows import EstimationWindow
from vbport.data.cash import rate_per_period
from vbport.data.labels import AssetLabels
from vbport.data.market_calendar import MarketCalendar
from vbport.data.market_data import MarketData
from vbport.errors import DataError, VbportError
from vbport.estimators.holdings_risk import holdings_risk_forecast
from vbport.numerics.arrays import Floats
from vbport.risk.forecast import RiskForecast
from vbport.support.options import list_names
from vbport.support.warning import collect_warnings


class StrategyError(VbportError, RuntimeError):
    """A strategy failed on a window of a backtest, or gave weights that cannot be held."""


class StrategyAdapter:
    """A strategy of any kind, as a backtest sees it. A subclass implements `choose`."""

    uses_holdings = False  # or the current capital. If not, its windows can be fitted in any order.
    takes: frozenset[str] = frozenset()  # the optional arguments of `fit` that it is given
    needs: Mapping[str, str] = {}  # as from `trading_needs`
    planned: frozenset[str] = frozenset()  # the kinds of cost that it may plan for
    min_order = 0.0  # of its latest fit
    has_limits = False  # whether `stated_limits` may have any to give

    def prepare(self, market_data: MarketData, calendar: MarketCalendar) -> MarketData:
        """Return the backtest's dated data with any of the strategy's own added. It is called once."""
        return market_data

    def fresh(self) -> Self:
        """Return a copy that remembers no earlier fit."""
        return self

    def choose(self, window: EstimationWindow, holdings: Floats | None, capital: float | None) -> Floats:
        """Return the target weights. They and `holdings` are over every asset of the panel."""
        raise NotImplementedError

    def stated_limits(
        self, window: EstimationWindow, holdings: Floats | None, capital: float | None
    ) -> StatedLimits | None:
        """Return the limits of the latest call of `choose`, which had these arguments and may have failed."""
        return None

    def risk_forecast(self, window: EstimationWindow, weights: Floats) -> RiskForecast | None:
        """Return the risk forecast of the weights just chosen, taken as held and not as fitted; or None."""
        if not weights.any():
            return None
        periods_per_year = window.panel.periods_per_year
        try:
            with collect_warnings():
                history = window._replace(investable=weights != 0).history(periods_per_year, "closed")
                cash_return = rate_per_period(window.risk_free, periods_per_year)
                return holdings_risk_forecast(history, weights[history.investable], cash_return)
        except DataError:  # It holds nothing that varies, or has seen too few rows.
            return None


def last_step(estimator: Any) -> Any:
    """Return the final step of a pipeline, or any other estimator itself."""
    from sklearn.pipeline import Pipeline  # It loads `scipy.stats`, which a command with a mix never needs.

    return estimator[-1] if isinstance(estimator, Pipeline) else estimator


def parameter_names(function: Any) -> frozenset[str]:
    """Return the names of a function's parameters, which a compiled one may not reveal."""
    try:
        return frozenset(inspect.signature(function).parameters)
    except ValueError:
        return frozenset()


def fitted_weights(estimator: Any) -> Any:
    """Return the `weights_` of a fitted estimator, pipeline or search, with labels if it has any."""
    fitted = last_step(getattr(estimator, "best_estimator_", estimator))
    weights = fitted.weights_
    if isinstance(weights, np.ndarray) and weights.shape == np.shape(getattr(fitted, "feature_names_in_", 0)):
        weights = pd.Series(weights, index=fitted.feature_names_in_)  # A pipeline may have dropped some.
    return weights


def read_weights(answer: Any, window: EstimationWindow) -> Floats:
    """Validate a strategy's weights, and return them over every asset of the panel.

    Labelled weights go by label, with 0 for an asset left out. Others go by the order of the columns shown.
    """
    assets = window.panel.assets
    weights = np.zeros(len(assets))
    if isinstance(answer, Mapping):
        answer = pd.Series(answer, dtype=float)
    if isinstance(answer, pd.Series):
        positions = assets.get_indexer(answer.index)
        if (positions < 0).any():
            positions = assets.get_indexer(AssetLabels(assets).respell("the strategy", answer.index))
        unknown = positions < 0
        if unknown.any() or not answer.index.is_unique:
            names = list_names(answer.index[unknown | answer.index.duplicated()])
            raise StrategyError(f"its weights name {names}, unknown or repeated. Label them by asset.")
        weights[positions] = answer.to_numpy(dtype=float)
    else:
        count = np.count_nonzero(window.investable)
        if np.shape(answer) != (count,):
            given = "no weights" if answer is None else f"weights of shape {np.shape(answer)}"
            raise StrategyError(f"it gave {given} for {count} assets. Give one for each column shown.")
        weights[window.investable] = answer
    if not np.isfinite(weights).all():
        raise StrategyError(f"its weight for {list_names(assets[~np.isfinite(weights)])} is not finite.")
    if weights[~window.investable].any():
        names = list_names(assets[(weights != 0) & ~window.investable])
        raise StrategyError(f"it chose {names}, which cannot be held then. Choose among the columns shown.")
    return weights

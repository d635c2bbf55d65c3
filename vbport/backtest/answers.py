"""What a backtest asks of a strategy, what its code takes, and reading the weights that it gives."""

import inspect
import warnings
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.pipeline import Pipeline

from vbport.backtest.windows import Window
from vbport.data.labels import Labels
from vbport.errors import DataError, VbportError
from vbport.estimators.holdings_risk import held_outlook
from vbport.numerics.arrays import Floats
from vbport.risk.forecast import RiskForecast
from vbport.support.options import list_names


class StrategyError(VbportError, RuntimeError):
    """A strategy failed on a window of a backtest, or gave weights that cannot be held."""


class Strategy:
    """The one way in which a backtest asks for weights. A subclass gives `choose`."""

    uses_holdings = False  # or the wealth of the day. If not, its windows can be fitted in any order.
    takes: frozenset[str] = frozenset()  # the arguments of `fit` that it is given, where there are any
    needs: Mapping[str, str] = {}  # as from `trading_needs`
    planned: frozenset[str] = frozenset()  # the kinds of cost that it may plan for
    min_order = 0.0  # of its latest fit

    def fresh(self) -> Self:
        """A copy that remembers no earlier fit."""
        return self

    def choose(self, window: Window, holdings: Floats | None, capital: float | None) -> Floats:
        """Target weights. They and `holdings` are over every asset of the panel."""
        raise NotImplementedError

    def outlook(self, window: Window, weights: Floats) -> RiskForecast | None:
        """The forecast for the weights just chosen: here, that of a portfolio which is merely held."""
        if not weights.any():
            return None
        panel = window.panel
        try:
            with warnings.catch_warnings(action="ignore"):
                history = window._replace(investable=weights != 0).history(panel.periods_per_year, "closed")
                cash_return = (1 + panel.known_rates[window.stop]) ** (1 / panel.periods_per_year) - 1
                return held_outlook(history, weights[history.investable], float(cash_return))
        except DataError:  # It holds nothing that varies, or has seen too few rows.
            return None


def last_step(estimator: Any) -> Any:
    return estimator[-1] if isinstance(estimator, Pipeline) else estimator


def parameters(function: Any) -> frozenset[str]:
    try:
        return frozenset(inspect.signature(function).parameters)
    except ValueError:  # Some compiled functions have no signature.
        return frozenset()


def fitted_weights(estimator: Any) -> Any:
    fitted = last_step(getattr(estimator, "best_estimator_", estimator))
    weights = fitted.weights_
    if isinstance(weights, np.ndarray) and weights.shape == np.shape(getattr(fitted, "feature_names_in_", 0)):
        weights = pd.Series(weights, index=fitted.feature_names_in_)  # A pipeline may have dropped some.
    return weights


def read_weights(answer: Any, window: Window) -> Floats:
    """Labelled weights go by label, with 0 for an asset left out. Others go by the columns shown."""
    assets = window.panel.assets
    weights = np.zeros(len(assets))
    if isinstance(answer, Mapping):
        answer = pd.Series(answer, dtype=float)
    if isinstance(answer, pd.Series):
        positions = assets.get_indexer(answer.index)
        if (positions < 0).any():
            positions = assets.get_indexer(Labels(assets).respell("the strategy", answer.index))
        if (unknown := positions < 0).any() or not answer.index.is_unique:
            names = list_names(answer.index[unknown | answer.index.duplicated()])
            raise StrategyError(f"its weights name {names}, unknown or repeated. Label them by asset.")
        weights[positions] = answer.to_numpy(dtype=float)
    elif np.shape(answer) == (count := int(window.investable.sum()),):
        weights[window.investable] = answer
    else:
        given = "no weights" if answer is None else f"weights of shape {np.shape(answer)}"
        raise StrategyError(f"it gave {given} for {count} assets. Give one for each column shown.")
    if not np.isfinite(weights).all():
        raise StrategyError(f"its weight for {list_names(assets[~np.isfinite(weights)])} is not finite.")
    if weights[~window.investable].any():
        names = list_names(assets[(weights != 0) & ~window.investable])
        raise StrategyError(f"it chose {names}, which cannot be held then. Choose among the columns shown.")
    return weights

"""The backtest's adapters for strategies that are not vbport's: plain functions and other estimators."""

import copy
import inspect
from collections.abc import Collection
from contextlib import nullcontext
from typing import Any, Self

import pandas as pd
from sklearn import config_context
from sklearn.base import BaseEstimator
from sklearn.utils.metadata_routing import get_routing_for_object

from vbport.backtest.adapter import StrategyAdapter, fitted_weights, last_step, parameter_names, read_weights
from vbport.backtest.ledger import COST_NAMES
from vbport.backtest.windows import EstimationWindow
from vbport.numerics.arrays import Floats


class _ExternalAdapter(StrategyAdapter):
    """An adapter for code that is given the inputs that its parameters name.

    `given` names the optional inputs that the backtest has.
    """

    def __init__(self, takes: frozenset[str], given: Collection[str], reads_holdings: bool = False) -> None:
        self.takes = takes
        if reads_holdings or "holdings" in takes:  # It may then plan for any cost.
            self.planned = frozenset(COST_NAMES)
        self.uses_holdings = bool(self.planned) or ("capital" in takes and "capital" in given)

    def _arguments(
        self, window: EstimationWindow, holdings: Floats | None, capital: float | None
    ) -> dict[str, Any]:
        """Return the keyword arguments that go with the window's returns."""
        arguments = window.fit_arguments(self.takes, complete=True)
        if "holdings" in self.takes and holdings is not None:
            held = holdings[window.investable]
            arguments["holdings"] = pd.Series(held, index=window.assets) if window.panel.labelled else held
        if "capital" in self.takes and capital is not None:
            arguments["capital"] = capital
        return arguments


class FunctionAdapter(_ExternalAdapter):
    """An adapter for a function from past returns to weights."""

    def __init__(self, function: Any, given: Collection[str]) -> None:
        super().__init__(parameter_names(function), given)
        self.function = function

    def choose(self, window: EstimationWindow, holdings: Floats | None, capital: float | None) -> Floats:
        arguments = self._arguments(window, holdings, capital)
        return read_weights(self.function(window.complete_block(), **arguments), window)


class EstimatorAdapter(_ExternalAdapter):
    """An adapter for anything with `fit` and `weights_`, which may be inside a pipeline or a search."""

    def __init__(self, estimator: Any, given: Collection[str]) -> None:
        self.estimator = estimator
        takes = parameter_names(estimator.fit)
        last = last_step(estimator)
        # These are the ways in which skfolio asks for holdings, for factors and for a benchmark.
        self._takes_previous_weights = bool(getattr(last, "needs_previous_weights", False))
        if "factors" in given and _requests(estimator, "factors"):
            takes |= {"factors"}
        self._takes_benchmark_as_y = getattr(last, "max_tracking_error", None) is not None or _needs_y(last)
        if self._takes_benchmark_as_y:
            takes |= {"benchmark_returns"}
        super().__init__(takes, given, self._takes_previous_weights)

    def fresh(self) -> Self:
        return copy.deepcopy(self)

    def choose(self, window: EstimationWindow, holdings: Floats | None, capital: float | None) -> Floats:
        if self._takes_previous_weights and holdings is not None:
            held = holdings[window.investable]
            previous = dict(zip(window.assets, held.tolist(), strict=True)) if window.panel.labelled else held
            last_step(self.estimator).previous_weights = previous
        arguments = self._arguments(window, holdings, capital)
        if self._takes_benchmark_as_y and "benchmark_returns" in arguments:
            arguments["y"] = arguments.pop("benchmark_returns")
        # Metadata routing is what takes `factors` to a prior inside a pipeline or a search.
        with config_context(enable_metadata_routing=True) if "factors" in arguments else nullcontext():
            self.estimator.fit(window.complete_block(), **arguments)
        return read_weights(fitted_weights(self.estimator), window)


def _requests(estimator: Any, name: str) -> bool:
    """Return whether any part of it asks for this argument of `fit`, by scikit-learn's metadata routing."""
    if not isinstance(estimator, BaseEstimator):
        return False
    return bool(get_routing_for_object(estimator).consumes("fit", [name]))


def _needs_y(estimator: Any) -> bool:
    """Return whether its `fit(X, y)` has no default for `y`, and no other way to take a benchmark."""
    names = parameter_names(estimator.fit)
    if not {"X", "y"} <= names or "benchmark_returns" in names:
        return False
    return inspect.signature(estimator.fit).parameters["y"].default is inspect.Parameter.empty

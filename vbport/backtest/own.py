"""Running one of vbport's own strategies on the windows of a backtest: bare, or in a pipeline or search."""

import copy
import inspect
from collections.abc import Collection
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.pipeline import Pipeline

from vbport.backtest.answers import Strategy, fitted_weights, last_step, parameters, read_weights
from vbport.backtest.ledger import KINDS
from vbport.backtest.windows import Window
from vbport.estimators.base import Allocator, fit_step, last_fit, limits_turnover, plans_trades
from vbport.estimators.baselines import EqualWeight
from vbport.estimators.calibration import fit_risk_forecast
from vbport.estimators.inputs import SOLD_UNSEEN
from vbport.estimators.records import Fit, Inputs
from vbport.estimators.step import FitStep, period_return
from vbport.mandates.requirements import kinds_charged, limits_need, trading_needs
from vbport.numerics.arrays import Floats
from vbport.risk.forecast import RiskForecast

_BY_KEYWORD = frozenset({"signals", "benchmark_returns", "volumes", "capital"})


class OwnStrategy(Strategy):
    """`strategy` is `estimator` itself or lies inside it, where `prefix` routes the arguments of `fit`.

    Labels cost about as much as a small fit, so the fit step is called directly unless the user's own `fit`
    has to come first. `searched` names the options that a search varies, and `given` the backtest's inputs.
    """

    def __init__(
        self, estimator: Any, strategy: Allocator, prefix: str, searched: set[str], given: Collection[str]
    ) -> None:
        self.estimator, self.strategy, self.prefix = estimator, strategy, prefix
        self.is_bare, overrides = estimator is strategy, type(strategy).fit is not Allocator.fit
        self.is_direct = self.is_bare and not overrides
        self.needs = trading_needs(strategy.cost, strategy.constraints)
        self.planned = frozenset(KINDS) if "cost" in searched else kinds_charged(strategy.cost)
        may_vary = bool(searched & {"cost", "constraints"})
        is_capped = limits_need(strategy.constraints, "forecast")
        takes = set(_arguments(strategy, bool(self.needs) or is_capped or not self.is_bare))
        if strategy.benchmark is not None or (isinstance(strategy, EqualWeight) and not is_capped):
            takes.discard("benchmark_returns")
        if not (overrides or may_vary):
            takes -= {"volumes", "capital"} - self.needs.keys()
        self.takes = frozenset(takes)
        # Holdings also tell a wrapped `fit` that it is in a backtest, where a cap on tracking error may ease.
        self.uses_holdings = plans_trades(strategy) or may_vary or (is_capped and not self.is_direct)
        if self.is_bare:
            strategy.check_scale = False  # The whole panel has been checked, which is surer than one window.
            self.uses_holdings |= overrides
        self.uses_holdings = (self.uses_holdings and "holdings" in takes) or "capital" in takes & set(given)
        self.follows_rate = isinstance(strategy.risk_free, int | float) and strategy.risk_free == 0
        # No limit on turnover could allow the first purchase, so that one is made without holdings.
        self.buys_first = limits_turnover(strategy) or "constraints" in searched
        self.min_order = _min_order(strategy)
        self.step: FitStep | None = None
        self.latest: Fit | None = None

    def fresh(self) -> Self:
        twin = copy.copy(self)
        twin.estimator, twin.strategy = copy.deepcopy((self.estimator, self.strategy))
        return twin

    def choose(self, window: Window, holdings: Floats | None, capital: float | None) -> Floats:
        if self.follows_rate:
            self.strategy.risk_free = window.panel.known_rates.item(window.stop)
        call = self._call_step if self.is_direct else self._call_fit
        self.latest = None  # A fit of many assets is large, and two are never needed.
        weights = call(window, None if self.buys_first else holdings, capital)
        self.buys_first = False
        return weights

    def outlook(self, window: Window, weights: Floats) -> RiskForecast | None:
        """The fit's own forecast, unless the user's code has changed the weights since."""
        if self.latest is not None:
            return fit_risk_forecast(self.latest)
        fit = last_fit(self._fitted_strategy())
        if fit is None or not np.array_equal(np.sort(weights[weights != 0]), _positions(fit)):
            return super().outlook(window, weights)
        return fit_risk_forecast(fit)

    def _call_step(self, window: Window, holdings: Floats | None, capital: float | None) -> Floats:
        strategy, panel = self.strategy, window.panel
        self.step = self.step or fit_step(strategy)
        history = window.history(strategy.periods_per_year, strategy.gaps)
        cash_return = period_return(strategy.risk_free, history)
        inputs = Inputs(history, cash_return, holdings, None, 0.0, None, capital)
        if panel.has_outside:
            inputs = inputs._replace(**self._known(window, ("predictors", "signals"), complete=False))
            if "volumes" in self.takes:
                inputs = inputs._replace(liquidity=panel.liquidity(window.stop, window.investable))
            if (index := panel.outside.benchmark_returns) is not None and "benchmark_returns" in self.takes:
                first = window.first  # A history leaves out empty rows at its ends.
                if len(history.values) < window.stop - first:
                    first = panel.dates.get_loc(history.index[0])
                inputs = inputs._replace(benchmark_returns=index[first : first + len(history.values)].copy())
        self.latest = self.step(inputs)
        chosen = self.latest.choice.decision.weights
        if len(chosen) == len(history.investable):
            return chosen
        weights = np.zeros(len(history.investable))
        weights[history.investable] = chosen
        return weights

    def _call_fit(self, window: Window, holdings: Floats | None, capital: float | None) -> Floats:
        arguments = self._known(window, self.takes, complete=not self.is_bare)
        past = window.every_column(self.strategy.gaps) if self.is_bare else window.complete_block()
        if capital is not None and "capital" in self.takes:
            arguments["capital"] = capital
        if holdings is not None and "holdings" in self.takes:
            arguments["holdings"] = self._label_holdings(window, holdings, len(past))
        self.estimator.fit(past, **{self.prefix + name: value for name, value in arguments.items()})
        weights, self.min_order = fitted_weights(self.estimator), _min_order(self._fitted_strategy())
        # Shown an array, it has numbered the columns that it saw, which need not be all.
        return read_weights(weights if isinstance(past, pd.DataFrame) else np.asarray(weights), window)

    def _label_holdings(self, window: Window, holdings: Floats, rows: int) -> Any:
        if not self.is_bare:
            return _Positions(window, holdings, rows)
        labelled = pd.Series(holdings, window.panel.assets, copy=True)
        labelled.attrs[SOLD_UNSEEN] = 0.0
        return labelled

    @staticmethod
    def _known(window: Window, names: Collection[str], *, complete: bool) -> dict[str, Any]:
        """Until a signal has its first scores, the fit goes without it."""
        known = window.known(names, complete=complete)
        signals = known.pop("signals", ())
        if isinstance(signals, dict):
            signals = {name: scores for name, scores in signals.items() if len(scores)}
        return known | {"signals": signals} if len(signals) else known

    def _fitted_strategy(self) -> Any:
        fitted = self.estimator
        while (inner := last_step(getattr(fitted, "best_estimator_", fitted))) is not fitted:
            fitted = inner
        return fitted


def _arguments(strategy: Allocator, must_know_holdings: bool) -> frozenset[str]:
    """What its `fit` takes. One that passes on `**options` takes what ours takes by keyword alone."""
    names = parameters(strategy.fit)
    if any(each.kind is each.VAR_KEYWORD for each in inspect.signature(strategy.fit).parameters.values()):
        names |= _BY_KEYWORD | ({"holdings"} if must_know_holdings else set())
    return names


def _min_order(strategy: Any) -> float:
    return getattr(getattr(strategy, "constraints", None), "min_order", None) or 0.0


def _positions(fit: Fit) -> Floats:
    return np.sort(fit.decision.weights[fit.decision.weights != 0])


class _Positions(dict[Any, float]):
    """Holdings for a wrapper. Only positions are named, since a pipeline may drop other columns."""

    def __init__(self, window: Window, holdings: Floats, rows: int) -> None:
        held = holdings[window.investable]
        super().__init__(pd.Series(held, window.assets if window.panel.labelled else None)[held != 0].items())
        self.attrs = {SOLD_UNSEEN: float(np.abs(holdings[~window.investable]).sum())}
        if len(self) == rows:  # A search would take it for a value a row, and split it into folds.
            self["*"] = 0.0


def find_own(estimator: Any, given: Collection[str] = ()) -> OwnStrategy | None:
    """Look through pipelines and searches for one of our strategies."""
    inner, prefix, searched = estimator, "", set()
    while not isinstance(inner, Allocator):
        grids = getattr(inner, "param_grid", getattr(inner, "param_distributions", None))
        if isinstance(inner, Pipeline):
            name, inner = inner.steps[-1]
            prefix += f"{name}__"
        elif grids is not None:
            for grid in grids if isinstance(grids, list) else [grids]:
                searched |= {part for option in grid for part in option.split("__")}
            inner = inner.estimator
        else:
            return None
    return OwnStrategy(estimator, inner, prefix, searched, given)

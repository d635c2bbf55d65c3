"""The backtest's adapter for vbport's own strategies: alone, or inside a pipeline or a parameter search."""

import copy
import inspect
from collections.abc import Collection, Iterator, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.pipeline import Pipeline

from vbport.accounts.lots import TaxPosition
from vbport.backtest.adapter import StrategyAdapter, fitted_weights, last_step, parameter_names, read_weights
from vbport.backtest.breaches import StatedLimits, missed_targets
from vbport.backtest.ledger import COST_NAMES
from vbport.backtest.windows import EstimationWindow
from vbport.data.dated_series import LatestTable
from vbport.data.forecast_series import find_unpublished, published_predictors, refuse_unpublished
from vbport.data.market_calendar import MarketCalendar
from vbport.data.market_data import MarketData
from vbport.errors import VbportError
from vbport.estimators.base import Allocator, fit_step, last_fit, limits_turnover, plans_trades
from vbport.estimators.baselines import EqualWeight
from vbport.estimators.fit_risk import fit_risk_forecast
from vbport.estimators.inputs import ArrayWindow, BacktestContext
from vbport.estimators.records import Fit, FitInputs
from vbport.estimators.step import FitStep
from vbport.mandates.mandate import Mandate
from vbport.mandates.requirements import kinds_charged, limits_need, trading_needs
from vbport.numerics.arrays import Floats
from vbport.risk.forecast import RiskForecast
from vbport.support.warning import collect_warnings

_KEYWORD_ONLY_ARGUMENTS = frozenset({"signals", "benchmark_returns", "volumes", "capital"})


def find_allocator(estimator: Any, given: Collection[str] = ()) -> "AllocatorAdapter | None":
    """Return an adapter if the estimator is one of our strategies, or a pipeline or search around one.

    `given` names the optional inputs that the backtest has.
    """
    inner = estimator
    prefix = ""
    grids = []
    while not isinstance(inner, Allocator):
        grid = getattr(inner, "param_grid", getattr(inner, "param_distributions", None))
        if isinstance(inner, Pipeline):
            name, inner = inner.steps[-1]
            prefix += f"{name}__"
        elif grid is not None:
            grids += grid if isinstance(grid, list) else [grid]
            inner = inner.estimator
        else:
            return None
    return AllocatorAdapter(estimator, inner, prefix, grids, given)


class AllocatorAdapter(StrategyAdapter):
    """An adapter for `strategy`, which is `estimator` itself or lies inside it.

    `prefix` routes the arguments of `fit` to it, and `grids` are those of the searches around it. Labels cost
    about as much as a small fit, so the fit step is called directly unless the user's code has to come first.
    """

    def __init__(
        self, estimator: Any, strategy: Allocator, prefix: str, grids: Sequence[Any], given: Collection[str]
    ) -> None:
        self.estimator = estimator
        self.strategy = strategy
        self._prefix = prefix
        # A search may put other strategies in its place.
        self._alternatives = list(_strategies_in(grids))
        self._is_wrapped = estimator is not strategy
        overrides_fit = type(strategy).fit is not Allocator.fit
        self._is_direct = not self._is_wrapped and not overrides_fit
        self.is_built_in = type(estimator).__module__.startswith("vbport.")
        searched = {part for grid in grids for option in grid for part in option.split("__")}
        may_vary = bool(searched & {"cost", "constraints", "penalty", "taxes"})

        self.needs = trading_needs(strategy.cost, strategy.constraints)
        self.planned = frozenset(COST_NAMES) if "cost" in searched else kinds_charged(strategy.cost)
        self.takes = self._select_arguments(only_if_needed=not (overrides_fit or may_vary))
        may_plan = (
            any(map(plans_trades, (strategy, *self._alternatives)))
            or may_vary
            or (overrides_fit and not self._is_wrapped)
        )
        takes_capital = "capital" in self.takes and "capital" in given
        self.uses_holdings = (may_plan and "holdings" in self.takes) or takes_capital
        self.plans_tax = any(
            getattr(each, "taxes", None) is not None for each in (strategy, *self._alternatives)
        )
        self.min_order = _min_order(strategy)
        self._may_plan_tax = self.plans_tax or "taxes" in searched
        self.has_limits = not self._is_direct or _has_limits(strategy)

        # No limit on turnover could allow the first purchase, so that one is made without holdings.
        self._omits_holdings = (
            any(map(limits_turnover, (strategy, *self._alternatives))) or "constraints" in searched
        )
        risk_free = strategy.risk_free
        self._has_fixed_rate = isinstance(risk_free, int | float) and risk_free != 0
        self._context: BacktestContext  # These three are set by `prepare`.
        self._series_names: frozenset[str]
        self._uses_predictors: bool
        self._step: FitStep | None = None
        self._latest_fit: Fit | None = None
        self._has_failed = False  # at the latest rebalance

    def _select_arguments(self, *, only_if_needed: bool) -> frozenset[str]:
        """Return the arguments that `fit` is given: volumes and capital, perhaps `only_if_needed`."""
        strategy = self.strategy
        is_capped = limits_need(strategy.constraints, "forecast")
        names = set(parameter_names(strategy.fit))
        if any(each.kind is each.VAR_KEYWORD for each in inspect.signature(strategy.fit).parameters.values()):
            # A `fit` that passes on `**options` takes what ours takes by keyword alone.
            names |= _KEYWORD_ONLY_ARGUMENTS
            if self.needs or is_capped or self._is_wrapped or plans_trades(strategy):
                names.add("holdings")
        if strategy.benchmark is not None or (isinstance(strategy, EqualWeight) and not is_capped):
            names.discard("benchmark_returns")
        if only_if_needed:
            names -= {"volumes", "capital"} - self.needs.keys()
        return frozenset(names)

    def prepare(self, market_data: MarketData, calendar: MarketCalendar) -> MarketData:
        strategy = self.strategy
        own_data = MarketData.align(calendar, strategy._dated_options())
        market_data = market_data.updated(own_data)
        self._series_names = self.takes | {"risk_free", *own_data.series}
        assets = calendar.assets if calendar.is_labelled else None
        check_scale = calendar.check_scale and strategy.check_scale
        self._context = BacktestContext(frozenset(market_data.series), assets, check_scale)
        predictors = market_data.series.get("predictors")
        self._uses_predictors = False
        if isinstance(predictors, LatestTable) and "predictors" in self.takes:
            self._uses_predictors = "predictors" not in strategy._unused_series()
            if self._uses_predictors:
                unpublished = find_unpublished(predictors, len(calendar.rows))
                refuse_unpublished(unpublished, predictors.frame.columns, calendar.rows[-1])
        return market_data

    def fresh(self) -> Self:
        twin = copy.copy(self)
        parts = copy.deepcopy((self.estimator, self.strategy, self._alternatives))
        twin.estimator, twin.strategy, twin._alternatives = parts
        # The whole panel has been checked, which is surer than one window. But a wrapper may transform it.
        twin.strategy.check_scale = self._is_wrapped and self._context.check_scale
        twin._tell_strategies(self._context)
        return twin

    def _tell_strategies(self, context: BacktestContext) -> None:
        for strategy in (self.strategy, *self._alternatives):
            strategy._backtest = context

    def choose(self, window: EstimationWindow, holdings: Floats | None, capital: float | None) -> Floats:
        self._latest_fit = None  # A fit of many assets is large, and two are never needed.
        self._has_failed = True
        holdings = self._shown(holdings)
        if self._is_direct:
            weights = self._call_step(window, holdings, capital)
        else:
            weights = self._call_fit(window, holdings, capital)
        self._omits_holdings = False
        self._has_failed = False
        return weights

    def _shown(self, holdings: Floats | None) -> Floats | None:
        """Return the holdings, or None for a first purchase that is exempt from a limit on turnover."""
        return None if self._omits_holdings and holdings is not None and not holdings.any() else holdings

    def stated_limits(
        self, window: EstimationWindow, holdings: Floats | None, capital: float | None
    ) -> StatedLimits | None:
        if self._has_failed:
            mandate = self._mandate_without_fit(window, self._shown(holdings), capital)
            return None if mandate is None else StatedLimits(mandate, np.flatnonzero(mandate.investable))
        fitted = self._fitted_strategy()
        fit = self._latest_fit or last_fit(fitted)
        if fit is None or not _has_limits(fitted):
            return None
        mandate = fit.mandate
        assets = window.panel.assets
        if self._is_direct:
            positions = np.flatnonzero(mandate.investable)
        elif self._is_wrapped and not window.panel.labelled:
            positions = np.flatnonzero(window.investable)[mandate.investable]
            mandate = mandate._replace(universe=window.assets)
        else:
            positions = assets.get_indexer(mandate.assets)
            if (positions < 0).any():  # The user's `fit` has solved for something else, such as factors.
                return None
        return StatedLimits(mandate, positions, fit.decision.weights, tuple(missed_targets(fit)))

    def _mandate_without_fit(
        self, window: EstimationWindow, holdings: Floats | None, capital: float | None
    ) -> Mandate | None:
        """Return the limits that need no forecast, or None if the failure was in building those."""
        if self.strategy.constraints is None:
            return None
        try:
            with collect_warnings():
                return fit_step(self.strategy)._build_mandate(self._fit_inputs(window, holdings, capital))
        except VbportError:
            return None

    def risk_forecast(self, window: EstimationWindow, weights: Floats) -> RiskForecast | None:
        """Return the fit's own risk forecast, unless the user's code has changed the weights since."""
        if self._latest_fit is not None:
            return fit_risk_forecast(self._latest_fit)
        fit = last_fit(self._fitted_strategy())
        if fit is None or not np.array_equal(
            _sorted_positions(weights), _sorted_positions(fit.decision.weights)
        ):
            return super().risk_forecast(window, weights)
        return fit_risk_forecast(fit)

    def _call_step(self, window: EstimationWindow, holdings: Floats | None, capital: float | None) -> Floats:
        """Run the fit step on arrays, and return the weights over every asset."""
        if self._step is None:
            self._step = fit_step(self.strategy)
        inputs = self._fit_inputs(window, holdings, capital)
        self._latest_fit = self._step(inputs)
        chosen = self._latest_fit.choice.decision.weights
        investable = inputs.history.investable
        if len(chosen) == len(investable):
            return chosen
        weights = np.zeros(len(investable))
        weights[investable] = chosen
        return weights

    def _fit_inputs(
        self, window: EstimationWindow, holdings: Floats | None, capital: float | None
    ) -> FitInputs:
        strategy = self.strategy
        history = window.history(strategy.periods_per_year, strategy.gaps)
        market = window.snapshot(history, self._series_names)
        if self._uses_predictors:
            published = published_predictors(window.panel.market_data.series["predictors"], window.stop)
            market = market._replace(series={**market.series, "predictors": published})
        inputs = FitInputs(market, holdings, capital, 0.0, window.is_first_rebalance)
        if self.plans_tax and holdings is not None:
            inputs.tax_position = window.tax_position
        return inputs

    def _call_fit(self, window: EstimationWindow, holdings: Floats | None, capital: float | None) -> Floats:
        """Run the estimator's `fit` on labelled data, and return the weights over every asset."""
        is_wrapped = self._is_wrapped
        past = window.complete_block() if is_wrapped else window.all_assets_frame(self.strategy.gaps)
        is_labelled = isinstance(past, pd.DataFrame)
        arguments = window.fit_arguments(self.takes, complete=is_wrapped)
        if "predictors" in arguments and not is_labelled:  # An array's rows are numbered from 0.
            arguments["predictors"] = arguments["predictors"].to_numpy()[-len(past) :]
        if capital is not None and "capital" in self.takes:
            arguments["capital"] = capital
        context = self._context._replace(is_first_rebalance=window.is_first_rebalance)
        tables = window.panel.market_data.series.get("tables")
        if tables is not None:
            context = context._replace(known_rows=tables.known(window.first, window.stop))
        if not is_labelled:
            last_row = int(window.panel.dates[window.stop - 1])
            context = context._replace(array_window=ArrayWindow(window.panel.assets, window.assets, last_row))
        if holdings is not None and "holdings" in self.takes:
            if is_wrapped:
                arguments["holdings"] = _positions_by_asset(window, holdings, len(past))
                context = context._replace(hidden_sales=float(np.abs(holdings[~window.investable]).sum()))
            else:
                arguments["holdings"] = pd.Series(holdings, window.panel.assets, copy=True)
            if window.tax_position is not None and self._may_plan_tax:
                arguments["holdings"] = _shown_lots(window, window.tax_position, is_wrapped)
        self._tell_strategies(context)
        if not self._has_fixed_rate:
            self.strategy.risk_free = window.risk_free
        self.estimator.fit(past, **{self._prefix + name: value for name, value in arguments.items()})
        self.min_order = _min_order(self._fitted_strategy())
        weights = fitted_weights(self.estimator)
        # Given an array, it has numbered the columns that it saw, which need not be all.
        return read_weights(weights if is_labelled else np.asarray(weights), window)

    def _fitted_strategy(self) -> Any:
        """Return the strategy that the last `fit` fitted, which in a search is a clone."""
        fitted = self.estimator
        while True:
            inner = last_step(getattr(fitted, "best_estimator_", fitted))
            if inner is fitted:
                return fitted
            fitted = inner


def _strategies_in(grids: Sequence[Any]) -> Iterator[Allocator]:
    """Yield our strategies among the values that parameter grids list."""
    for grid in grids:
        for values in grid.values():
            if isinstance(values, list | tuple):
                yield from (step for step in map(last_step, values) if isinstance(step, Allocator))


def _positions_by_asset(window: EstimationWindow, holdings: Floats, row_count: int) -> dict[Any, float]:
    """Return the holdings for a wrapper. Only positions are named, as a pipeline may drop other columns."""
    held = holdings[window.investable]
    assets = window.assets if window.panel.labelled else None
    positions = dict(pd.Series(held, assets)[held != 0].items())
    if len(positions) == row_count:  # A search would take it for one value a row, and split it into folds.
        positions["*"] = 0.0
    return positions


def _shown_lots(window: EstimationWindow, position: TaxPosition, is_wrapped: bool) -> TaxPosition:
    """Return the tax lots of the columns that `fit` is shown."""
    if not is_wrapped:
        return position
    return position._replace(
        lots=position.lots.take(window.investable), prices=position.prices[window.investable]
    )


def _has_limits(strategy: Allocator) -> bool:
    """Return whether the strategy has constraints or a target."""
    target_return = getattr(strategy.objective, "target_return", None)
    return any(each is not None for each in (strategy.constraints, strategy.target_volatility, target_return))


def _min_order(strategy: Any) -> float:
    return getattr(getattr(strategy, "constraints", None), "min_order", None) or 0.0


def _sorted_positions(weights: Floats) -> Floats:
    return np.sort(weights[weights != 0])

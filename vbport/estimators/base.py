"""What every strategy shares: its options, and a `fit` that takes labels off, fits, and puts them back on."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from vbport.accounts.account import Account, TradeList, make_orders
from vbport.data.history import History, check_returns
from vbport.errors import DataError, OptionError
from vbport.estimators.inputs import gather_inputs
from vbport.estimators.records import Fit, ForecastT, Inputs, Recipe
from vbport.estimators.results import Results
from vbport.estimators.step import FitStep
from vbport.forecasts.base import Forecast
from vbport.mandates.builder import MandateSpec, spell_out
from vbport.mandates.constraints import Constraints
from vbport.mandates.costs import Costs
from vbport.numerics.arrays import Floats
from vbport.objectives.base import Objective
from vbport.objectives.utility import MaxUtility
from vbport.support.options import check_count, check_number, check_switch

ByAsset: TypeAlias = Mapping[Any, float] | pd.Series

_UTILITY = MaxUtility()


@dataclass(kw_only=True, eq=False, repr=False)
class Allocator(Results[ForecastT], BaseEstimator):
    """The base of all strategies. A subclass gives `_learner`; docs/reference.md describes the options."""

    risk_aversion: float = 5.0
    constraints: Constraints | None = None
    cost: float | ByAsset | Costs = 0.0
    horizon: int | None = None
    periods_per_year: float | None = None
    check_scale: bool = True
    risk_free: float = 0.0
    benchmark: ByAsset | str | None = None
    target_volatility: float | None = None
    gaps: str = "closed"
    warm_start: bool = False
    objective: Objective | None = None
    calibrate: bool = False

    def _learner(self) -> Callable[[Inputs, int], ForecastT]:
        """How the options, as they stand now, make a forecast of the inputs over a horizon."""
        raise NotImplementedError

    def _quick_learner(self) -> Callable[[Inputs, int], Forecast] | None:
        """A stand-in for `_learner` in the refits of a risk forecast, where that is slow."""
        return None

    def _objective(self) -> Objective:
        if not isinstance(self.objective, Objective | None):
            raise OptionError(
                f"`objective` is {self.objective!r}. Give one from vbport.objectives, such as MaxSharpe()."
            )
        return _UTILITY if self.objective is None else copy.copy(self.objective)

    def fit(
        self,
        returns: Any = None,
        y: None = None,
        holdings: ByAsset | None = None,
        predictors: Any = None,
        *,
        signals: Any = None,
        benchmark_returns: Any = None,
        volumes: Any = None,
        capital: float | None = None,
    ) -> Self:
        """Learn from `returns` (periods × assets, simple returns as decimals) and choose the weights.

        Parameters
        ----------
        y : ignored
        holdings : the current weights by asset
        predictors : outside series, dated when they became known
        signals : scores (dates × assets) dated when they became known, or {name: such a table}
        benchmark_returns : the returns of an index to measure risk and return against
        volumes : the money traded in each asset (dates × assets), for `impact` and `max_participation`
        capital : the portfolio's worth in money, for those, `per_order` and `min_order`
        """
        step, history = fit_step(self), self._history(returns)
        inputs = gather_inputs(
            history,
            returns,
            risk_free=self.risk_free,
            check_scale=self.check_scale,
            holdings=holdings,
            predictors=predictors,
            signals=signals,
            benchmark_returns=benchmark_returns,
            volumes=volumes,
            capital=capital,
        )
        self._fit = step(inputs, self._start(history))
        self.weights_ = self._label(self._fit.decision.weights, "weight")
        return self

    def _history(self, returns: Any) -> History:
        if returns is None:
            raise DataError(
                "there are no returns. Give a history, or your own forecast to ForecastPortfolio."
            )
        return check_returns(
            returns, periods_per_year=self.periods_per_year, check_scale=self.check_scale, gaps=self.gaps
        )

    def _start(self, history: History) -> Floats | None:
        if self.warm_start and hasattr(self, "weights_") and self.weights_.index.equals(history.assets):
            return np.asarray(self.weights_.to_numpy()[history.investable])
        return None

    def orders(self, account: Account) -> TradeList:
        """The whole-share orders that take `account` to the weights, paying `cost` and never overspending."""
        if not isinstance(account, Account):
            raise OptionError(f"`account` is {account!r}. Give Account(prices, shares=..., cash=...).")
        fit = self._fitted
        weights, liquidity = self._label(fit.decision.weights, "weight"), fit.inputs.liquidity
        slippage = None if liquidity is None else pd.Series(liquidity.slippage, fit.history.assets)
        return make_orders(account, weights, self.cost, spell_out(self.constraints, fit.mandate), slippage)


def fit_step(strategy: Allocator[ForecastT]) -> FitStep[ForecastT]:
    """The step that fits this strategy, with its options checked."""
    risk_aversion, target = check_number("risk_aversion", strategy.risk_aversion, above=0), None
    if strategy.target_volatility is not None:
        target = check_number("target_volatility", strategy.target_volatility, above=0, below=3)
    horizon = 1 if strategy.horizon is None else check_count("horizon", strategy.horizon)
    factors = strategy._factor_risk()
    terms = MandateSpec(
        strategy.constraints,
        strategy.cost,
        horizon,
        strategy.benchmark,
        strategy.check_scale,
        None if factors is None else factors.loadings,
    )
    learn, calibrate = strategy._learner(), check_switch("calibrate", strategy.calibrate)
    quick = strategy._quick_learner() or learn
    return FitStep(Recipe(learn, quick, strategy._objective(), risk_aversion, target, calibrate, terms))


def last_fit(strategy: Any) -> Fit | None:
    return getattr(strategy, "_fit", None)


def limits_turnover(strategy: Allocator | None) -> bool:
    return getattr(getattr(strategy, "constraints", None), "max_turnover", None) is not None


def plans_trades(strategy: Allocator | None) -> bool:
    """Whether its weights depend on what is held."""
    cost, limits = getattr(strategy, "cost", 0), getattr(strategy, "constraints", None)
    sizes_orders = any(getattr(limits, name, None) for name in ("max_participation", "min_order"))
    return bool(not np.isscalar(cost) or cost != 0 or sizes_orders or limits_turnover(strategy))

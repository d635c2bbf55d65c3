"""`Allocator`, the base class of the strategies: their shared options, `fit` and `orders`."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from vbport.accounts.account import Account
from vbport.accounts.order_limits import as_bounds_and_groups
from vbport.accounts.orders import OrderOptions, make_orders
from vbport.accounts.taxes import Taxes, check_taxes
from vbport.accounts.trade_list import TradeList
from vbport.data.covariances import FactorRisk
from vbport.data.history import History, check_returns
from vbport.errors import DataError, OptionError
from vbport.estimators.account_holdings import trade_date
from vbport.estimators.inputs import FitInputsMixin
from vbport.estimators.nested_params import RECORD_CLASSES, field_values, replace_fields
from vbport.estimators.records import Fit, FitInputs, ForecastT, StrategySpec
from vbport.estimators.scenario_analysis import ScenarioAnalysis
from vbport.estimators.stages import plan_stages
from vbport.estimators.step import FitStep
from vbport.forecasts.base import Forecast
from vbport.mandates.builder import MandateSpec
from vbport.mandates.constraints import Constraints
from vbport.mandates.costs import Costs
from vbport.mandates.custom_terms import keywords_of
from vbport.mandates.requirements import limits_need
from vbport.numerics.arrays import Floats
from vbport.objectives.base import Objective
from vbport.objectives.utility import MaxUtility
from vbport.support.options import check_option
from vbport.support.warning import record_warnings

ByAsset: TypeAlias = Mapping[Any, float] | pd.Series

_UTILITY = MaxUtility()
_GIVEN_COVARIANCES = (pd.DataFrame, np.ndarray, FactorRisk, dict)


@dataclass(kw_only=True, eq=False, repr=False)
class Allocator(ScenarioAnalysis[ForecastT], FitInputsMixin, BaseEstimator):
    """The base class of all strategies. A subclass implements `_learner`.

    docs/reference.md describes the options, and support/option_table.py has their ranges.
    """

    risk_aversion: float = 5.0
    constraints: Constraints | None = None
    cost: float | ByAsset | pd.DataFrame | Costs = 0.0
    horizon: int | None = None
    periods_per_year: float | None = None
    check_scale: bool = True
    risk_free: float | pd.Series = 0.0
    benchmark: ByAsset | pd.DataFrame | str | None = None
    target_volatility: float | None = None
    gaps: str = "closed"
    warm_start: bool = False
    objective: Objective | None = None
    calibrate: bool = False
    penalty: Callable[..., Any] | None = None
    scenarios: Any = "history"
    stages: Sequence[int] | None = None
    taxes: Taxes | None = None

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the options. With `deep`, also nested ones such as `constraints__upper`, `cost__impact`."""
        params: dict[str, Any] = super().get_params(deep=deep)
        if deep:
            for parameter in [name for name in RECORD_CLASSES if name in params]:
                for name, value in field_values(parameter, params[parameter]).items():
                    params[f"{parameter}__{name}"] = value
        return params

    def set_params(self, **params: Any) -> Self:
        """Set options, including nested ones such as `constraints__upper` and `cost__impact`.

        The strategy gets a new `Constraints` or `Costs`, so one that it shares is never modified.
        """
        options = {}
        field_changes: dict[str, dict[str, Any]] = {}
        for key, value in params.items():
            parameter, is_nested, name = key.partition("__")
            if is_nested and parameter in RECORD_CLASSES:
                field_changes.setdefault(parameter, {})[name] = value
            elif is_nested and params.get(parameter, getattr(self, parameter, False)) is None:
                raise OptionError(
                    f"`{key}` cannot be set while `{parameter}` is None. Give `{parameter}` too."
                )
            else:
                options[key] = value
        for parameter, changes in field_changes.items():
            current = options.get(parameter, getattr(self, parameter))
            options[parameter] = replace_fields(parameter, current, changes)
        super().set_params(**options)
        return self

    def _learner(self) -> Callable[[FitInputs, int], ForecastT]:
        """Return the function that makes a forecast from the inputs and the horizon, under these options."""
        raise NotImplementedError

    def _quick_learner(self) -> Callable[[FitInputs, int], Forecast] | None:
        """Return a faster substitute for `_learner` in the refits of a risk forecast, or None."""
        return None

    def _has_predictive_scenarios(self) -> bool:
        """Validate `scenarios`, and return whether it is "predictive"."""
        if not isinstance(self.scenarios, str):
            raise OptionError(
                f"{type(self).__name__} makes its own scenarios. Give `scenarios` as 'history' or "
                "'predictive', or give your own draws to ForecastPortfolio."
            )
        return bool(check_option("scenarios", self.scenarios) == "predictive")

    def _objective(self) -> Objective:
        """Return a copy of the objective, so that later changes to it do not affect a fit."""
        if not isinstance(self.objective, Objective | None):
            raise OptionError(
                f"`objective` is {self.objective!r}. Give one from vbport.objectives, such as MaxSharpe()."
            )
        return _UTILITY if self.objective is None else copy.copy(self.objective)

    def fit(
        self,
        returns: Any = None,
        y: None = None,
        holdings: ByAsset | Account | None = None,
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
        holdings : the current weights by asset, or an `Account`, which `taxes` needs and which sets `capital`
        predictors : exogenous series, dated when they became known
        signals : scores (dates × assets) dated when they became known, or {name: such a table}
        benchmark_returns : the returns of an index to measure risk and return against
        volumes : the money traded in each asset (dates × assets), for `impact` and `max_participation`
        capital : the portfolio's value in money, for those, `per_order` and `min_order`
        """
        with record_warnings() as recorded:
            step = fit_step(self)
            history = self._history(returns)
            inputs = self._gather_inputs(
                history,
                returns,
                holdings,
                capital,
                predictors=predictors,
                signals=signals,
                benchmark_returns=benchmark_returns,
                volumes=volumes,
            )
            fit = step(inputs, self._start(history))
        self._keep(fit._replace(warnings=tuple(recorded)) if recorded else fit)
        return self

    def _history(self, returns: Any) -> History:
        """Return the validated history of returns."""
        if returns is None:
            raise DataError(
                "there are no returns. Give a history, or your own forecast to ForecastPortfolio."
            )
        # Lags in the returns do not understate a given covariance, and a moving mean models them.
        model = getattr(self, "model", None)
        has_lags = model is not None and (hasattr(model, "order") or hasattr(model, "length_scale"))
        is_risk_given = isinstance(getattr(self, "covariance", None), _GIVEN_COVARIANCES)
        return check_returns(
            returns,
            periods_per_year=self.periods_per_year,
            check_scale=self.check_scale,
            gaps=self.gaps,
            check_lags=not (has_lags or is_risk_given),
        )

    def _start(self, history: History) -> Floats | None:
        """Return the last fit's weights as a warm start, or None."""
        if self.warm_start and hasattr(self, "weights_") and self.weights_.index.equals(history.assets):
            return np.asarray(self.weights_.to_numpy()[history.investable])
        return None

    def orders(
        self,
        account: Account,
        *,
        deposit: float = 0.0,
        band: float | None = None,
        fractional: Any = False,
        date: Any = None,
    ) -> TradeList:
        """Return the orders that take `account` to the weights, under the fit's costs, limits and taxes.

        The options are those of `Account.orders`. To plan for a deposit, fit to an account that holds it.
        """
        if not isinstance(account, Account):
            raise OptionError(f"`account` is {account!r}. Give Account(prices, shares=..., cash=...).")
        fit = self._fitted
        weights = self._label(fit.decision.weights, "weight")
        liquidity = fit.inputs.liquidity
        slippage = None if liquidity is None else pd.Series(liquidity.slippage, fit.history.assets)
        options = fit.spec.mandate if fit.spec.is_on_date else self  # Tables count as on the fit's date.
        constraints = as_bounds_and_groups(options.constraints, fit.mandate)
        taxes = fit.spec.taxes
        if taxes is not None and date is None:
            date = trade_date(account, fit.history)
        order_options = OrderOptions(
            options.cost, constraints, deposit, band, fractional, taxes, date, slippage
        )
        return make_orders(account, weights, order_options)


def fit_step(strategy: Allocator[ForecastT]) -> FitStep[ForecastT]:
    """Return the `FitStep` of this strategy, with its options checked."""
    risk_aversion = check_option("risk_aversion", strategy.risk_aversion)
    target = strategy.target_volatility
    if target is not None:
        target = check_option("target_volatility", target)
    horizon = 1 if strategy.horizon is None else check_option("horizon", strategy.horizon)
    objective = strategy._objective()
    if strategy.stages is not None:
        objective, horizon = plan_stages(strategy, objective)
    penalty = None if strategy.penalty is None else check_option("penalty", strategy.penalty)
    spec = MandateSpec(
        strategy.constraints, strategy.cost, horizon, strategy.benchmark, strategy.check_scale, penalty
    )
    learn = strategy._learner()
    quick = strategy._quick_learner()
    if strategy.scenarios is not Allocator.scenarios and strategy._has_predictive_scenarios():
        learn = partial(_with_predictive_scenarios, learn)
        quick = quick and partial(_with_predictive_scenarios, quick)
    calibrate = check_option("calibrate", strategy.calibrate)
    taxes = None if strategy.taxes is None else check_taxes(strategy.taxes)
    return FitStep(
        StrategySpec(learn, quick or learn, objective, risk_aversion, target, calibrate, spec, taxes)
    )


def _with_predictive_scenarios(
    learn: Callable[[FitInputs, int], ForecastT], inputs: FitInputs, horizon: int
) -> ForecastT:
    forecast = learn(inputs, horizon)
    forecast.has_predictive_scenarios = True
    return forecast


def last_fit(strategy: Any) -> Fit | None:
    """Return the record of a strategy's latest fit, or None if it has none or is not one of ours."""
    return getattr(strategy, "_fit", None)


def limits_turnover(strategy: Allocator | None) -> bool:
    """Return whether the strategy has a limit on turnover, which no first purchase could meet."""
    return getattr(getattr(strategy, "constraints", None), "max_turnover", None) is not None


def plans_trades(strategy: Allocator | None) -> bool:
    """Return whether the strategy's weights depend on the current holdings."""
    cost = getattr(strategy, "cost", 0)
    has_cost = not np.isscalar(cost) or cost != 0
    penalty = getattr(strategy, "penalty", None)
    if callable(penalty) and "holdings" in keywords_of(penalty):
        return True
    if getattr(strategy, "taxes", None) is not None:
        return True
    return bool(has_cost) or limits_need(getattr(strategy, "constraints", None), "holdings")

"""The tables of a fitted strategy's HTML report. `report/allocation_page.py` lays them out."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from vbport.accounts.account import Account
from vbport.errors import VbportError
from vbport.estimators.account_report import RISK_FIGURES, summarize_orders
from vbport.estimators.active_risk import active_positions_table
from vbport.estimators.assumption_checks import warn_of_tracking_error
from vbport.estimators.binding_limits import price_limits
from vbport.estimators.fit_risk import fit_risk_forecast, measure_fit_risk
from vbport.estimators.objective_metrics import objective_metric_of
from vbport.estimators.records import Fit
from vbport.estimators.refits import Refits
from vbport.estimators.risk_figures import measure_risk
from vbport.estimators.stages import plan_by_period
from vbport.estimators.stress_tests import StressTester
from vbport.mandates.mandate import BOX_TERMS
from vbport.objectives.frontier import portfolio_statistics
from vbport.objectives.utility import MaxUtility
from vbport.report import allocation_page
from vbport.report.account_text import OrderSummary
from vbport.report.allocation_text import (
    INTERVAL_PROB,
    TAIL,
    AllocationSummary,
    LimitCosts,
    RiskByHorizon,
)
from vbport.risk.positions import Positions
from vbport.support.files import check_writable
from vbport.support.warning import collect_warnings

# The most assets for which a report shows intervals of the weights. Each posterior draw takes a solve.
_MAX_ASSETS_BOUNDS_ONLY = 150
_MAX_ASSETS_CONVEX = 60
_MAX_ASSETS_NON_CONVEX = 20  # The solve is a search.
_MAX_ASSETS_UNEQUAL_HISTORIES = 40  # The draws come from the sampler.

_REACHED_DISTANCE = 0.05  # Orders that end this near the weights, in all, have their risk.

_PERIOD_NAMES: dict[float, str] = {1: "year", 4: "quarter", 12: "month", 52: "week", 252: "day", 365: "day"}


def write_report(
    strategy: Any,
    fit: Fit[Any],
    path: str | os.PathLike[str],
    title: str,
    account: Account | OrderSummary | None,
    factors: Any,
) -> Path:
    """Write the HTML report of a strategy and its fit, and return its path.

    The path, account and factors are used first, so that a mistake in them is refused before any long work.
    A command, which has made the orders already, gives their summary in place of the account.
    """
    target = check_writable(path)
    metric = objective_metric_of(fit)
    with collect_warnings() as collected:
        orders: Any = account
        if not isinstance(account, OrderSummary | None):
            orders = summarize_orders(account, strategy.orders(account))
        exposures = None if factors is None else strategy.exposures(factors)
        intervals = _weight_intervals(strategy, fit)
        replays = _replays(fit)
        warn_of_tracking_error(fit, strategy._refits)
    risks = _risk_by_horizon(fit, strategy._refits)
    page = allocation_page.AllocationPage(
        title=title,
        allocation=_summarize_allocation(strategy, fit),
        intervals=intervals,
        factor_risk=_factor_risk(strategy),
        risks=risks,
        replays=replays,
        limits=LimitCosts(price_limits(fit, metric), metric.name, metric.spec, fit.mandate.is_convex),
        signals=strategy.signal_strength_,
        plan=plan_by_period(fit),
        exposures=exposures,
        orders=orders and _with_risk_change(orders, fit, risks),
        notes=list(dict.fromkeys(map(str, [*fit.warnings, *collected]))),
    )
    allocation_page.write_page(page, target)
    return target


def notebook_table(strategy: Any, fit: Fit[Any]) -> str:
    """Return the short HTML table that a notebook shows for a fitted strategy."""
    return allocation_page.short_table(_summarize_allocation(strategy, fit))


def _summarize_allocation(strategy: Any, fit: Fit[Any]) -> AllocationSummary:
    mandate = fit.mandate
    periods = mandate.periods_per_year or 1.0
    performance = portfolio_statistics(fit.decision.weights, fit.decision, mandate, periods)
    if fit.inputs.holdings is None:
        del performance["turnover"]
    return AllocationSummary(
        strategy=type(strategy).__name__,
        goal=objective_metric_of(fit).goal,
        target_volatility=fit.spec.target_volatility,
        rows=fit.history.index,
        periods_per_year=mandate.periods_per_year,
        cash_rate=(1 + mandate.cash_return) ** periods - 1,
        assets=_asset_table(fit, periods),
        performance=performance,
    )


def _asset_table(fit: Fit[Any], periods: float) -> pd.DataFrame:
    """Return each asset's weight, share of risk, and expected return and volatility over `periods`."""
    history = fit.history
    mandate = fit.mandate
    decision = fit.decision
    contributions = decision.weights * decision.risk.times(decision.weights)
    columns = {
        "weight": decision.weights,
        "risk_share": contributions / (contributions.sum() or np.inf),
        "expected_return": decision.mean * periods,
        "volatility": np.sqrt(decision.risk.diagonal() * periods),
    }
    if mandate.has_benchmark:
        columns["benchmark" if mandate.residual is None else "replica"] = mandate.benchmark
        columns |= active_positions_table(fit)
    # By position, with every asset given: one that can no longer be held may still have to be sold.
    assets = pd.DataFrame(columns, np.flatnonzero(history.investable)).reindex(range(len(history.assets)))
    assets = assets.fillna({"weight": 0.0, "risk_share": 0.0}).set_axis(history.assets)
    if fit.inputs.holdings is not None:
        assets["held"] = fit.inputs.holdings
    return assets


def _with_risk_change(orders: OrderSummary, fit: Fit[Any], risks: RiskByHorizon) -> OrderSummary:
    """Return the orders with the yearly risk before and after them, if the fit can forecast both."""
    table = orders.table
    assets = fit.mandate.assets
    if (
        not table["weight_before"].any()
        or "year" not in risks.table.index
        or not table.index.isin(assets).all()
    ):
        return orders

    def yearly_risk(column: str) -> pd.Series:
        weights = table[column].reindex(assets, fill_value=0.0).to_numpy()
        cash = fit.mandate.cash_return
        mean = cash + float(weights @ (fit.decision.mean - cash))
        forecast = Positions(weights).risk_forecast(fit.history, fit.decision.risk, mean)
        forecast = forecast.with_uncertain_mean(fit.forecast.mean_covariance, weights)
        return pd.Series(forecast.measure(TAIL, round(fit.mandate.periods_per_year or 1)))[RISK_FIGURES]

    # The fit's own forecast allows for the optimism of its weights, but a band may leave those unreached.
    is_reached = (table["weight_after"] - table["target_weight"]).abs().sum() < _REACHED_DISTANCE
    after = risks.table.loc["year", RISK_FIGURES] if is_reached else yearly_risk("weight_after")
    return orders._replace(risk=pd.DataFrame({"Now": yearly_risk("weight_before"), "After": after}).T)


def _factor_risk(strategy: Any) -> pd.DataFrame | None:
    """Return each factor's exposure and share of risk, or None if the covariance is not a factor model."""
    try:
        return strategy.exposures()
    except VbportError:
        return None


def _replays(fit: Fit[Any]) -> pd.DataFrame | None:
    """Return the replays of past crises, or None if there is no history with dates to replay."""
    try:
        table = StressTester.of_fit(fit).history_table()
    except VbportError:
        return None
    return table if len(table) and fit.decision.weights.any() else None


def _weight_intervals(strategy: Any, fit: Fit[Any]) -> pd.DataFrame | str:
    """Return the credible intervals of the weights, or the reason why there are none."""
    if not hasattr(strategy, "weight_intervals"):
        return f"{type(strategy).__name__} has no posterior to draw them from"
    if not isinstance(fit.spec.objective, MaxUtility):
        return "they describe the weights of best utility, and this strategy has another objective"
    max_assets = _max_assets_for_intervals(fit)
    if fit.mandate.size > max_assets:
        return (
            f"they take a solve for each draw, which for such a problem is slow beyond {max_assets} assets. "
            "weight_intervals() computes them on request"
        )
    draws = 1000 if fit.mandate.is_convex else 200
    try:
        return strategy.weight_intervals(INTERVAL_PROB, draws=draws, random_state=0)
    except VbportError as error:
        return str(error).removesuffix(".")


def _max_assets_for_intervals(fit: Fit[Any]) -> int:
    if not fit.mandate.is_convex:
        maximum = _MAX_ASSETS_NON_CONVEX
    elif fit.mandate.terms.consists_of(BOX_TERMS):
        maximum = _MAX_ASSETS_BOUNDS_ONLY
    else:
        maximum = _MAX_ASSETS_CONVEX
    return maximum if fit.history.complete else min(maximum, _MAX_ASSETS_UNEQUAL_HISTORIES)


def _risk_by_horizon(fit: Fit[Any], refits: Refits) -> RiskByHorizon:
    """Forecast the risk over each of the report's horizons."""
    horizons = _horizons(fit.mandate.periods_per_year)
    forecast = fit_risk_forecast(fit, refits)
    if max(horizons) > 1:
        forecast = forecast.with_uncertain_mean(fit.forecast.mean_covariance, fit.decision.weights)
    tracking_error = None
    with collect_warnings():  # The page says itself when the figures are not calibrated.
        rows = {name: measure_risk(forecast, None, TAIL, n).figures for n, name in horizons.items()}
        if fit.mandate.has_benchmark:
            tracking_error = float(
                measure_fit_risk(fit, refits, TAIL, max(horizons)).figures["tracking_error"]
            )
    return RiskByHorizon(pd.DataFrame(rows).T, tracking_error, forecast.is_calibrated)


def _horizons(periods_per_year: float | None) -> dict[int, str]:
    """Return {number of periods: name} for one period, and for a month and a year where those are longer."""
    if not periods_per_year:
        return {1: "period"}
    horizons = {1: _PERIOD_NAMES.get(periods_per_year, "period")}
    for periods, name in ((round(periods_per_year / 12), "month"), (round(periods_per_year), "year")):
        if periods > 1:
            horizons[periods] = name
    return horizons

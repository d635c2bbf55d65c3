"""Gathers what the page of one allocation shows, from a fitted strategy."""

import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from vbport.accounts.account import Account
from vbport.errors import VbportError, VbportWarning
from vbport.estimators.binding_limits import price_limits
from vbport.estimators.fit_risk import fit_risk_forecast, measure_fit_risk
from vbport.estimators.objective_metrics import yardstick_of
from vbport.estimators.records import Fit
from vbport.estimators.results import fit_of
from vbport.estimators.risk_figures import measure_risk
from vbport.mandates.mandate import BOX_TERMS
from vbport.objectives.frontier import describe_weights
from vbport.objectives.utility import MaxUtility
from vbport.report import allocation_page
from vbport.report.allocation_text import PROB, TAIL, Allocation, Limits, Orders, Risks
from vbport.support.files import check_writable
from vbport.support.warning import collect_warnings

# The most assets for intervals. Each draw is a solve, which is slower under limits beyond the bounds, is a
# search under those that are not convex, and with unequal histories comes from the sampler.
_MOST_PLAIN, _MOST_LIMITED, _MOST_SEARCHED, _MOST_SAMPLED = 150, 60, 20, 40


def write_report(
    strategy: Any, path: str | os.PathLike[str], title: str, account: Account | None, factors: Any
) -> Path:
    """What the user gave is used first, so that a mistake in it is refused before any long work."""
    fit, target = fit_of(strategy), check_writable(path)
    yardstick = yardstick_of(fit)
    with warnings.catch_warnings(record=True, action="always", category=VbportWarning) as caught:
        orders = None if account is None else _orders(strategy, account)
        exposures = None if factors is None else strategy.exposures(factors)
        fit.task.adopt(fit.choice, fit.choice.risk_aversion)  # The objective repeats any remark.
        intervals = _intervals(strategy, fit)
    notes = [str(each.message) for each in caught or () if issubclass(each.category, VbportWarning)]
    limits = price_limits(fit, yardstick)
    page = allocation_page.AllocationPage(
        title=title,
        allocation=_allocation(strategy, fit),
        intervals=intervals,
        factor_risk=_factor_risk(strategy),
        risks=_risks(fit),
        limits=Limits(limits, yardstick.name, yardstick.spec, fit.mandate.is_convex),
        signals=strategy.signal_strength_,
        exposures=exposures,
        orders=orders,
        notes=list(dict.fromkeys([*_doubts(fit), *notes])),
    )
    allocation_page.write_page(page, target)
    return target


def notebook_table(strategy: Any) -> str:
    return allocation_page.short_table(_allocation(strategy, fit_of(strategy)))


def _allocation(strategy: Any, fit: Fit[Any]) -> Allocation:
    history, mandate, decision = fit.history, fit.mandate, fit.decision
    weights, periods = decision.weights, mandate.periods_per_year or 1.0
    risks = weights * decision.risk.times(weights)
    columns = {
        "weight": weights,
        "risk_share": risks / (risks.sum() or np.inf),
        "expected_return": decision.mean * periods,
        "volatility": np.sqrt(decision.risk.diagonal() * periods),
    }
    if mandate.has_benchmark:
        columns["benchmark" if mandate.residual is None else "replica"] = mandate.benchmark
    # By position, with every asset given: one that can no longer be held may still have to be sold.
    assets = pd.DataFrame(columns, np.flatnonzero(history.investable)).reindex(range(len(history.assets)))
    assets = assets.fillna({"weight": 0.0, "risk_share": 0.0}).set_axis(history.assets)
    performance = describe_weights(weights, decision, mandate, periods)
    if fit.inputs.holdings is None:
        del performance["turnover"]
    else:
        assets["held"] = fit.inputs.holdings
    return Allocation(
        strategy=type(strategy).__name__,
        goal=yardstick_of(fit).goal,
        target_volatility=fit.recipe.target_volatility,
        rows=history.index,
        periods_per_year=mandate.periods_per_year,
        cash_rate=(1 + mandate.cash_return) ** periods - 1,
        assets=assets,
        performance=performance,
    )


def _orders(strategy: Any, account: Account) -> Orders:
    trades = strategy.orders(account)
    return Orders(trades.table, account.wealth, trades.cost, trades.cash)


def _factor_risk(strategy: Any) -> pd.DataFrame | None:
    try:
        return strategy.exposures()
    except VbportError:  # The risk is not a factor model's.
        return None


def _intervals(strategy: Any, fit: Fit[Any]) -> pd.DataFrame | str:
    """The intervals of the weights, or why there are none."""
    mandate = fit.mandate
    if not hasattr(strategy, "weight_intervals"):
        return f"{type(strategy).__name__} has no posterior to draw them from"
    if not isinstance(fit.recipe.objective, MaxUtility):
        return "they describe the weights of best utility, and this strategy has another objective"
    is_box = mandate.terms.consists_of(BOX_TERMS)
    most = _MOST_SEARCHED if not mandate.is_convex else _MOST_PLAIN if is_box else _MOST_LIMITED
    if mandate.size > (most := most if fit.history.complete else min(most, _MOST_SAMPLED)):
        return (
            f"they take a solve for each draw, which for such a problem is slow beyond {most} assets. "
            "weight_intervals() computes them on request"
        )
    try:
        return strategy.weight_intervals(PROB, draws=1000 if mandate.is_convex else 200, random_state=0)
    except VbportError as error:
        return str(error).removesuffix(".")


def _risks(fit: Fit[Any]) -> Risks:
    """The next period, and a month and a year where those are longer."""
    yearly, horizons = fit.mandate.periods_per_year or 1.0, {1: "period"}
    for periods, name in ((round(yearly / 12), "month"), (round(yearly), "year")):
        if periods > 1 or (periods == 1 and yearly in (1, 12) and fit.mandate.periods_per_year):
            horizons[periods] = name
    if horizons[1] == "period":
        horizons[1] = {4.0: "quarter", 52.0: "week", 252.0: "day", 365.0: "day"}.get(yearly, "period")
    outlook, tracking_error = fit_risk_forecast(fit), None
    with collect_warnings():  # The page says so itself.
        table = pd.DataFrame(
            {name: measure_risk(outlook, None, TAIL, n).figures for n, name in horizons.items()}
        ).T
        if fit.mandate.has_benchmark:
            tracking_error = float(measure_fit_risk(fit, TAIL, max(horizons)).figures["tracking_error"])
    return Risks(table, tracking_error, outlook.is_calibrated)


def _doubts(fit: Fit[Any]) -> list[str]:
    doubt = fit.forecast.convergence_warning(fit.decision, fit.choice.risk_aversion)
    unsettled = "the solver did not converge. The weights meet the limits, but better ones may exist."
    return [note for note in (doubt, None if fit.decision.converged else unsettled) if note]

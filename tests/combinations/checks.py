"""The checks of a case. Each fault is a line that opens with its kind."""

import dataclasses
import traceback
import warnings
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import pandas as pd

from tests.combinations.case import PERIODS_PER_YEAR, State
from vbport import Costs, InfeasibleError, VbportError, errors
from vbport.backtest import walk_forward
from vbport.objectives import MinRisk

VOLUME_WINDOW = 21
# An optimum is flat to first order, so equal objectives fix the weights only to their square root.
OBJECTIVE_TOLERANCE = 1e-8
WEIGHT_TOLERANCE = 1e-4


class Decision(NamedTuple):
    """The outcome of one fit or one rebalance: weights in the order of the case's assets, or an error."""

    state: State
    weights: np.ndarray | None = None
    objective: float | None = None
    error: type | None = None
    message: str = ""


def faults(case):
    """Return every fault that the case shows."""
    with warnings.catch_warnings(action="ignore", category=errors.VbportWarning):
        decisions = decide(case, case.assets)
        found = [fault for decision in decisions for fault in decision_faults(case, decision)]
        if case.convex and not case.sampled and not found:
            shuffled = list(np.random.default_rng(0).permutation(case.assets[1:])) + case.assets[:1]
            found += order_faults(case, decisions, decide(case, shuffled))
    return found


def decide(case, columns):
    """Return the case's decisions, with the columns of its returns in this order."""
    run = fit_once if case.backtest is None else backtest
    try:
        return run(case, case.returns[columns])
    except Exception as error:
        message = str(error) if isinstance(error, VbportError) else traceback.format_exc()
        return [Decision(state_of_fit(case), error=type(error), message=message)]


def state_of_fit(case):
    holdings = np.zeros(len(case.assets)) if case.holdings is None else case.holdings.to_numpy()
    tradable = case.returns.iloc[-1].notna().to_numpy()
    return State(tradable, holdings, case.data.get("capital"), mean_volume(case, len(case.returns)))


def mean_volume(case, row):
    if "volumes" not in case.data:
        return None
    return case.data["volumes"].to_numpy()[row - VOLUME_WINDOW : row].mean(axis=0)


def with_moments(case, state, fit):
    """Return the state with the fit's forecast. An index adds a residual risk that no attribute gives."""
    mean = PERIODS_PER_YEAR * fit.expected_returns_[case.assets].fillna(0).to_numpy()
    if "benchmark_returns" in case.data:
        return state._replace(mean=mean)
    covariance = PERIODS_PER_YEAR * fit.covariance_.loc[case.assets, case.assets].fillna(0).to_numpy()
    return state._replace(mean=mean, covariance=covariance)


def fit_once(case, returns):
    fit = case.strategy().fit(returns, holdings=case.account or case.holdings, **case.data)
    state = with_moments(case, state_of_fit(case), fit)
    return [Decision(state, fit.weights_[case.assets].to_numpy(), fit.objective_)]


def backtest(case, returns):
    """Return a decision for each rebalance. Failed fits hold their weights, so that each can be judged."""
    # A ledger that pays for each order drops those below the fee, even one that restores a limit.
    paid = Costs(**case.costs | {"per_order": 0.0})
    options = case.data | case.backtest | {"cost": paid, "on_error": "hold"}
    result = walk_forward(returns, {"strategy": case.strategy()}, **options)
    failures = dict(zip(result.failures["date"], result.failures["error"], strict=True))
    # Limits are relaxed only where they conflict, so a listed breach is judged as a refusal is.
    for breach in result.breaches[result.breaches["limit"] != "soft"].itertuples():
        failures.setdefault(breach.date, f"InfeasibleError: {breach.limit} was passed.")
    traded = result.weights["strategy"][case.assets]
    universe = result.universe[case.assets]
    delay = case.backtest.get("delay", 0)
    holdings = np.zeros(len(case.assets))
    capital = case.data.get("capital", 1.0)
    decisions = []
    for date, net_return in result.returns["strategy"].items():
        if date in traded.index:
            row = case.returns.index.get_loc(date)
            chosen_on = case.returns.index[row - delay]
            tradable = universe.loc[date].to_numpy()
            # Limits on trades exempt a forced sale, and a delayed trade can pass them by its drift.
            is_exempt = delay > 0 or holdings[~tradable].any()
            state = State(tradable, None if is_exempt else holdings, capital, mean_volume(case, row))
            holdings = traded.loc[date].to_numpy()
            failure = failures.get(chosen_on, failures.get(date))
            decisions.append(Decision(state, holdings) if failure is None else refusal(state, failure))
        holdings = drifted(case, holdings, date, result.cash_returns[date])
        capital *= 1 + net_return
    return decisions


def refusal(state, failure):
    """Return the decision for a line of a backtest's failures, which opens with the error's class."""
    return Decision(state, error=getattr(errors, failure.partition(":")[0], Exception), message=failure)


def drifted(case, weights, date, cash_return):
    """Return the weights after one period's returns and fees."""
    returns = case.returns.loc[date].fillna(0).to_numpy()
    borrow = pd.Series(case.costs.get("borrow", 0.0), case.assets).to_numpy() @ np.maximum(-weights, 0)
    financing = case.costs.get("financing", 0.0) * max(weights.sum() - 1, 0)
    gross = weights @ returns + cash_return * (1 - weights.sum()) - (borrow + financing) / PERIODS_PER_YEAR
    return weights * (1 + returns) / (1 + gross)


def decision_faults(case, decision):
    if decision.error is None and not np.isfinite(decision.weights).all():
        return [f"weights not finite: {decision.weights}"]
    if decision.error is None:
        return [f"breach: {breach}" for breach in breaches(case, decision.weights, decision.state)]
    if not issubclass(decision.error, VbportError):
        return [f"raw error: {decision.message}"]
    if issubclass(decision.error, case.documented_errors):
        return []
    if not issubclass(decision.error, InfeasibleError):
        return [f"valid input refused: {decision.error.__name__}: {decision.message}"]
    weights = feasible_weights(case, decision.state)
    return [] if weights is None else [f"false conflict: {decision.message} Feasible: {weights.round(6)}"]


def breaches(case, weights, state):
    """Return each limit that the weights pass, and by how much."""
    found = []
    for limit in case.limits:
        if limit.can_be_checked(state):
            excess = np.max(limit.excess(weights, state, np))
            if not excess <= limit.tolerance:
                found.append(f"{limit.name} by {excess:.3g}")
    return found


def feasible_weights(case, state):
    """Return weights that are proven to meet every limit, or None.

    The candidates are the reference weights, and CVXPY's solution under the convex limits.
    """
    if not all(limit.can_be_checked(state) for limit in case.limits):
        state = with_cautious_moments(case, state)
    if not all(limit.can_be_checked(state) for limit in case.limits):
        return None
    reference = case.reference.to_numpy()
    if not breaches(case, reference, state):
        return reference
    w = cp.Variable(len(case.assets))
    slack = cp.Variable(nonneg=True)
    constraints = [limit.excess(w, state, cp) <= slack for limit in case.limits if limit.convex]
    cp.Problem(cp.Minimize(slack), constraints).solve(cp.CLARABEL, tol_feas=1e-10, tol_gap_abs=1e-10)
    return None if breaches(case, w.value, state) else w.value


def with_cautious_moments(case, state):
    """Return the state with the forecast of a fit that has no limits, since a refused fit shows none.

    Under utility the variational covariance grows a little with the position, so it is overstated here.
    A calibrated covariance, or a backtest's, stays unknown.
    """
    if case.backtest is not None or case.options.get("calibrate"):
        return state
    options = {
        name: value for name, value in case.options.items() if name not in ("objective", "target_volatility")
    }
    if case.options.get("objective") is not None:
        options["objective"] = MinRisk()
    unlimited = dataclasses.replace(case, options=options, constraints={}, costs={})
    state = with_moments(case, state, unlimited.strategy().fit(case.returns, **case.data))
    return state if state.covariance is None else state._replace(covariance=1.2 * state.covariance)


def order_faults(case, decisions, reordered):
    """Return the first difference between the decisions under two orders of the columns."""
    for one, other in zip(decisions, reordered, strict=False):
        if one.error is not other.error:
            return [
                f"order of columns: the error is {one.error} or {other.error}. {one.message}{other.message}"
            ]
        if one.objective is not None:
            change = abs(one.objective - other.objective)
            if not change <= OBJECTIVE_TOLERANCE + 1e-6 * abs(one.objective):
                return [f"order of columns: the objective is {one.objective} or {other.objective}"]
        if not case.unique_weights:
            break  # Later rebalances may start from different holdings.
        if one.weights is not None:
            change = np.abs(one.weights - other.weights).max()
            if not change <= WEIGHT_TOLERANCE:
                return [f"order of columns: a weight moves by {change:.3g}"]
    return []

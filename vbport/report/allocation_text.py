"""The contents of an allocation's report as plain records, and the sentences that describe them."""

from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd

from vbport.report.formatting import describe_periods, format_count, format_number

INTERVAL_PROB = 0.9  # of the weights' intervals
TAIL = 0.05  # the probability of passing the value at risk


class AllocationSummary(NamedTuple):
    """The weights of a fit, what they were chosen for, and the performance that the model expects."""

    strategy: str  # the name of its class
    goal: str  # follows "It seeks"
    target_volatility: float | None
    rows: pd.Index  # of the history, if any
    periods_per_year: float | None
    cash_rate: float
    assets: pd.DataFrame  # weight, risk_share, expected_return, volatility; perhaps benchmark and held
    performance: Mapping[str, float]

    @property
    def time_unit(self) -> str:
        """The unit of time of every figure here."""
        return "a year" if self.periods_per_year else "a period"

    @property
    def cash(self) -> float:
        """The fraction of wealth in cash, which is negative for a loan."""
        return 1.0 - float(self.assets["weight"].sum())


class RiskByHorizon(NamedTuple):
    """The risk forecast over each horizon that the report shows."""

    table: pd.DataFrame  # horizons, shortest first × expected_return, volatility, value_at_risk, cvar
    tracking_error: float | None  # over the longest
    is_calibrated: bool


class LimitCosts(NamedTuple):
    """Whether each limit binds, and what lifting it would gain."""

    table: pd.DataFrame  # limits × standing, binds, cost, expected_return, volatility, remark
    metric: str  # what `cost` is in
    spec: str  # the format of `cost`
    is_exact: bool  # False where a search meets limits that are not convex


def describe_method(allocation: AllocationSummary) -> str:
    """Say which strategy chose the weights, from what data, and with what goal."""
    source = "the forecast that it was given"
    if len(allocation.rows):
        source = describe_periods(allocation.rows, allocation.periods_per_year)
    goal = allocation.goal
    target = allocation.target_volatility
    if target is not None:
        risk = "tracking error" if "tracking_error" in allocation.performance else "volatility"
        goal += f", with a target {risk} of {target:.1%} a year"
    return f"{allocation.strategy} chose these weights from {source}. It seeks {goal}."


def describe_holdings(allocation: AllocationSummary) -> str:
    """Say how many assets are held, how much is in cash, and which position is largest."""
    weights = allocation.assets["weight"]
    held = weights[weights != 0]
    shorts = int((weights < 0).sum())
    if held.empty:
        return "The portfolio holds nothing but cash."
    text = f"The portfolio holds {len(held):,} of {format_count(len(weights), 'asset')}"
    if shorts:
        text += f", {shorts:,} of them short"
    cash = allocation.cash
    if abs(cash) > 5e-4:
        text += f", and {cash:.1%} in cash" if cash > 0 else f", and borrows {-cash:.1%} of its worth"
    largest = int(held.abs().argmax())
    size = format_number(held.iloc[largest], ".2%")
    ties = int(((held - held.iloc[largest]).abs() < 1e-9).sum())
    if ties == 1:
        return f"{text}. The largest position is {held.index[largest]}, at {size}."
    subject = "Each" if ties == len(held) else f"Each of the {ties:,} largest"
    return f"{text}. {subject} is {size}."


def describe_expected_performance(allocation: AllocationSummary) -> str:
    """State the model's expected return, volatility and Sharpe ratio, and any tracking error and turnover."""
    expected = allocation.performance
    text = (
        f"Before costs, the model expects {format_number(expected['expected_return'], '.1%')} "
        f"{allocation.time_unit} at {expected['volatility']:.1%} volatility: a Sharpe ratio of "
        f"{format_number(expected['sharpe'], '.2f')}, with cash earning "
        f"{format_number(allocation.cash_rate, '.1%')}."
    )
    if "tracking_error" in expected:
        text += f" Its tracking error is {expected['tracking_error']:.1%}."
    if "turnover" in expected:
        text += f" Purchases and sales come to {expected['turnover']:.1%} of wealth."
    return text


def describe_loss(risks: RiskByHorizon, horizon: str, wealth: float | None) -> str:
    """State the value at risk and the CVaR over a horizon in plain words, and in money given `wealth`."""

    def amount(share: float) -> str:
        return f"{abs(share):.1%}" + ("" if wealth is None else f" ({abs(share) * wealth:,.0f})")

    value_at_risk, cvar, volatility = risks.table.loc[horizon, ["value_at_risk", "cvar", "volatility"]]
    if volatility == 0:
        return f"No risk is forecast for the next {horizon}."
    event = "losing more" if value_at_risk > 0 else "gaining less"
    outcome = "loss" if cvar > 0 else "gain"
    return (
        f"Over the next {horizon} there is a 1 in {1 / TAIL:.0f} chance of {event} than "
        f"{amount(value_at_risk)}, and the average {outcome} in those cases is {amount(cvar)}."
    )


def describe_limits(limits: LimitCosts) -> str:
    """Say how many limits bind, and which costs most. The budget, which nobody chose, is left out."""
    binding = limits.table[limits.table["binds"].astype(bool)]
    has_budget = "Budget" in binding.index
    binding = binding.drop(index="Budget", errors="ignore")
    if binding.empty:
        return "No limit binds, apart from the budget." if has_budget else "No limit binds."
    text = "1 limit binds" if len(binding) == 1 else f"{len(binding):,} limits bind"
    if has_budget:
        text += ", apart from the budget"
    cost = binding["cost"].iloc[0]
    if not cost > 0:
        return f"{text}, at no cost." if binding["cost"].notna().all() else f"{text}."
    if not format(cost, limits.spec).strip("+0.%"):
        return f"{text}, at almost no cost."
    which = "it is" if len(binding) == 1 else "the costliest is"
    return f"{text}: {which} “{binding.index[0]}”, which costs {cost:{limits.spec}} in {limits.metric}."

"""The column headings and summary sentences of a backtest, for the terminal and the HTML report."""

from collections.abc import Hashable, Sequence

import pandas as pd

from vbport.report.formatting import TableColumn, format_count, format_number, format_row_label

_SIGNIFICANCE_LEVEL = 0.05
# The name of a period, with the lowest and the highest number of them in a year.
_TIME_UNITS = {
    "year": (1, 1),
    "quarter": (4, 4),
    "month": (12, 12),
    "week": (50, 53),
    "trading day": (235, 315),
    "day": (360, 366),
}
METRICS = {
    "annual_return": TableColumn("Return a year", "return", ".1%", 1),
    "volatility": TableColumn("Volatility", "vol", ".1%", -1),
    "sharpe": TableColumn("Sharpe ratio", "Sharpe", ".2f", 1),
    "sortino": TableColumn("Sortino ratio", "Sortino", ".2f", 1),
    "certainty_equivalent": TableColumn("Certainty equivalent", "CE", ".1%", 1),
    "cvar": TableColumn("CVaR 95%", "CVaR", ".1%", -1),
    "max_drawdown": TableColumn("Worst drawdown", "drawdown", ".1%", -1),
    "turnover": TableColumn("Turnover a year", "turnover", ".2f", -1),
    "wealth": TableColumn("Final wealth", "wealth", ",.2f", 1),
    "regret": TableColumn("Regret", "regret", ",.2f", -1),
    "rescaled_regret": TableColumn("Rescaled regret", "rescaled", ".2f", -1),
}
MONEY = {
    "final_balance": TableColumn("Final balance", "balance", ",.0f", 1),
    "money_weighted_return": TableColumn("Money-weighted return", "return", ".2%", 1),
    "balance_after_sale": TableColumn("After selling everything", "if all sold", ",.0f", 1),
    "return_after_sale": TableColumn("Return after selling", "return if sold", ".2%", 1),
    "tax_paid": TableColumn("Estimated tax paid", "est. tax", ",.0f"),
    "paid_in": TableColumn("Paid in, with the capital", "paid in", ",.0f"),
    "taken_out": TableColumn("Taken out", "taken out", ",.0f"),
}
RELATIVE = {
    "tracking_error": TableColumn("Tracking error", "tracking", ".1%"),
    "information_ratio": TableColumn("Information ratio", "IR", ".2f", 1),
    "beta": TableColumn("Beta", "beta", ".2f"),
    "alpha": TableColumn("Alpha a year", "alpha", "+.1%", 1),
}
COSTS = {
    "total": TableColumn("All costs", "total", ".2%", -1),
    "proportional": TableColumn("Spread and commission", "spread", ".2%"),
    "impact": TableColumn("Market impact", "impact", ".2%"),
    "per_order": TableColumn("Fees per order", "orders", ".2%"),
    "borrow": TableColumn("Borrowing shares", "borrow", ".2%"),
    "financing": TableColumn("Margin on loans", "loans", ".2%"),
}
RISK_CHECK = {"bias": TableColumn("Realised over forecast", "bias", ".2f")} | {
    f"{key}_{tail}": TableColumn(title.format(tail), short.format(tail), spec)
    for tail in ("5%", "1%")
    for key, title, short, spec in (
        ("breaches", "Breaches, against {}", "at {}", ".1%"),
        ("kupiec", "p of the rate at {}", "rate p {}", ".3f"),
        ("christoffersen", "p of runs at {}", "runs p {}", ".3f"),
    )
}
BREACHES = {
    "limit": TableColumn("Limit", "limit", ""),
    "rebalances": TableColumn("Times", "times", ",.0f"),
    "value": TableColumn("Value", "value", ".4g"),
    "bound": TableColumn("Bound", "bound", ".4g"),
    "date": TableColumn("Date", "date", ""),
}
COMPARISON = {
    "difference": TableColumn("Sharpe difference", "difference", "+.2f"),
    "lower": TableColumn("95% interval from", "95% from", "+.2f"),
    "upper": TableColumn("to", "to", "+.2f"),
    "p_value": TableColumn("p-value", "p", ".3f"),
    "p_adjusted": TableColumn("Adjusted p-value", "adjusted p", ".3f"),
}


def describe_span(periods: pd.Index, assets: int, periods_per_year: float) -> str:
    """Say how many assets were tested, and over which periods."""
    length = format_duration(len(periods), periods_per_year)
    return (
        f"{format_count(assets, 'asset')}, tested on {length} ({periods_per_year:g} a year) "
        f"from {format_row_label(periods[0])} to {format_row_label(periods[-1])}."
    )


def time_unit(periods_per_year: float) -> str:
    """Return what one period is called, such as "month". One of an unusual length is a "period"."""
    names = (name for name, (low, high) in _TIME_UNITS.items() if low <= round(periods_per_year, 1) <= high)
    return next(names, "period")


def format_duration(periods: int, periods_per_year: float) -> str:
    """Format a number of periods as a length of time: "3 months" or "21 trading days"."""
    return format_count(periods, time_unit(periods_per_year))


def describe_richest(money: pd.DataFrame) -> str:
    """Say who ended with the most. `money` has the columns of `MONEY` that apply."""
    richest = money.iloc[money["final_balance"].argmax()]
    if richest["final_balance"] == 0:
        return "Every account ended empty." if len(money) > 1 else f"“{richest.name}” ended with nothing."
    has_tax = "tax_paid" in money
    text = (
        f"“{richest.name}” ended {'richest, ' if len(money) > 1 else ''}with {richest['final_balance']:,.0f}"
    )
    if has_tax:
        text += " after estimated tax"
    text += f", from {richest['paid_in']:,.0f} paid in"
    if richest.get("taken_out"):
        text += f" and after {richest['taken_out']:,.0f} taken out"
    if not has_tax:
        return f"{text}."
    after_sale = money.iloc[money["balance_after_sale"].argmax()]
    who = "it" if after_sale.name == richest.name else f"“{after_sale.name}”"
    most = "the most, " if len(money) > 1 else ""
    return (
        f"{text}. After selling everything, {who} would have {most}{after_sale['balance_after_sale']:,.0f}."
    )


def describe_findings(
    description: str,
    summary: pd.DataFrame,
    bayesian: Sequence[Hashable],
    comparison: pd.DataFrame | None,
    baseline: Hashable,
    cash_rate: float,
    benchmark: pd.Series | None = None,
    money: pd.DataFrame | None = None,
) -> dict[str, str]:
    """Return the sentences that sum up a backtest, under the keys run, ours, winner, luck and cash.

    `bayesian` names the strategies that are vbport's own method, `cash_rate` is yearly, and `benchmark` is
    the benchmark's own row of metrics. `money` is as for `describe_richest`, where there was a capital.
    """
    richest = "" if money is None else f"{describe_richest(money)} "
    if comparison is not None:
        luck = describe_significance(comparison, baseline)
    else:
        lacking = "a longer record" if len(summary) > 1 else "a second strategy"
        luck = f"Luck cannot be ruled out: a test needs {lacking}."
    if cash_rate == 0:
        cash = "The Sharpe ratios assume that cash earned nothing, which flatters them if it earned more."
    else:
        rate = format_number(cash_rate, ".2%")
        cash = f"The Sharpe ratios are of returns above cash, which earned {rate} a year."
    return {
        "run": " ".join(description.splitlines()),
        "ours": _describe_ours(bayesian, len(summary)),
        "winner": richest + _describe_winner(summary, bayesian) + _describe_benchmark(summary, benchmark),
        "luck": luck,
        "cash": cash,
    }


def _describe_ours(bayesian: Sequence[Hashable], count: int) -> str:
    """Say which of the `count` strategies are vbport's Bayesian ones."""
    if not bayesian:
        subject = "None of the strategies is" if count > 1 else "The strategy is not"
        return f"{subject} vbport's Bayesian one."
    *first, last = (f"“{name}”" for name in bayesian)
    text = f"vbport's Bayesian strategy is {last}"
    if first:
        text = f"vbport's Bayesian strategies are {', '.join(first)} and {last}"
    others = count - len(bayesian)
    if not others:
        return f"{text}."
    subject = "the other is" if others == 1 else "the others are"
    return f"{text}; {subject} there for comparison."


def _describe_winner(summary: pd.DataFrame, bayesian: Sequence[Hashable]) -> str:
    """Say which strategy had the highest Sharpe ratio, and where the best Bayesian one ranked."""
    sharpe = summary["sharpe"].dropna().sort_values(ascending=False, kind="stable")
    if sharpe.empty:
        return "There is no Sharpe ratio, since the returns never varied."
    leader = summary.iloc[summary["sharpe"].argmax()]
    had = "the highest Sharpe ratio after costs," if len(summary) > 1 else "a Sharpe ratio after costs of"
    text = (
        f"“{leader.name}” had {had} {format_number(leader['sharpe'], '.2f')}: it returned "
        f"{format_number(leader['annual_return'], '.1%')} a year at {leader['volatility']:.1%} volatility, "
        f"and its worst drawdown was {leader['max_drawdown']:.0%}."
    )
    place = next((place for place, name in enumerate(sharpe.index) if name in bayesian), 0)
    if place:
        text += (
            f" “{sharpe.index[place]}” ranked {place + 1} of {len(summary)}, with "
            f"{format_number(sharpe.iloc[place], '.2f')}."
        )
    return text


def _describe_benchmark(summary: pd.DataFrame, benchmark: pd.Series | None) -> str:
    """State the benchmark's Sharpe ratio and return, and whether it beat every strategy."""
    if benchmark is None or pd.isna(benchmark["sharpe"]):
        return ""
    sharpe = benchmark["sharpe"]
    lead = "The benchmark came out ahead: it" if sharpe > summary["sharpe"].max() else "The benchmark"
    return (
        f" {lead} had a Sharpe ratio of {format_number(sharpe, '.2f')} and returned "
        f"{format_number(benchmark['annual_return'], '.1%')} a year."
    )


def describe_significance(comparison: pd.DataFrame, baseline: Hashable) -> str:
    """Say which Sharpe ratios differ significantly from the baseline's, by the adjusted p-values."""
    tested = comparison.dropna(subset="p_adjusted")
    if tested.empty:
        return (
            f"No Sharpe ratio could be compared with that of {baseline}: returns that never vary have none."
        )
    significant = tested[tested["p_adjusted"] < _SIGNIFICANCE_LEVEL]
    if significant.empty:
        return f"No Sharpe ratio differs from that of {baseline} by more than luck could explain."
    difference = significant["difference"]
    sides = {"higher": significant.index[difference > 0], "lower": significant.index[difference < 0]}
    findings = ", and ".join(
        f"{side} for {', '.join(map(str, names))}" for side, names in sides.items() if len(names)
    )
    rest = " The other differences could be luck." if len(significant) < len(tested) else ""
    return f"Against {baseline}, the Sharpe ratio is significantly {findings}.{rest}"

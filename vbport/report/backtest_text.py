"""How a backtest is put into words, for the terminal and the HTML report alike."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import pandas as pd

LEVEL = 0.05
_FREQUENCIES = {1: "yearly", 4: "quarterly", 12: "monthly", 52: "weekly", 252: "daily", 365: "daily"}


class Column(NamedTuple):
    title: str
    short: str  # for a terminal
    spec: str
    better: int = 0  # 1 if more is better, −1 if less is


METRICS = {
    "annual_return": Column("Return a year", "return", ".1%", 1),
    "volatility": Column("Volatility", "vol", ".1%", -1),
    "sharpe": Column("Sharpe ratio", "Sharpe", ".2f", 1),
    "sortino": Column("Sortino ratio", "Sortino", ".2f", 1),
    "certainty_equivalent": Column("Certainty equivalent", "CE", ".1%", 1),
    "cvar": Column("CVaR 95%", "CVaR", ".1%", -1),
    "max_drawdown": Column("Worst drawdown", "drawdown", ".1%", -1),
    "turnover": Column("Turnover a year", "turnover", ".2f", -1),
    "wealth": Column("Final wealth", "wealth", ",.2f", 1),
    "regret": Column("Regret", "regret", ",.2f", -1),
    "rescaled_regret": Column("Rescaled regret", "rescaled", ".2f", -1),
}
COMPARISON = {
    "difference": Column("Sharpe difference", "difference", "+.2f"),
    "lower": Column("95% interval from", "95% from", "+.2f"),
    "upper": Column("to", "to", "+.2f"),
    "p_value": Column("p-value", "p", ".3f"),
    "p_adjusted": Column("Adjusted p-value", "adjusted p", ".3f"),
}


def row_name(label: Any) -> str:
    """A date without its midnight, or "row 7"."""
    if isinstance(label, pd.Timestamp):
        return str(label.date() if label == label.normalize() else label)
    return str(label) if isinstance(label, pd.Period) else f"row {label}"


def describe_span(periods: pd.Index, assets: int, periods_per_year: float) -> str:
    kind = _FREQUENCIES.get(int(periods_per_year)) if periods_per_year.is_integer() else None
    return (
        f"{assets:,} asset{'s' * (assets != 1)}, tested on {len(periods):,} {f'{kind} ' if kind else ''}"
        f"period{'s' * (len(periods) != 1)} ({periods_per_year:g} a year) "
        f"from {row_name(periods[0])} to {row_name(periods[-1])}."
    )


def verdict(comparison: pd.DataFrame, baseline: Hashable) -> str:
    """What the adjusted tests allow one to say."""
    tested = comparison.dropna(subset="p_adjusted")
    if tested.empty:
        return (
            f"No Sharpe ratio could be compared with that of {baseline}: returns that never vary have none."
        )
    clear = tested[tested["p_adjusted"] < LEVEL]
    if clear.empty:
        return f"No Sharpe ratio differs from that of {baseline} by more than luck could explain."
    sides = {"higher": clear.index[clear["difference"] > 0], "lower": clear.index[clear["difference"] < 0]}
    findings = ", and ".join(
        f"{side} for {', '.join(map(str, names))}" for side, names in sides.items() if len(names)
    )
    rest = " The other differences could be luck." if len(clear) < len(tested) else ""
    return f"Against {baseline}, the Sharpe ratio is significantly {findings}.{rest}"

"""The risk forecast as `vbport allocate` and `vbport risk` print it: in sentences, or as JSON."""

import math
from typing import Any, NamedTuple

import pandas as pd

from vbport.report.formatting import format_span


class RiskForecastSummary(NamedTuple):
    """A risk forecast, with the settings that are needed to describe it."""

    figures: pd.Series  # as `risk_forecast` returns them
    is_calibrated: bool
    period_std: dict[str, float]  # as in `RiskFigures`
    tail: float
    periods: int
    periods_per_year: float | None
    capital: float | None  # the portfolio's value, in money

    def annualised(self, name: str) -> float:
        """Return the figure "volatility" or "tracking_error" of one period, scaled to a year, or NaN."""
        return self.period_std[name] * math.sqrt(self.periods_per_year or math.nan)

    def as_json(self) -> dict[str, Any]:
        """Return the figures and their settings, for --format json."""
        settings = {"tail": self.tail, "periods": self.periods, "calibrated": self.is_calibrated}
        return {**self.figures, **settings, "yearly_volatility": self.annualised("volatility")}

    def describe(self) -> str:
        """Return the forecast as two or three lines of plain English."""
        if self.figures["volatility"] == 0:
            return f"No risk is forecast for the next {self._horizon()}."
        lines = [self._describe_moments(), self._describe_tail()]
        if "tracking_error" in self.figures:
            annual = f" ({self.annualised('tracking_error'):.1%} a year)" if self.periods_per_year else ""
            lines.append(
                f"The tracking error to the benchmark is {self.figures['tracking_error']:.2%}{annual}."
            )
        return "\n".join(lines)

    def _describe_moments(self) -> str:
        annual = ""
        if self.periods_per_year and self.periods_per_year != self.periods:
            annual = f" ({self.annualised('volatility'):.1%} a year)"
        return (
            f"Over the next {self._horizon()}, expect a return of {self.figures['expected_return']:z.2%}, "
            f"with a volatility of {self.figures['volatility']:.2%}{annual}."
        )

    def _describe_tail(self) -> str:
        value_at_risk = self.figures["value_at_risk"]
        cvar = self.figures["cvar"]
        one_in = 1 / self.tail
        chance = f"1 in {one_in:,.0f}" if abs(one_in - round(one_in)) < 1e-6 else f"{100 * self.tail:g}%"
        event = "losing more" if value_at_risk >= 0 else "gaining less"
        outcome = "loss" if cvar >= 0 else "gain"
        return (
            f"There is a {chance} chance of {event} than {self._amount(value_at_risk)}, the value at risk. "
            f"When that happens, the average {outcome} is {self._amount(cvar)}, the CVaR."
        )

    def _horizon(self) -> str:
        """Return the forecast's horizon in words, such as "month" or "21 trading days"."""
        return format_span(self.periods, self.periods_per_year).removeprefix("1 ")

    def _amount(self, share: float) -> str:
        """Return the size of a share of wealth as a percentage, and in money if the capital is known."""
        in_money = "" if self.capital is None else f" ({abs(share) * self.capital:,.0f})"
        return f"{abs(share):.2%}{in_money}"

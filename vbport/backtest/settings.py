"""The options that a backtest ran with, and their description in words."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass

from vbport.accounts.taxes import Taxes
from vbport.mandates.costs import Costs, Rate
from vbport.report.backtest_text import format_duration


@dataclass(frozen=True)
class BacktestSettings:
    """The options of a backtest, with the defaults filled in."""

    window: int
    rebalance: int | str  # periods, a calendar, or words such as "on 12 given dates"
    expanding: bool
    cost_range: tuple[float, float]  # the proportional cost of the cheapest and the dearest asset
    periods_per_year: float
    risk_aversion: float
    min_history: int
    max_gap: int
    baseline: Hashable  # what `compare` tests against, unless told otherwise
    strategies: dict[Hashable, str]  # what each one is
    costs: Costs | None = None  # where `cost` was one
    capital: float | None = None
    delay: int = 0
    has_holdings: bool = False  # whether it started from given holdings, and not from cash
    band: float | None = None
    taxes: Taxes | None = None

    def describe(self) -> str:
        """Describe the window, the rebalancing, the costs, the capital and any tax."""
        kind = "Expanding window from" if self.expanding else "Rolling window of"
        frequency = self.rebalance
        if isinstance(frequency, int):
            frequency = f"every {format_duration(frequency, self.periods_per_year).removeprefix('1 ')}"
        if self.band is not None:
            frequency += f" outside a band of {100 * self.band:g}%"
        if self.delay:
            frequency += f" with a delay of {format_duration(self.delay, self.periods_per_year)}"
        *costs, last = self._describe_costs()
        paid = f"{', '.join(costs)} and {last}" if costs else last
        capital = "" if self.capital is None else f", from a capital of {self.capital:,.0f}"
        if self.has_holdings:
            capital += " in the given holdings" if capital else ", from the given holdings"
        window = format_duration(self.window, self.periods_per_year)
        text = f"{kind} {window}, rebalanced {frequency}, paying {paid}{capital}."
        if self.taxes is not None:
            text += (
                f" Tax on gains is estimated at {100 * self.taxes.short_term:g}%, or "
                f"{100 * self.taxes.long_term:g}% after {self.taxes.long_after_days:,} days."
            )
        return text

    def _describe_costs(self) -> Iterator[str]:
        yield f"{_format_range(dict(enumerate(self.cost_range)), 1e4)} basis points of each trade"
        costs = self.costs
        if costs is None:
            return
        if costs.impact:
            yield f"market impact with a coefficient of {_format_range(costs.impact)}"
        if costs.per_order:
            yield f"{_format_range(costs.per_order)} an order"
        if costs.borrow:
            yield f"{_format_range(costs.borrow, 100)}% a year on shorts"
        if costs.financing:
            yield f"a margin of {_format_range(costs.financing, 100)}% a year on loans"


def _format_range(rate: Rate, scale: float = 1.0) -> str:
    """Format a rate times `scale`: as one number, or as "lowest to highest" where it differs by asset."""
    values = [rate] if isinstance(rate, int | float) else [each for _, each in rate.items()]
    return " to ".join(dict.fromkeys(f"{end * scale:g}" for end in (min(values), max(values))))

"""A projection of wealth in plain sentences, for the terminal and the HTML page."""

from typing import NamedTuple

import pandas as pd

from vbport.report.formatting import format_count

SAFE_CHANCE = 0.9
LOWER_BY = 0.02  # the fall in yearly returns whose effect the page shows
PERCENTILES = {"5%": 0.05, "25%": 0.25, "median": 0.5, "75%": 0.75, "95%": 0.95}
_NO_INFLATION = (
    "No inflation is allowed for. Unless the returns are real, withdrawals buy less each year, and these "
    "amounts overstate what the money will buy. Give inflation (--inflation), such as 0.025."
)


class ProjectionBasis(NamedTuple):
    """What a projection's returns rest on."""

    weights: pd.DataFrame  # the first year of each stage × the assets that are held
    source: str  # of the expected returns, as in "the long-run prior and 10 years of history"
    cash_rate: float  # a year
    rests_on_cash_rate: bool  # whether the expected returns are built on it
    market_size: int = 0  # the number of assets that stand in for the market, where none was given


class ProjectionSummary(NamedTuple):
    """The figures of a projection that are shown."""

    table: pd.DataFrame  # as from `Projection.table`
    assumptions: pd.DataFrame  # as in `Projection.assumptions`
    basis: ProjectionBasis
    capital: float
    has_deposits: bool
    has_withdrawals: bool
    first_withdrawal: float  # in years from now
    safe_withdrawal: float  # at `SAFE_CHANCE`
    inflation: float
    fee: float
    paths: int

    @property
    def end(self) -> pd.Series:
        """The last year's row of the table."""
        return self.table.iloc[-1]

    @property
    def horizon(self) -> str:
        return format_count(len(self.table) - 1, "year")

    @property
    def money_terms(self) -> str:
        """The words that say what the amounts mean."""
        return "in today's money" if self.inflation else "with no allowance for inflation"

    @property
    def flow_heading(self) -> str:
        """The heading of the table's flows, in which a withdrawal is negative."""
        return "net flow" if self.has_withdrawals else "paid in"

    @property
    def money_spec(self) -> str:
        """The format of money in tables: whole units, unless the sums are small."""
        return ",.0f" if self.table["median"].max() >= 1000 else ",.3f"


def describe_projection(summary: ProjectionSummary) -> list[str]:
    """Return sentences on the chance of success, the outcomes, the safe withdrawal and the assumptions."""
    sentences = [_describe_outcomes(summary), _describe_safe_withdrawal(summary), _describe_returns(summary)]
    if summary.has_withdrawals:
        sentences.insert(0, _describe_success(summary))
    if not summary.inflation:
        sentences.insert(0, _NO_INFLATION)
    return [*sentences, _describe_rates(summary)]


def format_money(amount: float) -> str:
    """Format a simulated amount to three significant digits, which is all that it has."""
    rounded = float(f"{amount:.3g}")
    return f"{rounded:,.0f}" if abs(rounded) >= 100 else f"{rounded:g}"


def format_chance(chance: float) -> str:
    """Format a simulated probability, which is never a certainty."""
    if chance > 0.99:
        return "over 99%"
    return "under 1%" if chance < 0.01 else f"{chance:.0%}"


def _describe_success(summary: ProjectionSummary) -> str:
    survival = summary.table["success"]
    text = f"The chance that the money lasts {summary.horizon} is {format_chance(survival.iloc[-1])}."
    failed = survival.index[survival <= 0.9]
    if len(failed):
        text += f" The chance that it has run out first reaches 1 in 10 in year {failed[0]}."
    return text


def _describe_outcomes(summary: ProjectionSummary) -> str:
    end = summary.end
    best = format_money(end["95%"])
    spread = f"Nine outcomes in ten lie between {format_money(end['5%'])} and {best}."
    if not end["95%"]:
        spread = "Nothing is left in at least 19 outcomes of 20."
    elif not end["5%"]:
        spread = f"Outcomes range from nothing to {best}, which one in twenty exceeds."
    terms = f" {summary.money_terms}" if summary.inflation else ""
    capital = format(summary.capital, ",.0f" if summary.capital >= 1000 else "g")
    return (
        f"After {summary.horizon}, the median outcome is {format_money(end['median'])}{terms}, "
        f"from {capital} now. {spread}"
    )


def _describe_safe_withdrawal(summary: ProjectionSummary) -> str:
    start = f"after year {summary.first_withdrawal:.3g}" if summary.first_withdrawal else "from now"
    detail = ""
    if summary.has_deposits and not summary.has_withdrawals:
        detail = ", while the deposits go on"
    elif not summary.has_deposits and not summary.first_withdrawal:
        detail = f" ({summary.safe_withdrawal / summary.capital:.1%} of the capital)"
    return (
        f"The safe withdrawal, which lasts with a chance of {SAFE_CHANCE:.0%}, is "
        f"{format_money(summary.safe_withdrawal)} a year {start}{detail}."
    )


def _describe_returns(summary: ProjectionSummary) -> str:
    stages = summary.assumptions
    first = stages.iloc[0]
    margin = f", give or take {first['uncertainty']:.1%}," if first["uncertainty"] else ""
    text = (
        f"This assumes an expected return of {first['expected_return']:z.1%} a year{margin} with a "
        f"volatility of {first['volatility']:.1%}, which compounds to {first['growth']:z.1%} before "
        "inflation and fees."
    )
    if len(stages) > 1:
        last = stages.iloc[-1]
        text += (
            f" After year {stages.index[-1]:.3g} the return is {last['expected_return']:z.1%}, and the "
            f"volatility {last['volatility']:.1%}."
        )
    text += f" It comes from {summary.basis.source}."
    if summary.basis.market_size > 1:
        text += (
            f" That prior takes all {summary.basis.market_size:,} assets in the returns as the market, so "
            "it changes with the columns that you give, held or not."
        )
    if first["volatility"] and not first["uncertainty"]:
        text += (
            " It is taken as certain, so the range is too narrow: give mean_cov (--mean-cov), such as 0.04."
        )
    return text


def _describe_rates(summary: ProjectionSummary) -> str:
    basis = summary.basis
    text = (
        f"Cash earns {100 * basis.cash_rate:.3g}%, inflation is {100 * summary.inflation:.3g}% and fees are "
        f"{100 * summary.fee:.3g}% a year. Taxes are left out."
    )
    if basis.rests_on_cash_rate and not basis.cash_rate and summary.inflation:
        text += " Expected returns are built on the rate on cash: give today's as risk_free (--risk-free)."
    return text

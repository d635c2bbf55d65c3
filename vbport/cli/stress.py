"""`vbport stress`: what a portfolio does under given shocks, or in past crises."""

from typing import TYPE_CHECKING, Annotated, Any

from vbport.cli import flags
from vbport.cli.flag_groups import flag, with_flag_groups
from vbport.cli.output import Format, FormatOption, note, print_csv, print_json, print_table, print_text
from vbport.cli.parsing import without_none
from vbport.cli.project import Mix
from vbport.cli.returns_source import ReturnsSource
from vbport.errors import OptionError

if TYPE_CHECKING:
    import pandas as pd

    from vbport.risk.stress import StressOutcome

_SCENARIO = "The scenario"

_Shocks = Annotated[
    list[str] | None,
    flag(
        _SCENARIO, "The return of an asset or a factor, such as SPY=-0.3. Repeatable.", metavar="NAME=RETURN"
    ),
]
_Periods = Annotated[
    int | None, flag(_SCENARIO, "The rows over which the shocks happen. Default: a month's.")
]
_Between = Annotated[
    str | None, flag(_SCENARIO, "Replay past dates, such as 2020-02-19,2020-03-23.", metavar="START,END")
]


@with_flag_groups
def stress(
    *,
    source: ReturnsSource,
    shock: _Shocks = None,
    periods: _Periods = None,
    between: _Between = None,
    factors: flags.Factors = None,
    mix: Mix = None,
    account_flags: flags.AccountFlags,
    strategy_flags: flags.StrategyFlags,
    gaps: flags.Gaps = "closed",
    check_scale: flags.CheckScale = True,
    periods_per_year: flags.PeriodsPerYear = None,
    output_format: FormatOption = Format.table,
) -> None:
    """Show what a crash would do. With no shock or dates, replay the crises that the data covers.

    vbport stress prices.csv --holdings positions.csv
    vbport stress prices.csv --mix SPY=0.6,TLT=0.4 --shock SPY=-0.3
    vbport stress prices.csv --holdings positions.csv --between 2020-02-19,2020-03-23
    """
    from vbport.cli.data_files import load_factors
    from vbport.cli.portfolio_source import load_portfolio
    from vbport.estimators.results import fit_of
    from vbport.estimators.stress_tests import StressTester, check_scenario

    shocks = _parse_shocks(shock) if shock else None
    if shocks and between:
        raise OptionError("--shock and --between are two scenarios. Give one of them.")
    if not shocks and (periods is not None or factors is not None):
        raise OptionError("--periods and --factors are for shocks. Add --shock NAME=RETURN.")
    dates = None if between is None else tuple(part.strip() for part in between.split(","))
    history_options: dict[str, Any] = {
        "periods_per_year": periods_per_year,
        "gaps": gaps,
        "check_scale": check_scale,
    }
    portfolio = load_portfolio(source, mix, account_flags, strategy_flags, "default", history_options)
    factor_returns = load_factors(factors)
    check_scenario(
        portfolio.returns,
        shocks,
        periods,
        dates,
        factor_returns,
        may_have_factor_model=portfolio.has_user_forecast,
    )
    if portfolio.run_fit is None:
        tester = StressTester.of_holdings(portfolio.returns, portfolio.weights, **history_options)
    else:
        tester = StressTester.of_fit(fit_of(portfolio.run_fit()), portfolio.weights)
    if shocks is None and dates is None:
        _print_replays(tester.history_table(), portfolio.capital, output_format)
    else:
        outcome = tester.run(shocks, periods, dates, factor_returns)
        _print_outcome(outcome, shocks or {}, portfolio.capital, output_format)


def _parse_shocks(texts: list[str]) -> dict[str, float]:
    """Return the shocks of each --shock A=-0.3,B=0.1. A return may also be written as -30%."""
    shocks = {}
    for part in ",".join(texts).split(","):
        name, _, text = (each.strip() for each in part.rpartition("="))
        try:
            value = float(text[:-1]) / 100 if text.endswith("%") else float(text)
        except ValueError:
            value = None
        if value is None or not name or name in shocks:
            raise OptionError(f"`--shock` has {part!r}. Give each name once, with its return: SPY=-0.3.")
        shocks[name] = value
    return shocks


def _print_replays(table: "pd.DataFrame", capital: float | None, output_format: Format) -> None:
    """Print the replays of past crises."""
    from vbport.report.stress_text import describe_replays, remark_on_replays, shown_replays

    dated = table.astype({"start": str, "end": str})
    if output_format is Format.json:
        print_json({"scenarios": dated} | without_none(worth=capital))
    elif output_format is Format.csv:
        print_csv(dated)
    else:
        print_text(describe_replays(table, capital))
        if len(table):
            shown = shown_replays(table)
            formats: dict[str, str] = dict.fromkeys(["return", "low", "high", "worst"], "+z.1%")
            if capital:
                shown["in money"] = shown["return"] * capital
            print()
            print_table(shown, formats | {"estimated": ".0%", "in money": "+z,.0f"})
            print_text(remark_on_replays(table), before="\n")


def _print_outcome(
    outcome: "StressOutcome", shocks: dict[str, float], capital: float | None, output_format: Format
) -> None:
    """Print one scenario: the portfolio's return, and each position's part in it."""
    from vbport.report.stress_text import shown_positions

    assets = outcome.assets
    text = outcome._describe(capital)
    if output_format is Format.json:
        between = outcome.between and [str(day.date()) for day in outcome.between]
        document = {"portfolio": outcome.portfolio, "assets": assets, "periods": outcome.periods}
        print_json(document | without_none(shocks=shocks or None, between=between, worth=capital))
    elif output_format is Format.csv:
        note(text)
        print_csv(assets)
    else:
        print_text(text, end="\n\n")
        shown, left_out = shown_positions(assets, outcome._shocks)
        print_table(shown, title="Positions, with 90% intervals" if "low" in shown else "Positions")
        if left_out:
            print(f"and {left_out:,} positions with less, which --format csv lists.")

"""`vbport project`: wealth over the years, and whether the money lasts."""

import re
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from vbport.cli import flags
from vbport.cli.flag_groups import flag, with_flag_groups
from vbport.cli.output import (
    Format,
    FormatOption,
    check_outputs,
    note,
    print_csv,
    print_json,
    print_table,
    print_text,
    write_files_first,
)
from vbport.cli.returns_source import ReturnsSource
from vbport.errors import OptionError

if TYPE_CHECKING:
    from vbport.cli.portfolio_source import ExaminedPortfolio
    from vbport.report.projection_text import ProjectionSummary

Mix = Annotated[
    str | None,
    flag(flags.ACCOUNT, "The weights. Default: --holdings, or else a fit.", metavar="A=0.6,B=0.4|equal|FILE"),
]
_PLAN = "Your plan"
_MAX_ROWS = 16  # A longer table shows every fifth year.


@dataclass(frozen=True)
class PlanFlags:
    """The horizon, the flows and the rates of a projection."""

    years: Annotated[int, flag(_PLAN, "The years to project.")] = 30
    flows: Annotated[
        str | None,
        flag(
            _PLAN,
            "Money a year in today's money, negative out; or from each year on: 0=12000,20=-40000.",
            metavar="N|YEAR=N,...",
        ),
    ] = None
    inflation: Annotated[float, flag(_PLAN, "Inflation a year, such as 0.025.")] = 0.0
    fee: Annotated[float, flag(_PLAN, "Fees a year, such as 0.005.")] = 0.0
    glide: Annotated[
        list[str] | None,
        flag(_PLAN, "Other weights from a year on, such as 20:A=0.4,B=0.6. Repeatable.", metavar="YEAR:MIX"),
    ] = None
    paths: Annotated[int, flag(_PLAN, "The paths to simulate.")] = 10_000
    random_state: Annotated[int, flag(_PLAN, "The seed of the simulation.")] = 0


@with_flag_groups
def project(
    *,
    source: ReturnsSource,
    plan: PlanFlags,
    mix: Mix = None,
    account_flags: flags.AccountFlags,
    strategy_flags: flags.StrategyFlags,
    report: flags.Report = None,
    plot: Annotated[Path | None, flag(flags.OUTPUT, "Draw the fan chart, as PNG, SVG or PDF.")] = None,
    gaps: flags.Gaps = "closed",
    check_scale: flags.CheckScale = True,
    periods_per_year: flags.PeriodsPerYear = None,
    output_format: FormatOption = Format.table,
) -> None:
    """Project wealth over the years, and say whether the money lasts.

    vbport project prices.csv --mix SPY=0.6,TLT=0.4 --capital 1000000 --flows -35000 --risk-free 0.03
    vbport project prices.csv --holdings positions.csv --flows 0=12000,20=-40000 --years 45 --report plan.html
    vbport project --covariance assumptions.csv --per year --mix mix.csv --capital 500000 --inflation 0.025
    """
    from vbport.cli.portfolio_source import load_portfolio
    from vbport.estimators import projections
    from vbport.risk.projection import summary_of

    check_outputs([report, plot], [source, plan, mix, strategy_flags, account_flags], picture=plot)
    flows = _parse_flows(plan.flows)
    history_options = {"periods_per_year": periods_per_year, "gaps": gaps, "check_scale": check_scale}
    portfolio = load_portfolio(source, mix, account_flags, strategy_flags, "long-run", history_options)
    if portfolio.capital is None and plan.flows is not None:
        raise OptionError("--flows are money, so the money at the start is needed. Add --capital, even if 0.")
    options: dict[str, Any] = {
        "years": plan.years,
        "capital": 1.0 if portfolio.capital is None else portfolio.capital,
        "flows": flows,
        "inflation": plan.inflation,
        "fee": plan.fee,
        "paths": plan.paths,
        "random_state": plan.random_state,
    }
    glide = _load_glide_path(plan.glide or [], portfolio, source)
    _check_plan(options, [portfolio.weights, *glide.values()], portfolio)
    fit: Any = None if portfolio.run_fit is None else portfolio.run_fit()
    options["weights"] = portfolio.weights
    if glide:
        options["weights"] = {0.0: fit.weights_ if portfolio.weights is None else portfolio.weights, **glide}
    if fit is None:
        options |= history_options
        projection = projections.project(portfolio.returns, risk_free=portfolio.risk_free, **options)
    else:
        projection = fit.project(**options)
    write_report = partial(projection.report, title=f"Projection: {source.title or 'your assumptions'}")
    with write_files_first((plot, projection.plot), (report, write_report)):
        _print_projection(summary_of(projection), output_format)


def _parse_flows(text: str | None) -> float | dict[float, float]:
    """Return the money a year of --flows: one number, or {year: amount}."""
    if text is None:
        return 0.0
    pairs = [re.split("[=:]", part) for part in text.split(",")]
    try:
        if len(pairs) == len(pairs[0]) == 1:
            return float(text)
        flows = {float(year): float(amount) for year, amount in pairs}
    except ValueError:
        flows = {}
    if len(flows) < len(pairs):
        raise OptionError(
            f"`--flows` is {text!r}. Give money a year with no thousands separator, such as -40000; or each "
            "year from which it changes, once, such as 0=12000,20=-40000."
        )
    return flows


def _check_plan(options: dict[str, Any], mixes: list[Any], portfolio: "ExaminedPortfolio") -> None:
    """Before the fit, refuse a plan that the projection would, and weights of an unknown asset."""
    from vbport.data.labels import AssetLabels
    from vbport.estimators.savings_plan import make_plan
    from vbport.mandates.builder import resolve_weights
    from vbport.support.warning import collect_warnings

    with collect_warnings():  # The projection repeats them.
        make_plan(**options)
        for mix in mixes:
            if not isinstance(mix, str | None):
                resolve_weights("weights", mix, AssetLabels(portfolio.returns.columns))


def _load_glide_path(
    texts: list[str], portfolio: "ExaminedPortfolio", source: ReturnsSource
) -> dict[float, Any]:
    """Return the weights of each --glide, by year."""
    from vbport.cli.portfolio_source import load_mix

    stages: dict[float, Any] = {}
    for text in texts:
        parts = re.fullmatch(r"(\d+(?:\.\d+)?):(.+)", text)
        if parts is None or float(parts[1]) in (0, *stages):
            raise OptionError(
                f"`--glide` is {text!r}. Give each year after 0 once, with its weights: 20:SPY=0.4,TLT=0.6."
            )
        stages[float(parts[1])] = load_mix(parts[2], source, portfolio.table)
    return stages


def _print_projection(summary: "ProjectionSummary", output_format: Format) -> None:
    """Print the answers, and the table by year."""
    from vbport.report.projection_text import SAFE_CHANCE, describe_projection

    sentences = describe_projection(summary)
    if output_format is Format.json:
        document = {
            "success": summary.end["success"],
            "safe_withdrawal": summary.safe_withdrawal,
            "safe_chance": SAFE_CHANCE,
            "capital": summary.capital,
            "risk_free": summary.basis.cash_rate,
            "inflation": summary.inflation,
            "fee": summary.fee,
            "assumptions": summary.assumptions.rename(index="{:g}".format),
            "weights": summary.basis.weights.rename(index="{:g}".format),
            "years": summary.table,
            "summary": sentences,
        }
        print_json(document)
    elif output_format is Format.csv:
        for sentence in sentences:
            note(sentence)
        print_csv(summary.table)
    else:
        print_text("\n".join(sentences), end="\n\n")
        _print_years(summary)


def _print_years(summary: "ProjectionSummary") -> None:
    table = summary.table
    if not summary.has_withdrawals:
        table = table.drop(columns=["success"] if summary.has_deposits else ["success", "flow"])
    table = table.rename(columns={"flow": summary.flow_heading, "success": "money lasts"})
    shown = table
    if len(table) > _MAX_ROWS:
        years = table.index
        shown = table[(years <= 5) | (years % 5 == 0) | (years == years[-1])]
    formats = dict.fromkeys(table.columns, summary.money_spec) | {"money lasts": ".1%"}
    print_table(shown, formats, title=f"Percentiles of wealth at the end of each year, {summary.money_terms}")
    if len(shown) < len(table):
        print("--format csv lists every year.")

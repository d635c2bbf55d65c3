"""`vbport backtest`: compare strategies out of sample, after costs."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from vbport.cli import inputs
from vbport.cli.allocate_flags import RiskAversion
from vbport.cli.backtest_output import Outputs, print_result
from vbport.cli.output import Format, FormatOption, note
from vbport.errors import OptionError, VbportWarning

if TYPE_CHECKING:
    import pandas as pd

STRATEGIES = ("gw", "ar", "gp", "mcmc", "equal", "markowitz", "ledoit-wolf", "min-variance", "egm")
_USUAL_STRATEGIES = "gw,equal,markowitz,ledoit-wolf,min-variance,egm"
_USUAL_COST = 0.001
_UNIVERSE, _OUTPUT = "Listings and gaps", "Output files"

Strategies = Annotated[str, typer.Option(help=f"Separated by commas, or all: {', '.join(STRATEGIES)}.")]
Window = Annotated[
    int | None, typer.Option(help="Periods that a fit sees. Default: 10 years, or 2 of weekly or daily data.")
]
Rebalance = Annotated[
    str | None,
    typer.Option(
        help="Periods between trades, or weekly, monthly, quarterly or yearly. "
        "Default: 3 months, or 1 month of weekly or daily data."
    ),
]
Cost = Annotated[float | None, typer.Option(help="Paid per unit traded. Default: 0.001, or 10 basis points.")]
Mandate = Annotated[
    Path | None, typer.Option(help="A TOML file of limits and costs for every strategy. Flags override it.")
]
Predictors = Annotated[
    Path | None, typer.Option(help="A file of outside series for the models, dated when they became known.")
]
CheckScale = Annotated[bool, typer.Option(help="Refuse returns that look like prices or percentages.")]
PlanCosts = Annotated[bool, typer.Option("--plan-costs", help="Let the strategies weigh that cost.")]
Expanding = Annotated[bool, typer.Option("--expanding", help="Let each fit see the whole past.")]
RiskFree = Annotated[
    str | None,
    typer.Option(metavar="RATE|FILE", help="A yearly rate such as 0.03, or a file of returns on cash."),
]
Baseline = Annotated[
    str | None, typer.Option(help="The strategy to test the others against. Default: equal, or the last.")
]
OnError = Annotated[str, typer.Option(help="When a fit fails: raise, or hold the portfolio and go on.")]
MinHistory = Annotated[
    int | None,
    typer.Option(
        help="Periods before a new asset may be held. Default: a window.", rich_help_panel=_UNIVERSE
    ),
]
MaxGap = Annotated[
    int | None,
    typer.Option(help="Periods without a price before a sale. Default: 2 weeks.", rich_help_panel=_UNIVERSE),
]
Report = Annotated[Path | None, typer.Option(help="Write an HTML report.", rich_help_panel=_OUTPUT)]
Plot = Annotated[Path | None, typer.Option(help="Draw wealth as PNG, SVG or PDF.", rich_help_panel=_OUTPUT)]
SaveReturns = Annotated[
    Path | None, typer.Option(help="Write the net returns as CSV.", rich_help_panel=_OUTPUT)
]
SaveWeights = Annotated[Path | None, typer.Option(help="Write every weight as CSV.", rich_help_panel=_OUTPUT)]


def backtest(
    files: inputs.Files = None,
    example: inputs.Example = None,
    strategies: Strategies = _USUAL_STRATEGIES,
    window: Window = None,
    rebalance: Rebalance = None,
    expanding: Expanding = False,
    cost: Cost = None,
    plan_costs: PlanCosts = False,
    mandate: Mandate = None,
    risk_aversion: RiskAversion = None,
    risk_free: RiskFree = None,
    predictors: Predictors = None,
    baseline: Baseline = None,
    periods_per_year: inputs.PeriodsPerYear = None,
    on_error: OnError = "raise",
    check_scale: CheckScale = True,
    random_state: Annotated[int, typer.Option(help="The seed of mcmc and egm.")] = 0,
    n_jobs: Annotated[int, typer.Option(help="Worker processes; -1 for every core.")] = 1,
    progress: Annotated[bool, typer.Option(help="Show a progress bar.")] = True,
    output_format: FormatOption = Format.table,
    min_history: MinHistory = None,
    max_gap: MaxGap = None,
    report: Report = None,
    plot: Plot = None,
    save_returns: SaveReturns = None,
    save_weights: SaveWeights = None,
    kind: inputs.Kind = None,
    column: inputs.Column = None,
    dayfirst: inputs.DayFirst = None,
    decimal: inputs.Decimal = None,
    sheet: inputs.Sheet = None,
    table: inputs.TableNumber = None,
    encoding: inputs.Encoding = None,
    frequency: inputs.Frequency = None,
) -> None:
    """Compare strategies out of sample and after costs, and test whether the differences could be luck."""
    from vbport.backtest import walk_forward

    names = _strategy_names(strategies, baseline)
    sources = [*(files or []), mandate, predictors, Path(risk_free) if risk_free else None]
    outputs = Outputs(report, plot, save_returns, save_weights)
    outputs.check(filter(None, sources))
    options = _mandate_options(mandate)
    if risk_aversion is not None:
        options["risk_aversion"] = risk_aversion
    if cost is not None and "cost" in options:
        options["cost"] = cost
    paid = options.get("cost", _USUAL_COST) if cost is None else cost
    if plan_costs:
        options["cost"] = paid
    mandated_rate = options.pop("risk_free", 0.0)
    returns = inputs.load_returns(
        files,
        example,
        kind=kind,
        column=column,
        dayfirst=dayfirst,
        decimal=decimal,
        sheet=sheet,
        table=table,
        encoding=encoding,
        frequency=frequency,
    )
    cash = mandated_rate if risk_free is None else _rate_or_series(risk_free, frequency)
    outside = None if predictors is None else _read_predictors(predictors)
    with warnings.catch_warnings(action="ignore", category=VbportWarning):  # They are among the notes.
        result = walk_forward(
            returns,
            {name: make_strategy(name, options, random_state) for name in names},
            window=window,
            rebalance=_count_or_calendar(rebalance),
            cost=paid,
            expanding=expanding,
            periods_per_year=periods_per_year,
            risk_free=cash,
            risk_aversion=options.get("risk_aversion", 5.0),
            predictors=outside,
            min_history=min_history,
            max_gap=max_gap,
            on_error=on_error,
            check_scale=check_scale,
            n_jobs=n_jobs,
            progress=progress,
        )
    print_result(result, baseline or result.settings.baseline, output_format)
    source = example or ", ".join(path.stem for path in (files or [])[:3])
    outputs.write(result, baseline, f"Backtest: {source}")


def _strategy_names(listed: str, baseline: str | None) -> list[str]:
    """The baseline is run too, even if it was not listed."""
    from vbport.options import check_choice

    names = list(STRATEGIES) if listed == "all" else [name.strip().lower() for name in listed.split(",")]
    for name in names:
        check_choice("--strategies", name, STRATEGIES)
    if baseline is not None:
        names.append(check_choice("--baseline", baseline, STRATEGIES))
    return list(dict.fromkeys(names))


def _mandate_options(path: Path | None) -> dict[str, Any]:
    from vbport.mandate_file import read_mandate

    options = {} if path is None else read_mandate(path)
    if options.pop("views", None):
        note("The mandate's views are left out: today's opinions would let the past see the future.")
    return options


def _read_predictors(path: Path) -> pd.DataFrame:
    from vbport.data.reader import read_numbers

    return read_numbers(path)


def make_strategy(name: str, options: dict[str, Any], random_state: int = 0) -> Any:
    """One of `STRATEGIES`, with these options."""
    import vbport
    from vbport import baselines, models

    makers = {
        "gw": lambda: vbport.VBPortfolio(models.GaussianWishart(), **options),
        "ar": lambda: vbport.VBPortfolio(models.AutoRegressive(), **options),
        "gp": lambda: vbport.VBPortfolio(models.GaussianProcess(), **options),
        "mcmc": lambda: vbport.MCMCPortfolio(random_state=random_state, **options),
        "equal": lambda: baselines.EqualWeight(**options),
        "markowitz": lambda: baselines.Markowitz(**options),
        "ledoit-wolf": lambda: baselines.LedoitWolf(**options),
        "min-variance": lambda: baselines.MinVariance(**options),
        "egm": lambda: baselines.EGM(random_state=random_state, **options),
    }
    return makers[name]()


def _count_or_calendar(rebalance: str | None) -> int | str | None:
    try:
        return None if rebalance is None else int(rebalance)
    except ValueError:
        return rebalance


def _rate_or_series(risk_free: str, frequency: str | None) -> float | pd.DataFrame:
    try:
        return float(risk_free)
    except ValueError:
        if not Path(risk_free).expanduser().is_file():
            raise OptionError(
                f"`--risk-free` is {risk_free!r}, which is neither a number nor a file. "
                "Give a yearly rate as a decimal, such as 0.03."
            ) from None
    from vbport.data.reader import read_numbers, read_returns

    # Cash alone is too quiet to show its unit. In Kenneth French's files the factors beside it do.
    names = read_numbers(risk_free, quiet=True).columns
    if "RF" in names and len(names) > 1:
        return read_returns(risk_free, frequency=frequency)[["RF"]]
    return read_returns(risk_free, kind="returns", frequency=frequency)

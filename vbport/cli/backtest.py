"""`vbport backtest`: compare strategies out of sample, after costs."""

from __future__ import annotations

import sys
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from vbport.cli import inputs
from vbport.cli.output import Format, FormatOption, note, print_csv, print_json, print_table, printable
from vbport.errors import OptionError

if TYPE_CHECKING:
    import pandas as pd

    from vbport.backtest import BacktestResult

STRATEGIES = ("gw", "ar", "gp", "mcmc", "equal", "markowitz", "ledoit-wolf", "min-variance", "egm")
_USUAL_STRATEGIES = "gw,equal,markowitz,ledoit-wolf,min-variance,egm"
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
Cost = Annotated[float, typer.Option(help="Paid per unit traded: 0.001 is 10 basis points.")]
PlanCosts = Annotated[bool, typer.Option("--plan-costs", help="Let the strategies weigh that cost.")]
Expanding = Annotated[bool, typer.Option("--expanding", help="Let each fit see the whole past.")]
RiskFree = Annotated[
    str, typer.Option(metavar="RATE|FILE", help="A yearly rate such as 0.03, or a file of returns on cash.")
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
    cost: Cost = 0.001,
    plan_costs: PlanCosts = False,
    risk_aversion: inputs.RiskAversion = 5.0,
    risk_free: RiskFree = "0",
    baseline: Baseline = None,
    periods_per_year: inputs.PeriodsPerYear = None,
    on_error: OnError = "raise",
    random_state: Annotated[int, typer.Option(help="The seed of mcmc and egm.")] = 0,
    n_jobs: Annotated[int, typer.Option(help="Worker processes; -1 for every core.")] = 1,
    progress: Annotated[bool, typer.Option(help="Show a progress bar.")] = True,
    output_format: FormatOption = Format.table,
    min_history: MinHistory = None,
    max_gap: MaxGap = None,
    report: Report = None,
    save_returns: SaveReturns = None,
    save_weights: SaveWeights = None,
    kind: inputs.Kind = None,
    column: inputs.Column = None,
    dayfirst: inputs.DayFirst = None,
    decimal: inputs.Decimal = None,
    sheet: inputs.Sheet = None,
    frequency: inputs.Frequency = None,
) -> None:
    """Compare strategies out of sample and after costs, and test whether the differences could be luck."""
    from vbport.backtest import walk_forward

    names = _strategy_names(strategies, baseline)
    _check_outputs([report, save_returns, save_weights], files or [])
    returns = inputs.load_returns(
        files,
        example,
        kind=kind,
        column=column,
        dayfirst=dayfirst,
        decimal=decimal,
        sheet=sheet,
        frequency=frequency,
    )
    options = {"risk_aversion": risk_aversion, "cost": cost if plan_costs else 0.0}
    result = walk_forward(
        returns,
        {name: _make_strategy(name, options, random_state) for name in names},
        window=window,
        rebalance=_count_or_calendar(rebalance),
        cost=cost,
        expanding=expanding,
        periods_per_year=periods_per_year,
        risk_free=_rate_or_series(risk_free, frequency),
        risk_aversion=risk_aversion,
        min_history=min_history,
        max_gap=max_gap,
        on_error=on_error,
        n_jobs=n_jobs,
        progress=progress,
    )
    _print_result(result, baseline or result.settings.baseline, output_format)
    _save_tables(result, save_returns, save_weights)
    if report is not None:
        source = example or ", ".join(path.stem for path in (files or [])[:3])
        note(f"Wrote {result.report(report, baseline=baseline, title=f'Backtest: {source}')}")


def _strategy_names(listed: str, baseline: str | None) -> list[str]:
    """The baseline is run too, even if it was not listed."""
    from vbport.options import check_choice

    names = list(STRATEGIES) if listed == "all" else [name.strip().lower() for name in listed.split(",")]
    for name in names:
        check_choice("--strategies", name, STRATEGIES)
    if baseline is not None:
        names.append(check_choice("--baseline", baseline, STRATEGIES))
    return list(dict.fromkeys(names))


def _check_outputs(outputs: list[Path | None], sources: list[Path]) -> None:
    from vbport.files import check_writable

    taken = {path.expanduser().resolve() for path in sources}
    for path in filter(None, outputs):
        if (target := check_writable(path).resolve()) in taken:
            raise OptionError(f"{path} is also an input, or another output. Choose another path.")
        taken.add(target)


def _make_strategy(name: str, options: dict[str, Any], random_state: int) -> Any:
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
    return inputs.load_returns([Path(risk_free)], None, kind="returns", frequency=frequency)


def _print_result(result: BacktestResult, baseline: Any, output_format: Format) -> None:
    summary = result.summary()
    comparison = result.compare(baseline) if result.can_compare else None
    if output_format is Format.table:
        _print_tables(result, summary, comparison, baseline)
    elif output_format is Format.csv:
        note(result.describe())
        print_csv(summary if comparison is None else summary.join(comparison.rename(columns=_CSV_NAMES)))
    else:
        note(result.describe())
        print_json(
            {
                "settings": asdict(result.settings) | {"baseline": baseline},
                "best_asset": result.best_asset.name,
                "summary": summary,
                "comparison": comparison,
                "failures": result.failures.to_dict("records"),
                "notes": result.notes,
            }
        )
    sys.stdout.flush()


_CSV_NAMES = {name: f"sharpe_{name}" for name in ("difference", "std_error", "lower", "upper")}


def _print_tables(
    result: BacktestResult, summary: pd.DataFrame, comparison: pd.DataFrame | None, baseline: Any
) -> None:
    from vbport.report.backtest_text import COMPARISON, METRICS, verdict

    def show(frame: pd.DataFrame, columns: Any) -> None:
        titles = {key: column.short for key, column in columns.items()}
        print_table(
            frame[list(titles)].rename(columns=titles), {each.short: each.spec for each in columns.values()}
        )

    print(printable(result.describe()), end="\n\n")
    show(summary, METRICS)
    print(
        printable(
            f"CE: certainty equivalent. Regret is against {result.best_asset.name}, the best in hindsight."
        )
    )
    if comparison is not None:
        print(f"\nSharpe ratio less that of {baseline}:")
        show(comparison, COMPARISON)
        print(verdict(comparison, baseline))


def _save_tables(result: BacktestResult, returns_path: Path | None, weights_path: Path | None) -> None:
    import pandas as pd

    from vbport.data.export import to_csv
    from vbport.files import replacing

    weights = pd.concat(result.weights, names=["strategy"])
    for path, frame in ((returns_path, result.returns), (weights_path, weights)):
        if path is not None:
            with replacing(path) as scratch:
                scratch.write_text(to_csv(frame), encoding="utf-8")
            note(f"Wrote {path}")

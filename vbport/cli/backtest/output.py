"""Printing the results of `vbport backtest`, and writing its files."""

from __future__ import annotations

import sys
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from vbport.cli.backtest.flags import BacktestOutputFlags
from vbport.cli.output import Format, note, print_csv, print_json, print_table, print_text, status
from vbport.cli.parsing import without_none
from vbport.errors import DataError
from vbport.support.files import atomic_write

if TYPE_CHECKING:
    import pandas as pd

    from vbport.backtest import BacktestResult
    from vbport.backtest.capacities import Capacity

# The metrics that compare with the best asset in hindsight, which have a table of their own.
_HINDSIGHT_METRICS = ("wealth", "regret", "rescaled_regret")
# The comparison's columns, as they are named beside the summary's in one CSV table.
_CSV_NAMES = {name: f"sharpe_{name}" for name in ("difference", "std_error", "lower", "upper")}


def output_files(
    flags: BacktestOutputFlags, result: BacktestResult, baseline: str | None, title: str
) -> list[tuple[Path | None, Callable[[Path], object]]]:
    """Return each output's path and the function that writes it, for `write_files_first`."""
    import pandas as pd

    return [
        (flags.save_returns, lambda path: _write_csv(result.returns, path)),
        (flags.save_weights, lambda path: _write_csv(pd.concat(result.weights, names=["strategy"]), path)),
        (flags.save_balances, lambda path: _write_csv(result.balance(), path)),
        (flags.save_breaches, lambda path: _write_csv(result.breaches.set_index("strategy"), path)),
        (flags.plot, lambda path: _write_plot(result, path)),
        (flags.report, lambda path: result.report(path, baseline=baseline, title=title)),
    ]


def _write_csv(frame: pd.DataFrame, path: Path) -> None:
    from vbport.data.csv_export import to_csv

    with atomic_write(path) as scratch:
        scratch.write_text(to_csv(frame), encoding="utf-8")


def _write_plot(result: BacktestResult, path: Path) -> None:
    from vbport.backtest.html_report import plot_balances
    from vbport.report.style import save_figure

    save_figure(result.plot_wealth() if result.account is None else plot_balances(result), path, dpi=100)


def print_result(result: BacktestResult, baseline: Any, output_format: Format, factors: Any) -> None:
    """Print a backtest's results on standard output, and its notes on standard error."""
    from vbport.backtest.html_report import attribute_each, summary_sentences

    for text in result.notes:
        note(f"note: {text}")
    summary = result.summary()
    sentences = summary_sentences(result, baseline)
    comparison = result.compare(baseline) if result.can_compare else None
    risk = result.risk_summary() if result.risk_forecasts else None
    exposures = None
    if factors is not None:
        try:
            exposures = attribute_each(result, factors)
        except DataError as error:  # Only now is it known which periods were tested. The results stand.
            note(f"There are no exposures: {error}")
    if output_format is Format.table:
        print_text("\n".join([result.describe(), *(sentences[key] for key in sentences if key != "run")]))
        _print_tables(result, summary, comparison, baseline, risk, exposures or {})
    elif output_format is Format.csv:
        status(result.describe())
        table = summary if comparison is None else summary.join(comparison.rename(columns=_CSV_NAMES))
        print_csv(table if risk is None else table.join(risk))
    else:
        status(result.describe())
        document = {
            "settings": asdict(result.settings) | {"baseline": baseline},
            "best_asset": result.best_asset.name,
            "summary": summary,
            "comparison": comparison,
            "failures": result.failures.to_dict("records"),
            "breaches": result.breaches.to_dict("records"),
            "notes": result.notes,
            "sentences": sentences,
            "costs": result.cost_summary(),
        }
        print_json(document | without_none(risk_summary=risk, attribution=exposures))
    sys.stdout.flush()


def _print_columns(title: str, frame: pd.DataFrame, columns: Any) -> None:
    """Print these columns of a frame, each with the heading and format that `columns` gives it."""
    titles = {key: column.short for key, column in columns.items()}
    formats = {column.short: column.spec for column in columns.values()}
    print()
    print_table(frame[list(titles)].rename(columns=titles), formats, title=title)


def _print_tables(
    result: BacktestResult,
    summary: pd.DataFrame,
    comparison: pd.DataFrame | None,
    baseline: Any,
    risk: pd.DataFrame | None,
    exposures: dict[Any, pd.DataFrame],
) -> None:
    """Print the results for a person to read, in tables that each fit 80 columns."""
    from vbport.cli.exposures import print_exposures
    from vbport.report.backtest_text import COMPARISON, COSTS, METRICS, RELATIVE, RISK_CHECK, time_unit

    _print_money(result)
    _print_columns(
        "", summary, {key: column for key, column in METRICS.items() if key not in _HINDSIGHT_METRICS}
    )
    unit = time_unit(result.periods_per_year).removeprefix("trading ")
    aversion = result.settings.risk_aversion
    print(f"CE: certainty equivalent a year of total returns, at risk aversion {aversion:g}.")
    print(f"CVaR: mean loss in the worst 5% of {unit}s.")
    if comparison is not None:
        _print_columns(f"Sharpe ratio less that of {baseline}:", comparison, COMPARISON)
    if result.benchmark_returns is not None:
        _print_columns("Against the index, a year:", summary, RELATIVE)
    if result.settings.costs is not None:
        paid = result.cost_summary()
        _print_columns(
            "Costs a year:",
            paid,
            {key: column for key, column in COSTS.items() if paid[key].any() or key == "total"},
        )
    if len(result.breaches):
        _print_breaches(result.breaches)
    if risk is not None:
        _print_columns(
            "Realised over forecast volatility, and breaches of the value at risk:", risk, RISK_CHECK
        )
        print("A small p says that the breaches are not at the stated rate, or come in runs.")
    for name, table in exposures.items():
        print_exposures(table, f"Exposures of {name}")
    title = f"Final wealth, and regret against {result.best_asset.name}, the best asset in hindsight:"
    _print_columns(title, summary, {key: METRICS[key] for key in _HINDSIGHT_METRICS})


def _print_money(result: BacktestResult) -> None:
    """Print what each account ended with, if there was a capital."""
    from vbport.backtest.html_report import money_table
    from vbport.report.backtest_text import MONEY

    money = money_table(result)
    if money is None:
        return
    columns = {key: column for key, column in MONEY.items() if key in money and key != "paid_in"}
    _print_columns("Money at the end:", money.rename_axis("strategy"), columns)
    if result.account is not None:
        print("Here the return is money-weighted. The tables below leave out flows and tax.")


def _print_breaches(breaches: pd.DataFrame) -> None:
    """Print how often each limit was breached, and its worst breach."""
    from vbport.backtest.breaches import summarize_breaches
    from vbport.report.backtest_text import BREACHES
    from vbport.report.formatting import format_row_label

    worst = summarize_breaches(breaches)
    worst["date"] = worst["date"].map(format_row_label)
    _print_columns("Limits that were breached, each at its worst:", worst, BREACHES)
    print("--save-breaches lists every date.")


def print_capacity(capacity: Capacity, output_format: Format) -> None:
    """Print the Sharpe ratio after costs at each capital."""
    rows = capacity.summary().reset_index()
    if output_format is Format.json:
        print_json({"sharpe_before_costs": capacity.sharpe_before_costs, "capacity": rows.to_dict("records")})
    elif output_format is Format.csv:
        print_csv(rows.set_index("capital"))
    else:
        table = capacity.sharpe.rename(index="{:,.0f}".format)
        before_costs = capacity.sharpe_before_costs
        title = f"The Sharpe ratio after costs, by capital. Before costs it is {before_costs:.2f}."
        print_table(table, dict.fromkeys(table, ".2f"), title=title)

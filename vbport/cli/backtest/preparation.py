"""Preparing a backtest from its flags, for `vbport backtest` and `vbport tune`."""

import contextlib
import os
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from vbport.cli import assumption_notes, data_files
from vbport.cli.backtest.flags import BacktestAccountFlags, SharedBacktestFlags
from vbport.cli.builder import StrategyBuilder
from vbport.cli.flags import StrategyFlags
from vbport.cli.parsing import parse_number_or_file
from vbport.cli.returns_source import ReturnsSource
from vbport.cli.tax_flags import merge_taxes
from vbport.data.reading.returns import read_numbers
from vbport.errors import OptionError


class PreparedBacktest(NamedTuple):
    """The returns, a builder that is ready to `build`, and the keywords of `walk_forward`."""

    returns: pd.DataFrame
    builder: StrategyBuilder
    settings: dict[str, Any]


def prepare_backtest(
    source: ReturnsSource, strategy_flags: StrategyFlags, flags: SharedBacktestFlags
) -> PreparedBacktest:
    """Read the mandate and the data that the flags name."""
    builder = StrategyBuilder(strategy_flags, source, for_backtest=True, plan_costs=flags.plan_costs)
    table, benchmark_returns = builder.load_returns()
    assumption_notes.note_zero_cash_return(builder.options)
    assumption_notes.note_benchmark_objective(benchmark_returns, builder.options)
    # The backtest gives each strategy the rate of its own date.
    risk_free = builder.options.pop("risk_free", 0.0)
    settings = {
        "window": flags.window,
        "expanding": flags.expanding,
        "rebalance": _parse_rebalance(flags.rebalance),
        "periods_per_year": flags.periods_per_year,
        "risk_free": risk_free,
        "cost": builder.cost,
        "capital": strategy_flags.costs.capital,
        "volumes": builder.load_volumes(),
        "benchmark_returns": benchmark_returns,
        **data_files.load_exogenous(strategy_flags.exogenous, source),
    }
    if "risk_aversion" in builder.options:
        settings["risk_aversion"] = builder.options["risk_aversion"]
    if "taxes" in builder.options:  # A mandate's taxes are both planned for and paid.
        settings["taxes"] = builder.options["taxes"]
    return PreparedBacktest(table.returns, builder, settings)


def account_settings(flags: BacktestAccountFlags, builder: StrategyBuilder) -> dict[str, Any]:
    """Return the keywords of `walk_forward` for an account, and tell the builder of any tax to plan for."""
    taxes = merge_taxes(builder.options.get("taxes"), flags.tax_flags)
    if flags.plan_taxes and taxes is None:
        raise OptionError("--plan-taxes needs the rates. Add --short-term and --long-term.")
    if flags.plan_taxes or "taxes" in builder.options:
        builder.options["taxes"] = taxes
    flows: Any = None if flags.flows is None else parse_number_or_file("flows", flags.flows, "12000")
    if isinstance(flows, Path):
        flows = read_numbers(flows, dayfirst=builder.source.dayfirst, **builder.source.text_format)
    return {"flows": flows, "band": flags.band, "taxes": taxes}


def _parse_rebalance(text: str | None) -> int | str | list[str] | None:
    """Return a number of periods, a list of dates, or else the text, which should name a calendar."""
    if text is None:
        return None
    with contextlib.suppress(ValueError):
        return int(text)
    if text.isalpha():
        return text
    if os.path.isfile(text):
        lines = Path(text).read_text(encoding="utf-8-sig", errors="replace").splitlines()
        cells = [line.partition(",")[0].strip(' "') for line in lines if line.strip()]
        has_header = bool(cells) and not any(map(str.isdigit, cells[0]))
        return cells[1:] if has_header else cells
    if text[:1].isdigit() and any(separator in text for separator in "-/,"):
        return [date.strip() for date in text.split(",")]
    return text

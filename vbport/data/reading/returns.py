"""Reading files of prices or returns into simple returns. The stages are listed in `vbport.data.reading`."""

import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from vbport.data.currencies import Currencies
from vbport.data.examples import load_example
from vbport.data.reading.dates import resampling
from vbport.data.reading.dates.weeks import align_weeks
from vbport.data.reading.files.sources import File, Source, open_files, refuse_on_memory_error
from vbport.data.reading.messages import warn
from vbport.data.reading.options import ReadOptions
from vbport.data.reading.panel import FilePanel
from vbport.data.reading.panels.currency_columns import warn_of_exchange_rates
from vbport.data.reading.panels.dividends import warn_of_uncounted_dividends
from vbport.data.reading.panels.layouts import read_panel
from vbport.data.reading.panels.quality_checks import warn_of_bad_data
from vbport.data.reading.panels.units import convert_units
from vbport.data.reading.summary import FileSummary, format_summary, summarise_panels
from vbport.data.reading.tables.cells import CellGrid
from vbport.data.reading.tables.detection import find_tables, holds_dated_table
from vbport.data.reading.tables.formats import read_cells
from vbport.data.reading.tables.workbooks import EVERY_SHEET
from vbport.errors import DataError, OptionError
from vbport.support.options import list_names

# A function from returns, and any prices that they were made from, to the returns in another currency.
Converter: TypeAlias = Callable[[pd.DataFrame, pd.DataFrame | None], pd.DataFrame]


@dataclass(frozen=True)
class ReturnsTable:
    """The result of reading files: returns, prices, and a description of how they were read.

    `prices` are at the files' own dates, and None unless every file held prices. `last_closes` then has
    each asset's last price as quoted: its unadjusted close, where a file has one beside the adjusted.
    With `currencies`, all three are in the base, and `as_quoted` has the prices in their own currencies.
    """

    returns: pd.DataFrame
    prices: pd.DataFrame | None
    summary: str
    frequency: str | None = None
    files: tuple[FileSummary, ...] = ()
    last_closes: pd.Series | None = None
    currencies: Currencies | None = None
    as_quoted: "ReturnsTable | None" = None


def read_returns(
    source: Source,
    *,
    kind: str | None = None,
    column: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    table: int | None = None,
    encoding: str | None = None,
    frequency: str | None = None,
    quiet: bool = False,
) -> pd.DataFrame:
    """Read prices or returns from files as they were downloaded.

    Each convention is worked out from the whole file. Where two readings are both plausible, a DataError
    names the option that settles it. What looks like bad data gives a DataWarning and is left as it is.

    Parameters
    ----------
    source : a path, a list of paths or a folder
        CSV or other delimited text, Excel or Parquet, plain or in a gzip or zip archive, up to 1 GiB
        unpacked in all. Several files are joined by date.
    kind : "prices", "returns" (0.01 is 1%), "percent" (1 is 1%), "log" or "gross" (1.01 is 1%)
    column : the field to read, such as "Close"; or in a table of assets, the one asset to read
    dayfirst : whether 01/02/2024 is in February
    decimal : "." or ","
    sheet : the name of a workbook's sheet, or "*" to join them all
    table : which of several tables in one file, counting from 1
    encoding : the encoding of a text file, such as "cp1250"
    frequency : "daily", "weekly", "monthly", "quarterly" or "yearly", to compound the returns to
    quiet : do not say on standard error what was understood

    Returns
    -------
    Dates (or period numbers) × assets, oldest first: simple returns as decimals, NaN where there is none.

    Examples
    --------
    >>> returns.to_csv("mine.csv")
    >>> read_returns("mine.csv", frequency="yearly", quiet=True).shape
    (20, 8)
    """
    options = ReadOptions(kind, column, dayfirst, decimal, sheet, table, encoding, frequency)
    return _read_returns_table(source, options, quiet).returns


def read_table(
    source: Source, *, quiet: bool = False, convert: Converter | None = None, **options: Any
) -> ReturnsTable:
    """Read as `read_returns` does, with the same options, and keep the prices and the summary too."""
    return _read_returns_table(source, ReadOptions(**options, last_closes=True), quiet, convert)


def example_table(name: str, *, convert: Converter | None = None, **options: Any) -> ReturnsTable:
    """Return example returns as if read from a file. Of the options, only `frequency` applies."""
    given = [option for option, value in options.items() if value is not None]
    if unused := [option for option in given if option not in ("frequency", "quiet")]:
        raise OptionError(f"`{unused[0]}` says how to read a file, but this is an example. Leave it out.")
    returns = load_example(name) if convert is None else convert(load_example(name), None)
    asked = ReadOptions(frequency=options.get("frequency")).frequency
    frequency = resampling.check_frequencies([FilePanel(f"the example {name!r}", returns)], asked)
    return ReturnsTable(resampling.compound(returns, asked) if asked else returns, None, name, frequency)


@refuse_on_memory_error
def read_numbers(source: Source, *, quiet: bool = False, **options: Any) -> pd.DataFrame:
    """Read dated numbers, such as yields, without converting them to returns: dates × series.

    Only a percent sign scales: 4.5% is 0.045. The options are those of `read_returns`. With `frequency`, a
    period has its last value; `kind` is unused.
    """
    settings = ReadOptions(**options, plain=True)
    panels = list(_read_panels(source, settings))
    frequency = resampling.check_frequencies(panels, settings.frequency)
    frames = [
        (panel.name, panel.values / [100 if name in panel.percent_signs else 1 for name in panel.values])
        for panel in panels
    ]
    numbers = resampling.drop_empty_rows(resampling.join_by_date(frames))
    files = summarise_panels(panels)
    if frequency == "weekly":
        numbers, files = align_weeks(numbers, files, levels=True)
    numbers = resampling.last_values(numbers, str(frequency)) if settings.frequency else numbers
    numbers = resampling.align_periods(numbers, frequency, compounds=False)
    if not quiet:
        print(format_summary(files, numbers, frequency), file=sys.stderr)
    return numbers


def read_traded_value(source: Source, *, beside_prices: bool = False, **options: Any) -> pd.DataFrame:
    """Read the traded value, volume × price, as dates × assets.

    Unless `beside_prices`, a table with no prices is taken to hold traded values already.
    """
    return read_numbers(source, volumes="beside prices" if beside_prices else "any", **options)


@refuse_on_memory_error
def _read_returns_table(
    source: Source, options: ReadOptions, quiet: bool, convert: Converter | None = None
) -> ReturnsTable:
    """Run every stage: parse, convert to simple returns, join, check and resample."""
    # Dropping `locate` frees each file's text.
    panels = [
        replace(convert_units(p, options.kind), locate=FilePanel.locate)
        for p in _read_panels(source, options)
    ]
    panels = resampling.unify_asset_names(panels)
    frequency = resampling.check_frequencies(panels, options.frequency)
    files = summarise_panels(panels)
    file_by_kind = {file.kind: file.name for file in files}
    if {"returns", "percent"} <= file_by_kind.keys():
        warn(
            f"{file_by_kind['returns']} was read as decimals, but {file_by_kind['percent']} as percent. "
            "Check both."
        )
    returns, prices = _join_panels(panels, files)
    warn_of_uncounted_dividends([panel for panel in panels if panel.kind == "prices"])
    warn_of_bad_data(returns, pd.Index([]) if prices is None or options.frequency else prices.columns)
    for panel in panels:
        warn_of_exchange_rates(panel)
    if convert is not None:  # This comes first, since compounding moves the dates.
        returns = convert(returns, prices)
    if frequency == "weekly":
        returns, files = align_weeks(returns, files)
    if options.frequency:
        ends = resampling.describe_partial_periods(returns.index, options.frequency)
        returns = resampling.compound(returns, options.frequency)
        summary = format_summary(
            files, returns, f"compounded to {frequency}" + (f" ({ends})" if ends else "")
        )
    else:
        returns = resampling.align_periods(returns, frequency)
        frequency = frequency or resampling.frequency_name(returns.index)
        summary = format_summary(files, returns, frequency)
    if not quiet:
        print(summary, file=sys.stderr)
    if prices is None or file_by_kind.keys() != {"prices"}:
        return ReturnsTable(returns, None, summary, frequency, files)
    last_closes = _join_last_closes(prices, panels) if options.last_closes else None
    return ReturnsTable(returns, prices, summary, frequency, files, last_closes)


def _read_panels(source: Source, options: ReadOptions) -> Iterator[FilePanel]:
    """Yield a panel for each table that is to be read, in each sheet of each file."""
    for file in open_files(source):
        for cells in _select_sheets(file, options):
            for region in find_tables(cells, options.table):
                yield read_panel(region, options)


def _select_sheets(file: File, options: ReadOptions) -> list[CellGrid]:
    """Return the sheet that holds a dated table, or all such sheets if the user asked for all."""
    sheets = read_cells(file, options, "a row for each date")
    if len(sheets) > 1:
        sheets = {name: cells for name, cells in sheets.items() if holds_dated_table(cells)} or sheets
    if len(sheets) > 1 and options.sheet != EVERY_SHEET:
        raise DataError(
            f"{file.name}: the data could be in any of {list_names(sheets, 12)}. "
            f"Set `sheet` to one of them, or to {EVERY_SHEET!r} to join them all."
        )
    return list(sheets.values())


def _join_panels(
    panels: list[FilePanel], files: tuple[FileSummary, ...]
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """Return the joined returns, and the joined prices if there are any.

    Prices are joined before they become returns, so that one asset's history may run over many files.
    """
    frames = [
        (p.name, resampling.drop_empty_rows(p.values, only_ends=True)) for p in panels if p.kind != "prices"
    ]
    price_frames = [(panel.name, panel.values) for panel in panels if panel.kind == "prices"]
    prices = resampling.join_by_date(price_frames) if price_frames else None
    if prices is not None:
        frames.append((price_frames[0][0], resampling.prices_to_returns(prices)))
    returns = resampling.join_by_date(frames)
    if returns.empty:
        raise DataError(f"{files[0].name}: a return needs prices on two dates, and no asset has them.")
    assets = list(dict.fromkeys(asset for file in files for asset in file.assets))
    return (returns if assets == list(returns.columns) else returns[assets]), prices


def _join_last_closes(prices: pd.DataFrame, panels: list[FilePanel]) -> pd.Series:
    """Return each asset's last price, or the unadjusted close that a file has for the same date."""
    rows = resampling.last_filled_rows(prices)
    last_dates = prices.index[rows]
    closes = prices.to_numpy()[rows, np.arange(len(rows))]
    for panel in panels:
        if panel.last_closes is not None:
            columns = prices.columns.get_indexer(panel.values.columns)
            is_latest = panel.values.index[resampling.last_filled_rows(panel.values)] == last_dates[columns]
            is_known = is_latest & ~np.isnan(panel.last_closes)
            closes[columns[is_known]] = panel.last_closes[is_known]
    return pd.Series(closes, prices.columns, name="close")

"""Reading the files that flags name, such as benchmarks, signals and volumes, for `fit` and `walk_forward`.

Dated tables are passed on as they were read: the library aligns them with the returns.
"""

import contextlib
import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from vbport.cli.flags import ExogenousFlags
from vbport.cli.output import note
from vbport.cli.parsing import parse_number_or_file, without_none
from vbport.cli.returns_source import ReturnsSource
from vbport.cli.saved_allocation import load_saved_allocation
from vbport.data.currencies import convert_where_covered, currencies_of
from vbport.data.labels import AssetLabels
from vbport.data.reading.asset_tables import AssetTable, is_dated, read_asset_table
from vbport.data.reading.by_asset import read_by_asset, read_dated_table
from vbport.data.reading.holdings.plain_lists import read_amounts
from vbport.data.reading.holdings.read import Holdings, read_holdings_for_assets
from vbport.data.reading.membership import read_members
from vbport.data.reading.options import ReadOptions
from vbport.data.reading.returns import ReturnsTable, read_numbers, read_returns, read_traded_value
from vbport.errors import DataError, OptionError
from vbport.support.options import list_names, suggest

# Words in the header of the column to use, where a file has several.
_GROUP_HEADERS = ("sector", "group", "industry", "class", "category")
_MARKET_CAP_HEADERS = ("marketcap", "capitali", "weight", "marketvalue", "cap")


def match_assets(assets: pd.Index, names: pd.Index) -> dict[Any, Any]:
    """Return {name: asset} for the names that are among the assets, in any Unicode spelling."""
    spellings = zip(names, AssetLabels(assets).respell("the file", names), strict=True)
    return {name: asset for name, asset in spellings if asset in assets}


def _is_file(text: str) -> bool:
    with contextlib.suppress(OSError, RuntimeError):
        return Path(text).expanduser().is_file()
    return False


def _split_file_and_column(text: str) -> tuple[Path, str | None]:
    """Return the path and any column name of FILE or FILE:COLUMN."""
    path, _, column = text.rpartition(":")
    if not _is_file(text) and _is_file(path):
        return Path(path), column
    return Path(text), None


def _load_column(text: str, source: ReturnsSource, headers: Sequence[str]) -> tuple[AssetTable, int]:
    """Return the table of FILE[:COLUMN], and the position of that column or of one with these `headers`."""
    path, column = _split_file_and_column(text)
    sheet = read_asset_table(path, **source.text_format)
    return sheet, sheet.choose(column, headers)


def load_number_or_amounts(name: str, text: str, source: ReturnsSource) -> Any:
    """Return the value of the flag `name`: a number; or from a file, {asset: number} or dates × assets."""
    value = parse_number_or_file(name, text, "a number, or a list of assets and numbers")
    if isinstance(value, Path):
        amounts = read_by_asset(value, dayfirst=source.dayfirst, **source.text_format)
        return amounts.to_dict() if isinstance(amounts, pd.Series) else amounts
    return value


def load_risk_free(text: str, frequency: str | None) -> float | pd.DataFrame:
    """Return --risk-free: an annual rate, or the returns on cash from a file."""
    value = parse_number_or_file("risk_free", text, "a yearly rate as a decimal, such as 0.03")
    if not isinstance(value, Path):
        return value
    # Returns on cash are too small to reveal their unit. In Kenneth French's files the other factors do.
    columns = read_numbers(text, quiet=True).columns
    if "RF" in columns and len(columns) > 1:
        return read_returns(text, frequency=frequency)[["RF"]]
    return read_returns(text, kind="returns", frequency=frequency)


def split_benchmark_returns(
    table: ReturnsTable, text: str | None, *, quiet: bool = False
) -> tuple[ReturnsTable, pd.Series | None]:
    """Return the table without any column that --benchmark-returns names, and the index's returns."""
    if text is None:
        return table, None
    assets = table.returns.columns
    matched = match_assets(assets, pd.Index([text]))
    if matched:
        (column,) = matched.values()
        if not quiet:
            note(f"{column} is the index, and is taken out of the assets.")
        return _without_column(table, column), table.returns[column]
    path, column = _split_file_and_column(text)
    if not _is_file(str(path)):
        raise OptionError(
            f"`--benchmark-returns` is {text!r}, which is neither a file nor a column of the returns."
            + (suggest(text, assets) or f" Those are {list_names(assets)}.")
        )
    index = read_returns(path, column=column)
    if index.shape[1] > 1:
        raise DataError(f"{path} holds {list_names(index.columns)}. Name one: {path}:{index.columns[0]}.")
    if table.currencies is not None:
        (code,) = currencies_of(table.currencies, index.columns)
        note(f"The index {index.columns[0]!r} is taken to be in {code}, as --currencies has it.")
        index = convert_where_covered(table.currencies, index, are_returns=True)
    return table, index.iloc[:, 0]


def _without_column(table: ReturnsTable, column: Any) -> ReturnsTable:
    return dataclasses.replace(
        table,
        returns=table.returns.drop(columns=column),
        prices=None if table.prices is None else table.prices.drop(columns=column),
        as_quoted=None if table.as_quoted is None else _without_column(table.as_quoted, column),
    )


def load_weights(text: str | None, source: ReturnsSource, assets: pd.Index) -> Any:
    """Return the weights of --benchmark or --mix: "equal", or those in a file.

    A plain list, or a table of dates × assets, is taken as it is. A fund's holdings are restricted to the
    assets, and rescaled to 100%.
    """
    if text is None or text == "equal":
        return text
    saved = load_saved_allocation(text, source)
    if saved is not None:
        return saved
    dated = load_dated_table(text, source)
    if dated is not None:
        return dated
    fund_weights = _load_fund_weights(text, source, assets)
    if fund_weights is None:
        return read_amounts(text, **source.text_format)
    return restrict_to_assets(text, fund_weights, assets, "benchmark")


def restrict_to_assets(text: str, fund_weights: pd.Series, assets: pd.Index, role: str) -> pd.Series:
    """Return the weights of the fund in the file `text` among the assets, rescaled to 100%, with a note."""
    matched = match_assets(assets, fund_weights.index)
    weights = fund_weights[list(matched)].rename(matched)
    others = fund_weights.drop(list(matched))
    if weights.sum() < 0.5 * fund_weights.sum():
        raise DataError(
            f"most of the fund in {text} has no returns: {list_names(others.index)}. Give their returns, or "
            "the fund's own as --benchmark-returns."
        )
    without = f", without {list_names(others.index)}, which have no returns" if len(others) else ""
    note(f"{text}: the {role} is {weights.sum():.1%} of the fund{without}, scaled to 100%.")
    return weights / weights.sum()


def load_dated_table(text: str, source: ReturnsSource, *, is_mask: bool = False) -> pd.DataFrame | None:
    """Return the dates × assets in the file `text`, or None if it is no file or is not dated."""
    if not _is_file(text):
        return None
    return read_dated_table(text, is_mask=is_mask, dayfirst=source.dayfirst, **source.text_format)


def _load_fund_weights(path: str, source: ReturnsSource, assets: pd.Index) -> pd.Series | None:
    """Return the weights in a fund's export of its holdings, or None if the file is not one."""
    try:
        fund = read_holdings_for_assets(
            set(assets), path, None, ReadOptions(**source.text_format), quiet=True
        )[0]
    except DataError:
        return None
    return fund.weights if is_fund_export(path, source, fund) else None


def is_fund_export(path: str, source: ReturnsSource, found: Holdings) -> bool:
    """Return whether a file of holdings is more than a plain list: it has other columns, titles or notes."""
    try:
        return len(found.set_aside) > 1 or len(read_asset_table(path, **source.text_format).headers) > 2
    except DataError:
        return False


def load_group_members(text: str, source: ReturnsSource, assets: pd.Index) -> dict[str, list[Any]]:
    """Return the assets in each group of --groups. The file may list other assets too."""
    sheet, column = _load_column(text, source, _GROUP_HEADERS)
    groups = sheet.texts(column)
    matched = match_assets(assets, groups.index[groups != ""])
    if not matched:
        raise DataError(
            f"{sheet.name} gives a group for none of the assets, {list_names(assets)}. Name them."
        )
    members: dict[str, list[Any]] = {}
    for name, asset in matched.items():
        members.setdefault(groups[name], []).append(asset)
    ungrouped = assets.difference(list(matched.values()), sort=False)
    if len(ungrouped):
        note(f"{sheet.name} gives no group for {list_names(ungrouped)}, so no limit on groups holds there.")
    return members


def load_market_caps(text: str | None, source: ReturnsSource, assets: pd.Index) -> Any:
    """Return the capitalisations of --market, by asset or as dates × assets. It may list other assets too."""
    if text is None:
        return None
    dated = load_dated_table(text, source)
    if dated is not None:
        return dated
    sheet, column = _load_column(text, source, _MARKET_CAP_HEADERS)
    caps = sheet.numbers(column).values.dropna()
    matched = match_assets(assets, caps.index)
    if len(matched) < len(caps):
        others = caps.index.drop(list(matched))
        note(f"{sheet.name}: left out {list_names(others)}, which are not assets here.")
    return caps[list(matched)].rename(matched)


def load_exogenous(flags: ExogenousFlags, source: ReturnsSource) -> dict[str, Any]:
    """Return the keywords `predictors` and `signals`, where given. Each signal is named after its file."""
    paths = list(dict.fromkeys(flags.signals or []))
    if flags.information_coefficient is not None and not paths:
        raise OptionError("--information-coefficient is for signals, and there are none. Add --signals FILE.")
    stems = [path.name.partition(".")[0] for path in paths]
    names = stems if len(set(stems)) == len(stems) else list(map(str, paths))
    signals = {name: _load_scores(path, source) for name, path in zip(names, paths, strict=True)}
    predictors = None if flags.predictors is None else read_numbers(flags.predictors)
    return without_none(predictors=predictors, signals=signals or None)


def _load_scores(path: Path, source: ReturnsSource) -> pd.DataFrame | pd.Series:
    """Return one signal's scores: dates × assets, or by asset if the file has no dates."""
    if is_dated(path, **source.text_format):
        return read_numbers(path)
    return read_amounts(path, **source.text_format)


def load_factors(path: Path | None) -> pd.DataFrame | None:
    """Return the factor returns of --factors."""
    return None if path is None else read_returns(path)


def load_volumes(path: Path | None, source: ReturnsSource, *, needed: bool) -> pd.DataFrame | None:
    """Return the value traded from --volumes; or else, if it is `needed`, from the files of prices."""
    volumes = _read_volumes(path, source, needed)
    currencies = None if volumes is None else source.load_currencies(volumes.columns)
    return volumes if currencies is None else convert_where_covered(currencies, volumes, are_returns=False)


def _read_volumes(path: Path | None, source: ReturnsSource, needed: bool) -> pd.DataFrame | None:
    if path is not None:
        return read_traded_value(path)
    if not needed or not source.files:
        return None
    options = {name: getattr(source, name) for name in ("dayfirst", "sheet", "table")} | source.text_format
    return read_traded_value(source.files, beside_prices=True, **options)


def load_members(path: Path | None, source: ReturnsSource) -> pd.DataFrame | None:
    """Return the index membership of --members: intervals by ticker, or a mask of dates × assets."""
    if path is None:
        return None
    return read_members(path, dayfirst=source.dayfirst, encoding=source.encoding)

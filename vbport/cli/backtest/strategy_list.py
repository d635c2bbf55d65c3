"""Parsing the flags for the strategies that a backtest compares, and for their starting holdings."""

from pathlib import Path
from typing import Any

import pandas as pd

from vbport.backtest.fixed_mix import name_mix
from vbport.cli.backtest.mix_file import load_mix_file, load_stated_weights
from vbport.cli.data_files import match_assets
from vbport.cli.returns_source import ReturnsSource
from vbport.cli.strategies import GIVEN, STRATEGIES, StrategyName, parse_strategy_name
from vbport.data.reading.returns import ReturnsTable, read_numbers
from vbport.errors import OptionError


def parse_strategies(text: str, baseline: str | None) -> dict[str, StrategyName]:
    """Return the parsed names of --strategies, with the baseline added if it is not listed."""
    labels = list(STRATEGIES) if text == "all" else [label.strip().lower() for label in text.split(",")]
    names = {label: parse_strategy_name(label, "--strategies") for label in labels}
    if baseline is not None:
        names[baseline] = parse_strategy_name(baseline, "--baseline")
    return names


def with_user_forecast(names: dict[str, StrategyName]) -> dict[str, StrategyName]:
    """Return the names, led by the strategy on the user's forecast unless they already have one."""
    if any(name.estimator == GIVEN for name in names.values()):
        return names
    return {GIVEN: StrategyName(GIVEN), **names}


def load_mixes(
    texts: list[str], source: ReturnsSource, table: ReturnsTable, aliases: list[str]
) -> dict[str, Any]:
    """Return the fixed-weight portfolios of --mix, each named by its weights or after its file."""
    mixes: dict[str, Any] = {}
    for text in texts:
        if "=" not in text and text != "equal":
            mixes[text] = load_mix_file(text, source, table, aliases)
            continue
        mix = _parse_weights("--mix", text)
        label = name_mix(mix)
        mixes[text if label in mixes else label] = mix
    return mixes


def load_weight_tables(paths: list[Path], source: ReturnsSource, assets: pd.Index) -> dict[str, pd.DataFrame]:
    """Return the tables of --weights, each named after its file."""
    tables = {str(path): read_numbers(path, dayfirst=source.dayfirst, **source.text_format) for path in paths}
    return {name: table.rename(columns=match_assets(assets, table.columns)) for name, table in tables.items()}


def load_starting_weights(
    texts: list[str], source: ReturnsSource, assets: pd.Index, aliases: list[str]
) -> Any:
    """Return the weights of --holdings, or None without it. Several exports add up by their values."""
    if not texts:
        return None
    if any("=" in text and not Path(text).is_file() for text in texts):
        if len(texts) > 1:
            raise OptionError("weights cannot be added to another account. Give them all in one --holdings.")
        return _parse_weights("--holdings", texts[0])
    return load_stated_weights(texts, source, assets, aliases)


def _parse_weights(flag: str, text: str) -> dict[str, float]:
    """Return the weights of A=0.6,B=0.4."""
    pairs = [part.rpartition("=") for part in text.split(",")]
    try:
        mix = {name.strip(): float(weight) for name, _, weight in pairs}
    except ValueError:
        mix = {}
    if len(mix) < len(pairs):
        raise OptionError(f"`{flag}` is {text!r}. Give each asset once, as in SPY=0.6,TLT=0.4.")
    return mix

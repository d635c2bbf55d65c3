"""Parsing --strategies, --baseline and --mix into the list of strategies that a backtest compares."""

from typing import Any

import pandas as pd

from vbport.backtest.fixed_mix import name_mix
from vbport.cli.data_files import load_weights
from vbport.cli.returns_source import ReturnsSource
from vbport.cli.strategies import GIVEN, STRATEGIES, StrategyName, parse_strategy_name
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


def load_mixes(texts: list[str], source: ReturnsSource, assets: pd.Index) -> dict[str, Any]:
    """Return the fixed-weight portfolios of --mix, each named by its weights or after its file."""
    mixes: dict[str, Any] = {}
    for text in texts:
        if "=" not in text and text != "equal":
            mixes[text] = load_weights(text, source, assets)
            continue
        mix = _parse_mix(text)
        label = name_mix(mix)
        mixes[text if label in mixes else label] = mix
    return mixes


def _parse_mix(text: str) -> dict[str, float]:
    """Return the weights of A=0.6,B=0.4."""
    pairs = [part.rpartition("=") for part in text.split(",")]
    try:
        mix = {name.strip(): float(weight) for name, _, weight in pairs}
    except ValueError:
        mix = {}
    if len(mix) < len(pairs):
        raise OptionError(f"`--mix` is {text!r}. Give each asset once, as in SPY=0.6,TLT=0.4.")
    return mix

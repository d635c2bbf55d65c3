"""A fixed mix of weights, such as {"SPY": 0.6, "TLT": 0.4}, as a strategy in a backtest."""

from collections.abc import Hashable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from vbport.backtest.adapter import StrategyAdapter
from vbport.backtest.windows import EstimationWindow
from vbport.data.labels import AssetLabels
from vbport.errors import DataWarning, OptionError
from vbport.numerics.arrays import Floats
from vbport.support.options import list_names
from vbport.support.warning import warn

_MAX_ASSETS_IN_NAME = 4
_MAX_LEVERAGE = 10.0  # Weights that add up to more are in another unit.


def is_mix(strategy: Any) -> bool:
    """Return whether the strategy is a mapping or Series of numbers."""
    if not isinstance(strategy, Mapping | pd.Series) or not len(strategy):
        return False
    return all(isinstance(weight, Real) for _, weight in strategy.items())


def name_mix(mix: Mapping[Any, float] | pd.Series) -> str:
    """Return a name such as "60% SPY, 40% TLT"."""
    if len(mix) > _MAX_ASSETS_IN_NAME:
        return f"mix of {len(mix):,} assets"
    return ", ".join(f"{100 * weight:.4g}% {asset}" for asset, weight in mix.items())


class FixedMixAdapter(StrategyAdapter):
    """An adapter that restores the same weights at each rebalance. What cannot be held stays in cash."""

    def __init__(self, name: Hashable, mix: Mapping[Any, float] | pd.Series, assets: pd.Index) -> None:
        self.weights = AssetLabels(assets).broadcast_finite(f"strategies[{name!r}]", mix, 0.0)
        check_total(name, abs(self.weights.sum()))

    def choose(self, window: EstimationWindow, holdings: Floats | None, capital: float | None) -> Floats:
        return restrict_to_investable(self.weights, window)


def check_total(name: Hashable, total: float) -> None:
    """Refuse weights whose total shows that they are percentages or money."""
    if total > _MAX_LEVERAGE:
        raise OptionError(
            f"the weights of strategy {name!r} add up to {total:,.6g} times wealth. Give them as "
            "decimals: 0.6 is 60%."
        )


def restrict_to_investable(weights: Floats, window: EstimationWindow) -> Floats:
    """Return the weights with 0, and a warning, for each asset that cannot be held."""
    excluded = (weights != 0) & ~window.investable
    if excluded.any():
        names = list_names(window.panel.assets[excluded])
        warn(f"{names} could not be held, so that part of the mix stayed in cash.", DataWarning)
    return np.where(window.investable, weights, 0.0)

"""Market equilibrium as a prior mean: the expected returns at which the market's weights are optimal."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from vbport.data.history import History, is_inside_backtest
from vbport.data.labels import OTHERS, AssetLabels, as_mapping
from vbport.errors import DataError
from vbport.numerics.arrays import Bools, Floats
from vbport.numerics.risk import Risk
from vbport.support.options import list_names

_MARKET_RISK_AVERSION = 2.5


def equilibrium(risk: Risk, weights: Floats, risk_aversion: float, cash_return: float) -> Floats:
    """Return the implied total returns, cash + λ Σ w, over the same time as `risk` and `cash_return`."""
    return cash_return + risk_aversion * risk.times(weights)


def market_weights(market: Any, assets: pd.Index, investable: Bools) -> Floats:
    """Return the investable assets' shares of their total, from weights or capitalisations by asset."""
    if isinstance(market, Mapping | pd.Series) and not investable.all():
        market = dict.fromkeys(assets[~investable], 0.0) | _respelled(market, assets)
    sizes = AssetLabels(assets).broadcast("market", market, None)[investable]
    invalid = ~np.isfinite(sizes) | (sizes < 0)
    if invalid.any():
        raise DataError(
            f"`market` is missing, infinite or negative for {list_names(assets[investable][invalid])}. "
            "Give each asset's capitalisation or weight."
        )
    if not sizes.any():
        raise DataError("`market` is 0 for every asset that can be held. Give capitalisations or weights.")
    return np.asarray(sizes / sizes.sum())


def market_mean(market: Any, history: History, risk: Risk, cash_return: float) -> Floats:
    """Return the equilibrium returns of the investable assets, as a model's prior mean."""
    if is_inside_backtest() and isinstance(market, Mapping | pd.Series):
        # A backtest may show a pipeline only some of the assets that are named.
        shown = {*history.assets.tolist(), OTHERS}
        market = {asset: size for asset, size in _respelled(market, history.assets).items() if asset in shown}
    weights = market_weights(market, history.assets, history.investable)
    return equilibrium(risk, weights, _MARKET_RISK_AVERSION, cash_return)


def _respelled(market: Mapping[Any, Any] | pd.Series, assets: pd.Index) -> dict[Hashable, Any]:
    """Return the sizes under the names as the assets spell them."""
    given = as_mapping("market", market)
    return dict(zip(AssetLabels(assets).respell("`market`", given), given.values(), strict=True))

"""The portfolio from which a backtest starts."""

from typing import Any

import numpy as np
import pandas as pd

from vbport.accounts.account import Account
from vbport.backtest.schedule import RebalanceSchedule
from vbport.backtest.universe import Universe
from vbport.data.labels import AssetLabels
from vbport.errors import DataError, DataWarning
from vbport.mandates.builder import resolve_weights
from vbport.numerics.arrays import Floats
from vbport.support.options import list_names
from vbport.support.warning import warn

_MAX_LEVERAGE = 10.0  # Holdings that add up to more are in another unit.


def starting_weights(
    holdings: Any, assets: pd.Index, universe: Universe, schedule: RebalanceSchedule
) -> Floats:
    """Validate the option `holdings`, and return its weights over every asset."""
    if holdings is None:
        return np.zeros(len(assets))
    if isinstance(holdings, Account):
        holdings = holdings.weights[holdings.weights != 0]
    weights = resolve_weights("holdings", holdings, AssetLabels(assets))
    if abs(weights.sum()) > _MAX_LEVERAGE:
        raise DataError(
            f"the positions in `holdings` add up to {weights.sum():,.6g} times wealth. Give weights as "
            "decimals, not percentages, shares or money."
        )
    is_held = weights != 0
    unlisted = is_held & (universe.listed_from > schedule.first_tested)
    if unlisted.any():
        raise DataError(
            f"`holdings` has {list_names(assets[unlisted])}, with no price when the backtest starts. Give "
            "what was held then, or a later `start`."
        )
    excluded = is_held & ~universe.tradable[0]
    if excluded.any():
        warn(
            f"`holdings` has {list_names(assets[excluded])}, outside the universe at the first rebalance, "
            "and so sold there. See `min_history` and `members`.",
            DataWarning,
        )
    return weights

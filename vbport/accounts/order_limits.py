"""The limits that whole-share orders should keep."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from vbport.accounts.reachable_weights import OrderRange
from vbport.mandates.bounds import Bounds, NoBuy, NoSell
from vbport.mandates.builder import MandateBuilder, MandateSpec
from vbport.mandates.conflicts import check_bounds
from vbport.mandates.constraints import Constraints
from vbport.mandates.limits import LinearLimit
from vbport.mandates.mandate import Mandate
from vbport.mandates.requirements import without_limits_that_need
from vbport.numerics.arrays import Bools, Floats

_NOT_IN_AN_ACCOUNT = ("benchmark", "volumes", "loadings", "forecast", "assets")


def rounding_mandate(
    constraints: Constraints | None,
    assets: pd.Index,
    is_involved: Bools,
    holdings: Floats,
    wealth: float,
) -> Mandate:
    """Return the mandate over the involved assets, without the limits that need what an account lacks."""
    if constraints is None:
        constraints = Constraints(lower=None, upper=None, budget=(None, None))
    spec = MandateSpec(without_limits_that_need(constraints, _NOT_IN_AN_ACCOUNT), check_scale=False)
    # Soft limits play no part in rounding, so any number of periods in a year will do.
    mandate = MandateBuilder(spec, assets, is_involved, 1.0).mandate(holdings=holdings, capital=wealth)
    check_bounds(mandate.without(NoBuy, NoSell))
    return mandate


def restricted_names(constraints: Constraints | None) -> list[Hashable]:
    """Return the assets that `no_buy` and `no_sell` name, which need be neither held nor wanted."""
    lists = (getattr(constraints, name, None) for name in ("no_buy", "no_sell"))
    return list(dict.fromkeys(asset for names in lists if isinstance(names, list) for asset in names))


def one_way_range(mandate: Mandate) -> OrderRange:
    """Return the orders that `no_buy` and `no_sell` allow."""
    bans = mandate.only((NoBuy, NoSell))
    minimum = np.where(np.isfinite(bans.lower), 0.0, -np.inf)
    return OrderRange(minimum, np.where(np.isfinite(bans.upper), 0.0, np.inf))


def as_bounds_and_groups(constraints: Constraints | None, mandate: Mandate) -> Constraints:
    """Return a fit's constraints, with its limits on single weights and its linear limits by asset name.

    An account has no benchmark, volumes or factors, and could not otherwise keep the limits that need them.
    """
    constraints = constraints or Constraints()
    assets = mandate.assets
    soft = dict(constraints.soft or {})
    changes: dict[str, Any] = {}
    if any(isinstance(limit, Bounds) and limit.needs for limit in mandate.limits):
        lower = pd.Series(mandate.lower, assets)
        upper = pd.Series(mandate.upper, assets)
        changes |= {"lower": lower, "upper": upper}
    linear_limits = [limit for limit in mandate.limits if isinstance(limit, LinearLimit)]
    if any(limit.needs for limit in linear_limits):
        changes["groups"] = {
            limit.quantity if limit.needs else limit.label: (
                pd.Series(limit.coefficients, assets),
                limit.low + limit.offset,
                limit.high + limit.offset,
            )
            for limit in linear_limits
        }
        for label in constraints.groups or ():
            soft.pop(label, None)
    # What has been written out is hard: it leaves the soft limits out.
    soft = {key: cost for key, cost in soft.items() if key not in changes}
    return replace(constraints, soft=soft or None, **changes)

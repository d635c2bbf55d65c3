"""The limits that whole-share orders should keep."""

from dataclasses import replace

import pandas as pd

from vbport.mandates.builder import MandateBuilder, MandateSpec
from vbport.mandates.constraints import Constraints
from vbport.mandates.limits import LinearLimit, LowerBound, UpperBound
from vbport.mandates.mandate import Mandate
from vbport.mandates.requirements import without_limits_that_need
from vbport.mandates.terms import Bounds
from vbport.numerics.arrays import Bools, Floats

_NOT_IN_AN_ACCOUNT = ("benchmark", "volumes", "loadings", "forecast")


def rounding_mandate(
    constraints: Constraints | None,
    assets: pd.Index,
    is_involved: Bools,
    holdings: Floats,
    targets: Floats,
    wealth: float,
) -> Mandate:
    """Return the mandate over the involved assets, with each limit widened to admit the targets."""
    if constraints is None:
        constraints = Constraints(lower=None, upper=None, budget=(None, None))
    spec = MandateSpec(without_limits_that_need(constraints, _NOT_IN_AN_ACCOUNT), check_scale=False)
    mandate = MandateBuilder(spec, assets, is_involved, None).mandate(holdings=holdings, capital=wealth)
    limits = (limit.for_rounding(targets[is_involved], mandate.holdings) for limit in mandate.limits)
    return mandate.with_terms(limit for limit in limits if limit is not None)


def as_bounds_and_groups(constraints: Constraints | None, mandate: Mandate) -> Constraints:
    """Return a fit's constraints, with its limits on single weights and its linear limits by asset name.

    An account has no benchmark, volumes or factors, and could not otherwise keep the limits that need them.
    """
    constraints = constraints or Constraints()
    assets = mandate.assets
    all_bounds = [limit for limit in mandate.limits if isinstance(limit, Bounds)]
    if not all(isinstance(bounds, LowerBound | UpperBound) for bounds in all_bounds):
        lower = pd.Series(mandate.lower, assets)
        upper = pd.Series(mandate.upper, assets)
        constraints = replace(constraints, lower=lower, upper=upper)
    linear_limits = [limit for limit in mandate.limits if isinstance(limit, LinearLimit)]
    if any(limit.needs for limit in linear_limits):
        groups = {
            limit.label: (pd.Series(limit.coefficients, assets), limit.low, limit.high)
            for limit in linear_limits
        }
        constraints = replace(constraints, groups=groups)
    return constraints

"""A quadratic expansion of the user's penalty and binding limits, by which local search allows for them.

CVXPY gives slopes but no Hessians, so each function has one curvature for all the assets: its secant's.
"""

from typing import NamedTuple

import numpy as np

from vbport.mandates.custom_terms import CustomLimit, CustomPenalty
from vbport.mandates.mandate import Mandate
from vbport.mandates.soft_limits import SoftLimit
from vbport.numerics.arrays import Floats


class CustomExpansion(NamedTuple):
    """The derivatives of the user's terms at some weights."""

    penalty_slopes: Floats  # with those of the soft limits that are breached
    penalty_curvature: float
    binding_rows: Floats  # binding entries of the limits × assets, each scaled to a largest slope of 1
    row_curvatures: Floats


def expand_custom_terms(mandate: Mandate, weights: Floats, other: Floats, binding: float) -> CustomExpansion:
    """Expand at `weights`, with secants from the `other` weights. A limit binds within `binding` of it."""
    step = weights - other
    to_curvature = step / (float(step @ step) or 1.0)
    penalty_slopes = np.zeros(mandate.size)
    penalty_curvature = 0.0
    rows = np.zeros((0, mandate.size))
    curvatures = np.zeros(0)
    for term in mandate.terms.all:
        if isinstance(term, CustomPenalty):
            slopes = term.subgradient(weights)
            penalty_slopes += slopes
            penalty_curvature += float((slopes - term.subgradient(other)) @ to_curvature)
        elif isinstance(term, CustomLimit):
            binds = term.binds(weights, binding)
            slopes = term.subgradients(weights)[binds]
            rows = np.vstack([rows, slopes])
            curvatures = np.append(curvatures, (slopes - term.subgradients(other)[binds]) @ to_curvature)
        elif isinstance(term, SoftLimit) and isinstance(term.limit, CustomLimit):
            rates = np.where(term.limit.violations(weights, mandate.holdings) > binding, term.rate, 0.0)
            slopes = rates @ term.limit.subgradients(weights)
            penalty_slopes += slopes
            penalty_curvature += float((slopes - rates @ term.limit.subgradients(other)) @ to_curvature)
    scales = np.abs(rows).max(axis=1)
    scales[scales == 0] = 1.0
    return CustomExpansion(
        penalty_slopes, max(penalty_curvature, 0.0), rows / scales[:, None], curvatures / scales
    )

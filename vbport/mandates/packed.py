"""Limits and costs packed into the arrays that the fast solvers read.

Only the terms that those solvers accept appear here. A new term needs no place: the conic solver takes it.
"""

import math
from typing import NamedTuple

import numpy as np

from vbport.mandates.box import COST, HELD, LOWER, UPPER
from vbport.numerics.arrays import Floats
from vbport.numerics.risk import Risk


class LinearRows(NamedTuple):
    """The linear limits low ≤ coefficients @ weights ≤ high, each scaled to a largest coefficient of 1."""

    coefficients: Floats  # limits × assets
    low: Floats
    high: Floats


class TrackingCap(NamedTuple):
    """The cap aᵀ risk a + residual ≤ limit² on the active weights a = weights − centre, per period."""

    limit: float
    centre: Floats
    risk: Risk
    residual: float = 0.0

    def error(self, weights: Floats) -> float:
        """Return the tracking error per period."""
        return math.sqrt(self.risk.volatility(weights - self.centre) ** 2 + self.residual)


class PackedTerms:
    """The arrays and numbers into which terms pack themselves. The defaults stand for no such term."""

    budget_low = -math.inf
    budget_high = math.inf
    max_gross = math.inf
    max_turnover = math.inf
    tracking: TrackingCap | None = None
    impact: Floats | None = None
    borrow: Floats | None = None
    financing = 0.0
    per_order: Floats | None = None
    max_assets: int | None = None
    min_position = 0.0
    min_trade = 0.0

    def __init__(self, holdings: Floats) -> None:
        self.box = np.empty((4, len(holdings)))
        self.box[LOWER] = -math.inf
        self.box[UPPER] = math.inf
        self.box[HELD] = holdings
        self.box[COST] = 0.0
        self.rows: list[tuple[Floats, float, float]] = []
        self._stacked_rows: LinearRows | None = None

    @property
    def linear_rows(self) -> LinearRows | None:
        """`rows` as one matrix, or None if there are none."""
        if self._stacked_rows is None and self.rows:
            self._stacked_rows = LinearRows(*map(np.array, zip(*self.rows, strict=True)))
        return self._stacked_rows

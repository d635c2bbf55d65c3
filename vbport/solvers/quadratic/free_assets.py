"""The quadratic program on its free assets alone, where the bounds fix most weights.

A discrete search solves hundreds of such programs. The fixed weights only shift the reward and the limits.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from vbport.mandates.bounds import Bounds
from vbport.mandates.cost_terms import BorrowFee, TradingCost
from vbport.mandates.custom_terms import CustomLimit, CustomPenalty
from vbport.mandates.limits import (
    BudgetLimit,
    GrossLeverageLimit,
    LinearLimit,
    TrackingErrorLimit,
    TurnoverLimit,
)
from vbport.mandates.mandate import Mandate
from vbport.mandates.packed import TrackingCap
from vbport.mandates.soft_limits import SoftLimit
from vbport.mandates.tax_terms import ConvexPiecewiseCost
from vbport.mandates.term_set import TermSet
from vbport.mandates.terms import Limit, Term
from vbport.numerics.arrays import Floats, Ints
from vbport.numerics.risk import DenseRisk, Risk

_MIN_ASSETS = 100  # Below this, the smaller program saves less than it costs to state.
_MAX_FREE_ASSETS = 200  # Its covariance is dense.
# These are sums over the assets.
_SEPARABLE_LIMITS = (BudgetLimit, LinearLimit, GrossLeverageLimit, TurnoverLimit)
_SEPARABLE_COSTS = (TradingCost, BorrowFee, ConvexPiecewiseCost)


class FreeAssetProgram(NamedTuple):
    """The program to minimise (λ/2) wᵀΣw − reward·w + costs over the `free` assets."""

    mandate: Mandate
    risk: Risk
    reward: Floats
    free: Ints
    fixed_weights: Floats  # over every asset, with 0 for the free ones

    def all_weights(self, free_weights: Floats) -> Floats:
        weights = self.fixed_weights.copy()
        weights[self.free] = free_weights
        return weights


def has_few_free_assets(mandate: Mandate) -> bool:
    """Whether the smaller program pays.

    Its limits have other values than the user gave, so it is not for a mandate that explains its conflicts.
    """
    if mandate.explains_conflicts or mandate.size < _MIN_ASSETS:
        return False
    count = int(np.count_nonzero(mandate.lower < mandate.upper))
    return 0 < count <= min(mandate.size // 2, _MAX_FREE_ASSETS)


def reduce_to_free_assets(
    mandate: Mandate, risk: Risk, reward: Floats, aversion: float
) -> FreeAssetProgram | None:
    """Return the smaller program, or None if it would not pay or a term cannot be stated on it."""
    if not has_few_free_assets(mandate):
        return None
    is_free = mandate.lower < mandate.upper
    free = np.flatnonzero(is_free)
    fixed_weights = np.where(is_free, 0.0, mandate.lower)
    reduction = _TermReduction(free, fixed_weights, mandate.holdings, risk)
    terms: list[Term] = [Bounds(mandate.lower[free], mandate.upper[free])]
    for term in mandate.terms.all:
        if isinstance(term, Bounds):
            continue
        reduced = reduction.reduce(term)
        if reduced is None:
            return None
        terms.append(reduced)
    if fixed_weights.any():
        reward = reward - aversion * risk.times(fixed_weights)
    investable = mandate.investable.copy()
    investable[mandate.investable] = is_free
    smaller = mandate._replace(
        investable=investable, terms=TermSet(terms, mandate.holdings[free]), benchmark=np.zeros(len(free))
    )
    return FreeAssetProgram(smaller, reduction.free_risk, reward[free], free, fixed_weights)


class _TermReduction:
    """The restatement of terms on the free assets. A cost loses its constant part."""

    def __init__(self, free: Ints, fixed_weights: Floats, holdings: Floats, risk: Risk) -> None:
        self.free = free
        self.fixed_weights = fixed_weights
        self.holdings = holdings
        self.risk = risk
        self.free_risk = DenseRisk(np.ascontiguousarray(risk.block(free)))

    def reduce(self, term: Term) -> Term | None:
        """Return the term on the free assets, or None if it has no such form."""
        if isinstance(term, _SEPARABLE_COSTS):
            return term.take(self.free)
        if isinstance(term, CustomPenalty):
            return term.on_free_assets(self.free, self.fixed_weights)
        if isinstance(term, SoftLimit):
            limit = self._reduce_limit(term.limit)
            return None if limit is None else term.replace(limit=limit)
        return self._reduce_limit(term) if isinstance(term, Limit) else None

    def _reduce_limit(self, limit: Limit) -> Limit | None:
        free = self.free
        if isinstance(limit, TrackingErrorLimit):
            cap = self._reduce_cap(limit.cap)
            return None if cap is None else limit.replace(cap=cap)
        if isinstance(limit, CustomLimit):
            return limit.on_free_assets(free, self.fixed_weights)
        if not isinstance(limit, _SEPARABLE_LIMITS):
            return None
        taken = limit.take(free)
        used = limit.value(self.fixed_weights, self.holdings)
        used -= taken.value(self.fixed_weights[free], self.holdings[free])
        return taken.replace(low=limit.low - used, high=limit.high - used)

    def _reduce_cap(self, cap: TrackingCap) -> TrackingCap | None:
        """Complete the square: centre the cap on the free weights that track best, with the rest as residual.

        Return None if the free assets' covariance is singular.
        """
        risk = self.free_risk if cap.risk is self.risk else DenseRisk(cap.risk.block(self.free))
        to_track = cap.centre - self.fixed_weights
        covariances = cap.risk.times(to_track)
        try:
            factor = cho_factor(risk.matrix, check_finite=False)
        except np.linalg.LinAlgError:
            return None
        if factor[0].diagonal().min() ** 2 < 1e-10 * risk.diagonal().max():
            return None
        centre = cho_solve(factor, covariances[self.free], check_finite=False)
        untracked = float(to_track @ covariances - centre @ covariances[self.free])
        return TrackingCap(cap.limit, centre, risk, cap.residual + max(untracked, 0.0))

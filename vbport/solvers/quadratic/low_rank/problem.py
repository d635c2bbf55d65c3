"""The problem as arrays: minimise ½ wᵀ(D + FᵀF − GᵀG)w − reward·w + costs, inside the limits."""

import math

import numpy as np

from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Floats, Ints, for_kernel
from vbport.numerics.risk import LowRankRisk, sparse_product
from vbport.solvers.quadratic.low_rank.stretches import cut
from vbport.solvers.quadratic.proximal import separable_gap

# What has a price is, in order: turnover, leverage, the budget, the groups, and then the rows of G.
TURNOVER, GROSS, BUDGET = range(3)


class Problem:
    """D is `specific`, F is `root` × `factors`, and G is the last of `rows`. All include the aversion."""

    def __init__(self, mandate: Mandate, risk: LowRankRisk, reward: Floats, aversion: float) -> None:
        self.mandate, self.risk, self.reward, self.aversion = mandate, risk, reward, aversion
        self.root, self.specific = math.sqrt(aversion), aversion * risk.specific
        added, removed = (aversion * risk.signs > 0), (aversion * risk.signs < 0)
        self.factors = for_kernel(risk.factors if added.all() else risk.factors[added])
        rows = [np.ones((1, mandate.size))]
        low = [-np.inf, -np.inf, mandate.budget_low]
        high = [
            mandate.terms.max_turnover - mandate.forced_turnover,
            mandate.terms.max_gross,
            mandate.budget_high,
        ]
        if (groups := mandate.terms.linear_rows) is not None:
            rows.append(groups.coefficients)
            low.extend(groups.low)
            high.extend(groups.high)
        self.low, self.high = np.array(low), np.array(high)
        self.rows = np.vstack([*rows, self.root * risk.factors[removed]])
        self.limits, self.removed = slice(len(low)), slice(len(low), None)
        self.edges, self.is_long_only = cut(mandate), mandate.lower.min() >= 0
        # The change in turnover, and in leverage, for a unit bought along each stretch: ±1.
        self.trading = np.where(self.edges[:-1] < mandate.holdings, -1.0, 1.0)
        self.levering = np.where(self.edges[:-1] < 0, -1.0, 1.0)
        # Rounding goes with the size of the terms, so what G takes away counts as added.
        taken = self.rows[len(low) - BUDGET :]
        self.variances = aversion * risk.diagonal() + 2 * np.einsum("ki,ki->i", taken, taken)
        self.volatilities = np.sqrt(self.variances)
        self.stiffest = float(self.variances.max())
        self.pull = float((np.abs(reward) + mandate.cost).max())
        self.unit = self.pull + self.stiffest or 1.0  # The size of an ordinary price.

    def exposures(self, weights: Floats) -> Floats:
        """Fw."""
        return self.root * sparse_product(self.factors, weights)

    def levels(self, weights: Floats) -> Floats:
        """The value of each priced quantity."""
        turnover, gross = np.abs(weights - self.mandate.holdings).sum(), np.abs(weights).sum()
        return np.concatenate(([turnover, gross], self.rows.dot(weights)))

    def charges(self, exposures: Floats, prices: Floats) -> Floats:
        """The slope along each stretch (3 × assets) that these exposures and prices add."""
        smooth = prices[BUDGET:].dot(self.rows)
        if exposures.any():
            smooth += (self.root * exposures).dot(self.factors)
        return smooth + prices[TURNOVER] * self.trading + prices[GROSS] * self.levering

    def columns(self, assets: Ints, stretches: Ints) -> Floats:
        """The change in the exposures and then the levels, for a unit of each of these assets."""
        count = len(self.factors)
        columns = np.empty((count + BUDGET + len(self.rows), len(assets)))
        self.factors.take(assets, axis=1, out=columns[:count], mode="clip")
        columns[:count] *= self.root
        columns[count + TURNOVER] = self.trading[stretches, assets]
        columns[count + GROSS] = self.levering[stretches, assets]
        columns[count + BUDGET :] = self.rows[:, assets]
        return columns

    def misses(self, levels: Floats, prices: Floats) -> Floats:
        """How far each limit is from the end that its price presses on, or outside its range if unpriced."""
        levels, prices = levels[self.limits], prices[self.limits]
        ends = np.where(prices > 0, self.high, self.low)
        return np.abs(levels - np.where(prices == 0, levels.clip(self.low, self.high), ends))

    def slope_scale(self, weights: Floats) -> float:
        """The size of the gradient's terms."""
        spread = float(np.abs(weights).dot(self.volatilities))
        return self.pull + spread * math.sqrt(self.stiffest) + 1e-6 * self.unit

    def objective(self, weights: Floats) -> float:
        smooth = weights.dot(0.5 * self.aversion * self.risk.times(weights) - self.reward)
        return float(smooth + self.mandate.cost.dot(np.abs(weights - self.mandate.holdings)))

    def gap(self, weights: Floats, prices: Floats) -> float:
        """A bound on the Frank-Wolfe gap by weak duality, from the weights and the limits' prices alone."""
        prices = prices[self.limits]
        slopes = self.aversion * self.risk.times(weights) - self.reward
        slopes += prices[BUDGET:].dot(self.rows[: len(prices) - BUDGET])
        own = separable_gap(weights, slopes, self.mandate.box, prices[TURNOVER], prices[GROSS])
        return own + float(np.abs(prices).dot(self.misses(self.levels(weights), prices)))

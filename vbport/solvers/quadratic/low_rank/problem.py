"""The low-rank problem as arrays: minimise ½ wᵀ(D + FᵀF − GᵀG)w − reward·w + costs, under linear limits."""

import math

import numpy as np

from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Floats, Ints, for_kernel
from vbport.numerics.risk import LowRankRisk, sparse_product
from vbport.solvers.quadratic.low_rank.segments import find_breakpoints
from vbport.solvers.quadratic.proximal import separable_gap

# The multipliers are, in order, of turnover, gross leverage, the budget, the groups, and the rows of G.
TURNOVER, GROSS, BUDGET = range(3)


class LowRankProgram:
    """The data of the low-rank problem, and the functions of it that the dual method evaluates.

    D is `specific`, F is `root_aversion` × `factors`, and G is the last of `rows`. All include the risk
    aversion. The slices `limits` and `negative_factors` pick the limits' multipliers and those of G.
    """

    def __init__(self, mandate: Mandate, risk: LowRankRisk, reward: Floats, aversion: float) -> None:
        self.mandate = mandate
        self.risk = risk
        self.reward = reward
        self.aversion = aversion
        self.root_aversion = math.sqrt(aversion)
        self.specific = aversion * risk.specific
        is_positive = aversion * risk.signs > 0
        is_negative = aversion * risk.signs < 0
        self.factors = for_kernel(risk.factors if is_positive.all() else risk.factors[is_positive])
        rows = [np.ones((1, mandate.size))]
        low = [-np.inf, -np.inf, mandate.budget_low]
        max_turnover = mandate.terms.max_turnover - mandate.forced_turnover
        high = [max_turnover, mandate.terms.max_gross, mandate.budget_high]
        groups = mandate.terms.linear_rows
        if groups is not None:
            rows.append(groups.coefficients)
            low.extend(groups.low)
            high.extend(groups.high)
        self.low = np.array(low)
        self.high = np.array(high)
        self.rows = np.vstack([*rows, self.root_aversion * risk.factors[is_negative]])
        self.limits = slice(len(low))
        self.negative_factors = slice(len(low), None)
        self.breakpoints = find_breakpoints(mandate)
        self.is_long_only = mandate.lower.min() >= 0
        # The change in turnover, and in gross leverage, for a unit bought along each segment: ±1.
        self.turnover_slope = np.where(self.breakpoints[:-1] < mandate.holdings, -1.0, 1.0)
        self.gross_slope = np.where(self.breakpoints[:-1] < 0, -1.0, 1.0)
        # Rounding error goes with the size of the terms, so the variance that G subtracts counts as added.
        negative = self.rows[len(low) - BUDGET :]
        self.variances = aversion * risk.diagonal() + 2 * np.einsum("ki,ki->i", negative, negative)
        self.volatilities = np.sqrt(self.variances)
        self.max_curvature = float(self.variances.max())
        self.linear_scale = float((np.abs(reward) + mandate.cost).max())
        self.multiplier_scale = self.linear_scale + self.max_curvature or 1.0

    def exposures(self, weights: Floats) -> Floats:
        """Return the factor exposures, Fw."""
        return self.root_aversion * sparse_product(self.factors, weights)

    def row_values(self, weights: Floats) -> Floats:
        """Return the value of each quantity that has a multiplier."""
        turnover = np.abs(weights - self.mandate.holdings).sum()
        gross = np.abs(weights).sum()
        return np.concatenate(([turnover, gross], self.rows.dot(weights)))

    def dual_slopes(self, exposures: Floats, multipliers: Floats) -> Floats:
        """Return what these dual variables add to the Lagrangian's slope along each segment (3 × assets)."""
        smooth = multipliers[BUDGET:].dot(self.rows)
        if exposures.any():
            smooth += (self.root_aversion * exposures).dot(self.factors)
        return smooth + multipliers[TURNOVER] * self.turnover_slope + multipliers[GROSS] * self.gross_slope

    def columns(self, assets: Ints, segments: Ints) -> Floats:
        """Return the Jacobian of the exposures, and then of the row values, in these assets' weights."""
        count = len(self.factors)
        columns = np.empty((count + BUDGET + len(self.rows), len(assets)))
        self.factors.take(assets, axis=1, out=columns[:count], mode="clip")
        columns[:count] *= self.root_aversion
        columns[count + TURNOVER] = self.turnover_slope[segments, assets]
        columns[count + GROSS] = self.gross_slope[segments, assets]
        columns[count + BUDGET :] = self.rows[:, assets]
        return columns

    def limit_residuals(self, row_values: Floats, multipliers: Floats) -> Floats:
        """Return each limit's distance from the bound that its multiplier implies, or else its range."""
        values = row_values[self.limits]
        multipliers = multipliers[self.limits]
        bounds = np.where(multipliers > 0, self.high, self.low)
        return np.abs(values - np.where(multipliers == 0, values.clip(self.low, self.high), bounds))

    def gradient_scale(self, weights: Floats) -> float:
        """Return the size of the gradient's terms."""
        undiversified_risk = float(np.abs(weights).dot(self.volatilities))
        quadratic_scale = undiversified_risk * math.sqrt(self.max_curvature)
        return self.linear_scale + quadratic_scale + 1e-6 * self.multiplier_scale

    def objective(self, weights: Floats) -> float:
        smooth = weights.dot(0.5 * self.aversion * self.risk.times(weights) - self.reward)
        return float(smooth + self.mandate.cost.dot(np.abs(weights - self.mandate.holdings)))

    def gap(self, weights: Floats, multipliers: Floats) -> float:
        """Bound the Frank-Wolfe gap by weak duality, from the weights and the limits' multipliers alone."""
        multipliers = multipliers[self.limits]
        slopes = self.aversion * self.risk.times(weights) - self.reward
        slopes += multipliers[BUDGET:].dot(self.rows[: len(multipliers) - BUDGET])
        separable = separable_gap(
            weights, slopes, self.mandate.box, multipliers[TURNOVER], multipliers[GROSS]
        )
        residuals = self.limit_residuals(self.row_values(weights), multipliers)
        return separable + float(np.abs(multipliers).dot(residuals))

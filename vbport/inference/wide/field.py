"""The fixed point of `level.py`, in time and memory that are linear in the assets.

Σ is a part that never moves, factorised once, plus a few rows E that do: the low-rank part of K, e and z.
The rest of K is taken to be diagonal, which is the one approximation.
"""

import math
from functools import cached_property

import numpy as np
from scipy.special import gammaln

from vbport.inference.wide.problem import WideLevel, whiten
from vbport.numerics.arrays import Floats
from vbport.numerics.risk import LowRankRisk
from vbport.numerics.woodbury import Woodbury

_MAX_STEPS = 300
# The change in a mean, as a part of its standard error, at which weights and moments have settled; and
# the bound, whose terms are far larger than its changes.
_SETTLED, EXACT = 1e-6, 1e-9
_FELT = 0.05  # Below this, n v / (n v + D) leaves the diagonal of K as it would be without the factors.


class Fixed:
    """What no tilt changes. With `ahead`, the problem includes the next period."""

    def __init__(self, level: WideLevel, *, ahead: bool = True) -> None:
        self.level, self.ahead, self.count = level, float(ahead), level.precision + ahead
        self.shared = level.own_shared(level.base.specific, self.count)
        self.scatter = LowRankRisk(level.base.specific + self.shared, level.base.factors)
        self.specific, self.room = self.scatter.specific / level.dof, level.precision * level.own
        self.woodbury = Woodbury(self.scatter.specific + level.dof * self.room, level.base.factors)
        self.solved_common = self.solve(level.common)

    def solve(self, rows: Floats) -> Floats:
        """rows (n diag(v) + the fixed part of Σ)⁻¹."""
        return self.level.dof * self.woodbury.solve(rows)

    @cached_property
    def own_doubt(self) -> Floats:
        return self.level.own * self.specific / (self.room + self.specific)

    def _factor_doubt(self, assets: slice | np.ndarray) -> Floats:
        level = self.level
        return self.woodbury.inverse_factors(assets) * (
            math.sqrt(level.dof * level.precision) * level.own[assets]
        )

    @cached_property
    def factor_doubt(self) -> Floats:
        """The rows that the factors add to the doubt about the mean."""
        return self._factor_doubt(slice(None))

    @cached_property
    def diagonal_doubt(self) -> Floats:
        """`own_doubt`, with the diagonal of those rows where that is felt."""
        felt, doubt = np.flatnonzero(self.room > _FELT * (self.room + self.specific)), self.own_doubt.copy()
        if len(felt):
            doubt[felt] += (self._factor_doubt(felt) ** 2).sum(axis=0)
        return doubt


class WideField:
    """The fixed point at one tilt. `exists` is false beyond the limit of the risk aversion."""

    def __init__(
        self, fixed: Fixed, tilt: Floats, near: "WideField | None" = None, tolerance: float = _SETTLED
    ) -> None:
        level, self.fixed, self.tilt = fixed.level, fixed, tilt
        self.level, self.exists = level, False
        rows, step = level.precision, 1 / level.dof
        target = level.offset + level.mean_covariance_times(tilt)
        known = np.vstack([target, level.common])
        plain = np.vstack([fixed.solve(target[None]), fixed.solved_common])
        pushed = step * fixed.scatter.times(tilt) if tilt.any() else tilt
        errors = np.sqrt(fixed.specific / rows)
        solved = plain if near is None else near.through_moving(known, plain)
        last = np.full(len(tilt), np.inf)
        for _ in range(_MAX_STEPS):
            self.pull, self.misfit, self.reach, self.overlap = level.follow(target, solved, fixed.count)
            if np.abs((self.misfit - last) / errors).max() <= tolerance:
                self.exists = True
                return
            moving = math.sqrt(step) * np.vstack([whiten(self.overlap, self.reach), rows**0.5 * self.misfit])
            # z = Σt is linear in z once t·z is known, and that solves a quadratic equation.
            strain = pushed + (moving @ tilt) @ moving
            if not (room := 1 - 4 * step * float(strain @ tilt)) > 0:
                return
            self.strain: Floats = strain * 2 / (1 + math.sqrt(room))
            self.moving: Floats = np.vstack([moving, math.sqrt(step) * self.strain])
            solved_moving = fixed.solve(self.moving)
            self.felt = whiten(np.eye(len(self.moving)) + solved_moving @ self.moving.T, solved_moving)
            solved, last = self.through_moving(known, plain), self.misfit

    def through_moving(self, rows: Floats, plain: Floats) -> Floats:
        """rows G⁻¹, given `Fixed.solve` of them."""
        return plain - (rows @ self.felt.T) @ self.felt

    @property
    def tilted_mean(self) -> Floats:
        """The mean of q(B). The gradient of R is `strain` less this, times the risk aversion."""
        return self.level.prior_mean + self.level.offset - self.misfit

    @cached_property
    def _predictive(self) -> tuple[Floats, Floats]:
        """The next period's mean, and the rows that C adds to the doubt about it."""
        level = self.level
        plain = np.vstack([self.fixed.solve(level.offset[None]), self.fixed.solved_common])
        solved = self.through_moving(np.vstack([level.offset, level.common]), plain)
        _, misfit, reach, overlap = level.follow(level.offset, solved, level.precision)
        return level.prior_mean + level.offset - misfit, whiten(level.precision * overlap, reach)

    @property
    def mean(self) -> Floats:
        return self._predictive[0]

    def _noise_plus(self, specific: Floats | float, *rows: Floats) -> LowRankRisk:
        fixed = self.level.base.factors
        factors = np.empty((len(fixed) + sum(map(len, rows)), fixed.shape[1]))
        np.multiply(fixed, self.level.dof**-0.5, out=factors[: len(fixed)])
        factors[len(fixed) :] = np.vstack(rows)
        return LowRankRisk(self.fixed.specific + specific, factors)

    def noise(self) -> LowRankRisk:
        return self._noise_plus(0.0, self.moving)

    def risk(self) -> LowRankRisk:
        """The noise, plus the doubt about the mean with the part that comes from v taken as diagonal."""
        level, own = self.level, self.level.own * self.felt
        doubt = self.fixed.diagonal_doubt + level.precision * (own**2).sum(axis=0)
        shares = np.linalg.inv(self.overlap) / level.dof
        shares += np.linalg.inv(
            level.precision * (self.overlap - np.eye(len(shares)) / self.fixed.count) + np.eye(len(shares))
        )
        return self._noise_plus(doubt, np.linalg.cholesky(shares).T @ self.reach, self.moving[-2:])

    def doubt(self) -> LowRankRisk:
        """The covariance of the mean, with nothing left out: a view's effect rests on its correlations."""
        moving = math.sqrt(self.level.precision) * self.level.own * self.felt
        return LowRankRisk(
            self.fixed.own_doubt, np.vstack([self.fixed.factor_doubt, moving, self._predictive[1]])
        )

    def bound(self) -> float:
        """The variational bound, in a form on which an error in Σ has no effect of the first order."""
        level, fixed, noise = self.level, self.fixed, self.noise()
        size, count, ahead = len(level.offset), fixed.count, fixed.ahead
        dof, prior_dof = level.dof + ahead, level.dof - level.precision
        inverse = Woodbury(noise.specific, noise.factors)
        log_noise, shared = inverse.log_determinant(), self.moving[:-2]
        trace = fixed.shared @ inverse.inverse_diagonal() + level.dof * np.vdot(inverse.solve(shared), shared)
        widened = Woodbury(
            noise.specific + count * level.own, np.vstack([noise.factors, count**0.5 * level.common])
        )
        pull = level.precision * self.pull - self.tilt
        total = 0.5 * (
            trace + log_noise - widened.log_determinant() - pull @ level.mean_covariance_times(pull)
        )
        total += ahead * 0.5 * (size * (1 + math.log(2 * math.pi)) + log_noise)
        steps, prior = np.arange(size), level.prior_scatter
        total += (gammaln((dof - steps) / 2) - gammaln((prior_dof - steps) / 2)).sum()
        total += 0.5 * prior_dof * Woodbury(prior.specific, prior.factors).log_determinant()
        total -= 0.5 * (dof * (log_noise + size * math.log(dof)) + count * size * math.log(math.pi))
        return float(total - self.tilt @ (self.tilted_mean - self.strain) + level.latent_bound)

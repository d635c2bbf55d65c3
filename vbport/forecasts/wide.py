"""The default model's saddle point and draws where its risk is diagonal plus low rank."""

import math
from functools import cached_property

import numpy as np
from numpy.random import Generator

from vbport.forecasts.divergence import beyond_limit, least_variance, round_down
from vbport.forecasts.saddle import Saddle
from vbport.inference.wide.field import EXACT, Fixed, WideField
from vbport.inference.wide.late import Filled, fill_late_listings
from vbport.inference.wide.problem import WideLevel
from vbport.mandates.mandate import Mandate
from vbport.mandates.views import ViewSet
from vbport.numerics.arrays import Floats
from vbport.numerics.risk import LowRankRisk, Risk
from vbport.numerics.threads import one_blas_pool
from vbport.solvers.quadratic.solve import solve_quadratic

_MAX_ROUNDS = 100
_STILL = 2e-7  # a last move of the weights this small leaves an error far smaller


class WideModel:
    def __init__(
        self,
        level: WideLevel,
        responses: Floats,
        weights: Floats,
        shift: Floats | float,
        views: ViewSet | None,
    ) -> None:
        late = bool((level.base.specific != level.prior_scatter.specific).any())
        filled = fill_late_listings(level, responses, weights) if late else Filled(level, level, True)
        self.filled, self.views, self.nothing = filled, views, np.zeros(len(level.offset))
        self.fixed = Fixed(filled.widened._replace(prior_mean=level.prior_mean + shift))
        self.untilted = WideField(self.fixed, self.nothing)

    @cached_property
    @one_blas_pool
    def posterior(self) -> WideField:
        """The fit without the next period, or the allowance for short histories."""
        return WideField(Fixed(self.filled.level, ahead=False), self.nothing, None, EXACT)

    @cached_property
    @one_blas_pool
    def evidence(self) -> float:
        return self.posterior.bound()

    @cached_property
    @one_blas_pool
    def idle_bound(self) -> float:
        return WideField(self.fixed, self.nothing, self.untilted, EXACT).bound()

    @cached_property
    def _plain_risk(self) -> LowRankRisk:
        return self.untilted.risk()

    def _views_at(self, field: WideField) -> tuple[Floats, Floats]:
        """How far the views move the mean, and the rows that they take from the risk."""
        if self.views is None:
            return self.nothing, np.zeros((0, len(self.nothing)))
        mean, gain = self.views.condition(field.mean, field.doubt())
        return mean - field.mean, gain

    def moments(self, field: WideField) -> tuple[Floats, Risk]:
        (moved, gain), risk = (
            self._views_at(field),
            self._plain_risk if field is self.untilted else field.risk(),
        )
        return field.mean + moved, risk.less(gain) if len(gain) else risk

    @cached_property
    def untilted_moments(self) -> tuple[Floats, Risk]:
        return self.moments(self.untilted)

    def _slope(self, field: WideField) -> tuple[Floats, float]:
        """The gradient of R over the risk aversion, and what the views add to R."""
        moved, gain = self._views_at(field)
        relief = (gain @ field.tilt) @ gain
        return field.strain - field.tilted_mean - moved - relief, -float(field.tilt @ (moved + relief / 2))

    def evaluate(self, mandate: Mandate, aversion: float, weights: Floats) -> tuple[float, Floats]:
        field = WideField(self.fixed, aversion * (weights - mandate.benchmark), self.untilted, EXACT)
        if not field.exists:
            return np.inf, np.full(len(weights), np.inf)
        slope, by_views = self._slope(field)
        return field.bound() + by_views + aversion * mandate.side_cost(weights), aversion * slope

    def solve(self, mandate: Mandate, aversion: float, start: Floats | None) -> Saddle:
        if saddle := self._alternate(mandate, aversion, start, self.untilted):
            return saddle
        mean, risk = self.untilted_moments
        safest = least_variance(mandate, aversion, mean, risk)
        active = safest - mandate.benchmark
        limit = math.sqrt(self.fixed.level.dof / 4) / max(self.untilted.noise().volatility(active), 1e-300)
        trial, margin = aversion, 0.002
        while True:
            field = WideField(self.fixed, trial * active, self.untilted)
            saddle = self._alternate(mandate, trial, safest, field)
            if saddle and trial == aversion:
                return saddle
            if saddle and saddle.converged:
                raise beyond_limit(aversion, trial)
            trial, margin = round_down(min(trial, limit) / (1 + margin)), 2 * margin

    def _alternate(
        self, mandate: Mandate, aversion: float, weights: Floats | None, field: WideField
    ) -> Saddle | None:
        """Each round solves with the untilted risk, and a reward that makes the gradient exact."""
        path: list[Floats] = []
        risk = self.untilted_moments[1]
        while field.exists:
            # The tilt stretches Σ along z, which acts as a higher risk aversion.
            stretch = 1 / (1 - float(field.strain @ field.tilt) / self.fixed.level.dof)
            reward = stretch * risk.times(field.tilt) - self._slope(field)[0]
            weights, gap, solved = solve_quadratic(mandate, reward, risk, stretch * aversion, weights)
            path.append(weights)
            tilt = aversion * (weights - mandate.benchmark)
            still = bool(np.abs(tilt - field.tilt).max() <= _STILL * aversion)
            if still or len(path) == _MAX_ROUNDS:
                reward = reward - (stretch - 1) * risk.times(tilt)
                return Saddle(
                    weights, gap, solved and still and self.filled.converged, path, reward, risk, field
                )
            field = WideField(self.fixed, tilt, field)
        return None

    @cached_property
    @one_blas_pool
    def _belief(self) -> tuple[Floats, LowRankRisk, LowRankRisk]:
        """The mean before any view, the doubt about it, and the noise: all without the next period."""
        field = WideField(Fixed(self.fixed.level, ahead=False), self.nothing)
        return field.mean, field.doubt(), field.noise()

    def _variance_ratios(self, count: int, generator: Generator) -> Floats:
        dof = self.fixed.level.dof
        return dof / generator.chisquare(dof - len(self.nothing) + 1, count)

    def returns(self, count: int, generator: Generator) -> tuple[Floats, Floats]:
        """As `Beliefs.returns`."""
        centre, doubt, noise = self._belief
        errors = _draw(doubt, count, generator)
        if self.views is not None and len(picks := self.views.picks):
            # Shrinking the errors along the views leaves them the covariance doubt − gainᵀgain.
            centre, gain = self.views.condition(centre, doubt)
            along = np.linalg.lstsq(doubt.times(picks.T), gain.T)[0].T @ picks
            values, vectors = np.linalg.eigh(gain @ along.T)
            shrink = (vectors / (1 + np.sqrt(np.maximum(1 - values, 0.0)))) @ vectors.T
            errors -= errors @ along.T @ shrink @ gain
        scales = np.sqrt(self._variance_ratios(count, generator))[:, None]
        return centre + errors, scales * _draw(noise, count, generator)

    def portfolio(self, weights: Floats, count: int, generator: Generator) -> tuple[Floats, Floats]:
        """As `Beliefs.portfolio`."""
        centre, doubt, noise = self._belief
        variance = doubt.volatility(weights) ** 2
        if self.views is not None:
            centre, gain = self.views.condition(centre, doubt)
            variance = max(variance - float(((gain @ weights) ** 2).sum()), 0.0)
        spread = generator.standard_normal((count + 1) // 2) * math.sqrt(variance)
        ratios = self._variance_ratios(2 * len(spread), generator)
        return centre @ weights + np.append(spread, -spread), ratios * noise.volatility(weights) ** 2


def _draw(risk: LowRankRisk, count: int, generator: Generator) -> Floats:
    draws = generator.standard_normal((count, len(risk.specific))) * np.sqrt(risk.specific)
    draws += generator.standard_normal((count, len(risk.factors))) @ risk.factors
    return draws

"""The default model's saddle point and posterior draws in low-rank form, for more assets than rows."""

import math
from functools import cached_property

import numpy as np
from numpy.random import Generator

from vbport.forecasts.divergence import minimum_variance_weights, risk_aversion_error, round_down
from vbport.forecasts.saddle import SaddlePoint
from vbport.inference.low_rank.fixed_point import ELBO_TOLERANCE, FixedCovariance, LowRankFixedPoint
from vbport.inference.low_rank.late_listings import ImputedProblem, impute_late_listings
from vbport.inference.low_rank.problem import LowRankProblem
from vbport.mandates.mandate import Mandate
from vbport.mandates.views import ViewSet
from vbport.models.regression import with_drift
from vbport.numerics.arrays import Floats
from vbport.numerics.risk import LowRankRisk, Risk
from vbport.numerics.threads import one_blas_pool
from vbport.solvers.quadratic.solve import solve_quadratic

_MAX_ITERATIONS = 100
_WEIGHT_TOLERANCE = 2e-7  # A last change in the weights this small leaves an error far smaller.


class LowRankFit:
    """The variational fit of the default model in low-rank form, behind a `VariationalForecast`.

    `weights` are the rows' weights, and `shift` and `drift` are those of the `Regression`.
    """

    def __init__(
        self,
        problem: LowRankProblem,
        responses: Floats,
        weights: Floats,
        shift: Floats | float,
        views: ViewSet | None,
        drift: Risk | None,
    ) -> None:
        # Only missing values give the sample's scatter a diagonal part.
        if (problem.scatter.specific != problem.prior_scatter.specific).any():
            self.imputed = impute_late_listings(problem, responses, weights)
        else:
            self.imputed = ImputedProblem(problem, problem, True)
        self.views = views
        self.drift = drift
        self.zeros = np.zeros(len(problem.offset))
        self.fixed = FixedCovariance(self.imputed.corrected._replace(prior_mean=problem.prior_mean + shift))
        self.untilted = LowRankFixedPoint(self.fixed, self.zeros)

    @cached_property
    @one_blas_pool
    def posterior(self) -> LowRankFixedPoint:
        """The fit to the history alone, with neither the next period nor the short-history correction."""
        fixed = FixedCovariance(self.imputed.problem, ahead=False)
        return LowRankFixedPoint(fixed, self.zeros, None, ELBO_TOLERANCE)

    @cached_property
    @one_blas_pool
    def evidence(self) -> float:
        """The ELBO of the history."""
        return self.posterior.elbo()

    @cached_property
    @one_blas_pool
    def untilted_elbo(self) -> float:
        """R(0): the objective of an investor with no active position."""
        return LowRankFixedPoint(self.fixed, self.zeros, self.untilted, ELBO_TOLERANCE).elbo()

    @cached_property
    def _untilted_risk(self) -> LowRankRisk:
        return self.untilted.risk()

    def _future_mean_covariance(self, point: LowRankFixedPoint) -> LowRankRisk:
        """Return the covariance of the future mean at a fixed point, before any view."""
        covariance = with_drift(point.mean_covariance(), self.drift)
        assert isinstance(covariance, LowRankRisk)
        return covariance

    def _view_effects(self, point: LowRankFixedPoint) -> tuple[Floats, Floats]:
        """Return the views' shift of the mean, and the rows of their downdate of the covariance."""
        if self.views is None:
            return self.zeros, np.zeros((0, len(self.zeros)))
        mean, downdate = self.views.condition(point.mean, self._future_mean_covariance(point))
        return mean - point.mean, downdate

    def moments(self, point: LowRankFixedPoint) -> tuple[Floats, Risk]:
        """Return the predictive mean and covariance at a fixed point, given the views."""
        shift, downdate = self._view_effects(point)
        risk: Risk = self._untilted_risk if point is self.untilted else point.risk()
        if len(downdate):
            risk = risk.less(downdate)
        return point.mean + shift, risk

    @cached_property
    def untilted_moments(self) -> tuple[Floats, Risk]:
        """The predictive mean and covariance with no tilt, given the views."""
        return self.moments(self.untilted)

    def _gradient(self, point: LowRankFixedPoint) -> tuple[Floats, float]:
        """Return the gradient of R over the risk aversion, and what the views add to R."""
        shift, downdate = self._view_effects(point)
        risk_reduction = (downdate @ point.tilt) @ downdate
        gradient = point.noise_tilt - point.tilted_mean - shift - risk_reduction
        return gradient, -float(point.tilt @ (shift + risk_reduction / 2))

    def evaluate(self, mandate: Mandate, aversion: float, weights: Floats) -> tuple[float, Floats]:
        """Return R plus λ × costs at `weights`, and the gradient of R. Infinite with no fixed point."""
        tilt = aversion * (weights - mandate.benchmark)
        point = LowRankFixedPoint(self.fixed, tilt, self.untilted, ELBO_TOLERANCE)
        if not point.exists:
            return np.inf, np.full(len(weights), np.inf)
        gradient, views_term = self._gradient(point)
        return point.elbo() + views_term + aversion * mandate.net_cost(weights), aversion * gradient

    def solve(self, mandate: Mandate, aversion: float, start: Floats | None) -> SaddlePoint:
        """Find the saddle point, or raise `DivergenceError` with a risk aversion that has one."""
        saddle = self._alternate(mandate, aversion, start, self.untilted)
        if saddle:
            return saddle
        # Try again from the least risky weights, and then at ever lower risk aversions.
        mean, risk = self.untilted_moments
        safest = minimum_variance_weights(mandate, aversion, mean, risk)
        active = safest - mandate.benchmark
        limit = math.sqrt(self.fixed.problem.dof / 4) / max(self.untilted.noise().volatility(active), 1e-300)
        trial = aversion
        margin = 0.002
        while True:
            point = LowRankFixedPoint(self.fixed, trial * active, self.untilted)
            saddle = self._alternate(mandate, trial, safest, point)
            if saddle and trial == aversion:
                return saddle
            if saddle and saddle.converged:
                raise risk_aversion_error(aversion, trial)
            trial = round_down(min(trial, limit) / (1 + margin))
            margin *= 2

    def _alternate(
        self, mandate: Mandate, aversion: float, weights: Floats | None, point: LowRankFixedPoint
    ) -> SaddlePoint | None:
        """Alternate a quadratic program for the weights with the fixed point. None if that ceases to exist.

        Each program has the untilted covariance, and a linear term that makes its gradient exact.
        """
        path: list[Floats] = []
        _, risk = self.untilted_moments
        while point.exists:
            # The tilt inflates Σ along z, which acts as a higher risk aversion.
            inflation = 1 / (1 - float(point.noise_tilt @ point.tilt) / self.fixed.problem.dof)
            gradient, _ = self._gradient(point)
            reward = inflation * risk.times(point.tilt) - gradient
            weights, gap, solved = solve_quadratic(mandate, reward, risk, inflation * aversion, weights)
            path.append(weights)
            tilt = aversion * (weights - mandate.benchmark)
            stationary = bool(np.abs(tilt - point.tilt).max() <= _WEIGHT_TOLERANCE * aversion)
            if stationary or len(path) == _MAX_ITERATIONS:
                reward = reward - (inflation - 1) * risk.times(tilt)
                converged = solved and stationary and self.imputed.converged
                return SaddlePoint(weights, gap, converged, path, reward, risk, point)
            point = LowRankFixedPoint(self.fixed, tilt, point)
        return None

    @cached_property
    @one_blas_pool
    def _sampling_moments(self) -> tuple[Floats, LowRankRisk, LowRankRisk]:
        """The mean before any view, its covariance, and the noise covariance, without the next period."""
        point = LowRankFixedPoint(FixedCovariance(self.fixed.problem, ahead=False), self.zeros)
        return point.mean, self._future_mean_covariance(point), point.noise()

    def _variance_ratios(self, count: int, generator: Generator) -> Floats:
        """Draw ratios of a portfolio's noise variance to its variance under the fitted Σ."""
        dof = self.fixed.problem.dof
        return dof / generator.chisquare(dof - len(self.zeros) + 1, count)

    def returns(self, count: int, generator: Generator) -> tuple[Floats, Floats]:
        """Draw expected returns, and noise to add to them: each count × assets."""
        mean, mean_covariance, noise = self._sampling_moments
        errors = _draw_gaussian(mean_covariance, count, generator)
        if self.views is not None and len(self.views.picks):
            # Shrinking the errors along the views leaves them the covariance of the mean, less the downdate.
            picks = self.views.picks
            mean, downdate = self.views.condition(mean, mean_covariance)
            directions = np.linalg.lstsq(mean_covariance.times(picks.T), downdate.T)[0].T @ picks
            values, vectors = np.linalg.eigh(downdate @ directions.T)
            shrinkage = (vectors / (1 + np.sqrt(np.maximum(1 - values, 0.0)))) @ vectors.T
            errors -= errors @ directions.T @ shrinkage @ downdate
        scales = np.sqrt(self._variance_ratios(count, generator))[:, None]
        return mean + errors, scales * _draw_gaussian(noise, count, generator)

    def portfolio(self, weights: Floats, count: int, generator: Generator) -> tuple[Floats, Floats]:
        """Draw about `count` of the portfolio's expected return, in antithetic pairs, and noise variance."""
        mean, mean_covariance, noise = self._sampling_moments
        variance = mean_covariance.volatility(weights) ** 2
        if self.views is not None:
            mean, downdate = self.views.condition(mean, mean_covariance)
            variance = max(variance - float(((downdate @ weights) ** 2).sum()), 0.0)
        errors = generator.standard_normal((count + 1) // 2) * math.sqrt(variance)
        ratios = self._variance_ratios(2 * len(errors), generator)
        return mean @ weights + np.append(errors, -errors), ratios * noise.volatility(weights) ** 2


def _draw_gaussian(risk: LowRankRisk, count: int, generator: Generator) -> Floats:
    """Draw `count` Gaussian vectors with mean 0 and covariance `risk`."""
    draws = generator.standard_normal((count, len(risk.specific))) * np.sqrt(risk.specific)
    draws += generator.standard_normal((count, len(risk.factors))) @ risk.factors
    return draws

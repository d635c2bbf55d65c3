"""The variational forecast: one regression, asked for its posterior or for weights under a mandate."""

from functools import cached_property

import numpy as np

from vbport.forecasts.base import Forecast
from vbport.forecasts.divergence import divergence_error, safest_weights
from vbport.forecasts.saddle import (
    MAX_LEVEL_ROUNDS,
    Bound,
    Saddle,
    predictive,
    solve_joint,
    solve_level,
    solve_nested,
)
from vbport.forecasts.wide import WideModel
from vbport.inference.latent import Completion, allow_for_short_histories, as_level, complete
from vbport.inference.level import Level, LevelField, level_predictive
from vbport.inference.meanfield import MAX_SWEEPS, MeanField, Sweep
from vbport.inference.posterior import Posterior, fit_posterior
from vbport.inference.problem import Moments, Problem
from vbport.inference.wide.field import WideField
from vbport.mandates.mandate import Mandate
from vbport.mandates.views import ViewSet
from vbport.models.regression import Regression
from vbport.numerics.arrays import Floats
from vbport.numerics.memory import check_dense
from vbport.numerics.risk import DenseRisk, Risk
from vbport.numerics.threads import one_blas_pool
from vbport.solvers.quadratic.solve import project, quadratic_objective

SOLVERS = ("joint", "nested")
_NESTED_ITERATIONS = 20_000
_RESCUE_ITERATIONS = 200


class VariationalForecast(Forecast):
    """Each part is worked out when first needed, so that a plain fit pays only for its weights."""

    def __init__(
        self,
        regression: Regression,
        views: ViewSet | None = None,
        solver: str = "joint",
        max_iter: int | None = None,
    ) -> None:
        self.regression, self.views, self.solver, self.max_iter = regression, views, solver, max_iter

    @cached_property
    def reduced(self) -> tuple[Problem, Floats]:
        return self.regression.reduce()

    @property
    def problem(self) -> Problem:
        return self.reduced[0]

    @cached_property
    def completion(self) -> Completion:
        return complete(self.problem)

    @cached_property
    @one_blas_pool
    def posterior(self) -> Posterior:
        return fit_posterior(self.problem, self.completion)

    @cached_property
    def moments(self) -> Moments:
        return allow_for_short_histories(self.problem, self.completion)

    @cached_property
    def field(self) -> MeanField:
        return MeanField(self.problem, self.moments, ahead=True)

    @cached_property
    @one_blas_pool
    def untilted(self) -> Sweep:
        """The fixed point for an investor who holds nothing."""
        return self.field.settle(self.field.start(self.completion.noise))

    @property
    def wide(self) -> WideModel | None:
        """The model as diagonal plus low rank, if it has that form. It then replaces `field`."""
        return None if self.regression.wide is None else self._wide

    @cached_property
    @one_blas_pool
    def _wide(self) -> WideModel | None:
        regression = self.regression
        if regression.wide is None or self.solver != "joint" or self.max_iter is not None:
            return None
        return WideModel(
            regression.wide, regression.responses, regression.row_weights, regression.shift, self.views
        )

    @property
    def evidence(self) -> float:
        return self.wide.evidence if self.wide else self.posterior.evidence

    @property
    def level(self) -> Level | None:
        if self.views is not None or self.solver != "joint" or self.max_iter is not None:
            return None
        return self.regression.level or as_level(self.problem, self.moments)

    @cached_property
    @one_blas_pool
    def noise(self) -> Floats:
        """The noise covariance for an investor who holds nothing."""
        if self.wide:
            return _dense_noise(self.wide.untilted)
        if (level := self.level) is not None:
            field, no_tilt = LevelField(level), np.zeros(len(level.offset))
            for _ in range(MAX_LEVEL_ROUNDS):
                if field.settle(no_tilt) and field.is_fresh:
                    return field.noise()
        return self.field.noise(self.untilted.state)

    def _estimate(self) -> tuple[Floats, Risk]:
        if self.wide:
            return self.wide.untilted_moments
        if (level := self.level) is None:
            return predictive(self.field, self.untilted.state, self.views)
        return _level_moments(level, self.noise)

    def maximise_utility(
        self, mandate: Mandate, risk_aversion: float, start: Floats | None
    ) -> "VariationalDecision":
        if self.wide:
            return VariationalDecision(
                self, mandate, risk_aversion, self.wide.solve(mandate, risk_aversion, start)
            )
        level = self.level
        saddle = None if level is None else solve_level(level, mandate, risk_aversion, start)
        if saddle is None:
            saddle = self._solve(Bound(self.field, mandate, risk_aversion, self.views), start)
        if self.regression.level is None and not self.completion.converged:
            saddle = saddle._replace(converged=False)
        return VariationalDecision(self, mandate, risk_aversion, saddle)

    def certainty_equivalent(self, mandate: Mandate, risk_aversion: float, weights: Floats) -> float:
        value = self.evaluate(mandate, risk_aversion, weights)[0]
        idle = self.wide.idle_bound if self.wide else self.field.bound(self.untilted)
        return (idle - value) / risk_aversion

    @one_blas_pool
    def evaluate(self, mandate: Mandate, aversion: float, weights: Floats) -> tuple[float, Floats]:
        """R plus λ × costs at any weights, and the gradient of R. Infinite where there is no fixed point."""
        if self.wide:
            return self.wide.evaluate(mandate, aversion, weights)
        bound = Bound(self.field, mandate, aversion, self.views)
        tilt = bound.tilt(weights)
        sweep = self.field.settle(self.untilted.state, tilt)
        if sweep.diverged:
            return np.inf, np.full(len(weights), np.inf)
        mean, risk = bound.moments(sweep.state)
        value = self.field.bound(sweep) + aversion * mandate.side_cost(weights)
        if self.views is not None:
            plain_mean, plain_covariance = self.field.predictive(sweep.state)
            value += float(tilt @ (0.5 * (risk.times(tilt) - plain_covariance @ tilt) - (mean - plain_mean)))
        return float(value), aversion * (risk.times(tilt) - mean)

    def _solve(self, bound: Bound, start: Floats | None) -> Saddle:
        field, mandate = bound.field, bound.mandate
        if self.solver == "joint":
            limit = self.max_iter or MAX_SWEEPS
            saddle = solve_joint(bound, field.start(self.completion.noise), start, limit)
            # A first guess above the fixed point can diverge where an approach from below does not.
            saddle = saddle or solve_joint(bound, self.untilted.state, start, limit)
            limit = self.max_iter or _RESCUE_ITERATIONS
        else:
            limit = self.max_iter or _NESTED_ITERATIONS
            first = project(mandate, np.full(mandate.size, 1 / mandate.size) if start is None else start)
            saddle = solve_nested(bound, self.untilted.state, first, limit)
        if saddle is None:
            saddle = solve_nested(
                bound, self.untilted.state, safest_weights(bound, self.untilted.state), limit
            )
        if saddle is None:
            raise divergence_error(bound, self.untilted.state)
        return saddle


def _dense_noise(field: WideField) -> Floats:
    check_dense("`noise_covariance_`", len(field.tilt), 3)
    return field.noise().dense()


def _level_moments(level: Level, noise: Floats) -> tuple[Floats, Risk]:
    mean, covariance = level_predictive(level, noise)
    return mean, DenseRisk(covariance)


class VariationalDecision:
    """The saddle point, with its moments in the user's units."""

    def __init__(
        self, forecast: VariationalForecast, mandate: Mandate, risk_aversion: float, saddle: Saddle
    ) -> None:
        self.forecast, self.mandate, self.risk_aversion, self.saddle = (
            forecast,
            mandate,
            risk_aversion,
            saddle,
        )
        self.weights, self.gap, self.converged = saddle.weights, saddle.gap, saddle.converged
        self.n_iter = len(saddle.path)

    @property
    def objective(self) -> float:
        saddle = self.saddle
        return quadratic_objective(self.mandate, self.weights, saddle.mean, saddle.risk, self.risk_aversion)

    @cached_property
    def noise(self) -> Floats:
        state = self.saddle.state
        if isinstance(state, WideField):
            return _dense_noise(state)
        return state.noise() if isinstance(state, LevelField) else self.forecast.field.noise(state)

    @cached_property
    def _moments(self) -> tuple[Floats, Risk]:
        saddle = self.saddle
        if self.forecast.wide and isinstance(saddle.state, WideField):
            return self.forecast.wide.moments(saddle.state)
        if isinstance(saddle.state, LevelField):
            return _level_moments(saddle.state.level, self.noise)
        return saddle.mean, saddle.risk

    @property
    def mean(self) -> Floats:
        return self._moments[0]

    @property
    def risk(self) -> Risk:
        return self._moments[1]

    def evaluate(self, weights: Floats) -> tuple[float, Floats]:
        return self.forecast.evaluate(self.mandate, self.risk_aversion, weights)

    @cached_property
    def value(self) -> float:
        return self.evaluate(self.weights)[0]

"""The variational Bayes forecast of a regression, and its utility-maximising portfolio."""

from functools import cached_property

import numpy as np

from vbport.forecasts.base import Forecast
from vbport.forecasts.divergence import divergence_error, least_risky_weights
from vbport.forecasts.low_rank import LowRankFit
from vbport.forecasts.saddle import (
    MAX_CONSTANT_MEAN_ITERATIONS,
    SaddlePoint,
    VariationalObjective,
    predictive,
    solve_constant_mean,
    solve_joint,
    solve_nested,
)
from vbport.inference.constant_mean import (
    ConstantMeanFixedPoint,
    ConstantMeanProblem,
    constant_mean_predictive,
)
from vbport.inference.latent import as_constant_mean, complete, correct_for_short_histories
from vbport.inference.low_rank.fixed_point import LowRankFixedPoint
from vbport.inference.meanfield import MAX_SWEEPS, MeanField, Sweep
from vbport.inference.posterior import VariationalPosterior, fit_posterior
from vbport.inference.problem import Completion, RegressionProblem, SufficientStatistics
from vbport.mandates.mandate import Mandate
from vbport.mandates.views import ViewSet
from vbport.models.regression import Regression, with_drift
from vbport.numerics.arrays import Floats
from vbport.numerics.memory import check_dense
from vbport.numerics.risk import DenseRisk, Risk
from vbport.numerics.threads import one_blas_pool
from vbport.solvers.marginals import Marginals, MeanVarianceMarginals
from vbport.solvers.quadratic.solve import project, quadratic_objective

SOLVERS = ("joint", "nested")
_NESTED_ITERATIONS = 20_000
_FALLBACK_ITERATIONS = 200


class VariationalForecast(Forecast):
    """A forecast from the variational posterior of a regression, conditioned on any views.

    It uses the low-rank or the constant-mean solver where one applies, and general coordinate ascent
    otherwise. Each part is computed when first needed, so that a plain fit pays only for its weights.
    """

    def __init__(
        self,
        regression: Regression,
        views: ViewSet | None = None,
        solver: str = "joint",
        max_iter: int | None = None,
    ) -> None:
        self.regression = regression
        self.views = views
        self.solver = solver
        self.max_iter = max_iter

    @cached_property
    def reduced(self) -> tuple[RegressionProblem, Floats]:
        """The regression in standard form, and the root that maps its coefficients back."""
        return self.regression.reduce()

    @property
    def problem(self) -> RegressionProblem:
        return self.reduced[0]

    @cached_property
    def completion(self) -> Completion:
        """The expected complete data, with missing values and Student-t scales fitted."""
        return complete(self.problem)

    @cached_property
    @one_blas_pool
    def posterior(self) -> VariationalPosterior:
        """The posterior given the history alone, without the correction for short histories."""
        return fit_posterior(self.problem, self.completion)

    @cached_property
    def statistics(self) -> SufficientStatistics:
        """The sufficient statistics, corrected for short histories."""
        return correct_for_short_histories(self.problem, self.completion)

    @cached_property
    def mean_field(self) -> MeanField:
        """The general solver, for the model that includes the next period."""
        return MeanField(self.problem, self.statistics, ahead=True)

    @cached_property
    @one_blas_pool
    def untilted(self) -> Sweep:
        """The fixed point for an investor with no active position."""
        return self.mean_field.solve_fixed_point(self.mean_field.start(self.completion.noise))

    @property
    def low_rank(self) -> LowRankFit | None:
        """The fit in low-rank form, which replaces the general solver, or None if it does not apply."""
        return None if self.regression.low_rank_problem is None else self._low_rank

    @cached_property
    @one_blas_pool
    def _low_rank(self) -> LowRankFit | None:
        regression = self.regression
        if regression.low_rank_problem is None or self.solver != "joint" or self.max_iter is not None:
            return None
        return LowRankFit(
            regression.low_rank_problem,
            regression.responses,
            regression.row_weights,
            regression.shift,
            self.views,
            regression.drift,
        )

    @property
    def evidence(self) -> float:
        """The ELBO of the history: a lower bound on its log marginal likelihood."""
        return self.low_rank.evidence if self.low_rank else self.posterior.evidence

    @property
    def constant_mean(self) -> ConstantMeanProblem | None:
        """The problem for the fast constant-mean solver, or None if that does not apply."""
        if self.views is not None or self.solver != "joint" or self.max_iter is not None:
            return None
        return self.regression.constant_mean or as_constant_mean(self.problem, self.statistics)

    @cached_property
    @one_blas_pool
    def noise(self) -> Floats:
        """The noise covariance for an investor with no active position."""
        if self.low_rank:
            return _dense_noise(self.low_rank.untilted)
        constant_mean = self.constant_mean
        if constant_mean is not None:
            fixed_point = ConstantMeanFixedPoint(constant_mean)
            no_tilt = np.zeros(len(constant_mean.offset))
            for _ in range(MAX_CONSTANT_MEAN_ITERATIONS):
                if fixed_point.update(no_tilt) and fixed_point.converged:
                    return fixed_point.noise()
        return self.mean_field.noise(self.untilted.state)

    def _estimate(self) -> tuple[Floats, Risk]:
        if self.low_rank:
            return self.low_rank.untilted_moments
        constant_mean = self.constant_mean
        if constant_mean is None:
            return predictive(self.mean_field, self.untilted.state, self.views, self.regression.drift)
        return _constant_mean_moments(constant_mean, self.noise)

    @cached_property
    @one_blas_pool
    def mean_covariance(self) -> Risk:
        """The posterior covariance of the future mean, given the views."""
        covariance: Risk
        if self.low_rank:
            covariance = self.low_rank.untilted.mean_covariance()
        elif self.constant_mean is not None:
            covariance = DenseRisk(self.risk.dense() - self.noise)
        else:
            covariance = DenseRisk(self.mean_field.predictive(self.untilted.state)[1] - self.noise)
        covariance = with_drift(covariance, self.regression.drift)
        if self.views is None:
            return covariance
        _, downdate = self.views.condition(self.mean, covariance)
        return covariance.less(downdate)

    def maximise_utility(
        self, mandate: Mandate, risk_aversion: float, start: Floats | None
    ) -> "VariationalDecision":
        """Return the Bayes decision under exponential utility: the saddle point of R."""
        if self.low_rank:
            solution = self.low_rank.solve(mandate, risk_aversion, start)
            return VariationalDecision(self, mandate, risk_aversion, solution)
        constant_mean = self.constant_mean
        saddle = (
            None
            if constant_mean is None
            else solve_constant_mean(constant_mean, mandate, risk_aversion, start)
        )
        if saddle is None:
            saddle = self._solve(
                VariationalObjective(
                    self.mean_field, mandate, risk_aversion, self.views, self.regression.drift
                ),
                start,
            )
        if self.regression.constant_mean is None and not self.completion.converged:
            saddle = saddle._replace(converged=False)
        return VariationalDecision(self, mandate, risk_aversion, saddle)

    def certainty_equivalent(self, mandate: Mandate, risk_aversion: float, weights: Floats) -> float:
        """Return (R(0) − R(w)) / λ less costs: the sure return per period that the weights are worth."""
        value = self.evaluate(mandate, risk_aversion, weights)[0]
        untilted_value = self.low_rank.untilted_elbo if self.low_rank else self.mean_field.elbo(self.untilted)
        return (untilted_value - value) / risk_aversion

    @one_blas_pool
    def evaluate(self, mandate: Mandate, aversion: float, weights: Floats) -> tuple[float, Floats]:
        """Return R plus λ × costs at `weights`, and the gradient of R. Infinite with no fixed point."""
        if self.low_rank:
            return self.low_rank.evaluate(mandate, aversion, weights)
        objective = VariationalObjective(
            self.mean_field, mandate, aversion, self.views, self.regression.drift
        )
        tilt = objective.tilt(weights)
        sweep = self.mean_field.solve_fixed_point(self.untilted.state, tilt)
        if sweep.diverged:
            return np.inf, np.full(len(weights), np.inf)
        mean, risk = objective.moments(sweep.state)
        value = self.mean_field.elbo(sweep) + aversion * mandate.net_cost(weights)
        if self.views is not None:
            mean_before_views, covariance_before_views = self.mean_field.predictive(sweep.state)
            risk_change = risk.times(tilt) - covariance_before_views @ tilt
            value += float(tilt @ (0.5 * risk_change - (mean - mean_before_views)))
        return float(value), aversion * (risk.times(tilt) - mean)

    def _solve(self, objective: VariationalObjective, start: Floats | None) -> SaddlePoint:
        """Find the saddle point by the chosen general solver, falling back on the least risky start."""
        mean_field = objective.mean_field
        mandate = objective.mandate
        if self.solver == "joint":
            limit = self.max_iter or MAX_SWEEPS
            saddle = solve_joint(objective, mean_field.start(self.completion.noise), start, limit)
            # A first guess above the fixed point can diverge where an approach from below does not.
            saddle = saddle or solve_joint(objective, self.untilted.state, start, limit)
            limit = self.max_iter or _FALLBACK_ITERATIONS
        else:
            limit = self.max_iter or _NESTED_ITERATIONS
            first = project(mandate, np.full(mandate.size, 1 / mandate.size) if start is None else start)
            saddle = solve_nested(objective, self.untilted.state, first, limit)
        if saddle is None:
            safest = least_risky_weights(objective, self.untilted.state)
            saddle = solve_nested(objective, self.untilted.state, safest, limit)
        if saddle is None:
            raise divergence_error(objective, self.untilted.state)
        return saddle


def _dense_noise(fixed_point: LowRankFixedPoint) -> Floats:
    """Return the noise covariance as a full matrix, if that fits in memory."""
    check_dense("`noise_covariance_`", len(fixed_point.tilt), 3)
    return fixed_point.noise().dense()


def _constant_mean_moments(constant_mean: ConstantMeanProblem, noise: Floats) -> tuple[Floats, Risk]:
    mean, covariance = constant_mean_predictive(constant_mean, noise)
    return mean, DenseRisk(covariance)


class VariationalDecision:
    """The `Decision` at a saddle point, with its tilted moments in the units of the returns."""

    def __init__(
        self, forecast: VariationalForecast, mandate: Mandate, risk_aversion: float, saddle: SaddlePoint
    ) -> None:
        self.forecast = forecast
        self.mandate = mandate
        self.risk_aversion = risk_aversion
        self.saddle = saddle
        self.weights = saddle.weights
        self.gap = saddle.gap
        self.converged = saddle.converged
        self.n_iter = len(saddle.path)

    @property
    def objective(self) -> float:
        """The mean-variance objective with costs, at the saddle point's moments."""
        saddle = self.saddle
        return quadratic_objective(self.mandate, self.weights, saddle.mean, saddle.risk, self.risk_aversion)

    @cached_property
    def noise(self) -> Floats:
        """The noise covariance at the saddle point."""
        state = self.saddle.state
        if isinstance(state, LowRankFixedPoint):
            return _dense_noise(state)
        return (
            state.noise()
            if isinstance(state, ConstantMeanFixedPoint)
            else self.forecast.mean_field.noise(state)
        )

    @cached_property
    def _moments(self) -> tuple[Floats, Risk]:
        saddle = self.saddle
        if self.forecast.low_rank and isinstance(saddle.state, LowRankFixedPoint):
            return self.forecast.low_rank.moments(saddle.state)
        if isinstance(saddle.state, ConstantMeanFixedPoint):
            return _constant_mean_moments(saddle.state.problem, self.noise)
        return saddle.mean, saddle.risk

    @property
    def mean(self) -> Floats:
        return self._moments[0]

    @property
    def risk(self) -> Risk:
        return self._moments[1]

    @property
    def marginals(self) -> Marginals:
        return MeanVarianceMarginals(self.mandate, self.mean, self.risk, self.risk_aversion)

    def evaluate(self, weights: Floats) -> tuple[float, Floats]:
        """Return R plus λ × costs at any `weights`, and the gradient of R."""
        return self.forecast.evaluate(self.mandate, self.risk_aversion, weights)

    @cached_property
    def value(self) -> float:
        """R plus λ × costs at the chosen weights."""
        return self.evaluate(self.weights)[0]

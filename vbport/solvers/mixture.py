"""Maximising exponential utility under a mixture of Gaussians: a fitted mixture, or a sampler's draws."""

from typing import NamedTuple

import numpy as np

from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Floats
from vbport.numerics.risk import DenseRisk, Risk
from vbport.solvers.marginals import KnownMarginals, Marginals
from vbport.solvers.quadratic.solve import optimality_gap, solve_quadratic

_MAX_ITERATIONS = 200
_MIN_STEP_LENGTH = 1e-10


class MixtureSolution(NamedTuple):
    """The optimal weights under a mixture, with the solver's diagnostics. Returns are per period."""

    weights: Floats
    objective: float  # Minus the certainty equivalent, after costs.
    gap: float
    converged: bool
    n_iter: int
    effective_components: float  # 1 / Σ p², for the components' probabilities p tilted by the utility.
    mean: Floats  # The mixture's own moments, not tilted by the utility.
    risk: Risk
    marginals: Marginals


class _MixtureIterate(NamedTuple):
    """The objective and its derivatives at one portfolio."""

    weights: Floats
    objective: float
    tilted: Floats  # the components' probabilities, tilted by the utility
    gradients: Floats  # components × assets: each component's own gradient


def solve_mixture(
    mandate: Mandate,
    means: Floats,
    covariances: Floats,
    log_weights: Floats,
    risk_aversion: float,
    start: Floats | None = None,
) -> MixtureSolution:
    """Minimise (1/λ) log Σ π exp(−λ aᵀμ + (λ²/2) aᵀΣa) + net_cost(w), where a = w − benchmark.

    `means` is components × assets, `covariances` has a matrix for each or one for all, and `log_weights`
    need not be normalised. Each iteration solves the local quadratic model over the mandate, then
    searches along that step: a handful of passes over the components in all.
    """
    mixture = _MixtureObjective(mandate, means, covariances, log_weights, risk_aversion)
    mean, risk = mixture_moments(mixture.probabilities, means, mixture.covariances)
    point = mixture.evaluate(solve_quadratic(mandate, mean, risk, risk_aversion, start).weights)
    n_iter = 0
    while True:
        gradient = point.tilted @ point.gradients
        gap = optimality_gap(mandate, point.weights, gradient)
        radius = max(1.0, np.abs(point.weights).max())
        linear_scale = np.abs(mean).max() + np.abs(gradient).max() + mandate.cost.max()
        scale = radius * (linear_scale + risk_aversion * risk.diagonal().max() * radius)
        if gap <= 1e-10 * scale or n_iter == _MAX_ITERATIONS:
            break
        n_iter += 1
        better = mixture.newton_step(point, 1e-14 * scale)
        if better is None:
            break
        point = better
    effective = float(1 / (point.tilted @ point.tilted))
    converged = bool(gap <= 1e-7 * scale)
    marginals = KnownMarginals(mean - mandate.cash_return, -gradient - mean)
    return MixtureSolution(
        point.weights, point.objective, gap, converged, n_iter, effective, mean, risk, marginals
    )


def mixture_objective(
    mandate: Mandate,
    means: Floats,
    covariances: Floats,
    log_weights: Floats,
    aversion: float,
    weights: Floats,
) -> float:
    """Return the value of what `solve_mixture` minimises: minus the certainty equivalent, after costs."""
    return _MixtureObjective(mandate, means, covariances, log_weights, aversion).evaluate(weights).objective


def mixture_moments(probabilities: Floats, means: Floats, covariances: Floats) -> tuple[Floats, Risk]:
    """Return a mixture's mean and covariance. `covariances` has a matrix for each, or one for all."""
    mean = probabilities @ means
    deviations = (means - mean) * np.sqrt(probabilities)[:, None]
    within = covariances[0]
    if len(covariances) > 1:
        within = (probabilities @ covariances.reshape(len(covariances), -1)).reshape(within.shape)
    return mean, DenseRisk(within + deviations.T @ deviations)


class _MixtureObjective:
    """The objective of `solve_mixture`, as a function of the weights."""

    def __init__(
        self, mandate: Mandate, means: Floats, covariances: Floats, log_weights: Floats, aversion: float
    ) -> None:
        self.mandate = mandate
        self.means = means
        self.aversion = aversion
        self.covariances = np.ascontiguousarray(covariances).reshape(-1, mandate.size, mandate.size)
        shifted = log_weights - log_weights.max()
        self.log_probabilities = shifted - np.log(np.exp(shifted).sum())
        self.probabilities = np.exp(self.log_probabilities)

    def evaluate(self, weights: Floats) -> _MixtureIterate:
        """Return the objective, the tilted probabilities and the components' gradients at these weights."""
        active = weights - self.mandate.benchmark
        size = len(weights)
        risk_gradients = (self.covariances.reshape(-1, size) @ (self.aversion * active)).reshape(-1, size)
        exponents = self.aversion * (0.5 * (risk_gradients @ active) - self.means @ active)
        log_terms = exponents + self.log_probabilities
        tilted = np.exp(log_terms - log_terms.max())
        if np.abs(exponents).max() < 1:  # Keeps the digits that dividing by a small λ brings forward.
            log_loss = np.log1p(self.probabilities @ np.expm1(exponents))
        else:
            log_loss = log_terms.max() + np.log(tilted.sum())
        objective = float(log_loss) / self.aversion + self.mandate.net_cost(weights)
        return _MixtureIterate(weights, objective, tilted / tilted.sum(), risk_gradients - self.means)

    def newton_step(self, point: _MixtureIterate, tolerance: float) -> _MixtureIterate | None:
        """Take a proximal Newton step with a backtracking line search. Return None if it does not descend."""
        mandate = self.mandate
        weights = point.weights
        gradient, curvature = mixture_moments(point.tilted, point.gradients, self.covariances)
        local_mean = self.aversion * curvature.times(weights - mandate.benchmark) - gradient
        target = solve_quadratic(mandate, local_mean, curvature, self.aversion, weights).weights
        predicted_change = (
            gradient @ (target - weights) + mandate.net_cost(target) - mandate.net_cost(weights)
        )
        length = 1.0
        while length > _MIN_STEP_LENGTH and np.abs(target - weights).max() > 1e-15:
            trial = self.evaluate(target if length == 1 else weights + length * (target - weights))
            if trial.objective <= point.objective + 0.1 * length * predicted_change + tolerance:
                return trial
            length /= 2
        return None

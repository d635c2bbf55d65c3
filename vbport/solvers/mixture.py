"""Exponential utility under a mixture of Gaussians: a fitted mixture, or the draws of a sampler."""

from typing import NamedTuple

import numpy as np

from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Floats
from vbport.numerics.risk import DenseRisk, Risk
from vbport.solvers.quadratic.solve import optimality_gap, solve_quadratic

_MAX_ITERATIONS = 200
_SHORTEST_STEP = 1e-10


class MixtureSolution(NamedTuple):
    """Returns are per period."""

    weights: Floats
    objective: float  # Minus the certainty equivalent, after costs.
    gap: float
    converged: bool
    n_iter: int
    effective_components: float  # 1 / Σ share², over the components' shares of the expected loss.
    mean: Floats  # The mixture's own moments, not tilted by the utility.
    risk: Risk


class _Point(NamedTuple):
    weights: Floats
    objective: float
    shares: Floats
    gradients: Floats  # components × assets: each component's own gradient


def solve_mixture(
    mandate: Mandate,
    means: Floats,
    covariances: Floats,
    log_weights: Floats,
    risk_aversion: float,
    start: Floats | None = None,
) -> MixtureSolution:
    """Minimise (1/λ) log Σ π exp(−λ aᵀμ + (λ²/2) aᵀΣa) + side_cost(w), where a = w − benchmark.

    `means` is components × assets, `covariances` has a matrix for each or one for all, and `log_weights`
    need not be normalised. Each iteration solves the local quadratic model over the mandate, then
    searches along that step: a handful of passes over the components in all.
    """
    mixture = _Mixture(mandate, means, covariances, log_weights, risk_aversion)
    mean, risk = mixture_moments(mixture.probabilities, means, mixture.covariances)
    point = mixture.evaluate(solve_quadratic(mandate, mean, risk, risk_aversion, start).weights)
    n_iter = 0
    while True:
        gradient = point.shares @ point.gradients
        gap = optimality_gap(mandate, point.weights, gradient)
        radius = max(1.0, np.abs(point.weights).max())
        terms = np.abs(mean).max() + np.abs(gradient).max() + mandate.cost.max()
        scale = radius * (terms + risk_aversion * risk.diagonal().max() * radius)
        if gap <= 1e-10 * scale or n_iter == _MAX_ITERATIONS:
            break
        n_iter += 1
        if (better := mixture.improve(point, 1e-14 * scale)) is None:
            break
        point = better
    effective, converged = float(1 / (point.shares @ point.shares)), bool(gap <= 1e-7 * scale)
    return MixtureSolution(point.weights, point.objective, gap, converged, n_iter, effective, mean, risk)


def mixture_objective(
    mandate: Mandate,
    means: Floats,
    covariances: Floats,
    log_weights: Floats,
    aversion: float,
    weights: Floats,
) -> float:
    """What `solve_mixture` minimises."""
    return _Mixture(mandate, means, covariances, log_weights, aversion).evaluate(weights).objective


def mixture_moments(shares: Floats, centres: Floats, stack: Floats) -> tuple[Floats, Risk]:
    """The mean and risk of a mixture. `stack` has a covariance for each component, or one for all."""
    mean = shares @ centres
    spread = (centres - mean) * np.sqrt(shares)[:, None]
    within = stack[0] if len(stack) == 1 else (shares @ stack.reshape(len(stack), -1)).reshape(stack[0].shape)
    return mean, DenseRisk(within + spread.T @ spread)


class _Mixture:
    def __init__(
        self, mandate: Mandate, means: Floats, covariances: Floats, log_weights: Floats, aversion: float
    ) -> None:
        self.mandate, self.means, self.aversion = mandate, means, aversion
        self.covariances = np.ascontiguousarray(covariances).reshape(-1, mandate.size, mandate.size)
        shifted = log_weights - log_weights.max()
        self.log_probabilities = shifted - np.log(np.exp(shifted).sum())
        self.probabilities = np.exp(self.log_probabilities)

    def evaluate(self, weights: Floats) -> _Point:
        active, size = weights - self.mandate.benchmark, len(weights)
        risks = (self.covariances.reshape(-1, size) @ (self.aversion * active)).reshape(-1, size)
        exponents = self.aversion * (0.5 * (risks @ active) - self.means @ active)
        logs = exponents + self.log_probabilities
        shares = np.exp(logs - logs.max())
        if np.abs(exponents).max() < 1:  # Keeps the digits that dividing by a small λ brings forward.
            log_loss = np.log1p(self.probabilities @ np.expm1(exponents))
        else:
            log_loss = logs.max() + np.log(shares.sum())
        objective = float(log_loss) / self.aversion + self.mandate.side_cost(weights)
        return _Point(weights, objective, shares / shares.sum(), risks - self.means)

    def improve(self, point: _Point, rounding: float) -> _Point | None:
        """One proximal Newton step, or None if it leads nowhere."""
        mandate, weights = self.mandate, point.weights
        gradient, curvature = mixture_moments(point.shares, point.gradients, self.covariances)
        local_mean = self.aversion * curvature.times(weights - mandate.benchmark) - gradient
        target = solve_quadratic(mandate, local_mean, curvature, self.aversion, weights).weights
        promised = gradient @ (target - weights) + mandate.side_cost(target) - mandate.side_cost(weights)
        length = 1.0
        while length > _SHORTEST_STEP and np.abs(target - weights).max() > 1e-15:
            trial = self.evaluate(target if length == 1 else weights + length * (target - weights))
            if trial.objective <= point.objective + 0.1 * length * promised + rounding:
                return trial
            length /= 2
        return None

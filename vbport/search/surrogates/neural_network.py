"""A Bayesian neural network surrogate, fitted by mean-field variational inference.

It has one hidden layer of ReLU units. Each hidden weight has its own Gaussian factor, and the output
weights share one. The moments of a rectified Gaussian are known, so the evidence lower bound needs no
sampling. The output factor's optimum has a closed form, so only the hidden factors and the noise are
optimised numerically.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize
from scipy.special import ndtr

from vbport.numerics.arrays import Floats
from vbport.search.surrogates.gaussian_process import Prediction

HIDDEN_UNITS = 48
MAX_EVALUATIONS = 15
_HIDDEN_PRIOR_SD = 0.02
_OUTPUT_PRIOR_VARIANCE = 50.0
_LOG_NOISE_PRIOR = (math.log(0.02), 1.0)  # Mean and deviation, for standardised values.
_NOISE_FLOOR = 1e-5


class _HiddenMoments(NamedTuple):
    """The moments of the hidden units' activations, each points × units."""

    mean: Floats
    variance: Floats
    active: Floats  # The probability of a positive input, which is also d mean / d input mean.
    variance_slope: Floats  # d mean / d input variance


def _with_bias(points: Floats) -> Floats:
    """Return the network's inputs: the points measured from the centre of the cube, and a constant."""
    return np.column_stack([points - 0.5, np.full(len(points), 0.5)])


def _hidden_moments(inputs: Floats, weight_mean: Floats, weight_variance: Floats) -> _HiddenMoments:
    """Return the moments of the ReLU activations, under Gaussian weights (inputs × units)."""
    input_mean = inputs @ weight_mean
    input_variance = (inputs * inputs) @ weight_variance
    input_sd = np.sqrt(input_variance)
    z = input_mean / input_sd
    # The cap keeps the exponential out of the slow subnormal range.
    active = ndtr(z)
    density = np.exp(-0.5 * np.minimum(z * z, 200.0)) / math.sqrt(2 * math.pi)
    mean = input_mean * active + input_sd * density
    return _HiddenMoments(
        mean, (input_mean - mean) * mean + input_variance * active, active, 0.5 * density / input_sd
    )


class NegativeELBO:
    """The negative evidence lower bound of standardised `values` and its gradient, given one flat vector.

    The vector holds the hidden weights' means and log variances, both relative to the prior's, and
    the log noise variance.
    """

    def __init__(self, points: Floats, values: Floats, generator: np.random.Generator) -> None:
        self.inputs = _with_bias(points)
        self.values = values
        self.prior_mean = _hidden_prior_means(points, values, generator)
        self.start = np.zeros(2 * self.prior_mean.size + 1)
        self.start[self.prior_mean.size :] = -4.0

    def unpack(self, vector: Floats) -> tuple[Floats, Floats, float]:
        """Return the hidden weights' means and variances, and the noise variance."""
        shift, log_ratio = vector[:-1].reshape(2, *self.prior_mean.shape)
        variance = _HIDDEN_PRIOR_SD**2 * np.exp(np.clip(log_ratio, -30, 30))
        noise = _NOISE_FLOOR + math.exp(min(vector[-1], 30))
        return self.prior_mean + _HIDDEN_PRIOR_SD * shift, variance, noise

    def output_layer(self, units: _HiddenMoments, noise: float) -> tuple[Floats, Floats, float]:
        """Return the optimal output factor's mean and covariance, and log det(prior / that covariance)."""
        precision = units.mean.T @ units.mean / noise
        precision.flat[:: HIDDEN_UNITS + 1] += units.variance.sum(axis=0) / noise + 1 / _OUTPUT_PRIOR_VARIANCE
        factor, _ = lapack.dpotrf(precision, lower=True)
        inverse, _ = lapack.dtrtri(factor, lower=True)
        covariance = inverse.T @ inverse
        log_det = 2 * np.log(factor.diagonal()).sum() + HIDDEN_UNITS * math.log(_OUTPUT_PRIOR_VARIANCE)
        return covariance @ (self.values @ units.mean) / noise, covariance, log_det

    def __call__(self, vector: Floats) -> tuple[float, Floats]:
        weight_mean, weight_variance, noise = self.unpack(vector)
        units = _hidden_moments(self.inputs, weight_mean, weight_variance)
        mean, covariance, log_det = self.output_layer(units, noise)
        residual = units.mean @ mean - self.values
        cross_term = units.mean @ covariance
        output_square = mean * mean + covariance.diagonal()
        squared_error = (
            residual @ residual + np.vdot(cross_term, units.mean) + units.variance.sum(axis=0) @ output_square
        )

        shift, log_ratio = vector[:-1].reshape(2, -1)
        ratio = weight_variance.ravel() / _HIDDEN_PRIOR_SD**2
        noise_z = (vector[-1] - _LOG_NOISE_PRIOR[0]) / _LOG_NOISE_PRIOR[1]
        misfit = squared_error / noise + len(residual) * math.log(2 * math.pi * noise)
        output_divergence = output_square.sum() / _OUTPUT_PRIOR_VARIANCE - HIDDEN_UNITS + log_det
        hidden_divergence = shift @ shift + (ratio - 1 - log_ratio).sum()
        value = 0.5 * (misfit + output_divergence + hidden_divergence + noise_z**2)

        # The output factor is at its optimum, so it adds nothing to the gradient.
        weighted = output_square * units.mean
        d_mean = residual[:, None] * mean + cross_term - weighted
        d_input_mean = self.inputs.T @ (d_mean * units.active + weighted) / noise
        d_input_variance = (
            (self.inputs**2).T @ (d_mean * units.variance_slope + 0.5 * output_square * units.active) / noise
        )
        d_noise = 0.5 * (len(residual) - squared_error / noise) * (1 - _NOISE_FLOOR / noise)
        return value, np.concatenate(
            [
                _HIDDEN_PRIOR_SD * d_input_mean.ravel() + shift,
                (d_input_variance * weight_variance).ravel() + 0.5 * (ratio - 1),
                [d_noise + noise_z / _LOG_NOISE_PRIOR[1]],
            ]
        )


def _hidden_prior_means(points: Floats, values: Floats, generator: np.random.Generator) -> Floats:
    """Return the hidden weights' prior means: random directions, each with its kink at a point of the cube.

    Were they all zero, the fit would prune every unit that the data do not need, and so lose its uncertainty
    in unexplored regions. Half the kinks are at the lowest values, where detail matters most.
    """
    directions = generator.standard_normal((points.shape[1], HIDDEN_UNITS))
    directions /= np.linalg.norm(directions, axis=0)
    kinks = generator.random((HIDDEN_UNITS, points.shape[1]))
    best = np.argsort(values)[: HIDDEN_UNITS // 2]
    kinks[: len(best)] = points[best]
    weights = np.vstack([directions, -2 * np.sum(directions.T * (kinks - 0.5), axis=1)])
    weights[:, -1] = np.append(np.zeros(points.shape[1]), 2.0)  # Always on: the output's bias.
    return weights


@dataclass(frozen=True)
class BayesianNetwork:
    """The variational posterior of the network. It predicts in the units of the standardised values."""

    weight_mean: Floats
    weight_variance: Floats
    output_mean: Floats
    output_covariance: Floats

    def predict(self, points: Floats, gradient: bool = False) -> Prediction:
        """Return the predictive mean and standard deviation at `points`, with gradients if asked."""
        inputs = _with_bias(points)
        units = _hidden_moments(inputs, self.weight_mean, self.weight_variance)
        output_square = self.output_mean**2 + self.output_covariance.diagonal()
        cross_term = units.mean @ self.output_covariance
        mean = units.mean @ self.output_mean
        sd = np.sqrt(np.sum(cross_term * units.mean, axis=1) + units.variance @ output_square)
        if not gradient:
            return Prediction(mean, sd, *np.empty((2, 0, points.shape[1])))

        def backpropagate(d_mean: Floats, d_square: Floats | float) -> Floats:
            """Apply the chain rule, from the activations' first two moments back to the point."""
            d_input_mean = d_mean * units.active + 2 * d_square * units.mean
            d_input_variance = d_mean * units.variance_slope + d_square * units.active
            d_input = d_input_mean @ self.weight_mean.T + 2 * inputs * (
                d_input_variance @ self.weight_variance.T
            )
            return d_input[:, :-1].copy()

        variance_gradient = backpropagate(2 * (cross_term - output_square * units.mean), output_square)
        return Prediction(
            mean, sd, backpropagate(self.output_mean, 0.0), variance_gradient / (2 * sd[:, None])
        )


def fit_bayesian_network(points: Floats, values: Floats, generator: np.random.Generator) -> BayesianNetwork:
    """Fit a network to standardised `values` at `points` (trials × dimensions) in the unit cube."""
    loss = NegativeELBO(points, values, generator)
    solution = minimize(loss, loss.start, jac=True, method="L-BFGS-B", options={"maxfun": MAX_EVALUATIONS})
    weight_mean, weight_variance, noise = loss.unpack(solution.x)
    units = _hidden_moments(loss.inputs, weight_mean, weight_variance)
    mean, covariance, _ = loss.output_layer(units, noise)
    return BayesianNetwork(weight_mean, weight_variance, mean, covariance)

"""The Gaussian-process surrogate over the unit cube: its posterior, and the fit of its hyperparameters."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from vbport.numerics.arrays import Floats
from vbport.numerics.lapack import cholesky, cholesky_solve
from vbport.search.spaces.quasi_newton import FeasibleRegion, multistart_bfgs
from vbport.search.surrogates import matern

_NOISE_FLOOR = 1e-9
_MAX_FITTED_POINTS = 200


class Prediction(NamedTuple):
    """A surrogate's posterior mean and standard deviation of the noise-free function, at some points.

    The gradients are points × size, and empty unless they were asked for.
    """

    mean: Floats
    sd: Floats
    mean_gradient: Floats
    sd_gradient: Floats


class SurrogateModel(Protocol):
    """The interface that an acquisition function needs of a fitted surrogate."""

    def predict(self, points: Floats, gradient: bool = False) -> Prediction: ...


class Hyperparameters(NamedTuple):
    """The kernel's lengthscales in the unit cube, and three variances of the standardised values.

    `amplitude` is the variance of the Matérn term, `trend` of the linear term and `noise` of an observation.
    """

    lengthscales: Floats
    amplitude: float
    trend: float
    noise: float

    @classmethod
    def from_log_values(cls, log_values: Floats) -> "Hyperparameters":
        values = np.exp(log_values)
        return cls(values[:-3], *values[-3:].tolist())

    def to_kernel(self, columns: Floats) -> matern.MaternKernel:
        """Return the kernel with these hyperparameters, on the training points `columns` (size × count)."""
        return matern.MaternKernel(columns, 5.0 / self.lengthscales**2, self.amplitude, self.trend)


class GPPosterior:
    """The posterior of a Gaussian process given `values` at `points` (count × size).

    The hyperparameters are fixed. `scaling` is the offset and scale that standardise the values: by default
    their mean and standard deviation.
    """

    def __init__(
        self,
        points: Floats,
        values: Floats,
        hyperparameters: Hyperparameters,
        scaling: tuple[float, float] | None = None,
    ) -> None:
        self.points = points
        self.values = values
        self.hyperparameters = hyperparameters
        self.offset, self.scale = scaling or _standardisation(values)
        centred, columns = _centre(points)
        self._kernel = hyperparameters.to_kernel(columns)
        factor = _factorise(centred, self._kernel, hyperparameters.noise)
        weights = cholesky_solve(factor, (values - self.offset) / self.scale)
        self._factors = matern.PosteriorFactors(factor, weights, self.offset, self.scale)

    @property
    def noise_sd(self) -> float:
        """The standard deviation of the observation noise, in the units of the values."""
        return self.scale * math.sqrt(self.hyperparameters.noise)

    def predict(self, points: Floats, gradient: bool = False) -> Prediction:
        """Return the posterior at `points` (rows × size), with gradients if asked."""
        return Prediction(
            *matern.predict(np.ascontiguousarray(points), gradient, self._kernel, self._factors)
        )

    def kriging_believer(self, points: Floats) -> "GPPosterior":
        """Return the posterior as if each of `points` had been observed at its predicted mean."""
        if not len(points):
            return self
        return GPPosterior(
            np.vstack([self.points, points]),
            np.concatenate([self.values, self.predict(points).mean]),
            self.hyperparameters,
            (self.offset, self.scale),
        )


class NegatedSurrogate(NamedTuple):
    """A surrogate of minus the function that `model` predicts, to turn maximising into minimising."""

    model: SurrogateModel

    def predict(self, points: Floats, gradient: bool = False) -> Prediction:
        prediction = self.model.predict(points, gradient)
        return Prediction(-prediction.mean, prediction.sd, -prediction.mean_gradient, prediction.sd_gradient)


class GPSurrogate:
    """A Gaussian process that is refitted to one function as its trials accumulate.

    Hyperparameters are at their posterior mode. They are warm-started from the last fit, are kept until the
    trials have grown by 5%, and are fitted to at most 200 points, so most calls cost one factorisation.
    """

    def __init__(self) -> None:
        self._log_hyperparameters: Floats | None = None
        self._count_at_fit = 0
        self._count_at_restart = 0

    def fit(self, points: Floats, values: Floats) -> GPPosterior:
        """Return the posterior given `values` at `points` (count × size). Hyperparameters may be refitted."""
        points = np.asarray(points, float)
        values = np.asarray(values, float)
        count, size = points.shape
        if self._log_hyperparameters is not None and len(self._log_hyperparameters) != size + 3:
            self._log_hyperparameters = None
        is_recent = self._count_at_fit <= count < 1.05 * self._count_at_fit
        if self._log_hyperparameters is None or not is_recent:
            self._log_hyperparameters = self._find_mode(points, values)
            self._count_at_fit = count
        return GPPosterior(points, values, Hyperparameters.from_log_values(self._log_hyperparameters))

    def _find_mode(self, points: Floats, values: Floats) -> Floats:
        """Return the logs of the maximum a posteriori hyperparameters."""
        count, size = points.shape
        offset, scale = _standardisation(values)
        kept = np.linspace(0, count - 1, min(count, _MAX_FITTED_POINTS)).round().astype(int)
        objective = NegativeLogPosterior(points[kept], (values[kept] - offset) / scale)
        starts = [] if self._log_hyperparameters is None else [self._log_hyperparameters]
        # A mode found from few points can be a poor one, so a cold start is added periodically.
        if self._log_hyperparameters is None or count >= 1.5 * self._count_at_restart:
            starts.append(np.log([*[0.4 * math.sqrt(size)] * size, 1.0, 0.1, 1e-3]))
            self._count_at_restart = count
        lower = np.log([*[5e-3] * size, 1e-6, 1e-4, _NOISE_FLOOR])
        upper = np.log([*[1e3] * size, 1e3, 1e3, 2.0])
        shape = (len(starts), 1)
        region = FeasibleRegion(
            np.tile(lower, shape), np.tile(upper, shape), np.zeros(size + 3), -np.inf, np.inf
        )
        steps = 40 if self._count_at_restart == count else 15
        log_values, losses = multistart_bfgs(
            objective, np.array(starts), region, steps=steps, tolerance=0.02, first_step=0.5
        )
        return log_values[np.argmin(losses)]


class NegativeLogPosterior:
    """The negative log posterior density of the log hyperparameters, and its gradient.

    It is called with a row for each set of hyperparameters. `targets` are the standardised values.
    """

    def __init__(self, points: Floats, targets: Floats) -> None:
        size = points.shape[1]
        self._points, self._columns = _centre(points)
        self._targets = targets
        # Lengthscales are LogNormal(√2 + ½ ln size, √3). The density is that of the lengthscale itself,
        # which in logs moves the centre down by the variance.
        self._prior_means = np.array([*[math.sqrt(2) + 0.5 * math.log(size) - 3.0] * size, 0.0, -2.0, -9.0])
        self._prior_precisions = 1.0 / np.array([*[3.0] * size, 9.0, 9.0, 36.0])

    def __call__(self, log_values: Floats) -> tuple[Floats, Floats]:
        values = np.empty(len(log_values))
        gradients = np.empty_like(log_values)
        for row, hyperparameters in enumerate(map(Hyperparameters.from_log_values, log_values)):
            covariance_kernel = hyperparameters.to_kernel(self._columns)
            values[row] = matern.negative_log_likelihood(
                self._points, covariance_kernel, self._targets, hyperparameters.noise, gradients[row]
            )
        deviations = log_values - self._prior_means
        prior_gradients = deviations * self._prior_precisions
        return values + 0.5 * (prior_gradients * deviations).sum(axis=1), gradients + prior_gradients


def _standardisation(values: Floats) -> tuple[float, float]:
    """Return the mean and the standard deviation of `values`, with a positive scale if they are constant."""
    largest = float(np.abs(values).max()) or 1.0
    shrunk = values / largest  # Squares of the values themselves may overflow.
    spread = float(shrunk.std())
    return largest * float(shrunk.mean()), largest * (spread if spread > 1e-14 else 1.0)


def _centre(points: Floats) -> tuple[Floats, Floats]:
    """Return the points measured from the centre of the cube, and their transpose, both contiguous."""
    centred = np.ascontiguousarray(points - 0.5)
    return centred, np.ascontiguousarray(centred.T)


def _factorise(centred: Floats, covariance_kernel: matern.MaternKernel, min_noise: float) -> Floats:
    """Return the Cholesky factor of the training covariance, adding jitter until it is positive definite."""
    for noise in min_noise * 10.0 ** np.arange(16):
        matrix, _ = matern.covariance(centred, covariance_kernel, True)
        matrix.flat[:: len(matrix) + 1] += noise
        if cholesky(matrix):
            return matrix
    raise ValueError("the surrogate's points and hyperparameters must be finite")

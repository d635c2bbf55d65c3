"""Single-objective acquisition functions, and ways to combine them. The objective is always minimised."""

from collections.abc import Callable

import numpy as np

from vbport.numerics.arrays import Floats
from vbport.search.acquisitions import normal_tails
from vbport.search.surrogates.gaussian_process import GPSurrogate, SurrogateModel

# (points, whether the gradient is needed) -> (values, gradients). Larger values are better.
Acquisition = Callable[[Floats, bool], tuple[Floats, Floats]]


def log_expected_improvement(model: SurrogateModel, best: float) -> Acquisition:
    """Return the log expected improvement over the incumbent value `best`: log E max(best − f(x), 0)."""

    def acquisition(points: Floats, gradient: bool) -> tuple[Floats, Floats]:
        return normal_tails.log_improvement(*model.predict(points, gradient), float(best))

    return acquisition


def log_probability_between(model: SurrogateModel, low: float, high: float) -> Acquisition:
    """Return log P(low ≤ f(x) ≤ high). The range (−∞, best) gives the probability of improvement."""

    def acquisition(points: Floats, gradient: bool) -> tuple[Floats, Floats]:
        return normal_tails.log_interval(*model.predict(points, gradient), float(low), float(high))

    return acquisition


def log_probability_of_success(surrogate: GPSurrogate, succeeded: Floats, failed: Floats) -> Acquisition:
    """Return the log probability that a trial does not fail, from a regression on the labels 1 and −1.

    `succeeded` and `failed` are points. Failures that occur at random are fitted as noise.
    """
    labels = np.repeat([1.0, -1.0], [len(succeeded), len(failed)])
    model = surrogate.fit(np.vstack([succeeded, failed]), labels)
    return log_probability_between(model, 0.0, np.inf)


def upper_confidence_bound(model: SurrogateModel, width: float) -> Acquisition:
    """Return the upper confidence bound of minus the objective: width × sd − mean."""

    def acquisition(points: Floats, gradient: bool) -> tuple[Floats, Floats]:
        mean, sd, mean_gradient, sd_gradient = model.predict(points, gradient)
        return width * sd - mean, width * sd_gradient - mean_gradient

    return acquisition


def sum_of(*terms: Acquisition) -> Acquisition:
    """Return the sum of acquisition functions, which for logs is the log of their product."""

    def acquisition(points: Floats, gradient: bool) -> tuple[Floats, Floats]:
        values, gradients = terms[0](points, gradient)
        for term in terms[1:]:
            term_values, term_gradients = term(points, gradient)
            values = values + term_values
            gradients = gradients + term_gradients
        return values, gradients

    return acquisition


def scaled(term: Acquisition, factor: float) -> Acquisition:
    """Return `factor` times an acquisition function, which for a log is the log of a power."""

    def acquisition(points: Floats, gradient: bool) -> tuple[Floats, Floats]:
        values, gradients = term(points, gradient)
        return factor * values, factor * gradients

    return term if factor == 1.0 else acquisition

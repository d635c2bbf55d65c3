"""The Parzen estimator, a kernel density estimate over a search space, as TPE uses it."""

import numpy as np
from scipy.special import ndtr, ndtri

from vbport.numerics.arrays import Floats
from vbport.search.spaces.dimensions import NumericRange
from vbport.search.spaces.space import SearchSpace

_LOG_SQRT_2PI = 0.5 * np.log(2 * np.pi)
_PRIOR_BANDWIDTH = 100.0  # A Gaussian this wide is uniform over the cube.


class ParzenEstimator:
    """A mixture density on the unit cube: a kernel at each of `centres` (count × size), and a uniform prior.

    A kernel is a product of a truncated Gaussian for each numeric parameter and a smoothed indicator for each
    categorical one. The centres have `weights`, by default 1 each, and the prior has `prior_weight`.
    """

    def __init__(
        self, space: SearchSpace, centres: Floats, *, weights: Floats | None = None, prior_weight: float = 1.0
    ) -> None:
        self._space = space
        ranges = {
            name: dimension
            for name, dimension in space.dimensions.items()
            if isinstance(dimension, NumericRange)
        }
        self._numeric = [space.columns[name].start for name in ranges]
        self._categorical = [space.columns[name] for name in space.categorical]
        mixture_weights = np.append(np.ones(len(centres)) if weights is None else weights, prior_weight)
        self._mixture_weights = mixture_weights / mixture_weights.sum()

        numbers = centres[:, self._numeric]
        self._centres = np.vstack([numbers, np.full(len(ranges), 0.5)])
        self._bandwidths = np.full(self._centres.shape, _PRIOR_BANDWIDTH)
        self._bandwidths[:-1] = _scott_bandwidths(numbers, list(ranges.values()))
        self._mass_below = ndtr(-self._centres / self._bandwidths)
        self._mass_inside = ndtr((1 - self._centres) / self._bandwidths) - self._mass_below

        self._category_probabilities = np.ones((len(centres) + 1, space.size))
        for columns in self._categorical:
            probabilities = self._category_probabilities[:, columns]
            probabilities[:-1] += centres[:, columns] * (len(centres) + 1)
            probabilities /= probabilities.sum(axis=1, keepdims=True)

    def log_density(self, points: Floats) -> Floats:
        """Return the log density at each of `points` (count × size)."""
        # With the squares expanded, every point meets every kernel in one matrix product.
        numbers = points[:, self._numeric]
        precision = self._bandwidths**-2
        constant = np.log(self._mixture_weights) - np.sum(
            0.5 * precision * self._centres**2 + np.log(self._bandwidths * self._mass_inside) + _LOG_SQRT_2PI,
            axis=1,
        )
        linear = np.log(self._category_probabilities)
        linear[:, self._numeric] = precision * self._centres
        features = np.column_stack([points, numbers**2, np.ones(len(points))])
        log_terms = features @ np.column_stack([linear, -0.5 * precision, constant]).T
        largest = log_terms.max(axis=1, keepdims=True)
        log_terms -= largest
        np.maximum(log_terms, -50.0, out=log_terms)
        terms = np.exp(log_terms, out=log_terms)
        return largest[:, 0] + np.log(terms.sum(axis=1))

    def sample(self, count: int, generator: np.random.Generator) -> Floats:
        """Draw `count` points of the search space from the mixture."""
        kernels = generator.choice(len(self._mixture_weights), count, p=self._mixture_weights)
        uniform = generator.random((count, self._space.size))
        # The least of Exp(1) / probability is a categorical draw. Negated, `project` takes it as the largest.
        points = np.log1p(-uniform) / self._category_probabilities[kernels]
        quantiles = self._mass_below[kernels] + uniform[:, self._numeric] * self._mass_inside[kernels]
        points[:, self._numeric] = self._centres[kernels] + self._bandwidths[kernels] * ndtri(quantiles)
        return self._space.project(points)


def _scott_bandwidths(numbers: Floats, ranges: list[NumericRange]) -> Floats:
    """Return each numeric parameter's bandwidth: 0.6 times Scott's rule, with two lower limits.

    The limits keep a tight cluster moving, and keep the next step of a discrete range within reach.
    """
    count, size = numbers.shape
    scott = numbers.std(axis=0) * count ** (-1 / (size + 4))
    cells = np.array(
        [
            dimension.step / (dimension.high - dimension.low + dimension.step) if dimension.step else 0.0
            for dimension in ranges
        ]
    )
    return np.maximum(np.maximum(0.6 * scott, 0.4 * cells), max(0.01, 0.5 / (count + 1)))

"""Exploratory trials that keep a search from settling on the wrong value of a categorical parameter.

A value that was only tried with poor numeric parameters looks poor. One good trial of it is not enough
either: its variance is estimated from the other trials of that value, however far away, and penalises it.
"""

import math

import numpy as np
from scipy.spatial.distance import cdist

from vbport.numerics.arrays import Floats
from vbport.search.acquisitions.optimize import is_new_point
from vbport.search.spaces.space import SearchSpace
from vbport.search.tuning.variance import count_neighbours

# Both are root mean square distances over the numeric columns of the unit cube.
_NEARBY_DISTANCE = 0.1
_PERTURBATION = 0.01


def explore_categoricals(
    space: SearchSpace, tried: Floats, means: Floats, scores: Floats, generator: np.random.Generator
) -> Floats | None:
    """Return a point that tests the best trial's categorical values, or None if they are well tested.

    `means` and `scores` are the performance and the risk-aware score of the first rows of `tried`. Larger is
    better.
    """
    if not space.categorical:
        return None
    is_categorical = np.zeros(space.size, bool)
    for name in space.categorical:
        is_categorical[space.columns[name]] = True
    scale = math.sqrt(max(1, np.sum(~is_categorical)))

    def distances_within_category(point: Floats) -> Floats:
        same_category = tried[(tried[:, is_categorical] == point[is_categorical]).all(axis=1)]
        return np.sort(cdist([point], same_category)[0]) / scale

    best_by_score = tried[np.argmax(scores)]
    best_by_mean = tried[np.argmax(means)]
    if (best_by_score[is_categorical] != best_by_mean[is_categorical]).any():
        # Trials near the best mean show whether its variance is noise, or only a trend to distant trials.
        distances = distances_within_category(best_by_mean)
        if np.sum(distances[1:] < _NEARBY_DISTANCE / 2) < count_neighbours(len(distances)):
            perturbed = best_by_mean + _PERTURBATION * generator.standard_normal((1, space.size))
            point = space.project(perturbed)[0]
            if is_new_point(point, tried):
                return point
    neighbours = space.neighbours(best_by_score)
    differs = (neighbours[:, is_categorical] != best_by_score[is_categorical]).any(axis=1)
    switched = generator.permutation(neighbours[differs])
    gaps = [distances_within_category(point).min(initial=np.inf) for point in switched]
    return switched[np.argmax(gaps)] if max(gaps, default=0.0) > _NEARBY_DISTANCE else None

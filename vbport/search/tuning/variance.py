"""Estimating each trial's variance, from its own values and those of its nearest neighbours."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from vbport.numerics.arrays import Floats, Ints
from vbport.search.spaces.dimensions import Categorical, NumericRange
from vbport.search.spaces.space import SearchSpace

MAX_NEIGHBOURS = 20
_FEW_VALUES = 20  # of a range, so few that adjacent values are not comparable


class Observations(NamedTuple):
    """The complete trials of a tuning search, as arrays with a row for each."""

    points: Floats  # trials × size, in the unit cube
    means: Floats
    variances: Floats  # of each trial's own values, and 0 for a single one
    counts: Floats  # of those values
    precomputed_variances: Floats | None = None  # if estimated in a space with more parameters


def estimate_variances(space: SearchSpace, observations: Observations) -> Floats:
    """Return the variance that each trial's score is penalised for.

    A trial with one value gets the mean squared difference between it and its nearest comparable trials.
    That is taken about the trial's own value, or an outlier would gain more than its penalty. A trial with
    several values gets their variance, raised towards its neighbours' at one degree of freedom each: among
    many trials, a few noisy values will agree by chance.
    """
    if observations.precomputed_variances is not None:
        return observations.precomputed_variances
    has_several = observations.counts > 1
    if len(has_several) < 2:
        return observations.variances
    own = observations.variances
    if not has_several.all():
        own = np.where(has_several, own, _neighbour_variances(space, observations))
    if not has_several.any():
        return own
    nearest = _nearest_neighbours(observations.points)
    degrees = observations.counts - 1
    pooled = (degrees * own + own[nearest].sum(axis=1)) / (degrees + nearest.shape[1])
    return np.where(has_several, np.maximum(own, pooled), own)


def _neighbour_variances(space: SearchSpace, observations: Observations) -> Floats:
    """Return each trial's mean squared difference from its nearest comparable trials.

    A trial with none gets the mean of the others' variances.
    """
    variances = np.full(len(observations.means), np.nan)
    for rows in _comparable_groups(space, observations.points):
        if len(rows) > 1:
            means = observations.means[rows]
            nearest = _nearest_neighbours(observations.points[rows])
            variances[rows] = np.mean((means[nearest] - means[:, None]) ** 2, axis=1)
    isolated = np.isnan(variances)
    variances[isolated] = 0.0 if isolated.all() else variances[~isolated].mean()
    return variances


def _comparable_groups(space: SearchSpace, points: Floats) -> list[Ints]:
    """Return the groups of rows within which a difference in value may be noise.

    A group shares its categorical values or, in a small discrete space, all its parameters.
    """
    small = _is_small_space(space, len(points))
    must_match = np.zeros(space.size, bool)
    for name, dimension in space.dimensions.items():
        must_match[space.columns[name]] = small or isinstance(dimension, Categorical)
    if not must_match.any():
        return [np.arange(len(points))]
    groups: dict[bytes, list[int]] = {}
    for row, key in enumerate(points[:, must_match]):
        groups.setdefault(key.tobytes(), []).append(row)
    return [np.array(rows) for rows in groups.values()]


def _is_small_space(space: SearchSpace, n_trials: int) -> bool:
    """Return whether the space is discrete, coarse, and small enough for the trials to repeat points."""
    ranges = [dimension for dimension in space.dimensions.values() if isinstance(dimension, NumericRange)]
    return space.n_points <= 2 * n_trials and all(dimension.n_values <= _FEW_VALUES for dimension in ranges)


def count_neighbours(total: int) -> int:
    """Return how many neighbours a variance is taken over, among `total` comparable trials."""
    return min(max(2, total // 5), MAX_NEIGHBOURS)


def _nearest_neighbours(points: Floats) -> Ints:
    """Return, for each of two or more points, the rows of its nearest neighbours (points × count)."""
    total = len(points)
    count = min(count_neighbours(total), total - 1)
    nearest = KDTree(points).query(points, count + 1)[1]
    others = nearest != np.arange(total)[:, None]
    others[others.all(axis=1), -1] = False  # Among repeats of one point, a trial may not find itself.
    return nearest[others].reshape(total, count)

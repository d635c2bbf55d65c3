"""Exact expected hypervolume improvement, for two or three objectives that are all minimised.

A value Y adds the volume of the points z ≥ Y that lie below the reference and that the front does not yet
dominate. With independent normal objectives its mean is the integral of ∏ⱼ P(Yⱼ ≤ zⱼ) over that region. Cut
into cells, that is a sum of products ∏ⱼ [ψⱼ(upperⱼ) − ψⱼ(lowerⱼ)], where ψⱼ(t) = E max(t − Yⱼ, 0).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vbport.numerics.arrays import Floats, Ints
from vbport.numerics.jit import kernel
from vbport.search.acquisitions.functions import Acquisition
from vbport.search.acquisitions.normal_tails import log_standard_improvement
from vbport.search.surrogates.gaussian_process import Prediction, SurrogateModel


class BoxDecomposition(NamedTuple):
    """Boxes that partition the region that a front does not dominate. Corners are indices into `grid`."""

    grid: Floats  # objectives × ascending values, from minus infinity to the reference
    lower: Ints  # cells × objectives
    upper: Ints


def nondominated_cells(front: Floats, reference: Floats) -> BoxDecomposition:
    """Partition the region below `reference` that `front` (points × objectives) does not dominate.

    A front of n points needs n + 1 cells with two objectives, and at most 2n + 1 with three.
    """
    front = front[(front < reference).all(axis=1)]
    count, objectives = front.shape
    grid = np.vstack([np.full(objectives, -np.inf), np.sort(front, axis=0), reference]).T.copy()
    ranks = (front.argsort(axis=0).argsort(axis=0) + 1).tolist()
    top = count + 1
    if objectives == 2:
        boxes = [((left, 0), (right, height)) for left, right, height in _staircase_strips(ranks, top)]
        return _to_decomposition(grid, boxes)
    # Sweep up the third objective. A strip of the plane grows into a box until some point cuts it.
    boxes_3d = []
    swept = []
    bottoms = {(0, top, top): 0}
    for *corner, level in sorted([*ranks, [0, 0, top]], key=lambda point: point[2]):
        swept.append(corner)
        strips = _staircase_strips(swept, top)
        for left, right, height in sorted(bottoms.keys() - strips):
            boxes_3d.append(((left, 0, bottoms[left, right, height]), (right, height, level)))
        bottoms = {strip: bottoms.get(strip, level) for strip in strips}
    return _to_decomposition(grid, boxes_3d)


def _staircase_strips(corners: list[list[int]], top: int) -> list[tuple[int, int, int]]:
    """Return the (left, right, height) of each vertical strip under a two-dimensional front of ranks."""
    strips = []
    left = 0
    height = top
    for x_rank, y_rank in sorted(corners):
        if y_rank < height:
            strips.append((left, x_rank, height))
            left = x_rank
            height = y_rank
    return [*strips, (left, top, height)]


def _to_decomposition(
    grid: Floats, boxes: Sequence[tuple[tuple[int, ...], tuple[int, ...]]]
) -> BoxDecomposition:
    """Return the decomposition of `boxes`, each a pair of corners, without those of no volume."""
    lower = np.array([box[0] for box in boxes], np.int64)
    upper = np.array([box[1] for box in boxes], np.int64)
    rows = np.arange(len(grid))
    has_volume = (grid[rows, upper] > grid[rows, lower]).all(axis=1)  # Ties leave flat ones.
    return BoxDecomposition(grid, lower[has_volume], upper[has_volume])


def log_expected_hypervolume_improvement(
    models: Sequence[SurrogateModel], cells: BoxDecomposition
) -> Acquisition:
    """Return the log expected hypervolume improvement, given a surrogate for each objective."""

    def acquisition(points: Floats, gradient: bool) -> tuple[Floats, Floats]:
        parts = zip(*(model.predict(points, gradient) for model in models), strict=True)
        return _log_improvement(Prediction(*map(np.array, parts)), cells)

    return acquisition


@kernel
def _log_improvement(predictions: Prediction, decomposition: BoxDecomposition) -> tuple[Floats, Floats]:
    """Return log Σ over cells of ∏ⱼ [ψⱼ(upperⱼ) − ψⱼ(lowerⱼ)] at each point, and its gradient.

    `predictions` are stacked: objectives × points, with gradients objectives × points × size. The returned
    gradient is points × size.
    """
    means, sds, mean_gradients, sd_gradients = predictions
    grid, lower, upper = decomposition
    objectives, count = means.shape
    nodes = grid.shape[1]
    cells = len(lower)
    values = np.empty(count)
    gradients = np.zeros(mean_gradients.shape[1:])
    # At each node: log (ψ / sd), and the slopes of log ψ by minus the mean and by the sd, times the sd.
    logs = np.zeros(grid.shape)
    d_gap = np.zeros(grid.shape)
    d_sd = np.zeros(grid.shape)
    fractions = np.empty(lower.shape)
    volumes = np.empty(cells)
    for k in range(count):
        log_scale = 0.0
        largest = -np.inf
        for j in range(objectives):
            log_scale += math.log(sds[j, k])
            logs[j, 0] = -np.inf
            for node in range(1, nodes):
                z = (grid[j, node] - means[j, k]) / sds[j, k]
                logs[j, node], d_gap[j, node], d_sd[j, node] = log_standard_improvement(z)
        for cell in range(cells):
            volumes[cell] = 0.0
            for j in range(objectives):
                high = logs[j, upper[cell, j]]
                fractions[cell, j] = max(-math.expm1(logs[j, lower[cell, j]] - high), 1e-100)
                volumes[cell] += high + math.log(fractions[cell, j])
            largest = max(largest, volumes[cell])
        total = 0.0
        for cell in range(cells):
            volumes[cell] = math.exp(volumes[cell] - largest)
            total += volumes[cell]
        values[k] = log_scale + largest + math.log(total)
        if len(gradients) == 0:
            continue
        for j in range(objectives):
            gap_slope = 0.0
            sd_slope = 0.0
            for cell in range(cells):
                low_node = lower[cell, j]
                high_node = upper[cell, j]
                rest = 1.0 - fractions[cell, j]
                weight = volumes[cell] / (total * fractions[cell, j] * sds[j, k])
                gap_slope += weight * (d_gap[j, high_node] - rest * d_gap[j, low_node])
                sd_slope += weight * (d_sd[j, high_node] - rest * d_sd[j, low_node])
            for i in range(mean_gradients.shape[2]):
                gradients[k, i] += sd_slope * sd_gradients[j, k, i] - gap_slope * mean_gradients[j, k, i]
    return values, gradients

"""Anderson acceleration: extrapolate a slowly converging fixed-point iteration from its last few steps."""

from typing import NamedTuple

import numpy as np

from vbport.numerics.arrays import Floats
from vbport.numerics.jit import as_plain_tuple, kernel
from vbport.numerics.lapack import cholesky, cholesky_solve, dot

_MAX_DEPTH = 8
_MAX_STORED_FLOATS = 30_000_000


class _StepBuffer(NamedTuple):
    """A ring buffer of the last few steps of the iteration x → f(x)."""

    images: Floats  # depth × entries: f(x)
    steps: Floats  # depth × entries: (f(x) − x) ∘ scales
    gram: Floats  # depth × depth: steps stepsᵀ


class Anderson:
    """An Anderson accelerator for a fixed-point iteration x → f(x) on vectors.

    `scales` has a factor for each entry of x, which turns a change in that entry into a relative change.
    """

    def __init__(self, scales: Floats) -> None:
        depth = max(2, min(_MAX_DEPTH, _MAX_STORED_FLOATS // (2 * len(scales))))
        shape = (depth, len(scales))
        self.scales = scales
        self.buffer = _StepBuffer(np.empty(shape), np.empty(shape), np.empty((depth, depth)))
        self.n_steps = 0

    def reset(self) -> None:
        """Discard the stored steps."""
        self.n_steps = 0

    def propose(self, point: Floats, image: Floats) -> tuple[Floats, float]:
        """Return the next point to try, given f(`point`) = `image`, and that step's largest scaled change."""
        self.n_steps += 1
        return _extrapolate(point, image, self.scales, as_plain_tuple(self.buffer), self.n_steps)


@kernel
def _extrapolate(
    point: Floats, image: Floats, scales: Floats, buffer: _StepBuffer, n_steps: int
) -> tuple[Floats, float]:
    """Store step number `n_steps`. Return the extrapolated point, and the step's largest entry.

    That point is a weighted average of the stored images. The weights that sum to 1 and make the average
    step shortest are proportional to gram⁻¹ 1. `point`, `image` and `scales` are vectors of one length.
    """
    images, steps, gram = buffer
    slot = (n_steps - 1) % len(images)
    count = min(n_steps, len(images))
    change = 0.0
    for i in range(len(point)):
        images[slot, i] = image[i]
        steps[slot, i] = (image[i] - point[i]) * scales[i]
        change = max(change, abs(steps[slot, i]))
    for a in range(count):
        gram[slot, a] = gram[a, slot] = dot(steps[slot], steps[a])
    factor = np.empty((count, count))
    ones = np.empty(count)
    for a in range(count):
        for b in range(count):
            factor[a, b] = gram[a, b]
        factor[a, a] *= 1 + 1e-10
        ones[a] = 1.0
    if not cholesky(factor):
        return image, change
    weights = cholesky_solve(factor, ones)
    extrapolated = np.zeros(len(point))
    total = dot(weights, ones)
    for a in range(count):
        weight = weights[a] / total
        for i in range(len(point)):
            extrapolated[i] += weight * images[a, i]
    return extrapolated, change

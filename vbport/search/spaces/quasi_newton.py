"""Multi-start BFGS minimisation, subject to bounds and one linear constraint.

Each step solves a small quadratic program exactly, so every point tried is feasible and a bound or the
budget is reached in one step. The function stays in Python and is called once a step for all the starts.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from vbport.numerics.arrays import Bools, Floats, Ints
from vbport.numerics.jit import kernel
from vbport.numerics.lapack import cholesky, cholesky_solve, dot, matvec


class FeasibleRegion(NamedTuple):
    """The constraints lower ≤ x ≤ upper, a row for each start, and minimum ≤ coefficients · x ≤ maximum."""

    lower: Floats  # starts × size
    upper: Floats
    coefficients: Floats  # size
    minimum: float
    maximum: float


class _Iterates(NamedTuple):
    """The optimiser's state, with a row for each start."""

    points: Floats  # starts × size, as are `gradients`, `directions` and `trial_points`
    values: Floats
    gradients: Floats
    hessians: Floats  # starts × size × size
    directions: Floats
    step_lengths: Floats  # the line search's current multiple of the direction
    trial_points: Floats
    n_accepted: Ints  # steps accepted, or -1 before the first evaluation
    active: Bools  # not yet converged


def multistart_bfgs(
    function: Callable[[Floats], tuple[Floats, Floats]],
    starts: Floats,
    region: FeasibleRegion,
    *,
    steps: int,
    tolerance: float,
    first_step: float,
) -> tuple[Floats, Floats]:
    """Minimise `function` from each feasible start, and return the final points and their values.

    `function` maps points (count × size) to values and gradients, and is called at most `steps` times.
    A start stops when the predicted decrease of its next step is below `tolerance`. `first_step` is the
    length of the first step, which has no curvature estimate to use.
    """
    count, size = starts.shape
    iterates = _Iterates(
        np.array(starts, order="C"),
        np.full(count, np.inf),
        np.zeros((count, size)),
        np.zeros((count, size, size)),
        np.zeros((count, size)),
        np.ones(count),
        np.array(starts, order="C"),
        np.full(count, -1, np.int64),
        np.ones(count, np.bool_),
    )
    # Numba takes plain tuples several times faster than named ones, so these go in unnamed.
    state = tuple(iterates)
    limits = (*region[:3], float(region.minimum), float(region.maximum))
    for _ in range(steps):
        values, gradients = function(iterates.trial_points[iterates.active])
        values = np.ascontiguousarray(values, float)
        gradients = np.ascontiguousarray(gradients, float)
        if not _advance(values, gradients, state, limits, tolerance, first_step):
            break
    return iterates.points, iterates.values


@kernel
def _advance(
    new_values: Floats,
    new_gradients: Floats,
    iterates: tuple,
    limits: tuple,
    tolerance: float,
    first_step: float,
) -> int:
    """Take one step of each active start's backtracking line search, and return how many stay active.

    `new_values` (active) and `new_gradients` (active × size) are those at the trial points. A step t d is
    accepted under Armijo's condition f(x + t d) − f(x) ≤ 10⁻⁴ t gᵀd. If not, t shrinks by quadratic
    interpolation.
    """
    points, values, gradients, hessians, directions, step_lengths, trial_points, n_accepted, active = iterates
    region = FeasibleRegion(*limits)
    size = points.shape[1]
    row = -1
    remaining = 0
    for k in range(len(points)):
        if not active[k]:
            continue
        row += 1
        point = points[k]
        gradient = gradients[k]
        direction = directions[k]
        predicted = step_lengths[k] * dot(gradient, direction)
        change = new_values[row] - values[k]
        gradient_norm = np.sqrt(dot(new_gradients[row], new_gradients[row]))
        if change <= 1e-4 * predicted and gradient_norm < np.inf:
            if n_accepted[k] < 0:
                _reset_hessian(hessians[k], max(gradient_norm, 1e-12) / first_step)
            else:
                _bfgs_update(
                    hessians[k], point, trial_points[k], gradient, new_gradients[row], n_accepted[k] == 0
                )
            for i in range(size):
                point[i] = trial_points[k, i]
                gradient[i] = new_gradients[row, i]
            values[k] = new_values[row]
            step_lengths[k] = 1.0
            n_accepted[k] += 1
            _solve_step(hessians[k], gradient, point, region, k, direction)
            # The first steps have no curvature to go by, so their predicted decrease is unreliable.
            threshold = tolerance if n_accepted[k] > 2 and -change < 10.0 * tolerance else 1e-6 * tolerance
            active[k] = -dot(gradient, direction) > threshold
        else:
            interpolated = -0.5 * predicted / (change - predicted)
            step_lengths[k] *= min(interpolated, 0.5) if interpolated > 0.1 else 0.1
            active[k] = -predicted > 1e-3 * tolerance
        for i in range(size):
            trial_points[k, i] = min(
                max(point[i] + step_lengths[k] * direction[i], region.lower[k, i]), region.upper[k, i]
            )
        if active[k]:
            remaining += 1
    return remaining


@kernel
def _reset_hessian(hessian: Floats, curvature: float) -> None:
    """Set `hessian` (size × size) to curvature × I, in place."""
    for i in range(len(hessian)):
        for j in range(len(hessian)):
            hessian[i, j] = curvature if i == j else 0.0


@kernel
def _bfgs_update(
    hessian: Floats, old: Floats, new: Floats, old_gradient: Floats, new_gradient: Floats, first: bool
) -> None:
    """Apply the BFGS update in place, with Powell's damping to keep the Hessian positive definite.

        H += yyᵀ / sᵀy − Hs (Hs)ᵀ / sᵀHs        s = new − old        y = new_gradient − old_gradient

    H is size × size. Where sᵀy < 0.2 sᵀHs, y is first moved towards Hs until they are equal.
    """
    size = len(old)
    step = np.empty(size)
    change = np.empty(size)
    for i in range(size):
        step[i] = new[i] - old[i]
        change[i] = new_gradient[i] - old_gradient[i]
    observed_curvature = dot(step, change)
    if first and observed_curvature > 0.0:
        _reset_hessian(hessian, observed_curvature / dot(step, step))
    hessian_step = matvec(hessian, step)
    model_curvature = dot(step, hessian_step)
    if not model_curvature > 0.0:
        return
    if observed_curvature < 0.2 * model_curvature:
        damping = 0.8 * model_curvature / (model_curvature - observed_curvature)
        for i in range(size):
            change[i] = damping * change[i] + (1.0 - damping) * hessian_step[i]
        observed_curvature = 0.2 * model_curvature
    for i in range(size):
        for j in range(size):
            hessian[i, j] += (
                change[i] * change[j] / observed_curvature
                - hessian_step[i] * hessian_step[j] / model_curvature
            )


@kernel
def _solve_step(
    hessian: Floats, gradient: Floats, point: Floats, region: FeasibleRegion, start: int, step: Floats
) -> None:
    """Solve the quadratic subproblem by a primal active-set method, and write the solution to `step`.

    It minimises gᵀd + ½ dᵀHd, keeping point + d in the region of this `start`. H is size × size, and the
    vectors have `size` entries.
    """
    size = len(point)
    lower = region.lower[start]
    upper = region.upper[start]
    coefficients = region.coefficients
    minimum = region.minimum
    maximum = region.maximum
    # -1 at the lower bound, 1 at the upper, 0 when free. The last entry is for the linear constraint.
    working_set = np.empty(size + 1)
    for i in range(size):
        step[i] = 0.0
        if point[i] <= lower[i] + 1e-14:
            working_set[i] = -1.0
        elif point[i] >= upper[i] - 1e-14:
            working_set[i] = 1.0
        else:
            working_set[i] = 0.0
    working_set[size] = 0.0
    slope = np.empty(size)
    move = np.empty(size)
    for i in range(size):
        slope[i] = gradient[i]
    for _ in range(3 * size + 10):
        multiplier = _newton_step(hessian, slope, coefficients, working_set, move)
        fraction = 1.0
        blocking = -1
        side = 0.0
        for i in range(size):
            if move[i] != 0.0:
                ratio = ((upper[i] if move[i] > 0.0 else lower[i]) - point[i] - step[i]) / move[i]
                if ratio < fraction:
                    fraction = max(ratio, 0.0)
                    blocking = i
                    side = 1.0 if move[i] > 0.0 else -1.0
        row_change = dot(coefficients, move)
        if working_set[size] == 0.0 and row_change != 0.0:
            ratio = (
                (maximum if row_change > 0.0 else minimum)
                - dot(coefficients, point)
                - dot(coefficients, step)
            ) / row_change
            if ratio < fraction:
                fraction = max(ratio, 0.0)
                blocking = size
                side = 1.0 if row_change > 0.0 else -1.0
        slope_change = matvec(hessian, move)
        for i in range(size):
            step[i] += fraction * move[i]
            slope[i] += fraction * slope_change[i]
        if blocking >= 0:
            working_set[blocking] = side
            continue
        # Release the constraint whose multiplier has the wrong sign by the most.
        worst_violation = 0.0
        released = -1
        if -working_set[size] * multiplier > 0.0 and minimum < maximum:
            worst_violation = -working_set[size] * multiplier
            released = size
        for i in range(size):
            violation = working_set[i] * (slope[i] + multiplier * coefficients[i])
            if violation > worst_violation and lower[i] < upper[i]:
                worst_violation = violation
                released = i
        if released < 0:
            return
        working_set[released] = 0.0


@kernel
def _newton_step(
    hessian: Floats, slope: Floats, coefficients: Floats, working_set: Floats, move: Floats
) -> float:
    """Write Newton's step in the free variables to `move`, and return the linear constraint's multiplier.

    It solves H move = −slope − μ coefficients where `working_set` (size + 1) is 0. If the linear constraint
    is in the working set then coefficients · move = 0, and otherwise the multiplier μ is 0. H is size × size,
    and the other vectors have `size` entries.
    """
    size = len(slope)
    count = 0
    free = np.empty(size, np.int64)
    for i in range(size):
        move[i] = 0.0
        if working_set[i] == 0.0:
            free[count] = i
            count += 1
    block = np.empty((count, count))
    negative_slope = np.empty(count)
    free_coefficients = np.empty(count)
    for a in range(count):
        negative_slope[a] = -slope[free[a]]
        free_coefficients[a] = coefficients[free[a]]
        for b in range(a + 1):
            block[a, b] = hessian[free[a], free[b]]
    if count == 0 or not cholesky(block):
        return 0.0
    newton = cholesky_solve(block, negative_slope)
    multiplier = 0.0
    if working_set[size] != 0.0:
        correction = cholesky_solve(block, free_coefficients)
        multiplier = dot(free_coefficients, newton) / dot(free_coefficients, correction)
        if count == 1:
            return multiplier
        for a in range(count):
            newton[a] -= multiplier * correction[a]
    for a in range(count):
        move[free[a]] = newton[a]
    return multiplier

"""The quadratic program under bounds and a budget: minimise (λ/2) wᵀΣw − reward·w + Σ cost |w − held|.

Two phases alternate. Accelerated proximal gradient steps identify the active set: the assets that are at a
bound or untraded. Newton's method then minimises exactly over the others, the free assets. Both descend and
there are finitely many active sets, so conditioning changes the number of iterations, not the accuracy.
Only the rows of Σ for assets that move are ever read.
"""

from typing import NamedTuple

import numpy as np

from vbport.mandates.box import COST, HELD, LOWER, UPPER
from vbport.numerics.arrays import Floats, Ints
from vbport.numerics.jit import kernel
from vbport.numerics.lapack import cholesky, cholesky_solve
from vbport.solvers.quadratic.proximal import SNAP, duality_gap, proximal_step, snap

# Gross leverage this large means that there is no optimum: a riskless combination of assets earns a return.
UNBOUNDED = 1e9

_MAX_ITERATIONS = 200
_MAX_GRADIENT_STEPS = 200
# What blocks a Newton step, where that is not a free asset's index.
_NOTHING = -1
_BUDGET = -2


class _BoxProblem(NamedTuple):
    """The data that the two phases share."""

    covariance: Floats  # Σ, assets × assets
    aversion: float  # λ
    step_sizes: Floats  # 1 / (λ Σ_ii), by asset
    box: Floats  # 4 × assets, as in `Mandate`
    low: float  # The budget is low ≤ Σw ≤ high.
    high: float


@kernel
def solve_box(
    covariance: Floats,
    reward: Floats,
    aversion: float,
    box: Floats,
    low: float,
    high: float,
    weights: Floats,
    is_warm: bool,
) -> tuple[float, float]:
    """Solve the quadratic program, and write the optimum to `weights`, which is the start if `is_warm`.

    `reward` and `weights` have one entry per asset, and `_BoxProblem` describes the rest. Return the duality
    gap, and the size of the gradient's terms, against which the gap is to be judged.
    """
    size = len(reward)
    linear_scale = 0.0
    max_curvature = 0.0
    for i in range(size):
        linear_scale = max(linear_scale, abs(reward[i]) + box[COST, i])
        max_curvature = max(max_curvature, aversion * covariance[i, i])
    min_curvature = max(1e-7 * linear_scale, 1e-14 * max_curvature, 1e-200)
    step_sizes = np.empty(size)
    gradient = np.empty(size)
    trial = np.empty(size)
    total = 0.0
    is_feasible = is_warm
    for i in range(size):
        step_sizes[i] = 1.0 / max(aversion * covariance[i, i], min_curvature)
        is_feasible = is_feasible and box[LOWER, i] <= weights[i] <= box[UPPER, i]
        total += weights[i]
        gradient[i] = -reward[i]
        trial[i] = 0.0
    multiplier = 0.0
    scale = linear_scale
    problem = _BoxProblem(covariance, aversion, step_sizes, box, low, high)
    if is_feasible and low - 1e-9 <= total <= high + 1e-9:
        _add_hessian_product(covariance, aversion, weights, gradient)
    else:
        # Start from the optimum for uncorrelated assets.
        multiplier = proximal_step(trial, gradient, step_sizes, box, low, high, multiplier, weights)
        _add_hessian_product(covariance, aversion, weights, gradient)
        _identify_active_set(problem, multiplier, weights, gradient)
    for _ in range(_MAX_ITERATIONS):
        multiplier = _minimise_over_free_assets(problem, weights, gradient)
        snap(weights, box, SNAP)
        undiversified_risk = 0.0
        gross = 0.0
        for i in range(size):
            gradient[i] = -reward[i]
            undiversified_risk += abs(weights[i]) / np.sqrt(step_sizes[i])
            gross += abs(weights[i])
        _add_hessian_product(covariance, aversion, weights, gradient)
        multiplier = proximal_step(weights, gradient, step_sizes, box, low, high, multiplier, trial)
        scale = linear_scale + undiversified_risk * np.sqrt(max_curvature)
        residual = 0.0
        for i in range(size):
            residual = max(residual, abs(trial[i] - weights[i]) / step_sizes[i])
        if not (residual > 3e-14 * scale and gross < UNBOUNDED):
            break
        _identify_active_set(problem, multiplier, weights, gradient)
    return duality_gap(weights, gradient, box, low, high, multiplier), scale


@kernel
def solve_boxes(
    covariances: Floats, rewards: Floats, aversion: float, box: Floats, low: float, high: float
) -> tuple[Floats, Floats]:
    """Run `solve_box` for each row of `rewards` (problems × assets), with its own covariance or a shared one.

    Return the weights, and each gap as a fraction of its scale.
    """
    weights = np.zeros(rewards.shape)
    gaps = np.empty(len(rewards))
    for r in range(len(rewards)):
        covariance = covariances[r if len(covariances) > 1 else 0]
        is_warm = r < 0  # Always false. For the literal, Numba would compile `solve_box` a second time.
        gap, scale = solve_box(covariance, rewards[r], aversion, box, low, high, weights[r], is_warm)
        gaps[r] = gap / scale
    return weights, gaps


@kernel
def _add_hessian_product(covariance: Floats, aversion: float, change: Floats, gradient: Floats) -> None:
    """Add λ Σ change to `gradient`, reading only the rows of Σ for assets that changed."""
    for i in range(len(change)):
        if change[i] != 0:
            amount = aversion * change[i]
            for j in range(len(change)):
                gradient[j] += amount * covariance[i, j]


@kernel
def _identify_active_set(problem: _BoxProblem, multiplier: float, weights: Floats, gradient: Floats) -> None:
    """Run FISTA, scaled by the diagonal, with backtracking and restarts, until the active set stops changing.

    It updates `weights` and their `gradient`, λΣw − reward, in place. `multiplier` is the budget's.
    """
    covariance, aversion, initial_step_sizes, box, low, high = problem
    size = len(weights)
    extrapolated = np.empty(size)
    extrapolated_gradient = np.empty(size)
    step_sizes = np.empty(size)
    trial = np.empty(size)
    change = np.empty(size)
    gradient_change = np.empty(size)
    for i in range(size):
        extrapolated[i] = weights[i]
        extrapolated_gradient[i] = gradient[i]
        step_sizes[i] = initial_step_sizes[i]
    steps_since_restart = 0
    steps_unchanged = 0
    for _ in range(_MAX_GRADIENT_STEPS):
        multiplier = proximal_step(
            extrapolated, extrapolated_gradient, step_sizes, box, low, high, multiplier, trial
        )
        for i in range(size):
            change[i] = trial[i] - extrapolated[i]
            gradient_change[i] = 0.0
        _add_hessian_product(covariance, aversion, change, gradient_change)
        curvature = 0.0
        assumed_curvature = 0.0
        progress = 0.0
        switches = 0
        for i in range(size):
            curvature += change[i] * gradient_change[i]
            assumed_curvature += change[i] * change[i] / step_sizes[i]
            progress += change[i] * (trial[i] - weights[i]) / step_sizes[i]
            switches += _is_free(trial[i], box, i) != _is_free(weights[i], box, i)
        if curvature > 1.001 * assumed_curvature:
            for i in range(size):
                step_sizes[i] *= max(0.25, 0.8 * assumed_curvature / curvature)
            continue
        steps_since_restart = steps_since_restart + 1 if progress > 0 else 1
        momentum = (steps_since_restart - 1) / (steps_since_restart + 2)
        for i in range(size):
            slope = extrapolated_gradient[i] + gradient_change[i]
            extrapolated[i] = trial[i] + momentum * (trial[i] - weights[i])
            extrapolated_gradient[i] = slope + momentum * (slope - gradient[i])
            weights[i] = trial[i]
            gradient[i] = slope
        steps_unchanged = 0 if switches else steps_unchanged + 1
        if steps_unchanged > 1 + size // 200:
            break


@kernel
def _is_free(weight: float, box: Floats, i: int) -> bool:
    """Whether the objective is smooth in asset i: off its bounds and, if it has a cost, its holding."""
    inside = (box[LOWER, i] < weight) & (weight < box[UPPER, i])
    return inside & ((weight != box[HELD, i]) | (box[COST, i] == 0))


@kernel
def _minimise_over_free_assets(problem: _BoxProblem, weights: Floats, gradient: Floats) -> float:
    """Take Newton steps in the free assets, fixing each that meets a bound or its holding on the way.

    It updates `weights` in place, and returns the budget's multiplier.
    """
    covariance, aversion, step_sizes, box, low, high = problem
    free = np.empty(len(weights), np.int64)
    count = 0
    total = 0.0
    for i in range(len(weights)):
        total += weights[i]
        if _is_free(weights[i], box, i):
            free[count] = i
            count += 1
    factor = _factorise(covariance, aversion, step_sizes, free[:count])
    slopes = np.empty(count)
    budget_row = np.empty(count)  # 1 while an asset is free, and 0 once it is fixed
    bottom = np.empty(count)
    top = np.empty(count)
    for a in range(count):
        i = free[a]
        side = 1.0 if weights[i] > box[HELD, i] else -1.0
        slopes[a] = gradient[i] + side * box[COST, i]
        budget_row[a] = 1.0
        bottom[a] = max(box[LOWER, i], box[HELD, i] if side * box[COST, i] > 0 else -np.inf)
        top[a] = min(box[UPPER, i], box[HELD, i] if side * box[COST, i] < 0 else np.inf)
    target = low if total - low < high - total else high
    budget_binds = low == high or not low + 1e-12 < total < high - 1e-12
    multiplier = 0.0
    remaining = count
    full_steps = 0
    while remaining > 0 and full_steps < 5:
        direction = cholesky_solve(factor, slopes)  # The step is minus this.
        shift = 0.0
        if budget_binds:
            shift = _enforce_budget(direction, cholesky_solve(factor, budget_row), total - target)
        length = 1.0
        blocker = _NOTHING
        net_change = 0.0
        largest_change = 0.0
        for a in range(count):
            if budget_row[a] != 0 and direction[a] != 0:
                end = bottom[a] if direction[a] > 0 else top[a]
                max_length = (weights[free[a]] - end) / direction[a]
                net_change += direction[a]
                largest_change = max(largest_change, abs(direction[a]))
                if max_length < length:
                    length = max_length
                    blocker = a
        if not budget_binds and not low <= total - length * net_change <= high:
            target = low if net_change > 0 else high
            length = (total - target) / net_change
            blocker = _BUDGET
            budget_binds = True
        multiplier += shift
        total -= length * net_change
        for a in range(count):
            if budget_row[a] != 0:
                i = free[a]
                product = 0.0
                for b in range(count):
                    product += covariance[i, free[b]] * direction[b]
                slopes[a] += shift - length * aversion * product
                weights[i] = min(max(weights[i] - length * direction[a], bottom[a]), top[a])
        if blocker >= 0:
            weights[free[blocker]] = bottom[blocker] if direction[blocker] > 0 else top[blocker]
            slopes[blocker] = 0.0
            budget_row[blocker] = 0.0
            _remove_from_factor(factor, blocker)
            remaining -= 1
        elif blocker == _NOTHING:
            # Further steps refine away the ridge and the rounding.
            full_steps += 1
            if not largest_change > 1e-9:
                break
    return multiplier


@kernel
def _enforce_budget(direction: Floats, correction: Floats, target: float) -> float:
    """Add the multiple of `correction` that makes `direction` sum to `target`, and return that multiple."""
    multiple = 0.0
    for _ in range(2):  # The second pass repairs the cancellation in the first.
        residual = target
        correction_sum = 0.0
        for a in range(len(direction)):
            residual -= direction[a]
            correction_sum += correction[a]
        for a in range(len(direction)):
            direction[a] += residual / correction_sum * correction[a]
        multiple += residual / correction_sum
    return multiple


@kernel
def _factorise(covariance: Floats, aversion: float, step_sizes: Floats, free: Ints) -> Floats:
    """Return the Cholesky factor of the free assets' Hessian, with a ridge in case that is singular."""
    count = len(free)
    factor = np.empty((count, count))
    ridge = 1e-11
    while ridge < 1e6:
        for a in range(count):
            for b in range(a + 1):
                factor[a, b] = aversion * covariance[free[a], free[b]]
            factor[a, a] += ridge / step_sizes[free[a]]
        if cholesky(factor):
            break
        ridge *= 100
    return factor


@kernel
def _remove_from_factor(factor: Floats, removed: int) -> None:
    """Replace a row and column of a Cholesky factor by the identity's, with Givens rotations below it."""
    size = len(factor)
    cosines = np.empty(size)
    sines = np.empty(size)
    for b in range(removed):
        factor[removed, b] = 0.0
    factor[removed, removed] = 1.0
    for a in range(removed + 1, size):
        carried = factor[a, removed]
        factor[a, removed] = 0.0
        for b in range(removed + 1, a):
            entry = factor[a, b]
            factor[a, b] = cosines[b] * entry + sines[b] * carried
            carried = cosines[b] * carried - sines[b] * entry
        pivot = np.sqrt(factor[a, a] ** 2 + carried**2)
        cosines[a] = factor[a, a] / pivot
        sines[a] = carried / pivot
        factor[a, a] = pivot

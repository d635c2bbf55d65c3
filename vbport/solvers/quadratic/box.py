"""The quadratic problem on bounds with a budget: minimise (λ/2) wᵀΣw − reward·w + Σ cost |w − held|.

Two phases alternate. Accelerated projected gradient finds the face of the answer: which assets are at a
bound or untraded. Newton's method then minimises over that face exactly. Both descend and there are
finitely many faces, so conditioning changes the number of rounds, not the accuracy. Only the rows of Σ
for assets that move are ever read, and those assets are the working set.
"""

from typing import NamedTuple

import numpy as np

from vbport.mandates.box import COST, HELD, LOWER, UPPER
from vbport.numerics.arrays import Floats, Ints
from vbport.numerics.jit import kernel
from vbport.numerics.lapack import cholesky, cholesky_solve
from vbport.solvers.quadratic.proximal import SNAP, priced_gap, prox_step, snap

# A portfolio levered this far has no optimum: a riskless combination of assets earns a return.
UNBOUNDED = 1e9

_MAX_ROUNDS = 200
_MAX_GRADIENT_STEPS = 200


class _Problem(NamedTuple):
    covariance: Floats  # Σ, assets × assets
    aversion: float  # λ
    steps: Floats  # 1 / (λ Σ_ii), by asset
    box: Floats  # 4 × assets, as in `Mandate`
    low: float  # This and `high` are the budget.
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
    warm: bool,
) -> tuple[float, float]:
    """Overwrite `weights`, which if `warm` is the start, with the answer.

    `reward` and `weights` have an entry an asset, and `_Problem` describes the rest. Return the gap, and
    the size of the gradient's terms, against which the gap is to be judged.
    """
    size, pull, stiffest = len(reward), 0.0, 0.0
    for i in range(size):
        pull = max(pull, abs(reward[i]) + box[COST, i])
        stiffest = max(stiffest, aversion * covariance[i, i])
    softest = max(1e-7 * pull, 1e-14 * stiffest, 1e-200)
    steps, gradient, trial = np.empty(size), np.empty(size), np.empty(size)
    total, feasible = 0.0, warm
    for i in range(size):
        steps[i] = 1.0 / max(aversion * covariance[i, i], softest)
        feasible = feasible and box[LOWER, i] <= weights[i] <= box[UPPER, i]
        total += weights[i]
        gradient[i], trial[i] = -reward[i], 0.0
    price, scale, problem = 0.0, pull, _Problem(covariance, aversion, steps, box, low, high)
    if feasible and low - 1e-9 <= total <= high + 1e-9:
        _add_product(covariance, aversion, weights, gradient)
    else:
        # Start from the answer for uncorrelated assets.
        price = prox_step(trial, gradient, steps, box, low, high, price, weights)
        _add_product(covariance, aversion, weights, gradient)
        _accelerate(problem, price, weights, gradient)
    for _ in range(_MAX_ROUNDS):
        price = _minimise_on_face(problem, weights, gradient)
        snap(weights, box, SNAP)
        risk, gross = 0.0, 0.0
        for i in range(size):
            gradient[i] = -reward[i]
            risk += abs(weights[i]) / np.sqrt(steps[i])
            gross += abs(weights[i])
        _add_product(covariance, aversion, weights, gradient)
        price = prox_step(weights, gradient, steps, box, low, high, price, trial)
        scale, residual = pull + risk * np.sqrt(stiffest), 0.0
        for i in range(size):
            residual = max(residual, abs(trial[i] - weights[i]) / steps[i])
        if not (residual > 3e-14 * scale and gross < UNBOUNDED):
            break
        _accelerate(problem, price, weights, gradient)
    return priced_gap(weights, gradient, box, low, high, price), scale


@kernel
def solve_boxes(
    covariances: Floats, rewards: Floats, aversion: float, box: Floats, low: float, high: float
) -> tuple[Floats, Floats]:
    """`solve_box` for each row of `rewards` (problems × assets), with its own covariance or a shared one.

    Return the weights, and each gap as a fraction of its scale.
    """
    weights, gaps = np.zeros(rewards.shape), np.empty(len(rewards))
    for r in range(len(rewards)):
        covariance = covariances[r if len(covariances) > 1 else 0]
        gap, scale = solve_box(covariance, rewards[r], aversion, box, low, high, weights[r], r < 0)
        gaps[r] = gap / scale
    return weights, gaps


@kernel
def _add_product(covariance: Floats, aversion: float, change: Floats, gradient: Floats) -> None:
    """gradient += λ Σ change, reading only the rows of Σ for assets that changed."""
    for i in range(len(change)):
        if change[i] != 0:
            amount = aversion * change[i]
            for j in range(len(change)):
                gradient[j] += amount * covariance[i, j]


@kernel
def _accelerate(problem: _Problem, price: float, weights: Floats, gradient: Floats) -> None:
    """FISTA, scaled by the diagonal, with backtracking and restarts, until the face stops changing.

    It updates `weights` and their `gradient`, λΣw − reward, in place. `price` is the budget's multiplier.
    """
    covariance, aversion, unit_steps, box, low, high = problem
    size = len(weights)
    ahead, ahead_gradient, steps = np.empty(size), np.empty(size), np.empty(size)
    trial, change, response = np.empty(size), np.empty(size), np.empty(size)
    for i in range(size):
        ahead[i], ahead_gradient[i], steps[i] = weights[i], gradient[i], unit_steps[i]
    streak, settled = 0, 0
    for _ in range(_MAX_GRADIENT_STEPS):
        price = prox_step(ahead, ahead_gradient, steps, box, low, high, price, trial)
        for i in range(size):
            change[i], response[i] = trial[i] - ahead[i], 0.0
        _add_product(covariance, aversion, change, response)
        curvature, allowed, progress, switches = 0.0, 0.0, 0.0, 0
        for i in range(size):
            curvature += change[i] * response[i]
            allowed += change[i] * change[i] / steps[i]
            progress += change[i] * (trial[i] - weights[i]) / steps[i]
            switches += _is_free(trial[i], box, i) != _is_free(weights[i], box, i)
        if curvature > 1.001 * allowed:
            for i in range(size):
                steps[i] *= max(0.25, 0.8 * allowed / curvature)
            continue
        streak = streak + 1 if progress > 0 else 1
        momentum = (streak - 1) / (streak + 2)
        for i in range(size):
            slope = ahead_gradient[i] + response[i]
            ahead[i] = trial[i] + momentum * (trial[i] - weights[i])
            ahead_gradient[i] = slope + momentum * (slope - gradient[i])
            weights[i], gradient[i] = trial[i], slope
        settled = 0 if switches else settled + 1
        if settled > 1 + size // 200:
            break


@kernel
def _is_free(weight: float, box: Floats, i: int) -> bool:
    """Whether the objective is smooth in asset i: off its bounds and, if it has a cost, its holding."""
    inside = (box[LOWER, i] < weight) & (weight < box[UPPER, i])
    return inside & ((weight != box[HELD, i]) | (box[COST, i] == 0))


@kernel
def _minimise_on_face(problem: _Problem, weights: Floats, gradient: Floats) -> float:
    """Take Newton steps in the free assets, fixing each that meets a bound or its holding on the way.

    Return the budget's multiplier.
    """
    covariance, aversion, steps, box, low, high = problem
    free, count, total = np.empty(len(weights), np.int64), 0, 0.0
    for i in range(len(weights)):
        total += weights[i]
        if _is_free(weights[i], box, i):
            free[count] = i
            count += 1
    factor = _factorise(covariance, aversion, steps, free[:count])
    slopes, ones, bottom, top = np.empty(count), np.empty(count), np.empty(count), np.empty(count)
    for a in range(count):
        i = free[a]
        side = 1.0 if weights[i] > box[HELD, i] else -1.0
        slopes[a], ones[a] = gradient[i] + side * box[COST, i], 1.0
        bottom[a] = max(box[LOWER, i], box[HELD, i] if side * box[COST, i] > 0 else -np.inf)
        top[a] = min(box[UPPER, i], box[HELD, i] if side * box[COST, i] < 0 else np.inf)
    target = low if total - low < high - total else high
    binding = low == high or not low + 1e-12 < total < high - 1e-12
    price, remaining, full_steps = 0.0, count, 0
    while remaining > 0 and full_steps < 5:
        direction = cholesky_solve(factor, slopes)
        shift = _keep_budget(direction, cholesky_solve(factor, ones), total - target) if binding else 0.0
        length, blocker, drift, largest = 1.0, -1, 0.0, 0.0
        for a in range(count):
            if ones[a] != 0 and direction[a] != 0:
                room = (weights[free[a]] - (bottom[a] if direction[a] > 0 else top[a])) / direction[a]
                drift += direction[a]
                largest = max(largest, abs(direction[a]))
                if room < length:
                    length, blocker = room, a
        if not binding and not low <= total - length * drift <= high:
            target = low if drift > 0 else high
            length, blocker, binding = (total - target) / drift, -2, True
        price += shift
        total -= length * drift
        for a in range(count):
            if ones[a] != 0:
                i, response = free[a], 0.0
                for b in range(count):
                    response += covariance[i, free[b]] * direction[b]
                slopes[a] += shift - length * aversion * response
                weights[i] = min(max(weights[i] - length * direction[a], bottom[a]), top[a])
        if blocker >= 0:
            weights[free[blocker]] = bottom[blocker] if direction[blocker] > 0 else top[blocker]
            slopes[blocker], ones[blocker] = 0.0, 0.0
            _remove_from_factor(factor, blocker)
            remaining -= 1
        elif blocker == -1:
            # Further steps refine away the ridge and the rounding.
            full_steps += 1
            if not largest > 1e-9:
                break
    return price


@kernel
def _keep_budget(direction: Floats, response: Floats, wanted: float) -> float:
    """Add the multiple of `response` that makes `direction` sum to `wanted`, and return it."""
    shift = 0.0
    for _ in range(2):  # The second pass repairs the cancellation in the first.
        missing, reach = wanted, 0.0
        for a in range(len(direction)):
            missing -= direction[a]
            reach += response[a]
        for a in range(len(direction)):
            direction[a] += missing / reach * response[a]
        shift += missing / reach
    return shift


@kernel
def _factorise(covariance: Floats, aversion: float, steps: Floats, free: Ints) -> Floats:
    """The Cholesky factor of the free assets' Hessian, with a ridge that lets a singular one through."""
    count = len(free)
    factor, ridge = np.empty((count, count)), 1e-11
    while ridge < 1e6:
        for a in range(count):
            for b in range(a + 1):
                factor[a, b] = aversion * covariance[free[a], free[b]]
            factor[a, a] += ridge / steps[free[a]]
        if cholesky(factor):
            break
        ridge *= 100
    return factor


@kernel
def _remove_from_factor(factor: Floats, gone: int) -> None:
    """Make row and column `gone` those of the identity, by a rank-one update of the rows below."""
    size = len(factor)
    cosines, sines = np.empty(size), np.empty(size)
    for b in range(gone):
        factor[gone, b] = 0.0
    factor[gone, gone] = 1.0
    for a in range(gone + 1, size):
        spill, factor[a, gone] = factor[a, gone], 0.0
        for b in range(gone + 1, a):
            entry = factor[a, b]
            factor[a, b] = cosines[b] * entry + sines[b] * spill
            spill = cosines[b] * spill - sines[b] * entry
        pivot = np.sqrt(factor[a, a] ** 2 + spill**2)
        cosines[a], sines[a], factor[a, a] = factor[a, a] / pivot, spill / pivot, pivot

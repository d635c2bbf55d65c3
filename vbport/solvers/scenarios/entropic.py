"""The least entropic value at risk: the least, over a temperature z > 0, of z log(mean exp(loss / z) / tail).

It is smooth where z > 0, and is the worst loss where z = 0. So Newton's method runs with a floor under z,
which is lowered until it no longer binds, unless the weights of the least worst loss prove to be the answer.
"""

import math
from functools import partial

import numpy as np
from scipy.special import entr

from vbport.numerics.arrays import Floats
from vbport.solvers.scenarios.newton import Shape, minimise_smooth
from vbport.solvers.scenarios.returns import Minimum, Outcomes
from vbport.solvers.scenarios.tail_risk import Tail, minimise_tail, minimise_with_odds

_FLOORS = (1e-1, 2e-2, 4e-3, 8e-4, 1e-4, 1e-5)  # In units of a usual return.


def entropic_risk(earned: Floats, tail: float) -> float:
    return _shape(tail, 1e-14 * float(np.ptp(earned)) + 1e-150, earned).value


def minimise_entropic(outcomes: Outcomes, tail: float, start: Floats | None) -> Minimum:
    if tail * len(outcomes.base) <= 1:
        return minimise_tail(outcomes, Tail(1.0), start)
    steps, unit, worst = 0, outcomes.unit, None
    for floor in _FLOORS:
        found = minimise_smooth(outcomes, partial(_shape, tail, floor * unit), start)
        start, steps = found.weights, steps + found.n_iter
        earned = outcomes.at(start)
        if _temperature(earned.min() - earned, tail, floor * unit) > floor * unit:
            return found._replace(n_iter=steps)
        if worst is None:
            worst, odds = minimise_with_odds(outcomes, Tail(1.0), start)
            # The measure is the highest expected loss over the odds within this entropy of even ones.
            if entr(np.maximum(odds, 0.0)).sum() >= math.log(tail * len(earned)):
                return worst._replace(n_iter=steps + worst.n_iter)
    assert worst is not None
    # The floor adds at most itself × log(1 / tail) to the measure.
    bound = found.objective - found.gap + floor * unit * math.log(tail)
    values = [entropic_risk(outcomes.at(each.weights), tail) for each in (worst, found)]
    best, value = (worst, values[0]) if values[0] <= values[1] + 1e-9 * unit else (found, values[1])
    return Minimum(best.weights, max(value - bound, 0.0), best.converged, value, steps + worst.n_iter)


def _shape(tail: float, floor: float, earned: Floats) -> Shape:
    losses = earned.min() - earned
    temperature = _temperature(losses, tail, floor)
    odds = np.exp(losses / temperature)
    value = temperature * math.log(odds.mean() / tail) - float(earned.min())
    odds /= odds.sum()
    flat = [np.full(len(odds), math.sqrt(temperature))]
    if temperature > floor:  # It then follows the scale of the losses, along which the measure is straight.
        centred = losses - odds @ losses
        flat.append(centred * math.sqrt(temperature / (odds @ centred**2)))
    return Shape(value, odds, odds / temperature, tuple(flat))


def _temperature(losses: Floats, tail: float, floor: float) -> float:
    """Where the tilted odds are log(1 / tail) from even ones in entropy, or `floor`. The worst loss is 0."""

    def excess(level: float) -> tuple[float, float]:
        scaled = losses * math.exp(-level)
        odds = np.exp(scaled)
        total = float(odds.sum())
        mean = float(odds @ scaled) / total
        return mean - math.log(total / (tail * len(odds))), float(odds @ (scaled - mean) ** 2) / total

    low = math.log(floor)
    if excess(low)[0] <= 0:
        return floor
    # By Hoeffding's lemma the entropy is at most (range / z)² / 8.
    high = math.log(-float(losses.min()) / math.sqrt(-8 * math.log(tail)))
    level = max(high - 0.5, (low + high) / 2)
    for _ in range(100):
        miss, slope = excess(level)
        if abs(miss) < 1e-13 or high - low < 1e-14:
            break
        low, high = (level, high) if miss > 0 else (low, level)
        proposal = level + miss / max(slope, 1e-100)
        level = proposal if max(low, level - 2) < proposal < high else max((low + high) / 2, level - 2)
    return math.exp(level)

"""Minimising entropic value at risk (EVaR): the minimum over z > 0 of z log(mean exp(loss / z) / tail).

It is smooth where the temperature z is positive, and is the worst loss where z = 0. So Newton's method runs
with a floor under z, which is lowered until it no longer binds, unless the weights that minimise the worst
loss prove to be optimal.
"""

import math
from functools import partial

import numpy as np
from scipy.special import entr

from vbport.numerics.arrays import Floats
from vbport.solvers.scenarios.newton import LossDerivatives, minimise_smooth
from vbport.solvers.scenarios.returns import ScenarioOptimum, ScenarioReturns
from vbport.solvers.scenarios.tail_risk import Tail, minimise_tail, minimise_with_probabilities

_TEMPERATURE_FLOORS = (1e-1, 2e-2, 4e-3, 8e-4, 1e-4, 1e-5)  # in units of a typical return


def entropic_value_at_risk(returns: Floats, tail: float) -> float:
    """Return the EVaR of equally likely returns, as a loss."""
    return _derivatives(tail, 1e-14 * float(np.ptp(returns)) + 1e-150, returns).value


def minimise_entropic(returns: ScenarioReturns, tail: float, start: Floats | None) -> ScenarioOptimum:
    """Return the weights that minimise the EVaR at the tail probability `tail`."""
    tail_size = tail * len(returns.intercept)
    if tail_size <= 1:
        return minimise_tail(returns, Tail(1.0), start)
    unit = returns.unit
    steps = 0
    minimax = None
    floors_before_minimax = _floors_before_minimax(returns)
    is_warm = start is not None and returns.is_large and not returns.mandate.explains_conflicts
    for count, relative_floor in enumerate(_TEMPERATURE_FLOORS):
        if count == floors_before_minimax:
            minimax, probabilities = minimise_with_probabilities(returns, Tail(1.0), start)
            # EVaR is the highest expected loss within a relative entropy of log(1 / tail) from uniform.
            if entr(np.maximum(probabilities, 0.0)).sum() >= math.log(tail_size):
                return minimax._replace(n_iter=steps + minimax.n_iter)
        if count == 0 and is_warm:  # The highest floor serves to get near the answer.
            continue
        floor = relative_floor * unit
        smoothed = minimise_smooth(returns, partial(_derivatives, tail, floor), start)
        start = smoothed.weights
        steps += smoothed.n_iter
        portfolio_returns = returns.at(start)
        if _optimal_temperature(portfolio_returns.min() - portfolio_returns, tail, floor) > floor:
            return smoothed._replace(n_iter=steps)
    assert minimax is not None
    # The floor adds at most itself × log(1 / tail) to the measure.
    lower_bound = smoothed.objective - smoothed.gap + floor * math.log(tail)
    minimax_value = entropic_value_at_risk(returns.at(minimax.weights), tail)
    smoothed_value = entropic_value_at_risk(returns.at(smoothed.weights), tail)
    if minimax_value <= smoothed_value + 1e-9 * unit:
        best = minimax._replace(objective=minimax_value)
    else:
        best = smoothed._replace(objective=smoothed_value)
    return best._replace(gap=max(best.objective - lower_bound, 0.0), n_iter=steps + minimax.n_iter)


def _floors_before_minimax(returns: ScenarioReturns) -> int:
    """Return how many floors to try before the weights that minimise the worst loss."""
    if returns.is_replication and returns.is_wide:
        return 0  # So many assets can match the benchmark in most scenarios, which are then all the worst.
    return 2 if returns.is_large else 1


def _derivatives(tail: float, floor: float, returns: Floats) -> LossDerivatives:
    """Return the EVaR and its derivatives in the returns, with the temperature kept at or above `floor`."""
    losses = returns.min() - returns
    temperature = _optimal_temperature(losses, tail, floor)
    probabilities = np.exp(losses / temperature)
    value = temperature * math.log(probabilities.mean() / tail) - float(returns.min())
    probabilities /= probabilities.sum()
    null_directions = [np.full(len(probabilities), math.sqrt(temperature))]
    if temperature > floor:  # It then follows the scale of the losses, along which the measure is linear.
        centred = losses - probabilities @ losses
        null_directions.append(centred * math.sqrt(temperature / (probabilities @ centred**2)))
    return LossDerivatives(value, probabilities, probabilities / temperature, tuple(null_directions))


def _optimal_temperature(losses: Floats, tail: float, floor: float) -> float:
    """Return the z at which the probabilities ∝ exp(loss / z) have a relative entropy of log(1 / tail).

    It is at least `floor`. The losses are shifted so that the worst is 0.
    """

    def excess_entropy(log_temperature: float) -> tuple[float, float]:
        """Return the relative entropy less its target, and minus the derivative of that."""
        scaled = losses * math.exp(-log_temperature)
        tilts = np.exp(scaled)
        total = float(tilts.sum())
        mean = float(tilts @ scaled) / total
        return mean - math.log(total / (tail * len(tilts))), float(tilts @ (scaled - mean) ** 2) / total

    low = math.log(floor)
    if excess_entropy(low)[0] <= 0:
        return floor
    # By Hoeffding's lemma the relative entropy is at most (range / z)² / 8.
    high = math.log(-float(losses.min()) / math.sqrt(-8 * math.log(tail)))
    log_temperature = max(high - 0.5, (low + high) / 2)
    for _ in range(100):
        excess, slope = excess_entropy(log_temperature)
        if abs(excess) < 1e-13 or high - low < 1e-14:
            break
        if excess > 0:
            low = log_temperature
        else:
            high = log_temperature
        proposal = log_temperature + excess / max(slope, 1e-100)
        if not max(low, log_temperature - 2) < proposal < high:
            proposal = max((low + high) / 2, log_temperature - 2)
        log_temperature = proposal
    return math.exp(log_temperature)

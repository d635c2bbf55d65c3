"""Test problems with known optima, for the constrained and Pareto searches."""

import math

import numpy as np
from scipy.special import ndtri

from vbport.numerics.arrays import Floats
from vbport.search.spaces.weights import Weights

WAVY_BOUNDS = [(0.0, 1.0), (0.0, 1.0)]
TWO_WELLS_BOUNDS = [(-2.0, 2.0)]
BRANIN_PAIR_BOUNDS = [(-5.0, 10.0), (0.0, 15.0)]
THREE_ASSETS_BOUNDS = Weights(["gold", "NASDAQ", "Apple"], upper=0.5)


def wavy_objective(x: Floats) -> float:
    """The objective of a constrained test problem on the unit square.

    Subject to `wavy_constraint` ≥ 0, its minimum is −1.458274, at (0.918272, 0.540002).
    """
    return -x[0] - x[1]


def wavy_constraint(x: Floats) -> float:
    """The sinusoidal constraint that goes with `wavy_objective`. It is feasible at 0 or above."""
    return 1.5 - x[0] - 2 * x[1] - 0.5 * math.sin(2 * math.pi * (x[0] ** 2 - 2 * x[1]))


def two_wells(x: Floats) -> tuple[float, float]:
    """A test problem with two objectives of one variable. The Pareto set is −1 ≤ x ≤ 1."""
    return 1 - math.exp(-((1 - x[0]) ** 2)), 1 - math.exp(-((1 + x[0]) ** 2))


def branin_pair(x: Floats) -> tuple[float, float]:
    """A test problem with two objectives, the first of which is Branin's function.

    From the reference point (150, −10) the hypervolume of its Pareto front is 3139.1.
    """
    valley = x[1] - 5.1 * (x[0] / (2 * math.pi)) ** 2 - 6
    wave = (1 - 1 / (8 * math.pi)) * math.cos(x[0]) + 1
    dome = math.sqrt((10.5 - x[0]) * (x[0] + 5.5) * (x[1] + 0.5))
    return (valley + 5 * x[0] / math.pi) ** 2 + 10 * wave, -dome - valley**2 / 30 - wave / 3


def three_assets(weights: Floats) -> tuple[float, float]:
    """A test problem with two objectives of a portfolio: negative power utility and a risk score.

    The weights are of gold, NASDAQ and Apple, and the Pareto set is (a, ½, ½ − a). The score is a weighted
    sum of the assets' standardised 5% quantiles, and not a value at risk.
    """
    mean = np.array([0.394, 0.456, 0.857])
    variance = np.array([0.0587, 0.16389, 0.23871])
    power = 1 - np.array([0.1, 0.25, 0.35])
    score = (mean - variance / 2) / np.sqrt(variance) + ndtri(0.05)
    return float(-weights @ ((1 + mean) ** power / power)), float(weights @ score)

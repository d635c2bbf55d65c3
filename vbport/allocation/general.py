"""The quadratic problem with groups, gross leverage or turnover, through the QP library DAQP.

Costs, turnover and leverage are linear in a weight between its corners: its bounds, its holding and zero.
So each round hands DAQP a small smooth problem, whose variables are moves along those stretches, for a
working set of assets. Its multipliers price every other move, and the best of those join the next round.
"""

from typing import NamedTuple

import daqp
import numpy as np

from vbport.allocation.box import UNBOUNDED
from vbport.allocation.mandate import Mandate
from vbport.arrays import Floats


def solve_general(mandate, covariance, reward, aversion, start):
    raise NotImplementedError


def general_gap(mandate, weights, gradient):
    raise NotImplementedError

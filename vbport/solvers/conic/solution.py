"""What a backend returns, and the errors that it raises."""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from vbport.errors import VbportError
from vbport.numerics.arrays import Floats


class SolverError(VbportError, ArithmeticError):
    """A numerical failure. It says nothing about the limits, so no search may take it for a conflict."""


class Status(Enum):
    OPTIMAL = auto()
    INFEASIBLE = auto()
    UNBOUNDED = auto()
    STOPPED_EARLY = auto()  # An integer program ran out of time or nodes. It may have a feasible point.


class WarmStart(NamedTuple):
    """The slacks and multipliers of a solution, in the rows after the equalities."""

    slacks: Floats
    multipliers: Floats


class ConicSolution(NamedTuple):
    """The outcome of minimising ½ xᵀPx + q·x under a program's constraints."""

    status: Status
    variables: Floats = np.zeros(0)  # x; empty where there is none
    multipliers: Floats = np.zeros(0)  # by row of the standard form; not from HiGHS
    bound: float = -np.inf  # The objective can be no lower.
    is_precise: bool = False  # Whether it is near machine precision, and so needs no polishing.

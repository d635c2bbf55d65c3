"""The measures of risk over scenarios. Each is a loss a period, and knows the solver that minimises it."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from vbport.numerics.arrays import Floats
from vbport.solvers.scenarios.entropic import entropic_risk, minimise_entropic
from vbport.solvers.scenarios.newton import Shape, minimise_smooth
from vbport.solvers.scenarios.returns import Minimum, Outcomes
from vbport.solvers.scenarios.tail_risk import Tail, minimise_tail

MEASURES = ("variance", "semivariance", "mad", "cvar", "evar", "worst", "cdar", "max_drawdown")
WITH_A_TAIL = ("cvar", "evar", "cdar")


class Measure(NamedTuple):
    value: Callable[[Floats], float]  # of a portfolio's return in each scenario
    minimise: Callable[[Outcomes, Floats | None], Minimum]
    is_centred: bool = False  # Whether those returns are to be measured from their mean.


def scenario_measure(name: str, tail: float, scenarios: int) -> Measure:
    if name == "semivariance":
        return Measure(
            lambda earned: _semivariance(earned).value,
            lambda outcomes, start: minimise_smooth(outcomes, _semivariance, start),
            is_centred=True,
        )
    if name == "evar":
        return Measure(
            partial(entropic_risk, tail=tail),
            lambda outcomes, start: minimise_entropic(outcomes, tail, start),
        )
    if name == "mad":  # Deviations below the mean add up to as much as those above.
        linear = Tail(scenarios / 2, from_zero=True)
    else:
        count = max(tail * scenarios, 1.0) if name in WITH_A_TAIL else 1.0
        linear = Tail(count, of_drawdowns=name in ("cdar", "max_drawdown"))
    return Measure(
        linear.value, lambda outcomes, start: minimise_tail(outcomes, linear, start), name == "mad"
    )


def _semivariance(earned: Floats) -> Shape:
    shortfalls, share = np.maximum(-earned, 0.0), 1 / (len(earned) - 1)
    return Shape(
        share * float(shortfalls @ shortfalls), 2 * share * shortfalls, np.where(earned < 0, 2 * share, 0.0)
    )

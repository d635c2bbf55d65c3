"""The risk measures over scenarios, each a loss per period, with their solvers and the checks of `tail`."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from vbport.errors import OptionError
from vbport.numerics.arrays import Floats
from vbport.solvers.scenarios.entropic import entropic_value_at_risk, minimise_entropic
from vbport.solvers.scenarios.newton import LossDerivatives, minimise_smooth
from vbport.solvers.scenarios.returns import ScenarioOptimum, ScenarioReturns
from vbport.solvers.scenarios.tail_risk import Tail, minimise_tail
from vbport.support.options import check_option

MEASURES = ("variance", "semivariance", "mad", "cvar", "evar", "worst", "cdar", "max_drawdown")
TAIL_MEASURES = ("cvar", "evar", "cdar")  # those that take a tail probability


class ScenarioRiskMeasure(NamedTuple):
    """A risk measure over scenarios, and the solver that minimises it."""

    value: Callable[[Floats], float]  # of a portfolio's return in each scenario
    minimise: Callable[[ScenarioReturns, Floats | None], ScenarioOptimum]
    is_centred: bool = False  # Whether those returns are to be measured from their mean.


def scenario_measure(name: str, tail: float, scenarios: int) -> ScenarioRiskMeasure:
    """Return the measure of this name, at the tail probability `tail`, for this number of scenarios."""
    if name == "semivariance":
        return ScenarioRiskMeasure(
            lambda returns: _semivariance(returns).value, _minimise_semivariance, is_centred=True
        )
    if name == "evar":
        return ScenarioRiskMeasure(
            partial(entropic_value_at_risk, tail=tail),
            lambda returns, start: minimise_entropic(returns, tail, start),
        )
    if name == "mad":  # Deviations below the mean add up to as much as those above.
        linear = Tail(scenarios / 2, from_zero=True)
    else:
        size = tail_size(tail, scenarios) if name in TAIL_MEASURES else 1.0
        linear = Tail(size, of_drawdowns=name in ("cdar", "max_drawdown"))
    return ScenarioRiskMeasure(
        linear.value, lambda returns, start: minimise_tail(returns, linear, start), is_centred=name == "mad"
    )


def _minimise_semivariance(returns: ScenarioReturns, start: Floats | None) -> ScenarioOptimum:
    """Minimise by Newton's method, unless most returns may end near 0, where its curvature jumps."""
    if returns.is_replication and returns.is_wide:
        return minimise_tail(
            returns, Tail(len(returns.intercept) - 1, from_zero=True, is_squared=True), start
        )
    return minimise_smooth(returns, _semivariance, start)


def _semivariance(returns: Floats) -> LossDerivatives:
    """Return Σ min(return, 0)² / (scenarios − 1), with its derivatives."""
    shortfalls = np.maximum(-returns, 0.0)
    factor = 1 / (len(returns) - 1)
    value = factor * float(shortfalls @ shortfalls)
    return LossDerivatives(value, 2 * factor * shortfalls, np.where(returns < 0, 2 * factor, 0.0))


def tail_size(tail: float, scenarios: int) -> float:
    """Return the number of scenarios in the tail, which is at least 1 and need not be whole."""
    return max(tail * scenarios, 1.0)


def check_tail(tail: Any) -> None:
    """Raise unless `tail` is a tail probability. One above 0.5 is taken for a confidence level."""
    share = check_option("tail", tail)
    if share > 0.5:
        raise OptionError(
            f"`tail` is {share:g}, but is the share of worst outcomes. Did you mean {1 - share:g}?"
        )


def small_tail_warning(tail: float, scenarios: int) -> str | None:
    """Return a warning if the tail holds less than one scenario."""
    if tail * scenarios >= 1 - 1e-9:
        return None
    return (
        f"a tail of {tail:g} is less than one of the {scenarios:,} scenarios, so the risk is that of the "
        "worst one. Use more scenarios, or a larger `tail`."
    )

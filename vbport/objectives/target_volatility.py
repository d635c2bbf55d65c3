"""Finding the risk aversion at which a portfolio has a given volatility."""

import math

from scipy.optimize import brentq

from vbport.errors import DataWarning, DivergenceError, InfeasibleError
from vbport.numerics.arrays import Floats
from vbport.objectives.base import Choice, Task
from vbport.solvers.discrete.search import restrict
from vbport.support.warning import warn

# The search is over the logarithm of the risk aversion.
_STRIDE = math.log(4.0)
_BOLDEST, _MOST_CAUTIOUS = math.log(1e-4), math.log(1e7)
_RELATIVE_MISS = 1e-6


def meet_volatility(
    task: Task, target: float, periods_per_year: float, risk_aversion: float, start: Floats | None
) -> Choice:
    """The choice whose yearly volatility is `target`; against a benchmark, its tracking error.

    The search starts at `risk_aversion`. A target below every portfolio is refused. One above every
    efficient portfolio gives the boldest, with a warning.
    """
    mandate, family = task.mandate, task.family(risk_aversion, for_target=True)
    search = _Search(family, target / math.sqrt(periods_per_year), start)
    level = search.run(math.log(risk_aversion))
    choice, miss = search.tried[level]
    if not mandate.is_convex and miss < -_RELATIVE_MISS:
        choice, miss = _close_on_same_assets(search, level)
    name = "tracking error" if mandate.has_benchmark else "volatility"
    if miss > _RELATIVE_MISS:
        raise InfeasibleError(
            f"`target_volatility` is {target:g}, but the lowest {name} that this strategy reaches inside the "
            f"limits is {math.ceil(target * (1 + miss) * 1e4) / 1e4:g} a year. Raise the target, or loosen "
            "the limits, for instance by allowing cash with budget=(0, 1)."
        )
    if miss < -1e-3:
        warn(
            f"the {name} is {target * (1 + miss):.4g} a year, below `target_volatility`={target:g}: inside "
            "the limits, more risk brings this strategy no more return. Lower the target, or loosen them.",
            DataWarning,
        )
    return task.adopt(choice, risk_aversion)


def _close_on_same_assets(search: "_Search", level: float) -> tuple[Choice, float]:
    """Volatility jumps where the chosen assets change, but is continuous while they stay."""
    choice, miss = search.tried[level]
    task, weights = search.task, choice.decision.weights
    narrow = _Search(task._replace(mandate=restrict(task.mandate, weights != 0)), search.target, weights)
    closer, closer_miss = narrow.tried[narrow.run(level)]
    if not miss < closer_miss <= _RELATIVE_MISS:
        return choice, miss
    convex = task._replace(mandate=task.mandate.relaxed())
    relaxed = convex.attempt(closer.risk_aversion, weights).decision
    return closer._replace(relaxation_gap=max(closer.decision.objective - relaxed.objective, 0)), closer_miss


class _Search:
    def __init__(self, task: Task, target: float, start: Floats | None) -> None:
        self.task, self.mandate, self.target, self.start = task, task.mandate, target, start
        self.tried: dict[float, tuple[Choice, float]] = {}

    def miss(self, level: float) -> float:
        """How far the volatility is above the target, as a fraction of it."""
        if level not in self.tried:
            choice = self.task.attempt(math.exp(level), self.start)
            self.start = choice.decision.weights
            risk = self.mandate.active_volatility(choice.decision.risk, self.start)
            self.tried[level] = choice, risk / self.target - 1
        return self.tried[level][1]

    def run(self, level: float) -> float:
        """The level nearest to the target without passing it, or else the one of least risk."""
        level = self._first_solvable(level)
        bracket = self._towards_caution(level) if self.miss(level) > 0 else self._towards_risk(level)
        if bracket is not None:
            brentq(self.miss, *bracket, xtol=1e-10 if self.mandate.is_convex else 1e-2, disp=False)
        misses = {level: miss for level, (_, miss) in self.tried.items()}
        inside = [level for level, miss in misses.items() if miss <= _RELATIVE_MISS]
        return min(inside or misses, key=lambda level: round(abs(misses[level]), 12))

    def _first_solvable(self, level: float) -> float:
        while True:
            try:
                self.miss(level)
            except DivergenceError:
                if (level := level - _STRIDE) < _BOLDEST:
                    raise
            else:
                return level

    def _towards_risk(self, level: float) -> tuple[float, float] | None:
        while level > _BOLDEST:
            level -= _STRIDE
            if self.miss(level) >= 0:
                return level, level + _STRIDE
        return None

    def _towards_caution(self, level: float) -> tuple[float, float] | None:
        """Risk may turn up again before the point where no solution exists, so overshoots are retraced."""
        stride = _STRIDE
        while level < _MOST_CAUTIOUS and abs(stride) > 0.01 and (stride > 0 or level > _BOLDEST):
            try:
                ahead = self.miss(level + stride)
            except DivergenceError:
                ahead = math.inf
            if ahead <= 0:
                return level, level + stride
            if ahead <= self.miss(level) + 1e-9 or (stride > 0 and self._is_capped(level + stride)):
                level += stride
            else:
                stride = -stride if stride > 0 else -stride / 2
        return None

    def _is_capped(self, level: float) -> bool:
        """While a cap on tracking error binds, more caution does not yet bring less risk."""
        if (cap := self.mandate.tracking) is None or level not in self.tried:
            return False
        return self.target * (1 + self.miss(level)) > cap.limit * (1 - _RELATIVE_MISS)

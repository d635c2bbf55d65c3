"""Volatility targeting: a root search for the risk aversion at which a portfolio has a given volatility."""

import math

from scipy.optimize import brentq

from vbport.errors import DataWarning, DivergenceError, InfeasibleError
from vbport.numerics.arrays import Floats
from vbport.objectives.base import PortfolioChoice, PortfolioProblem
from vbport.solvers.discrete.search import restrict_support
from vbport.support.warning import warn

# The search is over the logarithm of the risk aversion.
_STEP = math.log(4.0)
_MIN_LOG_AVERSION = math.log(1e-4)
_MAX_LOG_AVERSION = math.log(1e7)
_TOLERANCE = 1e-6  # as a fraction of the target
_ACCURACY = 1e-10


def solve_for_target_volatility(
    task: PortfolioProblem, target: float, periods_per_year: float, risk_aversion: float, start: Floats | None
) -> PortfolioChoice:
    """Return the choice whose annual volatility is `target`; against a benchmark, its tracking error.

    The search starts at `risk_aversion`. A target below every portfolio is refused. One above every
    efficient portfolio gives the riskiest of them, with a warning.
    """
    mandate = task.mandate
    frontier_task = task.along_frontier(risk_aversion, for_target=True)
    search = _RiskAversionSearch(frontier_task, target / math.sqrt(periods_per_year), start)
    log_aversion = search.run(math.log(risk_aversion))
    choice, excess = search.results[log_aversion]
    if not mandate.is_convex and excess < -_TOLERANCE:
        choice, excess = _refine_on_same_assets(search, log_aversion)
    name = "tracking error" if mandate.has_benchmark else "volatility"
    reached = target * (1 + excess)
    if excess > _TOLERANCE and mandate.accepts_nearest_target:
        warn(f"`target_volatility` was out of reach, so the lowest {name} was taken.", DataWarning)
    elif excess > _TOLERANCE:
        raise InfeasibleError(
            f"`target_volatility` is {target:g}, but the lowest {name} that this strategy reaches inside the "
            f"limits is {math.ceil(reached * 1e4) / 1e4:g} a year. Raise the target, or loosen "
            "the limits, for instance by allowing cash with budget=(0, 1)."
        )
    if excess < -1e-3:
        warn(
            f"the {name} is {reached:.4g} a year, below `target_volatility`={target:g}: inside "
            "the limits, more risk brings this strategy no more return. Lower the target, or loosen them.",
            DataWarning,
        )
    return task.restate(choice, risk_aversion)


def _refine_on_same_assets(
    search: "_RiskAversionSearch", log_aversion: float
) -> tuple[PortfolioChoice, float]:
    """Search again with the selected assets fixed, and return the choice nearer the target, with its excess.

    Volatility jumps where the selected assets change, but is continuous while they stay.
    """
    choice, excess = search.results[log_aversion]
    task = search.task
    weights = choice.decision.weights
    restricted_task = task._replace(mandate=restrict_support(task.mandate, weights != 0))
    restricted = _RiskAversionSearch(restricted_task, search.target, weights)
    refined, refined_excess = restricted.results[restricted.run(log_aversion)]
    if not excess < refined_excess <= _TOLERANCE:
        return choice, excess
    relaxation = task._replace(mandate=task.mandate.relaxed())
    relaxed = relaxation.choose_silently(refined.risk_aversion, weights).decision
    relaxation_gap = max(refined.decision.objective - relaxed.objective, 0)
    return refined._replace(relaxation_gap=relaxation_gap), refined_excess


class _RiskAversionSearch:
    """The search for a `target` volatility per period. Each solve starts from the last one's weights."""

    def __init__(self, task: PortfolioProblem, target: float, start: Floats | None) -> None:
        self.task = task
        self.mandate = task.mandate
        self.target = target
        self.start = start
        # By log risk aversion: the choice, and its excess.
        self.results: dict[float, tuple[PortfolioChoice, float]] = {}

    def excess(self, log_aversion: float) -> float:
        """Return how far the volatility is above the target, as a fraction of it."""
        if log_aversion not in self.results:
            choice = self.task.choose_silently(math.exp(log_aversion), self.start)
            self.start = choice.decision.weights
            volatility = self.mandate.active_volatility(choice.decision.risk, self.start)
            self.results[log_aversion] = (choice, volatility / self.target - 1)
        return self.results[log_aversion][1]

    def run(self, log_aversion: float) -> float:
        """Return the log risk aversion nearest to the target without passing it, or of minimum risk."""
        log_aversion = self._first_solvable(log_aversion)
        if self.excess(log_aversion) > 0:
            bracket = self._bracket_upwards(log_aversion) or self._scan_upwards(log_aversion)
        else:
            bracket = self._bracket_downwards(log_aversion)
        if bracket is not None:
            brentq(self._rounded_excess, *bracket, xtol=1e-10 if self.mandate.is_convex else 1e-2, disp=False)
        within_target = [tried for tried in self.results if self.excess(tried) <= _TOLERANCE]
        return min(within_target or self.results, key=lambda tried: round(abs(self.excess(tried)), 12))

    def _rounded_excess(self, log_aversion: float) -> float:
        """Return the excess, or 0 where it is within the solvers' accuracy, which ends the root search."""
        excess = self.excess(log_aversion)
        return 0.0 if abs(excess) <= _ACCURACY else excess

    def _first_solvable(self, log_aversion: float) -> float:
        """Return the first log risk aversion, stepping down, at which the expected utility is finite."""
        while True:
            try:
                self.excess(log_aversion)
            except DivergenceError:
                log_aversion -= _STEP
                if log_aversion < _MIN_LOG_AVERSION:
                    raise
            else:
                return log_aversion

    def _bracket_downwards(self, log_aversion: float) -> tuple[float, float] | None:
        """Lower the risk aversion until the volatility reaches the target. Return None if it never does."""
        while log_aversion > _MIN_LOG_AVERSION:
            log_aversion -= _STEP
            if self.excess(log_aversion) >= 0:
                return log_aversion, log_aversion + _STEP
        return None

    def _bracket_upwards(self, log_aversion: float) -> tuple[float, float] | None:
        """Raise the risk aversion until the volatility falls to the target. Return None if it never does.

        Risk may rise again before the point where no solution exists, so a step that raises it is reversed.
        """
        step = _STEP
        while (
            log_aversion < _MAX_LOG_AVERSION
            and abs(step) > 0.01
            and (step > 0 or log_aversion > _MIN_LOG_AVERSION)
        ):
            trial = log_aversion + step
            try:
                trial_excess = self.excess(trial)
            except DivergenceError:
                trial_excess = math.inf
            if trial_excess <= 0:
                return log_aversion, trial
            if trial_excess <= self.excess(log_aversion) + 1e-9 or (step > 0 and self._cap_binds(trial)):
                log_aversion = trial
            else:
                step = -step if step > 0 else -step / 2
        return None

    def _scan_upwards(self, log_aversion: float) -> tuple[float, float] | None:
        """Look for a bracket at every higher risk aversion that has a solution, even past a rise in risk.

        While the weights stay on one vertex of the limits, their tilted risk rises with the risk aversion.
        """
        if any(self.excess(tried) <= _TOLERANCE for tried in self.results):
            return None
        while log_aversion < _MAX_LOG_AVERSION:
            trial = log_aversion + _STEP
            try:
                if self.excess(trial) <= 0:
                    return log_aversion, trial
            except DivergenceError:
                return None
            log_aversion = trial
        return None

    def _cap_binds(self, log_aversion: float) -> bool:
        """Whether a cap on tracking error binds, so that more risk aversion does not yet lower the risk."""
        cap = self.mandate.tracking
        if cap is None or log_aversion not in self.results:
            return False
        return self.target * (1 + self.excess(log_aversion)) > cap.limit * (1 - _TOLERANCE)

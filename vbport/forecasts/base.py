"""What a strategy believes, and the form of any answer that rests on it."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple, Protocol

from vbport.forecasts.scenarios import steady_scenarios
from vbport.forecasts.signals import Signals
from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Floats
from vbport.numerics.risk import Risk
from vbport.solvers.quadratic.solve import quadratic_objective, solve_quadratic


class Decision(Protocol):
    """A solver's answer, over the investable assets. Returns are total returns a period."""

    @property
    def weights(self) -> Floats: ...
    @property
    def objective(self) -> float: ...  # What was minimised, in units of return.
    @property
    def gap(self) -> float: ...
    @property
    def converged(self) -> bool: ...
    @property
    def n_iter(self) -> int: ...
    @property
    def mean(self) -> Floats: ...  # This and `risk` are what the weights were chosen for.
    @property
    def risk(self) -> Risk: ...


class Forecast(ABC):
    """Next period's returns of the investable assets. A subclass gives `_estimate`."""

    signals: Signals | None = None  # the scores that have moved its mean, if any
    rows: Floats | None = None  # the history that it was learnt from, if any; NaN where not seen

    @abstractmethod
    def _estimate(self) -> tuple[Floats, Risk]:
        """The mean and the risk, untouched by any utility. It is called once, and only if they are needed."""

    @cached_property
    def _moments(self) -> tuple[Floats, Risk]:
        return self._estimate()

    @property
    def mean(self) -> Floats:
        return self._moments[0]

    @property
    def risk(self) -> Risk:
        return self._moments[1]

    @cached_property
    def scenarios(self) -> Floats:
        """Equally likely returns (periods × assets) in the order of time, with this mean and risk."""
        return steady_scenarios(self.rows, self.mean, self.risk)

    def variances(self) -> Floats:
        return self.risk.diagonal()

    def maximise_utility(self, mandate: Mandate, risk_aversion: float, start: Floats | None) -> Decision:
        """The best exponential utility if returns are Gaussian. A forecast that knows better overrides it."""
        return solve_mean_variance(self, mandate, self.mean, self.risk, risk_aversion, start)

    def certainty_equivalent(self, mandate: Mandate, risk_aversion: float, weights: Floats) -> float:
        """The sure return a period that is worth as much as these weights, after costs."""
        return -quadratic_objective(mandate, weights, self.mean, self.risk, risk_aversion)

    def convergence_warning(self, decision: Decision, risk_aversion: float) -> str | None:
        """Why this forecast may not bear the decision, if it may not."""
        return None


class Answer(NamedTuple):
    """A `Decision` at the forecast's own moments."""

    forecast: Forecast
    weights: Floats
    gap: float
    converged: bool
    objective: float
    n_iter: int = 1

    @property
    def mean(self) -> Floats:
        return self.forecast.mean

    @property
    def risk(self) -> Risk:
        return self.forecast.risk


def solve_mean_variance(
    forecast: Forecast, mandate: Mandate, reward: Floats, risk: Risk, aversion: float, start: Floats | None
) -> Answer:
    """Weigh `reward` against `risk`, which need not be the moments that the answer reports."""
    solution = solve_quadratic(mandate, reward, risk, aversion, start)
    return Answer(forecast, *solution, quadratic_objective(mandate, solution.weights, reward, risk, aversion))

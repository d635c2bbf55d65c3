"""What a strategy wants, and how that meets a forecast and a mandate."""

from typing import Any, NamedTuple

from sklearn.base import BaseEstimator

from vbport.errors import DataWarning, OptionError
from vbport.forecasts.base import Decision, Forecast
from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Floats
from vbport.solvers.discrete.search import limit_holdings
from vbport.support.options import check_number
from vbport.support.warning import warn


class Choice(NamedTuple):
    risk_aversion: float
    decision: Decision
    relaxation_gap: float = 0.0  # What `max_assets` costs at most, in the objective's units.


class Objective(BaseEstimator):
    """An objective holds options only. A subclass gives `_solve`, and may give the others."""

    def _check(self) -> None:
        """Raise if an option is wrong."""

    def _solve(
        self, forecast: Forecast, mandate: Mandate, risk_aversion: float, start: Floats | None
    ) -> Decision:
        """The best weights under a convex mandate. A `start` near them saves time and nothing else."""
        raise NotImplementedError

    def _choose(
        self, forecast: Forecast, mandate: Mandate, risk_aversion: float, start: Floats | None
    ) -> Choice:
        """Decide under the whole mandate, its limits that are not convex included."""
        if mandate.is_convex:
            return Choice(risk_aversion, self._solve(forecast, mandate, risk_aversion, start))

        def solve(convex: Mandate) -> Decision:
            nonlocal start
            decision = self._solve(forecast, convex, risk_aversion, start)
            start = decision.weights
            return decision

        return Choice(risk_aversion, *limit_holdings(mandate, solve))

    def _remark(self, forecast: Forecast, mandate: Mandate, decision: Decision) -> str | None:
        """What the user must be told of the final decision."""
        return None

    def _family(self, risk_aversion: float) -> "Objective":
        """What a frontier or a target volatility solves: its risk falls as its risk aversion rises."""
        return self

    def _place(self, forecast: Forecast, mandate: Mandate, choice: Choice) -> float:
        """The risk aversion at which `_family` comes nearest to this choice."""
        return choice.risk_aversion

    def _adopt(self, forecast: Forecast, mandate: Mandate, choice: Choice, risk_aversion: float) -> Choice:
        """A choice of `_family`, as this objective reports it at the strategy's own risk aversion."""
        return choice

    def _refuse_target(self) -> None:
        """Raise if `target_volatility` has no meaning."""


class Task(NamedTuple):
    """All that decides the weights but the risk aversion, which a frontier or a target volatility moves."""

    objective: Objective
    forecast: Forecast
    mandate: Mandate

    def choose(self, risk_aversion: float, start: Floats | None) -> Choice:
        """Decide under the whole mandate, and warn of anything amiss in the answer."""
        return self._announce(self.attempt(risk_aversion, start))

    def attempt(self, risk_aversion: float, start: Floats | None) -> Choice:
        """`choose` in silence, for a step on the way to an answer."""
        return checked(self.objective)._choose(self.forecast, self.mandate, risk_aversion, start)

    def family(self, risk_aversion: float, *, for_target: bool = False) -> "Task":
        if for_target:
            self.objective._refuse_target()
        return self._replace(objective=checked(self.objective)._family(risk_aversion))

    def place(self, choice: Choice) -> float:
        return self.objective._place(self.forecast, self.mandate, choice)

    def adopt(self, choice: Choice, risk_aversion: float) -> Choice:
        return self._announce(self.objective._adopt(self.forecast, self.mandate, choice, risk_aversion))

    def _announce(self, choice: Choice) -> Choice:
        if remark := self.objective._remark(self.forecast, self.mandate, choice.decision):
            warn(remark, DataWarning)
        return choice


def checked(objective: Objective) -> Objective:
    objective._check()
    return objective


def check_tail(tail: Any) -> float:
    share = check_number("tail", tail, above=0, below=1)
    if share > 0.5:
        raise OptionError(
            f"`tail` is {share:g}, but is the share of worst outcomes. Did you mean {1 - share:g}?"
        )
    return share


def thin_tail(tail: float, scenarios: int) -> str | None:
    """A warning, if the tail holds less than one scenario."""
    if tail * scenarios >= 1 - 1e-9:
        return None
    return (
        f"a tail of {tail:g} is less than one of the {scenarios:,} scenarios, so the risk is that of the "
        "worst one. Use more scenarios, or a larger `tail`."
    )

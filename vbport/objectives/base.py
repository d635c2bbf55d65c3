"""The base class of objectives, and the problem that one makes with a forecast and a mandate."""

from functools import partial
from typing import NamedTuple

from sklearn.base import BaseEstimator

from vbport.errors import DataWarning
from vbport.forecasts.base import Decision, Forecast
from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Floats
from vbport.solvers.discrete.nonconvex_costs import solve_nonconvex
from vbport.solvers.discrete.quadratic_model import QuadraticModel
from vbport.support.warning import warn


class PortfolioChoice(NamedTuple):
    """A decision under the whole mandate, with the risk aversion at which it was made."""

    risk_aversion: float
    decision: Decision
    relaxation_gap: float = 0.0  # The most that the non-convex terms cost, in the objective's units.


class Objective(BaseEstimator):
    """What a strategy optimises. It holds options only, and a subclass gives at least `_solve`."""

    def _check(self) -> None:
        """Raise if an option is wrong."""

    def _solve(
        self, forecast: Forecast, mandate: Mandate, risk_aversion: float, start: Floats | None
    ) -> Decision:
        """Return the optimum under a convex mandate. A `start` near it saves time and nothing else."""
        raise NotImplementedError

    def _choose(
        self, forecast: Forecast, mandate: Mandate, risk_aversion: float, start: Floats | None
    ) -> PortfolioChoice:
        """Return the optimum under the whole mandate, by a discrete search if that is not convex."""
        if mandate.is_convex:
            return PortfolioChoice(risk_aversion, self._solve(forecast, mandate, risk_aversion, start))

        def solve(convex: Mandate, first: Floats | None) -> Decision:
            return self._solve(forecast, convex, risk_aversion, first)

        make_model = partial(self._quadratic_model, forecast, mandate, risk_aversion)
        return PortfolioChoice(risk_aversion, *solve_nonconvex(mandate, solve, start, make_model))

    def _quadratic_model(
        self, forecast: Forecast, mandate: Mandate, risk_aversion: float
    ) -> QuadraticModel | None:
        """Return the objective as a quadratic, if it is one or nearly. It tightens a tax's relaxation."""
        return None

    def _with_own_limits(self, forecast: Forecast, mandate: Mandate, weights: Floats) -> Mandate:
        """Return the mandate with the limits that this objective added in choosing `weights`."""
        return mandate

    def _warning(self, forecast: Forecast, mandate: Mandate, decision: Decision) -> str | None:
        """Return a warning about the final decision, if it needs one."""
        return None

    def _frontier_objective(self, risk_aversion: float) -> "Objective":
        """Return what a frontier or a target volatility solves: its risk falls as its risk aversion rises."""
        return self

    def _implied_risk_aversion(self, forecast: Forecast, mandate: Mandate, choice: PortfolioChoice) -> float:
        """Return the risk aversion at which `_frontier_objective` comes nearest to this choice."""
        return choice.risk_aversion

    def _restate(
        self, forecast: Forecast, mandate: Mandate, choice: PortfolioChoice, risk_aversion: float
    ) -> PortfolioChoice:
        """Return a choice of `_frontier_objective` in this objective's units, at `risk_aversion`."""
        return choice

    def _check_target_volatility(self) -> None:
        """Raise if `target_volatility` has no meaning under this objective."""


class PortfolioProblem(NamedTuple):
    """A portfolio problem, apart from the risk aversion, which a frontier or a target volatility varies."""

    objective: Objective
    forecast: Forecast
    mandate: Mandate

    def choose(self, risk_aversion: float, start: Floats | None) -> PortfolioChoice:
        """Solve under the whole mandate, and issue any warning that the objective has about the result."""
        return self._warn_about(self.choose_silently(risk_aversion, start))

    def choose_silently(self, risk_aversion: float, start: Floats | None) -> PortfolioChoice:
        """Solve without the objective's warning, for an intermediate result."""
        return checked(self.objective)._choose(self.forecast, self.mandate, risk_aversion, start)

    def along_frontier(self, risk_aversion: float, *, for_target: bool = False) -> "PortfolioProblem":
        """Return the problem that a frontier solves at each risk aversion, or a target volatility does."""
        if for_target:
            self.objective._check_target_volatility()
        return self._replace(objective=checked(self.objective)._frontier_objective(risk_aversion))

    def implied_risk_aversion(self, choice: PortfolioChoice) -> float:
        """Return the risk aversion at which the frontier comes nearest to this choice."""
        return self.objective._implied_risk_aversion(self.forecast, self.mandate, choice)

    def restate(self, choice: PortfolioChoice, risk_aversion: float) -> PortfolioChoice:
        """Return a choice from the frontier in this objective's units, and issue any warning about it."""
        return self._warn_about(self.objective._restate(self.forecast, self.mandate, choice, risk_aversion))

    def _warn_about(self, choice: PortfolioChoice) -> PortfolioChoice:
        message = self.objective._warning(self.forecast, self.mandate, choice.decision)
        if message:
            warn(message, DataWarning)
        return choice


def checked(objective: Objective) -> Objective:
    """Return the objective, after checking its options."""
    objective._check()
    return objective

"""The `Forecast` base class, and the `Decision` interface of the portfolios that are optimised for one."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple, Protocol

from vbport.forecasts.predictive_scenarios import predictive_scenarios
from vbport.forecasts.scenarios import moment_matched_scenarios
from vbport.forecasts.signals import SignalEstimates
from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Floats
from vbport.numerics.risk import Risk
from vbport.solvers.marginals import Marginals, MeanVarianceMarginals
from vbport.solvers.quadratic.solve import quadratic_objective, solve_quadratic


class Decision(Protocol):
    """The result of a portfolio optimisation, over the investable assets. Returns are total, per period."""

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

    @property
    def marginals(self) -> Marginals | None:
        """The objective's marginal utilities, from which `explain` works, or None if there are none."""


class Forecast(ABC):
    """The base class of forecasts of the investable assets' next returns. A subclass gives `_estimate`."""

    signals: SignalEstimates | None = None  # the signals that have shifted its mean, if any
    rows: Floats | None = None  # the history that it was estimated from, if any; NaN where missing
    given_draws: Floats | None = None  # the user's own draws × assets, where those are the whole forecast
    has_predictive_scenarios = False  # whether `scenarios` smooths the historical ones
    # For a plan, stages × assets: the mean per period in each stage, less `mean`. None if it never changes.
    stage_shifts: Floats | None = None

    @abstractmethod
    def _estimate(self) -> tuple[Floats, Risk]:
        """Compute the mean and the covariance, untilted by any utility. It is called once, when needed."""

    @cached_property
    def _moments(self) -> tuple[Floats, Risk]:
        return self._estimate()

    @property
    def mean(self) -> Floats:
        """The expected return of each asset, per period."""
        return self._moments[0]

    @property
    def risk(self) -> Risk:
        """The covariance of the returns, per period."""
        return self._moments[1]

    @cached_property
    def mean_covariance(self) -> Risk | None:
        """The covariance of the error in `mean`, which lasts from period to period; None if it is certain.

        By default it is that of a sample mean.
        """
        return None if self.rows is None else self.risk.scaled(1 / len(self.rows))

    @cached_property
    def scenarios(self) -> Floats:
        """Equally likely returns (scenarios × assets) in time order, with this mean and covariance."""
        historical = self._historical_scenarios()
        if self.has_predictive_scenarios:
            return predictive_scenarios(historical, self.mean, self.risk)
        return historical

    def _historical_scenarios(self) -> Floats:
        """Return one scenario for each row of the history."""
        return moment_matched_scenarios(self.rows, self.mean, self.risk)

    def copy_context(self, original: "Forecast") -> None:
        """Take all but the distribution from the forecast that this one was made from."""
        self.rows = original.rows
        self.signals = original.signals
        self.has_predictive_scenarios = original.has_predictive_scenarios
        self.stage_shifts = original.stage_shifts

    def variances(self) -> Floats:
        """Return each asset's variance, which a subclass may know without the whole covariance."""
        return self.risk.diagonal()

    def maximise_utility(self, mandate: Mandate, risk_aversion: float, start: Floats | None) -> Decision:
        """Return the portfolio with the highest expected exponential utility, searching from `start`.

        This is mean-variance, which is exact for Gaussian returns. A non-Gaussian forecast overrides it.
        """
        return solve_mean_variance(self, mandate, self.mean, self.risk, risk_aversion, start)

    def certainty_equivalent(self, mandate: Mandate, risk_aversion: float, weights: Floats) -> float:
        """Return the sure return per period that is worth as much as these weights, after costs."""
        return -quadratic_objective(mandate, weights, self.mean, self.risk, risk_aversion)

    def convergence_warning(self, decision: Decision, risk_aversion: float) -> str | None:
        """Return a warning if this forecast is too imprecise to support `decision`, or else None."""
        return None


class PortfolioDecision(NamedTuple):
    """A `Decision` that reports the forecast's own mean and covariance."""

    forecast: Forecast
    weights: Floats
    gap: float
    converged: bool
    objective: float
    n_iter: int = 1
    marginals: Marginals | None = None

    @property
    def mean(self) -> Floats:
        return self.forecast.mean

    @property
    def risk(self) -> Risk:
        return self.forecast.risk


def solve_mean_variance(
    forecast: Forecast, mandate: Mandate, reward: Floats, risk: Risk, aversion: float, start: Floats | None
) -> PortfolioDecision:
    """Maximise rewardᵀw − (λ/2) wᵀ risk w, less costs, under the mandate, for λ = `aversion`.

    `reward` and `risk` need not be the moments of `forecast`, which are what the result reports.
    """
    solution = solve_quadratic(mandate, reward, risk, aversion, start)
    objective = quadratic_objective(mandate, solution.weights, reward, risk, aversion)
    marginals = MeanVarianceMarginals(mandate, reward, risk, aversion)
    return PortfolioDecision(forecast, *solution, objective, 1, marginals)

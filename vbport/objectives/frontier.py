"""The efficient frontier: optimal portfolios over a range of risk aversions or target returns."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vbport.errors import ConvergenceWarning, DivergenceError, OptionError
from vbport.forecasts.base import Decision
from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Floats
from vbport.objectives.base import PortfolioChoice, PortfolioProblem
from vbport.objectives.min_risk import MinRisk, maximum_return, risk_function
from vbport.report.saving import PicturePath, save_if_path_given
from vbport.support.options import check_number
from vbport.support.warning import warn

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# By default, from a sixteenth of the strategy's own risk aversion to 32 times it.
_AVERSION_MULTIPLES = 2.0 ** (np.arange(-12, 16) / 3)
_TARGET_RETURN_COUNT = 21


@dataclass(frozen=True, eq=False, repr=False)
class Frontier:
    """Efficient portfolios, one row a risk aversion. Returns are yearly, with cash and before costs.

    Under MinRisk a row is a `target_return`, and a measure over scenarios is one more column, a period.

    Attributes
    ----------
    points : expected_return, volatility, sharpe, turnover and, with a benchmark, tracking_error
    weights : risk aversions × assets
    assets : each asset's own expected_return and volatility
    chosen : the point of the fitted portfolio, named by its place among the rows
    """

    points: pd.DataFrame
    weights: pd.DataFrame
    assets: pd.DataFrame
    chosen: pd.Series

    def __repr__(self) -> str:
        return repr(self.points)

    def plot(self, path: PicturePath = None) -> "Figure":
        """Draw return against risk, and the weights along the way. With `path`, also save the picture."""
        from vbport.report.frontier_plot import plot_frontier

        return save_if_path_given(plot_frontier(self.points, self.weights, self.assets, self.chosen), path)


def trace_frontier(
    task: PortfolioProblem, fitted: PortfolioChoice, risk_aversions: Any, periods_per_year: float
) -> Frontier:
    """Return the frontier of the problem whose solution is `fitted`, at `risk_aversions` if given."""
    objective, forecast, mandate = task
    decision = fitted.decision
    risk_aversions = check_frontier_request(objective, risk_aversions)
    if not isinstance(objective, MinRisk):
        chosen_label = task.implied_risk_aversion(fitted)
        index, portfolios = _sweep_risk_aversion(
            task.along_frontier(fitted.risk_aversion), chosen_label, risk_aversions
        )
    else:
        chosen = portfolio_statistics(decision.weights, decision, mandate, periods_per_year)
        chosen_label = chosen["expected_return"]
        index, portfolios = _sweep_target_return(task, objective, fitted, periods_per_year)
    for each in portfolios:
        mandate.check(each)
    weights = np.zeros((len(portfolios), len(mandate.universe)))
    weights[:, mandate.investable] = portfolios
    by_asset = {
        "expected_return": decision.mean * periods_per_year,
        "volatility": np.sqrt(decision.risk.diagonal() * periods_per_year),
    }
    # A variational covariance grows with the risk aversion, so one fit's moments measure every point.
    portfolios = [decision.weights, *portfolios]
    points = [portfolio_statistics(each, decision, mandate, periods_per_year) for each in portfolios]
    if isinstance(objective, MinRisk) and objective.measure != "variance":
        risk_of = risk_function(objective, forecast, mandate)
        unit_vectors = (np.eye(1, mandate.size, asset)[0] for asset in range(mandate.size))
        by_asset[objective.measure] = np.array([risk_of(each) for each in unit_vectors])
        for point, each in zip(points, portfolios, strict=True):
            point[objective.measure] = risk_of(each)
    return Frontier(
        pd.DataFrame(points[1:], index=index),
        pd.DataFrame(weights, index=index, columns=mandate.universe),
        pd.DataFrame(by_asset, index=mandate.assets),
        pd.Series(points[0], name=chosen_label),
    )


def _sweep_risk_aversion(
    task: PortfolioProblem, centre: float, risk_aversions: Any
) -> tuple[pd.Index, list[Floats]]:
    """Return the risk aversions and their portfolios, stopping where the expected utility diverges."""
    grid = (centre * _AVERSION_MULTIPLES).tolist() if risk_aversions is None else risk_aversions
    portfolios: list[Floats] = []
    for aversion in grid:
        start = portfolios[-1] if portfolios else None
        try:
            portfolios.append(task.choose_silently(aversion, start).decision.weights)
        except DivergenceError as error:
            if not portfolios:
                raise
            if risk_aversions is not None:
                warn(f"the frontier stops before risk aversion {aversion:g}: {error}", ConvergenceWarning)
            break
    return pd.Index(grid[: len(portfolios)], name="risk_aversion"), portfolios


def _sweep_target_return(
    task: PortfolioProblem, objective: MinRisk, fitted: PortfolioChoice, periods: float
) -> tuple[pd.Index, list[Floats]]:
    """Return annual target returns and their portfolios, from the minimum risk to the maximum return.

    If the return is unbounded, the grid spans twice the largest asset's, or up to the objective's own.
    """
    _, forecast, mandate = task

    def solve_at(floor: float | None, start: Floats) -> Floats:
        floored = MinRisk(objective.measure, target_return=floor, tail=objective.tail)
        return task._replace(objective=floored).choose_silently(fitted.risk_aversion, start).decision.weights

    portfolios = [solve_at(None, fitted.decision.weights)]
    lowest = portfolio_statistics(portfolios[0], fitted.decision, mandate, periods)["expected_return"]
    span = maximum_return(forecast, mandate) * periods - lowest
    if span == math.inf:
        span = max(
            2 * float(np.abs(forecast.mean).max()) * periods, (objective.target_return or 0.0) - lowest
        )
    # The very top is a single portfolio, which rounding could put out of reach.
    floors = lowest + span * np.linspace(0, 1 - 1e-6, _TARGET_RETURN_COUNT if span > 1e-6 else 1)
    for floor in floors[1:].tolist():
        portfolios.append(solve_at(floor, portfolios[-1]))
    return pd.Index(floors, name="target_return"), portfolios


def portfolio_statistics(
    weights: Floats, decision: Decision, mandate: Mandate, periods_per_year: float
) -> dict[str, float]:
    """Return the annual return, volatility and Sharpe ratio of any weights, at the moments of `decision`.

    It also gives their turnover and, with a benchmark, their annual tracking error.
    """
    annualiser = math.sqrt(periods_per_year)
    excess = float(weights @ (decision.mean - mandate.cash_return))
    volatility = decision.risk.volatility(weights)
    point = {
        "expected_return": (excess + mandate.cash_return) * periods_per_year,
        "volatility": volatility * annualiser,
        "sharpe": excess / volatility * annualiser if volatility > 0 else 0.0,
        "turnover": mandate.turnover(weights),
    }
    if mandate.has_benchmark:
        point["tracking_error"] = mandate.active_volatility(decision.risk, weights) * annualiser
    return point


def check_frontier_request(objective: object, risk_aversions: Any) -> list[float] | None:
    """Return the given risk aversions in rising order, or raise if this objective's frontier has no such."""
    if risk_aversions is None:
        return None
    if isinstance(objective, MinRisk):
        raise OptionError(
            "MinRisk's frontier runs over floors on the return, not over `risk_aversions`. Leave them out."
        )
    is_list = isinstance(risk_aversions, Iterable) and not isinstance(risk_aversions, str)
    listed = risk_aversions if is_list else []
    values = sorted({check_number("risk_aversions", value, above=0) for value in listed})
    if not values:
        raise OptionError(f"`risk_aversions` is {risk_aversions!r}. Give a list such as [1, 2, 5, 10, 20].")
    return values

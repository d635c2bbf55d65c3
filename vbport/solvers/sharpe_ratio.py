"""Maximising the ratio of return after costs to volatility, by a search along the mean-variance frontier.

With e the return and v the variance at risk tolerance t = 1 / λ, the ratio rises with t while t e < v, and
falls after. While the same limits bind, t e − v is linear in t, so the secant method ends on its root. Where
the scale is free it is 0 over an interval, and solving for a small margin above 0 finds the far end of that
interval: the largest position with the best ratio.
"""

import math
from typing import NamedTuple

import numpy as np

from vbport.errors import InfeasibleError
from vbport.mandates.cost_terms import MarketImpact
from vbport.mandates.custom_terms import CustomPenalty
from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Floats
from vbport.numerics.risk import Risk
from vbport.solvers.marginals import MeanVarianceMarginals
from vbport.solvers.quadratic.solve import solve_quadratic
from vbport.solvers.scenarios.returns import active_return_offset

_MARGIN = 1e-8  # as a fraction of the variance
_SEARCH_RANGE = 1e7  # the factor, either way from its first guess, within which the risk tolerance is sought
_MAX_WEIGHT = 1e4  # A larger weight is taken to be unbounded.
_NEGLIGIBLE_WEIGHT = 1e-6
_MAX_SOLVES = 100
_MAX_PLAIN_SECANTS = 3


class FrontierPoint(NamedTuple):
    """A mean-variance portfolio, with its return and variance per period against cash or the benchmark."""

    weights: Floats
    gap: float  # in return
    converged: bool
    risk_tolerance: float
    excess_return: float  # after costs
    variance: float

    @property
    def ratio(self) -> float:
        return self.excess_return / math.sqrt(self.variance) if self.variance > 0 else 0.0

    @property
    def residual(self) -> float:
        """t e − v less the margin, which is positive where the risk tolerance is too high."""
        return self.risk_tolerance * self.excess_return - (1 + _MARGIN) * self.variance


class SharpeRatioSearch:
    """The search for the maximum of (return over cash or the benchmark, after costs) / (its volatility)."""

    def __init__(self, mandate: Mandate, mean: Floats, risk: Risk) -> None:
        self.mandate = mandate._replace(cash_return=0.0) if mandate.cash_return else mandate
        self.excess_returns = mean - mandate.cash_return
        self.risk = risk
        self.return_offset = (
            0.0 if mandate.residual is None else float(np.mean(active_return_offset(mandate)))
        )
        self.average_variance = float(risk.diagonal().mean())
        self.solves = 0

    def solve_at(self, risk_tolerance: float, start: Floats | None) -> FrontierPoint:
        """Return the mean-variance portfolio at this risk tolerance."""
        self.solves += 1
        solution = solve_quadratic(self.mandate, self.excess_returns, self.risk, 1 / risk_tolerance, start)
        return self.evaluate(solution, risk_tolerance)

    def evaluate(self, solution: tuple[Floats, float, bool], risk_tolerance: float = 0.0) -> FrontierPoint:
        """Return a solver's weights, gap and convergence, with their return and variance."""
        mandate = self.mandate
        weights = solution[0]
        active = weights - mandate.benchmark
        if np.abs(active).max() < 1e-13:
            active[:] = 0.0
        excess_return = float(active @ self.excess_returns) + self.return_offset - mandate.net_cost(weights)
        variance = max(float(active @ self.risk.times(active)), 0.0)
        if mandate.residual is not None:
            variance += mandate.residual.variance
        return FrontierPoint(*solution, risk_tolerance, excess_return, variance)

    def marginals(self, point: FrontierPoint) -> MeanVarianceMarginals:
        """Return the marginal utilities of the mean-variance problem that a solved point is optimal for."""
        return MeanVarianceMarginals(self.mandate, self.excess_returns, self.risk, 1 / point.risk_tolerance)

    def maximise(self, start: Floats | None) -> FrontierPoint | None:
        """Return the largest portfolio with the best ratio, or None if none has a positive excess return."""
        typical_return = float(np.abs(self.excess_returns).mean()) or 1.0
        guess = 0.3 * self.average_variance / typical_return or 1.0
        point = self.solve_at(guess, start)
        below: list[FrontierPoint] = []
        above: list[FrontierPoint] = []
        low = 0.0
        high = math.inf
        while self.solves < _MAX_SOLVES:
            if point.excess_return > 0 and abs(point.residual) < 0.5 * _MARGIN * point.variance:
                return point
            if point.residual > 0:
                above.append(point)
                high = point.risk_tolerance
            else:
                below.append(point)
                low = point.risk_tolerance
            if low > high * (1 - _MARGIN):
                return above[-1]
            if high < guess / _SEARCH_RANGE:
                return self._at_zero_tolerance(point)
            if low > guess * _SEARCH_RANGE or (not above and np.abs(point.weights).max() > _MAX_WEIGHT):
                return _at_infinite_tolerance(point)
            if below and above:
                risk_tolerance = self._interpolate(below, above)
            else:
                risk_tolerance = _extrapolate(above or below)
            point = self.solve_at(risk_tolerance, point.weights)
        return (above or below)[-1]._replace(converged=False)

    def _interpolate(self, below: list[FrontierPoint], above: list[FrontierPoint]) -> float:
        """Return the next risk tolerance inside the bracket: by a secant if that is safe, or by bisection."""
        low = below[-1].risk_tolerance
        high = above[-1].risk_tolerance
        if self.solves < 10 or self.solves % 2:
            guess = _secant_root(above[-2:])
            if low < guess < high:
                return guess
            # From the interval where the ratio is constant, a secant would only creep.
            if -below[-1].residual > 2 * _MARGIN * below[-1].variance:
                guess = _secant_root([below[-1], above[-1]])
                if low < guess < high:
                    return guess
        return math.sqrt(low * high)

    def _at_zero_tolerance(self, point: FrontierPoint) -> FrontierPoint | None:
        """Handle a ratio that rises as the risk vanishes, which is infinite unless the return vanishes too.

        If it does, the position is sized as if what favours a vanishing one were absent.
        """
        has_return = point.excess_return > 1e-6 * float(np.abs(self.excess_returns).max())
        simplified = None if has_return else _without_small_scale_advantage(self.mandate)
        if simplified is None:
            raise InfeasibleError(
                "the best ratio is infinite: some mix of the assets has a return and no risk, as happens "
                "with more assets than rows. Use a shrunk covariance, as VBPortfolio's is, or more rows."
            )
        search = SharpeRatioSearch(simplified, self.excess_returns, self.risk)
        search.return_offset = self.return_offset
        best = search.maximise(None)
        return None if best is None else self.solve_at(best.risk_tolerance, best.weights)


def _without_small_scale_advantage(mandate: Mandate) -> Mandate | None:
    """Return the mandate without impact, a penalty, or else negligible active holdings. None if it has none.

    Impact per unit vanishes with the trade, as a convex penalty may, and keeping a holding costs nothing.
    """
    if mandate.terms.impact is not None:
        return mandate.without(MarketImpact)
    if any(isinstance(cost, CustomPenalty) for cost in mandate.terms.costs):
        return mandate.without(CustomPenalty)
    is_negligible = np.abs(mandate.holdings - mandate.benchmark) < _NEGLIGIBLE_WEIGHT
    holdings = np.where(is_negligible, mandate.benchmark, mandate.holdings)
    if (holdings == mandate.holdings).all():
        return None
    return mandate._replace(terms=mandate.terms.with_holdings(holdings))


def _at_infinite_tolerance(point: FrontierPoint) -> FrontierPoint | None:
    """Handle a ratio that never falls: return the portfolio of maximum return, if that is positive."""
    if point.excess_return <= 0:
        return None
    if np.abs(point.weights).max() > _MAX_WEIGHT:
        raise InfeasibleError(
            "the best ratio has no largest portfolio: it never falls as the positions grow. Set finite "
            "`lower` and `upper` bounds, `max_gross`, or `target_volatility`."
        )
    return point


def _extrapolate(points: list[FrontierPoint]) -> float:
    """Return the next risk tolerance, where all the points so far are on one side of the root."""
    last = points[-1]
    guess = _secant_root(points[-2:])
    if len(points) == 1 and last.excess_return > 0 and abs(last.residual) > 0.01 * last.variance:
        guess = last.variance / last.excess_return
    tolerance = last.risk_tolerance
    if last.residual > 0:
        if len(points) > _MAX_PLAIN_SECANTS and 0 < guess < tolerance:
            # Assets are entering by the hundred, and the secant keeps falling short.
            guess = tolerance * max((guess / tolerance) ** 3, 0.1)
        return guess if tolerance / 1000 < guess < tolerance else tolerance / 8
    return min(guess, 30 * tolerance) if guess > tolerance else 8 * tolerance


def _secant_root(points: list[FrontierPoint]) -> float:
    """Return the risk tolerance at which the line through two points' residuals is 0, or NaN if none is."""
    if len(points) < 2:
        return math.nan
    first, second = points
    rise = second.residual - first.residual
    if not rise:
        return math.nan
    return second.risk_tolerance - second.residual * (second.risk_tolerance - first.risk_tolerance) / rise

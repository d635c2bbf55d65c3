"""Monte Carlo paths of one portfolio's wealth, month by month. The work does not depend on the assets."""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import ndtri

from vbport.numerics.arrays import Floats, Ints
from vbport.risk.forecast import MIN_ROWS, forecast_series
from vbport.risk.tail_shape import skewed_quantiles
from vbport.risk.volatility import VarianceFilter, initial_filter

MONTHS = 12
_POOL_SIZE = 4096
_PRIOR_MONTHS = 250  # The typical shape of returns weighs as much as a history of this length.
_MAX_VARIANCE = 25.0  # of a month, as a multiple of the usual one
_MIN_GROWTH = 1e-12  # a floor on 1 + an expected return


class ShockProcess(NamedTuple):
    """Monthly shocks with variance 1, heavy tails and clusters of volatility."""

    pool: Floats  # equally likely standardised residuals
    variance_filter: VarianceFilter  # in today's state
    # How far the variance of a year exceeds that of its months, as where returns are smoothed.
    variance_ratio: float = 1.0

    @classmethod
    def from_history(cls, returns: Floats, periods_per_year: float) -> "ShockProcess":
        """Blend the shape of a portfolio's past `returns` with a typical portfolio's."""
        rows = max(round(periods_per_year / MONTHS), 1)
        monthly = returns[len(returns) % rows :].reshape(-1, rows).sum(axis=1)
        if periods_per_year < MONTHS or len(monthly) < MIN_ROWS or np.ptp(monthly) < 1e-14:
            return cls(_standardise(_typical_residuals(_POOL_SIZE)), initial_filter(MONTHS))
        forecast = forecast_series(monthly, 0.0, MONTHS)
        assert forecast.variance_filter is not None and forecast.shape.residuals is not None
        own = np.tile(forecast.shape.residuals, max(_POOL_SIZE // _PRIOR_MONTHS, 1))
        pool = _standardise(np.append(own, _typical_residuals(_POOL_SIZE)))
        # A small positive autocorrelation is mostly chance, and a negative one is not to be relied on.
        rho = forecast.autocorrelation if forecast.autocorrelation > 0.5 / math.sqrt(len(monthly)) else 0.0
        return cls(pool, forecast.variance_filter, (1 + rho) / (1 - rho))

    def draw(self, paths: int, generator: Generator) -> Iterator[tuple[Floats, Floats]]:
        """Yield each month's shocks, and their variances given the months before."""
        rates, shares, state = self.variance_filter
        # The filter's last average is of negative shocks alone. This factor keeps its mean at 1.
        downside_factor = len(self.pool) / (np.minimum(self.pool, 0.0) ** 2).sum()
        gains = shares * rates
        gains[-1] *= downside_factor
        terms = np.outer(shares * state, np.ones(paths))  # each average, times its share
        while True:
            variances = np.minimum(terms.sum(axis=0) + (1 - shares.sum()), _MAX_VARIANCE)
            shocks = self.pool.take(generator.integers(len(self.pool), size=paths)) * np.sqrt(variances)
            yield shocks, variances
            squares = shocks * shocks
            terms *= (1 - rates)[:, None]
            for term, gain in zip(terms[:-1], gains, strict=False):
                term += gain * squares
            terms[-1] += gains[-1] * np.minimum(shocks, 0.0) ** 2


@functools.cache
def _typical_residuals(count: int) -> Floats:
    return skewed_quantiles((np.arange(count) + 0.5) / count)


def _standardise(values: Floats) -> Floats:
    return np.asarray((values - values.mean()) / values.std())


class PortfolioReturns(NamedTuple):
    """The distribution of a portfolio's returns in each of k stages of a glide path, per period."""

    first_months: Ints  # k, ascending from 0
    means: Floats  # k
    mean_covariance: Floats  # k × k: the uncertainty of `means`, which lasts for a whole path
    variances: Floats  # k: of the noise
    periods_per_year: float
    shocks: ShockProcess | None = None  # With None, returns are lognormal.
    variance_dof: float = math.inf  # the rows that the variances were estimated from

    def lowered(self, yearly: float) -> "PortfolioReturns":
        """Return the same distribution, with the expected return a year lower by this much."""
        growth = np.maximum(1 + self.yearly_means() - yearly, _MIN_GROWTH)
        return self._replace(means=growth ** (1 / self.periods_per_year) - 1)

    def yearly_means(self) -> Floats:
        """Return each stage's expected return over a year, given the mean."""
        return np.asarray(np.maximum(1 + self.means, _MIN_GROWTH) ** self.periods_per_year - 1)

    def log_variances(self) -> Floats:
        """Return each stage's variance of the log return over a year, given the mean."""
        ratio = 1.0 if self.shocks is None else self.shocks.variance_ratio
        growth = np.maximum(1 + self.means, _MIN_GROWTH)
        return np.asarray(ratio * self.periods_per_year * np.log1p(self.variances / growth**2))

    def monthly_growth(self, months: int, paths: int, seed: int, log_drag: float) -> Iterator[Floats]:
        """Yield each month's gross return on every path, less `log_drag` a year for fees and inflation.

        The mean and the level of volatility are drawn once for each path, and the noise each month.
        """
        generator = np.random.default_rng(seed)
        mean_errors = self._draw_mean_errors(paths, generator)
        variance_levels = np.ones(paths)
        if self.variance_dof < math.inf:
            variance_levels = (self.variance_dof - 2) / generator.chisquare(self.variance_dof, paths)
        draws = _gaussian(paths, generator) if self.shocks is None else self.shocks.draw(paths, generator)
        lengths = np.diff(np.minimum(self.first_months, months), append=months)
        stages = zip(self.means, mean_errors, self.log_variances(), lengths, strict=True)
        for mean, errors, log_variance, length in stages:
            growth = np.maximum(1 + mean + errors, _MIN_GROWTH)
            drift = (self.periods_per_year * np.log(growth) - log_drag) / MONTHS
            half_variance = variance_levels * log_variance / (2 * MONTHS)
            volatility = np.sqrt(2 * half_variance)
            for _ in range(length):
                shocks, variances = next(draws)
                yield np.exp(drift + volatility * shocks - half_variance * variances)

    def _draw_mean_errors(self, paths: int, generator: Generator) -> Floats:
        """Draw the errors of `means` (k × paths). Their main direction is stratified, to steady results."""
        values, vectors = np.linalg.eigh(self.mean_covariance)
        normals = generator.standard_normal((len(values), paths))
        normals[-1] = ndtri((generator.permutation(paths) + 0.5) / paths)
        return np.asarray((vectors * np.sqrt(np.maximum(values, 0.0))) @ normals)


def _gaussian(paths: int, generator: Generator) -> Iterator[tuple[Floats, Floats]]:
    """Yield independent standard normal shocks and their variances, as `ShockProcess.draw` does."""
    variances = np.ones(paths)
    while True:
        yield generator.standard_normal(paths), variances


class SavingsPlan(NamedTuple):
    """The money that goes in and out of a portfolio, and the size of its simulation."""

    capital: float
    flows: Floats  # at the end of each month, in today's money; positive in
    inflation: float  # a year
    fee: float  # a year
    paths: int
    seed: int

    @property
    def years(self) -> int:
        return len(self.flows) // MONTHS

    @property
    def first_withdrawal(self) -> int:
        """The month of the first negative flow, or 0 if there is none."""
        return int((self.flows < 0).argmax())

    def real_growth(self, returns: PortfolioReturns) -> Iterator[Floats]:
        """Yield each month's gross return on every path, after fees and inflation."""
        log_drag = math.log1p(self.inflation) - math.log1p(-self.fee)
        return returns.monthly_growth(len(self.flows), self.paths, self.seed, log_drag)


class WealthPaths(NamedTuple):
    """Simulated wealth at the end of each year, from year 0."""

    wealth: Floats  # (years + 1) × paths, in today's money
    survival: Floats  # years + 1: the share of paths that have not run out


def simulate_wealth(plan: SavingsPlan, returns: PortfolioReturns) -> WealthPaths:
    """Simulate wealth. A path that a withdrawal takes to zero stays there."""
    yearly = np.full((plan.years + 1, plan.paths), plan.capital)
    survival = np.ones(plan.years + 1)
    wealth = yearly[0].copy()
    is_solvent = np.ones(plan.paths, bool)
    for month, growth in enumerate(plan.real_growth(returns)):
        flow = plan.flows[month]
        wealth *= growth
        wealth += flow
        if flow < 0:
            is_solvent &= wealth > 0
        if (month + 1) % MONTHS == 0:
            year = (month + 1) // MONTHS
            wealth[~is_solvent] = 0.0
            yearly[year] = wealth
            survival[year] = is_solvent.mean()
    return WealthPaths(yearly, survival)


def sustainable_withdrawals(plan: SavingsPlan, returns: PortfolioReturns) -> Floats:
    """Return the largest steady withdrawal a year that each of the same paths can pay to the end.

    It replaces the plan's withdrawals. Wealth is linear in it: A − c B, for A the wealth with deposits alone
    and B what withdrawals of 1 would have grown to. So the answer is the lowest A / B on the path.
    """
    deposits = np.maximum(plan.flows, 0.0)
    first = plan.first_withdrawal
    wealth = np.full(plan.paths, plan.capital)
    withdrawn = np.zeros(plan.paths)
    largest = np.full(plan.paths, np.inf)
    for month, growth in enumerate(plan.real_growth(returns)):
        wealth = wealth * growth + deposits[month]
        if month >= first:
            withdrawn = withdrawn * growth + 1 / MONTHS
            np.minimum(largest, wealth / withdrawn, out=largest)
    return largest

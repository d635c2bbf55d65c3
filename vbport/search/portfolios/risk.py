"""Value at risk and conditional value at risk of a portfolio, over scenarios."""

import math
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from vbport.errors import DataError, DataWarning, OptionError
from vbport.numerics.arrays import Floats
from vbport.search.portfolios.payoffs import LinearPayoff, Stocks
from vbport.search.portfolios.scenarios import ScenarioSource
from vbport.search.studies.evaluation import check_callable, finite_numbers
from vbport.support.options import RandomState, check_count, check_number, list_names, make_generator
from vbport.support.warning import warn

MAX_SCENARIOS = 10**8


def check_tail(tail: Any, scenarios: int) -> float:
    """Return the validated tail probability, and warn if it covers less than one of the `scenarios`."""
    tail = check_number("tail", tail, above=0, below=1)
    if tail > 0.5:
        raise OptionError(
            f"`tail` is {tail:g}, but is the share of worst outcomes. Did you mean {1 - tail:g}?"
        )
    if tail * scenarios < 1 - 1e-9:
        warn(
            f"a tail of {tail:g} is less than one of the {scenarios:,} scenarios, so the risk is that of the "
            "worst one. Use more scenarios, or a larger `tail`.",
            DataWarning,
        )
    return tail


def tail_risk(returns: Floats, tail: float) -> tuple[float, float]:
    """Return the VaR and CVaR of equally likely returns, as losses.

    The scenario at the quantile counts towards the CVaR in part.
    """
    n_whole = math.floor(tail * len(returns) + 1e-9)
    ordered = np.partition(returns, n_whole)
    quantile = float(ordered[n_whole])
    var = 0.0 - quantile  # Unlike -quantile, this is never -0.0.
    excess_loss = float((quantile - ordered[:n_whole]).sum())
    return var, excess_loss / (tail * len(returns)) - quantile


class MonteCarloRisk:
    """A portfolio's risk and return over scenarios, as functions of its weights. Risks are positive losses.

    Parameters
    ----------
    scenarios : a table of equally likely returns (scenarios × assets), a fitted `VBPortfolio` or
        `MCMCPortfolio`, or a function (count, generator) that returns such a table.
    payoff : `Stocks` (the default), `Calls`, `DeltaGammaCalls`, or a function (weights, scenarios) of two
        arrays that returns the portfolio's return in each scenario.
    tail : the share of worst outcomes; 0.05 gives the 95% VaR and CVaR.
    n_scenarios : how many to draw. By default a table is taken as it is, and otherwise 10,000 are drawn.
    horizon : periods in a scenario, each drawn independently and then compounded.
    resample : whether each portfolio's risk is measured on scenarios of its own, which makes it noisy.
        The expected return always uses the same ones.

    Examples
    --------
    >>> risk = MonteCarloRisk(returns, horizon=12, random_state=0)
    >>> loss = risk.cvar({"Large cap": 0.6, "Treasuries": 0.4})  # a fraction of wealth, over a year
    """

    def __init__(
        self,
        scenarios: Any,
        payoff: LinearPayoff | Callable[[Floats, Floats], Any] | None = None,
        *,
        tail: float = 0.05,
        n_scenarios: int | None = None,
        horizon: int = 1,
        resample: bool = False,
        random_state: RandomState = None,
    ) -> None:
        self._payoff = Stocks() if payoff is None else payoff
        if isinstance(payoff, type):
            raise OptionError(f"`payoff` is the class {payoff.__name__}. Give {payoff.__name__}(...).")
        if not isinstance(self._payoff, LinearPayoff):
            check_callable("payoff", payoff)
        if n_scenarios is not None:
            n_scenarios = check_count("n_scenarios", n_scenarios, at_least=2, at_most=MAX_SCENARIOS)
        source = ScenarioSource(scenarios, check_count("horizon", horizon))
        generator = make_generator(random_state)
        drawn = source.draw(n_scenarios, generator)
        self.assets = source.assets
        self.tail = check_tail(tail, len(drawn))
        self._scenarios = self._instrument_scenarios(drawn)
        self._means = self._scenarios.mean(axis=0)
        self._source = source if resample else None
        self._seed = int(generator.integers(2**53))

    def var(self, weights: Any) -> float:
        """Return the value at risk: the smallest loss that is exceeded with probability at most `tail`."""
        return tail_risk(self.portfolio_returns(weights), self.tail)[0]

    def cvar(self, weights: Any) -> float:
        """Return the conditional value at risk: the mean loss in the worst `tail` of outcomes."""
        return tail_risk(self.portfolio_returns(weights), self.tail)[1]

    def volatility(self, weights: Any) -> float:
        """Return the standard deviation of the portfolio's return over the scenarios."""
        return float(self.portfolio_returns(weights).std())

    def expected_return(self, weights: Any) -> float:
        """Return the mean of the portfolio's return over the scenarios."""
        vector = self._weight_vector(weights)
        if isinstance(self._payoff, LinearPayoff):
            return float(self._means @ vector)
        return float(self._apply_payoff(vector, self._scenarios).mean())

    def portfolio_returns(self, weights: Any) -> Floats:
        """Compute the portfolio's return in each scenario. Labelled weights are matched by name."""
        vector = self._weight_vector(weights)
        if self._source is None:
            return self._apply_payoff(vector, self._scenarios)
        # Seeded by the weights: copies of one generator on several workers would all draw the same.
        generator = np.random.default_rng([self._seed, zlib.crc32(vector.tobytes())])
        drawn = self._source.draw(len(self._scenarios), generator)
        return self._apply_payoff(vector, self._instrument_scenarios(drawn))

    def instrument_returns(self) -> pd.DataFrame:
        """Compute each instrument's return in each scenario, as `minimize_linear_cvar` takes them."""
        if not isinstance(self._payoff, LinearPayoff):
            raise OptionError("a payoff function need not be linear in the weights. Use `minimize_cvar`.")
        return pd.DataFrame(self._scenarios, columns=self.assets, copy=True)

    def _instrument_scenarios(self, drawn: Floats) -> Floats:
        """Return a read-only table of the instruments' returns, or of the assets' for a payoff function."""
        table = self._payoff.returns(drawn, self.assets) if isinstance(self._payoff, LinearPayoff) else drawn
        table = table.view()
        table.flags.writeable = False  # A payoff that wrote to the scenarios would change every later risk.
        return table

    def _apply_payoff(self, vector: Floats, table: Floats) -> Floats:
        """Compute the return of the weights `vector` in each row of `table`."""
        if isinstance(self._payoff, LinearPayoff):
            return table @ vector
        returns = self._payoff(vector, table)
        try:
            return finite_numbers(returns, len(table))
        except ValueError as invalid:
            raise DataError(
                f"`payoff` must give one finite return for each scenario, but {invalid}."
            ) from None

    def _weight_vector(self, weights: Any) -> Floats:
        """Return the weights as a validated array. Assets that a mapping leaves out get 0."""
        if hasattr(weights, "keys"):
            if unknown := [name for name in dict(weights) if name not in self.assets]:
                raise OptionError(f"`weights` names {list_names(unknown)}, not among the assets.")
            weights = [weights.get(asset, 0.0) for asset in self.assets]
        # A payoff function may have more or fewer instruments than the scenarios have columns.
        count = len(self.assets) if isinstance(self._payoff, LinearPayoff) else None
        try:
            return finite_numbers(weights, count)
        except ValueError:
            raise OptionError(
                f"`weights` is {weights!r:.200}. Give a finite number for each of {len(self.assets)} assets."
            ) from None

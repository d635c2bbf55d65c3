"""Payoffs of stocks and calls: each instrument's return, given the return of its underlying asset."""

from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from vbport.errors import OptionError
from vbport.numerics.arrays import Floats
from vbport.support.options import check_number, list_names

_MIN_PREMIUM = 1e-8


class LinearPayoff(ABC):
    """A payoff with one instrument on each asset, so that a portfolio's return is linear in its weights."""

    @abstractmethod
    def returns(self, scenarios: Floats, assets: list[Any]) -> Floats:
        """Return each instrument's simple return, given its asset's. Both are scenarios × assets."""


@dataclass(frozen=True)
class Stocks(LinearPayoff):
    """The payoff of holding the assets themselves."""

    def returns(self, scenarios: Floats, assets: list[Any]) -> Floats:
        return scenarios


class CallQuote(NamedTuple):
    """The prices and Greeks of calls on assets whose price is 1. Theta is the change in value over a year."""

    strike: Floats
    premium: Floats
    delta: Floats
    gamma: Floats
    theta: Floats


@dataclass(frozen=True, eq=False)
class _CallOptions(LinearPayoff):
    """The contract terms and the Black-Scholes pricing that both payoffs of calls share."""

    volatility: Any
    _: KW_ONLY
    strike: Any = 1.0
    maturity: float = 1.0
    risk_free: float = 0.0
    premium: Any = None

    def quote(self, assets: list[Any]) -> CallQuote:
        """Return the Black-Scholes price and Greeks of the call on each asset."""
        volatility = _positive_by_asset("volatility", self.volatility, assets)
        strike = _positive_by_asset("strike", self.strike, assets)
        years = check_number("maturity", self.maturity, above=0)
        rate = check_number("risk_free", self.risk_free, above=-1, below=1)
        total_volatility = volatility * np.sqrt(years)
        discounted_strike = strike * np.exp(-rate * years)
        d1 = -np.log(discounted_strike) / total_volatility + total_volatility / 2
        delta = ndtr(d1)
        strike_term = discounted_strike * ndtr(d1 - total_volatility)
        gamma = np.exp(-0.5 * d1**2) / (np.sqrt(2 * np.pi) * total_volatility)
        premium = (
            delta - strike_term
            if self.premium is None
            else _positive_by_asset("premium", self.premium, assets)
        )
        worthless = [asset for asset, price in zip(assets, premium, strict=True) if price < _MIN_PREMIUM]
        if worthless:
            raise OptionError(
                f"the calls on {list_names(worthless)} are worthless. "
                "`strike` is a share of today's price: 1 is at the money."
            )
        theta = -0.5 * volatility**2 * gamma - rate * strike_term
        return CallQuote(strike, premium, delta, gamma, theta)


@dataclass(frozen=True, eq=False)
class Calls(_CallOptions):
    """European calls held to expiry. The scenarios must be the assets' returns over `maturity` years.

    `volatility` is yearly, and `risk_free` a yearly rate compounded continuously. `strike` and `premium` are
    shares of today's price, and the premium is by default that of Black and Scholes. `volatility`, `strike`
    and `premium` are each a number, or one for each asset.

    Examples
    --------
    >>> risk = MonteCarloRisk(returns, Calls(0.2, strike=0.9), horizon=12, random_state=0)
    """

    def returns(self, scenarios: Floats, assets: list[Any]) -> Floats:
        quote = self.quote(assets)
        return np.maximum(1.0 + scenarios - quote.strike, 0.0) / quote.premium - 1.0


@dataclass(frozen=True, eq=False, kw_only=True)
class DeltaGammaCalls(_CallOptions):
    """European calls sold before expiry, valued to second order in the asset's return.

    Time decay is charged for `elapsed` years. The other arguments are those of `Calls`.
    """

    elapsed: float = 0.0

    def returns(self, scenarios: Floats, assets: list[Any]) -> Floats:
        quote = self.quote(assets)
        decay = quote.theta * check_number("elapsed", self.elapsed, at_least=0, at_most=self.maturity)
        return (scenarios * (quote.delta + 0.5 * quote.gamma * scenarios) + decay) / quote.premium


def _positive_by_asset(name: str, given: Any, assets: list[Any]) -> Floats:
    """Return a positive number for each asset, given one number, a list in their order, or a mapping."""
    if hasattr(given, "keys"):
        if missing := [asset for asset in assets if asset not in given]:
            raise OptionError(f"`{name}` has no value for {list_names(missing)}. Give one for each asset.")
        given = [given[asset] for asset in assets]
    elif np.ndim(given) == 0:
        given = [given] * len(assets)
    elif len(given) != len(assets):
        raise OptionError(
            f"`{name}` has {len(given)} values. Give one, or one for each of {len(assets)} assets."
        )
    return np.array([check_number(name, value, above=0) for value in given])

"""`Taxes`: the rules by which the tax on capital gains is estimated."""

from dataclasses import dataclass

from vbport.errors import OptionError
from vbport.support.options import check_choice, check_count, check_number

METHODS = ("fifo", "least-tax", "average")


@dataclass(frozen=True, kw_only=True)
class Taxes:
    """Simple rules for estimating the tax on capital gains. They are no country's tax code.

    Selling n shares of a lot at the price p realises n (p − basis). A loss gives a negative tax.

    Parameters
    ----------
    short_term, long_term : a number
        The rates on a gain: `long_term` if the lot has been held for more than `long_after_days`.
    long_after_days : a whole number
    method : "fifo", "least-tax" or "average"
        Which lot is sold first: the oldest; the one with the lowest rate × (1 − basis / price); or the
        oldest, at the average basis of the position.
    wash_days : a whole number
        An asset is not bought within this many days after a sale at a loss, and is not sold at a loss within
        this many days after a purchase. 0 is no such rule.
    spread_years : a number
        The years over which a strategy spreads a tax, when it weighs that against risk and return.

    Examples
    --------
    >>> taxes = Taxes(short_term=0.37, long_term=0.2, method="least-tax", wash_days=30)
    """

    short_term: float = 0.37
    long_term: float = 0.2
    long_after_days: int = 365
    method: str = "fifo"
    wash_days: int = 0
    spread_years: float = 5.0

    def __post_init__(self) -> None:
        check_number("short_term", self.short_term, at_least=0, below=1)
        check_number("long_term", self.long_term, at_least=0, below=1)
        check_count("long_after_days", self.long_after_days, at_least=0)
        check_choice("method", self.method, METHODS)
        check_count("wash_days", self.wash_days, at_least=0)
        check_number("spread_years", self.spread_years, above=0)


def check_taxes(taxes: object) -> Taxes:
    """Return the option `taxes`, which must be a `Taxes`."""
    if not isinstance(taxes, Taxes):
        raise OptionError(f"`taxes` is {taxes!r}. Give vbport.Taxes(short_term=..., long_term=...), or None.")
    return taxes

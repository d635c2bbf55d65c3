"""`Taxes`: the rules by which the tax on capital gains is estimated."""

from dataclasses import dataclass
from functools import partial

from vbport.errors import OptionError
from vbport.mandates.field_checks import check_fields
from vbport.support.option_table import ValueType
from vbport.support.options import check_choice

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
    >>> lots = {"asset": ["A"], "shares": [10], "basis": [30], "acquired": ["2020-05-04"]}
    >>> account = Account({"A": 50, "B": 20}, cash=500, lots=lots)
    >>> taxes = Taxes(short_term=0.37, long_term=0.2)
    >>> account.orders({"A": 0.2, "B": 0.8}, taxes=taxes, date="2025-03-14").tax
    24.0
    """

    short_term: float = 0.37
    long_term: float = 0.2
    long_after_days: int = 365
    method: str = "fifo"
    wash_days: int = 0
    spread_years: float = 5.0

    def __post_init__(self) -> None:
        check_fields(self, {ValueType.CHOICE: partial(check_choice, choices=METHODS)})


def check_taxes(taxes: object) -> Taxes:
    """Return the option `taxes`, which must be a `Taxes`."""
    if not isinstance(taxes, Taxes):
        raise OptionError(f"`taxes` is {taxes!r}. Give vbport.Taxes(short_term=..., long_term=...), or None.")
    return taxes

"""`CurrencyFlags`: the flags that convert a command's data to a base currency."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from vbport.cli.flag_groups import DECLARED_ELSEWHERE, flag

CURRENCIES = "Currencies"


@dataclass(frozen=True)
class CurrencyFlags:
    """The base currency, each asset's own, and the exchange rates."""

    base: Annotated[
        str | None,
        flag(CURRENCIES, "Convert returns, prices, volumes and holdings to this currency.", metavar="CODE"),
    ] = None
    currencies: Annotated[
        list[str] | None,
        flag(
            CURRENCIES,
            "The currency of each asset's prices, as in USD,ISF=GBX. Default: that in --holdings.",
            metavar="CODE,ASSET=CODE,...|FILE",
        ),
    ] = None
    rates: Annotated[
        Path | None, flag(CURRENCIES, "Exchange rates by date and currency, such as the ECB's file.")
    ] = None
    rates_per: Annotated[
        str | None,
        flag(CURRENCIES, "The currency that --rates are for one of. Default: EUR.", metavar="CODE"),
    ] = None
    # A mandate and an export may state currencies too.
    mandate: Annotated[Any, DECLARED_ELSEWHERE] = None
    holdings: Annotated[Any, DECLARED_ELSEWHERE] = None
    aliases: Annotated[Any, DECLARED_ELSEWHERE] = None
    date: Annotated[Any, DECLARED_ELSEWHERE] = None  # of a trade, and so of its exchange rates

"""The flags that only `vbport rebalance` has."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from vbport.cli import flags
from vbport.cli.flag_groups import flag, table_flag

_LIST = "NAME,...|FILE"

Target = Annotated[
    str,
    flag(
        flags.ACCOUNT,
        "The target weights: a list, a file, or the output of allocate.",
        metavar="A=0.6,...|FILE",
    ),
]


@dataclass(frozen=True)
class TradingFlags:
    """The limits and costs that apply to orders towards a given target."""

    no_sell: Annotated[bool, flag(flags.CONSTRAINTS, "Sell nothing.", "--no-sell")] = False
    no_buy: Annotated[bool, flag(flags.CONSTRAINTS, "Buy nothing.", "--no-buy")] = False
    no_sell_list: Annotated[
        list[str] | None, flag(flags.CONSTRAINTS, "Do not sell these.", metavar=_LIST)
    ] = None
    no_buy_list: Annotated[list[str] | None, flag(flags.CONSTRAINTS, "Do not buy these.", metavar=_LIST)] = (
        None
    )
    min_order: Annotated[float | None, table_flag(flags.CONSTRAINTS, "min_order")] = None
    cost: Annotated[
        str | None, flag(flags.COSTS, "The transaction cost per unit traded. Default: 0.", metavar="N|FILE")
    ] = None
    per_order: Annotated[str | None, table_flag(flags.COSTS, "per_order", "N|FILE")] = None
    mandate: Annotated[
        Path | None,
        flag(flags.CONSTRAINTS, "A TOML file, for its costs, taxes, currencies and those limits."),
    ] = None

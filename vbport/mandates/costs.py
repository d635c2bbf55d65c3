"""`Costs`: transaction and holding costs, as the user states them."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, TypeAlias

import pandas as pd

from vbport.data.labels import as_mapping
from vbport.support.options import check_number

Rate: TypeAlias = float | Mapping[Any, float] | pd.Series

# Each part's ceiling, beyond which it is surely in another unit.
_CEILINGS = {"proportional": 1.0, "impact": 100.0, "borrow": 10.0, "financing": 1.0, "per_order": None}


@dataclass(frozen=True, kw_only=True, repr=False)
class Costs:
    """What trading and holding cost. It is accepted wherever `cost` is; a number is `proportional` alone.

    Parameters
    ----------
    proportional : a number, or {asset: number}
        Paid on each unit traded: half the spread plus any commission. 0.0005 is 5 basis points.
    impact : a number, or {asset: number}
        A trade moves the price by `impact` × volatility × √(money traded / volume). About 1 is usual for
        daily data. It needs `volumes` and `capital`.
    borrow : a number, or {asset: number}
        The yearly fee on a short position.
    financing : a number
        The yearly margin over the rate on cash that a loan pays.
    per_order : a number, or {asset: number}
        The fee for each order, in money. It needs `capital`, or an account.

    Examples
    --------
    >>> Costs(proportional=0.0005, borrow={"*": 0.005, "GME": 0.2})
    Costs(proportional=0.0005, borrow={'*': 0.005, 'GME': 0.2})
    """

    proportional: Rate = 0.0
    impact: Rate = 0.0
    borrow: Rate = 0.0
    financing: float = 0.0
    per_order: Rate = 0.0

    def __post_init__(self) -> None:
        for name, ceiling in _CEILINGS.items():
            value = getattr(self, name)
            if isinstance(value, Mapping | pd.Series) and name != "financing":
                value = {
                    asset: check_number(f"{name}[{asset!r}]", each, at_least=0, below=ceiling)
                    for asset, each in as_mapping(name, value).items()
                }
            else:
                value = check_number(name, value, at_least=0, below=ceiling)
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        values = ((field.name, getattr(self, field.name)) for field in fields(self))
        return f"Costs({', '.join(f'{name}={value!r}' for name, value in values if value != 0)})"

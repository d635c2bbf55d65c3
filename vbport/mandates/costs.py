"""`Costs`: transaction and holding costs, as the user states them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import pandas as pd

from vbport.mandates.field_checks import check_fields, repr_without_defaults

Rate: TypeAlias = float | Mapping[Any, float] | pd.Series | pd.DataFrame


@dataclass(frozen=True, kw_only=True, repr=False)
class Costs:
    """Transaction and holding costs. Accepted wherever `cost` is, where a number means `proportional`.

    Numbers by asset may be a table of dates × assets, each row of which stands until the next.

    Parameters
    ----------
    proportional : a number, or {asset: number}
        Paid on each unit traded: half the spread plus any commission. 0.0005 is 5 basis points.
    impact : a number, or {asset: number}
        A trade moves the price by `impact` × volatility × √(money traded / volume). About 1 is usual for
        daily data. It needs `volumes` and `capital`.
    borrow : a number, or {asset: number}
        The annual borrow fee on a short position.
    financing : a number
        The annual spread over the risk-free rate that is paid on borrowed cash.
    per_order : a number, or {asset: number}
        The fixed fee for each order, in money. It needs `capital`, or an account.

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
        check_fields(self, {})

    def __repr__(self) -> str:
        return repr_without_defaults(self)

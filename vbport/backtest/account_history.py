"""The money in each strategy's account through a backtest, and its money-weighted return."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from vbport.numerics.arrays import Floats

_MAX_LOG_GROWTH = 50.0  # a year


@dataclass(frozen=True, eq=False)
class AccountHistory:
    """The money of a backtest with flows or taxes. The frames are periods × strategies, at each close."""

    balance: pd.DataFrame  # after the flow and the tax
    flows: pd.DataFrame  # as they were paid: an empty account pays no more withdrawals
    tax: pd.DataFrame | None  # an estimate; None without `taxes`
    balance_after_sale: pd.Series  # by strategy: the last balance, less the tax on selling everything

    def summary(self, capital: float, periods_per_year: float) -> pd.DataFrame:
        """Return the columns that an account adds to a backtest's summary."""

        def yearly_returns(final: pd.Series) -> list[float]:
            return [
                money_weighted_return(capital, flows, end, periods_per_year)
                for flows, end in zip(self.flows.to_numpy().T, final, strict=True)
            ]

        final = self.balance.iloc[-1]
        columns = {"final_balance": final.to_numpy(), "money_weighted_return": yearly_returns(final)}
        if self.tax is not None:
            columns["tax_paid"] = self.tax.sum().to_numpy()
            columns["balance_after_sale"] = self.balance_after_sale.to_numpy()
            columns["return_after_sale"] = yearly_returns(self.balance_after_sale)
        return pd.DataFrame(columns, self.balance.columns)


def money_weighted_return(capital: float, flows: Floats, final: float, periods_per_year: float) -> float:
    """Return the yearly rate r at which Σ amount × (1 + r)^(years to the end) = `final`.

    The amounts are the capital at the start, and the flow at the end of each period.
    """
    amounts = np.append(capital, flows)
    amounts[-1] -= final
    if amounts.min() >= 0:
        return -1.0
    years = (np.arange(len(amounts))[::-1] / periods_per_year)[amounts != 0]
    amounts = amounts[amounts != 0]

    def surplus(log_growth: float) -> float:
        exponents = log_growth * years
        return float(amounts @ np.exp(exponents - exponents.max()))

    # Flows of both signs may give several roots, so the search widens from a return of 0.
    for reach in np.geomspace(0.1, _MAX_LOG_GROWTH, 10):
        for end in (reach, -reach):
            if surplus(0.0) * surplus(end) <= 0:
                return math.expm1(brentq(surplus, 0.0, end, xtol=1e-14))
    return -1.0 if final == 0 else math.nan

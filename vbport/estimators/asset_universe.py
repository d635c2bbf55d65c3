"""The risky and riskless assets of a projection or stress test, and validation of weights in them."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vbport.data.frames import validate_table
from vbport.data.frequency import infer_periods_per_year
from vbport.data.history import History, check_returns
from vbport.data.labels import AssetLabels
from vbport.errors import DataError
from vbport.mandates.builder import resolve_weights
from vbport.numerics.arrays import Floats
from vbport.support.options import check_number, list_names

_MAX_LEVERAGE = 10  # Weights that add up to more are in another unit.


class AssetUniverse(NamedTuple):
    """The assets that weights may name: risky ones with a history, and riskless ones."""

    history: History
    riskless_returns: Floats  # over `history.assets`: the return of a constant column, and NaN for any other

    @classmethod
    def of_history(cls, history: History) -> "AssetUniverse":
        """Return the universe of a fit, which has no riskless asset."""
        return cls(history, np.full(len(history.assets), np.nan))

    @classmethod
    def read(
        cls, returns: Any, periods_per_year: float | None, gaps: str, check_scale: bool
    ) -> "AssetUniverse":
        """Validate the user's returns. A constant column is a riskless asset."""
        if returns is None:
            raise DataError(
                "there are no returns. Give a history; or give your own assumptions to ForecastPortfolio, "
                "and call this on its fit."
            )
        values, rows, assets = validate_table(returns, "returns")
        highest = np.fmax.reduce(values, axis=0)
        counts = np.count_nonzero(~np.isnan(values), axis=0)
        # A constant that is too large for a return is left for `check_returns` to refuse.
        riskless = (highest - np.fmin.reduce(values, axis=0) < 1e-9) & (counts > 1) & (np.abs(highest) < 0.5)
        investable = ~riskless
        if investable.any():
            varying = pd.DataFrame(values[:, investable], rows, assets[investable])
            own = check_returns(
                varying, periods_per_year=periods_per_year, gaps=gaps, check_scale=check_scale
            )
            investable[~riskless] = own.investable
            history = History(
                own.values, own.index, assets, investable, counts, own.periods_per_year, own.complete
            )
        else:
            if periods_per_year is not None:
                periods_per_year = check_number("periods_per_year", periods_per_year, above=0)
            frequency = periods_per_year or infer_periods_per_year(rows)
            history = History(values[:, :0], rows, assets, investable, counts, frequency, True)
        return cls(history, np.where(riskless, highest, np.nan))

    def resolve(self, weights: Any, check_scale: bool) -> Floats:
        """Return the weights over all the assets. Each asset that is held must have current returns."""
        history = self.history
        if isinstance(weights, str) and weights == "equal":
            return np.asarray(history.investable / max(history.investable.sum(), 1))
        held = resolve_weights("weights", weights, AssetLabels(history.assets))
        if check_scale and max(abs(held.sum()), np.abs(held).sum() / 5) > _MAX_LEVERAGE:
            raise DataError(
                f"the positions in `weights` add up to {np.abs(held).sum():,.6g} times wealth. Give weights "
                "as decimals, not percentages, shares or money."
            )
        unknown = (held != 0) & ~history.investable & np.isnan(self.riskless_returns)
        if unknown.any():
            raise DataError(
                f"the portfolio holds {list_names(history.assets[unknown])}, with no current history of "
                "returns. Give its returns up to the last date, or put its weight on a similar asset."
            )
        return held

    def years_of_history(self, weights: Floats) -> float:
        """Return the years of history that the median unit of the risky positions has."""
        history = self.history
        sizes = np.abs(weights[history.investable])
        counts = history.counts[history.investable]
        order = np.argsort(counts)
        middle = np.searchsorted(sizes[order].cumsum(), sizes.sum() / 2)
        return float(counts[order][middle] / (history.periods_per_year or 1.0))

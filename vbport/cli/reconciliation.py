"""Reconciling an export's own prices, values and weights with the prices at which its shares are valued.

An export and a file of prices are seldom of the same day, so a difference counts only if the asset's own
history cannot explain it. What remains is another unit or currency, a split, or another security.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vbport.data.frequency import infer_periods_per_year

# Time explains a log difference of three standard deviations over a quarter, within these bounds. The upper
# one keeps a 2-for-1 split outside.
_ANNUAL_VOLATILITIES = 3 * math.sqrt(0.25)
_MIN_TOLERANCE = 0.25
_MAX_TOLERANCE = math.log(1.8)
_DEFAULT_VOLATILITY = 0.25  # of an asset with too short a history
_MIN_ROWS = 12
_RANGE_MARGIN = 0.05  # around the past year's prices, for dividends and moves within a period
_SPLIT_SIZED_MOVE = math.log(1.45)
_SAME_DAY_TOLERANCE = 0.01
_CONVERSION_TOLERANCE = 0.03  # Accrued interest and rounding move value ÷ (shares × price) by less.
_MIN_WEIGHT = 0.005  # A smaller stated weight is mostly rounding.
_SHOWN = 8


class PriceMismatch(NamedTuple):
    """A position that the export and the prices value differently."""

    asset: Any
    shares: float
    price: float  # from the prices
    stated: float  # the export's value of one share
    export_price: float  # the price to use if the export is right

    def describe(self) -> str:
        """Return a clause with the asset and both figures."""
        return (
            f"{self.asset!r} is worth {self.shares * self.stated:,.2f} ({self.stated:,.6g} a share) in the "
            f"export, but {self.shares * self.price:,.2f} at the price of {self.price:,.6g}"
        )


def find_price_mismatches(
    figures: pd.DataFrame, prices: pd.Series, returns: pd.DataFrame
) -> list[PriceMismatch]:
    """Return the positions whose value in an export differs from shares × price by more than time explains.

    `figures` has the export's `shares`, `price`, `value` and `weight` by asset, NaN where it states none.
    """
    prices = prices.reindex(figures.index)
    is_checked = (figures["shares"] != 0) & (prices > 0)
    figures = figures[is_checked]
    stated_prices = _stated_value_per_share(figures)
    min_tolerance = _MIN_TOLERANCE
    if stated_prices.empty:
        stated_prices = _value_per_share_from_weights(figures, prices[is_checked])
        min_tolerance = _MAX_TOLERANCE  # A weight moves with the other assets' prices too.
    periods_per_year = infer_periods_per_year(returns.index) if len(returns) >= _MIN_ROWS else None
    differences = np.log(stated_prices / prices.reindex(stated_prices.index))
    on_export_date = _log_ratios_on_export_date(differences, returns, periods_per_year)
    mismatches = []
    for asset, stated in stated_prices.items():
        price = float(prices[asset])
        quoted = float(figures.at[asset, "price"])
        low, high = _plausible_log_ratios(returns.get(asset), periods_per_year)
        if asset in on_export_date:
            low = max(low, min(on_export_date[asset], 0.0) - _MIN_TOLERANCE)
            high = min(high, max(on_export_date[asset], 0.0) + _MIN_TOLERANCE)
        low = min(low, -min_tolerance)
        high = max(high, min_tolerance)
        difference = differences[asset]
        # The export itself converts its quote, as from pence or dollars, and the prices follow the quote.
        is_converted = quoted > 0 and abs(math.log(stated / quoted)) > _CONVERSION_TOLERANCE
        follows_quote = is_converted and abs(math.log(quoted / price)) < abs(difference)
        if follows_quote or not low <= difference <= high:
            is_rescaled = follows_quote and low <= math.log(quoted / price) <= high
            export_price = price * stated / quoted if is_rescaled else stated
            shares = float(figures.at[asset, "shares"])
            mismatches.append(PriceMismatch(asset, shares, price, stated, export_price))
    return mismatches


def describe_price_mismatches(name: str, mismatches: list[PriceMismatch]) -> str:
    """Return one message for the mismatches of the export `name`, the largest in money first."""
    ordered = sorted(mismatches, key=lambda each: -abs(each.shares * (each.price - each.stated)))
    listed = "; ".join(each.describe() for each in ordered[:_SHOWN])
    if len(ordered) > _SHOWN:
        listed += f"; and {len(ordered) - _SHOWN:,} more"
    cause = "Look for another currency or unit, a split, or another security of that name."
    if any(70 < each.price / each.stated < 140 for each in mismatches):
        cause = "A price 100 times as large is usually in pence, cents or percent of par."
    return f"{name} and the prices differ by more than the passing of time explains: {listed}. {cause}"


def _stated_value_per_share(figures: pd.DataFrame) -> pd.Series:
    """Return what one share is worth by the export's value, or else its price, where it has either."""
    shares = figures["shares"].abs()
    values = figures["value"].abs()
    # A value below 20 may be rounded to a whole number, which is too coarse beside a price.
    is_precise = (values >= 20) | ((values > 0) & figures["price"].isna())
    stated = (values / shares).where(is_precise, figures["price"])
    return stated[stated > 0]


def _value_per_share_from_weights(figures: pd.DataFrame, prices: pd.Series) -> pd.Series:
    """Return what one share is worth by the export's weight, if the median position is priced right."""
    shares = figures["shares"].abs()
    weights = figures["weight"].abs()
    weights = weights[weights >= _MIN_WEIGHT]
    totals = (shares * prices / weights).dropna()
    return (weights * totals.quantile(0.5, interpolation="lower") / shares).dropna()


def _log_ratios_on_export_date(
    differences: pd.Series, returns: pd.DataFrame, periods_per_year: float | None
) -> dict[Any, float]:
    """Return log(price ÷ last price) by asset, on a date of the past year that most of the export matches.

    `differences` are the export's own log ratios. The result is empty if no date matches.
    """
    differences = differences[differences.index.isin(returns.columns)]
    if periods_per_year is None or len(differences) < 3:
        return {}
    newest_first = returns[differences.index].iloc[::-1][: math.ceil(periods_per_year)].fillna(0.0)
    steps = np.log1p(np.maximum(newest_first.to_numpy(), -0.999))
    past = np.vstack([np.zeros(len(differences)), -np.cumsum(steps, axis=0)])
    matches = (np.abs(past - differences.to_numpy()) <= _SAME_DAY_TOLERANCE).sum(axis=1)
    if 2 * matches.max() <= len(differences):
        return {}
    return dict(zip(differences.index, past[matches.argmax()], strict=True))


def _plausible_log_ratios(returns: pd.Series | None, periods_per_year: float | None) -> tuple[float, float]:
    """Return the range of log(price on the export's date ÷ last price) that time explains.

    It covers a quarter's volatility, and every price of the past year since any move as large as a split's.
    """
    if returns is None or periods_per_year is None or returns.count() < _MIN_ROWS:
        tolerance = _ANNUAL_VOLATILITIES * _DEFAULT_VOLATILITY
        return -tolerance, tolerance
    year = math.ceil(periods_per_year)
    newest_first = np.log1p(np.maximum(returns.dropna().to_numpy()[::-1], -0.999))
    is_jump = np.abs(newest_first) > _SPLIT_SIZED_MOVE
    ordinary = np.where(is_jump, 0.0, newest_first)[: max(year, 3 * _MIN_ROWS)]
    volatility = ordinary.std() * math.sqrt(periods_per_year)
    tolerance = min(_ANNUAL_VOLATILITIES * volatility, _MAX_TOLERANCE)
    past = -np.cumsum(newest_first[np.cumsum(is_jump) == 0][:year])
    low = min(-tolerance, past.min(initial=0.0) - _RANGE_MARGIN)
    high = max(tolerance, past.max(initial=0.0) + _RANGE_MARGIN)
    return low, high

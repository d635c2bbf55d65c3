"""From tax lots to the terms with which a strategy plans for tax."""

import numpy as np

from vbport.accounts.lots import SaleQueue, TaxPosition
from vbport.accounts.taxes import Taxes
from vbport.data.frequency import require_periods_per_year
from vbport.mandates.mandate import Mandate
from vbport.mandates.tax_terms import WashSaleLimit, piecewise_cost
from vbport.mandates.terms import Term
from vbport.numerics.arrays import Floats
from vbport.numerics.piecewise import MIN_SEGMENT, PiecewiseQuadratic


def add_tax_terms(mandate: Mandate, position: TaxPosition, taxes: Taxes) -> Mandate:
    """Return the mandate with the tax on its sales, spread over `spread_years`, and the wash-sale window."""
    periods = taxes.spread_years * require_periods_per_year(mandate.periods_per_year, "`taxes`")
    lots = position.lots.take(mandate.investable)
    prices = position.prices[mandate.investable]
    queue = lots.queue(prices, position.day, taxes)
    terms: list[Term] = []
    tax = _tax_function(queue, prices, position.wealth, mandate)
    if tax.slopes.any():
        terms.append(piecewise_cost(tax.scaled(1 / periods)))
    locked = lots.locked_shares(prices, position.day, taxes)
    is_barred = lots.no_buy(position.day, taxes)
    if locked.any() or is_barred.any():
        holdings = mandate.holdings
        locked_weights = locked * prices / position.wealth
        # Rounding must neither force a purchase nor leave a speck to sell.
        locked_weights = np.where(locked_weights > holdings - MIN_SEGMENT, holdings, locked_weights)
        lower = np.where(locked > 0, locked_weights, -np.inf)
        upper = np.where(is_barred, holdings, np.inf)
        terms.append(WashSaleLimit(lower, upper, f"wash_days={taxes.wash_days}"))
    return mandate.adding(*terms)


def _tax_function(queue: SaleQueue, prices: Floats, wealth: float, mandate: Mandate) -> PiecewiseQuadratic:
    """Return the tax, as a fraction of wealth, as a function of each weight.

    From right to left, its segments are purchases, each lot in its order of sale, and any short sale.
    """
    holdings = mandate.holdings
    counts = np.bincount(queue.asset, minlength=mandate.size)
    rank = np.arange(len(queue.asset)) - np.searchsorted(queue.asset, queue.asset)
    columns = counts[queue.asset] - rank
    price = prices[queue.asset]
    starts = np.full((mandate.size, counts.max() + 2), np.inf)
    starts[:, 0] = -np.inf
    starts[queue.asset, columns] = (
        holdings[queue.asset] - (queue.shares_before + queue.shares) * price / wealth
    )
    starts[np.arange(mandate.size), counts + 1] = holdings
    starts[np.abs(starts) < MIN_SEGMENT] = 0.0
    slopes = np.zeros(starts.shape)
    slopes[queue.asset, columns] = -queue.rate * (1 - queue.basis / price)
    # Where no short sale is allowed, a knot at 0 would make the tax non-convex for nothing.
    slopes[:, 0] = np.where(mandate.lower < 0, 0.0, slopes[:, 1])
    return PiecewiseQuadratic.from_slopes(starts, slopes, holdings, np.zeros(mandate.size))

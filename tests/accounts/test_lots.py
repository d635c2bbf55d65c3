"""Tax lots as arrays, against a plain ledger."""

import copy

import numpy as np
import pytest

from tests.accounts.plain_ledger import PlainLedger
from vbport import Taxes
from vbport.accounts.lots import TaxLots, day_number
from vbport.errors import OptionError


@pytest.mark.parametrize("wash_days", [0, 30])
@pytest.mark.parametrize("method", ["fifo", "least-tax", "average"])
def test_random_trades_agree_with_a_plain_ledger(method, wash_days):
    rng = np.random.default_rng(0)
    taxes = Taxes(method=method, wash_days=wash_days)
    lots = TaxLots(4)
    ledger = PlainLedger(taxes)
    prices = np.array([5.0, 50.0, 500.0, 20.0])
    day = 0
    for _ in range(150):
        day += int(rng.integers(1, 60))
        prices = prices * np.exp(rng.normal(0, 0.1, 4))
        sellable = [ledger.sellable(asset, prices[asset], day) for asset in range(4)]
        assert lots.positions - lots.locked_shares(prices, day, taxes) == pytest.approx(sellable, abs=1e-7)
        barred = [ledger.is_recent(ledger.loss_sales[asset], day) for asset in range(4)]
        assert lots.no_buy(day, taxes).tolist() == barred

        sold = lots.positions * rng.choice([0, 0, 0, 0.1, 0.4, 1], 4, p=[0.2, 0.2, 0.2, 0.2, 0.17, 0.03])
        bought = np.where(sold == 0, rng.uniform(-50, 100, 4).clip(0), 0.0)
        sales = lots.sell(sold, prices, day, taxes)
        lots.buy(bought, prices, day)
        realised = [ledger.sell(asset, sold[asset], prices[asset], day) for asset in range(4)]
        for asset in np.flatnonzero(bought):
            ledger.buy(asset, bought[asset], prices[asset], day)
        assert [sales.gain.sum(), sales.tax.sum()] == pytest.approx(np.sum(realised, axis=0), abs=1e-4)
        assert lots.positions == pytest.approx([ledger.held(asset) for asset in range(4)], abs=1e-7)


def test_a_lot_is_long_term_only_after_more_than_the_days():
    lots = TaxLots(1, [0], [10], [30], day_number(["2023-03-01"]))
    days = day_number(["2024-02-29", "2024-03-01"])
    taxes = [lots.sales(np.array([1.0]), np.array([130.0]), day, Taxes()).tax.item() for day in days]
    assert taxes == pytest.approx([37, 20])


def test_a_copy_is_a_snapshot_and_take_renumbers():
    lots = TaxLots(3, [0, 2, 2], [1, 2, 3], [10, 10, 10], [0, 0, 5])
    snapshot = copy.copy(lots)
    lots.sell(np.array([0.0, 0.0, 4.0]), np.full(3, 5.0), 50, Taxes())
    assert snapshot.positions.tolist() == [1, 0, 5]
    assert not snapshot.no_buy(60, Taxes(wash_days=30)).any()
    taken = lots.take(np.array([2, 1]))
    assert taken.positions.tolist() == [1, 0]
    assert taken.no_buy(60, Taxes(wash_days=30)).tolist() == [True, False]


@pytest.mark.parametrize(
    "options", [{"short_term": 37}, {"method": "lifo"}, {"wash_days": -1}, {"spread_years": 0}]
)
def test_a_wrong_rule_is_named(options):
    with pytest.raises(OptionError, match=next(iter(options))):
        Taxes(**options)

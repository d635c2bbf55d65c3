"""Weeks and months that are dated at their start meet their own period of other series."""

import numpy as np
import pandas as pd
import pytest

from vbport import VBPortfolio
from vbport.backtest import walk_forward
from vbport.baselines import EqualWeight
from vbport.errors import DataError, DataWarning

DAYS = pd.bdate_range("2012-01-02", "2021-12-31")
RNG = np.random.default_rng(0)
INDEX = pd.Series(RNG.normal(0.0003, 0.01, len(DAYS)), DAYS)
FUNDS = pd.DataFrame({name: INDEX + RNG.normal(0, 0.001, len(DAYS)) for name in ["Ash", "Oak", "Elm"]})
START = {"closed": "left", "label": "left"}
DATINGS = {
    "daily": None,
    "month start": ("MS", {}),
    "first trading day": ("BMS", {}),
    "month end": ("ME", {}),
    "last trading day": ("BME", {}),
    "quarter start": ("QS", {}),
    "Monday start": ("W-MON", START),
    "Sunday start": ("W-SUN", START),
    "Monday end": ("W-MON", {}),
    "Friday end": ("W-FRI", {}),
    "Sunday end": ("W-SUN", {}),
}


def bars(daily, dating):
    if DATINGS[dating] is None:
        return daily
    rule, options = DATINGS[dating]
    return (1 + daily).resample(rule, **options).prod() - 1


@pytest.mark.parametrize(
    ("funds", "index"),
    [
        ("month start", "daily"),
        ("first trading day", "daily"),
        ("quarter start", "daily"),
        ("quarter start", "month start"),
        ("month start", "month start"),
        ("month start", "first trading day"),
        ("month start", "month end"),
        ("month start", "last trading day"),
        ("month end", "month start"),
        ("Monday start", "daily"),
        ("Sunday start", "daily"),
        ("Monday start", "Friday end"),
        ("Monday start", "Sunday start"),
        ("Friday end", "Monday start"),
        ("Sunday end", "Monday start"),
        ("Monday end", "daily"),
        ("Sunday end", "daily"),
    ],
)
@pytest.mark.filterwarnings("ignore:the benchmark returns have no value for 1 of")
def test_index_funds_have_a_beta_of_one(funds, index):
    result = walk_forward(
        bars(FUNDS, funds), EqualWeight(), window=12, rebalance=50, benchmark_returns=bars(INDEX, index)
    )
    row = result.summary().iloc[0]
    assert row["beta"] == pytest.approx(1, abs=0.06)
    assert row["tracking_error"] < 0.02


def test_factors_explain_their_own_period():
    monthly = bars(FUNDS, "month start")
    factors = INDEX.to_frame("market")
    expected = EqualWeight().fit(bars(FUNDS, "month end")).exposures(factors)
    pd.testing.assert_frame_equal(EqualWeight().fit(monthly).exposures(factors), expected)
    found, expected = (
        walk_forward(bars(FUNDS, dating), EqualWeight(), window=24).attribution(factors)
        for dating in ("month start", "month end")
    )
    pd.testing.assert_frame_equal(found, expected)


def test_without_evidence_the_dates_are_called_ambiguous():
    monthly = bars(FUNDS, "month start")
    rates = pd.Series(np.linspace(0.001, 0.003, len(monthly)), bars(FUNDS, "month end").index)
    with pytest.raises(DataError, match="ambiguous.*to_period"):
        walk_forward(monthly, EqualWeight(), window=24, risk_free=rates)
    result = walk_forward(monthly.to_period("M"), EqualWeight(), window=24, risk_free=rates)
    np.testing.assert_allclose(result.cash_returns, rates.iloc[24:])
    with pytest.warns(DataWarning, match="ambiguous.*taken to end its month"):
        EqualWeight(risk_free=0 * INDEX + 1e-4).fit(monthly)


def test_latest_values_are_never_moved_earlier():
    scores = bars(FUNDS, "month end")
    with pytest.warns(DataWarning, match="signals are used a month late"):
        VBPortfolio().fit(bars(FUNDS, "month start"), signals=scores)
    VBPortfolio().fit(scores, signals=bars(FUNDS, "month start"))

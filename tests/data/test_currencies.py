"""Converting prices and returns to a base currency, against plain arithmetic."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from vbport import Currencies
from vbport.data.currencies import unit_values
from vbport.errors import DataError, DataWarning, OptionError

RNG = np.random.default_rng(0)
DAYS = pd.bdate_range("2023-12-01", "2024-06-28", name="Date")
RATES = pd.DataFrame(
    [1.1, 0.85] * np.exp(RNG.normal(0, 0.005, (len(DAYS), 2)).cumsum(axis=0)), DAYS, ["USD", "GBP"]
)
PRICES = pd.DataFrame(
    100 * np.exp(RNG.normal(0, 0.01, (len(DAYS), 3)).cumsum(axis=0)), DAYS, ["SPY", "ISF", "DAX"]
)
ASSETS = {"*": "USD", "ISF": "GBp", "DAX": "EUR"}
IN_POUNDS = PRICES * pd.DataFrame({"SPY": RATES["GBP"] / RATES["USD"], "ISF": 0.01, "DAX": RATES["GBP"]})


def in_pounds(rates=RATES, **options):
    return Currencies(**{"base": "GBP", "assets": ASSETS, "rates": rates} | options)


def test_prices_are_converted_at_the_latest_rate():
    assert_allclose(in_pounds().convert_prices(PRICES), IN_POUNDS)
    assert_allclose(in_pounds().convert_prices(pl.from_pandas(PRICES.reset_index())), IN_POUNDS)
    assert_allclose(in_pounds().convert_prices(PRICES["SPY"]), IN_POUNDS["SPY"])
    assert_allclose(in_pounds().convert_prices(PRICES.iloc[-1]), IN_POUNDS.iloc[-1])
    friday = PRICES.loc["2024-03-01"].to_dict()
    assert_allclose(in_pounds().convert_prices(friday, date="2024-03-03"), IN_POUNDS.loc["2024-03-01"])
    assert_allclose(
        unit_values(in_pounds(), ["EUR", "GBX", "EUR"], DAYS[:3]), [RATES.iloc[0, 1], 0.01, RATES.iloc[2, 1]]
    )
    per_dollar = RATES.assign(EUR=1.0).div(RATES["USD"], axis=0)
    assert_allclose(in_pounds(per_dollar, per="USD").convert_prices(PRICES), IN_POUNDS)


@pytest.mark.parametrize("frequency", ["B", "W-FRI", "BME", "ME"])
def test_returns_are_those_of_the_converted_prices(frequency):
    local, expected = (each.resample(frequency).last().pct_change()[1:] for each in (PRICES, IN_POUNDS))
    assert_allclose(in_pounds().convert_returns(local), expected, atol=1e-14)


def test_a_return_after_a_holiday_or_a_listing_spans_its_own_period():
    traded = np.ones(len(DAYS), dtype=bool)
    traded[[*range(20), 50, 51]] = False
    local, expected = (each["SPY"][traded].pct_change().reindex(DAYS) for each in (PRICES, IN_POUNDS))
    assert_allclose(in_pounds(RATES[20:]).convert_returns(local), expected, atol=1e-14)


def test_the_central_banks_file_is_read_as_it_is(tmp_path):
    path = tmp_path / "eurofxref-hist.csv"
    rows = [f"{day:%Y-%m-%d},{usd!r},N/A,{gbp!r}," for day, usd, gbp in RATES[::-1].itertuples()]
    path.write_text("\n".join(["Date,USD,CYP,GBP,", *rows]))
    for rates in (path, pd.read_csv(path, index_col="Date")):
        assert_allclose(in_pounds(rates).convert_prices(PRICES), IN_POUNDS)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"assets": {"SPY": "USD", "ISF": "GBX"}}, "currency of 'DAX' is not known"),
        ({"assets": "JPY"}, "no exchange rate for JPY"),
        ({"rates": RATES[5:]}, "no exchange rate for GBP on or before 2023-12-01"),
        ({"rates": None}, "no exchange rates to convert USD to GBP"),
        ({"rates": RATES.assign(EUR=0.9)}, "column EUR is not 1"),
        ({"rates": -RATES}, "above 0"),
        ({"rates": RATES.reset_index(drop=True)}, "not a table of dates"),
        ({"rates": RATES.add_prefix("EUR")}, "column 'EURUSD'"),
        ({"base": "$"}, "three letters"),
    ],
)
def test_what_is_missing_is_named(options, message):
    with pytest.raises((DataError, OptionError), match=message):
        in_pounds(**options).convert_prices(PRICES)


def test_old_rates_misspelt_names_and_rows_dated_at_month_starts_draw_a_warning():
    with pytest.warns(DataWarning, match="USD on 2024-06-28 is that of 2024-06-14"):
        in_pounds(RATES[:-10], base="EUR", assets="USD").convert_prices(PRICES)
    with pytest.warns(DataWarning, match="'ISF.L' is said to be in GBX.*Did you mean 'ISF'"):
        in_pounds(assets={"*": "USD", "ISF.L": "GBX"}).convert_prices(PRICES)
    with pytest.warns(DataWarning, match="starts of months"):
        in_pounds().convert_returns(PRICES.resample("MS").last().pct_change()[1:])


def test_returns_from_before_the_rates_are_left_out_with_a_warning():
    with pytest.warns(DataWarning, match="'SPY', 'DAX' is older than the exchange rates"):
        converted = in_pounds(RATES[5:]).convert_returns(PRICES.pct_change()[1:])
    expected = IN_POUNDS.pct_change()[1:]
    expected.loc[: DAYS[5], ["SPY", "DAX"]] = np.nan
    assert_allclose(converted, expected)

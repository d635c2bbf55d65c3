"""The further data that the calls of fe8ccd1 need. It is all generated or made up."""

from pathlib import Path

import numpy as np
import pandas as pd

from tests.release import inputs
from tests.release.inputs import ASSETS, MONTHLY, by_asset
from vbport import FactorRisk

DATES = MONTHLY.index
CAPITAL = 1e6
BENCHMARK = {"A": 0.25, "B": 0.25, "C": 0.1, "D": 0.25, "E": 0.15}
MARKET_CAPS = {"A": 120.0, "B": 80.0, "C": 45.0, "D": 200.0, "E": 60.0}
SCORES = {"A": 1.5, "B": -0.3, "C": 0.8, "D": -1.2, "E": 0.1}


def noise(seed, *shape):
    return np.random.RandomState(seed).standard_normal(shape)


VOLUMES = pd.DataFrame(np.exp(0.3 * noise(10, 96, 5)) * [8e6, 5e6, 3e6, 2e7, 4e6], DATES, ASSETS).round(2)
INDEX = (MONTHLY @ pd.Series(BENCHMARK) + 0.004 * noise(11, 96)).round(6).rename("index")
FACTORS = pd.DataFrame(
    {
        "market": MONTHLY.mean(axis=1) + 0.005 * noise(12, 96),
        "value": MONTHLY["B"] - MONTHLY["C"] + 0.01 * noise(13, 96),
        "RF": inputs.CASH,
    }
).round(6)
# The first signal knows a little of the next period's returns.
SIGNALS = {
    "quality": (6 * MONTHLY.shift(-1).fillna(0) + noise(14, 96, 5)).round(6),
    "noise": pd.DataFrame(noise(15, 96, 5), DATES, ASSETS).round(6),
}
DAILY_CASH = pd.Series(0.00007, pd.date_range("2009-12-01", DATES[-1]))

SPELLS = pd.DataFrame(
    {
        "ticker": ASSETS,
        "start": pd.to_datetime([None, None, "2016-03-15", None, None]),
        "end": pd.to_datetime([None, "2016-11-15", None, None, None]),
    }
)
MEMBERS = pd.DataFrame(True, DATES, ASSETS).assign(A=DATES < "2016-06-15", E=DATES > "2015-06-15")

# Given forecasts, all a year.
MEAN = pd.Series([0.08, 0.06, 0.1, 0.035, 0.07], ASSETS)
LOADINGS = pd.DataFrame({"market": [1.0, 0.6, 1.3, 0.2, 0.9], "value": [0.2, 0.7, -0.5, 0.1, 0.0]}, ASSETS)
FACTOR_COVARIANCE = pd.DataFrame([[0.012, 0.001], [0.001, 0.004]], LOADINGS.columns, LOADINGS.columns)
SPECIFIC_VARIANCE = pd.Series([0.012, 0.009, 0.02, 0.005, 0.016], ASSETS)
FACTOR_RISK = FactorRisk(LOADINGS, FACTOR_COVARIANCE, SPECIFIC_VARIANCE)
COVARIANCE = (LOADINGS @ FACTOR_COVARIANCE @ LOADINGS.T + np.diag(SPECIFIC_VARIANCE)).round(8)
DATED_MEAN = pd.DataFrame(MEAN.to_numpy() + 0.02 * noise(16, 8, 5), DATES[::12], ASSETS).round(6)
DATED_COVARIANCE = {DATES[0]: COVARIANCE, DATES[70]: 1.5 * COVARIANCE}


def wide_returns(rows, assets):
    """Three factors and independent residuals."""
    loadings = [[1.0], [0.0], [0.0]] + 0.4 * noise(17, 3, assets)
    values = 0.007 + 0.03 * noise(18, rows, 3) @ loadings + 0.05 * noise(19, rows, assets)
    return pd.DataFrame(values.round(6), DATES[-rows:], [f"S{number:03}" for number in range(assets)])


# At least 400 assets, and more assets than rows, make the covariance diagonal plus low rank.
WIDE = wide_returns(48, 400)

# In each export, the values and the total agree with the shares and with `inputs.PRICES`.
BROKER_EXPORT = """\
Positions as of 12/29/2017
Symbol,Description,Quantity,Price,Market Value
A,Ash Corp,700,$51.30,"$35,910.00"
B,Birch Inc,"1,500",$20.70,"$31,050.00"
E,Elm Ltd,250,$77.10,"$19,275.00"
Cash,Cash,,,"$9,000.00"
Total,,,,"$95,235.00"
"""
GERMAN_EXPORT = """\
Bezeichnung;ISIN;Stück;Kurs;Wert in EUR
Weltfonds;IE0000000001;1.200;51,30;61.560,00
Goldfonds;DE0000000002;7,5;200,00;1.500,00
Barbestand;;;;2.764,90
Summe;;;;65.824,90
"""
TWO_ACCOUNTS = """\
Account,Symbol,Quantity,Price,Value
Pension,A,400,51.30,20520.00
Pension,D,1000,8.45,8450.00
Taxable,A,300,51.30,15390.00
Taxable,C,-20,133.90,-2678.00
"""
FUND_EXPORT = """\
Ticker,Name,Weight (%)
A,Ash Corp,35.0
B,Birch Inc,25.0
D,Damson Plc,22.5
E,Elm Ltd,17.5
"""
ASSUMPTIONS = """\
,Return,Volatility,Stocks,Bonds,Gold
Stocks,7.0%,16%,1.00
Bonds,3.5%,5%,0.10,1.00
Gold,4.0%,15%,0.05,0.30,1.00
"""

MANDATES = sorted(Path(__file__).with_name("mandates").glob("*.toml"))
FILES = inputs.FILES | {path.name: path.read_text(encoding="utf-8") for path in MANDATES}
FILES |= {
    "volumes.csv": VOLUMES.to_csv(),
    "index.csv": INDEX.to_csv(),
    "factors.csv": FACTORS.to_csv(),
    "quality.csv": SIGNALS["quality"].to_csv(),
    "spells.csv": SPELLS.to_csv(index=False),
    "benchmark.csv": by_asset(BENCHMARK, "weight"),
    "caps.csv": by_asset(MARKET_CAPS, "market_cap"),
    "sectors.csv": by_asset(
        dict(zip(ASSETS, ["tech", "safe", "tech", "safe", "oil"], strict=True)), "sector"
    ),
    "budgets.csv": by_asset({"A": 2, "B": 1, "C": 1, "D": 3, "E": 1}, "budget"),
    "spreads.csv": by_asset(inputs.COSTS, "cost"),
    "mean.csv": by_asset(MEAN, "expected_return"),
    "covariance.csv": COVARIANCE.to_csv(),
    "loadings.csv": LOADINGS.rename_axis("asset").to_csv(),
    "factor_covariance.csv": FACTOR_COVARIANCE.to_csv(),
    "specific.csv": by_asset(SPECIFIC_VARIANCE, "variance"),
    "assumptions.csv": ASSUMPTIONS,
    "broker.csv": BROKER_EXPORT,
    "depot.csv": GERMAN_EXPORT,
    "accounts.csv": TWO_ACCOUNTS,
    "fund.csv": FUND_EXPORT,
}

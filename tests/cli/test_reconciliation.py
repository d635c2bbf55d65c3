"""An export is held against the prices, several are added up, and orders use the last close."""

import numpy as np
import pandas as pd
import pytest

from vbport.cli.reconciliation import find_price_mismatches

DAYS = pd.bdate_range("2023-01-02", periods=300, name="Date")
_PATHS = np.cumprod(1 + np.random.default_rng(0).normal(0.0003, 0.01, (300, 3)), axis=0)
CLOSES = pd.DataFrame(_PATHS / _PATHS[-1] * [850, 1240, 2600], DAYS, ["ASH", "OAK", "ELM"])
IN_POUNDS = (
    "Code,Units held,Price (pence),Value (£)\nASH,1000,850.00,8500.00\nOAK,1500,1240.00,18600.00\n"
    "ELM,500,2600.00,13000.00\nCash,,,10000.00\n"
)
ALLOCATE = "allocate closes.csv --holdings export.csv --no-risk-forecast"


@pytest.fixture
def export(files):
    CLOSES.to_csv(files / "closes.csv")
    return lambda text: (files / "export.csv").write_text(text, encoding="utf-8")


@pytest.mark.parametrize(
    ("text", "figures"),
    [
        (IN_POUNDS, ["'ASH'", "8,500.00", "850,000.00", "pence"]),
        ("Symbol,Quantity,Price\nASH,10,1700\nOAK,10,1240\n", ["'ASH'", "1,700", "850"]),
        ("Symbol,Quantity,Market Value\nASH,10,8500\nOAK,10,1240\n", ["'OAK'", "1,240.00", "12,400.00"]),
        (
            "Symbol,Quantity,Price,Value (EUR),Currency\nASH,10,850,7650,USD\nOAK,10,1240,11160,USD\n",
            ["7,650"],
        ),
        (
            "Symbol,Quantity,Price,Market Value\nASH,100,850,8500\nOAK,10,1240,12400\nELM,1,2600,2600\n",
            ["'ASH'"],
        ),
    ],
    ids=["pence", "split", "value alone", "currency", "contradiction"],
)
def test_a_difference_is_named_and_withholds_orders(run, ask, export, text, figures):
    export(text)
    refused = run(*ALLOCATE.split())
    assert refused.code == 2 and not refused.out and "--trust export" in refused.err
    messages = " ".join(ask("risk closes.csv --holdings export.csv")["messages"])
    assert all(figure in refused.err and figure in messages for figure in figures)
    assert ask(f"{ALLOCATE} --trust prices")["trades"]["ASH"]["price"] == pytest.approx(850)


@pytest.mark.parametrize("remedy", ["--trust export", "--prices pounds.csv"])
def test_pence_are_settled(ask, export, files, remedy):
    export(IN_POUNDS)
    (files / "pounds.csv").write_text("asset,price\nASH,8.5\nOAK,12.4\nELM,26\n")
    assert ask(f"risk closes.csv --holdings export.csv {remedy}")["worth"] == pytest.approx(50_100)
    assert ask(f"{ALLOCATE} {remedy}")["trades"]["OAK"]["price"] == pytest.approx(12.4)


def test_an_export_of_any_day_of_the_past_year_reconciles():
    returns = pd.DataFrame(np.random.default_rng(1).normal(0.002, 0.03, (300, 10)), DAYS)
    prices = (1 + returns).cumprod() * 100
    for age in (1, 20, 120, 250):
        old = prices.iloc[-1 - age]
        figures = pd.DataFrame({"shares": 100.0, "price": old, "value": 100 * old, "weight": np.nan})
        assert find_price_mismatches(figures, prices.iloc[-1], returns) == []


def test_a_small_split_of_a_volatile_asset_shows_where_the_others_date_the_export():
    returns = pd.DataFrame(np.random.default_rng(2).normal(0, 0.04, (300, 5)), DAYS)
    returns.iloc[-5:, 2] = 0.0
    prices = (1 + returns).cumprod() * 100
    old = prices.iloc[-6] * [1, 1, 1.5, 1, 1]
    figures = pd.DataFrame({"shares": 100.0, "price": old, "value": np.nan, "weight": np.nan})
    assert [each.asset for each in find_price_mismatches(figures, prices.iloc[-1], returns)] == [2]


def test_weights_alone_reveal_a_price_in_another_unit():
    figures = pd.DataFrame({"shares": 10.0, "price": np.nan, "value": np.nan, "weight": [0.2, 0.3, 0.5]})
    (found,) = find_price_mismatches(figures, pd.Series([2.0, 300.0, 5.0]), pd.DataFrame())
    assert (found.asset, found.stated) == (1, pytest.approx(3))


def test_accounts_are_added_up(run, ask, export, files):
    export("asset,shares\nASH,10\nOAK,5\nCash,100\n")
    (files / "other.csv").write_text("asset,shares\nASH,1\nELM,2\nCash,50\n")
    found = ask("risk closes.csv --holdings export.csv --holdings other.csv")
    assert found["worth"] == pytest.approx(11 * 850 + 5 * 1240 + 2 * 2600 + 150)
    for second, message in (("./export.csv", "twice"), ("held.csv", "without its size")):
        refused = run("risk", "closes.csv", "--holdings", "export.csv", "--holdings", second)
        assert refused.code == 2 and message in refused.err


def test_orders_use_the_unadjusted_close(ask, files):
    bars = pd.concat({"Close": CLOSES.stack(), "Adj Close": (CLOSES * [0.5, 0.8, 1]).stack()}, axis=1)
    bars.rename_axis(["Date", "Ticker"]).to_csv(files / "adjusted.csv")
    trades = ask("allocate adjusted.csv --cash 1e5 --objective risk-parity --no-risk-forecast")["trades"]
    assert {name: row["price"] for name, row in trades.items()} == pytest.approx(CLOSES.iloc[-1].to_dict())

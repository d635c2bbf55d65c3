"""`vbport rebalance`, and the same flags on `allocate`."""

import json

import numpy as np
import pandas as pd
import pytest

from vbport.cli.app import main

pytestmark = pytest.mark.filterwarnings("default::vbport.errors.VbportWarning")

EXPORT = """Symbol,Description,Asset Class,Date Acquired,Quantity,Price,Market Value,Cost Basis
SPY,Large <b>companies</b>,Stocks,2019-05-06,10,$500.00,$5000.00,$2000.00
SPY,Large <b>companies</b>,Stocks,2025-01-06,4,$500.00,$2000.00,$2200.00
TLT,Long bonds,Bonds,2022-02-07,30,$100.00,$3000.00,$3600.00
"""
BASE = ("rebalance", "--holdings", "held.csv")
TARGET = ("--target", "SPY=0.6,TLT=40%")
TAX = ("--short-term", "0.4", "--long-term", "0.2", "--date", "2025-03-14")


@pytest.fixture
def vbport(tmp_path, monkeypatch, capsys):
    """A function that runs a command in a folder with the export, and returns its status and output."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "held.csv").write_text(EXPORT)
    growth = np.random.default_rng(0).normal(0.005, [0.045, 0.03], (120, 2)).cumsum(axis=0)
    dates = pd.date_range(end="2025-02-28", periods=120, freq="ME", name="date")
    pd.DataFrame(np.exp(growth - growth[-1]) * [500, 100], dates, ["SPY", "TLT"]).to_csv("prices.csv")

    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main(list(arguments))
        return (stopped.value.code, *capsys.readouterr())

    return run


def as_json(vbport, *arguments):
    status, out, err = vbport(*arguments, "--format", "json")
    assert status == 0, err
    return json.loads(out)


@pytest.mark.parametrize(
    ("flags", "orders"),
    [
        ((), {"SPY": -2, "TLT": 10}),
        (("--deposit", "1000", "--no-sell"), {"TLT": 10}),
        (("--withdraw", "1000", "--no-buy"), {"SPY": -2}),
        (("--band", "0.15"), {}),
        (("--deposit", "125", "--fractional"), {"SPY": -1.85, "TLT": 10.5}),
    ],
)
def test_the_orders_need_no_history(vbport, flags, orders):
    assert as_json(vbport, *BASE, *TARGET, *flags)["orders"] == pytest.approx(orders)


@pytest.mark.parametrize(("method", "tax"), [("fifo", 2 * 300 * 0.2), ("least-tax", -2 * 50 * 0.4)])
def test_the_tax_comes_from_the_lots_of_the_export(vbport, method, tax):
    assert as_json(vbport, *BASE, *TARGET, *TAX, "--tax-method", method)["estimated_tax"] == pytest.approx(
        tax
    )


def test_the_page_and_the_file_of_orders(vbport, tmp_path):
    status, out, _ = vbport(
        *BASE, "prices.csv", *TARGET, *TAX, "--report", "page.html", "--save", "orders.csv"
    )
    assert status == 0
    assert "estimated tax is $120.00" in " ".join(out.split())
    assert pd.read_csv("orders.csv")[["asset", "side", "shares"]].to_numpy().tolist() == [
        ["SPY", "sell", 2],
        ["TLT", "buy", 10],
    ]
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    for text in ("Large &lt;b&gt;", "Bonds", "Risk before and after", "$10,000.00", "Prices are from"):
        assert text in page


@pytest.mark.parametrize("kind", ["csv", "json"])
def test_the_output_of_allocate_is_a_target(vbport, tmp_path, kind):
    allocate = ("allocate", "prices.csv", "--objective", "min-variance", "--holdings", "held.csv")
    (tmp_path / f"mix.{kind}").write_text(vbport(*allocate, "--format", kind)[1])
    assert as_json(vbport, *BASE, "--target", f"mix.{kind}")["orders"] == as_json(vbport, *allocate)["orders"]


def test_allocate_takes_a_deposit_and_taxes(vbport, tmp_path):
    allocate = ("allocate", "prices.csv", "--objective", "min-variance", "--holdings", "held.csv")
    assert as_json(vbport, *allocate, "--deposit", "1000", "--no-sell")["orders"] == {"TLT": 10}
    taxed = as_json(vbport, *allocate, *TAX, "--report", "page.html")
    assert taxed["estimated_tax"] == pytest.approx(sum(lot["tax"] for lot in taxed["lots"]))
    assert taxed["weights"]["SPY"] > as_json(vbport, *allocate)["weights"]["SPY"]
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "Risk before and after" in page
    assert "“Budget”" not in page


def test_a_foreign_lot_is_converted_at_the_rate_of_its_date(vbport, tmp_path):
    (tmp_path / "held.csv").write_text(
        "Symbol,Currency,Acquired,Quantity,Price,Cost per share\n"
        "SPY,USD,2020-01-06,10,500,300\nDAX,EUR,2020-01-06,10,100,100\n"
    )
    (tmp_path / "rates.csv").write_text("Date,USD\n2020-01-06,1.0\n2025-03-14,1.25\n")
    target = ("--target", "SPY=0.4,DAX=0.6")
    assert "--base" in vbport(*BASE, *target)[2].splitlines()[-1]
    result = as_json(vbport, *BASE, *target, *TAX, "--base", "EUR", "--rates", "rates.csv")
    assert result["orders"] == {"SPY": -5, "DAX": 20}
    assert (result["trades"]["SPY"]["price"], result["trades"]["SPY"]["currency"]) == (500, "USD")
    assert result["estimated_tax"] == pytest.approx(5 * (400 - 300) * 0.2)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--target", "SPY=60,TLT=40"), "add up to 100"),
        (("--target", "SPY=0.6,TLX=0.4"), "no price for 'TLX'. Did you mean 'TLT'?"),
        ((*TARGET, "--withdraw", "9995", "--cost", "0.001"), "at most 9,990.00"),
        ((*TARGET, "--tax-method", "fifo"), "needs both rates"),
        ((*TARGET, "--prices", "wrong.csv"), "no orders until the account reconciles"),
    ],
)
def test_a_mistake_gives_no_orders(vbport, tmp_path, flags, words):
    (tmp_path / "wrong.csv").write_text("asset,price\nSPY,5\nTLT,100\n")
    status, out, err = vbport(*BASE, *flags)
    assert (status, out) == (2, "")
    assert words in err


@pytest.fixture
def in_euros(vbport, tmp_path):
    """The flags that convert the export at rates that end long ago."""
    (tmp_path / "rates.csv").write_text(
        "Date,USD\n2019-05-06,1\n2022-02-07,1\n2025-01-06,1\n2025-02-28,1.6\n2025-03-13,1.25\n2025-05-09,2\n"
    )
    return ("--base", "EUR", "--currencies", "USD", "--rates", "rates.csv")


def test_the_exchange_rate_is_that_known_on_the_date_of_the_trade(vbport, in_euros, tmp_path):
    found = as_json(vbport, *BASE, *TARGET, *in_euros, "--date", "2025-03-14")
    assert found["wealth_before"] == pytest.approx(10_000 / 1.25)
    assert found["exchange_rates"] == {"USD": {"rate": 1.25, "date": "2025-03-13"}}
    _, out, err = vbport(*BASE, *TARGET, *in_euros, *TAX, "--report", "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    for text in (" ".join(out.split()), page):
        assert "for 1 EUR: 1.25 USD, as of 2025-03-13" in text
        assert "basis, gain and tax are in EUR" in text
    assert "days earlier" not in err
    assert "--date" not in page


def test_undated_prices_are_todays_so_old_exchange_rates_draw_a_warning(vbport, in_euros):
    assert vbport(*BASE, *TARGET, *in_euros)[2].count("is that of 2025-05-09") == 1


@pytest.mark.parametrize(
    ("flags", "rate"),
    [((), "1.6 USD, as of 2025-02-28"), (("--date", "2025-03-14"), "1.25 USD, as of 2025-03-13")],
)
def test_allocate_converts_on_the_date_of_the_trade_or_else_of_the_prices(vbport, in_euros, flags, rate):
    pd.read_csv("prices.csv").tail(60).to_csv("recent.csv", index=False)
    assert rate in vbport("allocate", "recent.csv", "--holdings", "held.csv", *in_euros, *flags)[1]


def test_the_page_states_the_expected_return_behind_its_losses(vbport, tmp_path):
    risk = as_json(vbport, *BASE, *TARGET, "prices.csv", "--report", "page.html")["risk"]
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert f"a return of {risk['Now']['expected_return']:.1%} a year now" in page


@pytest.mark.parametrize("command", [(*BASE, *TARGET), ("allocate", "prices.csv", "--holdings", "held.csv")])
def test_a_cost_that_looks_like_a_percentage_draws_a_warning(vbport, command):
    status, _, err = vbport(*command, "--cost", "0.1", "--report", "page.html")
    assert status == 0, err
    assert "For 0.1%, give 0.001" in err
    assert "of every trade" not in vbport(*command, "--cost", "0.01")[2]

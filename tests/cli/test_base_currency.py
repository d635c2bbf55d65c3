"""A command on data in three currencies gives what it gives on the same data converted beforehand."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.cli.conftest import INDEX, NAMES, PRICES, VOLUMES
from vbport import read_mandate
from vbport.errors import DataWarning

_DAYS = pd.date_range(PRICES.index[0] - pd.Timedelta(days=40), PRICES.index[-1], name="Date")
_MOVES = np.random.default_rng(1).normal(0, 0.003, (len(_DAYS), 2)).cumsum(axis=0)
RATES = pd.DataFrame([1.3, 0.7] * np.exp(_MOVES), _DAYS, ["USD", "GBP"])
# The euros that one unit of each asset's currency is worth: AAA is in pence, and Nestlé in euros.
UNITS = pd.DataFrame(dict.fromkeys(NAMES, 1 / RATES["USD"])).assign(AAA=0.01 / RATES["GBP"], Nestlé=1.0)
LOCAL = PRICES / UNITS.loc[PRICES.index]
LAST = LOCAL.iloc[-1]
CONVERT = "--base EUR --rates ecb.csv --currencies USD,AAA=GBX,Nestlé=EUR"


@pytest.fixture(autouse=True)
def foreign_files(files):
    RATES[::-1].to_csv("ecb.csv")
    LOCAL.to_csv("local.csv")
    (VOLUMES / UNITS.loc[PRICES.index]).to_csv("local_volumes.csv")
    ((1 + INDEX).cumprod() * RATES["USD"]).dropna().rename("IDX").rename_axis("date").to_csv(
        "local_index.csv"
    )
    (1 + INDEX).cumprod().to_csv("euro_index.csv")
    cash = 1000 + 500 / RATES["USD"].iloc[-1]
    Path("euros.csv").write_text(f"asset,shares\nAAA,100\nNestlé,40\nEEE,10\nCash,{cash}\n", encoding="utf-8")
    Path("export.csv").write_text(
        "Symbol,Quantity,Price,Value,Currency\n"
        f"AAA,100,{LAST['AAA']:.2f},{100 * LAST['AAA']:.2f},GBp\n"
        f"Nestlé,40,{LAST['Nestlé']:.2f},{40 * LAST['Nestlé']:.2f},EUR\n"
        f"EEE,10,{LAST['EEE']:.2f},{10 * LAST['EEE']:.2f},USD\n"
        "Cash,,,1000.00,EUR\nCash,,,500.00,USD\n",
        encoding="utf-8",
    )


def numbers(document):
    flat = pd.json_normalize(document).iloc[0]
    return {key: value for key, value in flat.items() if isinstance(value, float)}


@pytest.mark.parametrize(
    ("command", "local", "converted"),
    [
        ("read --frequency quarterly", "", ""),
        ("allocate --impact 1 --capital 1e6", "--volumes local_volumes.csv", "--volumes volumes.csv"),
        ("allocate", "--benchmark-returns local_index.csv", "--benchmark-returns euro_index.csv"),
        ("risk", "--holdings export.csv", "--holdings euros.csv"),
        ("backtest --window 100 --strategies equal", "", ""),
    ],
)
def test_a_command_converts_its_data(ask, command, local, converted):
    found = numbers(ask(f"{command} local.csv {local} {CONVERT}"))
    assert found
    assert found == pytest.approx(numbers(ask(f"{command} prices.csv {converted}")), rel=1e-6, abs=1e-8)


def test_an_export_gives_its_own_currencies_and_cash(run, ask):
    flags = "--holdings export.csv --base EUR --rates ecb.csv"
    outcome = run(*f"allocate local.csv {flags}".split())
    assert outcome.code == 2
    assert "currency of 'BBB', 'DDD' is not known" in outcome.err
    found = ask(f"allocate local.csv {flags} --currencies USD")
    expected = ask("allocate prices.csv --holdings euros.csv")
    assert not any("differ" in text for text in found["messages"])
    for column in ("order", "value"):
        assert pd.DataFrame(found["trades"]).T[column].to_dict() == pytest.approx(
            pd.DataFrame(expected["trades"]).T[column].to_dict()
        )


def test_an_export_in_several_currencies_needs_no_prices(ask):
    LOCAL.pct_change()[1:].to_csv("local_returns.csv")
    found = numbers(ask(f"risk local_returns.csv --holdings export.csv {CONVERT}"))
    expected = numbers(ask("risk prices.csv --holdings euros.csv"))
    for asset in ("AAA", "Nestlé", "EEE"):
        assert found[f"positions.{asset}.weight"] == pytest.approx(
            expected[f"positions.{asset}.weight"], abs=1e-4
        )


def test_a_mandate_gives_the_currencies_and_a_flag_overrides_it(ask):
    Path("fund").mkdir()
    Path("fund/codes.csv").write_text("AAA,GBP\nNestlé,EUR\n*,USD\n", encoding="utf-8")
    Path("fund/mandate.toml").write_text(
        '[currencies]\nbase = "EUR"\nassets = "codes.csv"\nrates = "../ecb.csv"'
    )
    found = ask("allocate local.csv --mandate fund/mandate.toml --currencies AAA=GBX --cash 1e5")
    assert found["orders"] == ask("allocate prices.csv --cash 1e5")["orders"]
    with pytest.warns(DataWarning, match="only the commands apply them"):
        assert read_mandate("fund/mandate.toml") == {}


@pytest.mark.parametrize("quoted", ["", "--currencies EEE=EUR"])
def test_an_export_is_rebalanced_in_the_base(ask, quoted):
    Path("euro_prices.csv").write_text(PRICES.iloc[-1].rename("price").rename_axis("asset").to_csv(), "utf-8")
    Path("euro.toml").write_text('[currencies]\nbase = "EUR"\nrates = "ecb.csv"')
    command = "rebalance --target AAA=0.2,Nestlé=0.3,EEE=0.5 --holdings"
    found = ask(f"{command} export.csv --mandate euro.toml {quoted}")
    expected = ask(f"{command} euros.csv --prices euro_prices.csv")
    assert found["orders"] == expected["orders"]
    assert found["currency"] == "EUR"
    assert not any("only the commands" in text for text in found["messages"])


def test_prices_in_another_unit_than_is_said_do_not_reconcile(run):
    outcome = run(*f"allocate local.csv --holdings export.csv {CONVERT.replace('GBX', 'GBP')}".split())
    assert outcome.code == 2
    assert "usually in pence" in outcome.err


def test_exchange_rates_are_not_taken_for_assets_in_silence(run):
    assert "look like exchange rates" in run("read", "ecb.csv").err
    assert "Add --base" in run("read", "local.csv", "--rates", "ecb.csv").err


@pytest.mark.parametrize("first", [1, 40])
def test_history_from_before_the_rates_is_left_out_with_a_warning(ask, first):
    RATES.loc[PRICES.index[first] :].to_csv("ecb.csv")
    in_euros = PRICES.copy()
    in_euros.loc[PRICES.index[:first], in_euros.columns != "Nestlé"] = np.nan
    in_euros.to_csv("covered.csv")
    found = ask(f"allocate local.csv {CONVERT}")
    assert "older than the exchange rates" in str(found["messages"])
    assert found["weights"] == pytest.approx(ask("allocate covered.csv")["weights"], abs=1e-7)

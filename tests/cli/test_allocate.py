import io
import json

import numpy as np
import pandas as pd
import pytest

from tests.conftest import ROOT
from tests.mandates.cases import simulate
from vbport import Constraints, VBPortfolio, read_mandate
from vbport.data import load_example
from vbport.models import AutoRegressive, GaussianProcess, GaussianWishart

NAMES = ["AAPL", "MSFT", "7203", "=SUM(A1)", "XOM"]
PRICES = (50 * (1 + simulate(121, 5) + 0.006).cumprod()).set_axis(NAMES, axis=1).rename_axis("date").round(4)
RETURNS = PRICES.pct_change().iloc[1:]
FILES = {
    "prices.csv": PRICES.to_csv(),
    "shares.csv": "asset,shares\nAAPL,100\n7203,40\n",
    "weights.csv": "asset,weight\nAAPL,0.7\n7203,0.3\n",
    "quotes.csv": "asset,price\n" + "".join(f"{name},10\n" for name in NAMES),
    "typo.csv": "asset,shares\nAPPL,100\n",
    "money.csv": "asset,Market Value\nAAPL,5000\n",
    "position_value.csv": "asset,Position value\nAAPL,5000\n",
    "dollars.csv": "asset,weight\nAAPL,6000\nXOM,4000\n",
    "sold_out.csv": "Ticker,No. of shares\nAAPL,100\n7203,40\nGONE,0\n",
    "unclear.csv": "AAPL,0.7\nXOM,0.3\n",
    "export.csv": "Symbol,ISIN,Name,Quantity,Value\n,US0000000001,Apple,100,20000\n"
    "TM,JP0000000002,7203,40,6000\nODD,US0000000003,Odd,5,9\nCash,,,,5000\n",
    "both.csv": "Ticker,Weight,Shares held\nAAPL,0.7,100\n7203,0.3,40\n",
    "aliases.csv": "isin;ticker\nUS0000000001;AAPL\n",
    "odd_weights.csv": "asset,weight\nAAPL,35\n7203,15\nODD,50\n",
    "limits.toml": "target_volatility = 0.2\n[constraints]\nupper = 0.25\nmax_assets = 4\n",
    "typo.toml": "[constraints]\nuper = 0.3\n",
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    return tmp_path


@pytest.fixture
def answer(run):
    def as_json(command):
        outcome = run("allocate", *command.split(), "--format", "json")
        assert outcome.code == 0, outcome.err
        return json.loads(outcome.out)

    return as_json


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("", {}),
        ("--model ar --order 2 --horizon 3", {"model": AutoRegressive(2), "horizon": 3}),
        ("--model gp --length-scale 9 --amplitude 2", {"model": GaussianProcess(9, 2)}),
        ("--half-life 24 --prior empirical", {"model": GaussianWishart("empirical", half_life=24)}),
        ("--benchmark weights.csv", {"benchmark": {"AAPL": 0.7, "7203": 0.3}}),
        (
            "--budget 0,1 --risk-free 0.02 --target-volatility 0.05",
            {"constraints": Constraints(budget=(0, 1)), "risk_free": 0.02, "target_volatility": 0.05},
        ),
        (
            "--lower -1 --budget 0 --max-gross 0.1",
            {"constraints": Constraints(lower=-1, budget=0, max_gross=0.1)},
        ),
        (
            "--mandate limits.toml --upper 0.3 --risk-aversion 20",
            {"constraints": Constraints(upper=0.3, max_assets=4), "risk_aversion": 20},
        ),
    ],
)
def test_flags_give_the_weights_that_python_does(answer, flags, options):
    expected = VBPortfolio(**options).fit(RETURNS).weights_.to_dict()
    assert answer(f"prices.csv {flags}")["weights"] == pytest.approx(expected, abs=1e-7)


def test_predictors_are_read_as_they_stand(answer):
    signal = (100 * RETURNS["XOM"].shift(-1).fillna(-0.1)).rename("signal")
    signal.to_csv("signal.csv")
    expected = VBPortfolio().fit(RETURNS, predictors=signal).expected_returns_["XOM"]
    assert expected < -0.01
    found = answer("prices.csv --predictors signal.csv")["assets"]["XOM"]["expected_return"]
    assert found == pytest.approx(12 * expected)


def test_the_example_mandate_runs(answer, folder):
    (folder / "mandate.toml").write_bytes((ROOT / "examples" / "mandate.toml").read_bytes())
    expected = VBPortfolio(**read_mandate("mandate.toml")).fit(load_example("industries")).weights_
    assert answer("--example industries --mandate mandate.toml")["weights"] == pytest.approx(
        expected.to_dict()
    )


def test_orders_balance_against_the_last_prices(answer):
    found = answer("prices.csv --holdings shares.csv --cash 5000 --cost 0.002 --horizon 12")
    last, shares = PRICES.iloc[-1], pd.Series({"AAPL": 100, "7203": 40})
    values, wealth = (pd.Series(found["orders"]) * last).dropna(), 5000 + (shares * last).sum()
    assert all(type(order) is int for order in found["orders"].values())
    assert 0 <= found["cash"] == pytest.approx(5000 - values.sum() - 0.002 * values.abs().sum())
    held = (shares * last / wealth).dropna()
    expected = VBPortfolio(cost=0.002, horizon=12).fit(RETURNS, holdings=held).weights_
    assert found["weights"] == pytest.approx(expected.to_dict(), abs=1e-7)


def test_cash_alone_buys_at_the_quoted_prices(answer):
    assert sum(answer("prices.csv --cash 1005 --prices quotes.csv")["orders"].values()) == 100


def test_other_words_for_shares_and_a_closed_position_change_nothing(answer):
    assert answer("prices.csv --holdings sold_out.csv") == answer("prices.csv --holdings shares.csv")


@pytest.mark.parametrize(
    "flags", ["--aliases US0000000001=AAPL --keep ODD", "--aliases aliases.csv --keep *"]
)
def test_an_export_gives_the_orders_of_its_shares_and_cash(answer, flags):
    found = answer(f"prices.csv --holdings export.csv {flags}")
    assert found.pop("kept") == {"ODD": 5}
    assert "Kept untouched" in found["messages"].pop(0)
    assert found == answer("prices.csv --holdings shares.csv --cash 5000")


def test_a_list_of_weights_with_shares_beside_gives_orders_only_when_asked(answer):
    assert answer("prices.csv --holdings both.csv") == answer("prices.csv --holdings weights.csv")
    assert answer("prices.csv --holdings both.csv --cash 0") == answer("prices.csv --holdings shares.csv")


def test_keep_needs_no_name(run):
    for flags in ("--keep --format json", "--format json --keep"):
        outcome = run(*f"allocate prices.csv --holdings export.csv {flags}".split())
        assert json.loads(outcome.out)["kept"] == {"US0000000001": 100, "ODD": 5}


def test_the_flag_takes_the_place_of_the_cash_in_the_file(answer):
    found = answer("prices.csv --holdings export.csv --aliases apple=AAPL --keep ODD --cash 70")
    assert found["orders"] == answer("prices.csv --holdings shares.csv --cash 70")["orders"]


def test_what_is_kept_is_not_traded_though_it_has_returns(answer):
    free = answer("prices.csv --holdings shares.csv --cash 5000 --lower 0.1")
    kept = answer("prices.csv --holdings shares.csv --cash 5000 --lower 0.1 --keep AAPL")
    assert "AAPL" in free["orders"]
    assert "AAPL" not in kept["orders"]
    assert min(weight for name, weight in kept["weights"].items() if name != "AAPL") >= 0.1 - 1e-9


def test_weights_are_of_what_is_not_kept(answer):
    found = answer("prices.csv --holdings odd_weights.csv --keep ODD --max-turnover 0")
    assert [found["weights"][name] for name in ("AAPL", "7203")] == pytest.approx([0.7, 0.3])


def test_the_plot_is_written_though_the_output_is_closed(run, folder, monkeypatch):
    def close(*_):
        raise SystemExit(1)

    monkeypatch.setattr("vbport.cli.allocate.output.print_allocation", close)
    run("allocate", "prices.csv", "--plot", "frontier.svg")
    assert "<svg" in (folder / "frontier.svg").read_text()


def test_holdings_as_weights_limit_turnover_and_give_no_orders(answer):
    found = answer("prices.csv --holdings weights.csv --max-turnover 0.1")
    assert found["portfolio"]["turnover"] == pytest.approx(0.1)
    assert "orders" not in found


def test_tables_and_csv_show_weights_orders_and_frontier(run, folder):
    text = run("allocate", "prices.csv", "--cash", 9000, "--frontier", "--plot", "frontier.png").out
    assert all(
        words in text for words in ("risk share", "Orders in whole shares", "left in cash", "Frontier")
    )
    assert (folder / "frontier.png").read_bytes().startswith(b"\x89PNG")
    orders = pd.read_csv(io.StringIO(run("allocate", "prices.csv", "--cash", 9000, "--format", "csv").out))
    assert "'=SUM(A1)" in orders["asset"].tolist()
    assert 8000 < (orders["order"] * orders["price"]).sum() <= 9000
    curve = run("allocate", "prices.csv", "--risk-aversions", "1,5,25", "--format", "csv").out
    points = pd.read_csv(io.StringIO(curve), index_col=0)
    np.testing.assert_allclose(points.iloc[1, -5:], VBPortfolio().fit(RETURNS).weights_, atol=1e-7)


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("prices.csv --holdings typo.csv", "typo.csv names 'APPL'"),
        ("prices.csv --holdings export.csv", "untouched with --keep"),
        ("prices.csv --holdings export.csv --keep ODE", "Did you mean 'ODD'"),
        ("prices.csv --holdings export.csv --aliases AAPL", "two columns"),
        ("prices.csv --keep ODD", "Add --holdings"),
        ("prices.csv --holdings unclear.csv", "weights or shares"),
        ("prices.csv --holdings money.csv", "'Market Value', could hold money"),
        ("prices.csv --holdings position_value.csv", "could hold money"),
        ("prices.csv --holdings dollars.csv --lower -0.1", "10,000 times wealth"),
        ("prices.csv --holdings absent.csv", "absent.csv"),
        ("prices.csv --holdings weights.csv --cash 5", "orders need shares"),
        ("prices.csv --cash -5", "nothing to invest"),
        ("prices.csv --cash nan", "finite"),
        ("--example synthetic --cash 5", "--prices"),
        ("prices.csv --prices quotes.csv", "--cash"),
        ("prices.csv --mandate typo.toml", "Did you mean 'upper'"),
        ("prices.csv --upper 0.1", "InfeasibleError"),
        ("prices.csv --budget half", "--budget"),
        ("prices.csv --max-turnover 0.1", "--holdings"),
        ("prices.csv --order 2", "--model ar"),
        ("prices.csv --model gq", "Did you mean"),
        ("prices.csv --risk-aversion 9000", "DivergenceError"),
        ("prices.csv --target-volatility 0.1 --risk-aversion 2", "Leave out"),
        ("prices.csv --frontier --cash 500 --format csv", "--format json"),
        ("prices.csv --plot prices.csv", ".png"),
    ],
)
def test_bad_input_exits_with_the_remedy_and_no_result(run, command, words):
    outcome = run("allocate", *command.split())
    assert (outcome.code, outcome.out) == (2, "")
    assert words in outcome.err

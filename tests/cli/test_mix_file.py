"""--mix takes any file of holdings, and a backtest says what it assumed."""

import html

import pandas as pd
import pytest

from tests.cli.conftest import PRICES

BACKTEST = "backtest prices.csv --window 100 --strategies equal"
LAST = PRICES.iloc[-1]
WORTH = 10 * LAST["AAA"] + 5 * LAST["BBB"] + 500


@pytest.mark.parametrize(
    ("text", "flags", "expected"),
    [
        ("asset,shares\nAAA,10\nBBB,5\nCash,500\n", "", [10 * LAST["AAA"] / WORTH, 5 * LAST["BBB"] / WORTH]),
        ("Name,Quantity,Value\nAlpha,3,600\nBBB,2,300\nCash,,100\n", "--aliases Alpha=AAA", [0.6, 0.3]),
        ("Symbol,Quantity,Value\nAAA,3,600\nBBB,2,200\nOTHER,1,200\n", "", [0.75, 0.25]),
        ("asset,weight\nAAA,60\nBBB,30\nCash,10\n", "", [0.6, 0.3]),
        ("asset,weight\nAAA,0.6\nBBB,0.3\n", "", [0.6, 0.3]),
        ("AAA,0.6\nBBB,0.3\n", "", [0.6, 0.3]),
        ("AAA,2\nBBB,-1\n", "", [2, -1]),
    ],
)
def test_a_mix_has_the_weights_of_its_file(ask, files, text, flags, expected):
    (files / "mix.csv").write_text(text)
    ask(f"{BACKTEST} --mix mix.csv --save-weights w.csv {flags}")
    weights = pd.read_csv("w.csv", index_col="strategy").loc["mix.csv"].iloc[0]
    assert weights[["AAA", "BBB"]].tolist() == pytest.approx(expected)


def test_two_starting_accounts_add_up(ask, files):
    (files / "one.csv").write_text("Symbol,Quantity,Value\nAAA,3,600\n")
    (files / "two.csv").write_text("Symbol,Quantity,Value\nBBB,2,400\n")
    added = ask(f"{BACKTEST} --holdings one.csv --holdings two.csv")["summary"]
    assert added == ask(f"{BACKTEST} --holdings AAA=0.6,BBB=0.4")["summary"]


def test_a_backtest_says_what_it_assumed_on_its_page(ask, files):
    messages = ask(f"{BACKTEST},gw --benchmark-returns index.csv --report page.html")["messages"]
    for words in ("earn 0", "changes the weights", "rolling window of 100"):
        assert words in " ".join(messages)
    page = (files / "page.html").read_text(encoding="utf-8")
    assert all(html.escape(text[1:]) in page for text in messages)

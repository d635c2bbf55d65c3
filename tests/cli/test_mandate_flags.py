"""The flags and mandate keys of relative, restricted, soft and concentration limits."""

import pandas as pd
import pytest

from tests.cli.conftest import HELD, RETURNS, SECTORS
from vbport import Constraints, VBPortfolio

BANDS = {name: (members, -0.02, 0.02) for name, members in SECTORS.items()}
CAPS = {name: (members, None, 0.41) for name, members in SECTORS.items()}
BAND_TABLES = "".join(
    f"[constraints.active_groups.{name}]\nmembers = {members}\nlow = -0.02\nhigh = 0.02\n"
    for name, members in SECTORS.items()
)
ALLOCATE = "allocate prices.csv --holdings held.csv --benchmark equal --risk-aversion 1 --no-risk-forecast"


def weights_under(**limits):
    strategy = VBPortfolio(constraints=Constraints(**limits), benchmark="equal", risk_aversion=1)
    return strategy.fit(RETURNS, holdings=HELD).weights_.to_dict()


@pytest.mark.parametrize(
    ("flags", "keys", "limits"),
    [
        ("--no-buy", "no_buy = true", {"no_buy": True}),
        ("--no-sell", "no_sell = true", {"no_sell": True}),
        ("--no-sell-list AAA,EEE", 'no_sell = ["AAA", "EEE"]', {"no_sell": ["AAA", "EEE"]}),
        ("--no-buy-list list.csv", 'no_buy = ["BBB", "DDD"]', {"no_buy": ["BBB", "DDD"]}),
        ("--concentration 0.2,0.3", "concentration = [0.2, 0.3]", {"concentration": (0.2, 0.3)}),
        ("--groups stocks.csv --max-active-group 0.02", BAND_TABLES, {"active_groups": BANDS}),
        (
            "--groups stocks.csv --max-active-group 0.02 --max-group 0.41",
            None,
            {"active_groups": BANDS, "groups": CAPS},
        ),
        (
            "--upper 0.1 --max-turnover 0 --soft upper=0.5 --soft max-turnover=0.01",
            "upper = 0.1\nmax_turnover = 0\nsoft = { upper = 0.5, max_turnover = 0.01 }",
            {"upper": 0.1, "max_turnover": 0, "soft": {"upper": 0.5, "max_turnover": 0.01}},
        ),
        (
            "--max-active fees.csv",
            'max_active = { AAA = 0.01, "*" = 0.001 }',
            {"max_active": {"AAA": 0.01, "*": 0.001}},
        ),
    ],
)
def test_the_flag_and_the_key_give_the_weights_of_python(ask, files, flags, keys, limits):
    (files / "list.csv").write_text("Reason,Ticker\nmerger,BBB\ninsider,DDD\nsanction,OTHER\n")
    expected = weights_under(**limits)
    assert (pd.Series(expected) - pd.Series(weights_under())).abs().max() > 0.01
    assert ask(f"{ALLOCATE} {flags}")["weights"] == pytest.approx(expected, abs=1e-6)
    if keys is not None:
        (files / "m.toml").write_text(f"[constraints]\n{keys}\n", encoding="utf-8")
        assert ask(f"{ALLOCATE} --mandate m.toml")["weights"] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("text", ["BBB\nDDD\n", "BBB,DDD\n", "asset\nBBB\nDDD\nBBB\n"])
def test_a_restricted_list_adds_to_the_mandates(ask, files, text):
    (files / "list.txt").write_text(text)
    (files / "m.toml").write_text('[constraints]\nno_buy = ["EEE"]\n')
    found = ask(f"{ALLOCATE} --mandate m.toml --no-buy-list list.txt")["weights"]
    assert found == pytest.approx(weights_under(no_buy=["BBB", "DDD", "EEE"]), abs=1e-6)


def test_a_backtest_never_buys_a_restricted_asset(ask):
    ask("backtest prices.csv --window 60 --strategies equal --no-buy-list AAA --save-weights w.csv")
    weights = pd.read_csv("w.csv")
    assert weights["AAA"].abs().max() < 1e-9
    assert weights["BBB"].to_numpy() == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--no-buy-list AAB", "neither an asset nor a file"),
        ("--soft upper", "as in upper=0.5"),
        ("--soft uper=1", "Did you mean 'upper'"),
        ("--concentration 5,40", "below 1"),
        ("--max-active-group 0.1", "needs both --groups"),
        ("--mandate custom.toml", "`custom` is a Python function"),
        ("--mandate penalty.toml", "`penalty` is a Python function"),
    ],
)
def test_refusals(run, files, flags, message):
    (files / "custom.toml").write_text('[constraints]\ncustom = "lambda w: []"\n')
    (files / "penalty.toml").write_text("penalty = 0.1\n")
    outcome = run(*ALLOCATE.split(), *flags.split())
    assert outcome.code == 2
    assert message in outcome.err

"""A command says what it assumed, and its notes and warnings reach its page and its JSON."""

import html

import pytest

from tests.cli.conftest import RETURNS
from vbport import VBPortfolio

ALLOCATE = "allocate prices.csv --no-risk-forecast"


@pytest.mark.parametrize(
    ("assumes", "states", "words"),
    [
        ("", "--risk-free 0", "earn 0"),
        ("--holdings held.csv --cost 0.001", "--holdings held.csv --cost 0.001 --horizon 1", "Set --horizon"),
        ("--benchmark-returns index.csv", "--benchmark equal", "changes the weights"),
        ("--periods-per-year 4", "--periods-per-year 4 --window 40", "add --window 40"),
    ],
)
def test_allocate_says_what_it_assumed(ask, assumes, states, words):
    assert words in " ".join(ask(f"{ALLOCATE} {assumes}")["messages"])
    assert words not in " ".join(ask(f"{ALLOCATE} {states}")["messages"])


def test_a_window_fits_the_last_rows(ask, run):
    expected = VBPortfolio().fit(RETURNS.iloc[-30:]).weights_.to_dict()
    assert ask(f"{ALLOCATE} --window 30")["weights"] == pytest.approx(expected, abs=1e-7)
    assert run(*ALLOCATE.split(), "--window", 500).code == 2


def test_every_message_is_on_the_page_once(ask, files):
    (files / "export.csv").write_text(
        "Symbol,Quantity,Price\nAAA,100,0.01\nBBB,10,0.01\nPending Activity,,\n"
    )
    found = ask(f"{ALLOCATE} --holdings export.csv --trust export --upper 25 --report page.html")
    page = (files / "page.html").read_text(encoding="utf-8")
    assert any("no export values" in text for text in found["messages"])  # a warning
    assert any("limits nothing" in text for text in found["messages"])  # a note
    assert [page.count(html.escape(text[1:])) for text in found["messages"]] == [1] * len(found["messages"])


def test_volatilities_may_be_in_a_second_file(ask, files):
    (files / "correlations.csv").write_text(",Stocks,Bonds,Gold\nStocks,1\nBonds,0.1,1\nGold,0.05,0.3,1\n")
    (files / "risks.csv").write_text("Asset,Return,Volatility\nGold,4%,15%\nStocks,7%,16%\nBonds,3.5%,5%\n")
    found = ask("allocate --covariance correlations.csv --volatilities risks.csv --per year")
    assert found["weights"] == pytest.approx(ask("allocate --covariance published.csv --per year")["weights"])


def test_the_long_run_prior_gets_no_note_on_the_window(ask):
    assert "--window" not in " ".join(ask(f"{ALLOCATE} --periods-per-year 4 --prior long-run")["messages"])


def test_notes_fit_the_terminal_and_the_risk_forecast_is_explained(run, files, monkeypatch):
    monkeypatch.setenv("COLUMNS", "60")
    outcome = run("allocate", "prices.csv", "--horizon", "3", "--mandate", "goal.toml")
    assert "Cash is assumed" in outcome.err
    assert max(len(line) for line in outcome.err.splitlines() if "read as" not in line) <= 60
    assert "your horizon of 3 months, add --periods 3." in " ".join(outcome.out.split())


def test_two_volatilities_come_with_their_difference(run, files):
    calm_of_late = RETURNS.copy()
    calm_of_late.iloc[-24:] *= 0.3
    calm_of_late.to_csv(files / "calm.csv")
    assert "starts from recent volatility" in " ".join(run("allocate", "calm.csv").out.split())

"""`vbport project` and `vbport stress`, against the library."""

import pandas as pd
import pytest

from tests.cli.conftest import HELD, PRICES, RETURNS
from vbport import forecast_risk, project, stress


def test_a_projection_is_the_librarys(ask):
    found = ask(
        "project prices.csv --holdings held.csv --capital 100 --flows 0=5,4=-12 --glide 6:BBB=0.5 --years 15 "
        "--inflation 0.02 --fee 0.005 --risk-free 0.03 --paths 500"
    )
    options = {"years": 15, "capital": 100, "inflation": 0.02, "fee": 0.005, "risk_free": 0.03, "paths": 500}
    expected = project(RETURNS, {0: HELD, 6: {"BBB": 0.5}}, flows={0: 5, 4: -12}, **options)
    assert found["success"] == pytest.approx(expected.success)
    assert found["safe_withdrawal"] == pytest.approx(expected.safe_withdrawal(0.9))
    assert found["years"]["15"]["median"] == pytest.approx(expected.wealth.loc[15].median())


def test_published_assumptions_lead_with_sentences_and_write_a_page(run, files):
    command = "project --covariance published.csv --per year --mix Stocks=0.6,Bonds=0.4 --capital 1e6"
    outcome = run(*command.split(), "--flows", "-40000", "--paths", "500", "--report", "plan.html")
    assert outcome.out.startswith("No inflation is allowed for.")
    assert "The chance that the money lasts 30 years is" in outcome.out
    assert "expected return of 5.6%" in " ".join(outcome.out.split())
    page = (files / "plan.html").read_text(encoding="utf-8")
    assert "If returns are two points lower" in page
    assert "It is taken as certain" in page
    assert "s money" not in outcome.out + page


def test_flows_that_start_at_the_horizon_draw_a_warning(ask):
    found = ask("project prices.csv --mix equal --capital 100 --flows 0=5,2=-12 --years 2 --paths 50")
    assert any("from year 2 have no effect" in str(message) for message in found["messages"])


def test_without_weights_they_are_chosen_and_named(ask):
    found = ask("project prices.csv --upper 0.25 --years 2 --paths 50")
    assert max(found["weights"]["0"].values()) <= 0.25 + 1e-9
    assert any("were chosen for you" in str(message) for message in found["messages"])


def test_a_shock_is_the_librarys(ask):
    found = ask("stress prices.csv --holdings held.csv --shock AAA=-30% --periods 3")
    expected = stress(RETURNS, HELD, {"AAA": -0.3}, periods=3)
    assert found["portfolio"] == pytest.approx(expected.portfolio.to_dict())


def test_with_no_shock_an_accounts_worst_month_is_replayed(ask):
    values = (PRICES.iloc[-1] * pd.Series({"AAA": 100, "Nestlé": 40})).dropna()
    worst = (RETURNS[values.index] @ values).min() / (values.sum() + 3000)
    found = ask("stress prices.csv --holdings account.csv")
    assert found["scenarios"]["Worst month"]["return"] == pytest.approx(worst)


def test_allocate_names_the_other_prior_and_its_page_has_the_replays(run, files):
    assert "--prior long-run" in run("allocate", "prices.csv").err
    assert "--prior" not in run("allocate", "prices.csv", "--prior", "long-run", "--report", "a.html").err
    assert "Worst year" in (files / "a.html").read_text(encoding="utf-8")


def test_a_backtest_takes_the_prior(run, files):
    command = ["backtest", "prices.csv", "--strategies", "gw", "--window", "90", "--format", "csv"]
    default = run(*command)
    assert run(*command, "--prior", "default").out == default.out
    assert run(*command, "--prior", "long-run").out not in ("", default.out)


def test_the_yearly_volatility_does_not_grow_with_the_horizon(ask):
    def yearly(periods):
        found = ask(f"risk prices.csv --holdings held.csv --periods {periods}")
        return found["risk_forecast"]["yearly_volatility"]

    assert yearly(360) == pytest.approx(yearly(12), rel=0.25)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("project --mix AAA=1 --flows -40000", "Add --capital"),
        ("project --mix AAA=1 --capital 9 --flows -40,000", "thousands separator"),
        ("project --mix AAA=1 --glide BBB=1", "--glide"),
        ("project --mix AAA=1 --upper 0.3", "is for choosing weights"),
        ("stress --mix AAA=1 --shock AAA", "--shock"),
        ("stress --mix AAA=1 --between 1900-01-01,1901-01-01", "outside the data"),
    ],
)
def test_bad_flags(run, files, command, message):
    outcome = run(*command.split(), "prices.csv")
    assert outcome.code == 2
    assert message in outcome.err


def test_a_stress_test_reads_alike_in_python_and_in_the_command(run, files):
    outcome = stress(RETURNS, {"AAA": 0.99999, "BBB": 0.00001}, {"AAA": -0.3}, periods=2)
    printed = run(
        "stress", "prices.csv", "--mix", "AAA=0.99999,BBB=0.00001", "--shock", "AAA=-0.3", "--periods", 2
    )
    for text in (str(outcome), printed.out):
        assert "over 2 months, expect a loss of 30.0%" in text
        assert text.split()[-1] == "0.00%"


def test_a_projection_shows_whole_money_and_no_withdrawal_as_paid_in(run, files):
    flags = ["--mix", "AAA=1", "--capital", "327465.7", "--flows", "-9000", "--years", "3", "--paths", "200"]
    printed = " ".join(run("project", "prices.csv", *flags).out.split())
    assert "from 327,466 now" in printed and "net flow" in printed and "paid in" not in printed


@pytest.mark.parametrize("form", ["csv", "json"])
def test_a_saved_allocation_with_orders_keeps_its_weights_and_its_cash(run, ask, files, form):
    allocate = "allocate prices.csv --holdings account.csv --budget 0.7"
    weights = ask(allocate)["weights"]
    (files / f"plan.{form}").write_text(run(*allocate.split(), "--format", form).out, encoding="utf-8")
    shocked = ask(f"stress prices.csv --mix plan.{form} --shock AAA=-0.3")
    assert shocked["portfolio"]["return"] == pytest.approx(
        stress(RETURNS, weights, {"AAA": -0.3}).portfolio["return"]
    )
    assert "scaled" not in str(shocked.get("messages"))
    risk = ask(f"risk prices.csv --mix plan.{form}")
    assert risk["cash"] == pytest.approx(0.3)
    assert risk["risk_forecast"]["cvar"] == pytest.approx(forecast_risk(RETURNS, weights)["cvar"])


def test_a_mandate_beside_holdings_is_said_to_play_no_part(run, files):
    (files / "caps.toml").write_text("[constraints]\nupper = 0.25\n")
    outcome = run(
        *["stress", "prices.csv", "--holdings", "held.csv", "--mandate", "caps.toml", "--shock", "AAA=-0.3"]
    )
    assert "as they are" in " ".join(outcome.err.split())


def test_a_projection_says_that_the_columns_stand_in_for_a_market_that_is_not_given(ask):
    command = "project prices.csv --mix AAA=1 --years 2 --paths 50"
    assert "all 5 assets in the returns as the market" in " ".join(ask(command)["summary"])
    assert "as the market" not in " ".join(ask(f"{command} --market stocks.csv")["summary"])

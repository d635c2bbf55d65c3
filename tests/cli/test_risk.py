import io

import pandas as pd
import pytest

from tests.cli.conftest import HELD, INDEX, PRICES, RETURNS
from vbport import forecast_risk
from vbport.estimators.holdings_risk import risk_shares


def test_the_figures_are_the_librarys_whatever_the_spelling(ask):
    found = ask("risk prices.csv --holdings held.csv --tail 0.01 --periods 6 --benchmark-returns index.csv")
    expected = forecast_risk(RETURNS, HELD, tail=0.01, periods=6, benchmark_returns=INDEX)
    assert {name: found["risk_forecast"][name] for name in expected.index} == pytest.approx(
        expected.to_dict()
    )
    shares = {name: row["risk_share"] for name, row in found["positions"].items()}
    assert shares == pytest.approx(risk_shares(RETURNS, HELD)[list(HELD)].to_dict())


def test_an_account_is_told_in_money(run, files):
    values = (PRICES.iloc[-1] * pd.Series({"AAA": 100, "Nestlé": 40})).dropna()
    worth = values.sum() + 3000
    loss = forecast_risk(RETURNS, values / worth)["value_at_risk"]
    assert f"{loss:.2%} ({loss * worth:,.0f})" in run("risk", "prices.csv", "--holdings", "account.csv").out
    text = run("risk", "prices.csv", "--holdings", "account.csv", "--format", "csv").out
    assert pd.read_csv(io.StringIO(text), index_col=0)["value"].to_dict() == pytest.approx(values.to_dict())


def test_it_needs_holdings(run, files):
    outcome = run("risk", "prices.csv")
    assert outcome.code == 2
    assert "--holdings" in outcome.err


def test_the_risk_free_rate_may_be_a_file_as_in_a_backtest(ask, files):
    cash = pd.Series(0.001, RETURNS.index, name="cash")
    cash.iloc[-1] = 0.004
    cash.to_csv(files / "cash.csv")
    (files / "half.csv").write_text("asset,weight\nAAA,0.5\nCash,0.5\n")
    found = ask("risk prices.csv --holdings half.csv --risk-free cash.csv")["risk_forecast"]
    expected = forecast_risk(RETURNS, {"AAA": 0.5}, risk_free=1.004**12 - 1)
    assert found["expected_return"] == pytest.approx(expected["expected_return"])
    allocate = "allocate prices.csv --budget 0,1 --risk-aversion 30 --risk-free"
    weights = ask(f"{allocate} cash.csv")["weights"]
    assert weights == pytest.approx(ask(f"{allocate} {1.004**12 - 1}")["weights"])
    assert weights != pytest.approx(ask(f"{allocate} 0")["weights"])

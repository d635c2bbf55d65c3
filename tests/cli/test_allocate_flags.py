"""Objectives, limits, costs, outside data and the user's own forecasts give what the library does."""

import numpy as np
import pandas as pd
import pytest

from tests.cli.conftest import CAPS, FACTORS, HELD, INDEX, NAMES, PRICES, RETURNS, SCORES, SECTORS, VOLUMES
from vbport import Constraints, Costs, FactorRisk, ForecastPortfolio, VBPortfolio
from vbport.models import GaussianWishart
from vbport.objectives import MaxSharpe, MinRisk, RiskParity

MEANS = {name: (4 + i) / 100 for i, name in enumerate(NAMES)}
TRADING = {"holdings": HELD, "volumes": VOLUMES, "capital": 1e6}
TODAY = pd.DataFrame([[1, 9, 3, 4, 2]], RETURNS.index[-1:], NAMES)


def limited(**limits):
    return {"constraints": Constraints(**limits)}


@pytest.mark.parametrize(
    ("flags", "options", "inputs"),
    [
        ("prices.csv --objective max-sharpe", {"objective": MaxSharpe()}, {}),
        (
            "prices.csv --objective min-cvar --tail 0.3 --target-return 0.05",
            {"objective": MinRisk("cvar", tail=0.3, target_return=0.05)},
            {},
        ),
        (
            "prices.csv --objective risk-parity --budgets means.csv",
            {"objective": RiskParity(budgets=MEANS)},
            {},
        ),
        (
            "prices.csv --budget 0,1 --target-volatility 0.04 --calibrate",
            limited(budget=(0, 1)) | {"target_volatility": 0.04, "calibrate": True},
            {},
        ),
        ("prices.csv --min-position 0.3", limited(min_position=0.3), {}),
        (
            "prices.csv --groups stocks.csv --max-group 0.36 --min-group 0.3",
            limited(groups={name: (members, 0.3, 0.36) for name, members in SECTORS.items()}),
            {},
        ),
        (
            "prices.csv --benchmark fund.csv --max-active 0.02",
            limited(max_active=0.02) | {"benchmark": HELD},
            {},
        ),
        (
            "with_index.csv --benchmark-returns IDX --max-tracking-error 0.015",
            limited(max_tracking_error=0.015),
            {"benchmark_returns": INDEX},
        ),
        ("prices.csv --benchmark-returns index.csv", {}, {"benchmark_returns": INDEX}),
        (
            "prices.csv --holdings held.csv --cost fees.csv",
            {"cost": {"AAA": 0.01, "*": 0.001}},
            {"holdings": HELD},
        ),
        ("bars.csv --holdings held.csv --impact 0.1 --capital 1e6", {"cost": Costs(impact=0.1)}, TRADING),
        (
            "prices.csv --holdings held.csv --volumes volumes.csv --capital 1e6 --max-participation 0.01",
            limited(max_participation=0.01),
            TRADING,
        ),
        (
            "prices.csv --holdings held.csv --capital 1e6 --per-order 90 --min-order 1e5",
            limited(min_order=1e5) | {"cost": Costs(per_order=90)},
            TRADING,
        ),
        (
            "prices.csv --lower -1 --budget 0,3 --risk-aversion 1 --borrow 0.01 --financing 0.02",
            limited(lower=-1, budget=(0, 3))
            | {"risk_aversion": 1, "cost": Costs(borrow=0.01, financing=0.02)},
            {},
        ),
        ("prices.csv --market stocks.csv", {"model": GaussianWishart(market=CAPS)}, {}),
        ("prices.csv --signals scores.csv", {}, {"signals": SCORES}),
        (
            "prices.csv --signals today.csv --information-coefficient 0.1",
            {"information_coefficient": 0.1},
            {"signals": TODAY},
        ),
        (
            "prices.csv --mandate goal.toml --tail 0.4 --no-calibrate --signals scores.csv",
            {"objective": MinRisk("cvar", tail=0.4), "information_coefficient": 0.05},
            {"signals": SCORES},
        ),
    ],
)
def test_flags_give_the_weights_that_python_does(ask, flags, options, inputs):
    expected = VBPortfolio(**options).fit(RETURNS, **inputs).weights_
    assert (expected - VBPortfolio().fit(RETURNS).weights_).abs().max() > 1e-3
    assert ask(f"allocate {flags}")["weights"] == pytest.approx(expected.to_dict(), abs=1e-6)


def test_published_assumptions_need_no_history(ask):
    names, spreads = ["Stocks", "Bonds", "Gold"], np.array([0.16, 0.05, 0.15])
    correlations = np.array([[1, 0.1, 0.05], [0.1, 1, 0.3], [0.05, 0.3, 1]])
    covariance = pd.DataFrame(correlations * np.outer(spreads, spreads), names, names)
    fit = ForecastPortfolio(
        per="year", mean=pd.Series([0.07, 0.035, 0.04], names), covariance=covariance
    ).fit()
    found = ask("allocate --covariance published.csv --per year")
    assert found["weights"] == pytest.approx(fit.weights_.to_dict())


def test_a_mean_alone_takes_its_risk_from_the_history(ask):
    expected = ForecastPortfolio(per="year", mean=MEANS).fit(RETURNS).weights_.to_dict()
    assert ask("allocate prices.csv --mean means.csv --per year")["weights"] == pytest.approx(expected)


def test_a_factor_model_from_files_with_a_limit_on_an_exposure(ask):
    loadings = pd.DataFrame({"market": 1.0, "value": np.linspace(-1, 1, 5)}, NAMES)
    risk = FactorRisk(loadings, np.diag([0.03, 0.01]), 0.04)
    limits = limited(exposures={"value": (None, 0.1)})
    expected = ForecastPortfolio(per="year", mean=MEANS, covariance=risk, **limits).fit().weights_.to_dict()
    found = ask(
        "allocate --mean means.csv --per year --loadings loadings.csv --factor-covariance factor_cov.csv "
        "--specific-variance 0.04 --exposure value=:0.1"
    )
    assert found["weights"] == pytest.approx(expected)
    assert found["exposures"]["value"]["exposure"] == pytest.approx(0.1)


def test_the_capital_is_the_value_of_the_account(ask):
    worth = 3000 + 100 * PRICES["AAA"].iloc[-1] + 40 * PRICES["Nestlé"].iloc[-1]
    command = "allocate prices.csv --holdings account.csv --per-order 5 --horizon 12"
    assert ask(command)["weights"] == pytest.approx(ask(f"{command} --capital {worth}")["weights"])


def test_the_risk_forecast_leads_and_can_be_turned_off(run, ask):
    fit = VBPortfolio().fit(RETURNS)
    expected, found = (
        fit.risk_forecast(0.01, 3),
        ask("allocate prices.csv --tail 0.01 --periods 3 --factors factors.csv"),
    )
    assert {name: found["risk_forecast"][name] for name in expected.index} == pytest.approx(
        expected.to_dict()
    )
    assert found["exposures"]["SMB"] == pytest.approx(fit.exposures(FACTORS).loc["SMB"].to_dict())
    outcome = run("allocate", "prices.csv", "--tail", 0.01, "--periods", 3)
    assert outcome.out.startswith("Over the next 3 months")
    assert f"1 in 100 chance of losing more than {expected['value_at_risk']:.2%}" in outcome.out
    assert "optimality gap" not in outcome.err + outcome.out
    assert "optimality gap" in run("allocate", "prices.csv", "--verbose").err
    assert "risk_forecast" not in ask("allocate prices.csv --no-risk-forecast")


def test_a_forecast_far_from_the_target_names_the_flag(run, files):
    RETURNS.mul(np.where(np.arange(120) < 108, 1, 3), axis=0).to_csv("stormy.csv")
    command = ["allocate", "stormy.csv", "--budget", "0,1", "--target-volatility", 0.05]
    assert "--calibrate" in run(*command).err
    assert "--calibrate" not in run(*command, "--calibrate").err


def test_the_report_is_written_but_never_over_an_input(run, files):
    assert run("allocate", "prices.csv", "--holdings", "account.csv", "--report", "plan.html").code == 0
    assert "Allocation: prices" in (files / "plan.html").read_text(encoding="utf-8")
    assert (
        "also an input"
        in run("allocate", "prices.csv", "--market", "stocks.csv", "--report", "stocks.csv").err
    )


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("prices.csv --objective max-sharp", "Did you mean 'max-sharpe'"),
        ("prices.csv --target-return 0.05", "min-variance"),
        ("prices.csv --max-group 0.3", "--groups"),
        ("prices.csv --groups stocks.csv:sektor --max-group 0.5", "Did you mean 'sector'"),
        ("prices.csv --exposure value", "value=-0.1:0.1"),
        ("prices.csv --benchmark-returns AAB", "neither a file nor a column"),
        ("prices.csv --benchmark-returns prices.csv", "Name one"),
        ("prices.csv --cost cheap", "neither a number nor a file"),
        ("prices.csv --impact 1 --capital 1e6", "--volumes"),
        ("bars.csv --impact 1 --holdings held.csv", "capital"),
        ("prices.csv --information-coefficient 0.1", "--signals"),
        ("prices.csv --per year", "--mean"),
        ("--covariance published.csv", "--per year"),
        ("--mean means.csv --per year", "--covariance"),
        ("--covariance published.csv --per year --model ar", "--model is for"),
        ("--mean means.csv --per year --loadings loadings.csv", "--factor-covariance"),
    ],
)
def test_bad_input_exits_with_the_remedy_and_no_result(run, files, flags, words):
    outcome = run("allocate", *flags.split())
    assert (outcome.code, outcome.out) == (2, "")
    assert words in outcome.err


def test_a_limit_that_looks_like_a_percentage_draws_a_note(run, files):
    assert "For 40% of wealth, give 0.4." in run("allocate", "prices.csv", "--upper", 40).err
    assert "limits nothing" not in run("allocate", "prices.csv", "--upper", 2, "--lower", -1).err


def test_the_uncertainty_of_a_mean_is_a_multiple_of_the_covariance_or_a_file(ask):
    def volatility(flags=""):
        return ask(f"allocate --covariance published.csv --per year {flags}")["assets"]["Stocks"][
            "volatility"
        ]

    assert volatility("--mean-cov 0.44 --repair") == pytest.approx(1.2 * 0.16)
    assert volatility("--mean-cov published.csv") == pytest.approx(2**0.5 * 0.16)

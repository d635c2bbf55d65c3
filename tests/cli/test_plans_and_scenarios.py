"""--scenarios, --stages and --signal-half-life, and their keys in a mandate, against calls in Python."""

import pytest

from tests.cli.conftest import RETURNS, SCORES
from vbport import ForecastPortfolio, VBPortfolio
from vbport.objectives import MinRisk


def test_predictive_scenarios_by_flag_and_by_mandate(ask, files):
    (files / "tail.toml").write_text('objective = "min-cvar"\nscenarios = "predictive"\n')
    expected = VBPortfolio(objective=MinRisk("cvar"), scenarios="predictive").fit(RETURNS).weights_.to_dict()
    for flags in ("--objective min-cvar --scenarios predictive", "--mandate tail.toml"):
        assert ask(f"allocate prices.csv --no-risk-forecast {flags}")["weights"] == pytest.approx(expected)


@pytest.mark.parametrize("command", ["allocate --no-risk-forecast", "backtest --strategies gw --window 110"])
def test_a_short_tail_names_the_option(command, run, files):
    arguments = [*command.split(), "prices.csv", "--objective", "min-cvar"]
    assert "--scenarios predictive" in run(*arguments).err
    assert "--scenarios predictive" not in run(*arguments, "--tail", "0.2").err
    assert "--scenarios predictive" not in run(*arguments, "--scenarios", "predictive").err


def test_a_file_of_draws(ask, files):
    draws = RETURNS.reset_index(drop=True)
    draws.assign(chain=0, draw=draws.index).set_index(["chain", "draw"]).to_csv(files / "draws.csv")
    expected = ForecastPortfolio(per="period", scenarios=draws).fit().weights_.to_dict()
    answer = ask("allocate --scenarios draws.csv --per period --periods-per-year 12")
    assert answer["weights"] == pytest.approx(expected)


def test_a_plan_by_flags_and_by_mandate(ask, run, files):
    (files / "plan.toml").write_text("stages = [1, 4]\n[signal_half_life]\nscores = 2\n")
    strategy = VBPortfolio(stages=[1, 4], signal_half_life=2, cost=0.001)
    plan = strategy.fit(RETURNS, signals=SCORES).plan_
    command = "allocate prices.csv --no-risk-forecast --signals scores.csv --cost 0.001"
    for flags in ("--stages 1,4 --signal-half-life scores=2", "--mandate plan.toml"):
        assert ask(f"{command} {flags}")["plan"][1] == pytest.approx(plan.loc[2].to_dict(), abs=1e-7)
    assert "periods 2 to 5" in run(*command.split(), "--stages", "1,4").out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--stages 1,2.5", "whole number"),
        ("--stages 1,4 --objective min-cvar", "another objective"),
        ("--signal-half-life 3", "Add --signals"),
        ("--scenarios predicted", "Did you mean 'predictive'"),
        ("--scenarios absent.csv", "no file"),
        ("--scenarios scores.csv", "Add --per"),
    ],
)
def test_refusals(flags, message, run, files):
    outcome = run("allocate", "prices.csv", *flags.split())
    assert outcome.code == 2
    assert message in " ".join(outcome.err.split())

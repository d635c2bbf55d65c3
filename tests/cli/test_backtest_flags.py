"""Strategies by objective, frictions and outside data give what `walk_forward` does."""

import numpy as np
import pandas as pd
import pytest

from tests.cli.conftest import CAPS, FACTORS, INDEX, NAMES, RETURNS, SCORES, VOLUMES
from vbport import Constraints, Costs, ForecastPortfolio, VBPortfolio
from vbport.backtest import capacity, walk_forward
from vbport.baselines import EqualWeight, Markowitz, MinVariance
from vbport.models import GaussianWishart
from vbport.objectives import HierarchicalRiskParity, MaxSharpe, MinRisk

SHORT, WALK = "--window 96 --rebalance 12 --no-progress", {"window": 96, "rebalance": 12}
IMPACT = Costs(proportional=0.001, impact=1.0, per_order=5)
MANDATED = {"cost": Costs(proportional=0.002, borrow=0.01), "calibrate": True}
MASK = pd.DataFrame(True, RETURNS.index, NAMES).assign(Nestlé=False, EEE=False)
MEANS = SCORES / 1000
pytestmark = pytest.mark.filterwarnings("ignore::vbport.errors.DataWarning")


@pytest.mark.parametrize(
    ("flags", "strategies", "options"),
    [
        (
            "prices.csv --strategies hrp,markowitz:min-cvar --tail 0.2 --mix AAA=0.6,EEE=0.4 --delay 1",
            [
                VBPortfolio(objective=HierarchicalRiskParity()),
                Markowitz(objective=MinRisk("cvar", tail=0.2)),
                {"AAA": 0.6, "EEE": 0.4},
            ],
            {"delay": 1},
        ),
        (
            "prices.csv --strategies gw,min-variance --objective max-sharpe --upper 0.3",
            [
                VBPortfolio(objective=MaxSharpe(), constraints=Constraints(upper=0.3)),
                MinVariance(constraints=Constraints(upper=0.3)),
            ],
            {},
        ),
        (
            "with_index.csv --strategies gw --benchmark-returns IDX",
            [VBPortfolio()],
            {"benchmark_returns": INDEX},
        ),
        (
            "bars.csv --strategies gw --impact 1 --per-order 5 --capital 1e6",
            [VBPortfolio()],
            {"cost": IMPACT, "volumes": VOLUMES, "capital": 1e6},
        ),
        (
            "prices.csv --strategies gw --impact 1 --per-order 5 --capital 1e6 "
            "--volumes volumes.csv --plan-costs",
            [VBPortfolio(cost=IMPACT)],
            {"cost": IMPACT, "volumes": VOLUMES, "capital": 1e6},
        ),
        ("prices.csv --strategies equal --members spells.csv", [EqualWeight()], {"members": MASK}),
        ("prices.csv --strategies equal --members mask.csv", [EqualWeight()], {"members": MASK}),
        (
            "prices.csv --strategies gw,equal --market stocks.csv",
            [VBPortfolio(GaussianWishart(market=CAPS)), EqualWeight()],
            {},
        ),
        (
            "prices.csv --strategies equal --mean dated.csv --per year",
            [ForecastPortfolio(per="year", mean=MEANS), EqualWeight()],
            {},
        ),
        (
            "prices.csv --strategies gw,markowitz,equal --mandate goal.toml --signals scores.csv",
            [
                VBPortfolio(objective=MinRisk("cvar", tail=0.2), information_coefficient=0.05, **MANDATED),
                Markowitz(objective=MinRisk("cvar", tail=0.2), **MANDATED),
                EqualWeight(**MANDATED),
            ],
            {"signals": SCORES, "cost": MANDATED["cost"]},
        ),
    ],
)
def test_flags_give_the_summary_that_python_does(ask, flags, strategies, options):
    MASK.to_csv("mask.csv")
    MEANS.to_csv("dated.csv")
    found = pd.DataFrame(ask(f"backtest {flags} {SHORT}")["summary"]).T
    expected = walk_forward(RETURNS, dict(enumerate(strategies)), **WALK, **options).summary()
    assert found.to_numpy(float) == pytest.approx(expected.to_numpy(), abs=1e-6, nan_ok=True)


def test_the_check_of_risk_and_the_exposures(run, ask):
    command = f"backtest prices.csv --strategies gw,equal --check-risk --factors factors.csv {SHORT}"
    expected = walk_forward(RETURNS, {"gw": VBPortfolio()}, check_risk=True, **WALK)
    found = ask(command)
    assert found["risk_summary"]["gw"] == pytest.approx(expected.risk_summary().loc["gw"].to_dict())
    factors = FACTORS.loc[expected.returns.index]
    design = factors[["SMB", "Mkt-RF"]].assign(alpha=1.0)
    beta = np.linalg.lstsq(design, expected.returns["gw"] - factors["RF"], rcond=None)[0][0]
    assert found["attribution"]["gw"]["SMB"]["coefficient"] == pytest.approx(beta)
    text = run(*command.split()).out
    assert text.index("vbport's Bayesian strategy is “gw”") < text.index("Sortino") < text.index("bias")


def test_capacity(ask, files):
    found = ask(
        f"backtest bars.csv --strategies gw --impact 1 --per-order 5 --capacity 1e5,1e7 --plot c.svg {SHORT}"
    )
    expected = capacity(RETURNS, VBPortfolio(), [1e5, 1e7], cost=IMPACT, volumes=VOLUMES, **WALK)
    assert [row["sharpe"] for row in found["capacity"]] == pytest.approx(
        expected.summary()["sharpe"].tolist()
    )
    assert (files / "c.svg").exists()


@pytest.mark.parametrize(
    "command",
    [
        "tune prices.csv --strategy markowitz --window 60 --rebalance 12 --n-evaluations 3 --cost 0.001",
        "tune prices.csv --strategy equal --param rebalance=6:12 --window 60 --n-evaluations 3",
        "consistency prices.csv --draws 250",
    ],
)
def test_other_commands_take_a_whole_mandate(ask, command):
    assert ask(f"{command} --mandate goal.toml --no-progress")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--strategies equal:hrp", "`--strategies` is 'equal'"),
        ("--strategies gw:hpr", "hrp"),
        ("--strategies equal --objective hrp", "its own objective"),
        ("--strategies gw --tail 0.1", "min-cvar"),
        ("--strategies given", "--mean"),
        ("--mix AAA=most", "SPY=0.6"),
        ("--capacity 1e6", "--impact"),
        ("--capacity 1e6 --per-order 5 --report r.html", "--report is for one"),
        ("--members scores.csv", "neither 1 nor 0"),
    ],
)
def test_bad_input_exits_with_the_remedy_and_no_result(run, files, flags, words):
    outcome = run(*f"backtest prices.csv {flags} {SHORT}".split())
    assert (outcome.code, outcome.out) == (2, "")
    assert words in outcome.err


def test_scores_without_dates_are_accepted_with_a_note_on_look_ahead(ask):
    flags = "--window 96 --strategies gw --signals today.csv --information-coefficient 0.1"
    notes = ask(f"backtest prices.csv {flags}")["notes"]
    assert any("'today' have no dates" in text for text in notes), notes

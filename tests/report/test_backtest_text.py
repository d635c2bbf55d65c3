import numpy as np
import pandas as pd
import pytest

from vbport.report.backtest_text import describe_findings, describe_significance


@pytest.mark.parametrize(
    ("p_adjusted", "words"),
    [
        ([0.01, 0.02], "Against equal, the Sharpe ratio is significantly higher for up, and lower for down."),
        ([0.2, 0.02], "significantly lower for down. The other differences could be luck."),
        ([0.06, 0.9], "by more than luck could explain."),
        ([np.nan, np.nan], "returns that never vary have none."),
    ],
)
def test_the_verdict_follows_the_adjusted_p_values(p_adjusted, words):
    tests = pd.DataFrame(
        {"difference": [0.3, -0.3], "p_value": 0.01, "p_adjusted": p_adjusted}, ["up", "down"]
    )
    assert describe_significance(tests, "equal").endswith(words)


SUMMARY = pd.DataFrame(
    {"sharpe": [0.4, 0.9, 0.6], "annual_return": 0.07, "volatility": 0.1, "max_drawdown": 0.25},
    ["vb", "equal", "mcmc"],
)


def test_the_opening_says_who_won_and_where_ours_came():
    index = pd.Series({"sharpe": 1.0, "annual_return": 0.08})
    said = describe_findings("One.\nTwo.", SUMMARY, ["vb", "mcmc"], None, "equal", 0.03, index)
    assert said["run"] == "One. Two."
    assert (
        said["ours"] == "vbport's Bayesian strategies are “vb” and “mcmc”; the other is there for comparison."
    )
    assert said["winner"].startswith(
        "“equal” had the highest Sharpe ratio after costs, 0.90: it returned 7.0%"
    )
    assert "“mcmc” ranked 2 of 3, with 0.60. The benchmark came out ahead" in said["winner"]
    assert "a longer record" in said["luck"] and "3.00% a year" in said["cash"]


def test_the_opening_of_one_idle_strategy():
    said = describe_findings("One.", SUMMARY.iloc[:1].assign(sharpe=np.nan), [], None, "vb", 0.0)
    assert "is not vbport's" in said["ours"] and "no Sharpe ratio" in said["winner"]
    assert "a second strategy" in said["luck"] and "cash earned nothing" in said["cash"]

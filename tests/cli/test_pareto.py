import io
import json

import pandas as pd
import pytest

from vbport.data import load_example

EXAMPLE = "pareto", "--example", "synthetic", "--n-evaluations", 20


def test_each_point_has_the_risk_and_return_of_its_weights(run):
    found, returns = json.loads(run(*EXAMPLE, "--format", "json").out), load_example("synthetic")
    assert len(found["front"]) > 3 and len(found["hypervolume_history"]) == 20
    for point in found["front"]:
        earned = returns @ pd.Series(point["weights"])
        assert (point["cvar"], point["return"]) == pytest.approx(
            (-earned.nsmallest(12).mean(), earned.mean())
        )
    assert sum(found["average_weights"].values()) == pytest.approx(1)


def test_three_objectives_as_csv(run):
    outcome = run(*EXAMPLE, "--objectives", "return,var,volatility", "--upper", 0.4, "--format", "csv")
    front = pd.read_csv(io.StringIO(outcome.out), index_col="trial")
    assert list(front.columns[:4]) == ["return", "var", "volatility", "Large cap"]
    assert front["return"].is_monotonic_increasing and front.iloc[:, 3:].max().max() <= 0.4


def test_table_and_plot_keep_odd_names(run, tmp_path):
    returns = load_example("synthetic").iloc[:, 4:].set_axis(["$a$", "[red]", "cvar", "_d"], axis=1)
    returns.to_csv(tmp_path / "returns.csv")
    outcome = run("pareto", tmp_path / "returns.csv", "--n-evaluations", 20, "--plot", tmp_path / "front.svg")
    assert outcome.code == 0 and "[red]" in outcome.out and "average weight" in outcome.out
    assert "_d" in (tmp_path / "front.svg").read_text()


@pytest.mark.parametrize(
    ("objectives", "words"), [("cvar", "two or three"), ("cvar,retrun", "mean 'return'")]
)
def test_bad_objectives(run, objectives, words):
    outcome = run(*EXAMPLE, "--objectives", objectives)
    assert outcome.code == 2 and words in outcome.err

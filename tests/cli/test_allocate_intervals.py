import io
import json

import numpy as np
import pandas as pd
import pytest

from vbport import Constraints, MCMCPortfolio, VBPortfolio
from vbport.data import load_example

ALLOCATE = "allocate", "--example", "synthetic"


def test_mcmc_gives_the_estimators_weights_and_its_diagnostics(run):
    sampling = "--method", "mcmc", "--draws", 600, "--chains", 2, "--random-state", 5
    printed = run(*ALLOCATE, *sampling, "--upper", 0.3, "--intervals", "--format", "json")
    document, limits = json.loads(printed.out), Constraints(upper=0.3)
    fit = MCMCPortfolio(draws=600, chains=2, random_state=5, constraints=limits).fit(
        load_example("synthetic")
    )
    assert document["weights"] == pytest.approx(fit.weights_.to_dict())
    np.testing.assert_allclose(pd.DataFrame(document["intervals"]).T, fit.weight_intervals())
    np.testing.assert_allclose(pd.DataFrame(document["diagnostics"]).T, fit.diagnostics_)
    assert document["risk"] == pytest.approx(fit.predictive_risk().to_dict())
    assert "R-hat" in printed.err


def test_intervals_reach_the_csv_the_table_and_the_plot(run, tmp_path):
    arguments = *ALLOCATE, "--intervals", "--prob", 0.8
    table = pd.read_csv(io.StringIO(run(*arguments, "--format", "csv").out), index_col=0)
    expected = VBPortfolio().fit(load_example("synthetic")).weight_intervals(0.8, random_state=0)
    np.testing.assert_allclose(table[expected.columns], expected)
    shown = run(*arguments, "--plot", tmp_path / "weights.svg").out
    assert "80% credible intervals" in shown
    assert "value at risk" in shown
    assert "80% credible interval" in (tmp_path / "weights.svg").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--method", "mcmcc"], "Did you mean 'mcmc'"),
        (["--draws", 500], "Add --method mcmc"),
        (["--method", "mcmc", "--draws", 5], "`draws` is 5"),
        (["--method", "mcmc", "--draws", 10**12], "GB"),
        (["--method", "mcmc", "--solver", "nested"], "--solver is for"),
        (["--prob", 0.5], "Add --intervals"),
        (["--intervals", "--prob", 90], "`--prob` is 90"),
        (["--intervals", "--frontier", "--format", "csv"], "cannot hold both"),
    ],
)
def test_bad_input_exits_with_a_message(run, arguments, message):
    code, out, err = run(*ALLOCATE, *arguments)
    assert (code, out) == (2, "")
    assert message in err

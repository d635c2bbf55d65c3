import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config

from vbport.consistency import agreement, convergence
from vbport.consistency.experiments import run_experiment
from vbport.consistency.harness import ExperimentOptions, repeat
from vbport.errors import DivergenceError


def test_the_weights_approach_mcmc_and_are_nearer_than_the_plug_in(monkeypatch):
    monkeypatch.setattr(agreement, "_ROWS", (50, 200))
    means = run_experiment("weights", repetitions=4, draws=1000).table.groupby("rows").mean()
    assert means.loc[200, "variational"] < 0.7 * means.loc[50, "variational"]
    assert (means["variational"] < means["plug_in"]).all()


def test_the_factors_reach_their_limit_at_the_root_of_the_rows():
    errors = run_experiment("limit", repetitions=6).table.drop(columns="no_solution")
    slopes = np.polyfit(np.log(errors.index), np.log(errors), 1)[0]
    np.testing.assert_allclose(slopes, -0.5, atol=0.1)


def test_one_inner_sweep_is_enough_only_if_the_fixed_point_is_carried_over(monkeypatch):
    monkeypatch.setattr(convergence, "_SWEEPS", (1, 10))
    table = run_experiment("inner", repetitions=1).table
    assert table.loc[1, "restarted_value"] > 1e-4
    assert table.loc[10, "restarted_value"] < 1e-8
    assert table.loc[1, "carried_weights"] < 1e-6


def test_both_solvers_stay_under_the_bound():
    table = run_experiment("rate", repetitions=2).table
    assert (table["joint"] <= table["nested"]).all()
    assert (table["nested"] < table["bound"]).all()
    assert table["nested"].is_monotonic_decreasing


def test_the_gap_grows_with_the_assets_and_failures_are_counted(monkeypatch):
    monkeypatch.setattr(agreement, "_SIZES", (5, 30))
    monkeypatch.setattr(agreement, "_AVERSIONS", (5, 5000))
    table = run_experiment("gap", repetitions=2, draws=300).table
    assert table.loc[(30, 5), "volatility_ratio"] < table.loc[(5, 5), "volatility_ratio"] < 1
    assert table["no_solution"].tolist() == [0, 2, 0, 2]
    assert table["distance"].isna().tolist() == [False, True, False, True]


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_means_leave_out_the_repetitions_that_they_count_as_unsolved(n_jobs):
    def trial(generator, case):
        value = generator.random()

        def measure(level):
            if value > level:
                raise DivergenceError("none")
            return {"value": case * value}

        return measure

    with parallel_config("threading"):
        table = repeat(
            trial, pd.Index([2, 1]), pd.Index([1.0, 0.5]), ExperimentOptions(9, 0, 3, n_jobs), ["value"]
        )
    values = np.array([np.random.default_rng([3, number]).random() for number in range(9)])
    assert table.loc[(2, 0.5), "value"] == pytest.approx(2 * values[values <= 0.5].mean())
    assert table.loc[(1, 1.0), "value"] == pytest.approx(values.mean())
    assert table["no_solution"].tolist() == [0, (values > 0.5).sum()] * 2

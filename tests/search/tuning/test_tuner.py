import math
import os
import signal
import subprocess
import sys

import numpy as np
import optuna
import pandas as pd
import pytest

from vbport.errors import OptionError
from vbport.search import SearchError, SearchWarning, StorageError, TuneSearch, tune
from vbport.search.tuning.next_trial import PAIRS

LINE = {"x": (0.0, 1.0)}
MIXED = {"x": (-1.0, 1.0), "rate": (1e-4, 1.0, "log"), "days": (1, 40), "kind": ["a", None, 3]}


def bowl(params):
    miss = (
        (params["x"] - 0.4) ** 2
        + (math.log10(params["rate"]) + 3) ** 2 / 4
        + (params["days"] - 30) ** 2 / 400
    )
    return miss + 0.3 * (params["kind"] is not None)


def two_peaks(seed, count, scale=1.0, shift=0.0):
    """A peak of 1 at 0.25 with much noise, and one of 0.9 at 0.75 with little."""
    generator = np.random.default_rng(seed)

    def black_box(params):
        tall, calm = np.exp(-((params["x"] - np.array([0.25, 0.75])) ** 2) / 0.02)
        return shift + scale * (tall + 0.9 * calm + (0.5 * tall + 0.01) * generator.standard_normal(count))

    return black_box


@pytest.mark.parametrize(("surrogate", "acquisition"), PAIRS)
def test_every_pair_beats_chance_on_a_mixed_space(surrogate, acquisition):
    pair = {"surrogate": surrogate, "acquisition": acquisition}
    result = tune(bowl, MIXED, direction="minimize", n_evaluations=60, random_state=0, **pair)
    assert result.best_value < 0.03  # One random point in 500 does.
    assert result.best_value == bowl(result.best_params)
    assert type(result.best_params["days"]) is int
    assert len(result.trials) == 60
    assert not result.trials.duplicated(list(MIXED)).any()


@pytest.mark.parametrize("seed", range(12))
def test_the_search_does_not_settle_on_a_wrong_choice(seed):
    result = tune(bowl, MIXED, direction="minimize", n_evaluations=60, random_state=seed)
    assert result.best_params["kind"] is None


@pytest.mark.parametrize("count", [1, 5])
@pytest.mark.parametrize("risk_aware", [True, False])
def test_only_the_risk_aware_search_picks_the_calm_peak(count, risk_aware):
    chosen = np.array(
        [
            tune(
                two_peaks(seed, count), LINE, risk_aware=risk_aware, n_evaluations=80, random_state=seed
            ).best_params["x"]
            for seed in range(10)
        ]
    )
    on_calm_peak = np.sum(abs(chosen - 0.75) < 0.07)
    assert on_calm_peak >= 9 if risk_aware else on_calm_peak <= 1


@pytest.mark.parametrize("surrogate", ["tpe", "gp", "bnn"])
@pytest.mark.parametrize(("scale", "shift"), [(1e-6, 0.0), (1e6, -3e7), (-100.0, 5.0)])
def test_the_calm_peak_wins_in_any_units(surrogate, scale, shift):
    options = {"direction": "maximize" if scale > 0 else "minimize", "surrogate": surrogate}
    result = tune(two_peaks(0, 5, scale, shift), LINE, n_evaluations=50, random_state=0, **options)
    assert result.best_params["x"] == pytest.approx(0.75, abs=0.07)
    assert (result.best_value - shift) / scale > 0.8


@pytest.mark.parametrize(
    ("values", "count"),
    [([0, 0, 0, 0, 10], 5), ([0, 0, 0, 0, 10], 10), ([0.5, 0.6, 0.55, 0.4, 1.2, 0.45], 12), (range(5), 5)],
)
@pytest.mark.parametrize("ordered", [False, True])
def test_a_small_space_without_noise_gives_its_best_point(values, count, ordered):
    space = {"k": (0, len(values) - 1) if ordered else list(range(len(values)))}
    result = tune(lambda params: values[params["k"]], space, n_evaluations=count, random_state=0)
    assert result.best_value == max(values)


def test_a_small_space_is_covered_before_anything_repeats():
    space = {"a": (1, 4), "b": ["x", "y", "z"]}
    trials = tune(lambda params: params["a"], space, n_evaluations=15, random_state=0).trials
    assert not trials[:12].duplicated(list(space)).any()
    assert len(trials) == 15


@pytest.mark.parametrize("surrogate", ["tpe", "gp", "bnn"])
@pytest.mark.parametrize("count", [1, 14])
def test_a_flat_black_box(surrogate, count):
    assert tune(lambda _: 2.0, LINE, surrogate=surrogate, n_evaluations=count).best_score == 2


def test_parameters_may_have_the_names_of_our_columns():
    result = tune(lambda params: -params["value"], {"value": (1.0, 2.0), "score": ["a"]}, n_evaluations=3)
    assert (result.trials["value"] == -result.trials["param_value"]).all()


@pytest.mark.parametrize("surrogate", ["tpe", "gp", "bnn"])
def test_failures_are_kept_and_steered_away_from(surrogate):
    def fragile(params):
        if params["x"] < 0.2:
            raise KeyError("too low")
        return math.nan if params["x"] > 0.6 else -((params["x"] - 0.5) ** 2)

    with pytest.warns(SearchWarning, match="of 40 trials failed"):
        result = tune(fragile, LINE, surrogate=surrogate, n_evaluations=40, random_state=0)
    failed = result.trials[result.trials["state"] == "failed"]
    assert set(failed["error"]) == {"KeyError: 'too low'", "it returned NaN"}
    assert (failed.index >= 10).sum() < 10  # Chance would give 18.
    assert result.best_params["x"] == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize(
    ("returned", "words"),
    [
        (None, "not a number"),
        ([], "not a number"),
        (1e200, "too large"),
        (np.ma.masked, "NaN"),
        ([1.0, np.ma.masked], "NaN"),
        (np.ma.array([1, 2], mask=[False, True]), "NaN"),
    ],
)
def test_if_all_fail_the_first_error_is_shown(returned, words):
    with pytest.raises(SearchError, match=f"all 12 trials failed.*{words}"):
        tune(lambda _: returned, LINE, n_evaluations=12)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"acquisition": "ucb"}, "tpe-ei, gp-ei, gp-ucb, gp-pi, bnn-ei, bnn-ucb, bnn-pi"),
        ({"space": {"days": (9, 3)}}, "'days'.*reversed"),
        ({"space": {"days": (3, 3)}}, "'days'.*empty"),
        ({"space": {"kind": []}}, "'kind' is empty"),
        ({"direction": "max"}, "maximize"),
        ({"target": (2, 1)}, "`target`"),
        ({"clip": 1}, "`clip`"),
        ({"n_evaluations": 0}, "`n_evaluations`"),
        ({"n_jobs": 0}, "`n_jobs`"),
    ],
)
def test_bad_options_are_refused_before_anything_is_stored(options, words, tmp_path):
    with pytest.raises(OptionError, match=words):
        tune(bowl, **{"space": MIXED} | options, storage=tmp_path / "study.db")
    assert not list(tmp_path.iterdir())


KILLED_RUN = """
import itertools, os, sys
from vbport.search import tune
calls = itertools.count()
def black_box(params):
    if next(calls) == 13:
        os.kill(os.getpid(), 9)
    return [params["x"], params["x"] ** 2]
tune(black_box, {"x": (0.0, 1.0)}, n_evaluations=20, storage=sys.argv[1], random_state=3)
"""


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_killed_run_resumes_as_if_it_had_never_stopped(tmp_path):
    path, calls = tmp_path / "study.db", []
    assert subprocess.run([sys.executable, "-c", KILLED_RUN, path]).returncode == -signal.SIGKILL

    def black_box(params):
        calls.append(params)
        return [params["x"], params["x"] ** 2]

    resumed = tune(black_box, LINE, n_evaluations=20, storage=path)
    assert len(calls) == 7
    pd.testing.assert_frame_equal(
        resumed.trials, tune(black_box, LINE, n_evaluations=20, random_state=3).trials
    )
    study = optuna.load_study(study_name="tune", storage=f"sqlite:///{path}")
    assert [trial.value for trial in study.trials] == resumed.trials["value"].tolist()

    before = path.read_bytes()
    with pytest.raises(StorageError, match="'x'"):
        tune(black_box, {"x": (0.0, 2.0)}, storage=path)
    assert path.read_bytes() == before


def test_trials_run_on_workers(capsys):
    result = tune(lambda _: os.getpid(), LINE, n_evaluations=5, n_jobs=2, progress=True)
    assert os.getpid() not in set(result.trials["value"])
    assert "5/5" in capsys.readouterr().err


@pytest.mark.parametrize("surrogate", ["tpe", "gp", "bnn"])
def test_a_batch_by_ask_and_tell_holds_different_points(surrogate):
    search = TuneSearch(MIXED, direction="minimize", surrogate=surrogate, n_evaluations=20, random_state=0)
    for _ in range(12):
        trial = search.ask()
        search.tell(trial, bowl(trial.x))
    assert len({tuple(search.ask().point) for _ in range(5)}) == 5
    assert search.result().trials["state"].value_counts().to_dict() == {"complete": 12, "running": 5}


def test_the_trajectory_shows_each_trial():
    def black_box(params):
        return math.nan if params["x"] < 0.1 else [params["x"], 2 * params["x"]]

    with pytest.warns(SearchWarning):
        result = tune(black_box, LINE, n_evaluations=20, target=(1, math.inf), random_state=0)
    figure = result.plot_trajectory()
    for axes, column in zip(figure.axes, ["value", "score"], strict=True):
        np.testing.assert_array_equal(axes.lines[0].get_ydata(), result.trials[column])
    assert {"chosen", "failed", "target"} < {text.get_text() for text in figure.legends[0].get_texts()}
    figure.canvas.draw()

"""A program written against a release keeps its results. record.py says how the answers were made."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests.release.answers import answer, differences, within, without_wording
from tests.release.calls import RELEASES

LOADED = {commit: load() for commit, load in RELEASES.items()}
RECORDED = {commit: json.loads(release.answers.read_text("utf-8")) for commit, release in LOADED.items()}


@pytest.mark.parametrize(
    ("commit", "name"), [(commit, name) for commit in LOADED for name in LOADED[commit].calls]
)
def test_the_answer_is_the_releases(commit, name):
    release = LOADED[commit]
    today = answer(release.calls[name], release.files)
    changes = list(differences(without_wording(RECORDED[commit][name]), without_wording(today)))
    assert not changes, "\n".join(changes[:20])


@pytest.mark.parametrize("commit", RELEASES)
def test_every_recorded_call_is_still_made(commit):
    assert RECORDED[commit].keys() == LOADED[commit].calls.keys()


@pytest.mark.parametrize(
    ("today", "count"),
    [
        ({"weights": [0.25 + 1e-8, 0.75], "converged": True, "new": 1}, 0),
        ({"weights": [0.25 + 1e-6, 0.75], "converged": True}, 1),
        ({"weights": ["nan", 0.75], "converged": True}, 1),
        ({"weights": [0.25, 0.75, 0.0], "converged": True}, 1),
        ({"weights": [0.25, 0.75], "converged": 1}, 1),
        ({"weights": [0.25, 0.75]}, 1),
    ],
)
def test_only_rounding_and_new_keys_pass(today, count):
    assert len(list(differences({"weights": [0.25, 0.75], "converged": True}, today))) == count


@pytest.mark.parametrize(("weight", "cost", "count"), [(1e-6, 0, 0), (1e-4, 0, 1), (0, 1e-6, 1)])
def test_a_stated_tolerance_holds_for_its_part_alone(weight, cost, count):
    released = {"weights": within(1e-5, [0.0]), "cost": 0.0}
    today = {"weights": within(1e-5, [weight]), "cost": cost}
    assert len(list(differences(released, today))) == count


@pytest.mark.parametrize(
    ("change", "count"),
    [
        ({"error": ["DataError: in other words"], "text": "other words"}, 0),
        ({"error": ["OptionError: too few rows"]}, 1),
        ({"warnings": {"other words": "DataWarning", "one more": "VbportWarning"}}, 0),
        ({"warnings": {"a gap": "ConvergenceWarning"}}, 1),
        ({"notes": ["other words", "one more"]}, 0),
        ({"notes": []}, 1),
    ],
)
def test_wording_may_change_but_classes_may_not(change, count):
    released = {
        "error": ["DataError: too few rows"],
        "text": "too few rows",
        "warnings": {"a gap": "DataWarning"},
        "notes": ["a late listing"],
    }
    assert len(list(differences(without_wording(released), without_wording(released | change)))) == count


def test_columns_may_be_added_but_not_reordered():
    released = {"columns": {"a": [1], "b": [2]}}
    assert not list(differences(released, {"columns": {"a": [1], "b": [2], "c": [3]}}))
    assert list(differences(released, {"columns": {"b": [2], "a": [1]}}))


def test_other_code_is_not_recorded(tmp_path):
    (tmp_path / "vbport").mkdir()
    (tmp_path / "vbport" / "__init__.py").touch()
    command = [sys.executable, "-m", "tests.release.record", tmp_path]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert done.returncode == 1
    assert "is not the code of 16fb762 or fe8ccd1" in done.stderr

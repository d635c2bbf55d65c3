"""When a kernel runs as plain Python, and that it then gives the compiled answer."""

import importlib.util
import math
import os
import pickle
import subprocess
import sys

import numpy as np
import pytest

from tests.conftest import ROOT
from tests.numerics import both_modes
from vbport import MCMCPortfolio, search
from vbport.errors import OptionError
from vbport.numerics import uncompiled
from vbport.search.studies.evaluation import try_call

SOURCE = """
from vbport.numerics.jit import kernel

@kernel
def total(values):
    result = 0.0
    for value in values:
        result += value
    return result

@kernel
def summarise(values):
    return total(values), (values[0] > 0, values[0] / values[1])

@kernel
def repeat(values, times):
    result = 0.0
    for _ in range(times):
        result += total(values)
    return result

@kernel
def add_and_divide(values, divisor):
    values[0] += 1.0
    return 1.0 / divisor
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Import the kernels above afresh, with a cache of their own and no limit on time."""
    monkeypatch.setattr(uncompiled, "_seconds_left", math.inf)
    (tmp_path / "sample.py").write_text(SOURCE)

    def load_module():
        spec = importlib.util.spec_from_file_location("builtins", tmp_path / "sample.py")
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        return module

    return load_module


@pytest.mark.filterwarnings("error")
def test_a_small_call_runs_uncompiled_with_python_scalars_and_no_warning(load):
    module = load()
    assert repr(module.summarise(np.array([2.0, 0.0]))) == "(2.0, (True, inf))"
    assert not module.summarise.signatures
    assert not module.total.signatures


def test_a_large_call_compiles_and_then_the_cache_serves_small_ones_of_its_types(load):
    first = load().total
    assert first(np.ones(200_000)) == 200_000
    assert first.signatures
    later = load().total
    assert later(np.ones(2, np.float32)) == 2
    assert not later.signatures
    assert later(np.ones(2)) == 2
    assert later.stats.cache_hits.total() == 1


def test_a_loop_compiles_once_its_time_is_spent(load, monkeypatch):
    monkeypatch.setattr(uncompiled, "_seconds_left", 0.05)
    total = load().total
    values = np.ones(1000)
    total(values)
    assert not total.signatures
    for _ in range(50_000):
        total(values)
    assert total.signatures


def test_one_long_call_compiles_the_kernels_that_it_calls(load, monkeypatch):
    monkeypatch.setattr(uncompiled, "_seconds_left", 0.05)
    module = load()
    assert module.repeat(np.ones(1000), 50_000) == 5e7
    assert module.total.signatures


def test_an_error_of_python_arithmetic_gives_the_compiled_answer_and_changes_arrays_once(load):
    values = np.zeros(1)
    assert load().add_and_divide(values, 0.0) == np.inf
    assert values[0] == 1


@pytest.mark.parametrize(
    "start",
    [
        lambda: MCMCPortfolio(draws=250, chains=2, random_state=0).fit(both_modes.RETURNS),
        lambda: search.TuneSearch({"x": (0.0, 1.0)}, random_state=0),
        lambda: search.RiskAwareSampler(random_state=0),
        lambda: try_call(abs, 1),
    ],
)
@pytest.mark.filterwarnings("ignore::vbport.errors.ConvergenceWarning")
def test_samplers_searches_and_their_workers_always_compile(start, monkeypatch):
    monkeypatch.setattr(uncompiled, "_seconds_left", math.inf)
    start()
    assert not uncompiled.may_run(())


@pytest.mark.parametrize("text", ["soon", "-1", "nan"])
def test_a_bad_allowance_is_refused(text, monkeypatch):
    monkeypatch.setenv("VBPORT_COMPILE_AFTER", text)
    with pytest.raises(OptionError, match="VBPORT_COMPILE_AFTER"):
        uncompiled._allowed_seconds()


def test_the_two_modes_agree(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "VBPORT_COMPILE_AFTER": "inf"}
    command = [sys.executable, "-m", both_modes.__name__, str(tmp_path / "answers")]
    subprocess.run(command, cwd=ROOT, env=environment, check=True)
    answers, compiled = pickle.loads((tmp_path / "answers").read_bytes())
    assert compiled == []
    for name, found in answers.items():
        np.testing.assert_allclose(found, both_modes.answer(name), rtol=0, atol=1e-9, err_msg=name)

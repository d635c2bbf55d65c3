import os
from pathlib import Path
from typing import NamedTuple

import pytest

# Test processes run side by side, where threaded BLAS only gets in the way.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
# Always compile, so that no result depends on the cache. numerics/test_uncompiled.py tries both modes.
os.environ.setdefault("VBPORT_COMPILE_AFTER", "0")
os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.pop("COLUMNS", None)  # It would wrap the messages. Workers inherit it from pytest's readline.

ROOT = Path(__file__).parent.parent

if os.environ.get("VBPORT_SEED_SHIFT"):
    import numpy as np

    from tests import seed_shift

    np.random.default_rng = seed_shift.shifted_rng

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_setup(item):
        is_exempt = seed_shift.is_exempt(item.path)
        np.random.default_rng = seed_shift.unshifted_rng if is_exempt else seed_shift.shifted_rng


def pytest_collection_modifyitems(items):
    """Let tests on the real panels pass over their known flaws, which tests/data/test_quality.py checks."""
    flaws = "jumps that suggest|returns that look appraised|the returns of .* a row late"
    for item in items:
        if "data_folder" in getattr(item, "fixturenames", ()):
            item.add_marker(pytest.mark.filterwarnings(f"ignore:{flaws}"))


@pytest.fixture(scope="session")
def data_folder():
    """The folder of real panels and downloads, which is not part of the project."""
    folder = Path(os.environ.get("VBPORT_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        reason = "the real data sets are absent; set VBPORT_DATA to their folder"
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)
    return folder


@pytest.fixture(scope="session")
def panel(data_folder):
    """Load a real panel of returns by name."""
    import pandas as pd

    def load(name):
        frame = pd.read_csv(data_folder / "panels" / f"{name}.csv", index_col=0)
        return frame.set_axis(pd.to_datetime(frame.index)) if frame.index.name == "date" else frame

    return load


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def run(capsys):
    """Run the command line in this process."""
    from vbport.cli.app import main

    def run_command(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code or 0, *capsys.readouterr())

    return run_command

"""Compiling: the notice, the cache, its expiry, and installs that cannot be written to."""

import os
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

from vbport.numerics import jit

HEAD = "from vbport.numerics.jit import kernel\n"
PAIR = "from typing import NamedTuple\nclass Pair(NamedTuple):\n    {}: int\n    {}: int\n"
FILES = {
    "__init__.py": "",
    "constants.py": "STEP = 1\n",
    "records.py": PAIR.format("left", "right"),
    "inner.py": HEAD + "from vbport import constants\n@kernel\ndef inner(x): return x + constants.STEP\n",
    "outer.py": HEAD
    + "from vbport.inner import inner\nfrom vbport.records import Pair\n"
    + "@kernel\ndef outer(pair): return 2 * inner(pair.left)\n",
}


@pytest.fixture
def package(tmp_path):
    """A small vbport of its own, with the real `jit.py`."""
    (tmp_path / "vbport/numerics").mkdir(parents=True)
    for source in jit.source_files(Path(jit.__file__)):
        shutil.copy(source, tmp_path / source.relative_to(Path(jit.__file__).parents[2]))
    for name, text in FILES.items():
        (tmp_path / "vbport" / name).write_text(text)
    return tmp_path / "vbport"


def run_outer(package, setup="", **variables):
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {"VBPORT_COMPILE_AFTER": "0"} | variables
    for bytecode in package.rglob("*.pyc"):  # Python would miss an edit within the same second.
        bytecode.unlink()
    command = [sys.executable, "-c", f"from vbport.outer import *\n{setup}\nprint(outer(Pair(1, 5)))"]
    done = subprocess.run(command, cwd=package.parent, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


def call_outer(package, **variables):
    """The answer, and whether it said that it was compiling."""
    done = run_outer(package, **variables)
    return int(done.stdout), "compiling" in done.stderr


def edit(file, old, new):
    file.write_text(file.read_text().replace(old, new))


def test_a_kernel_compiles_once_until_something_that_it_holds_changes(package):
    assert call_outer(package) == (4, True)
    (package / "unrelated.py").write_text("STEP = 7\n")
    assert call_outer(package) == (4, False)
    edit(package / "inner.py", "x + ", "x + 9 * ")
    assert call_outer(package) == (20, True)
    edit(package / "constants.py", "1", "2")
    assert call_outer(package) == (38, True)
    (package / "records.py").write_text(PAIR.format("right", "left"))
    assert call_outer(package) == (46, True)
    assert len(list(package.glob("__pycache__/*.nb?"))) == 4  # an index and the code, for each kernel


def test_an_older_cache_that_names_a_module_that_has_moved_is_never_opened(package):
    edit(package / "outer.py", HEAD, "import numba; kernel = numba.njit(cache=True)\n")
    assert call_outer(package) == (4, True)
    (package / "records.py").rename(package / "moved.py")
    (package / "outer.py").write_text(FILES["outer.py"].replace("records", "moved"))
    assert call_outer(package) == (4, True)


def test_no_import_escapes_the_digest():
    graph = pytest.importorskip("grimp").build_graph("vbport", cache_dir=None)
    root = Path(jit.__file__).parents[2]

    def file_of(module):
        path = root.joinpath(*module.split("."))
        return path / "__init__.py" if path.is_dir() else path.with_suffix(".py")

    compiled = graph.find_modules_that_directly_import("vbport.numerics.jit")
    assert compiled
    for module in compiled:
        assert set(map(file_of, graph.find_upstream_modules(module))) <= set(
            jit.source_files(file_of(module))
        )


def test_it_runs_where_no_cache_can_be_written(package):
    # A file in the folder's place stops even root.
    (package / "__pycache__").touch()
    nowhere = str(package / "__pycache__" / "home")
    assert call_outer(package, HOME=nowhere, XDG_CACHE_HOME=nowhere) == (4, True)


def test_a_full_disk_is_reported_once_and_stops_nothing(package):
    pytest.importorskip("resource")
    done = run_outer(package, "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))")
    assert done.stdout == "4\n"
    assert done.stderr.count("could not save") == 1


def test_importing_loads_nothing_heavy():
    program = textwrap.dedent("""
        import sys, vbport, vbport.cli.app
        assert "numba" not in sys.modules
        from vbport import MCMCPortfolio, VBPortfolio, read_returns
        import vbport.backtest.engine, vbport.baselines, vbport.models, vbport.search
        heavy = {"arviz", "statsmodels", "matplotlib", "optuna", "moocore", "dask", "skfolio", "linearmodels"}
        print(sorted(heavy & set(sys.modules)))
    """)
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "[]\n"

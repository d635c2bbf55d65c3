"""The `vbport` process puts off an import; whatever needs it later must still get it whole."""

import os
import subprocess
import sys

import pytest

START = """
import sys
from vbport.__main__ import _SklearnWithoutStats
sys.meta_path.insert(0, _SklearnWithoutStats)
"""


def run(program):
    return subprocess.check_output([sys.executable, "-c", START + program], text=True)


def test_scikit_learn_loads_without_scipy_stats_and_finds_it_later():
    program = """
import sklearn.base, sklearn.utils.fixes
assert not [name for name in sys.modules if name.startswith("scipy.stats")]
print(sklearn.utils.fixes.scipy.stats.norm.cdf(0))
"""
    assert run(program) == "0.5\n"


@pytest.mark.parametrize(
    "use",
    [
        "from scipy import stats; half = stats.norm.cdf(0)",
        "from scipy.stats.qmc import Sobol; half = Sobol(1, scramble=False).random(2)[1, 0]",
    ],
)
def test_a_scikit_learn_that_uses_it_while_loading_gets_the_real_one(use, tmp_path):
    (tmp_path / "sklearn.py").write_text(use)
    program = f"sys.path.insert(0, {str(tmp_path)!r}); import sklearn, scipy.stats; "
    assert run(program + "print(sklearn.half, 'norm' in vars(scipy.stats))") == "0.5 True\n"


def test_a_failed_import_leaves_no_stand_in(tmp_path):
    (tmp_path / "sklearn.py").write_text("raise ImportError('broken')")
    program = f"""
sys.path.insert(0, {str(tmp_path)!r})
try:
    import sklearn
except ImportError as error:
    print(error, "scipy.stats" in sys.modules)
"""
    assert run(program) == "broken False\n"


def test_a_first_allocation_neither_compiles_nor_loads_a_slow_library(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "VBPORT_COMPILE_AFTER": ""}
    command = [sys.executable, "-X", "importtime", "-m", "vbport", "allocate", "--example", "synthetic"]
    done = subprocess.run(command, env=environment, capture_output=True, encoding="utf-8", check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "pandas" in imported
    slow = ("scipy.stats", "matplotlib", "statsmodels")
    assert not [name for name in imported if name.startswith(slow)]
    assert "compiling" not in done.stderr

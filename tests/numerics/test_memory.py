import re

import pytest

from tests.samples import market
from vbport import MCMCPortfolio, VBPortfolio
from vbport.baselines import EGM
from vbport.errors import OptionError
from vbport.models import AutoRegressive, GaussianProcess, GaussianWishart
from vbport.numerics import memory
from vbport.objectives import HierarchicalRiskParity


def test_the_size_that_is_named_is_near_the_largest_that_fits(monkeypatch):
    monkeypatch.setattr(memory, "total_memory", lambda: 10**9)
    with pytest.raises(OptionError) as error:
        memory.check_dense("this", 20_000, 3)
    most = int(re.search(r"at most ([\d,]+)", str(error.value))[1].replace(",", ""))
    memory.check_dense("this", most, 3)
    with pytest.raises(OptionError):
        memory.check_dense("this", int(1.04 * most), 3)


def test_the_physical_memory_is_the_one_that_psutil_reads():
    psutil = pytest.importorskip("psutil")
    assert memory._physical_memory() == pytest.approx(psutil.virtual_memory().total, rel=0.01)


def test_the_limit_of_a_group_above_the_process_counts(monkeypatch, tmp_path):
    (tmp_path / "a" / "b").mkdir(parents=True)
    for name, text in {"own": "0::/a/b\n", "a/memory.max": "12345\n", "a/b/memory.max": "max\n"}.items():
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(memory, "_CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(memory, "_PROCESS_CGROUPS", tmp_path / "own")
    assert memory.total_memory() == 12345


@pytest.mark.parametrize("name", ["RLIMIT_AS", "RLIMIT_DATA"])
def test_ulimit_counts_less_what_is_in_use(monkeypatch, tmp_path, name):
    resource = pytest.importorskip("resource")
    (tmp_path / "status").write_text("VmSize:\t 1000 kB\nVmData:\t 1000 kB\n")
    monkeypatch.setattr(memory, "_PROCESS_STATUS", tmp_path / "status")
    caps = {getattr(resource, name): (10**7, 10**7)}
    monkeypatch.setattr(resource, "getrlimit", lambda kind: caps.get(kind, (resource.RLIM_INFINITY,) * 2))
    assert memory.total_memory() == 10**7 - 1_024_000


@pytest.mark.parametrize(
    "strategy",
    [
        *(VBPortfolio(m) for m in (AutoRegressive(), GaussianProcess(), GaussianWishart(tail_dof=5))),
        VBPortfolio(solver="nested"),
        MCMCPortfolio(),
        EGM(),
    ],
)
def test_what_stays_dense_refuses_too_many_assets(monkeypatch, strategy):
    monkeypatch.setattr(memory, "total_memory", lambda: 10**9)
    with pytest.raises(OptionError, match=r"for 4,000 assets.*Use at most"):
        strategy.fit(market(24, 4000))


def test_a_hierarchy_refuses_too_many_assets(monkeypatch):
    monkeypatch.setattr(memory, "total_memory", lambda: 10**9)
    with pytest.raises(OptionError, match=r"for 5,200 assets.*Use at most"):
        VBPortfolio(objective=HierarchicalRiskParity()).fit(market(24, 5200))

"""A damaged cache of compiled code is compiled again and mended."""

import importlib.util
from pathlib import Path

import pytest

SOURCE = "from vbport.numerics.jit import kernel\n@kernel\ndef {}(x): return 2 * x\n"


@pytest.fixture
def load(tmp_path):
    """Import a kernel afresh, as a new process would."""

    def load_kernel(name="double"):
        file = tmp_path / "sample.py"
        if not file.exists():
            file.write_text(SOURCE.format(name))
        spec = importlib.util.spec_from_file_location("builtins", file)
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        return getattr(module, name)

    return load_kernel


def flip_a_bit(content):
    middle = len(content) // 3
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


@pytest.mark.parametrize(
    ("suffix", "damage"),
    [
        ("nbi", lambda content: b""),
        ("nbi", lambda content: content[:-20]),
        ("nbc", lambda content: bytes(len(content))),
        ("nbc", flip_a_bit),
    ],
)
def test_a_damaged_file_is_replaced(load, suffix, damage):
    first = load()
    assert first(2) == 4
    (file,) = Path(first.stats.cache_path).glob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    for hits in (0, 1):
        later = load()
        assert later(2) == 4
        assert later.stats.cache_hits.total() == hits


def test_a_file_that_holds_the_code_for_other_types_is_not_used(load):
    first = load()
    assert (first(2), first(0.25)) == (4, 0.5)
    for_integers, for_floats = sorted(Path(first.stats.cache_path).glob("*.nbc"))
    for_floats.write_bytes(for_integers.read_bytes())
    assert load()(0.25) == 0.5


def test_a_file_name_too_long_for_the_system_stops_nothing(load):
    double = load("x" * 300)
    assert double(2) == 4
    assert not double.is_saved

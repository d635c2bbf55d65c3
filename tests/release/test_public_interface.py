"""Programs depend on the public names, signatures and flags.

public_interface.txt describes today's, so that every addition is seen in review. After one,
`python -m tests.release.test_public_interface` writes it again. The released_*.txt files describe those of
each release, and are never written again: today's must keep all of them.
"""

import enum
import importlib
import inspect
import pkgutil
import re
from pathlib import Path

import pytest
from sklearn.base import BaseEstimator
from typer.main import get_command

import vbport
from tests.release.compatibility import breaks
from vbport.cli.app import app
from vbport.search import problems

PINNED = Path(__file__).with_name("public_interface.txt")
RELEASED_FILES = {
    "16fb762": ("released_interface.txt", "released_problems.txt"),
    "fe8ccd1": ("released_interface_fe8ccd1.txt",),
}
RELEASED = {
    release: [line for name in names for line in PINNED.with_name(name).read_text("utf-8").splitlines()]
    for release, names in RELEASED_FILES.items()
}
MODULES = ("", ".backtest", ".baselines", ".data", ".errors", ".models", ".objectives", ".search", ".skfolio")
# Users never name these classes, but are handed their instances.
RESULTS = (
    "TradeList",
    "Frontier",
    "LinearCVaRResult",
    "ConstrainedResult",
    "ParetoResult",
    "TuneResult",
    "StrategyTuneResult",
    "Projection",
    "StressOutcome",
)
# These are only made and passed on. Their methods serve the search.
OPAQUE = {"vbport.search.Weights"}


def exported():
    for module in (importlib.import_module(f"vbport{suffix}") for suffix in MODULES):
        for name in sorted(module.__all__):
            yield f"{module.__name__}.{name}", getattr(module, name)


def example_problems():
    """The module has no `__all__`, so these are its constants, and its functions and classes."""
    for name, value in sorted(vars(problems).items()):
        is_ours = getattr(value, "__module__", "").startswith("vbport.") and name not in vbport.search.__all__
        if not name.startswith("_") and (is_ours or name.isupper()):
            yield f"vbport.search.problems.{name}", value


def result_classes():
    """Their modules are private and may move, so they are found by name."""
    found = {name: set() for name in RESULTS}
    for module in pkgutil.walk_packages(vbport.__path__, "vbport."):
        if module.name != "vbport.__main__":
            for value in vars(importlib.import_module(module.name)).values():
                if inspect.isclass(value) and value.__module__ == module.name and value.__name__ in found:
                    found[value.__name__].add(value)
    for name, classes in found.items():
        assert len(classes) == 1, f"there should be one class named {name}, and there are {classes}"
        yield name, classes.pop()


def signature(function):
    if not callable(function):
        return ""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # An exception with no constructor of its own.
        return ""
    return str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters if p.name != "self"]))


def members(cls):
    own = [base for base in cls.__mro__ if base.__module__.startswith("vbport")]
    names = {name for base in own for name in [*vars(base), *inspect.get_annotations(base)]}
    if issubclass(cls, BaseEstimator):  # It keeps each of its options as an attribute.
        names |= set(inspect.signature(cls).parameters)
    # scikit-learn makes the set_*_request methods.
    for name in sorted(name for name in names if not re.match(r"_|set_\w+_request", name)):
        member = getattr(cls, name, None)
        yield f"    .{name}{signature(member) if inspect.isfunction(member) else ''}"


def flags():
    for name, command in sorted(get_command(app).commands.items()):
        yield f"vbport {name}"
        for option in sorted(command.params, key=lambda option: option.opts):
            default = option.default.value if isinstance(option.default, enum.Enum) else option.default
            spellings = "/".join(option.opts + option.secondary_opts)
            yield f"    {spellings}" + (f" = {default}" if isinstance(default, str | int | float) else "")


def describe():
    lines = []
    for name, value in [*exported(), *example_problems()]:
        lines.append(name + signature(value))
        lines += members(value) if inspect.isclass(value) and name not in OPAQUE else []
    for name, cls in result_classes():
        lines += [f"result {name}", *members(cls)]
    return [*lines, *flags()]


def test_the_interface_is_as_pinned():
    assert describe() == PINNED.read_text(encoding="utf-8").splitlines()


@pytest.mark.parametrize("release", RELEASED)
def test_the_interface_keeps_all_that_was_released(release):
    assert list(breaks(RELEASED[release], describe())) == []


def breaks_after_edit(old, new):
    """The breaks that one replacement makes in the text of a released interface."""
    lines = RELEASED["16fb762"]
    text = "\n".join(lines)
    assert old in text
    return list(breaks(lines, text.replace(old, new, 1).splitlines()))


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("vbport.read_mandate(path)\n", "", "vbport.read_mandate is gone"),
        ("vbport.search.problems.two_wells(x)\n", "", "two_wells is gone"),
        ("    .history_\n", "", "vbport.VBPortfolio .history_ is gone"),
        ("    .history_\n", "    .history_()\n", ".history_ had '', and has '()'"),
        ("    --max-gross\n", "", "vbport allocate --max-gross is gone"),
        ("--risk-aware/--plain", "--risk-aware", "vbport tune --plain is gone"),
        ("--folds = 4", "--folds = 5", "--folds had '= 4', and has '= 5'"),
        ("lags=10, ", "", "`lags` is gone"),
        ("lags=10", "lags=12", "the default of `lags` was 10, and is 12"),
        ("lags=10", "lags", "the default of `lags` was 10, and is None"),
        ("lags=10", "lags=10, seed", "`seed` is new and required"),
        ("models=None, *,", "*, models=None,", "`models` has another kind or position"),
        ("models=None, *,", "new=None, models=None, *,", "`models` has another kind or position"),
    ],
)
def test_a_break_is_caught(old, new, complaint):
    (found,) = breaks_after_edit(old, new)
    assert complaint in found


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("vbport.DataError\n", "vbport.Costs(rate)\n    .rate\nvbport.DataError\n"),
        ("models=None, *,", "models=None, new=None, *, newer=0,"),
        ("    --max-gross\n", "    --max-active\n    --max-gross/-g\n"),
    ],
)
def test_an_addition_is_no_break(old, new):
    assert breaks_after_edit(old, new) == []


def test_the_reference_names_every_export():
    reference = (Path(__file__).parents[2] / "docs" / "reference.md").read_text(encoding="utf-8")
    assert [name for name, _ in exported() if f"`{name.rpartition('.')[2]}`" not in reference] == []


if __name__ == "__main__":
    PINNED.write_text("\n".join(describe()) + "\n", encoding="utf-8")

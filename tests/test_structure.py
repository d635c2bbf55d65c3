"""Rules about the source code as a whole."""

import ast
import importlib.metadata
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.sparse.csgraph import connected_components

import vbport

PACKAGE = Path(vbport.__file__).parent


def parse_package(package: Path) -> dict[str, ast.Module]:
    """Return the syntax tree of each module by its dotted name, in which a package ends in `.__init__`."""
    return {
        ".".join(path.relative_to(package.parent).with_suffix("").parts): ast.parse(path.read_text("utf-8"))
        for path in sorted(package.rglob("*.py"))
    }


def imported_modules(name: str, modules: dict[str, ast.Module]) -> Iterator[str]:
    """Yield the package's modules that a module imports anywhere, in functions and for type checking too."""
    for node in ast.walk(modules[name]):
        if isinstance(node, ast.Import):
            paths = [[alias.name] for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            parents = name.split(".")[: -node.level] if node.level else []
            source = ".".join([*parents, node.module] if node.module else parents)
            paths = [[f"{source}.{alias.name}", source] for alias in node.names]
        else:
            continue
        for candidates in paths:
            known = [m for path in candidates for m in (path, f"{path}.__init__") if m in modules]
            yield from known[:1]


def import_cycles(modules: dict[str, ast.Module]) -> list[list[str]]:
    """Return each group of modules that import one another, directly or not."""
    names = list(modules)
    imports = np.zeros((len(names), len(names)), dtype=bool)
    for row, name in enumerate(names):
        imports[row, [names.index(other) for other in imported_modules(name, modules)]] = True
    count, labels = connected_components(imports, connection="strong")
    groups = [[names[row] for row in np.flatnonzero(labels == label)] for label in range(count)]
    return [group for group in groups if len(group) > 1]


def test_no_modules_import_each_other():
    assert import_cycles(parse_package(PACKAGE)) == []


def test_a_cycle_is_found_through_every_kind_of_import():
    sources = {
        "p.__init__": "from p.a import f",
        "p.a": "def f():\n    from p import b",
        "p.b": "if TYPE_CHECKING:\n    import p.q.c",
        "p.q.c": "from ..d import g",
        "p.d": "from p import f",
        "p.user": "import p.a, numpy",
    }
    modules = {name: ast.parse(source) for name, source in sources.items()}
    assert import_cycles(modules) == [["p.__init__", "p.a", "p.b", "p.q.c", "p.d"]]


def test_only_the_support_modules_and_the_entry_point_import_warnings():
    """Filters belong to the whole process, and a warning that bypasses `warn` is missing from its fit."""
    users = {
        name
        for name, tree in parse_package(PACKAGE).items()
        for node in ast.walk(tree)
        if (isinstance(node, ast.Import) and any(alias.name == "warnings" for alias in node.names))
        or (isinstance(node, ast.ImportFrom) and node.module == "warnings")
    }
    assert users == {"vbport.cli.app", "vbport.support.third_party_warnings", "vbport.support.warning"}


def test_no_two_classes_share_a_name():
    classes = Counter(
        node.name
        for tree in parse_package(PACKAGE).values()
        for node in tree.body
        if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in classes.items() if count > 1] == []


def test_the_package_states_its_version():
    assert vbport.__version__ == importlib.metadata.version("vbport")

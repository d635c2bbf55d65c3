"""The entry point of the `vbport` command. It also cuts import time, which dominates most commands."""

import gc
import importlib
import sys
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

_STATS = "scipy.stats"


def run() -> None:
    """Run the command line."""
    gc.set_threshold(200_000)  # Imports make many objects, and no garbage.
    sys.meta_path.insert(0, _SklearnWithoutStats)
    from vbport.cli.app import main

    try:
        main()
    finally:
        gc.freeze()  # Python would search every object for garbage at exit.


class _SklearnWithoutStats(SourceFileLoader):
    """An import hook that loads scikit-learn without `scipy.stats`, which an allocation never needs.

    That saves about a fifth of the time of `vbport allocate --example industries`. A placeholder module is in
    place only while scikit-learn loads, and imports the real package if any attribute is read. Afterwards
    SciPy itself loads `scipy.stats` on first use. Only the command does this, and never the library.
    """

    @classmethod
    def find_spec(cls, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        """Return scikit-learn's spec with this class as its loader, and None for any other module."""
        spec = PathFinder.find_spec(name) if name == "sklearn" else None
        if spec is None or type(spec.loader) is not SourceFileLoader:
            return None
        spec.loader = cls(name, spec.loader.path)
        return spec

    def exec_module(self, module: ModuleType) -> None:
        """Execute scikit-learn's `__init__` with the placeholder in `sys.modules`."""

        def remove_placeholder() -> None:
            if sys.modules.get(_STATS) is placeholder:
                del sys.modules[_STATS]

        def forward(attribute: str) -> Any:
            remove_placeholder()
            return getattr(importlib.import_module(_STATS), attribute)

        placeholder = ModuleType(_STATS)
        vars(placeholder)["__getattr__"] = forward
        sys.modules.setdefault(_STATS, placeholder)
        try:
            super().exec_module(module)
        finally:
            remove_placeholder()


if __name__ == "__main__":
    run()

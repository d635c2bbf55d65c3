"""The `vbport` process. Importing libraries takes longer than most commands do, so it is kept short here."""

import gc
import importlib.util
import sys
from typing import Any


def run() -> None:
    """Run the command line."""
    gc.set_threshold(200_000)  # Imports make many objects, and no garbage.
    _load_on_first_use("scipy.stats")  # scikit-learn imports it, and an allocation never uses it.
    from vbport.cli.app import main

    try:
        main()
    finally:
        gc.freeze()  # Python would search every object for garbage on its way out.


def _load_on_first_use(name: str) -> None:
    """As importlib's LazyLoader, except that a later `import` statement does not count as a use."""
    spec = importlib.util.find_spec(name)
    if name in sys.modules or spec is None or spec.loader is None:
        return
    package, execute = importlib.util.module_from_spec(spec), spec.loader.exec_module
    namespace = vars(package)
    path = namespace.pop("__path__")  # Importing a submodule asks for this, and so loads the package first.

    def load(attribute: str) -> Any:
        del namespace["__getattr__"]
        namespace["__path__"] = path
        execute(package)
        return getattr(package, attribute)

    namespace["__getattr__"] = load
    sys.modules[name] = package


if __name__ == "__main__":
    run()

"""Importing optional dependencies."""

import importlib
from types import ModuleType

from vbport.errors import MissingExtraError


def missing_extra(module: str, extra: str) -> MissingExtraError:
    """Return the error that says which of vbport's extras installs a missing `module`."""
    return MissingExtraError(
        f"this needs {module}, which is not installed. "
        f'Run `pip install ".[{extra}]"` in your clone of vbport, which adds the extra vbport[{extra}].'
    )


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or raise an error that says which extra installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise missing_extra(module, extra) from error

"""Bayesian portfolio construction."""

import importlib
from typing import TYPE_CHECKING, Any

from vbport.errors import DataError, DivergenceError, InfeasibleError, VbportError

if TYPE_CHECKING:
    from vbport.allocation.account import Account
    from vbport.allocation.constraints import Constraints
    from vbport.allocation.views import View
    from vbport.comparison import compare_models
    from vbport.data.reader import read_returns
    from vbport.mandate_file import read_mandate
    from vbport.portfolio import MCMCPortfolio, VBPortfolio

__all__ = [
    "Account",
    "Constraints",
    "DataError",
    "DivergenceError",
    "InfeasibleError",
    "MCMCPortfolio",
    "VBPortfolio",
    "VbportError",
    "View",
    "compare_models",
    "read_mandate",
    "read_returns",
]

# Loaded on first use, so that reading a file or asking for help does not wait for Numba and scikit-learn.
_HOMES = {
    "Account": "vbport.allocation.account",
    "Constraints": "vbport.allocation.constraints",
    "MCMCPortfolio": "vbport.portfolio",
    "VBPortfolio": "vbport.portfolio",
    "View": "vbport.allocation.views",
    "compare_models": "vbport.comparison",
    "read_mandate": "vbport.mandate_file",
    "read_returns": "vbport.data.reader",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'vbport' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(_HOMES[name]), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})

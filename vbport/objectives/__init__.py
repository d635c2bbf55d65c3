"""What a strategy optimises: `VBPortfolio(objective=MaxSharpe())`. See docs/objectives.md."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from vbport.objectives.diversification import MaxDiversification
    from vbport.objectives.growth import MaxGrowth
    from vbport.objectives.hierarchical import HierarchicalRiskParity
    from vbport.objectives.min_risk import MinRisk
    from vbport.objectives.risk_parity import RiskParity
    from vbport.objectives.sharpe import MaxSharpe
    from vbport.objectives.utility import MaxUtility

__all__ = [
    "HierarchicalRiskParity",
    "MaxDiversification",
    "MaxGrowth",
    "MaxSharpe",
    "MaxUtility",
    "MinRisk",
    "RiskParity",
]

# Loaded on first use, so that the command line can list their names without Numba and scikit-learn.
_MODULES = {
    "HierarchicalRiskParity": "hierarchical",
    "MaxDiversification": "diversification",
    "MaxGrowth": "growth",
    "MaxSharpe": "sharpe",
    "MaxUtility": "utility",
    "MinRisk": "min_risk",
    "RiskParity": "risk_parity",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})

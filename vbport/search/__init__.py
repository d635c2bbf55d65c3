"""Bayesian optimisation of expensive black-box functions: constrained, multi-objective and tuning."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from vbport.search.constrained.linear import minimize_linear_cvar as minimize_linear_cvar
    from vbport.search.constrained.minimize import CVaRSearch as CVaRSearch
    from vbport.search.constrained.minimize import minimize_constrained as minimize_constrained
    from vbport.search.constrained.minimize import minimize_cvar as minimize_cvar
    from vbport.search.constrained.search import ConstrainedSearch as ConstrainedSearch
    from vbport.search.errors import SearchError as SearchError
    from vbport.search.errors import SearchWarning as SearchWarning
    from vbport.search.errors import StorageError as StorageError
    from vbport.search.pareto.front import ParetoSearch as ParetoSearch
    from vbport.search.pareto.front import pareto_front as pareto_front
    from vbport.search.portfolios.payoffs import Calls as Calls
    from vbport.search.portfolios.payoffs import DeltaGammaCalls as DeltaGammaCalls
    from vbport.search.portfolios.payoffs import Stocks as Stocks
    from vbport.search.portfolios.risk import MonteCarloRisk as MonteCarloRisk
    from vbport.search.spaces.weights import Weights as Weights
    from vbport.search.tuning.sampler import RiskAwareSampler as RiskAwareSampler
    from vbport.search.tuning.strategy import tune_strategy as tune_strategy
    from vbport.search.tuning.tuner import TuneSearch as TuneSearch
    from vbport.search.tuning.tuner import tune as tune

# The module of each public name. It is imported on first use, so that a search needs only its own extras.
_MODULES = {
    "CVaRSearch": "constrained.minimize",
    "Calls": "portfolios.payoffs",
    "ConstrainedSearch": "constrained.search",
    "DeltaGammaCalls": "portfolios.payoffs",
    "MonteCarloRisk": "portfolios.risk",
    "ParetoSearch": "pareto.front",
    "RiskAwareSampler": "tuning.sampler",
    "SearchError": "errors",
    "SearchWarning": "errors",
    "Stocks": "portfolios.payoffs",
    "StorageError": "errors",
    "TuneSearch": "tuning.tuner",
    "Weights": "spaces.weights",
    "minimize_constrained": "constrained.minimize",
    "minimize_cvar": "constrained.minimize",
    "minimize_linear_cvar": "constrained.linear",
    "pareto_front": "pareto.front",
    "tune": "tuning.tuner",
    "tune_strategy": "tuning.strategy",
}
__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *_MODULES})

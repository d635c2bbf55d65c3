"""Bayesian portfolio construction."""

import importlib
from typing import TYPE_CHECKING, Any

from vbport.errors import DataError, DivergenceError, InfeasibleError, VbportError

if TYPE_CHECKING:
    from vbport.accounts.account import Account
    from vbport.accounts.taxes import Taxes
    from vbport.data.covariances import FactorRisk
    from vbport.data.currencies import Currencies
    from vbport.data.reading.holdings.read import read_holdings
    from vbport.data.reading.returns import read_returns
    from vbport.estimators.forecast_portfolio import ForecastPortfolio, implied_returns
    from vbport.estimators.holdings_risk import forecast_risk
    from vbport.estimators.mandate_file import read_mandate
    from vbport.estimators.model_comparison import compare_models
    from vbport.estimators.portfolio import MCMCPortfolio, VBPortfolio
    from vbport.estimators.projections import project
    from vbport.estimators.stress_tests import stress
    from vbport.mandates.constraints import Constraints
    from vbport.mandates.costs import Costs
    from vbport.mandates.views import View

__all__ = [
    "Account",
    "Constraints",
    "Costs",
    "Currencies",
    "DataError",
    "DivergenceError",
    "FactorRisk",
    "ForecastPortfolio",
    "InfeasibleError",
    "MCMCPortfolio",
    "Taxes",
    "VBPortfolio",
    "VbportError",
    "View",
    "compare_models",
    "forecast_risk",
    "implied_returns",
    "project",
    "read_holdings",
    "read_mandate",
    "read_returns",
    "stress",
]

# Loaded on first use, so that reading a file or asking for help does not wait for Numba and scikit-learn.
_HOMES = {
    "Account": "vbport.accounts.account",
    "Constraints": "vbport.mandates.constraints",
    "Costs": "vbport.mandates.costs",
    "Currencies": "vbport.data.currencies",
    "FactorRisk": "vbport.data.covariances",
    "ForecastPortfolio": "vbport.estimators.forecast_portfolio",
    "MCMCPortfolio": "vbport.estimators.portfolio",
    "Taxes": "vbport.accounts.taxes",
    "VBPortfolio": "vbport.estimators.portfolio",
    "View": "vbport.mandates.views",
    "compare_models": "vbport.estimators.model_comparison",
    "forecast_risk": "vbport.estimators.holdings_risk",
    "implied_returns": "vbport.estimators.forecast_portfolio",
    "project": "vbport.estimators.projections",
    "read_holdings": "vbport.data.reading.holdings.read",
    "read_mandate": "vbport.estimators.mandate_file",
    "read_returns": "vbport.data.reading.returns",
    "stress": "vbport.estimators.stress_tests",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version(__name__)
    if name not in _HOMES:
        raise AttributeError(f"module 'vbport' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(_HOMES[name]), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})

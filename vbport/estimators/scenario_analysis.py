"""The mixin that gives every fitted strategy `project` and `stress`."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from vbport.estimators.projections import project_fit
from vbport.estimators.records import ForecastT
from vbport.estimators.results import Results
from vbport.estimators.stress_tests import StressTester
from vbport.risk.projection import Projection
from vbport.risk.stress import StressOutcome
from vbport.support.options import RandomState


class ScenarioAnalysis(Results[ForecastT]):
    """The results of a fit that look beyond its own horizon: years ahead, and crises."""

    def project(
        self,
        *,
        years: int,
        weights: Any = None,
        capital: float = 1.0,
        flows: float | Mapping[float, float] = 0.0,
        inflation: float = 0.0,
        fee: float = 0.0,
        risk_free: float | pd.Series | None = None,
        paths: int = 10_000,
        random_state: RandomState = 0,
    ) -> Projection:
        """Project wealth, as `vbport.project` does, on the fit's assumptions, views and market.

        Expected returns that follow the recent past, as the default prior's do, give way to the long-run
        prior's, with a warning. `weights`, or a glide path, and `risk_free` are the fit's unless given.

        Examples
        --------
        >>> fit = VBPortfolio(GaussianWishart(prior="long-run"), risk_free=0.03).fit(returns)
        >>> bands = fit.project(years=20, capital=50_000, flows=6_000, inflation=0.025).quantiles()
        """
        return project_fit(
            self,
            self._fitted,
            weights,
            risk_free,
            years=years,
            capital=capital,
            flows=flows,
            inflation=inflation,
            fee=fee,
            paths=paths,
            random_state=random_state,
        )

    def stress(
        self,
        shocks: Mapping[Any, float] | None = None,
        *,
        periods: int | None = None,
        between: tuple[Any, Any] | None = None,
        factors: Any = None,
        weights: Any = None,
    ) -> StressOutcome:
        """Return what the weights do under shocks or over past dates, as `vbport.stress` does.

        It uses the fit's forecast, and a shock may name a factor of its `FactorRisk`. A shock to a column of
        `factors` uses the default model of the assets and that factor. `weights` are the fit's unless given.

        Examples
        --------
        >>> outcome = VBPortfolio().fit(returns).stress({"Large cap": -0.3}, periods=3)
        """
        return StressTester.of_fit(self._fitted, weights).run(shocks, periods, between, factors)

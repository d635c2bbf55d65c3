"""Risk parity and risk budgeting: each asset's share of the risk equals its budget."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from vbport.data.labels import AssetLabels, as_mapping, is_table
from vbport.errors import InfeasibleError, OptionError
from vbport.forecasts.base import Decision, Forecast
from vbport.mandates.discrete_limits import MinimumOrder
from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Bools, Floats
from vbport.objectives.measures import check_tail, small_tail_warning, tail_size
from vbport.objectives.target_weights import RiskBudgetingObjective
from vbport.solvers.scenarios.cvar_parity import cvar_parity
from vbport.solvers.variance_parity import variance_parity
from vbport.support.options import check_choice, check_number, list_names


class RiskParity(RiskBudgetingObjective):
    """Long positions whose risk contributions are equal, or in proportion to `budgets`.

    Where the limits forbid that, it takes the nearest weights and warns of the shortfall. A benchmark plays
    no part.

    Parameters
    ----------
    measure : "variance" or "cvar"
        The CVaR is that of `scenarios_`, less `risk_free`.
    budgets : {asset: share of risk}, or a table of dates × assets
        Equal by default. They are scaled to add up to 1, and the key "*" stands for each other asset.
    tail : float
        The tail probability, for "cvar".

    Examples
    --------
    >>> VBPortfolio(objective=RiskParity(budgets={"SPY": 2, "*": 1})).fit(returns).summary()  # doctest: +SKIP
    """

    def __init__(
        self,
        measure: str = "variance",
        *,
        budgets: Mapping[Any, float] | pd.Series | pd.DataFrame | None = None,
        tail: float = 0.05,
    ) -> None:
        self.measure = measure
        self.budgets = budgets
        self.tail = tail

    def _check(self) -> None:
        if isinstance(self.measure, Mapping | pd.Series):
            raise OptionError("RiskParity's first argument is `measure`. Give the shares as budgets={...}.")
        check_choice("measure", self.measure, ("variance", "cvar"))
        check_tail(self.tail)
        if self.budgets is None or is_table(self.budgets):  # A table is checked as it is aligned.
            return
        if not isinstance(self.budgets, Mapping | pd.Series):
            raise OptionError(f"`budgets` is {self.budgets!r}. Give shares of risk, as {{asset: share}}.")
        for asset, share in as_mapping("budgets", self.budgets).items():
            check_number(f"budgets[{asset!r}]", share, at_least=0)

    def _risk_budgets(self, mandate: Mandate, allowed: Bools) -> Floats:
        """Return each asset's risk budget. They add up to 1 over the `allowed` assets."""
        budgets = allowed.astype(float)
        if self.budgets is not None:
            given = AssetLabels(mandate.universe).broadcast_finite("budgets", self.budgets, None)
            budgets *= given[mandate.investable]
        if not budgets.any():
            raise OptionError("`budgets` is 0 for every asset that can be held. Give some a positive share.")
        return budgets / budgets.sum()

    def _unconstrained_weights(self, forecast: Forecast, mandate: Mandate, allowed: Bools) -> Floats:
        budgets = self._risk_budgets(mandate, allowed)
        assets = budgets.nonzero()[0]
        if self.measure == "variance":
            parity = variance_parity(forecast.risk, assets, budgets[assets])
        else:
            losses = mandate.cash_return - forecast.scenarios[:, assets]
            parity = cvar_parity(losses, tail_size(self.tail, len(losses)), budgets[assets])
        if parity is None:
            raise InfeasibleError(
                f"there is no risk parity: some long portfolio has no {self.measure} above 0, so there is no "
                "risk to share. Leave out riskless assets and exact hedges, or give more rows."
            )
        weights = np.zeros(mandate.size)
        weights[assets] = parity
        return weights

    def _warning(self, forecast: Forecast, mandate: Mandate, decision: Decision) -> str | None:
        if self._parity_is_infeasible(forecast, mandate, decision):
            shares = self._risk_shares(forecast, mandate, decision.weights)
            budgets = self._risk_budgets(mandate, mandate.upper > 0)
            worst = int(np.argmax(budgets - shares))
            return (
                "the limits forbid exact risk parity, so these are the nearest weights inside them. The "
                f"shortfall is {np.abs(shares - budgets).sum() / 2:.1%} of the risk, and is largest for "
                f"{list_names(mandate.assets[[worst]])}, which bears {shares[worst]:.1%} against a budget of "
                f"{budgets[worst]:.1%}. Loosen the limits to come nearer."
            )
        return small_tail_warning(self.tail, len(forecast.scenarios)) if self.measure == "cvar" else None

    def _risk_shares(self, forecast: Forecast, mandate: Mandate, weights: Floats) -> Floats:
        """Return each asset's risk contribution, as a fraction of the total."""
        if self.measure == "variance":
            marginal_risk = forecast.risk.times(weights)
        else:
            losses = mandate.cash_return - forecast.scenarios
            ranks = np.argsort(-(losses @ weights)).argsort()
            marginal_risk = np.clip(tail_size(self.tail, len(losses)) - ranks, 0, 1) @ losses
        contributions = weights * marginal_risk
        return contributions / (contributions.sum() or 1.0)

    def _parity_is_infeasible(self, forecast: Forecast, mandate: Mandate, decision: Decision) -> bool:
        """Whether exact parity would break a limit. A departure for costs alone is no cause for a warning."""
        if decision.objective == 0 and mandate.is_convex:
            return False
        target = decision.weights.sum() * self._unconstrained_weights(forecast, mandate, mandate.upper > 0)
        return any(mandate.without(MinimumOrder).breaches(target, 1e-6))

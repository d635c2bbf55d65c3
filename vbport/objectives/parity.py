"""Risk parity: each asset's share of the risk is its budget."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from vbport.data.labels import Labels, as_mapping
from vbport.errors import InfeasibleError, OptionError
from vbport.forecasts.base import Decision, Forecast
from vbport.mandates.discrete_limits import MinimumOrder
from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Bools, Floats
from vbport.objectives.base import check_tail, thin_tail
from vbport.objectives.target_weights import Shared
from vbport.solvers.risk_parity import cvar_parity, variance_parity
from vbport.support.options import check_choice, check_number, list_names


class RiskParity(Shared):
    """Long positions that each bear their share of the risk. A benchmark plays no part.

    Where the limits forbid that, it takes the nearest weights and warns of the shortfall.

    Parameters
    ----------
    measure : "variance" or "cvar"
        The CVaR is that of `scenarios_`, less `risk_free`.
    budgets : {asset: share of risk}
        Equal by default. They are scaled to add up to 1, and the key "*" stands for each other asset.
    tail : float
        The share of worst outcomes, for "cvar".

    Examples
    --------
    >>> VBPortfolio(objective=RiskParity(budgets={"SPY": 2, "*": 1})).fit(returns).summary()  # doctest: +SKIP
    """

    def __init__(
        self,
        measure: str = "variance",
        *,
        budgets: Mapping[Any, float] | pd.Series | None = None,
        tail: float = 0.05,
    ) -> None:
        self.measure, self.budgets, self.tail = measure, budgets, tail

    def _check(self) -> None:
        if isinstance(self.measure, Mapping | pd.Series):
            raise OptionError("RiskParity's first argument is `measure`. Give the shares as budgets={...}.")
        check_choice("measure", self.measure, ("variance", "cvar"))
        check_tail(self.tail)
        if self.budgets is None:
            return
        if not isinstance(self.budgets, Mapping | pd.Series):
            raise OptionError(f"`budgets` is {self.budgets!r}. Give shares of risk, as {{asset: share}}.")
        for asset, share in as_mapping("budgets", self.budgets).items():
            check_number(f"budgets[{asset!r}]", share, at_least=0)

    def _shares(self, mandate: Mandate, allowed: Bools) -> Floats:
        shares = allowed * 1.0
        if self.budgets is not None:
            shares *= Labels(mandate.universe).spread_finite("budgets", self.budgets, None)[
                mandate.investable
            ]
        if not shares.any():
            raise OptionError("`budgets` is 0 for every asset that can be held. Give some a positive share.")
        return shares / shares.sum()

    def _mix(self, forecast: Forecast, mandate: Mandate, allowed: Bools) -> Floats:
        shares = self._shares(mandate, allowed)
        assets = shares.nonzero()[0]
        if self.measure == "variance":
            mix = variance_parity(forecast.risk, assets, shares[assets])
        else:
            losses = mandate.cash_return - forecast.scenarios[:, assets]
            mix = cvar_parity(losses, max(self.tail * len(losses), 1.0), shares[assets])
        if mix is None:
            raise InfeasibleError(
                f"there is no risk parity: some long portfolio has no {self.measure} above 0, so there is no "
                "risk to share. Leave out riskless assets and exact hedges, or give more rows."
            )
        shares[assets] = mix
        return shares

    def _remark(self, forecast: Forecast, mandate: Mandate, decision: Decision) -> str | None:
        weights = decision.weights
        if self._is_forbidden(forecast, mandate, decision):
            if self.measure == "variance":
                parts = weights * forecast.risk.times(weights)
            else:
                losses = mandate.cash_return - forecast.scenarios
                ranks = np.argsort(-(losses @ weights)).argsort()
                parts = weights * (np.clip(max(self.tail * len(losses), 1.0) - ranks, 0, 1) @ losses)
            shares, budgets = parts / (parts.sum() or 1.0), self._shares(mandate, mandate.upper > 0)
            worst = int(np.argmax(budgets - shares))
            return (
                "the limits forbid exact risk parity, so these are the nearest weights inside them. The "
                f"shortfall is {np.abs(shares - budgets).sum() / 2:.1%} of the risk, and is largest for "
                f"{list_names(mandate.assets[[worst]])}, which bears {shares[worst]:.1%} against a budget of "
                f"{budgets[worst]:.1%}. Loosen the limits to come nearer."
            )
        return thin_tail(self.tail, len(forecast.scenarios)) if self.measure == "cvar" else None

    def _is_forbidden(self, forecast: Forecast, mandate: Mandate, decision: Decision) -> bool:
        """Whether a limit stands in the way. Costs alone are a choice, and no cause for a warning."""
        if decision.objective == 0 and mandate.is_convex:
            return False
        aim = decision.weights.sum() * self._mix(forecast, mandate, mandate.upper > 0)
        return any(mandate.without(MinimumOrder).breaches(aim, 1e-6))

"""From limits, holdings and a benchmark in the user's labels to a `Mandate`."""

import math
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from vbport.data.frequency import require_periods_per_year
from vbport.data.labels import Labels
from vbport.data.liquidity import Liquidity
from vbport.errors import DataError, DataWarning, OptionError
from vbport.mandates.box import COST, HELD, LOWER, UPPER
from vbport.mandates.conflicts import narrow, refuse_plain_conflicts
from vbport.mandates.constraints import Constraints
from vbport.mandates.cost_rates import CostRates, resolve_costs
from vbport.mandates.mandate import Band, Groups, Mandate, Residual, TrackingCap
from vbport.numerics.arrays import Bools, Floats
from vbport.numerics.risk import Risk
from vbport.support.options import list_names, suggest
from vbport.support.warning import warn

# Positions beyond this many times wealth, or the budget, are in another unit than weights.
_IMPLAUSIBLE = 10.0
_NO_LIMITS = Constraints()

Given = TypeVar("Given")


class MandateSpec(NamedTuple):
    """The options that make a mandate, in the user's words."""

    constraints: Constraints | None = None
    cost: Any = 0.0  # spread over `horizon` periods
    horizon: int = 1
    benchmark: Any = None
    check_scale: bool = True
    loadings: pd.DataFrame | None = None  # assets × factors, where the risk model has factors


class MandateBuilder:
    """The terms, lined up by label with the assets once. Each day's holdings and market make it a mandate."""

    def __init__(
        self, terms: MandateSpec, assets: pd.Index, investable: Bools, periods_per_year: float | None
    ) -> None:
        labels, size, limits = Labels(assets), int(np.count_nonzero(investable)), terms.constraints
        settings: dict[str, Any] = {"periods_per_year": periods_per_year}
        box = np.zeros((4, size))
        box[UPPER] = 1.0
        if limits is not None:
            settings |= _resolve_limits(limits, terms.loadings, labels, investable, box)
        self.terms, self.limits, self.costs = terms, limits or _NO_LIMITS, None
        self.max_tracking_error = self.limits.max_tracking_error
        if type(terms.cost) is not float or terms.cost != 0.0:
            self.costs = resolve_costs(terms.cost, labels, periods_per_year).spread_over(terms.horizon)
            box[COST] = self.costs.proportional[investable]
        tracked = np.zeros(size)
        if terms.benchmark is not None:
            tracked = _resolve_benchmark(terms.benchmark, labels, investable)
        costs = self.costs if self.costs is None or size == len(assets) else self.costs.of(investable)
        self.plain = Mandate(assets, investable, box, tracked, costs, **settings)
        if limits is not None or size == 0:
            refuse_plain_conflicts(self.plain)
        if (reach := self.limits.max_active) is not None:
            if terms.benchmark is None:
                raise OptionError("`max_active` is measured from a benchmark's weights. Give `benchmark`.")
            self.plain = narrow(self.plain, Band(f"max_active={reach:g}", tracked - reach, tracked + reach))

    def mandate(
        self,
        cash_return: float = 0.0,
        holdings: Floats | None = None,
        sold_unseen: float = 0.0,
        liquidity: Liquidity | None = None,
        capital: float | None = None,
    ) -> Mandate:
        """`holdings` are over every asset. With none it is a first purchase, free of `max_turnover`.

        `sold_unseen` is wealth that must be sold out of assets that are not among them.
        """
        mandate, limits, costs = self.plain, self.limits, self.costs
        changes: dict[str, Any] = {"cash_return": cash_return} if cash_return else {}
        if costs is not None and not costs.is_proportional:
            slippage = _need(liquidity, "`impact`", "volumes").slippage if costs.impact.any() else 0.0
            if costs.impact.any() or costs.per_order.any():
                costs = costs.at(slippage, _need(capital, "`impact` or `per_order`", "capital"))
            changes["costs"] = costs.of(mandate.investable)
        if limits.min_order:
            changes["min_trade"] = limits.min_order / _need(capital, "`min_order`", "capital")
        if holdings is not None:
            changes |= self._trade_from(holdings, sold_unseen, costs)
        mandate = mandate._replace(**changes) if changes else mandate
        if (share := limits.max_participation) is not None:
            volume = _need(liquidity, "`max_participation`", "volumes").volume[mandate.investable]
            room, held = share * volume / _need(capital, "`max_participation`", "capital"), mandate.holdings
            mandate = narrow(mandate, Band(f"max_participation={share:g}", held - room, held + room))
        return mandate

    def _trade_from(self, held: Floats, sold_unseen: float, costs: CostRates | None) -> dict[str, Any]:
        plain, cap = self.plain, self.limits.max_turnover
        if self.terms.check_scale:
            gross = abs(held.sum()) if plain.lower.min(initial=0.0) < 0 else np.abs(held).sum()
            _check_size("holdings", gross, max(1.0, -plain.budget_low, plain.budget_high))
        box, forced, paid = plain.box.copy(), sold_unseen, 0.0
        box[HELD] = held[plain.investable]
        if len(held) > plain.size:
            sold = np.where(plain.investable, 0.0, held)
            forced += float(np.abs(sold).sum())
            paid = 0.0 if costs is None else float(costs.paid(sold).sum())
        return {
            "box": box,
            "forced_turnover": forced,
            "forced_cost": paid,
            "max_turnover": math.inf if cap is None else cap,
        }

    def against_index(self, mandate: Mandate, replica: Floats, residual: Residual) -> Mandate:
        if self.terms.benchmark is not None:
            raise OptionError("both `benchmark` and `benchmark_returns` were given. Give one of them.")
        return mandate._replace(benchmark=replica, residual=residual)

    def cap_tracking(self, mandate: Mandate, risk: Risk) -> Mandate:
        """Add `max_tracking_error`, which needs a forecast to measure it by."""
        if not mandate.has_benchmark or self.max_tracking_error is None:
            raise OptionError(
                "`max_tracking_error` needs something to track. Give `benchmark` or `benchmark_returns`."
            )
        periods = require_periods_per_year(mandate.periods_per_year, "`max_tracking_error`")
        residual = 0.0 if mandate.residual is None else mandate.residual.variance
        limit = self.max_tracking_error / math.sqrt(periods)
        return mandate._replace(tracking=TrackingCap(limit, mandate.benchmark, risk, residual))


def spell_out(constraints: Constraints | None, mandate: Mandate) -> Constraints:
    """The constraints, with the bounds and groups that their other limits came to in this mandate."""
    limits, assets = constraints or _NO_LIMITS, mandate.assets
    if mandate.bands:
        limits = replace(
            limits, lower=pd.Series(mandate.lower, assets), upper=pd.Series(mandate.upper, assets)
        )
    if limits.exposures and mandate.groups is not None:
        rows = zip(*mandate.groups, strict=True)
        limits = replace(
            limits, groups={name: (pd.Series(row, assets), low, high) for name, row, low, high in rows}
        )
    return limits


def _need(value: Given | None, option: str, name: str) -> Given:
    if value is None:
        meaning = "the portfolio's worth in money" if name == "capital" else "the money traded in each asset"
        raise OptionError(f"{option} needs to know {meaning}. Give `{name}` (--{name}).")
    return value


def _resolve_limits(
    constraints: Constraints, loadings: pd.DataFrame | None, labels: Labels, investable: Bools, box: Floats
) -> dict[str, Any]:
    """Write the bounds into `box`, and return the other lasting limits as fields of a Mandate."""
    if not isinstance(constraints, Constraints):
        raise OptionError(f"`constraints` is {constraints!r}. Give a vbport.Constraints(...), or None.")
    box[LOWER] = labels.spread("lower", constraints.lower, 0.0)[investable]
    box[UPPER] = labels.spread("upper", constraints.upper, 1.0)[investable]
    budget = constraints.budget
    low, high = budget if isinstance(budget, tuple) else (budget, budget)
    limits: dict[str, Any] = {"budget_low": low, "budget_high": high, "max_assets": constraints.max_assets}
    groups = {**(constraints.groups or {}), **_exposure_groups(constraints.exposures or {}, loadings)}
    if groups:
        limits["groups"] = _resolve_groups(groups, labels, investable)
    if constraints.max_gross is not None:
        limits["max_gross"] = constraints.max_gross
    if constraints.min_position:
        limits["min_position"] = constraints.min_position
    return limits


def _exposure_groups(exposures: Mapping[Any, Any], loadings: pd.DataFrame | None) -> dict[str, Any]:
    """A limit on a factor is a group whose coefficients are the loadings."""
    if not exposures:
        return {}
    if loadings is None:
        raise OptionError(
            "`exposures` limits the factors of a FactorRisk, and this strategy has none. Give one as the "
            "`covariance`, or write the loadings as a group: groups={name: ({asset: loading}, low, high)}."
        )
    for factor in exposures.keys() - set(loadings.columns):
        known = suggest(factor, loadings.columns) or f" They are {list_names(loadings.columns)}."
        raise OptionError(f"`exposures` names {factor!r}, which is not among the factors.{known}")
    return {f"exposure to {name}": (loadings[name].to_dict(), *span) for name, span in exposures.items()}


def _resolve_groups(groups: Mapping[Any, Any], labels: Labels, investable: Bools) -> Groups:
    coefficients = np.zeros((len(groups), len(investable)))
    for row, (name, (members, _, _)) in zip(coefficients, groups.items(), strict=True):
        positions = labels.locate(f"group {name!r}", members)
        row[positions] = list(members.values()) if isinstance(members, dict) else 1.0
    low, high = np.array([group[1:] for group in groups.values()]).T
    return Groups(tuple(groups), coefficients.compress(investable, axis=1), low, high)


def resolve_weights(name: str, weights: Any, labels: Labels) -> Floats:
    if isinstance(weights, Real | str):
        raise OptionError(f"`{name}` is {weights!r}. Give weights by asset, as {{asset: weight}}.")
    return labels.spread_finite(name, weights, 0.0)


def _check_size(name: str, total: float, budget: float) -> None:
    if total > _IMPLAUSIBLE * budget:
        raise DataError(
            f"the positions in `{name}` add up to {total:,.6g} times wealth. Give weights as decimals, not "
            "percentages, shares or money; `Account(prices, shares=..., cash=...).weights` works them out."
        )


def _resolve_benchmark(benchmark: Any, labels: Labels, investable: Bools) -> Floats:
    if isinstance(benchmark, str) and benchmark == "equal":
        return np.full(np.count_nonzero(investable), 1.0) / max(np.count_nonzero(investable), 1)
    weights = resolve_weights("benchmark", benchmark, labels)
    _check_size("benchmark", np.abs(weights).sum(), 1.0)
    kept = weights[investable]
    if (lost := (weights != 0) & ~investable).any():
        rescale = kept.sum() * weights.sum() > 0
        warn(
            f"the benchmark holds {list_names(labels.assets[lost])}, with no usable returns. "
            f"It is tracked through its other assets{', scaled up to the same total' if rescale else ''}.",
            DataWarning,
        )
        if rescale:
            kept *= weights.sum() / kept.sum()
    return kept

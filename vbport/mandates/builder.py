"""Building a `Mandate` from limits, costs, holdings and a benchmark that are given by asset name."""

import functools
import math
from collections.abc import Callable, Iterable
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vbport.data.labels import AssetLabels
from vbport.data.liquidity import Liquidity
from vbport.errors import DataError, DataWarning, InfeasibleError, OptionError
from vbport.mandates.bounds import LowerBound, UpperBound
from vbport.mandates.constraints import Constraints
from vbport.mandates.cost_rates import CostRates, resolve_costs
from vbport.mandates.custom_terms import CustomPenalty, keywords_of
from vbport.mandates.limits import BudgetLimit
from vbport.mandates.mandate import Mandate, Residual
from vbport.mandates.percentages import warn_of_percentages
from vbport.mandates.requirements import check_soft_names, missing_input, set_limits
from vbport.mandates.soft_limits import soften
from vbport.mandates.term_set import TermSet
from vbport.mandates.terms import Limit, LimitInputs, Term
from vbport.numerics.arrays import Bools, Floats
from vbport.numerics.risk import Risk
from vbport.support.options import list_names
from vbport.support.warning import warn

# Positions beyond this many times wealth, or the budget, are in another unit than weights.
_IMPLAUSIBLE_LEVERAGE = 10.0
_BENCHMARK_TOLERANCE = 0.05  # on the sum of its weights, of which an index fund keeps a little in cash
_DATED_INPUTS = frozenset({"holdings", "capital", "volumes", "loadings", "date"})


class MandateSpec(NamedTuple):
    """The options that make a mandate, as the user gave them."""

    constraints: Constraints | None = None
    cost: Any = 0.0  # spread over `horizon` periods
    horizon: int = 1
    benchmark: Any = None
    check_scale: bool = True
    penalty: Callable[..., Any] | None = None


class MandateBuilder:
    """Builds the mandate of each date for one set of investable assets.

    A term is built as soon as what it `needs` is known: here, once; in `mandate`, from the holdings and
    the market of a date; or in `add_risk_limits`, from a forecast. `plain` has the first kind alone.
    Nothing here checks that the limits can be met.
    """

    def __init__(
        self, spec: MandateSpec, assets: pd.Index, investable: Bools, periods_per_year: float | None
    ) -> None:
        size = int(np.count_nonzero(investable))
        if size == 0:
            raise InfeasibleError("no asset has usable returns. Give at least one column that varies.")
        self.spec = spec
        self.risk_limits: list[tuple[type[Limit], Any]] = []
        self._dated_limits: list[tuple[type[Limit], Any]] = []
        self._labels = AssetLabels(assets)
        self._costs: CostRates | None = None
        self._has_dated_costs = False
        self._has_dated_penalty = False
        self.needs_date = False
        self.plain = Mandate(assets, investable, _default_terms(size), np.zeros(size), 0.0, periods_per_year)
        if spec.benchmark is not None:
            benchmark = _resolve_benchmark(spec.benchmark, self._labels, investable)
            self.plain = self.plain._replace(benchmark=benchmark)
        if spec.constraints is not None:
            self._add_constant_limits(spec.constraints)
        if spec.benchmark is not None:
            _warn_of_benchmark_total(self.plain)
        if type(spec.cost) is not float or spec.cost != 0.0:
            self._add_constant_costs()
        if spec.penalty is not None:
            self._add_constant_penalty(spec.penalty)

    def mandate(
        self,
        cash_return: float = 0.0,
        holdings: Floats | None = None,
        hidden_sales: float = 0.0,
        liquidity: Liquidity | None = None,
        capital: float | None = None,
        loadings: pd.DataFrame | None = None,
        date: Any = None,
    ) -> Mandate:
        """Return the mandate of one date.

        `holdings` are over every asset, or None for a first purchase. `hidden_sales` is wealth that must be
        sold out of assets that are not among them. `date` is needed only if `needs_date`.
        """
        mandate = self.plain
        costs = self._costs_on_date(liquidity, capital) if self._has_dated_costs else self._costs
        if holdings is not None:
            mandate = self._with_holdings(holdings, hidden_sales, costs)
        if cash_return:
            mandate = mandate._replace(cash_return=cash_return)
        if not (self._dated_limits or self._has_dated_costs or self._has_dated_penalty):
            return mandate
        inputs = self._limit_inputs(mandate)
        inputs.holdings = None if holdings is None else mandate.holdings
        inputs.capital = math.nan if capital is None else capital
        inputs.volume = None if liquidity is None else liquidity.volume[mandate.investable]
        inputs.all_holdings = holdings
        inputs.loadings = loadings
        inputs.date = date
        terms: list[Term] = []
        for limit_class, value in self._dated_limits:
            _check_needs(limit_class, liquidity, capital)
            terms += self._soften(limit_class.from_option(value, inputs))
        if costs is not None and self._has_dated_costs:
            terms += [term for term in self._investable_costs(costs).terms if term.needs]
        if self.spec.penalty is not None and self._has_dated_penalty:
            terms.append(CustomPenalty.from_function(self.spec.penalty, inputs))
        return mandate.adding(*terms)

    def against_index(self, mandate: Mandate, replica: Floats, residual: Residual) -> Mandate:
        """Return the mandate with an index as its benchmark: a replicating portfolio, and a residual."""
        if self.spec.benchmark is not None:
            raise OptionError("both `benchmark` and `benchmark_returns` were given. Give one of them.")
        return mandate._replace(benchmark=replica, residual=residual)

    def add_risk_limits(self, mandate: Mandate, risk: Risk) -> Mandate:
        """Return the mandate with the limits that a forecast's covariance measures."""
        inputs = self._limit_inputs(mandate)
        inputs.benchmark = mandate.benchmark if mandate.has_benchmark else None
        inputs.holdings = mandate.holdings
        inputs.risk = risk
        inputs.residual_variance = 0.0 if mandate.residual is None else mandate.residual.variance
        terms: list[Term] = []
        for limit_class, value in self.risk_limits:
            terms += self._soften(limit_class.from_option(value, inputs))
        return mandate.adding(*terms)

    def _limit_inputs(self, mandate: Mandate) -> LimitInputs:
        benchmark = None if self.spec.benchmark is None else mandate.benchmark
        inputs = LimitInputs(self._labels, mandate.investable, mandate.periods_per_year, benchmark)
        inputs.forced_turnover = mandate.forced_turnover
        return inputs

    def _add_constant_limits(self, constraints: Constraints) -> None:
        if not isinstance(constraints, Constraints):
            raise OptionError(f"`constraints` is {constraints!r}. Give a vbport.Constraints(...), or None.")
        check_soft_names(constraints)
        warn_of_percentages(constraints)
        inputs = self._limit_inputs(self.plain)
        limits: list[Limit] = []
        for limit_class, value in set_limits(constraints):
            needs = limit_class.needs_of(value)
            self.needs_date |= "date" in needs
            if "forecast" in needs:
                self.risk_limits.append((limit_class, value))
            elif _DATED_INPUTS.intersection(needs):
                self._dated_limits.append((limit_class, value))
            else:
                limits += limit_class.from_option(value, inputs)
        self.plain = self.plain.with_terms(self._soften(limits))

    def _soften(self, limits: Iterable[Limit]) -> list[Term]:
        constraints = self.spec.constraints
        yearly_costs = None if constraints is None else constraints.soft
        return soften(limits, yearly_costs, self.plain.periods_per_year)

    def _add_constant_penalty(self, penalty: Callable[..., Any]) -> None:
        needs = keywords_of(penalty)
        self.needs_date |= "date" in needs
        self._has_dated_penalty = bool(_DATED_INPUTS.intersection(needs))
        if not self._has_dated_penalty:
            self.plain = self.plain.adding(
                CustomPenalty.from_function(penalty, self._limit_inputs(self.plain))
            )

    def _add_constant_costs(self) -> None:
        costs = resolve_costs(self.spec.cost, self._labels, self.plain.periods_per_year)
        self._costs = costs.amortised(self.spec.horizon)
        self._has_dated_costs = any(term.needs for term in costs.terms)
        constant = [term for term in self._investable_costs(self._costs).terms if not term.needs]
        self.plain = self.plain.adding(*constant)

    def _investable_costs(self, costs: CostRates) -> CostRates:
        return costs if costs.size == self.plain.size else costs.take(self.plain.investable)

    def _costs_on_date(self, liquidity: Liquidity | None, capital: float | None) -> CostRates:
        assert self._costs is not None
        for term in self._costs.terms:
            _check_needs(type(term), liquidity, capital)
        return self._costs.at_wealth(capital or 1.0, 0.0 if liquidity is None else liquidity.slippage)

    def _with_holdings(self, holdings: Floats, hidden_sales: float, costs: CostRates | None) -> Mandate:
        plain = self.plain
        if self.spec.check_scale:
            allows_shorts = plain.lower.min() < 0
            total = abs(holdings.sum()) if allows_shorts else np.abs(holdings).sum()
            _check_unit("holdings", total, max(1.0, -plain.budget_low, plain.budget_high))
        forced_turnover = hidden_sales
        forced_cost = 0.0
        if len(holdings) > plain.size:
            sold = np.where(plain.investable, 0.0, holdings)
            forced_turnover += float(np.abs(sold).sum())
            forced_cost = 0.0 if costs is None else float(costs.paid(sold).sum())
            holdings = holdings[plain.investable]
        terms = plain.terms.with_holdings(holdings)
        return plain._replace(terms=terms, forced_turnover=forced_turnover, forced_cost=forced_cost)


@functools.lru_cache(maxsize=4)
def _default_terms(size: int) -> TermSet:
    """Long only and fully invested. They are kept, because packing them would add 5% to a small fit."""
    zeros = np.zeros(size)
    no_bound = np.full(size, math.inf)
    return TermSet(
        [LowerBound(zeros, no_bound), UpperBound(-no_bound, zeros + 1.0), BudgetLimit(1.0, 1.0)], zeros
    )


def _check_needs(term: type[Term], liquidity: Liquidity | None, capital: float | None) -> None:
    if liquidity is None and "volumes" in term.needs:
        raise missing_input(f"`{term.option}`", "volumes")
    if capital is None and "capital" in term.needs:
        raise missing_input(f"`{term.option}`", "capital")


def resolve_weights(name: str, weights: Any, labels: AssetLabels) -> Floats:
    """Return the option `name`, weights by asset, as an array. An asset that is left out has 0."""
    if isinstance(weights, Real | str):
        raise OptionError(f"`{name}` is {weights!r}. Give weights by asset, as {{asset: weight}}.")
    return labels.broadcast_finite(name, weights, 0.0)


def _check_unit(name: str, total: float, budget: float) -> None:
    if total > _IMPLAUSIBLE_LEVERAGE * budget:
        raise DataError(
            f"the positions in `{name}` add up to {total:,.6g} times wealth. Give weights as decimals, not "
            "percentages, shares or money; `Account(prices, shares=..., cash=...).weights` works them out."
        )


def _warn_of_benchmark_total(mandate: Mandate) -> None:
    """Warn of a benchmark whose weights add up to neither 0, nor 1, nor a total that the budget allows."""
    total = float(mandate.benchmark.sum())
    nearest = min(max(total, mandate.budget_low), mandate.budget_high)
    if min(abs(total - usual) for usual in (0.0, 1.0, nearest)) > _BENCHMARK_TOLERANCE:
        warn(
            f"the weights of `benchmark` add up to {total:.0%}, unlike the portfolio's, and the difference "
            "from 100% counts as cash. Scale them to 1, or let the portfolio hold as much cash.",
            DataWarning,
        )


def _resolve_benchmark(benchmark: Any, labels: AssetLabels, investable: Bools) -> Floats:
    """Return the benchmark's weights over the investable assets, scaled up to their former total."""
    if isinstance(benchmark, str) and benchmark == "equal":
        size = np.count_nonzero(investable)
        return np.full(size, 1.0) / size
    weights = resolve_weights("benchmark", benchmark, labels)
    _check_unit("benchmark", np.abs(weights).sum(), 1.0)
    kept = weights[investable]
    is_lost = (weights != 0) & ~investable
    if is_lost.any():
        rescale = kept.sum() * weights.sum() > 0
        warn(
            f"the benchmark holds {list_names(labels.assets[is_lost])}, with no usable returns. "
            f"It is tracked through its other assets{', scaled up to the same total' if rescale else ''}.",
            DataWarning,
        )
        if rescale:
            kept *= weights.sum() / kept.sum()
    return kept

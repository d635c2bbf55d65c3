"""Why each asset was traded or left: the marginal utilities that balance at a fit's weights."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from vbport.errors import OptionError
from vbport.estimators.records import Fit
from vbport.estimators.stages import plan_by_period
from vbport.mandates.bounds import Bounds
from vbport.mandates.cost_terms import Cost, ProportionalCost
from vbport.mandates.limits import BudgetLimit
from vbport.mandates.mandate import Mandate
from vbport.mandates.soft_limits import SoftLimit
from vbport.mandates.terms import Limit, Term
from vbport.numerics.arrays import Floats
from vbport.solvers.multipliers import term_marginals

_FIRST_COLUMNS = ("trade", "expected_return", "risk", "cost")
_NEGLIGIBLE = 1e-7  # a marginal utility a year
_AT_BOUND = 1e-9


def explain_fit(fit: Fit[Any], periods_per_year: float) -> pd.DataFrame:
    """Return assets × the trade, and the yearly marginal utilities of return, risk, costs and each limit."""
    decision = fit.decision
    weights = decision.weights
    if plan_by_period(fit) is not None:
        raise OptionError(
            "with `stages`, the first trade also serves the later stages, so it has no marginal utilities "
            "of its own. Fit without `stages` to explain one trade, or use limits() to see which limits bind."
        )
    if decision.marginals is None:
        raise OptionError(
            "these weights do not come from one optimisation of one trade, so they have no marginal "
            "utilities. Use limits() to see which limits bind."
        )
    expected_return, risk = decision.marginals.at(weights)
    mandate = _local_mandate(fit)
    columns: dict[Hashable, Floats] = {"expected_return": expected_return, "risk": risk}
    columns |= _balancing_columns(mandate, weights, expected_return + risk, _NEGLIGIBLE / periods_per_year)
    history = fit.history
    table = np.zeros((len(history.assets), 1 + len(columns)))
    table[history.investable, 0] = weights
    if fit.inputs.holdings is not None:
        table[:, 0] -= fit.inputs.holdings
    table[history.investable, 1:] = periods_per_year * np.column_stack(list(columns.values()))
    assets = history.assets.set_names("asset") if history.assets.nlevels == 1 else history.assets
    return pd.DataFrame(table + 0.0, assets, pd.Index(["trade", *columns], tupleize_cols=False))


def _local_mandate(fit: Fit[Any]) -> Mandate:
    """Return the convex mandate that holds near the weights, with the limits that the objective adds."""
    objective, forecast, mandate = fit.task
    decision = fit.decision
    weights = decision.weights
    cap = mandate.tracking
    if cap is not None and cap._replace(risk=decision.risk).error(weights) > cap.error(weights):
        mandate = mandate.with_risk(decision.risk)
    mandate = objective._with_own_limits(forecast, mandate, weights)
    terms = [term for term in mandate.terms.all if term.is_convex]
    for term in mandate.terms.all:
        if not term.is_convex:
            terms += term.convex_restriction(weights, mandate.holdings)
    # Rounding may have left the weights a hair outside a limit.
    return mandate.with_terms(
        term.widened_to(weights, mandate.holdings) if isinstance(term, Limit) and term.is_linear else term
        for term in terms
    )


def _balancing_columns(
    mandate: Mandate, weights: Floats, marginal_utilities: Floats, negligible: float
) -> dict[Hashable, Floats]:
    """Return the marginal utilities of the costs and of each binding limit, by the name of its column."""
    terms = [term for term in mandate.terms.all if _takes_part(term, weights, mandate.holdings)]
    by_term, of_bounds = term_marginals(mandate, terms, weights, marginal_utilities)
    can_fall = weights > mandate.lower + _AT_BOUND
    can_rise = weights < mandate.upper - _AT_BOUND
    # Where the multipliers are not unique, the budget takes as little as it can, and then the bounds.
    for term, marginals in zip(terms, by_term, strict=True):
        if isinstance(term, BudgetLimit):
            lowest = -of_bounds[can_rise].min(initial=np.inf)
            highest = -of_bounds[can_fall].max(initial=-np.inf)
            moved = min(max(marginals[0], min(lowest, 0.0)), max(highest, 0.0))
            marginals -= moved
            of_bounds += moved
    for term, marginals in zip(terms, by_term, strict=True):
        if isinstance(term, ProportionalCost):
            is_untraded = weights == mandate.holdings
            total = marginals + of_bounds
            marginals[is_untraded] = np.clip(total, -term.rates, term.rates)[is_untraded]
            of_bounds = total - marginals

    columns: dict[Hashable, Floats] = {"cost": np.zeros(mandate.size)}
    parts = [*zip(terms, by_term, strict=True)]
    for bounds in _in_order_of_blame(mandate):
        holds_up = (weights <= bounds.lower + _AT_BOUND) & (of_bounds > 0)
        holds_down = (weights >= bounds.upper - _AT_BOUND) & (of_bounds < 0)
        marginals = np.where(holds_up | holds_down, of_bounds, 0.0)
        of_bounds = of_bounds - marginals
        parts.append((bounds, marginals))
    for term, marginals in parts:
        name = _column_name(term)
        if name in columns or np.abs(marginals).max() > negligible or _always_shown(term, weights, mandate):
            columns[name] = columns.get(name, 0.0) + marginals
    other = -(marginal_utilities + sum(columns.values()))
    if np.abs(other).max() > 10 * negligible:
        columns["unexplained"] = other
    return columns


def _takes_part(term: Term, weights: Floats, holdings: Floats) -> bool:
    """Whether a term is a cost, or a binding limit on more than a single weight."""
    if isinstance(term, Limit):
        return not isinstance(term, Bounds) and bool(term.status(weights, holdings).binds)
    return True


def _always_shown(term: Term, weights: Floats, mandate: Mandate) -> bool:
    """Whether it is a stated limit that binds, which has a column even if its multiplier is 0."""
    if not isinstance(term, Limit) or type(term) is Bounds:
        return False
    return bool(term.status(weights, mandate.holdings).binds)


def _in_order_of_blame(mandate: Mandate) -> list[Bounds]:
    """Return the limits on single weights. Where several hold an asset, the first is named."""
    all_bounds = [limit for limit in mandate.limits if isinstance(limit, Bounds)]
    return sorted(all_bounds, key=lambda bounds: type(bounds) is Bounds)


def _column_name(term: Term) -> Hashable:
    limit = term.limit if isinstance(term, SoftLimit) else term
    if not isinstance(limit, Limit) or issubclass(Term.by_option.get(limit.option, Limit), Cost):
        return "cost"
    return f"group {limit.key}" if limit.key in _FIRST_COLUMNS else limit.key

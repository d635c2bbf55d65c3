"""Which limits bind at a fit's weights, and what each costs: the gain from solving again without it."""

import math
from typing import Any

import numpy as np
import pandas as pd

from vbport.errors import VbportError
from vbport.estimators.objective_metrics import ObjectiveMetric
from vbport.estimators.records import Fit
from vbport.mandates.limits import BudgetLimit
from vbport.mandates.terms import BINDING_DISTANCE, Limit, Term
from vbport.numerics.threads import one_blas_pool
from vbport.objectives.frontier import portfolio_statistics
from vbport.support.warning import collect_warnings

COLUMNS = ("standing", "binds", "cost", "expected_return", "volatility", "remark")
MAX_PRICED_LIMITS = 40
_NEGLIGIBLE_GAIN = 1e-7  # in the objective's metric


def price_limits(fit: Fit[Any], metric: ObjectiveMetric) -> pd.DataFrame:
    """Return a table of limits × `COLUMNS` for a report, the costliest first but for the budget.

    `cost` is what removing that limit alone would gain in the metric, and `expected_return` and
    `volatility` are how those would change. Where a limit binds and has no figure, `remark` says why.
    """
    rows = _limit_rows(fit, metric, MAX_PRICED_LIMITS)
    table = pd.DataFrame(rows, pd.Index([row["title"] for row in rows], name="limit"), COLUMNS)
    table["is_chosen"] = [not row["is_budget"] for row in rows]
    table = table.sort_values(["binds", "is_chosen", "cost"], ascending=False, kind="stable")
    return table.drop(columns="is_chosen")


def limit_table(fit: Fit[Any], metric: ObjectiveMetric) -> pd.DataFrame:
    """Return the table of a strategy's `limits`, with each limit under its key."""
    rows = _limit_rows(fit, metric, math.inf)
    table = _tabulate(rows, ["value", "low", "high", "binds", "breached", "cost", "asset"])
    table = table.rename(columns={"binds": "binding"}).astype({"cost": float})
    # Removing the budget gains by leverage, which is no measure of the limits that were chosen.
    table.loc[[row["is_budget"] for row in rows], "cost"] = math.nan
    table.loc[~table["binding"].astype(bool), "cost"] = 0.0
    return table


def limit_standings(fit: Fit[Any], metric: ObjectiveMetric) -> pd.DataFrame:
    """Return `limit_table` with no solve: without the costs, and with None where `binding` needs one."""
    rows = _limit_rows(fit, metric, 0)
    for row in rows:
        row["binding"] = row["binds"] if row["is_known"] else None
    return _tabulate(rows, ["value", "low", "high", "binding", "breached", "asset"])


def _tabulate(rows: list[dict[str, Any]], columns: list[str]) -> pd.DataFrame:
    """Return these columns of the limits' rows, with each limit under its key."""
    keys = pd.Index([row["key"] for row in rows], name="limit", dtype=object, tupleize_cols=False)
    return pd.DataFrame(rows, keys, columns).astype(dict.fromkeys(["value", "low", "high"], float))


def _limit_rows(fit: Fit[Any], metric: ObjectiveMetric, max_priced: float) -> list[dict[str, Any]]:
    """Return what is known of each limit, hard or soft. Only the first `max_priced` that bind get a cost."""
    decision = fit.decision
    mandate = fit.mandate
    terms: list[tuple[Term, Limit]] = [(limit, limit) for limit in mandate.limits if not limit.is_open]
    terms += [(soft, soft.limit) for soft in mandate.soft_limits]
    rows = []
    priced = 0
    for term, limit in terms:
        status = limit.with_risk(decision.risk).status(decision.weights, mandate.holdings)
        may_bind = status.binds is not False
        title = limit.title if term is limit else f"{limit.title} (soft)"
        row = {**status._asdict(), "key": limit.key, "title": title, "standing": status.text}
        row |= {"binds": may_bind, "breached": False, "is_budget": type(term) is BudgetLimit, "remark": ""}
        row["is_known"] = status.binds is not None
        row["asset"] = "" if status.asset is None else mandate.assets[status.asset]
        if (
            term is not limit
            and max(status.low - status.value, status.value - status.high) > BINDING_DISTANCE
        ):
            row |= {"breached": True, "standing": f"breached: {status.text}"}
        if may_bind and priced < max_priced:
            priced += 1
            row |= _gain_without(term, fit, metric)
        elif may_bind:
            row["remark"] = f"only {max_priced} limits are priced"
        if status.binds is None and row.get("cost") == 0:
            row["binds"] = False
        rows.append(row)
    return rows


def _gain_without(limit: Term, fit: Fit[Any], metric: ObjectiveMetric) -> dict[str, Any]:
    """Return the limit's entries in the table: its cost and effects, or a remark."""
    mandate = fit.mandate
    limited = fit.decision
    relaxed = mandate.with_terms(term for term in mandate.terms.all if term is not limit)
    try:
        with collect_warnings(), np.errstate(all="ignore"), one_blas_pool:
            free = fit.spec.choose(fit.task._replace(mandate=relaxed), limited.weights).decision
    except (VbportError, np.linalg.LinAlgError):
        return {"remark": "no best portfolio was found without it"}
    if not free.converged:
        return {"remark": "the solver did not converge without it"}
    gain = metric.score(free) - metric.score(limited)
    # The fit's own weights are still allowed, so a search that ends somewhere worse has gained nothing.
    if gain < _NEGLIGIBLE_GAIN:
        return {"cost": 0.0}
    periods = mandate.periods_per_year or 1.0
    before = portfolio_statistics(limited.weights, limited, mandate, periods)
    after = portfolio_statistics(free.weights, limited, mandate, periods)
    return {"cost": gain} | {name: after[name] - before[name] for name in ("expected_return", "volatility")}

"""Which limits bind at a fit's weights, and what each costs: the gain from solving again without it."""

from typing import Any

import numpy as np
import pandas as pd

from vbport.errors import VbportError
from vbport.estimators.objective_metrics import ObjectiveMetric
from vbport.estimators.records import Fit
from vbport.mandates.terms import Limit
from vbport.numerics.threads import one_blas_pool
from vbport.objectives.frontier import portfolio_statistics
from vbport.support.warning import collect_warnings

COLUMNS = ("standing", "binds", "cost", "expected_return", "volatility", "remark")
MAX_PRICED_LIMITS = 40
_NEGLIGIBLE_GAIN = 1e-7  # in the objective's metric


def price_limits(fit: Fit[Any], metric: ObjectiveMetric) -> pd.DataFrame:
    """Return a table of limits × `COLUMNS`, the costliest first.

    `cost` is what removing that limit alone would gain in the metric, and `expected_return` and
    `volatility` are how those would change. Where a limit binds and has no figure, `remark` says why.
    """
    decision = fit.decision
    limits = [limit for limit in fit.mandate.limits if not limit.is_open]
    rows = []
    priced = 0
    for limit in limits:
        status = limit.with_risk(decision.risk).status(decision.weights, fit.mandate.holdings)
        may_bind = status.binds is not False
        row = {"standing": status.text, "binds": may_bind, "remark": ""}
        if may_bind and priced < MAX_PRICED_LIMITS:
            priced += 1
            row |= _gain_without(limit, fit, metric)
        elif may_bind:
            row["remark"] = f"only {MAX_PRICED_LIMITS} limits are priced"
        if status.binds is None and row.get("cost") == 0:
            row["binds"] = False
        rows.append(row)
    table = pd.DataFrame(rows, pd.Index([limit.title for limit in limits], name="limit"), COLUMNS)
    return table.sort_values(["binds", "cost"], ascending=False, kind="stable")


def _gain_without(limit: Limit, fit: Fit[Any], metric: ObjectiveMetric) -> dict[str, Any]:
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

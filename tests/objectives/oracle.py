"""Seeded problems under each kind of limit, and their optima by CVXPY, written from the textbook forms."""

import warnings

import cvxpy as cp
import numpy as np
import pandas as pd

from vbport.forecasts.base import Forecast
from vbport.mandates.bounds import Bounds
from vbport.mandates.cost_terms import BorrowFee, Cost, FinancingCost, MarketImpact, ProportionalCost
from vbport.mandates.limits import (
    BudgetLimit,
    GrossLeverageLimit,
    GroupLimit,
    TrackingErrorLimit,
    TurnoverLimit,
)
from vbport.mandates.mandate import Mandate, Residual
from vbport.mandates.packed import TrackingCap
from vbport.mandates.term_set import TermSet
from vbport.numerics.risk import DenseRisk

TAIL, AVERSION = 0.11, 4.0
LIMITS = {
    "plain": "",
    "box": "box cash",
    "linear": "box range groups gross turnover cash proportional",
    "fees": "box range gross proportional borrow financing cash",
    "impact": "proportional impact",
    "index": "box benchmark residual cash proportional",
    "cap": "benchmark tracking",
}
LIMITS["everything"] = " ".join(LIMITS.values())


class Given(Forecast):
    def __init__(self, rows, mean=None, risk=None):
        self.rows = rows
        self.given = (rows.mean(axis=0), DenseRisk(np.cov(rows.T))) if mean is None else (mean, risk)

    def _estimate(self):
        return self.given


def problem(limits, seed, rows=60, size=8):
    """The holdings are inside every limit."""
    rng, has = np.random.default_rng(seed), set(LIMITS[limits].split())
    market = rng.standard_t(5, (rows, 1)) * rng.uniform(0.01, 0.03, size)
    noise = market + rng.standard_t(5, (rows, size)) * rng.uniform(0.015, 0.04, size)
    forecast = Given(noise - noise.mean(axis=0) + rng.uniform(0.003, 0.016, size))
    held, nothing = rng.dirichlet(np.full(size, 30.0)), np.zeros(size)

    def part(name, scale):
        return rng.uniform(0.5, 1.5, size) * scale * (name in has)

    bounds = (-0.15, 2.5 / size) if "box" in has else (0.0, 1.0)
    terms = [Bounds(nothing + bounds[0], nothing + bounds[1]), ProportionalCost(part("proportional", 0.001))]
    benchmark = (0.8 * held + 0.2 * rng.dirichlet(np.ones(size))) * ("benchmark" in has)
    if has & {"proportional", "impact"}:
        terms += [MarketImpact(part("impact", 0.01)), BorrowFee(part("borrow", 0.002))]
        terms.append(FinancingCost(nothing + 0.002 * ("financing" in has)))
    terms = [term for term in terms if not isinstance(term, Cost) or term.rates.any()]
    terms.append(BudgetLimit(0.8, 1.3) if "range" in has else BudgetLimit(1.0, 1.0))
    if "groups" in has:
        members = np.array([np.arange(size) < size // 2, rng.normal(size=size)], float)
        for name, row, room in zip("ab", members, [0.05, np.inf], strict=True):
            terms.append(GroupLimit(name, row, row @ held - 0.05, row @ held + room))
    if "gross" in has:
        terms.append(GrossLeverageLimit(-np.inf, 1.4))
    if "turnover" in has:
        terms.append(TurnoverLimit(0.5))
    residual = rng.normal(0, 0.003, rows) * ("residual" in has)
    if "tracking" in has:
        cap = TrackingCap(0.0, benchmark, forecast.risk, residual.var())
        terms.append(TrackingErrorLimit(cap._replace(limit=1.3 * cap.error(held)), 12.0))
    return forecast, Mandate(
        pd.RangeIndex(size),
        np.ones(size, bool),
        TermSet(terms, held),
        benchmark,
        cash_return=0.002 * ("cash" in has),
        periods_per_year=12.0,
        residual=Residual(residual, residual.var()) if "residual" in has else None,
    )


def root_of(risk):
    variances, axes = np.linalg.eigh(risk.dense())
    return (axes * np.sqrt(np.maximum(variances, 0))).T


def inside(mandate, w, scale=1.0):
    """The limits on w / scale, and scale × its costs."""
    trades = w - scale * mandate.holdings
    limits = [w >= scale * mandate.lower, w <= scale * mandate.upper]
    limits += [cp.sum(w) >= scale * mandate.budget_low, cp.sum(w) <= scale * mandate.budget_high]
    for row, low, high in zip(*mandate.terms.linear_rows or [()] * 3, strict=True):
        limits += [row @ w >= scale * low] + ([row @ w <= scale * high] if high < np.inf else [])
    for vector, most in ((w, mandate.terms.max_gross), (trades, mandate.terms.max_turnover)):
        limits += [cp.norm1(vector) <= scale * most] if most < np.inf else []
    if (cap := mandate.tracking) is not None:
        error = cp.hstack([root_of(cap.risk) @ (w - scale * cap.centre), scale * np.sqrt([cap.residual])])
        limits.append(cp.norm(error / cap.limit) <= scale)
    if not mandate.has_costs:
        return limits, 0.0
    costs = mandate.terms
    paid = mandate.cost @ cp.abs(trades) + (0.0 if costs.borrow is None else costs.borrow @ cp.neg(w))
    paid += costs.financing * cp.pos(cp.sum(w) - scale)
    if costs.impact is not None:
        powers = cp.Variable(mandate.size)
        limits += [
            cp.geo_mean(cp.hstack([p, scale]), [2, 1]) >= cp.abs(x)
            for p, x in zip(powers, trades, strict=True)
        ]
        paid += costs.impact @ powers
    return limits, paid


def least(objective, limits):
    task = cp.Problem(cp.Minimize(100 * objective), limits)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            task.solve(
                cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10, max_step_fraction=0.9
            )
        except cp.SolverError:
            task.solve(cp.SCS, eps=1e-9)
    return task.value / 100


def earned(forecast, mandate, w, against=True):
    total = forecast.scenarios @ w + mandate.cash_return * (1 - cp.sum(w))
    residual = 0.0 if mandate.residual is None else mandate.residual.returns
    return total - forecast.scenarios @ mandate.benchmark - residual if against else total


def least_risk(measure, forecast, mandate, floor=None):
    w, count = cp.Variable(mandate.size), len(forecast.scenarios)
    limits, paid = inside(mandate, w)
    if floor is not None:
        limits.append(100 * (forecast.mean @ w + mandate.cash_return * (1 - cp.sum(w))) >= 100 * floor)
    gross, edge = earned(forecast, mandate, w), cp.Variable()
    losses = paid - gross
    if measure == "variance":
        return least(
            AVERSION / 2 * cp.sum_squares(root_of(forecast.risk) @ (w - mandate.benchmark)) + paid, limits
        )
    if measure == "semivariance":
        return least(cp.sum_squares(cp.pos(10 * (losses + cp.mean(gross)))) / (count - 1), limits) / 100
    if measure == "mad":
        return least(2 * cp.mean(cp.pos(losses + cp.mean(gross))), limits)
    if measure == "evar":
        z, parts = cp.Variable(nonneg=True), cp.Variable(count)
        limits += [cp.ExpCone(-100 * (gross + edge), z * np.ones(count), parts), cp.sum(parts) <= z]
        return least(edge - z * np.log(TAIL * count) / 100 + paid, limits)
    if measure in ("cdar", "max_drawdown"):
        falls = cp.Variable(count + 1, nonneg=True)
        limits += [falls[0] == 0, falls[1:] >= falls[:-1] + losses]
        losses = falls[1:]
    if measure in ("worst", "max_drawdown"):
        return least(cp.max(losses), limits)
    return least(edge + cp.mean(cp.pos(losses - edge)) / TAIL, limits)


def best_growth(forecast, mandate):
    w = cp.Variable(mandate.size)
    limits, paid = inside(mandate, w)
    return -least(-cp.mean(cp.log(1 + earned(forecast, mandate, w, against=False) - paid)), limits)


def best_ratio(mean, risk, mandate):
    """By the change of variables of Charnes and Cooper."""
    w, scale = cp.Variable(mandate.size), cp.Variable(nonneg=True)
    limits, paid = inside(mandate, w, scale)
    active, (residual, variance) = w - scale * mandate.benchmark, mandate.residual or (np.zeros(1), 0.0)
    gain = mean @ active + mandate.cash_return * (scale - cp.sum(w)) - scale * residual.mean() - paid
    gain -= 0.0 if mandate.has_benchmark else scale * mandate.cash_return
    limits.append(cp.norm(cp.hstack([root_of(risk) @ active, scale * np.sqrt([variance])])) <= 0.02)
    return -least(-gain, limits) / 0.02


def least_distance(aim, forecast, mandate):
    w = cp.Variable(mandate.size)
    limits, paid = inside(mandate, w)
    return least(AVERSION / 2 * forecast.variances().mean() * cp.sum_squares(w - aim) + paid, limits)

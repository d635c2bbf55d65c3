"""Seeded random mandates, and the same problems in CVXPY, written from the user's terms alone."""

from dataclasses import replace
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import pandas as pd

from vbport import Constraints
from vbport.data.labels import AssetLabels
from vbport.data.liquidity import Liquidity
from vbport.mandates.builder import MandateBuilder, MandateSpec, resolve_weights
from vbport.mandates.costs import Costs
from vbport.mandates.terms import ScalarLimit
from vbport.numerics.risk import DenseRisk, Risk

TIGHT = {"solver": "CLARABEL", "tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12, "tol_feas": 1e-12}


def simulate(rows, size, seed=0, frequency="ME"):
    rng = np.random.default_rng(seed)
    factors = rng.standard_normal((rows, 2)) @ rng.normal([[0.03], [0.0]], 0.015, (2, size))
    values = (
        rng.normal(0.007, 0.003, size) + factors + rng.normal(0, rng.uniform(0.02, 0.06, size), (rows, size))
    )
    dates = pd.date_range("2000-01-31", periods=rows, freq=frequency)
    return pd.DataFrame(values, dates, [f"A{i}" for i in range(size)])


class Case(NamedTuple):
    assets: pd.Index
    constraints: Constraints
    holdings: pd.Series | None = None
    cost: pd.Series | float | Costs = 0.0
    horizon: int = 1
    benchmark: pd.Series | None = None
    cash_return: float = 0.0
    volume: pd.Series | None = None  # the money traded in every period
    volatility: pd.Series | None = None
    capital: float | None = None
    covariance: np.ndarray | None = None  # what `max_tracking_error` is measured by

    @property
    def mandate(self):
        spec = MandateSpec(self.constraints, self.cost, self.horizon, self.benchmark)
        held = (
            None
            if self.holdings is None
            else resolve_weights("holdings", self.holdings, AssetLabels(self.assets))
        )
        builder, liquidity = MandateBuilder(spec, self.assets, np.ones(len(self.assets), bool), 12), None
        if self.volume is not None:
            liquidity = Liquidity(self.spread(self.volume), self.spread(self.volatility / self.volume**0.5))
        mandate = builder.mandate(self.cash_return, held, liquidity=liquidity, capital=self.capital)
        capped = self.constraints.max_tracking_error is not None
        return builder.add_risk_limits(mandate, DenseRisk(self.covariance)) if capped else mandate

    def market(self, returns):
        """The keywords of `fit`."""
        volumes = None if self.volume is None else 0 * returns + self.volume
        return {"holdings": self.holdings, "volumes": volumes, "capital": self.capital}

    def options(self):
        """The keywords of a strategy fitted on monthly returns."""
        shared = {name: getattr(self, name) for name in ("constraints", "cost", "horizon", "benchmark")}
        return shared | {"risk_free": (1 + self.cash_return) ** 12 - 1}

    def spread(self, values):
        return pd.Series(0.0 if values is None else values, self.assets, dtype=float).fillna(0).to_numpy()

    def solve(self, loss):
        """The weights and value that minimise loss(active weights) + costs − interest, or None."""
        w, limits, held = cp.Variable(len(self.assets)), self.constraints, self.spread(self.holdings)
        budget = limits.budget if isinstance(limits.budget, tuple) else (limits.budget,) * 2
        ranges = [(w, self.spread(limits.lower), self.spread(limits.upper)), (cp.sum(w), *budget)]
        for members, low, high in (limits.groups or {}).values():
            row = self.spread(members if isinstance(members, dict) else dict.fromkeys(members, 1.0))
            ranges.append((row @ w, low, high))
        rules = [x >= low for x, low, _ in ranges if np.isfinite(low).all()]
        rules += [x <= high for x, _, high in ranges if np.isfinite(high).all()]
        if limits.max_gross is not None:
            rules.append(cp.norm1(w) <= limits.max_gross)
        if limits.max_turnover is not None and self.holdings is not None:
            rules.append(cp.norm1(w - held) <= limits.max_turnover)
        active = w - self.spread(self.benchmark)
        if limits.max_active is not None:
            rules.append(cp.abs(active) <= limits.max_active)
        if limits.max_participation is not None:
            room = limits.max_participation * self.spread(self.volume) / self.capital
            rules.append(cp.abs(w - held) <= room)
        if limits.max_tracking_error is not None:
            values, vectors = np.linalg.eigh(12 * self.covariance)
            root = (vectors * np.sqrt(values.clip(0))).T
            rules.append(cp.norm2(root @ active) <= limits.max_tracking_error)
        total = loss(active) + self._costs(w, w - held) - self.cash_return * (1 - cp.sum(w))
        problem = cp.Problem(cp.Minimize(100 * total), rules)
        problem.solve(**TIGHT)
        return None if w.value is None else (w.value, problem.value / 100)

    def _costs(self, w, trades):
        costs = self.cost
        if not isinstance(costs, Costs):
            return self.spread(costs) @ cp.abs(trades) / self.horizon
        paid = self.spread(costs.proportional) @ cp.abs(trades)
        if self.spread(costs.impact).any():
            slippage = self.spread(self.volatility * np.sqrt(self.capital / self.volume))
            paid += (self.spread(costs.impact) * slippage) @ cp.power(cp.abs(trades), 1.5)
        fees = self.spread(costs.borrow) @ cp.neg(w) + costs.financing * cp.pos(cp.sum(w) - 1)
        return paid / self.horizon + fees / 12

    def solve_mean_variance(self, mean, covariance, aversion):
        covariance = cp.psd_wrap(
            covariance.dense() if isinstance(covariance, Risk) else np.asarray(covariance)
        )
        return self.solve(lambda a: aversion / 2 * cp.quad_form(a, covariance) - np.asarray(mean) @ a)


def random_case(assets, seed, *, feasible=True):
    """A mandate with a random subset of the limits. If `feasible`, they are drawn around one portfolio."""
    rng, size = np.random.default_rng(seed), len(assets)
    style = rng.choice(["long", "long", "short", "neutral"])
    inside = rng.dirichlet(np.ones(size))
    if style != "long":
        inside = inside - 0.4 * rng.dirichlet(np.ones(size))
        inside += ((style == "short") - inside.sum()) / size

    def room(scale, count=None):
        return scale * rng.uniform(0.0 if feasible else -1.0, 1.0, count) * (rng.random(count) < 0.9)

    def maybe(value):
        return value if rng.random() < 0.5 else None

    total, groups = round(inside.sum()), {}
    for number in range(rng.choice([0, 0, 1, 3, 6])):
        chosen = rng.choice(size, rng.integers(1, size + 1), replace=False)
        coefficients = maybe(rng.normal(size=len(chosen)))
        level = inside[chosen].sum() if coefficients is None else coefficients @ inside[chosen]
        members = list(assets[chosen]) if coefficients is None else pd.Series(coefficients, assets[chosen])
        groups[f"g{number}"] = members, maybe(level - room(0.1)), maybe(level + room(0.1))
    held = rng.dirichlet(np.ones(size)) * (rng.random(size) < 0.7) if rng.random() < 0.5 else inside
    lower = 0.0 if style == "long" else pd.Series(np.minimum(inside, 0) - rng.uniform(0, 0.3, size), assets)
    constraints = Constraints(
        lower=lower,
        upper=pd.Series(np.maximum(inside, 0) + rng.uniform(0, 0.3, size), assets)[::-1],
        budget=maybe((total - 0.3, total + rng.choice([0, 0.2]))) or total,
        groups=groups,
        max_gross=maybe(max(np.abs(inside).sum() + room(0.5), 0.01)) if style != "long" else None,
        max_turnover=maybe(max(np.abs(inside - held).sum() + room(0.4), 0.0)),
    )
    cost = [0.0, 0.001, pd.Series(rng.uniform(0, 0.005, size), assets)][rng.integers(3)]
    holdings = pd.Series(held, assets)[::-1] if rng.random() < 0.8 else None
    benchmark = pd.Series(rng.dirichlet(np.ones(size)), assets) if rng.random() < 0.25 else None
    return Case(
        assets, constraints, holdings, cost, int(rng.integers(1, 4)), benchmark, rng.choice([0, 0.003])
    )


def random_frictions(returns, seed):
    """A `random_case` with some of impact, fees, a cap on tracking error and limits on single weights.

    The new limits leave room for one portfolio inside the old.
    """
    case, rng, assets = random_case(returns.columns, seed), np.random.default_rng([seed, 1]), returns.columns
    size, covariance = len(assets), returns.cov().to_numpy()

    def rates(top):
        by_asset = pd.Series(rng.uniform(0, top, size) * (rng.random(size) < 0.8), assets)
        return [0.0, top / 2, by_asset][rng.integers(3)]

    costs = Costs(proportional=case.cost, impact=rates(2), borrow=rates(0.1), financing=rng.choice([0, 0.06]))
    volume, capital = pd.Series(1e8 * rng.lognormal(0, 1, size), assets), 10 ** rng.uniform(3, 9)
    benchmark, changes = pd.Series(rng.dirichlet(np.ones(size)), assets), {}
    if (budget := case.constraints.budget) == 1 and rng.random() < 0.5:
        changes["budget"] = (budget - 0.2, budget + 0.5)
    case = case._replace(constraints=replace(case.constraints, **changes), benchmark=benchmark)
    inside = case.solve(lambda a: cp.sum_squares(a - rng.normal(0, 0.3 / size, size)))[0]
    active, trades = inside - benchmark.to_numpy(), inside - case.spread(case.holdings)
    wanted = {
        "max_tracking_error": (0.6, min(np.sqrt(12 * active @ covariance @ active) + 1e-3, 0.6)),
        "max_active": (0.2, np.abs(active).max() + 1e-3),
        "max_participation": (0.2, ((np.abs(trades) + 1e-3) * capital / volume).max()),
    }
    limits = {name: x * rng.uniform(1, 1.5) for name, (chance, x) in wanted.items() if rng.random() < chance}
    return case._replace(
        constraints=replace(case.constraints, **limits),
        cost=costs,
        benchmark=benchmark if limits else None,
        volume=volume,
        volatility=returns.tail(21).std(),
        capital=capital,
        covariance=covariance,
    )


class SumOfSquaresLimit(ScalarLimit):
    """Σw² ≤ high: a limit that no fast solver accepts."""

    quantity = "the sum of squared weights"
    name = "the cap on squares"

    def value(self, weights, holdings):
        return float(weights @ weights)

    def expression(self, program):
        return program.sum_squares(program.weights)

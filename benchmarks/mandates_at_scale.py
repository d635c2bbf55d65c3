"""A whole market under a real mandate: 130/30, with bounds, sector limits, a limit on turnover, and costs.

    python benchmarks/mandates_at_scale.py

The first table times VBPortfolio from returns to weights, and the second ForecastPortfolio on a model of 40
factors. The peers are handed the same mean and risk, as factors where they take them, so they only solve.
They use Clarabel and run once. The last two columns show that the problem is the same: the largest
difference in a weight, and how much worse the peer's objective is, in return a day.
"""

import timing  # isort: skip

import time
from collections.abc import Callable
from typing import NamedTuple

import cvxportfolio as cvx
import cvxpy as cp
import numpy as np
import pandas as pd
from pypfopt import EfficientFrontier
from skfolio.optimization import MeanRisk, ObjectiveFunction
from skfolio.prior import BasePrior, FactorModel, ReturnDistribution

from vbport import Constraints, FactorRisk, ForecastPortfolio, VBPortfolio
from vbport.numerics.risk import LowRankRisk
from vbport.solvers.quadratic.solve import quadratic_objective

MARKET = timing.PANELS.parent / "us_market"
ROWS, FACTORS, AVERSION, COST, HORIZON = 504, 40, 5.0, 0.001, 21
LOWER, UPPER, GROSS, TURNOVER, SECTOR_BAND = -0.01, 0.02, 1.6, 0.8, 0.02


class Book(NamedTuple):
    returns: pd.DataFrame
    held: pd.Series
    members: pd.DataFrame  # sectors × stocks
    low: pd.Series
    high: pd.Series

    @property
    def constraints(self) -> Constraints:
        groups = {k: (list(x.index[x > 0]), self.low[k], self.high[k]) for k, x in self.members.iterrows()}
        return Constraints(lower=LOWER, upper=UPPER, groups=groups, max_gross=GROSS, max_turnover=TURNOVER)


def load() -> Book:
    """The stocks with two full years, held by the root of their size. Sectors must stay near their share."""
    returns = pd.read_csv(MARKET / "returns.csv.gz", index_col=0, parse_dates=True).tail(ROWS).dropna(axis=1)
    stocks = pd.read_csv(MARKET / "stocks.csv", index_col=0).reindex(returns.columns)
    sizes = np.sqrt(stocks["market_cap"].fillna(0))
    members = pd.get_dummies(stocks["sector"].fillna("Other"), dtype=float).T
    shares = members @ sizes / sizes.sum()
    return Book(returns, sizes / sizes.sum(), members, shares - SECTOR_BAND, shares + SECTOR_BAND)


class Given(BasePrior):
    """A prior for skfolio that estimates nothing."""

    def __init__(self, make: Callable[[], ReturnDistribution]) -> None:
        self.make = make

    def fit(self, returns: pd.DataFrame, y: None = None) -> "Given":
        self.return_distribution_ = self.make()
        return self


def with_skfolio(book: Book, mean: np.ndarray, risk: LowRankRisk, dense: np.ndarray) -> np.ndarray:
    count, held = len(risk.factors), book.held.to_numpy()
    model = FactorModel(
        observations=book.returns.index.to_numpy(),
        asset_names=book.returns.columns.to_numpy(),
        factor_names=np.arange(count).astype(str),
        loading_matrix=risk.factors.T,
        factor_covariance=np.eye(count),
        factor_mu=np.zeros(count),
        idio_covariance=risk.specific,
        **dict.fromkeys(["factor_families", "exposures", "factor_returns"]),
        **dict.fromkeys(["idio_mu", "idio_returns", "idio_variances"]),
    )
    peer = MeanRisk(
        objective_function=ObjectiveFunction.MAXIMIZE_UTILITY,
        risk_aversion=AVERSION / 2,
        prior_estimator=Given(lambda: ReturnDistribution(mean, dense, book.returns.to_numpy(), None, model)),
        min_weights=LOWER,
        max_weights=UPPER,
        max_short=(GROSS - 1) / 2,
        left_inequality=np.vstack((-book.members, book.members)),
        right_inequality=np.concatenate((-book.low, book.high)),
        transaction_costs=COST / HORIZON,
        previous_weights=held,
        # Its own `max_turnover` limits each asset, not the total.
        add_constraints=lambda w: cp.norm1(w - held) <= TURNOVER,
    )
    return peer.fit(book.returns).weights_


def with_pypfopt(book: Book, mean: np.ndarray, risk: LowRankRisk, dense: np.ndarray) -> np.ndarray:
    """It takes no factors."""
    peer, held = EfficientFrontier(mean, dense, (LOWER, UPPER), solver="CLARABEL"), book.held.to_numpy()
    peer.add_objective(lambda w: COST / HORIZON * cp.norm1(w - held))
    peer.add_constraint(lambda w: cp.norm1(w - held) <= TURNOVER)
    peer.add_constraint(lambda w: cp.norm1(w) <= GROSS)
    peer.add_constraint(lambda w: book.members.to_numpy() @ w >= book.low.to_numpy())
    peer.add_constraint(lambda w: book.members.to_numpy() @ w <= book.high.to_numpy())
    peer.max_quadratic_utility(AVERSION)
    return peer.weights


def with_cvxportfolio(book: Book, mean: np.ndarray, risk: LowRankRisk, dense: np.ndarray) -> np.ndarray:
    assets = book.returns.columns
    model = cvx.FactorModelCovariance(
        pd.DataFrame(risk.factors, columns=assets), pd.Series(risk.specific, assets)
    )
    reward = cvx.ReturnsForecast(pd.Series(mean, assets)) - cvx.TransactionCost(a=COST / HORIZON, b=None)
    limits = [
        cvx.NoCash(),
        cvx.MinWeights(LOWER),
        cvx.MaxWeights(UPPER),
        cvx.LeverageLimit(GROSS),
        cvx.TurnoverLimit(TURNOVER / 2),  # It counts one way.
        cvx.FactorMinLimit(book.members.T, book.low),
        cvx.FactorMaxLimit(book.members.T, book.high),
    ]
    # Compiling for repeated solves would only slow this single one.
    policy = cvx.SinglePeriodOptimization(
        reward - AVERSION / 2 * model, limits, include_cash_return=False, solver="CLARABEL", ignore_dpp=True
    )
    holdings = pd.concat([book.held, pd.Series({"cash": 0.0})])
    trades, *_ = policy.execute(holdings, None, book.returns.index[-1])
    return (holdings + trades)[assets].to_numpy()


PEERS = {"skfolio": with_skfolio, "cvxportfolio": with_cvxportfolio, "PyPortfolioOpt": with_pypfopt}


def compare(book: Book, strategy: type, history: pd.DataFrame | None, **forecast: object) -> None:
    options = {"constraints": book.constraints, "risk_aversion": AVERSION, "cost": COST, "horizon": HORIZON}

    def ours() -> VBPortfolio | ForecastPortfolio:
        return strategy(**options, **forecast).fit(history, holdings=book.held)

    seconds = timing.race({"ours": ours}, rounds=3)["ours"]
    fit = ours()._fitted  # `covariance_` is dense, and the peers are owed the factors.
    weights, mean, risk = fit.decision.weights, fit.decision.mean, fit.decision.risk
    best, dense = quadratic_objective(fit.mandate, weights, mean, risk, AVERSION), risk.dense()
    rows = [[strategy.__name__, timing.milliseconds(seconds), "", "", ""]]
    for peer, solve in PEERS.items():
        start = time.perf_counter()
        theirs = solve(book, mean, risk, dense)
        spent = time.perf_counter() - start
        loss = quadratic_objective(fit.mandate, theirs, mean, risk, AVERSION) - best
        differences = f"{np.abs(theirs - weights).max():.0e}", f"{loss:.0e}"
        rows.append([peer, timing.milliseconds(spent), f"{spent / seconds:.0f}×", *differences])
    title = f"{len(mean):,} stocks, {len(risk.factors)} factors"
    timing.print_table([title, "time", "over ours", "difference", "loss"], rows)


def factor_model(returns: pd.DataFrame) -> FactorRisk:
    """The leading principal components."""
    centred = (returns - returns.mean()) / np.sqrt(ROWS)
    loadings = centred.T @ np.linalg.eigh(centred @ centred.T)[1][:, -FACTORS:]
    return FactorRisk(loadings, np.eye(FACTORS), (centred**2).sum() - (loadings**2).sum(axis=1))


if __name__ == "__main__":
    market = load()
    compare(market, VBPortfolio, market.returns)
    given = {"mean": 0.1 * market.returns.mean(), "covariance": factor_model(market.returns)}
    compare(market, ForecastPortfolio, None, per="period", **given)

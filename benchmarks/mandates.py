"""A real mandate beside skfolio: bounds, ten sectors, a limit on total turnover, and costs.

    python benchmarks/mandates.py

Each time is from a frame of returns to weights. LedoitWolf solves exactly skfolio's problem, so the last
column, the largest difference in a weight, shows that the two agree to skfolio's default tolerance.
"""

import timing  # isort: skip

import cvxpy as cp
import numpy as np
import pandas as pd
from skfolio import moments
from skfolio.optimization import MeanRisk, ObjectiveFunction
from skfolio.prior import EmpiricalPrior

from vbport import Constraints, VBPortfolio
from vbport.baselines import LedoitWolf

SECTORS, SECTOR_RANGE, TURNOVER, COST, HORIZON = 10, (0.05, 0.15), 0.3, 0.001, 21


def simulate(rows: int, size: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    market = rng.normal(0, 0.01, (rows, 1)) * rng.uniform(0.6, 1.4, size)
    sectors = rng.normal(0, 0.006, (rows, SECTORS))[:, np.arange(size) % SECTORS]
    own = rng.normal(0.0004, rng.uniform(0.008, 0.02, size), (rows, size))
    dates = pd.bdate_range("2020-01-01", periods=rows)
    return pd.DataFrame(market + sectors + own, dates, [f"stock{i}" for i in range(size)])


def compare(rows: int, size: int) -> list[object]:
    returns, upper = simulate(rows, size), 4 / size
    drifted = np.random.default_rng(1).uniform(0.7, 1.3, size)
    held = pd.Series(drifted / drifted.sum(), returns.columns)
    groups = {f"sector{k}": (list(returns.columns[k::SECTORS]), *SECTOR_RANGE) for k in range(SECTORS)}
    members = (np.arange(size) % SECTORS == np.arange(SECTORS)[:, None]).astype(float)

    def ours(strategy: type) -> pd.Series:
        limits = Constraints(upper=upper, groups=groups, max_turnover=TURNOVER)
        return strategy(constraints=limits, cost=COST, horizon=HORIZON).fit(returns, holdings=held).weights_

    def theirs() -> np.ndarray:
        peer = MeanRisk(
            objective_function=ObjectiveFunction.MAXIMIZE_UTILITY,
            risk_aversion=2.5,
            prior_estimator=EmpiricalPrior(covariance_estimator=moments.LedoitWolf()),
            max_weights=upper,
            left_inequality=np.vstack((-members, members)),
            right_inequality=np.repeat([-SECTOR_RANGE[0], SECTOR_RANGE[1]], SECTORS),
            transaction_costs=COST / HORIZON,
            previous_weights=held.to_numpy(),
            # Its own `max_turnover` limits each asset, not the total.
            add_constraints=lambda w: cp.norm1(w - held.to_numpy()) <= TURNOVER,
        )
        return peer.fit(returns).weights_

    seconds = timing.race({"vb": lambda: ours(VBPortfolio), "lw": lambda: ours(LedoitWolf), "peer": theirs})
    cells = [f"{1e3 * seconds[k]:.2f} ms ({seconds['peer'] / seconds[k]:.0f}×)" for k in ("vb", "lw")]
    difference = np.abs(ours(LedoitWolf) - theirs()).max()
    return [f"{rows} × {size}", f"{1e3 * seconds['peer']:.1f} ms", *cells, f"{difference:.0e}"]


if __name__ == "__main__":
    timing.print_table(
        ["rows × assets", "skfolio", "VBPortfolio", "LedoitWolf", "difference"],
        [compare(rows, size) for rows, size in ((504, 50), (504, 200), (1000, 500))],
    )

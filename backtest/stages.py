"""Plans beside single horizons, with a fast and a slow signal planted in generated daily returns.

The book is market neutral and trades daily. Utility is the mean return after costs less 25 times its
variance, a year. Each strategy learns the signals from its window, and the plan their half-lives too.
"""

import argparse

import numpy as np
import pandas as pd
from common import print_markdown, run_study
from scipy.signal import lfilter

from vbport import Constraints, ForecastPortfolio
from vbport.backtest import walk_forward
from vbport.cli.output import note

ASSETS, WINDOW, DAYS, YEAR = 20, 504, 252, 252
VOLATILITY = 0.015
HALF_LIVES = {"fast": 1, "slow": 60}
COEFFICIENTS = {"fast": 0.08, "slow": 0.03}
HORIZONS = (1, 2, 5, 10, 21)
STAGES = [1, 4, 16]
COSTS = (0.0002, 0.001, 0.003)


def planted(seed: int) -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
    """Returns, and scores whose effect on them halves in `HALF_LIVES` days."""
    rng = np.random.default_rng(seed)
    dates = pd.bdate_range("2015-01-01", periods=WINDOW + DAYS)
    signals = {}
    for name, half_life in HALF_LIVES.items():
        decay = 0.5 ** (1 / half_life)
        scores = lfilter(
            [np.sqrt(1 - decay**2)], [1, -decay], rng.normal(size=(2 * len(dates), ASSETS)), axis=0
        )
        signals[name] = pd.DataFrame(scores[len(dates) :], dates)
    effect = sum(COEFFICIENTS[name] * scores.shift(fill_value=0.0) for name, scores in signals.items())
    return VOLATILITY * (effect + rng.normal(size=effect.shape)), signals


def utilities(seed: int, cost: float) -> pd.Series:
    """Each strategy's utility. All know the true risk, and that only the signals move the mean."""
    returns, signals = planted(seed)
    shared = {
        "per": "period",
        "mean": 0 * returns.iloc[:1],
        "covariance": {returns.index[0]: VOLATILITY**2 * np.eye(ASSETS)},
        "constraints": Constraints(lower=-2, upper=2, budget=0),
        "cost": cost,
        "risk_aversion": 50,
    }
    strategies = {f"horizon {days}": ForecastPortfolio(horizon=days, **shared) for days in HORIZONS}
    strategies["stages"] = ForecastPortfolio(stages=STAGES, **shared)
    result = walk_forward(returns, strategies, signals=signals, window=WINDOW, rebalance=1, cost=cost)
    return YEAR * (result.returns.mean() - 25 * result.returns.var())


def study(arguments: argparse.Namespace) -> None:
    rows = {}
    for cost in COSTS:
        note(f"a cost of {cost:.2%}")
        by_seed = pd.DataFrame([utilities(seed, cost) for seed in range(arguments.seeds)])
        lead = by_seed["stages"] - by_seed[by_seed.drop(columns="stages").mean().idxmax()]
        rows[f"{cost:.2%}"] = {**by_seed.mean(), "lead over the best": lead.mean(), "its error": lead.sem()}
    print_markdown("Utility a year after costs", pd.DataFrame(rows).T.rename_axis("cost"), ".3f")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    run_study(study, parser)

"""What signals add to the default portfolio: planted ones and noise, then momentum and reversal."""

import argparse
from typing import Any

import numpy as np
import pandas as pd
from common import print_markdown, run_study
from protocol import COST, ten_panels, us_market

from vbport import VBPortfolio
from vbport.backtest import BacktestResult, walk_forward
from vbport.cli.output import note

COEFFICIENT, DRAWS, FEWEST_ASSETS = 0.05, 5, 25
MONTH, YEAR = 21, 252


def planted(returns: pd.DataFrame, coefficient: float, seed: int) -> pd.DataFrame:
    """Scores with this correlation with the next period's returns, standardised by asset and then by date."""
    ahead = (returns / returns.std()).shift(-1)
    ahead = ahead.sub(ahead.mean(axis=1), axis=0).div(ahead.std(axis=1), axis=0).fillna(0.0)
    noise = np.random.default_rng(seed).standard_normal(returns.shape)
    return coefficient * ahead + np.sqrt(1 - coefficient**2) * noise


def sharpe(returns: pd.DataFrame, scores: pd.DataFrame | None, schedule: dict[str, Any]) -> float:
    result = walk_forward(returns, VBPortfolio(), signals=scores, cost=0.0, **schedule | {"rebalance": 1})
    return float(result.summary()["sharpe"].iloc[0])


def planted_and_noise() -> None:
    table = {}
    for name, returns, schedule in ten_panels():
        if returns.shape[1] >= FEWEST_ASSETS:
            note(name)
            table[name] = {"no signal": sharpe(returns, None, schedule)}
            for column, worth in (("planted", COEFFICIENT), ("noise", 0.0)):
                draws = [sharpe(returns, planted(returns, worth, seed), schedule) for seed in range(DRAWS)]
                table[name][column] = np.mean(draws)
    frame = pd.DataFrame(table).T
    frame.loc["mean"] = frame.mean()
    print_markdown("Sharpe ratio before costs, trading every period", frame.rename_axis("panel"))


def describe(result: BacktestResult) -> pd.DataFrame:
    gross = (1 + result.returns) / (1 - result.costs.reindex(result.returns.index, fill_value=0.0)) - 1
    excess = gross.sub(result.cash_returns, axis=0)
    summary = result.summary()
    columns = {"before costs": excess.mean() / excess.std() * np.sqrt(YEAR), "after costs": summary["sharpe"]}
    return pd.DataFrame(columns | {"turnover a year": summary["turnover"]})


def momentum_and_reversal() -> None:
    returns, cash = us_market()
    growth = np.log1p(returns)
    signals = {
        "no signal": None,
        "momentum": growth.rolling(YEAR - MONTH).sum().shift(MONTH),
        "reversal": -growth.rolling(MONTH).sum(),
    }
    rows = []
    for name, scores in signals.items():
        note(name)
        strategies = {name: VBPortfolio()}
        if scores is not None:
            strategies[f"{name}, stated as 0.01"] = VBPortfolio(information_coefficient=0.01)
        result = walk_forward(
            returns, strategies, signals=scores, window=2 * YEAR, rebalance=MONTH, cost=COST, risk_free=cash
        )
        rows.append(describe(result))
    print_markdown("Sharpe ratio on the whole market, trading monthly", pd.concat(rows).rename_axis("signal"))


def study(arguments: argparse.Namespace) -> None:
    for part in arguments.parts or PARTS:
        PARTS[part]()


PARTS = {"planted": planted_and_noise, "market": momentum_and_reversal}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", dest="parts", action="append", choices=PARTS, help="by default, both")
    run_study(study, parser)

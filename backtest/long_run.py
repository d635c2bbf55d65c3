"""How well projections and stress intervals held, and what the long-run prior holds and earns.

    python backtest/long_run.py                  # the shared panels
    python backtest/long_run.py mine.csv ...     # your own files, with no interest on cash

Every fit sees five years of months, or for stress two years of finer rows, and nothing later.
docs/long-run.md describes the measures.
"""

import argparse
import math
from pathlib import Path

import numpy as np
import pandas as pd
from common import load_panel, print_markdown, run_study
from scipy.stats import norm

from vbport import VBPortfolio, project, read_returns, stress
from vbport.backtest import walk_forward
from vbport.baselines import EqualWeight
from vbport.data.frequency import infer_periods_per_year
from vbport.models import GaussianWishart
from vbport.support.warning import collect_warnings

PROJECTED = ("ff10_industry", "ff30_industry", "ff25_size_bm", "edhec_hedge_funds", "etf8_daily", "g20_daily")
STRESSED = (*PROJECTED, "bruni_dowjones", "bruni_nasdaq100")
WINDOW = 60  # months
PATHS = 1000
PRIORS = ("default", "long-run")


def by_month(returns: pd.DataFrame) -> pd.DataFrame:
    """Compound the returns to calendar months."""
    return (1 + returns).resample("ME").prod(min_count=1).dropna(how="all") - 1


def crps_of_draws(draws: np.ndarray, outcome: float) -> float:
    """Return the continuous ranked probability score, E|X − y| − E|X − X'| / 2. Lower is better."""
    ranks = (np.arange(len(draws)) + 0.5) / len(draws)
    return float(np.abs(draws - outcome).mean() - np.mean((2 * ranks - 1) * np.sort(draws)))


def score_projections(monthly: pd.DataFrame, cash: pd.Series) -> pd.Series:
    """Return the 90% band's coverage, beside that of the history's own moments, and the ratio of CRPS."""
    normals = norm.ppf((np.arange(PATHS) + 0.5) / PATHS)
    scores: dict[int, list[list[float]]] = {5: [], 10: []}
    for start in range(WINDOW, len(monthly) - 59, 6):
        window = monthly.iloc[start - WINDOW : start].dropna(axis=1)
        rate = (1 + cash.iloc[start - 1]) ** 12 - 1
        wealth = project(window, "equal", years=10, risk_free=rate, paths=PATHS).wealth
        logs = np.log1p(monthly[window.columns].mean(axis=1))
        past = logs.iloc[start - WINDOW : start]
        for years, rows in scores.items():
            months = 12 * years
            if start + months <= len(monthly):
                outcome = logs.iloc[start : start + months].sum()
                ours = np.log(wealth.loc[years].to_numpy())
                naive = months * past.mean() + math.sqrt(months) * past.std() * normals
                held = [0.05 <= (draws < outcome).mean() <= 0.95 for draws in (ours, naive)]
                rows.append([*held, crps_of_draws(ours, outcome), crps_of_draws(naive, outcome)])
    figures = {}
    for years, rows in scores.items():
        held, naive_held, crps, naive_crps = np.mean(rows, axis=0) if rows else np.full(4, np.nan)
        figures[f"{years} years: holds"] = held
        figures[f"{years}: history's holds"] = naive_held
        figures[f"{years}: CRPS ratio"] = crps / naive_crps
    return pd.Series(figures)


def score_stress(returns: pd.DataFrame) -> pd.Series:
    """Shock the window's most central asset by its fall, in each month when that passed two deviations."""
    year = infer_periods_per_year(returns.index) or 52.0  # The panels without dates are weekly.
    month = max(round(year / 12), 1)
    length = round((5 if year <= 12 else 2) * year)
    logs = np.log1p(returns)
    # No month is a shock to the central asset unless it is one to some asset.
    is_shock = logs.rolling(month).sum() < -2 * returns.rolling(length).std().shift(month) * math.sqrt(month)
    rows = []
    for start in range(length, len(returns) - month + 1, month):
        if not is_shock.iloc[start + month - 1].any():
            continue
        later = logs.iloc[start : start + month].sum(skipna=False)
        window = returns.iloc[start - length : start].loc[:, later.notna()].dropna(axis=1)
        later = np.expm1(later[window.columns])
        if window.shape[1] < 2:
            continue
        central = window.columns[np.corrcoef(window.to_numpy().T).sum(axis=0).argmax()]
        if not is_shock[central].iloc[start + month - 1]:
            continue
        others = later.drop(central)
        weights = pd.Series(1 / len(others), others.index)
        outcome = stress(window, weights, {central: later[central]}, periods=month, periods_per_year=year)
        assets = outcome.assets.drop(central)
        portfolio = outcome.portfolio
        held = portfolio["low"] <= others.mean() <= portfolio["high"]
        error = others.mean() - portfolio["return"]
        rows.append([others.between(assets["low"], assets["high"]).mean(), held, error])
    means = np.mean(rows, axis=0) if rows else np.full(3, np.nan)
    return pd.Series([*means, len(rows)], ["each asset", "portfolio", "mean error", "months"])


def score_weights(monthly: pd.DataFrame) -> pd.Series:
    """Return each prior's effective number of assets and yearly change of weights, refitted every year."""
    figures = {}
    for prior in PRIORS:
        strategy = VBPortfolio(GaussianWishart(prior))
        ends = range(WINDOW, len(monthly), 12)
        weights = np.array([strategy.fit(monthly.iloc[end - WINDOW : end]).weights_ for end in ends])
        figures[f"{prior}: assets"] = (1 / (weights**2).sum(axis=1)).mean()
        figures[f"{prior}: change"] = np.abs(np.diff(weights, axis=0)).sum(axis=1).mean()
    return pd.Series(figures)


def score_trading(monthly: pd.DataFrame, cash: pd.Series) -> pd.Series:
    """Return the out-of-sample Sharpe ratios over cash, rebalanced quarterly at the default cost."""
    strategies = {prior: VBPortfolio(GaussianWishart(prior)) for prior in PRIORS}
    result = walk_forward(
        monthly, strategies | {"equal": EqualWeight()}, window=WINDOW, rebalance=3, risk_free=cash
    )
    return result.summary()["sharpe"]


def with_mean(rows: dict[str, pd.Series]) -> pd.DataFrame:
    table = pd.DataFrame(rows).T.rename_axis("panel")
    table.loc["mean"] = table.mean()
    return table


def main(arguments: argparse.Namespace) -> None:
    bills = None
    if arguments.files:
        panels = {path.stem: read_returns(path) for path in arguments.files}
        dated = [name for name, each in panels.items() if isinstance(each.index, pd.DatetimeIndex)]
    else:
        panels = {name: load_panel(name) for name in STRESSED}
        dated = list(PROJECTED)
        bills = by_month(load_panel("ff3_factors")[["RF"]])["RF"]
    monthly = {name: by_month(panels[name]) for name in dated}
    cash = {name: pd.Series(0.0, each.index) for name, each in monthly.items()}
    if bills is not None:
        cash = {name: bills.reindex(each.index).ffill() for name, each in monthly.items()}
    with collect_warnings():
        projections = {name: score_projections(each, cash[name]) for name, each in monthly.items()}
        print_markdown("Projections of equal weights", with_mean(projections))
        stresses = {name: score_stress(each) for name, each in panels.items()}
        table = with_mean(stresses)
        months = table["months"].drop("mean")
        table.loc["all months"] = table.drop("mean").mul(months, axis=0).sum() / months.sum()
        table.loc[["mean", "all months"], "months"] = months.sum()
        print_markdown("How often the 90% stress intervals held", table, ".3g")
        weights = {name: score_weights(each) for name, each in monthly.items()}
        print_markdown("Effective number of assets, and change of weights a year", with_mean(weights))
        if arguments.sharpe:
            sharpe = {name: score_trading(each, cash[name]) for name, each in monthly.items()}
            print_markdown("Sharpe ratios out of sample", with_mean(sharpe))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("files", nargs="*", type=Path, help="prices or returns, in place of the panels")
    parser.add_argument("--sharpe", action=argparse.BooleanOptionalAction, default=True, help="backtest too")
    run_study(main, parser)

"""Write the files that the tutorial and the recipes use into the current folder. Every number is invented."""

from pathlib import Path

import numpy as np
import pandas as pd

# Yearly: mean, exposure to equities, exposure to rates, own volatility; and the market's worth in billions.
FUNDS = {
    "LARGE": (0.08, 0.15, 0.00, 0.04, 450),
    "SMALL": (0.09, 0.18, -0.01, 0.09, 60),
    "EMERG": (0.09, 0.17, 0.00, 0.14, 80),
    "REIT": (0.07, 0.13, 0.04, 0.12, 30),
    "GOLD": (0.04, 0.00, 0.04, 0.15, 40),
    "CREDIT": (0.045, 0.04, 0.05, 0.03, 140),
    "GOVT": (0.03, -0.015, 0.06, 0.015, 200),
}
SECTORS = ["Tech", "Bank", "Health", "Energy", "Retail"]
DAYS = pd.bdate_range("2015-01-01", "2024-12-31", name="Date")

POSITIONS = """\
Positions for account Example as of 12/31/2024

Symbol,Description,Quantity,Price,Market Value
{rows}
Cash,Cash and sweep,,,"$12,000.00"
"""

MANDATE = """\
format_version = 1
cost = 0.001    # 10 basis points on each unit traded
horizon = 63    # trading days until the next rebalance

[constraints]
upper = 0.35

[constraints.groups.equities]
members = ["LARGE", "SMALL", "EMERG"]
high = 0.6
"""

VIEWS = """\
format_version = 1

[[views]]
assets = "SMALL"
versus = "LARGE"
expected_return = 0.03
confidence = 0.5
"""


def priced(returns: pd.DataFrame) -> pd.DataFrame:
    return (50 * (1 + returns).cumprod()).round(2)


def write_funds(generator: np.random.Generator) -> None:
    names = pd.Index(list(FUNDS), name="asset")
    mean, equity, rate, own, worth = np.array(list(FUNDS.values())).T
    loadings = np.column_stack([equity, rate, np.diag(own)])
    shocks = generator.standard_t(6, (len(DAYS), loadings.shape[1])) / np.sqrt(1.5) @ loadings.T
    prices = priced(pd.DataFrame(mean / 252 + shocks / np.sqrt(252), DAYS, list(FUNDS)))
    prices.loc[:"2018", "EMERG"] = np.nan  # It lists late.
    prices.to_csv("prices.csv")
    pd.Series(worth, names, name="market_cap").to_csv("caps.csv")

    volatility = np.linalg.norm(loadings, axis=1)
    correlation = loadings @ loadings.T / np.outer(volatility, volatility)
    published = pd.DataFrame(correlation.round(2), names, list(FUNDS))
    published.insert(0, "volatility", volatility.round(3))
    published.insert(0, "return", mean)
    published.to_csv("assumptions.csv")

    write_draws(mean, loadings)

    last = prices.iloc[-1]
    rows = [
        f'{name},{name.title()} fund,{shares},${last[name]:.2f},"${shares * last[name]:,.2f}"'
        for name, shares in {"LARGE": 400, "SMALL": 250, "GOLD": 120, "GOVT": 150}.items()
    ]
    Path("positions.csv").write_text(POSITIONS.format(rows="\n".join(rows)), encoding="utf-8")
    Path("mandate.toml").write_text(MANDATE, encoding="utf-8")
    Path("views.toml").write_text(VIEWS, encoding="utf-8")


def write_draws(mean: np.ndarray, loadings: np.ndarray) -> None:
    """Draws of next month's returns with heavy tails, as a model of the user's own might give."""
    shocks = np.random.default_rng(2).standard_t(6, (4000, loadings.shape[1])) / np.sqrt(1.5) @ loadings.T
    draws = pd.DataFrame(mean / 12 + (shocks - shocks.mean(axis=0)) / np.sqrt(12), columns=list(FUNDS))
    draws.round(5).to_csv("draws.csv", index_label="draw")


def write_stocks(generator: np.random.Generator) -> None:
    days = DAYS[DAYS >= "2022"]
    names = [f"{sector[:4].upper()}{number}" for sector in SECTORS for number in range(10)]
    shape = (len(days), len(names))
    market = generator.normal(0.0004, 0.01, (len(days), 1)) * generator.uniform(0.6, 1.4, len(names))
    sector = generator.normal(0, 0.006, (len(days), len(SECTORS))).repeat(10, axis=1)
    # A score is redrawn every 21 days, and predicts a little of each next day's return.
    scores = pd.DataFrame(generator.standard_normal(shape), days, names).iloc[::21].round(2)
    known = scores.reindex(days).ffill().shift(fill_value=0.0)
    returns = market + sector + 0.015 * (0.06 * known + generator.standard_normal(shape))
    prices = priced(returns)
    prices.to_csv("stocks.csv")
    scores.to_csv("scores.csv")
    sizes = generator.lognormal(0, 0.7, len(names))
    (prices @ (sizes / sizes.sum()) * 20).round(2).rename("INDEX").to_csv("index.csv")
    values = prices * sizes
    values.div(values.sum(axis=1), axis=0).round(8).to_csv("index_weights.csv")
    volumes = 5e7 * sizes * generator.lognormal(0, 0.3, shape)
    pd.DataFrame(volumes, days, names).round(2).to_csv("volumes.csv")
    pd.Series(np.repeat(SECTORS, 10), pd.Index(names, name="asset"), name="sector").to_csv("sectors.csv")


def write_foreign_funds(generator: np.random.Generator) -> None:
    """Write funds in dollars, pence and euros, and rates for one euro in the layout of the ECB's file."""
    days = DAYS[DAYS >= "2020"]
    rates = [1.1, 0.85] * np.exp(generator.normal(0, 0.004, (len(days), 2)).cumsum(axis=0))
    pd.DataFrame(rates, days, ["USD", "GBP"]).round(4)[::-1].to_csv("eurofxref-hist.csv")
    market = generator.normal(0.0003, 0.008, (len(days), 1))
    returns = pd.DataFrame(market + generator.normal(0, 0.005, (len(days), 3)), days, ["US", "UK", "EURO"])
    (priced(returns) * [1, 20, 1]).round(2).to_csv("world.csv")


if __name__ == "__main__":
    write_funds(np.random.default_rng(0))
    write_stocks(np.random.default_rng(1))
    write_foreign_funds(np.random.default_rng(2))

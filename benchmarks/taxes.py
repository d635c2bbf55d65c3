"""The speed of a tax-aware fit of 500 stocks with 10 lots each, against an index.

It is timed beside the same fit without taxes, and beside the same relaxation and second solve in CVXPY.
"""

from timing import milliseconds, race  # isort: skip

from functools import partial

import cvxpy as cp
import numpy as np
import pandas as pd
from samples import random_lots

from vbport import Account, FactorRisk, ForecastPortfolio, Taxes, VBPortfolio

STOCKS = 500
LOTS = 10
FACTORS = 20
AVERSION = 50.0
SPREAD = 0.0005
TODAY = pd.Timestamp("2025-03-14")
TAXES = Taxes(method="least-tax")


def make_account(rng: np.random.Generator, index: pd.Series) -> Account:
    """Return an account that has drifted from the index, with about a third of its lots at a loss."""
    values = (
        1e7
        * np.repeat(index * rng.lognormal(0, 0.2, STOCKS), LOTS)
        * rng.dirichlet([3] * LOTS, STOCKS).ravel()
    )
    lots = random_lots(rng, values, TODAY)
    return Account(pd.DataFrame(100.0, [TODAY], index.index), cash=5e4, lots=lots)


def solve_in_cvxpy(account: Account, index: np.ndarray, loadings: np.ndarray, specific: np.ndarray) -> float:
    """Return the yearly objective of the relaxation and second solve of Moehle and others (2021)."""
    lots = account.lots
    held = account.weights.to_numpy()
    sizes = (100 * lots["shares"] / account.wealth).to_numpy().reshape(STOCKS, LOTS)
    is_long = (TODAY - lots["acquired"]).dt.days > TAXES.long_after_days
    rates = np.where(is_long, TAXES.long_term, TAXES.short_term) * (1 - lots["basis"].to_numpy() / 100)
    rates = rates.reshape(STOCKS, LOTS) / TAXES.spread_years
    # In units of an equal weight, and of the objective in basis points, Clarabel is accurate.
    drift = STOCKS * (held - index)
    curvature = 1e4 * AVERSION / 2 * specific / STOCKS**2
    bought = cp.Variable(STOCKS, nonneg=True)
    sold = cp.Variable((STOCKS, LOTS), nonneg=True)
    sales = cp.sum(sold, axis=1)
    active = drift + bought - sales
    shared = 1e4 * AVERSION / 2 * cp.sum_squares(loadings.T @ active / STOCKS)
    shared += 1e4 / STOCKS * (cp.sum(cp.multiply(rates, sold)) + SPREAD * cp.sum(bought + sales))
    budget = cp.sum(active) == 0

    # The envelope of the buying and the selling side is a sum of their perspectives.
    buying = cp.Variable(STOCKS, nonneg=True)
    rules = [budget, buying <= 1, sold <= cp.multiply(STOCKS * sizes, 1 - buying[:, None])]
    rules.append(bought <= cp.multiply(STOCKS * (1 - held), buying))
    squares = cp.Variable((2, STOCKS))
    for square, share, trade in zip(squares, (buying, 1 - buying), (bought, -sales), strict=True):
        position = cp.multiply(drift, share) + trade
        rules.append(cp.SOC(square + share, cp.vstack([2 * position, square - share])))
    cp.Problem(cp.Minimize(shared + cp.sum(squares @ curvature)), rules).solve(solver=cp.CLARABEL)

    is_bought = (bought.value > sales.value).astype(float)
    rules = [budget, sold <= STOCKS * sizes * (1 - is_bought[:, None]), bought <= STOCKS * is_bought]
    second = cp.Problem(cp.Minimize(shared + curvature @ cp.square(active)), rules)
    return float(second.solve(solver=cp.CLARABEL)) / 1e4


def main() -> None:
    rng = np.random.default_rng(0)
    names = [f"S{number}" for number in range(STOCKS)]
    index = pd.Series(rng.lognormal(0, 1, STOCKS), names)
    index /= index.sum()
    loadings = rng.normal(0, 0.03, (STOCKS, FACTORS))
    loadings[:, 0] += 0.16
    specific = rng.uniform(0.15, 0.4, STOCKS) ** 2
    account = make_account(rng, index)
    risk = FactorRisk(
        pd.DataFrame(loadings, names), pd.DataFrame(np.eye(FACTORS)), pd.Series(specific, names)
    )
    shared = {"risk_aversion": AVERSION, "benchmark": index, "cost": SPREAD, "horizon": 252}
    given = {"mean": 0 * index, "covariance": risk, "per": "year", "periods_per_year": 252}
    days = pd.bdate_range(end=TODAY, periods=756)
    draws = rng.normal(size=(756, FACTORS)) @ loadings.T + rng.normal(size=(756, STOCKS)) * np.sqrt(specific)
    returns = pd.DataFrame(draws / np.sqrt(252), days, names)
    fits = {
        "a factor model": lambda taxes: ForecastPortfolio(taxes=taxes, **given, **shared).fit(
            holdings=account
        ),
        "756 daily returns": lambda taxes: VBPortfolio(taxes=taxes, **shared).fit(returns, holdings=account),
    }
    peer = partial(solve_in_cvxpy, account, index.to_numpy(), loadings, specific)
    for name, fit in fits.items():
        entrants = {"plain": partial(fit, None), "taxed": partial(fit, TAXES)}
        if name == "a factor model":
            entrants["peer"] = peer
        seconds = race(entrants, rounds=3)
        taxed = seconds["taxed"]
        result = fit(TAXES)
        print(
            f"From {name}: {milliseconds(taxed)} with taxes, {taxed / seconds['plain']:.1f} times the fit "
            f"without. The gap is {252e4 * result.relaxation_gap_:.3f} basis points a year."
        )
        if "peer" in seconds:
            print(
                f"  CVXPY takes {seconds['peer'] / taxed:.1f} times as long. Its objective is "
                f"{1e4 * peer():.3f} basis points a year, and ours {252e4 * result.objective_:.3f}."
            )


if __name__ == "__main__":
    main()

"""Strategies that weigh tax against risk and return, against enumeration in CVXPY."""

import itertools
import os

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from tests.accounts.plain_ledger import PlainLedger
from tests.mandates.cases import simulate
from vbport import Account, Constraints, Costs, DataError, ForecastPortfolio, Taxes, VBPortfolio, read_mandate
from vbport.baselines import EqualWeight
from vbport.errors import DataWarning, OptionError
from vbport.objectives.names import OBJECTIVES, make_objective
from vbport.support.warning import collect_warnings

TODAY = pd.Timestamp("2025-03-14")
DAY = (TODAY - pd.Timestamp(0)).days
IS_LONG = bool(os.environ.get("VBPORT_LONG_TESTS"))


def random_account(rng, names, lots_each=3, today=TODAY):
    prices = pd.Series(rng.uniform(20, 200, len(names)), names)
    assets = np.repeat(names, lots_each)
    lots = {
        "asset": assets,
        "shares": rng.uniform(2e3, 2e4, len(assets)) / prices[assets].to_numpy(),
        "basis": prices[assets].to_numpy() * np.exp(rng.normal(-0.1, 0.3, len(assets))),
        "acquired": today - pd.to_timedelta(rng.integers(1, 900, len(assets)), unit="D"),
    }
    return Account(prices.to_frame(today).T, cash=5000, lots=lots)


def convex_pieces(account, asset, taxes):
    """Return each run of weights on which the tax is convex, as its points and the tax at each."""
    ledger = PlainLedger(taxes)
    for lot in account.lots[account.lots["asset"] == asset].sort_values("acquired").itertuples():
        ledger.buy(asset, lot.shares, lot.basis, (lot.acquired - pd.Timestamp(0)).days)
    price = account.prices[asset]
    points = [(1.0, 0.0), (account.weights[asset], 0.0)]
    for lot in ledger.in_order(asset, price, DAY):
        if ledger.is_wash(asset, lot, price, DAY):
            break
        tax = lot.shares * (price - lot.basis) * ledger.rate(lot, DAY) / account.wealth
        points.append((points[-1][0] - lot.shares * price / account.wealth, points[-1][1] + tax))
    weights, tax = np.array(points[::-1]).T
    cuts = [0, *(np.flatnonzero(np.diff(np.diff(tax) / np.diff(weights)) < -1e-9) + 1), len(weights) - 1]
    return [(weights[a : b + 1], tax[a : b + 1]) for a, b in itertools.pairwise(cuts)]


def best_by_enumeration(account, taxes, mean, covariance, aversion, spread, limits):
    """Return the least yearly objective over every choice of one convex piece for each asset."""
    size = len(mean)
    w = cp.Variable(size)
    tax = cp.Variable(size)
    low, high = cp.Parameter(size), cp.Parameter(size)
    slopes, intercepts = cp.Parameter((5, size)), cp.Parameter((5, size))
    turnover = cp.norm1(w - account.weights.to_numpy())
    objective = aversion / 2 * cp.quad_form(w, covariance) - mean @ w + spread * turnover
    rules = [cp.sum(w) == 1, w >= low, w <= high, w <= limits.upper, turnover <= (limits.max_turnover or 9)]
    rules += [tax >= intercepts[line] + cp.multiply(slopes[line], w) for line in range(5)]
    problem = cp.Problem(cp.Minimize(objective + cp.sum(tax) / taxes.spread_years), rules)
    best = np.inf
    for pieces in itertools.product(
        *(convex_pieces(account, asset, taxes) for asset in account.prices.index)
    ):
        low.value, high.value = np.array([(x[0], x[-1]) for x, _ in pieces]).T
        if low.value.sum() <= 1 <= high.value.sum():
            rises = [np.diff(y) / np.diff(x) for x, y in pieces]
            slopes.value = np.array([np.resize(rise, 5) for rise in rises]).T
            offsets = [y[:-1] - rise * x[:-1] for (x, y), rise in zip(pieces, rises, strict=True)]
            intercepts.value = np.array([np.resize(offset, 5) for offset in offsets]).T
            best = min(best, problem.solve(solver=cp.CLARABEL))
    return best


@pytest.mark.parametrize("seed", range(36 if IS_LONG else 6))
def test_a_fit_is_within_a_basis_point_of_enumeration(seed):
    rng = np.random.default_rng(seed)
    method = ["least-tax", "fifo", "average"][seed % 3]
    size = 10 if IS_LONG else 5
    names = list("ABCDEFGHIJ"[:size])
    account = random_account(rng, names, lots_each=2 if method == "fifo" else 3)
    taxes = Taxes(method=method, wash_days=int(rng.choice([0, 60])), spread_years=rng.choice([1.0, 5.0]))
    loadings = rng.normal(0.15, 0.05, (size, 2))
    covariance = loadings @ loadings.T + np.diag(rng.uniform(0.03, 0.2, size) ** 2)
    mean = 3 * covariance @ account.weights.to_numpy() + rng.normal(0, 0.01, size)
    spread = rng.choice([0.0, 0.0002])
    limits = Constraints(upper=0.5, max_turnover=[None, 0.4][seed % 2])
    fit = ForecastPortfolio(
        mean=pd.Series(mean, names),
        covariance=pd.DataFrame(covariance, names, names),
        per="year",
        periods_per_year=12,
        risk_aversion=3,
        cost=spread,
        constraints=limits,
        taxes=taxes,
    ).fit(holdings=account)
    best = best_by_enumeration(account, taxes, mean, covariance, 3, 12 * spread, limits)
    assert 12 * fit.objective_ == pytest.approx(best, abs=1e-4)
    assert 12 * (fit.objective_ - fit.relaxation_gap_) <= best + 1e-7


RETURNS = simulate(120, 5).set_axis(pd.date_range(end=TODAY, periods=120, freq="ME"))
NAMES = list(RETURNS.columns)


def equal_account(bases, acquired="2020-01-02"):
    lots = {"asset": NAMES, "shares": [100.0] * 5, "basis": bases, "acquired": [acquired] * 5}
    return Account(dict.fromkeys(NAMES, 100.0), lots=lots)


def test_a_loss_is_harvested_unless_that_is_a_wash_sale():
    account = equal_account([100, 100, 100, 100, 150], RETURNS.index[-1] - pd.Timedelta(days=10))
    fit = EqualWeight(taxes=Taxes()).fit(RETURNS, holdings=account)
    with pytest.warns(DataWarning, match=f"loss on '{NAMES[-1]}', within 30 days"):
        trades = fit.orders(account)
    assert trades.orders.index[0] == NAMES[-1]
    assert trades.tax == pytest.approx(0.37 * 50 * trades.orders.iloc[0])
    assert trades.tax < 0
    fit = EqualWeight(taxes=Taxes(wash_days=30)).fit(RETURNS, holdings=account)
    assert fit.orders(account).orders.empty


def test_gains_hold_back_sales_and_a_rate_of_zero_does_not():
    account = equal_account([10] * 5)
    plain = VBPortfolio().fit(RETURNS, holdings=account).weights_
    free = VBPortfolio(taxes=Taxes(short_term=0, long_term=0)).fit(RETURNS, holdings=account).weights_
    taxed = VBPortfolio(taxes=Taxes()).fit(RETURNS, holdings=account)
    pd.testing.assert_series_equal(free, plain)
    assert (taxed.weights_ - 0.2).abs().sum() < (plain - 0.2).abs().sum()
    assert taxed.relaxation_gap_ == 0


@pytest.mark.parametrize("name", OBJECTIVES)
@pytest.mark.filterwarnings("ignore:the tax counts a loss")  # A random lot may be recent.
def test_every_objective_takes_tax(name):
    account = random_account(np.random.default_rng(0), NAMES, today=RETURNS.index[-1])
    taxes = Taxes(method="least-tax", spread_years=0.5)
    options = {"objective": make_objective(name), "constraints": Constraints(upper=0.6)}
    with collect_warnings():
        aware = VBPortfolio(taxes=taxes, **options).fit(RETURNS, holdings=account)
        unaware = VBPortfolio(**options).fit(RETURNS, holdings=account)
    assert aware.converged_
    paid = [account.orders(fit.weights_, taxes=taxes, fractional=True).tax for fit in (aware, unaware)]
    assert paid[0] <= paid[1] + 0.01


@pytest.mark.parametrize(
    "options",
    [
        {"constraints": Constraints(max_assets=3)},
        {"constraints": Constraints(lower=-0.2, max_gross=1.3), "cost": Costs(borrow=0.01)},
        {"constraints": Constraints(max_tracking_error=0.02), "benchmark": "equal"},
        {"constraints": Constraints(upper=0.2, soft={"upper": 0.01})},
        {"cost": Costs(proportional=0.001, per_order=5.0)},
        {"target_volatility": 0.2, "constraints": Constraints(budget=(0, 1))},
    ],
    ids=str,
)
def test_planning_beats_ignoring_tax_under_other_terms(options):
    account = random_account(np.random.default_rng(1), NAMES, today=RETURNS.index[-1])
    with collect_warnings():
        aware = VBPortfolio(taxes=Taxes(), **options).fit(RETURNS, holdings=account)
        unaware = VBPortfolio(**options).fit(RETURNS, holdings=account)
    _, forecast, mandate = aware._fit.task
    ignoring = forecast.certainty_equivalent(mandate, aware.risk_aversion_, unaware.weights_.to_numpy())
    assert aware.certainty_equivalent_ >= ignoring - 1e-9


def test_the_marginal_utilities_of_a_taxed_fit_balance():
    account = random_account(np.random.default_rng(2), NAMES, today=RETURNS.index[-1])
    table = VBPortfolio(taxes=Taxes(wash_days=90)).fit(RETURNS, holdings=account).explain()
    assert "unexplained" not in table
    assert table["cost"].any()


def test_planning_refuses_shares_with_no_lot():
    with pytest.raises(OptionError, match="only weights"):
        VBPortfolio(taxes=Taxes()).fit(RETURNS, holdings={NAMES[0]: 1.0})
    with pytest.raises(DataError, match="lack some"):
        VBPortfolio(taxes=Taxes()).fit(RETURNS, holdings=equal_account([10, 10, 10, 10, np.nan]))


def test_a_mandate_file_has_taxes(tmp_path):
    path = tmp_path / "mandate.toml"
    path.write_text('[taxes]\nshort_term = 0.3\nlong_term = 0.1\nmethod = "average"\n')
    assert read_mandate(path) == {"taxes": Taxes(short_term=0.3, long_term=0.1, method="average")}
    path.write_text("[taxes]\nshort_term = 0.3\n")
    with pytest.raises(OptionError, match="lacks 'long_term'"):
        read_mandate(path)

"""The features that are combined at random. A new one is one more function here, such as:

    @feature(0.2)
    def max_sum_of_squares(case, rng):
        cap = loosened(rng, (case.reference**2).sum())
        case.constraints["max_sum_of_squares"] = cap
        case.add_limit("max_sum_of_squares", lambda w, state, xp: xp.sum(w**2) - cap)

Features apply in the order of this file. Each has its own random stream, so that adding or removing one
leaves the draws of the others as they were.
"""

import zlib
from collections.abc import Callable
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import pandas as pd
from sklearn.covariance import OAS

from tests.combinations.case import PERIODS_PER_YEAR, Case
from vbport import Account, FactorRisk, ForecastPortfolio, InfeasibleError, MCMCPortfolio, Taxes, View
from vbport.baselines import EGM, EqualWeight, LedoitWolf, Markowitz, MinVariance
from vbport.models import AutoRegressive, GaussianGaussian, GaussianProcess, GaussianWishart
from vbport.objectives import (
    HierarchicalRiskParity,
    MaxDiversification,
    MaxGrowth,
    MaxSharpe,
    MinRisk,
    RiskParity,
)


class Feature(NamedTuple):
    """A function that adds to a case, how often it is drawn, and the cases that it suits."""

    add: Callable
    probability: float
    needs: list[str]
    excludes: list[str]

    def suits(self, case):
        return (not self.needs or case.has(*self.needs)) and not case.has(*self.excludes)


FEATURES = {}


def feature(probability, *, needs="", excludes=""):
    """Register a feature for the cases that have one of the features in `needs`, and none in `excludes`."""

    def register(add):
        known = {*needs.split(), *excludes.split()} <= FEATURES.keys()
        assert known, f"{add.__name__} names a feature that does not come before it"
        FEATURES[add.__name__] = Feature(add, probability, needs.split(), excludes.split())
        return add

    return register


def draw(seed, only=None):
    """Return the case of this seed, or the part of it that has `only` these features."""
    rng = np.random.default_rng(seed)
    case = Case(*random_market(rng, rows=rng.integers(60, 100), assets=rng.integers(3, 11)))
    for name, candidate in FEATURES.items():
        rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
        is_drawn = rng.random() < candidate.probability
        is_wanted = only is None or name in only or candidate.probability == 1
        if is_drawn and is_wanted and candidate.suits(case):
            case.features.append(name)
            candidate.add(case, rng)
    return case


def random_market(rng, rows, assets):
    """Return monthly returns with one factor and heavy tails, and long-only weights on some of the assets."""
    names = [f"S{number}" for number in range(assets)]
    market = rng.normal(0, 0.035, (rows, 1)) * rng.uniform(0.3, 1.4, assets)
    residuals = rng.standard_t(6, (rows, assets)) * rng.uniform(0.015, 0.05, assets)
    values = np.maximum(rng.uniform(0.002, 0.012, assets) + market + residuals, -0.6)
    returns = pd.DataFrame(values, pd.date_range("2010-01-31", periods=rows, freq="ME"), names)
    held = rng.choice(names, rng.integers(max(2, assets // 2), assets + 1), replace=False)
    weights = pd.Series(rng.dirichlet(np.full(len(held), 4.0)), held)
    return returns, weights.reindex(names, fill_value=0.0)


def one_of(rng, *choices):
    return choices[rng.integers(len(choices))]


def by_asset(case, values):
    return pd.Series(values, case.assets)


def uniform_by_asset(case, rng, low, high):
    return by_asset(case, rng.uniform(low, high, len(case.assets)))


def rate(case, rng, high):
    """Return one rate for all assets, or a rate for each."""
    return one_of(rng, rng.uniform(0, high), uniform_by_asset(case, rng, 0, high))


def normal_table(case, rng):
    return pd.DataFrame(rng.normal(size=case.returns.shape), case.returns.index, case.assets)


def near_reference(case, rng):
    """Return weights that differ in part from the reference weights."""
    share = rng.uniform(0.1, 0.7)
    return (1 - share) * case.reference + share * rng.dirichlet(np.ones(len(case.assets)))


def loosened(rng, value):
    """Return a cap that is usually a little above `value`, and sometimes below it, to provoke conflicts."""
    factor = rng.uniform(0.5, 1) if rng.random() < 0.12 else rng.uniform(1, 1.4)
    return float(value * factor)


def range_around(rng, value):
    """Return (low, high), which usually holds `value`. It may be one point, or have an open side."""
    low = value - rng.uniform(-0.02, 0.15)
    high = max(low, value + rng.uniform(-0.02, 0.15))
    return one_of(rng, (low, high), (low, high), (low, None), (None, high), (value, value))


def add_linear_limit(case, name, coefficients, low, high):
    row = np.asarray(coefficients, dtype=float)
    if low is not None:
        case.add_limit(f"{name}, low", lambda w, state, xp: low - row @ w)
    if high is not None:
        case.add_limit(f"{name}, high", lambda w, state, xp: row @ w - high)


def volatility(w, state, xp):
    """Return the forecast volatility a year of these weights."""
    eigenvalues, eigenvectors = np.linalg.eigh(state.covariance)
    root = eigenvectors * np.sqrt(eigenvalues.clip(0))
    norm = np.linalg.norm if xp is np else xp.norm
    return norm(root.T @ w)


def sample_volatility(case, weights):
    return (case.returns.fillna(0) @ weights).std() * np.sqrt(PERIODS_PER_YEAR)


def benchmark_weights(case):
    benchmark = case.options.get("benchmark", 0.0)
    return by_asset(case, 1 / len(case.assets) if isinstance(benchmark, str) else benchmark).to_numpy()


# The call and its returns.


@feature(0.2)
def backtest(case, rng):
    rows = len(case.returns)
    case.backtest = {"window": rows - 12, "rebalance": 4, "min_history": 12, "expanding": rng.random() < 0.3}


@feature(0.03, excludes="backtest")
def low_rank(case, rng):
    case.returns, case.reference = random_market(rng, rows=40, assets=400)


@feature(0.08, excludes="backtest low_rank")
def larger_market(case, rng):
    case.returns, case.reference = random_market(rng, rows=300, assets=30)


# Problems that are not convex take too long on these.
MANY_ASSETS = "low_rank larger_market"


@feature(0.25)
def late_listings(case, rng):
    for column in rng.choice(len(case.assets), 2, replace=False):
        case.returns.iloc[: rng.integers(1, len(case.returns) // 3), column] = np.nan


@feature(0.12)
def gaps(case, rng):
    rows = rng.choice(np.arange(2, len(case.returns) - 15), 3, replace=False)
    case.returns.iloc[rows, rng.integers(len(case.assets))] = np.nan
    case.options["gaps"] = one_of(rng, "closed", "unobserved")


@feature(0.06, excludes="backtest gaps")
def delisting(case, rng):
    case.returns.iloc[-6:, case.reference.argmin()] = np.nan


@feature(0.2, needs="backtest")
def members(case, rng):
    mask = pd.DataFrame(True, case.returns.index, case.assets)
    change = len(mask) - rng.integers(2, 12)
    mask.iloc[one_of(rng, slice(change), slice(change, None)), case.reference.argmin()] = False
    case.backtest["members"] = mask


@feature(0.15, needs="backtest", excludes="members")
def delay(case, rng):
    """The weight of a member that leaves during a delay stays in cash, outside the limits."""
    case.backtest["delay"] = int(rng.integers(1, 3))


@feature(0.15, needs="backtest")
def start(case, rng):
    case.backtest["start"] = case.returns.index[-rng.integers(6, 12)]


@feature(0.15, needs="backtest")
def rebalance_dates(case, rng):
    case.backtest["rebalance"] = list(case.returns.index[[-13, -rng.integers(8, 11), -5]])


@feature(0.15, needs="backtest")
def cash_returns(case, rng):
    case.backtest["risk_free"] = pd.Series(rng.uniform(0, 0.003, len(case.returns)), case.returns.index)


@feature(0.35, excludes="cash_returns")
def risk_free(case, rng):
    options = case.options if case.backtest is None else case.backtest
    options["risk_free"] = rng.uniform(0, 0.04)


# The forecast. It is VBPortfolio's unless one of the first five features replaces it.


@feature(0.1)
def baseline_with_own_objective(case, rng):
    case.estimator = one_of(rng, EqualWeight, MinVariance)


@feature(0.18, excludes="baseline_with_own_objective")
def baseline(case, rng):
    case.estimator = LedoitWolf if case.has("low_rank") else one_of(rng, Markowitz, LedoitWolf, EGM)


BASELINES = "baseline baseline_with_own_objective"


@feature(0.08, excludes=f"{BASELINES} low_rank")
def mcmc(case, rng):
    case.estimator = MCMCPortfolio
    case.options |= {"draws": 100, "chains": 2, "warmup": 30, "n_jobs": 1, "random_state": 0}
    case.sampled = True


@feature(0.08, excludes=f"{BASELINES} mcmc low_rank")
def given_covariance(case, rng):
    case.estimator = ForecastPortfolio
    covariance = PERIODS_PER_YEAR * case.returns.fillna(0).cov()
    mean = uniform_by_asset(case, rng, 0.02, 0.12)
    case.options |= {"per": "year", "mean": mean, "covariance": covariance, "mean_cov": 0.05}


@feature(0.12, excludes=f"{BASELINES} mcmc given_covariance")
def factor_risk(case, rng):
    case.estimator = ForecastPortfolio
    loadings = pd.DataFrame(rng.normal([1, 0], 0.4, (len(case.assets), 2)), case.assets, ["market", "value"])
    risk = FactorRisk(loadings, np.diag([0.015, 0.004]), uniform_by_asset(case, rng, 0.004, 0.03))
    mean = uniform_by_asset(case, rng, 0.02, 0.12)
    case.options |= {"per": "year", "mean": mean, "covariance": risk, "mean_cov": 0.05}


GIVEN = "given_covariance factor_risk"


@feature(0.5, excludes=f"{BASELINES} {GIVEN} low_rank")
def model(case, rng):
    half_life = one_of(rng, None, rng.uniform(24, 80))
    tail_dof = one_of(rng, None, rng.uniform(4, 10))
    case.options["model"] = one_of(
        rng,
        GaussianWishart(one_of(rng, "default", "empirical"), half_life=half_life, tail_dof=tail_dof),
        GaussianWishart(market=uniform_by_asset(case, rng, 1, 100), half_life=half_life),
        GaussianWishart("long-run", half_life=half_life, tail_dof=tail_dof),
        AutoRegressive(one_of(rng, 1, "auto"), half_life=half_life, tail_dof=tail_dof),
        GaussianProcess(rng.uniform(6, 30), rng.uniform(0.1, 0.4), half_life=half_life),
        GaussianGaussian(case.returns.fillna(0).cov(), half_life=half_life),
    )


@feature(0.15, excludes=f"{BASELINES} {GIVEN} mcmc low_rank")
def nested_solver(case, rng):
    case.options["solver"] = "nested"


@feature(0.15, needs="given_covariance", excludes="late_listings gaps")
def covariance_estimator(case, rng):
    case.options["covariance"] = OAS()


@feature(0.1, excludes=f"{BASELINES} {GIVEN} low_rank")
def predictors(case, rng):
    case.data["predictors"] = pd.Series(rng.normal(size=len(case.returns)), case.returns.index, name="macro")


@feature(0.2, excludes=BASELINES)
def signals(case, rng):
    case.data["signals"] = {"score": 5 * case.returns.shift(-1).fillna(0) + normal_table(case, rng)}
    case.options["information_coefficient"] = one_of(rng, None, 0.05)


@feature(0.3, needs="signals")
def signal_half_life(case, rng):
    case.options["signal_half_life"] = rng.uniform(0.5, 12)


@feature(0.2, excludes=BASELINES)
def views(case, rng):
    first, second = rng.choice(case.returns.iloc[-1].dropna().index, 2, replace=False).tolist()
    absolute = View(first, rng.uniform(0, 0.12), confidence=rng.uniform(0.1, 0.9))
    relative = View(first, rng.uniform(-0.04, 0.04), versus=second, uncertainty=0.02)
    case.options["views"] = one_of(rng, [absolute], [relative], [absolute, relative])


@feature(0.12)
def calibrate(case, rng):
    case.options["calibrate"] = True


@feature(0.5)
def risk_aversion(case, rng):
    case.options["risk_aversion"] = np.exp(rng.uniform(np.log(0.5), np.log(20)))


# The objective. It is the estimator's own unless one of these features replaces it.


@feature(0.3, excludes="baseline_with_own_objective low_rank")
def scenario_measure(case, rng):
    measure = one_of(rng, "semivariance", "mad", "cvar", "evar", "worst", "cdar", "max_drawdown")
    case.options["objective"] = MinRisk(measure, tail=rng.uniform(0.05, 0.25))
    case.unique_weights = False


@feature(0.12, excludes="baseline_with_own_objective scenario_measure")
def min_variance(case, rng):
    case.options["objective"] = MinRisk()


MIN_RISK = "scenario_measure min_variance"


@feature(0.25, excludes=f"baseline_with_own_objective {MIN_RISK}")
def risk_allocation(case, rng):
    case.options["objective"] = one_of(
        rng,
        RiskParity(budgets=one_of(rng, None, uniform_by_asset(case, rng, 1, 3))),
        RiskParity() if case.has("low_rank") else RiskParity("cvar", tail=0.15),
        HierarchicalRiskParity(),
        MaxDiversification(),
    )


@feature(0.25, excludes=f"baseline_with_own_objective {MIN_RISK} risk_allocation")
def max_sharpe(case, rng):
    case.options["objective"] = MaxSharpe()


@feature(0.2, excludes=f"baseline_with_own_objective {MIN_RISK} risk_allocation max_sharpe low_rank")
def max_growth(case, rng):
    case.options["objective"] = MaxGrowth()


@feature(0.4, needs="scenario_measure risk_allocation max_growth", excludes=MANY_ASSETS)
def predictive_scenarios(case, rng):
    case.options["scenarios"] = "predictive"


# The reference weights, and what is measured from.


@feature(0.3)
def short_positions(case, rng):
    size = rng.uniform(0.05, 0.3)
    smallest = case.reference.idxmin()
    case.reference *= (1 + size) / (1 - case.reference[smallest])
    case.reference[smallest] = -size


@feature(0.4)
def cash_or_leverage(case, rng):
    invested = rng.uniform(0.6, 1.3)
    case.reference *= invested
    case.constraints["budget"] = one_of(
        rng, invested, (0, max(1, invested)), (invested - 0.2, invested + 0.1)
    )


@feature(0.15, needs="short_positions", excludes="cash_or_leverage risk_allocation")
def market_neutral(case, rng):
    case.reference -= case.reference.mean()
    case.constraints["budget"] = 0


@feature(0.55, excludes="backtest")
def holdings(case, rng):
    case.holdings = near_reference(case, rng)


@feature(0.3, excludes="members delisting")
def benchmark(case, rng):
    weights = near_reference(case, rng).abs()
    case.options["benchmark"] = one_of(rng, "equal", weights / weights.sum())


@feature(0.15, excludes="benchmark")
def benchmark_returns(case, rng):
    replica = case.returns.fillna(0) @ near_reference(case, rng)
    case.data["benchmark_returns"] = replica + rng.normal(0, 0.004, len(replica))


@feature(0.45)
def liquidity(case, rng):
    case.data["capital"] = one_of(rng, 1e6, 1e6, 3e7)
    case.data["volumes"] = np.exp(0.3 * normal_table(case, rng)) * uniform_by_asset(case, rng, 2e6, 2e7)


# Limits.


@feature(0.4)
def upper(case, rng):
    each = case.reference.clip(lower=0) + uniform_by_asset(case, rng, 0.02, 1) / len(case.assets)
    case.constraints["upper"] = one_of(rng, loosened(rng, case.reference.max()), each)


@feature(0.15, excludes="upper")
def excluded_assets(case, rng):
    case.constraints["upper"] = (case.reference > 0).astype(float)


@feature(0.15, excludes="short_positions")
def lower(case, rng):
    case.constraints["lower"] = case.reference * uniform_by_asset(case, rng, 0, 0.8)


@feature(1)
def bounds_and_budget(case, rng):
    if case.has("short_positions"):
        case.constraints["lower"] = -loosened(rng, -case.reference.min())
    low = by_asset(case, case.constraints.get("lower", 0.0)).to_numpy()
    high = by_asset(case, case.constraints.get("upper", 1.0)).to_numpy()
    # An asset that cannot be held has a weight of 0, whatever its bounds.
    case.add_limit("lower", lambda w, state, xp: low * state.tradable - w)
    case.add_limit("upper", lambda w, state, xp: w - high * state.tradable)
    budget = np.broadcast_to(case.constraints.get("budget", 1.0), 2)
    add_linear_limit(case, "budget", np.ones(len(case.assets)), *budget)


@feature(0.35)
def groups(case, rng):
    sector = rng.choice(case.assets, len(case.assets) // 2, replace=False).tolist()
    in_sector = case.returns.columns.isin(sector)
    betas = uniform_by_asset(case, rng, -0.5, 1.5)
    case.constraints["groups"] = {}
    for name, given, row in [("sector", sector, in_sector), ("beta", betas, betas)][: rng.integers(1, 3)]:
        low, high = range_around(rng, case.reference @ row)
        case.constraints["groups"][name] = (given, low, high)
        add_linear_limit(case, name, row, low, high)


@feature(0.6, needs="factor_risk")
def exposures(case, rng):
    loadings = case.options["covariance"].loadings["value"]
    low, high = range_around(rng, case.reference @ loadings)
    case.constraints["exposures"] = {"value": (low, high)}
    add_linear_limit(case, "exposures", loadings, low, high)


@feature(0.6, needs="short_positions")
def max_gross(case, rng):
    cap = loosened(rng, case.reference.abs().sum())
    case.constraints["max_gross"] = cap
    case.add_limit("max_gross", lambda w, state, xp: xp.sum(xp.abs(w)) - cap)


@feature(0.35, needs="holdings backtest")
def max_turnover(case, rng):
    cap = loosened(rng, 0.2 if case.holdings is None else (case.reference - case.holdings).abs().sum())
    case.constraints["max_turnover"] = cap

    def excess(w, state, xp):
        is_first_purchase = not state.holdings.any()
        return -1.0 if is_first_purchase else xp.sum(xp.abs(w - state.holdings)) - cap

    case.add_limit("max_turnover", excess, needs=("holdings",))


@feature(0.3, needs="liquidity", excludes="delisting")
def max_participation(case, rng):
    trades = case.reference if case.holdings is None else case.reference - case.holdings
    cap = loosened(rng, (trades.abs() * case.data["capital"] / case.data["volumes"].mean()).max())
    case.constraints["max_participation"] = cap

    def excess(w, state, xp):
        return xp.abs(w - state.holdings) - cap * state.volume / state.capital

    case.add_limit("max_participation", excess, needs=("holdings",))


@feature(0.35, needs="benchmark")
def max_active(case, rng):
    center = benchmark_weights(case)
    cap = loosened(rng, np.abs(case.reference - center).max())
    case.constraints["max_active"] = cap
    case.add_limit("max_active", lambda w, state, xp: xp.abs(w - center) - cap)


@feature(0.45, needs="benchmark benchmark_returns")
def max_tracking_error(case, rng):
    center = benchmark_weights(case)
    typical = sample_volatility(case, case.reference - center) if case.has("benchmark") else 0.05
    cap = loosened(rng, typical)
    case.constraints["max_tracking_error"] = cap

    def excess(w, state, xp):
        return volatility(w - center, state, xp) - cap

    case.add_limit("max_tracking_error", excess, needs=("covariance",))


@feature(0.3, needs=MIN_RISK, excludes="benchmark benchmark_returns")
def target_return(case, rng):
    floor = rng.uniform(0.01, 0.07)
    case.options["objective"].set_params(target_return=floor)
    # The rate on cash is compound, and an expected return a year is the sum of its periods'.
    cash_a_period = (1 + case.options.get("risk_free", 0.0)) ** (1 / PERIODS_PER_YEAR) - 1

    def excess(w, state, xp):
        return floor - state.mean @ w - PERIODS_PER_YEAR * cash_a_period * (1 - xp.sum(w))

    case.add_limit("target_return", excess, needs=("mean",))


@feature(0.25, excludes=f"{MIN_RISK} max_growth")
def target_volatility(case, rng):
    center = benchmark_weights(case)
    target = loosened(rng, sample_volatility(case, case.reference - center))
    case.options["target_volatility"] = target
    if case.has("risk_allocation", "baseline_with_own_objective"):
        # These only scale one portfolio, and so refuse some targets that other weights would meet.
        case.documented_errors += (InfeasibleError,)

    def excess(w, state, xp):
        return volatility(w - center, state, xp) - target

    case.add_limit("target_volatility", excess, needs=("covariance",), tolerance=1e-5)


@feature(0.15, excludes=MANY_ASSETS)
def max_assets(case, rng):
    cap = max(1, np.count_nonzero(case.reference) - int(rng.integers(2)))
    case.constraints["max_assets"] = cap
    case.add_limit("max_assets", lambda w, state, xp: np.count_nonzero(w) - cap, convex=False)


@feature(0.1, excludes=MANY_ASSETS)
def min_position(case, rng):
    floor = 1 / loosened(rng, 1 / case.reference[case.reference != 0].abs().min())
    case.constraints["min_position"] = min(floor, 1)
    case.add_limit("min_position", lambda w, state, xp: np.where(w == 0, 0, floor - np.abs(w)), convex=False)


@feature(0.2, needs="liquidity", excludes=f"{MANY_ASSETS} delay")
def min_order(case, rng):
    floor = rng.uniform(0.005, 0.05) * case.data["capital"]
    case.constraints["min_order"] = floor

    def excess(w, state, xp):
        trades = np.abs(w - state.holdings)
        is_exempt = (trades < 1e-12) | (w == 0)  # There is no order, or it closes the position.
        return np.where(is_exempt, 0, floor / state.capital - trades)

    case.add_limit("min_order", excess, needs=("holdings",), convex=False)


@feature(0.3, needs="benchmark")
def active_groups(case, rng):
    members = case.returns.columns.isin(rng.choice(case.assets, 2, replace=False))
    offset = benchmark_weights(case) @ members
    low, high = range_around(rng, case.reference @ members - offset)
    case.constraints["active_groups"] = {"band": (list(case.returns.columns[members]), low, high)}
    add_linear_limit(case, "band", members, *(None if end is None else end + offset for end in (low, high)))


@feature(0.2, needs="holdings backtest", excludes="delisting")
def restricted_lists(case, rng):
    no_buy, no_sell = rng.choice(len(case.assets), 2)
    case.constraints |= {"no_buy": [case.assets[no_buy]], "no_sell": [case.assets[no_sell]]}
    case.add_limit("no_buy", lambda w, state, xp: (w - state.holdings)[no_buy], needs=("holdings",))
    case.add_limit("no_sell", lambda w, state, xp: (state.holdings - w)[no_sell], needs=("holdings",))


@feature(0.06, excludes=MANY_ASSETS)
def concentration(case, rng):
    threshold = float(rng.uniform(0.5, 1) * case.reference.max().clip(0.05, 0.9))
    total = max(loosened(rng, case.reference[case.reference > threshold].sum()), threshold)
    case.constraints["concentration"] = (threshold, total)
    case.add_limit("concentration", lambda w, state, xp: w[w > threshold + 1e-8].sum() - total, convex=False)


@feature(0.08, excludes=MANY_ASSETS)
def soft_group(case, rng):
    case.constraints["groups"] = case.constraints.get("groups", {}) | {"soft": (case.assets[:2], 0.3, 0.4)}
    case.constraints["soft"] = {"soft": rng.uniform(0, 0.1)}


@feature(0.06, excludes=MANY_ASSETS)
def custom_limit(case, rng):
    cap = loosened(rng, (case.reference**2).sum())
    case.constraints["custom"] = lambda w: [cp.sum_squares(w) <= cap]
    case.add_limit("custom", lambda w, state, xp: xp.sum(w**2) - cap)


@feature(0.04, excludes=MANY_ASSETS)
def custom_penalty(case, rng):
    strength = rng.uniform(0, 0.2)
    case.options["penalty"] = lambda w: strength * cp.sum_squares(w)


# Costs.


@feature(0.55, needs="holdings backtest liquidity")
def proportional_cost(case, rng):
    case.costs["proportional"] = rate(case, rng, 0.005)


@feature(0.6, needs="liquidity")
def impact(case, rng):
    case.costs["impact"] = rate(case, rng, 1.0)


@feature(0.2, needs="liquidity", excludes=f"{MANY_ASSETS} delay")
def per_order(case, rng):
    case.costs["per_order"] = rate(case, rng, 100)
    case.convex = False


@feature(0.5, needs="short_positions")
def borrow(case, rng):
    case.costs["borrow"] = rate(case, rng, 0.04)


@feature(0.5, needs="cash_or_leverage")
def financing(case, rng):
    case.costs["financing"] = rng.uniform(0, 0.03)


@feature(0.7, needs="holdings")
def horizon(case, rng):
    case.options["horizon"] = int(rng.integers(2, 13))


@feature(0.4, excludes=f"baseline_with_own_objective {MIN_RISK} risk_allocation max_sharpe max_growth")
def stages(case, rng):
    if case.convex and case.estimator is not EGM and "taxes" not in case.options:
        first = case.options.pop("horizon", 1) if case.backtest is None else case.backtest["rebalance"]
        first = first if isinstance(first, int | np.integer) else 4  # Given dates are about that far apart.
        case.options["stages"] = [first, *rng.integers(1, 9, rng.integers(1, 3)).tolist()]


# Dated values.


@feature(0.15, excludes=MANY_ASSETS)
def dated_values(case, rng):
    case.is_dated = True


# Tax.


@feature(0.15, needs="holdings", excludes=f"{MANY_ASSETS} backtest stages")
def tax_lots(case, rng):
    if (case.holdings < 0).any():
        return
    assets = np.repeat(case.assets, 2)
    lots = {
        "asset": assets,
        "shares": 5000 * case.holdings[assets].to_numpy(),
        "basis": 100 * rng.lognormal(-0.2, 0.3, len(assets)),
        "acquired": case.returns.index[-1] - pd.to_timedelta(rng.integers(1, 900, len(assets)), unit="D"),
    }
    cash = 1e6 * (1 - case.holdings.sum())
    case.account = Account(dict.fromkeys(case.assets, 100.0), cash=cash, lots=lots)
    case.options["taxes"] = Taxes(method=one_of(rng, "fifo", "least-tax", "average"))
    case.convex = False

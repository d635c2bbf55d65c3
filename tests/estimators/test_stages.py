"""Plans over several stages, against the same problem written in CVXPY, and against cvxportfolio."""

import os

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from vbport import Constraints, Costs, FactorRisk, ForecastPortfolio, MCMCPortfolio, VBPortfolio, View
from vbport.backtest import walk_forward
from vbport.baselines import EGM, EqualWeight, Markowitz
from vbport.errors import DataWarning, InfeasibleError, OptionError
from vbport.estimators.results import fit_of
from vbport.mandates.term_set import TermSet
from vbport.models import AutoRegressive, GaussianProcess
from vbport.objectives import MinRisk
from vbport.solvers.planning import solve

CASES = int(os.environ.get("VBPORT_PLANS", "24"))
ASSETS = list("ABCDEF")
DATES = pd.date_range("2010-01-31", periods=120, freq="ME")
RNG = np.random.default_rng(0)
RETURNS = pd.DataFrame(
    0.006 + 0.03 * RNG.normal(size=(120, 6)) + 0.02 * RNG.normal(size=(120, 1)), DATES, ASSETS
)
SCORES = pd.DataFrame(RNG.normal(size=(120, 6)), DATES, ASSETS)
HELD = pd.Series(1 / 6, ASSETS)
CAPITAL = 1e7


class RandomPlan:
    """A random plan, as the options of a strategy and as a CVXPY problem in total utility."""

    def __init__(self, seed, kinds):
        rng = np.random.default_rng(seed)
        size = len(ASSETS)
        self.stages = rng.integers(1, 8, rng.integers(2, 5)).tolist()
        self.means = rng.normal(0.005, 0.01, (len(self.stages), size))
        loadings = rng.normal(0, 0.03, (size, 2))
        specific = rng.uniform(0.02, 0.05, size) ** 2
        covariance = loadings @ loadings.T + np.diag(specific)
        held = rng.dirichlet(np.full(size, 8.0))
        volumes = pd.DataFrame(np.tile(rng.uniform(5e6, 5e7, size), (120, 1)), DATES, ASSETS)
        self.data = {"holdings": pd.Series(held, ASSETS), "volumes": volumes, "capital": CAPITAL}
        chosen = {kind for kind in kinds if rng.random() < 0.35}

        self.w = w = cp.Variable(self.means.shape)
        trades = w - cp.vstack([held[None], w[:-1]])
        periods = np.array(self.stages, dtype=float)
        lower = -0.2 if "shorts" in chosen else 0.0
        budget = (0.5, 1.3) if "cash" in chosen else (1.0, 1.0)
        limits = {"lower": lower, "upper": 0.5, "budget": budget}
        self.rules = [w >= lower, w <= 0.5, cp.sum(w, 1) >= budget[0], cp.sum(w, 1) <= budget[1]]
        rates = rng.uniform(0, 0.01, size) * (rng.random(size) < 0.85)
        costs = {"proportional": pd.Series(rates, ASSETS)}
        self.loss = cp.sum(cp.abs(trades) @ rates)
        self.options = {"stages": self.stages, "mean": [pd.Series(mean, ASSETS) for mean in self.means]}
        self.options["covariance"] = pd.DataFrame(covariance, ASSETS, ASSETS)
        benchmark = np.zeros(size)
        if "factors" in chosen:
            self.options["covariance"] = FactorRisk(
                pd.DataFrame(loadings, ASSETS), np.eye(2), pd.Series(specific, ASSETS)
            )
        if chosen & {"benchmark", "tracking"}:
            benchmark = held
            self.options["benchmark"] = self.data["holdings"]
        active = w - np.tile(benchmark, (len(periods), 1))
        factors = active @ np.linalg.cholesky(covariance)
        self.loss += periods @ (2.5 * cp.sum(factors**2, 1) - cp.sum(cp.multiply(self.means, active), 1))
        if "impact" in chosen:
            costs["impact"] = 1.0
            self.impact = cp.Parameter(size, nonneg=True)
            self.loss += cp.sum(cp.abs(trades) ** 1.5 @ self.impact)
        if "participation" in chosen:
            limits["max_participation"] = 0.03
            self.rules.append(cp.abs(trades) <= 0.03 * volumes.iloc[: len(periods)].to_numpy() / CAPITAL)
        if "one way" in chosen:
            limits |= {"no_buy": ["A", "B"], "no_sell": ["B", "C"]}
            self.rules += [trades[:, :2] <= 0, trades[:, 1:3] >= 0]
        if "group" in chosen:
            limits["groups"] = {"G": (["D", "E"], 0.05, held[3:5].sum() + 0.05)}
            self.rules += [cp.sum(w[:, 3:5], 1) >= 0.05, cp.sum(w[:, 3:5], 1) <= held[3:5].sum() + 0.05]
        if "turnover" in chosen:
            limits["max_turnover"] = 0.15
            turnover = cp.sum(cp.abs(trades), 1)
            if "soft" in chosen:
                limits["soft"] = {"max_turnover": 0.03}
                self.loss += 0.03 / 12 * periods @ cp.pos(turnover - 0.15)
            else:
                self.rules.append(turnover <= 0.15)
        if "fees" in chosen:
            costs |= {"borrow": 0.03, "financing": 0.02}
            limits["max_gross"] = 1.4
            self.loss += periods @ (0.03 * cp.sum(cp.neg(w), 1) + 0.02 * cp.pos(cp.sum(w, 1) - 1)) / 12
            self.rules.append(cp.sum(cp.abs(w), 1) <= 1.4)
        if "tracking" in chosen:
            limits["max_tracking_error"] = 0.03
            self.rules.append(cp.norm(factors, 2, axis=1) <= 0.03 / np.sqrt(12))
        if "custom" in chosen:
            limits["custom"] = lambda w: [cp.norm2(w) <= 0.55]
            self.options["penalty"] = lambda w: 0.05 * cp.sum_squares(w)
            self.rules.append(cp.norm(w, 2, axis=1) <= 0.55)
            self.loss += 0.05 / 12 * periods @ cp.sum(w**2, 1)
        self.options |= {"constraints": Constraints(**limits), "cost": Costs(**costs)}

    def check(self):
        fit = ForecastPortfolio(per="period", **self.options).fit(RETURNS, **self.data)
        if hasattr(self, "impact"):
            self.impact.value = fit_of(fit).inputs.liquidity.slippage * np.sqrt(CAPITAL)
        best = cp.Problem(cp.Minimize(self.loss), self.rules).solve(
            cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10, ignore_dpp=True
        )
        self.w.value = fit.plan_.to_numpy()
        assert fit.converged_
        assert max(np.max(rule.violation()) for rule in self.rules) < 1e-6
        assert self.loss.value == pytest.approx(best, abs=2e-8)
        assert fit.objective_ * sum(self.stages) == pytest.approx(self.loss.value, abs=1e-12)
        assert fit.plan_.iloc[0].tolist() == fit.weights_.tolist()


FAST_KINDS = (
    "shorts",
    "cash",
    "factors",
    "benchmark",
    "impact",
    "participation",
    "one way",
    "group",
    "tracking",
)


@pytest.mark.parametrize("seed", range(CASES // 2))
def test_the_fast_solver_agrees_with_cvxpy(seed, monkeypatch):
    monkeypatch.delattr(solve, "solve_conic_plan")
    RandomPlan(seed, FAST_KINDS).check()


@pytest.mark.parametrize("seed", range(CASES // 2))
def test_every_convex_term_agrees_with_cvxpy(seed):
    RandomPlan(seed, (*FAST_KINDS, "turnover", "soft", "fees", "custom")).check()


def test_it_agrees_with_cvxportfolio(tmp_path):
    """Its risk has no factor of ½, each of its stages is one period, and its cash is one more asset."""
    cvx = pytest.importorskip("cvxportfolio")
    means = [pd.Series(each, ASSETS) for each in np.random.default_rng(1).normal(0.005, 0.01, (3, 6))]
    covariance = RETURNS.cov()
    fit = ForecastPortfolio(per="period", mean=means, covariance=covariance, stages=[1, 1, 1], cost=0.004)
    fit.fit(holdings=HELD)
    risk = cvx.FullCovariance(covariance)
    objectives = [cvx.ReturnsForecast(mean) - 2.5 * risk - cvx.TransactionCost(a=0.004) for mean in means]
    policy = cvx.MultiPeriodOptimization(objectives, [[cvx.LongOnly(), cvx.NoCash()]] * 3, solver="CLARABEL")
    market = cvx.UserProvidedMarketData(
        RETURNS.assign(USDOLLAR=0.0), min_history=pd.Timedelta(0), base_location=tmp_path
    )
    held = pd.concat([HELD, pd.Series({"USDOLLAR": 0.0})])
    trades, _, _ = policy.execute(held, market, t=DATES[-5])
    assert (held + trades)[ASSETS].to_numpy() == pytest.approx(fit.weights_.to_numpy(), abs=1e-4)


@pytest.mark.parametrize("kind", [VBPortfolio, Markowitz])
def test_one_stage_is_the_fit_with_that_horizon(kind):
    planned = kind(stages=[6], cost=0.004).fit(RETURNS, holdings=HELD)
    assert planned.weights_.equals(kind(horizon=6, cost=0.004).fit(RETURNS, holdings=HELD).weights_)
    assert planned.plan_.shape == (1, 6)


def test_without_costs_each_stage_is_its_own_optimum():
    planned = VBPortfolio(stages=[1, 3]).fit(RETURNS).plan_
    assert planned.to_numpy() == pytest.approx(np.tile(VBPortfolio().fit(RETURNS).weights_, (2, 1)), abs=1e-7)


def test_a_steady_forecast_makes_one_trade_for_all_the_stages_and_leaves_exact_zeros():
    cost = {"A": 0.5, "*": 0.002}
    plan = Markowitz(stages=[2, 3, 5], cost=cost).fit(RETURNS, holdings=HELD).plan_
    once = Markowitz(horizon=10, cost=cost).fit(RETURNS, holdings=HELD).weights_
    assert plan.to_numpy() == pytest.approx(np.tile(once, (3, 1)), abs=1e-7)
    assert (once == HELD).any()
    assert ((plan == HELD).all() == (once == HELD)).all()


def test_turnover_is_limited_after_a_first_purchase():
    means = [{"A": 0.05, "*": 0.0}, {"B": 0.05, "*": 0.0}]
    limits = Constraints(max_turnover=0.2)
    fit = ForecastPortfolio(per="period", mean=means, stages=[1, 1], constraints=limits).fit(RETURNS)
    assert fit.plan_.diff().iloc[1].abs().sum() == pytest.approx(0.2, abs=1e-6)


def stage_means(strategy, returns=RETURNS, **data):
    forecast = fit_of(strategy.fit(returns, **data)).forecast
    return forecast.mean + forecast.stage_shifts


@pytest.mark.parametrize(
    "options",
    [
        {"model": AutoRegressive(prior="empirical")},
        {"model": GaussianProcess(6, 0.5)},
        {"views": [View("A", 0.05, versus="B", confidence=0.5)]},
        {},
    ],
)
def test_the_stages_means_average_to_that_of_the_whole_horizon(options):
    options = options | {"information_coefficient": 0.1, "signal_half_life": 2}
    means = stage_means(VBPortfolio(stages=[1, 2, 3], **options), signals=SCORES)
    whole = fit_of(VBPortfolio(horizon=6, **options).fit(RETURNS, signals=SCORES)).forecast.mean
    assert np.average(means, 0, [1, 2, 3]) == pytest.approx(whole, abs=1e-9)
    assert np.abs(means[2] - means[0]).max() > 1e-3


def test_a_dated_mean_for_each_stage_is_read_as_of_each_rebalance():
    first = 0.01 * SCORES
    second = 0.01 * SCORES[::-1].set_axis(DATES)
    strategy = ForecastPortfolio(per="period", mean=[first, second], stages=[1, 3], cost=0.002)
    result = walk_forward(RETURNS, {"plan": strategy}, window=117, rebalance=1)
    known = [first.iloc[116], second.iloc[116]]
    alone = strategy.set_params(mean=known).fit(RETURNS.iloc[:117])
    assert result.weights["plan"].iloc[0].to_numpy() == pytest.approx(alone.weights_.to_numpy(), abs=1e-7)


def test_a_backtest_warns_if_it_trades_at_another_interval():
    with pytest.warns(DataWarning, match="Start `stages` with 3"):
        walk_forward(RETURNS, Markowitz(stages=[1, 4], cost=0.002), window=114, rebalance=3)


def test_the_sampler_plans_as_the_variational_fit_does():
    options = {"stages": [1, 4], "cost": 0.002, "information_coefficient": 0.1, "signal_half_life": 1}
    data = {"holdings": HELD, "signals": SCORES}
    sampled = MCMCPortfolio(random_state=0, **options).fit(RETURNS, **data).plan_
    assert sampled.to_numpy() == pytest.approx(VBPortfolio(**options).fit(RETURNS, **data).plan_, abs=0.03)


def test_a_conflict_is_named():
    limits = Constraints(upper={"A": 0.05, "*": 1}, max_turnover=0.01)
    with pytest.raises(InfeasibleError, match="max_turnover"):
        Markowitz(stages=[1, 4], constraints=limits).fit(RETURNS, holdings=HELD)


@pytest.mark.parametrize(
    ("strategy", "message"),
    [
        (VBPortfolio(stages=[1, 4], objective=MinRisk("cvar")), "MinRisk has another objective"),
        (EqualWeight(stages=[1, 4]), "EqualWeight has another objective"),
        (EGM(stages=[1, 4]), "tails of a mixture"),
        (VBPortfolio(stages=[1, 4], constraints=Constraints(max_assets=2)), "`max_assets` is not convex"),
        (VBPortfolio(stages=[1, 4], cost=Costs(per_order=5)), "`per_order` is not convex"),
        (
            VBPortfolio(stages=[1, 4], penalty=lambda w, holdings: cp.norm1(w - holdings)),
            "asks for `holdings`",
        ),
        (VBPortfolio(stages=[1, 4], horizon=5), "Leave out `horizon`"),
        (VBPortfolio(stages=3), "Give a list of whole numbers"),
        (VBPortfolio(stages=[1, 0]), r"`stages\[1\]` is 0"),
        (ForecastPortfolio(per="period", mean=[HELD, HELD], stages=[1, 2, 3]), "one mean for each stage"),
    ],
)
def test_refusals(strategy, message):
    with pytest.raises(OptionError, match=message):
        strategy.fit(RETURNS, holdings=HELD, capital=1e6)


def test_the_page_draws_the_plan(tmp_path):
    strategy = VBPortfolio(stages=[1, 4], cost=0.001, information_coefficient=0.2, signal_half_life=1)
    page = strategy.fit(RETURNS, holdings=HELD, signals=SCORES).report(tmp_path / "plan.html")
    text = page.read_text(encoding="utf-8")
    assert all(part in text for part in ("The planned weights", "Periods 2 to 5", "Half-life"))


def test_a_search_for_a_target_volatility_resumes_each_plan_and_ends_on_the_same_one(monkeypatch):
    fits = [VBPortfolio(risk_aversion=aversion, stages=[1, 3], cost=0.002) for aversion in (2, 20)]
    target = np.mean([fit.fit(RETURNS, holdings=HELD).performance()["volatility"] for fit in fits])
    strategy = VBPortfolio(stages=[1, 3], cost=0.002, target_volatility=target)
    resumed = strategy.fit(RETURNS, holdings=HELD).plan_
    steps = strategy.n_iter_
    monkeypatch.setattr(TermSet, "recall", lambda *arguments: None)
    np.testing.assert_allclose(strategy.fit(RETURNS, holdings=HELD).plan_, resumed, rtol=0, atol=1e-7)
    assert steps < strategy.n_iter_

"""Calls of every objective, under limits and costs."""

from functools import partial

from tests.release.answers import pick, refusal, within
from tests.release.fe8ccd1.inputs import BENCHMARK, CAPITAL, INDEX, VOLUMES
from tests.release.fe8ccd1.tolerances import ITERATIVE
from tests.release.fits import CASH_ALLOWED, GROUPS, HELD, MCMC, VIEWS, fitted
from tests.release.inputs import COSTS, LATE, MONTHLY
from vbport import Constraints, Costs, VBPortfolio
from vbport.baselines import EGM, EqualWeight, LedoitWolf, Markowitz, MinVariance
from vbport.objectives import (
    HierarchicalRiskParity,
    MaxDiversification,
    MaxGrowth,
    MaxSharpe,
    MaxUtility,
    MinRisk,
    RiskParity,
)

STRICTLY_CONVEX = {
    "utility": MaxUtility(),
    "max-sharpe": MaxSharpe(),
    "min-variance": MinRisk(),
    "min-semivariance": MinRisk("semivariance"),
    "risk-parity": RiskParity(),
    "cvar-parity": RiskParity("cvar", tail=0.2),
    "hrp": HierarchicalRiskParity(),
    "max-diversification": MaxDiversification(),
    "max-growth": MaxGrowth(),
}
# These are piecewise linear, or for the EVaR nearly so, and many weights may share the optimal value.
PIECEWISE_LINEAR = {
    "min-mad": MinRisk("mad"),
    "min-cvar": MinRisk("cvar", tail=0.1),
    "min-evar": MinRisk("evar", tail=0.2),
    "min-worst": MinRisk("worst"),
    "min-cdar": MinRisk("cdar", tail=0.1),
    "min-max-drawdown": MinRisk("max_drawdown"),
}

TRADING = HELD | {"volumes": VOLUMES, "capital": CAPITAL}
LONG_SHORT = Constraints(lower=-0.5, upper=1.5, budget=(1, 1.6), max_gross=2.5)
FEES = Costs(borrow={"*": 0.005, "E": 0.02}, financing=0.01)
# Each is an estimator's options, and the arguments of its fit.
MANDATES = {
    "long only": ({}, {}),
    "linear limits": (
        {
            "constraints": Constraints(upper=0.35, groups=GROUPS, max_turnover=0.5),
            "cost": COSTS,
            "horizon": 12,
        },
        HELD,
    ),
    "impact": ({"cost": Costs(proportional=0.0005, impact=0.5), "horizon": 12}, TRADING),
    "fees": ({"constraints": LONG_SHORT, "cost": FEES, "risk_free": 0.01, "risk_aversion": 2}, {}),
    "tracking cap": ({"constraints": Constraints(max_tracking_error=0.01), "benchmark": BENCHMARK}, {}),
    "costly tracking": (
        {
            "constraints": Constraints(max_tracking_error=0.005),
            "benchmark": BENCHMARK,
            "cost": COSTS,
            "horizon": 1,
        },
        HELD,
    ),
    "late listings and views": ({"views": VIEWS[1:]}, {"returns": LATE}),
}
# The release's conic solver can stall on these, and the release then reports a conflict of limits.
STALLING = {("min-cdar", "impact"), ("min-max-drawdown", "impact")}

UTILITY_ONLY = {
    "impact by asset": ({"cost": Costs(impact={"*": 0.3, "C": 1.0}), "horizon": 24}, TRADING),
    "per_order": ({"cost": Costs(proportional=0.001, per_order=100), "horizon": 12}, TRADING),
    "min_order": ({"constraints": Constraints(min_order=100_000)}, TRADING),
    "max_participation": ({"constraints": Constraints(max_participation=0.015)}, TRADING),
    "min_position": ({"constraints": Constraints(min_position=0.1)}, {}),
    "max_active": (
        {"constraints": Constraints(max_active=0.03), "benchmark": BENCHMARK, "risk_aversion": 1},
        {},
    ),
    "binding tracking cap": (
        {"constraints": Constraints(max_tracking_error=0.005), "benchmark": BENCHMARK, "risk_aversion": 0.5},
        {},
    ),
    "paid borrow": (
        {"constraints": Constraints(lower=-0.5, budget=0), "cost": FEES, "views": VIEWS, "risk_aversion": 2},
        {},
    ),
    "index": ({}, {"benchmark_returns": INDEX}),
    "index and tracking cap": (
        {"constraints": Constraints(max_tracking_error=0.02), "risk_aversion": 0.2},
        {"benchmark_returns": INDEX},
    ),
}
OPTIONS = {
    "variance target_return": ({"objective": MinRisk(target_return=0.052)}, {}),
    "parity budgets": ({"objective": RiskParity(budgets={"A": 2, "*": 1})}, {}),
    "parity max_assets": ({"objective": RiskParity(), "constraints": Constraints(max_assets=3)}, {}),
    "sharpe with cash": ({"objective": MaxSharpe(), "constraints": CASH_ALLOWED, "risk_free": 0.02}, {}),
    "sharpe max_assets": ({"objective": MaxSharpe(), "constraints": Constraints(max_assets=2)}, {}),
    "sharpe below cash": ({"objective": MaxSharpe(), "risk_free": 0.3}, {}),
    "sharpe target_volatility": (
        {"objective": MaxSharpe(), "constraints": CASH_ALLOWED, "target_volatility": 0.04},
        {},
    ),
    "hrp target_volatility": (
        {"objective": HierarchicalRiskParity(), "constraints": CASH_ALLOWED, "target_volatility": 0.04},
        {},
    ),
    "index tracking": (
        {"objective": MinRisk(), "constraints": Constraints(max_assets=3)},
        {"benchmark_returns": INDEX},
    ),
}
REFUSED = {
    "measure": ({"objective": MinRisk("kurtosis")}, {}),
    "tail": ({"objective": MinRisk("cvar", tail=1.5)}, {}),
    "target_return": ({"objective": MinRisk("cvar", target_return=0.5)}, {}),
    "target_volatility": ({"objective": MinRisk(), "target_volatility": 0.1}, {}),
    "conflict": ({"objective": MinRisk("mad"), "constraints": Constraints(upper=0.21, groups=GROUPS)}, {}),
    "impact without volumes": ({"cost": Costs(impact=1.0)}, HELD),
    "max_active without a benchmark": ({"constraints": Constraints(max_active=0.1)}, {}),
    "min_position": ({"constraints": Constraints(upper=0.3, min_position=0.28)}, {}),
}


def optimal_value(fit):
    return pick(fit, "objective_ converged_")


def optimum(fit):
    """The optimal value, and the weights with what follows from them."""
    found = pick(fit, "weights_ certainty_equivalent_ relaxation_gap_") | {"performance": fit.performance()}
    return optimal_value(fit) | {"portfolio": within(ITERATIVE, found)}


def solve(kind, options, arguments):
    return optimum(fitted(kind, options, arguments))


def solve_for_value(kind, options, arguments):
    return optimal_value(fitted(kind, options, arguments))


def frontier(objective, columns):
    points = VBPortfolio(objective=objective).fit(MONTHLY).frontier().points
    return within(ITERATIVE, points[columns])


CALLS = {
    "scenarios": lambda: VBPortfolio().fit(LATE).scenarios_.iloc[::16],
    "frontier of variance": partial(frontier, MinRisk(), ["expected_return", "volatility"]),
    "frontier of cvar": partial(frontier, MinRisk("cvar"), ["cvar"]),
    "cvar target_return": partial(
        solve_for_value, VBPortfolio, {"objective": MinRisk("cvar", target_return=0.052)}, {}
    ),
    "cvar max_assets": partial(
        solve_for_value,
        VBPortfolio,
        {"objective": MinRisk("cvar"), "constraints": Constraints(max_assets=2)},
        {},
    ),
}
for name, objective in (STRICTLY_CONVEX | PIECEWISE_LINEAR).items():
    call = solve if name in STRICTLY_CONVEX else solve_for_value
    for mandate, (options, arguments) in MANDATES.items():
        if (name, mandate) not in STALLING:
            CALLS[f"{name}, {mandate}"] = partial(
                call, VBPortfolio, options | {"objective": objective}, arguments
            )
for name, case in (UTILITY_ONLY | OPTIONS).items():
    CALLS[name] = partial(solve, VBPortfolio, *case)
for name, kind in {"mcmc": MCMC, "Markowitz": Markowitz, "LedoitWolf": LedoitWolf, "EGM": EGM}.items():
    CALLS[f"{name}, max-sharpe"] = partial(solve, kind, {"objective": MaxSharpe()}, {})
    CALLS[f"{name}, min-cvar"] = partial(solve_for_value, kind, {"objective": MinRisk("cvar")}, {})
for name, kind in {"mcmc": MCMC, "EGM": EGM, "EqualWeight": EqualWeight, "MinVariance": MinVariance}.items():
    for mandate in ("impact", "fees", "tracking cap"):
        CALLS[f"{name}, {mandate}"] = partial(solve, kind, *MANDATES[mandate])
for name, case in REFUSED.items():
    CALLS[f"refused {name}"] = partial(refusal, fitted, VBPortfolio, *case)

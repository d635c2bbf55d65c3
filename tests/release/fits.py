"""Calls of the estimators, and of what is built directly on them."""

import warnings
from functools import partial

import numpy as np
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

from tests.release.answers import pick, refusal
from tests.release.inputs import (
    COSTS,
    DAILY,
    DELISTED,
    GAPS,
    HOLDINGS,
    LATE,
    LONG,
    MONTHLY,
    PREDICTORS,
    PRICES,
    RAGGED,
    SHARES,
)
from vbport import Account, Constraints, MCMCPortfolio, VBPortfolio, View, compare_models, read_mandate
from vbport.baselines import EGM, EqualWeight, LedoitWolf, Markowitz, MinVariance
from vbport.models import AutoRegressive, GaussianGaussian, GaussianProcess, GaussianWishart, Prior

MCMC = partial(MCMCPortfolio, draws=400, chains=2, warmup=50, random_state=1, n_jobs=1)
STRATEGIES = {"vb": VBPortfolio, "mcmc": MCMC} | {
    kind.__name__: kind for kind in (EqualWeight, Markowitz, LedoitWolf, MinVariance, EGM)
}
COVARIANCE = 0.001 * np.eye(5) + 0.0005
VIEWS = [
    View("D", 0.12, confidence=0.4),
    View("E", 0.03, versus=["A", "B"], uncertainty=0.02),
    View({"B": 1, "C": -0.5}, 0.001, per="period"),
]


def prior(regressors=1):
    mean = np.zeros((regressors, 5))
    mean[0] = 0.005
    return Prior(mean, 0.05 * np.eye(regressors), COVARIANCE, 12, 12 * COVARIANCE)


MODELS = {
    "gw": GaussianWishart(),
    "gw empirical": GaussianWishart("empirical"),
    "gw prior": GaussianWishart(prior()),
    "gw half_life": GaussianWishart(half_life=24),
    "gw tail_dof": GaussianWishart(tail_dof=5),
    "ar": AutoRegressive(),
    "ar auto": AutoRegressive("auto"),
    "ar 2 empirical": AutoRegressive(2, prior="empirical"),
    "ar prior": AutoRegressive(prior=prior(6)),
    "ar half_life tail_dof": AutoRegressive(half_life=36, tail_dof=6),
    "gp": GaussianProcess(),
    "gp prior": GaussianProcess(24, 0.3, prior=prior()),
    "gp half_life tail_dof": GaussianProcess(12, 0.2, half_life=48, tail_dof=8),
    "gg": GaussianGaussian(COVARIANCE),
    "gg prior half_life": GaussianGaussian(COVARIANCE, np.full(5, 0.004), COVARIANCE / 20, half_life=30),
}
# Each is an estimator's options, and the arguments of its fit.
SITUATIONS = {
    "late": ({}, {"returns": LATE}),
    "closed gaps": ({}, {"returns": GAPS}),
    "unobserved gaps": ({"gaps": "unobserved"}, {"returns": RAGGED}),
    "predictors": ({}, {"predictors": PREDICTORS}),
    "views": ({"views": VIEWS}, {}),
    "horizon": ({"horizon": 6}, {}),
}
GROUPS = {"calm": (["B", "D"], 0.45, 0.6), "tilt": ({"A": 1, "E": -1}, None, -0.05)}
HELD, CASH_ALLOWED = {"holdings": HOLDINGS}, Constraints(budget=(0, 1))
MANDATES = {
    "bounds": ({"constraints": Constraints(lower={"D": 0.22, "*": 0.05}, upper={"*": 0.3, "C": 0.1})}, {}),
    "unbounded": ({"constraints": Constraints(lower=None, upper=None), "risk_aversion": 2}, {}),
    "cash": ({"constraints": Constraints(budget=(0.2, 1)), "risk_free": 0.03, "risk_aversion": 12}, {}),
    "neutral": ({"constraints": Constraints(lower=-0.3, upper=0.3, budget=0), "risk_aversion": 1}, {}),
    "groups": ({"constraints": Constraints(groups=GROUPS)}, {}),
    "max_gross": ({"constraints": Constraints(lower=-0.5, max_gross=1.2), "risk_aversion": 0.3}, {}),
    "max_turnover": ({"constraints": Constraints(max_turnover=0.15), "cost": COSTS, "horizon": 12}, HELD),
    "max_assets": ({"constraints": Constraints(max_assets=2), "risk_aversion": 10}, {}),
    "cost": ({"cost": 0.002, "horizon": 3}, HELD),
    "benchmark": ({"benchmark": HOLDINGS, "risk_aversion": 20}, {}),
    "target_volatility": ({"target_volatility": 0.05, "constraints": CASH_ALLOWED, "risk_free": 0.02}, {}),
    "ragged": ({"gaps": "unobserved"}, {"returns": RAGGED}),
    "delisted": ({"cost": 0.001}, {"returns": DELISTED} | HELD),
}
VB_ONLY = {
    "daily": ({}, {"returns": DAILY}),
    "borrowing": ({"constraints": Constraints(budget=(1, 1.5)), "risk_free": 0.01, "risk_aversion": 2}, {}),
    "first purchase": ({"constraints": Constraints(max_turnover=0.1), "cost": 0.002}, {}),
    "tracking error": ({"benchmark": "equal", "target_volatility": 0.01}, {}),
    "target too high": ({"target_volatility": 0.9}, {}),
    "array": ({"periods_per_year": 12}, {"returns": MONTHLY.to_numpy()}),
    "one asset": ({"constraints": CASH_ALLOWED}, {"returns": MONTHLY[["C"]]}),
    "fewer rows than assets": ({}, {"returns": MONTHLY.iloc[:4]}),
    "constant column": ({}, {"returns": MONTHLY.assign(D=0.0)}),
    "newest first": ({}, {"returns": MONTHLY.iloc[::-1]}),
    "unchecked scale": ({"check_scale": False, "risk_aversion": 0.05}, {"returns": 100 * MONTHLY}),
}


def decision(fit):
    """The path to an answer may change, so of the solver only its claim to have arrived is kept."""
    found = pick(fit, "weights_ converged_ risk_aversion_ relaxation_gap_")
    found |= {"performance": fit.performance(), "gap is small": fit.optimality_gap_ < 1e-7}
    if isinstance(fit, VBPortfolio | MCMCPortfolio):
        found |= pick(fit, "objective_ certainty_equivalent_ evidence_ hyperparameters_")
    return found


def fitted(kind, options, arguments):
    return kind(**options).fit(**{"returns": MONTHLY} | arguments)


def decide(*case):
    return decision(fitted(*case))


def forecast(*case):
    fit = fitted(*case)
    return decision(fit) | {"summary": fit.summary()[["expected_return", "volatility", "observations"]]}


def trades(orders):
    return pick(orders, "orders table cost cash")


def everything(kind):
    account = Account(PRICES, shares=SHARES, cash=12_345)
    fit = kind(cost=0.001, horizon=6, risk_free=0.01).fit(LATE, holdings=account.weights)
    names = "expected_returns_ covariance_ n_observations_ n_features_in_ periods_per_year_"
    return (decision(fit) | pick(fit, names)) | {
        "assets in order": fit.weights_.index,
        "n_iter_ is a count": isinstance(fit.n_iter_, int) and fit.n_iter_ >= 0,
        "summary": fit.summary(),
        "predict": fit.predict(LONG.iloc[:4, ::-1]),
        "score": fit.score(LONG),
        "frontier": pick(fit.frontier([2, 8, 20]), "points weights assets chosen"),
        "orders": trades(fit.orders(account)),
    }


def posterior(kind, model, options):
    fit = kind(model, **options).fit(MONTHLY)
    found = pick(fit, "noise_covariance_ coefficients_")
    if isinstance(fit, MCMCPortfolio):
        found |= pick(fit, "diagnostics_ effective_draws_")
    return found | {
        "prior_": fit.prior_ and pick(fit.prior_, "coef_mean row_cov col_cov dof scatter"),
        "weight_intervals": fit.weight_intervals(0.8, draws=100, random_state=2),
        "predictive_risk": fit.predictive_risk(0.1, random_state=3),
        "sample_returns": fit.sample_returns(3, random_state=4),
    }


def exported(kind):
    data = kind().fit(MONTHLY).to_arviz(draws=50, replicates=2, random_state=5)
    return {name: values.mean().item() for name, values in data.posterior.data_vars.items()}


def solved(solver, model, options):
    fit = VBPortfolio(model, solver=solver, **options).fit(LATE, **HELD)
    return decision(fit) | {"end of history_": np.asarray(fit.history_)[-1]}


def warm_started(kind):
    return decision(kind(warm_start=True).fit(MONTHLY.iloc[:80]).fit(MONTHLY))


def stopped_early():
    """The warning quotes a gap that is all rounding, so only its class and opening are recorded."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = VBPortfolio(max_iter=1).fit(MONTHLY)
    openings = {str(each.message).partition(". ")[0]: each.category.__name__ for each in caught}
    return pick(fit, "converged_ n_iter_") | openings


def searched():
    grid = {"risk_aversion": [2, 10], "model__half_life": [None, 24]}
    search = GridSearchCV(VBPortfolio(GaussianWishart()), grid, cv=TimeSeriesSplit(2)).fit(MONTHLY)
    return [search.best_params_, search.cv_results_["mean_test_score"], search.best_estimator_.weights_]


def account_orders():
    account = Account(PRICES, shares=SHARES, cash=5_000)
    orders = account.orders({"A": 0.3, "C": 0.3, "D": 0.4}, cost=COSTS, constraints=Constraints(upper=0.4))
    return trades(orders) | {"weights": account.weights}


def skfolio_prior(**options):
    from vbport.skfolio import VBPrior

    adapter = VBPrior(GaussianWishart(half_life=48), n_scenarios=6, random_state=0, **options).fit(LATE)
    return pick(adapter.return_distribution_, "mu covariance returns")


def skfolio_optimiser():
    from skfolio.model_selection import WalkForward, cross_val_predict

    from vbport.skfolio import VBOptimization

    optimiser = VBOptimization(VBPortfolio(cost=0.002, horizon=12))
    path = cross_val_predict(optimiser, MONTHLY, cv=WalkForward(train_size=60, test_size=12))
    return [[fold.weights for fold in path], decision(optimiser.fit(MONTHLY).portfolio_)]


REFUSED = {
    "prices": ({}, {"returns": 50 * (1 + MONTHLY).cumprod()}),
    "percentages": ({}, {"returns": 100 * MONTHLY}),
    "two rows": ({}, {"returns": MONTHLY.iloc[:2]}),
    "infinity": ({}, {"returns": GAPS.fillna(np.inf)}),
    "repeated names": ({}, {"returns": MONTHLY.set_axis(list("ABCDA"), axis=1)}),
    "no dates": ({}, {"returns": MONTHLY.to_numpy()}),
    "risk_aversion": ({"risk_aversion": -1}, {}),
    "solver": ({"solver": "newton"}, {}),
    "cost": ({"cost": -0.01}, HELD),
    "horizon": ({"horizon": 0}, {}),
    "tail_dof": ({"model": GaussianWishart(tail_dof=2)}, {}),
    "prior shape": ({"model": AutoRegressive(prior=prior())}, {}),
    "unknown holding": ({"cost": 0.001}, {"holdings": {"Z": 1.0}}),
    "unknown view": ({"views": [View("Z", 0.1)]}, {}),
    "bounds": ({"constraints": Constraints(upper=0.1)}, {}),
    "conflict": ({"constraints": Constraints(upper=0.21, groups=GROUPS)}, {}),
    "turnover": ({"constraints": Constraints(upper=0.25, max_turnover=0.1)}, HELD),
    "target too low": ({"target_volatility": 0.01}, {}),
    "divergence": ({"risk_aversion": 5000}, {}),
}

CALLS = {
    "default frontier": lambda: pick(VBPortfolio().fit(MONTHLY).frontier(), "points weights chosen"),
    "mandate file": lambda: decide(VBPortfolio, read_mandate("mandate.toml"), HELD),
    "max_iter": stopped_early,
    "mcmc thinned": partial(decide, MCMC, {"thin": 2, "n_jobs": 2}, {}),
    "EGM of three": partial(decide, EGM, {"n_components": 3, "random_state": 2}, {}),
    "grid search": searched,
    "account": account_orders,
    "compare_models": partial(compare_models, MONTHLY),
    "compare_models given": partial(
        compare_models, LATE, {name: MODELS[name] for name in ("gw", "ar")}, predictors=PREDICTORS, lags=4
    ),
    "skfolio prior": skfolio_prior,
    "skfolio prior views": partial(skfolio_prior, views=VIEWS),
    "skfolio prior mcmc": partial(skfolio_prior, method="mcmc"),
    "skfolio optimiser": skfolio_optimiser,
    "refused unfitted": partial(refusal, VBPortfolio().summary),
    "refused mandate key": partial(refusal, read_mandate, "misspelt.toml"),
}
for name, model in MODELS.items():
    CALLS[f"vb {name}"] = partial(forecast, VBPortfolio, {"model": model}, {})
for name in ("gw", "gw tail_dof", "ar", "gp", "gg"):
    CALLS[f"mcmc {name}"] = partial(forecast, MCMC, {"model": MODELS[name]}, {})
    for situation, (options, arguments) in SITUATIONS.items():
        options = options | {"model": MODELS[name]}
        CALLS[f"vb {name}, {situation}"] = partial(forecast, VBPortfolio, options, arguments)
    for solver, mandate in [("joint", "cost"), ("nested", "cost"), ("nested", "groups")]:
        CALLS[f"{solver} {name}, {mandate}"] = partial(solved, solver, MODELS[name], MANDATES[mandate][0])
for situation, case in SITUATIONS.items():
    CALLS[f"mcmc, {situation}"] = partial(forecast, MCMC, *case)
for name, kind in STRATEGIES.items():
    CALLS[f"{name} results"] = partial(everything, kind)
    CALLS[f"{name} warm_start"] = partial(warm_started, kind)
    for mandate, case in (MANDATES | VB_ONLY if name == "vb" else MANDATES).items():
        CALLS[f"{name}, {mandate}"] = partial(decide, kind, *case)
for name in ("vb", "mcmc"):
    CALLS[f"{name} to_arviz"] = partial(exported, STRATEGIES[name])
    for model, options in {"gw": {}, "gw tail_dof": {"views": VIEWS}, "ar": {"horizon": 3}}.items():
        CALLS[f"{name} posterior {model}"] = partial(posterior, STRATEGIES[name], MODELS[model], options)
for name, case in REFUSED.items():
    CALLS[f"refused {name}"] = partial(refusal, fitted, VBPortfolio, *case)

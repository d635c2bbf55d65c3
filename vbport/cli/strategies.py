"""The strategies' short names, such as gw or markowitz:min-cvar, and the estimator that each stands for."""

import inspect
from typing import Any, NamedTuple

from vbport.objectives.names import OBJECTIVES

STRATEGIES = ("gw", "ar", "gp", "mcmc", "equal", "markowitz", "ledoit-wolf", "min-variance", "egm")
BAYESIAN_STRATEGIES = ("gw", "ar", "gp", "mcmc")
FIXED_OBJECTIVE_STRATEGIES = ("equal", "min-variance")
GIVEN = "given"  # the user's own forecast


class StrategyName(NamedTuple):
    """A parsed name: one of `STRATEGIES` or `GIVEN`, and the short name of an objective if it has one."""

    estimator: str
    objective: str | None = None


def parse_strategy_name(name: str, flag: str) -> StrategyName:
    """Parse a name such as gw, hrp or markowitz:min-cvar. An objective alone is that objective on gw."""
    from vbport.support.options import check_choice

    estimators = (*STRATEGIES, GIVEN)
    estimator, has_objective, objective = name.partition(":")
    if has_objective:
        allowed = [each for each in estimators if each not in FIXED_OBJECTIVE_STRATEGIES]
        return StrategyName(check_choice(flag, estimator, allowed), check_choice(flag, objective, OBJECTIVES))
    check_choice(flag, name, list(dict.fromkeys([*estimators, *OBJECTIVES])))
    return StrategyName(name) if name in estimators else StrategyName("gw", name)


def model_classes() -> dict[str, Any]:
    """Return the class of each model, by its short name."""
    from vbport import models

    return {"gw": models.GaussianWishart, "ar": models.AutoRegressive, "gp": models.GaussianProcess}


def make_strategy(name: str, options: dict[str, Any], random_state: int = 0) -> Any:
    """Return one of `STRATEGIES`, or `GIVEN`, with those of `options` that its class takes.

    The option `model` replaces the name's default model, and `market` and `prior` are set on the model.
    """
    import vbport
    from vbport import baselines

    estimator_classes: dict[str, Any] = {
        **dict.fromkeys(model_classes(), vbport.VBPortfolio),
        "mcmc": vbport.MCMCPortfolio,
        "equal": baselines.EqualWeight,
        "markowitz": baselines.Markowitz,
        "ledoit-wolf": baselines.LedoitWolf,
        "min-variance": baselines.MinVariance,
        "egm": baselines.EGM,
        GIVEN: vbport.ForecastPortfolio,
    }
    estimator_class = estimator_classes[name]
    accepted = set(inspect.signature(estimator_class).parameters)
    if name in FIXED_OBJECTIVE_STRATEGIES:
        accepted -= {"objective", "stages"}
    offered = options | {"random_state": random_state}
    if "model" in accepted:
        offered["model"] = _make_model(name, options)
    return estimator_class(**{option: value for option, value in offered.items() if option in accepted})


def _make_model(name: str, options: dict[str, Any]) -> Any:
    """Return a Bayesian strategy's model. For mcmc it is None unless needed, as stored studies record it."""
    from sklearn.base import clone

    model = options.get("model")
    changes = {option: options[option] for option in ("market", "prior") if option in options}
    if model is None and (name != "mcmc" or changes):
        model = model_classes()["gw" if name == "mcmc" else name]()
    if changes:
        model = clone(model).set_params(**changes)
    return model

"""Choosing the estimator and the model of `vbport allocate` from --model, --method and their options."""

import sys
from typing import Any

from vbport.cli.allocate.flags import InferenceFlags, ModelFlags
from vbport.cli.flags import ExogenousFlags
from vbport.cli.parsing import as_flag, without_none
from vbport.cli.strategies import GIVEN, StrategyName, model_classes
from vbport.errors import OptionError
from vbport.support.options import check_choice, check_count

# The flags that only one model takes, and that model.
_MODEL_OF_FLAG = {"order": "ar", "length_scale": "gp", "amplitude": "gp"}


def make_model(model: str, **flags: Any) -> Any:
    """Return the model of this short name, with the flags that were given as its options."""
    classes = model_classes()
    check_choice("--model", model, classes)
    options = without_none(**flags)
    for option in options:
        required_model = _MODEL_OF_FLAG.get(option, model)
        if required_model != model:
            raise OptionError(f"{as_flag(option)} is for another model. Add --model {required_model}.")
    if options.get("order", "").isdecimal():
        options["order"] = int(options["order"])
    return classes[model](**options)


def choose_estimator(
    model_flags: ModelFlags, inference: InferenceFlags, exogenous: ExogenousFlags, has_user_forecast: bool
) -> tuple[StrategyName, dict[str, Any]]:
    """Return the estimator's name, and its options for the model and for inference."""
    if has_user_forecast:
        _refuse_model_flags(model_flags, inference, exogenous)
        return StrategyName(GIVEN), {}
    model = make_model(**vars(model_flags))
    check_count("--random-state", inference.random_state, at_least=0)
    sampling = without_none(draws=inference.draws, chains=inference.chains, n_jobs=inference.n_jobs)
    if check_choice("--method", inference.method, ("vb", "mcmc")) == "mcmc":
        if inference.solver is not None:
            raise OptionError("--solver is for the variational method. Leave it out, or --method mcmc.")
        return StrategyName("mcmc"), {"model": model, "progress": sys.stderr.isatty(), **sampling}
    if sampling:
        raise OptionError(f"{as_flag(next(iter(sampling)))} is for the sampler. Add --method mcmc.")
    return StrategyName(model_flags.model), without_none(model=model, solver=inference.solver)


def _refuse_model_flags(
    model_flags: ModelFlags, inference: InferenceFlags, exogenous: ExogenousFlags
) -> None:
    """Refuse any flag that has no effect on the user's own forecast."""
    defaults = vars(ModelFlags()) | vars(InferenceFlags())
    values = vars(model_flags) | vars(inference)
    values |= {"market": exogenous.market, "predictors": exogenous.predictors}
    for name, value in values.items():
        if value != defaults.get(name):
            raise OptionError(
                f"{as_flag(name)} is for a model of the history. Leave it out, or your forecast."
            )

"""From the flags of `vbport allocate` to the estimator that they ask for."""

import sys
from typing import Any

from vbport import models
from vbport.cli.allocate.flags import Method, Modelled
from vbport.cli.inputs import given, spelt
from vbport.errors import OptionError
from vbport.estimators.forecast_portfolio import ForecastPortfolio
from vbport.estimators.portfolio import MCMCPortfolio, VBPortfolio
from vbport.support.options import check_choice, check_count

_MODELS = {"gw": models.GaussianWishart, "ar": models.AutoRegressive, "gp": models.GaussianProcess}
_ONLY_FOR = {"order": "ar", "length_scale": "gp", "amplitude": "gp"}


def make_model(model: str, **flags: Any) -> Any:
    check_choice("--model", model, _MODELS)
    options = given(**flags)
    for option in options:
        if (owner := _ONLY_FOR.get(option, model)) != model:
            raise OptionError(f"{spelt(option)} is for another model. Add --model {owner}.")
    if options.get("order", "").isdecimal():
        options["order"] = int(options["order"])
    return _MODELS[model](**options)


def make_estimator(modelled: Modelled, method: Method, assumed: dict[str, Any], **learning: Any) -> Any:
    """Its other options are still to be set. `learning` has the further flags that only a model takes."""
    if assumed:
        usual, flags = vars(Modelled()) | vars(Method()), vars(modelled) | vars(method) | learning
        for name in (name for name, value in flags.items() if value != usual.get(name)):
            raise OptionError(f"{spelt(name)} is for a model of the history. Leave it out, or your forecast.")
        return ForecastPortfolio(**assumed)
    model, seed = make_model(**vars(modelled)), check_count("--random-state", method.random_state, at_least=0)
    sampling = given(draws=method.draws, chains=method.chains, n_jobs=method.n_jobs)
    if check_choice("--method", method.method, ("vb", "mcmc")) == "mcmc":
        if method.solver is not None:
            raise OptionError("--solver is for the variational method. Leave it out, or --method mcmc.")
        return MCMCPortfolio(model, random_state=seed, progress=sys.stderr.isatty(), **sampling)
    if sampling:
        raise OptionError(f"{spelt(next(iter(sampling)))} is for the sampler. Add --method mcmc.")
    return VBPortfolio(model, **given(solver=method.solver))

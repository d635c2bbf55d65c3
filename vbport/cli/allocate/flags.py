"""The flags that only `vbport allocate` has."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from vbport.cli.flag_groups import flag, table_flag
from vbport.cli.flags import COSTS, MODEL, OUTPUT, ForecastPeriods, Report

_UNCERTAINTY = "MCMC and uncertainty"

Horizon = Annotated[int | None, table_flag(COSTS, "horizon")]


@dataclass(frozen=True)
class ModelFlags:
    """The model of returns, and its options."""

    model: Annotated[str, flag(MODEL, "gw (default; see --prior), ar (lags) or gp (drifting mean).")] = "gw"
    prior: Annotated[str, flag(MODEL, "default (follows trends), long-run, or empirical (nearly flat).")] = (
        "default"
    )
    order: Annotated[str | None, flag(MODEL, "The lags of ar, or auto. Default: 1.", metavar="N|auto")] = None
    length_scale: Annotated[
        float | None, flag(MODEL, "The periods over which gp drifts. Default: estimated.")
    ] = None
    amplitude: Annotated[float | None, flag(MODEL, "The size of gp's drift. Default: estimated.")] = None
    half_life: Annotated[
        float | None, flag(MODEL, "The age, in periods, at which a return has half weight.")
    ] = None
    tail_dof: Annotated[
        float | None, flag(MODEL, "Student-t degrees of freedom, to downweight outliers.")
    ] = None


@dataclass(frozen=True)
class InferenceFlags:
    """The method of inference, and the credible intervals of the weights."""

    solver: Annotated[str | None, flag(MODEL, "joint (the default), or nested, which is slower.")] = None
    method: Annotated[str, flag(_UNCERTAINTY, "vb (variational), or mcmc (the slower Gibbs sampler).")] = "vb"
    intervals: Annotated[bool, flag(_UNCERTAINTY, "Add each weight's credible interval.", "--intervals")] = (
        False
    )
    prob: Annotated[float | None, flag(_UNCERTAINTY, "The probability in an interval. Default: 0.9.")] = None
    draws: Annotated[int | None, flag(_UNCERTAINTY, "Draws from each chain of mcmc. Default: 2,000.")] = None
    chains: Annotated[int | None, flag(_UNCERTAINTY, "The chains of mcmc. Default: 4.")] = None
    n_jobs: Annotated[int | None, flag(_UNCERTAINTY, "Threads for the chains. Default: every core.")] = None
    random_state: Annotated[int, flag(_UNCERTAINTY, "The seed of mcmc and the intervals.")] = 0


@dataclass(frozen=True)
class AllocateOutputFlags:
    """What is shown beside the weights, and the files to write."""

    report: Report = None
    risk_forecast: Annotated[bool, flag(OUTPUT, "Show the risk forecast first.")] = True
    periods: ForecastPeriods = 1
    frontier: Annotated[bool, flag(OUTPUT, "Show the efficient frontier.", "--frontier")] = False
    risk_aversions: Annotated[
        str | None, flag(OUTPUT, "The frontier's risk aversions, such as 1,2,5,10,20.")
    ] = None
    plot: Annotated[Path | None, flag(OUTPUT, "Draw the frontier, or --intervals, as PNG, SVG or PDF.")] = (
        None
    )
    verbose: Annotated[bool, flag(OUTPUT, "Add the solver's details.", "--verbose")] = False

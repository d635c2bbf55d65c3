"""Time for each costly evaluation proposed, beside BoTorch and Optuna: python benchmarks/search_speed.py

It needs the `bench` extra, for PyTorch. Our time is that of a whole search, screening included, over its
guided evaluations. A peer's whole search takes minutes, so for each seed a peer proposes once from a part of
our trials, and the parts run evenly from the first guided step to the last. Every figure is CPU time,
and a median over the seeds.
"""

import statistics
import time
import warnings
from collections.abc import Callable
from typing import NamedTuple

from timing import print_table  # isort: skip

import numpy as np
import optuna
import torch
from botorch.acquisition.analytic import LogConstrainedExpectedImprovement
from botorch.acquisition.multi_objective.logei import qLogExpectedHypervolumeImprovement
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.optim import optimize_acqf
from botorch.utils.multi_objective.box_decompositions.non_dominated import FastNondominatedPartitioning
from gpytorch.mlls import ExactMarginalLogLikelihood
from search_problems import BRANIN_REFERENCE, gaussian_cvar, twenty_industries

from vbport.search import minimize_constrained, minimize_cvar, pareto_front, problems

SEEDS, OPENING = 10, 10
SHORT_FIT = {"options": {"maxiter": 100}}


class Case(NamedTuple):
    """Each function has two outputs: an objective and a constraint with a `floor`, or two objectives."""

    search: Callable[[int], object]
    outputs: Callable[[np.ndarray], tuple[float, float]]
    bounds: list[tuple[float, float]]
    floor: float | None
    are_weights: bool = False


def make_cases() -> dict[str, Case]:
    portfolio = gaussian_cvar(twenty_industries())
    wavy = problems.wavy_objective, problems.wavy_constraint
    branin = problems.branin_pair, problems.BRANIN_PAIR_BOUNDS
    return {
        "wavy constraint, 60 evaluations": Case(
            lambda seed: minimize_constrained(*wavy, problems.WAVY_BOUNDS, (0, None), random_state=seed),
            lambda x: (wavy[0](x), wavy[1](x)),
            problems.WAVY_BOUNDS,
            0.0,
        ),
        "Branin pair, 40 evaluations": Case(
            lambda seed: pareto_front(
                *branin, reference=BRANIN_REFERENCE, n_initial=OPENING, random_state=seed
            ),
            *branin,
            None,
        ),
        "CVaR of 20 assets, 120 evaluations": Case(
            lambda seed: minimize_cvar(*portfolio[:4], random_state=seed),
            lambda x: (portfolio.risk(x), portfolio.expected_return(x)),
            [(0.0, 1.0)] * portfolio.size,
            portfolio.floor,
            are_weights=True,
        ),
    }


def time_botorch(case: Case, points: np.ndarray, seed: int) -> float:
    """The loop of BoTorch's tutorials: a fresh fit, then 10 restarts from 512 samples.

    Two changes save it most of its time on weights: fits are cut short, and the simplex is sampled directly.
    """
    torch.manual_seed(seed)
    lower, upper = np.array(case.bounds).T
    size, outputs = len(lower), torch.tensor(np.array([case.outputs(x) for x in points]))
    start = time.process_time()
    model = SingleTaskGP(torch.tensor((points - lower) / (upper - lower)), -outputs)
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model), optimizer_kwargs=SHORT_FIT)
    if case.floor is None:
        reference = -torch.tensor(BRANIN_REFERENCE, dtype=torch.double)
        cells = FastNondominatedPartitioning(reference, -outputs)
        acquisition = qLogExpectedHypervolumeImprovement(model, reference, cells)
    else:
        feasible = outputs[outputs[:, 1] >= case.floor, 0]
        acquisition = LogConstrainedExpectedImprovement(model, -feasible.min(), 0, {1: (None, -case.floor)})
    cube = torch.tensor([[0.0] * size, [1.0] * size], dtype=torch.double)
    budget = {}
    if case.are_weights:
        shares = torch.distributions.Dirichlet(torch.ones(size + 1, dtype=torch.double))
        budget["generator"] = lambda count, batch, _: shares.sample((count, batch))[..., :size]
        budget["inequality_constraints"] = [(torch.arange(size), -cube[1], -1.0)]
    optimize_acqf(acquisition, cube, q=1, num_restarts=10, raw_samples=512, **budget)
    return time.process_time() - start


def time_optuna(case: Case, points: np.ndarray, seed: int) -> float:
    """An untimed step comes first, because the sampler starts each fit from its last. It has no budget."""
    ranges = {f"x{i}": optuna.distributions.FloatDistribution(*ends) for i, ends in enumerate(case.bounds)}
    directions = ["minimize"] * (2 if case.floor is None else 1)
    study = optuna.create_study(directions=directions, sampler=optuna.samplers.GPSampler(seed=seed))
    for count, x in enumerate(points, 1):
        first, second = case.outputs(x)
        params = dict(zip(ranges, x.tolist(), strict=True))
        if case.floor is None:
            outcome = {"values": [first, second]}
        else:
            outcome = {"value": first, "system_attrs": {"constraints": [case.floor - second]}}
        study.add_trial(optuna.trial.create_trial(params=params, distributions=ranges, **outcome))
        if count >= len(points) - 1:
            start = time.process_time()
            trial = study.ask(ranges)
            seconds = time.process_time() - start
            study.tell(trial, state=optuna.trial.TrialState.FAIL)
    return seconds


def time_all(case: Case, seed: int) -> tuple[float, float, float]:
    start = time.process_time()
    trials = case.search(seed).trials
    guided = len(trials) - OPENING
    ours = (time.process_time() - start) / guided
    points = trials.to_numpy()[: OPENING + round(guided * (seed + 0.5) / SEEDS), -len(case.bounds) :]
    return ours, time_botorch(case, points.astype(float), seed), time_optuna(case, points.astype(float), seed)


def main() -> None:
    torch.set_num_threads(1)
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    warnings.simplefilter("ignore")  # The peers warn of jitter and of restarts.
    rows = []
    for name, case in make_cases().items():
        time_all(case, 0)  # to compile and load
        samples = [time_all(case, seed) for seed in range(SEEDS)]
        ours, *peers = map(statistics.median, zip(*samples, strict=True))
        times = [f"{1000 * seconds:.1f}" for seconds in (ours, *peers)]
        rows.append([name, *times, *(f"{ours / peer:.3f}" for peer in peers)])
    print_table(["ms a proposal", "vbport", "BoTorch", "Optuna", "ratio to BoTorch", "ratio to Optuna"], rows)


if __name__ == "__main__":
    main()

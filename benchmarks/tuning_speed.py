"""The time to suggest a trial once a study holds 500, beside Optuna's TPE.

Every sampler runs in an Optuna study in memory, from the same 500 trials, and is timed over the 60 that
follow, so that the Gaussian process's occasional refits count. `tune` is timed by ask and tell.
"""

import math
import time
from collections.abc import Callable
from typing import Any

from timing import print_table

# isort: split
import numpy as np
import optuna

from vbport.search import RiskAwareSampler, TuneSearch
from vbport.search.tuning.next_trial import PAIRS

HELD, TIMED = 500, 60
kinds = optuna.distributions
SPACES = {
    "3 floats": {name: kinds.FloatDistribution(0, 1) for name in "abc"},
    "8 mixed": {name: kinds.FloatDistribution(0, 1) for name in "abcd"}
    | {"rate": kinds.FloatDistribution(1e-3, 1, log=True), "kind": kinds.CategoricalDistribution([0, 1, 2])}
    | {name: kinds.IntDistribution(1, 50) for name in ("fast", "slow")},
}
NOISE = np.random.default_rng(0)


def performance(params: dict[str, Any]) -> float:
    return sum(math.sin(5 * math.log1p(value)) for value in params.values()) + 0.1 * NOISE.standard_normal()


def in_study(sampler: Any, space: dict[str, Any], history: list[Any]) -> Callable[[], None]:
    study = optuna.create_study(direction="maximize", sampler=sampler)
    study.add_trials(history)

    def step() -> None:
        trial = study.ask(space)
        study.tell(trial, performance(trial.params))

    return step


def by_ask_and_tell(space: dict[str, Any]) -> Callable[[], None]:
    search = TuneSearch(space, n_evaluations=HELD, random_state=0)

    def step() -> None:
        trial = search.ask()
        search.tell(trial, performance(trial.x))

    for _ in range(HELD):
        step()
    return step


def milliseconds(space: dict[str, Any]) -> dict[str, float]:
    past = optuna.create_study(direction="maximize", sampler=optuna.samplers.TPESampler(seed=0))
    for _ in range(HELD):
        trial = past.ask(space)
        past.tell(trial, performance(trial.params))
    steps = {"Optuna TPE": in_study(optuna.samplers.TPESampler(seed=1), space, past.trials)}
    steps["TPE-EI, in tune"] = by_ask_and_tell(space)
    for surrogate, acquisition in PAIRS:
        sampler = RiskAwareSampler(surrogate=surrogate, acquisition=acquisition, random_state=0)
        steps[f"{surrogate}-{acquisition}".upper()] = in_study(sampler, space, past.trials)
    for step in steps.values():
        step()
    spent = dict.fromkeys(steps, 0.0)
    for _ in range(TIMED):
        for name, step in steps.items():
            start = time.process_time()
            step()
            spent[name] += 1000 * (time.process_time() - start) / TIMED
    return spent


def main() -> None:
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    timings = [milliseconds(space) for space in SPACES.values()]
    rows = [
        [name, *(f"{each[name]:.1f} ({each[name] / each['Optuna TPE']:.2f}×)" for each in timings)]
        for name in timings[0]
    ]
    print_table(["sampler", *(f"{name}: ms (× Optuna's)" for name in SPACES)], rows)


if __name__ == "__main__":
    main()

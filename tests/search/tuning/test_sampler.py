import math
import pickle

import numpy as np
import optuna
import pytest

from vbport.errors import OptionError
from vbport.search import RiskAwareSampler, SearchError


def new_study(direction="minimize", **options):
    return optuna.create_study(direction=direction, sampler=RiskAwareSampler(random_state=0, **options))


def mixed(trial):
    trial.suggest_int("fixed", 3, 3)
    miss = (trial.suggest_float("x", -1, 1, step=0.05) - 0.4) ** 2 + (
        trial.suggest_categorical("kind", "abc") != "b"
    )
    rate, days = trial.suggest_float("rate", 1e-4, 1, log=True), trial.suggest_int("days", 1, 1000, log=True)
    return miss + math.log10(rate / 1e-3) ** 2 / 4 + math.log10(days / 100) ** 2 / 2


@pytest.mark.parametrize("surrogate", ["tpe", "gp", "bnn"])
def test_it_searches_every_kind_of_distribution(surrogate):
    study = new_study(surrogate=surrogate, n_evaluations=60)
    study.optimize(mixed, 60)
    assert study.sampler.best_trial(study).value < 0.03


def test_its_best_trial_is_the_calm_one_where_optuna_s_is_the_lucky_one():
    generator = np.random.default_rng(0)

    def objective(trial):
        x = trial.suggest_float("x", 0, 1)
        folds = np.sin(2 * np.pi * x) ** 2 * (generator.normal(1, 0.5, 5) if x < 0.5 else np.full(5, 0.9))
        trial.set_user_attr("values", folds.tolist())
        return folds.mean()

    study = new_study("maximize", n_evaluations=60)
    study.optimize(objective, 60)
    assert study.best_params["x"] < 0.5
    assert study.sampler.best_trial(study).params["x"] == pytest.approx(0.75, abs=0.03)


def test_it_takes_over_a_study_and_survives_pickling():
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    study.optimize(mixed, 30)
    study.sampler = RiskAwareSampler(n_evaluations=70, random_state=0)
    study.optimize(mixed, 10)
    twin = pickle.loads(pickle.dumps(study))
    for each in (study, twin):
        each.optimize(mixed, 30)
    values = [trial.value for trial in study.trials]
    assert values == [trial.value for trial in twin.trials]
    assert np.median(values[50:]) < min(values[:30])


def test_conditional_parameters_are_searched_too():
    def objective(trial):
        if trial.suggest_categorical("branch", [True, False]):
            return abs(trial.suggest_float("x", 0, 100) - 70)
        return 20 + trial.suggest_float("y", 0, 1)

    study = new_study(n_evaluations=80)
    study.optimize(objective, 80)
    assert study.sampler.best_trial(study).value < 0.3


@pytest.mark.parametrize("surrogate", ["tpe", "gp"])
def test_pruned_failed_and_infinite_trials_on_threads(surrogate):
    def objective(trial):
        x = trial.suggest_float("x", 0, 1)
        trial.set_user_attr("values", "not ours")
        if trial.number % 5 == 1:
            raise optuna.TrialPruned
        return {2: math.nan, 3: -math.inf}.get(trial.number % 5, x)

    study = new_study(surrogate=surrogate, n_evaluations=40)
    study.optimize(objective, 40, n_jobs=2)
    assert study.sampler.best_trial(study).number % 5 in (0, 4)


def test_trials_with_no_parameter_in_common():
    study = new_study(risk_aware=False)
    study.optimize(lambda trial: trial.suggest_float(f"x{trial.number % 2}", 0, 1), 6)
    assert study.sampler.best_trial(study).number == study.best_trial.number


def test_refusals():
    with pytest.raises(OptionError, match="gp-ucb"):
        RiskAwareSampler(acquisition="pi")
    with pytest.raises(SearchError, match="no trial"):
        RiskAwareSampler().best_trial(optuna.create_study())
    study = optuna.create_study(directions=["minimize"] * 2, sampler=RiskAwareSampler())
    with pytest.raises(OptionError, match="2 objectives"):
        study.optimize(lambda trial: (trial.suggest_float("x", 0, 1), 0), 1)

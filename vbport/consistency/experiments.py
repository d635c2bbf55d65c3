"""The table of consistency experiments, and `run_experiment`, which runs one by name."""

from vbport.consistency.agreement import gap_to_mcmc, weights_against_mcmc
from vbport.consistency.convergence import convergence_rate, inner_iterations
from vbport.consistency.harness import ExperimentOptions, ExperimentResult
from vbport.consistency.large_sample import large_sample_limit
from vbport.forecasts.gibbs import MIN_DRAWS
from vbport.support.options import check_choice, check_count, check_jobs

# name: (experiment, default repetitions, default draws from each chain)
EXPERIMENTS = {
    "weights": (weights_against_mcmc, 50, 2500),
    "limit": (large_sample_limit, 50, MIN_DRAWS),
    "inner": (inner_iterations, 20, MIN_DRAWS),
    "rate": (convergence_rate, 20, MIN_DRAWS),
    "gap": (gap_to_mcmc, 10, 2000),
}


def run_experiment(
    name: str,
    *,
    repetitions: int | None = None,
    draws: int | None = None,
    random_state: int = 0,
    n_jobs: int = 1,
    progress: bool = False,
) -> ExperimentResult:
    """Validate the options, run the experiment called `name`, and return its table and plots."""
    experiment, default_repetitions, default_draws = EXPERIMENTS[
        check_choice("experiment", name, EXPERIMENTS)
    ]
    setting = ExperimentOptions(
        default_repetitions
        if repetitions is None
        else check_count("repetitions", repetitions, at_most=10_000),
        default_draws if draws is None else check_count("draws", draws, at_least=MIN_DRAWS),
        check_count("random_state", random_state, at_least=0),
        check_jobs(n_jobs),
        progress,
    )
    result = experiment(setting)
    return result._replace(title=f"{result.title}, over {setting.repetitions:,} repetitions")

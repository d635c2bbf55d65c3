"""How a fit grows with the rows, the memory of a large one, and the lead over the dense algorithm."""

import resource
import subprocess
import sys
from functools import partial
from pathlib import Path

from timing import milliseconds, print_table, race  # isort: skip

import numpy as np
from samples import daily_returns
from scipy.linalg import block_diag

from vbport import VBPortfolio
from vbport.models import AutoRegressive, GaussianProcess, GaussianWishart

sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.inference.dense import Dense, lagged, process_design
from tests.samples import market, random_prior


def ten_times_the_rows() -> None:
    table = []
    for name in ("Gaussian-Wishart", "AR(1)", "GP, searched", "GP, length scale of rows ÷ 20"):
        fits = {}
        for rows in (1_000, 10_000):
            models = (GaussianWishart(), AutoRegressive(), GaussianProcess(), GaussianProcess(rows / 20, 1.0))
            model = models[len(table)]
            fits[str(rows)] = partial(VBPortfolio(model).fit, daily_returns(rows, 20, signal=True))
        short, long = race(fits).values()
        table.append([name, milliseconds(short), milliseconds(long), f"{long / short:.1f}×"])
    print_table(["20 assets", "1,000 rows", "10,000 rows", "ratio"], table)


def against_the_dense_algorithm() -> None:
    """The dense one inverts Kronecker products at each inner step, under a quasi-Newton outer loop."""
    values, table = market(60, 10).to_numpy(), []
    prior, lag_prior = random_prior(1, 10), random_prior(11, 10)
    lag_design, lag_regressor = lagged(values, 1)
    design, regressor = process_design(60, 8.0, 0.7)
    wide = {
        "coef_mean": np.pad(prior.coef_mean, ((0, 61), (0, 0))),
        "row_cov": block_diag(prior.row_cov, np.eye(61)),
    }
    problems = {
        "AR(1)": (
            AutoRegressive(prior=lag_prior),
            Dense(lag_design, values[1:], lag_regressor, **vars(lag_prior)),
        ),
        "GP": (
            GaussianProcess(8.0, 0.7, prior=prior),
            Dense(design, values, regressor, **vars(prior) | wide),
        ),
    }
    for name, (model, dense) in problems.items():
        fit, slow = partial(VBPortfolio(model).fit, values), partial(dense.best_weights, 5.0)
        np.testing.assert_allclose(fit().weights_, slow(), atol=1e-4)
        ours, theirs = race({"ours": fit, "dense": slow}, rounds=3).values()
        table.append([name, milliseconds(ours), milliseconds(theirs), f"{theirs / ours:,.0f}×"])
    print_table(["60 × 10, fixed hyperparameters", "vbport", "dense", "lead"], table)


def memory_of_a_large_fit() -> None:
    program = (
        "from samples import daily_returns; from vbport import VBPortfolio; "
        "fit = VBPortfolio().fit(daily_returns(2500, 2000)); fit.summary(); assert fit.converged_"
    )
    subprocess.run([sys.executable, "-c", program], check=True, cwd=Path(__file__).parent)
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print_table(["rows × assets", "peak memory of the process"], [["2500 × 2000", f"{peak / 1e6:,.0f} MB"]])


if __name__ == "__main__":
    ten_times_the_rows()
    against_the_dense_algorithm()
    memory_of_a_large_fit()

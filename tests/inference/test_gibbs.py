"""The sampler against the model's own density, written out afresh here."""

import math

import numpy as np
import pytest
from scipy import stats

from vbport.errors import DataError, OptionError
from vbport.inference.diagnostics import measure_mixing
from vbport.inference.draws import SamplingSchedule
from vbport.inference.gibbs import sampler as gibbs
from vbport.inference.gibbs.sampler import sample
from vbport.inference.problem import RegressionProblem

COL_COV = np.array([[0.5, 0.2, -0.1], [0.2, 0.8, 0.1], [-0.1, 0.1, 0.3]])
NOISE = np.array([[1.0, 0.6, 0.3], [0.6, 2.0, -0.5], [0.3, -0.5, 0.7]])
DOF = 9.0


def make_problem(generator, rows, directions=2, dof=DOF, tail_dof=math.inf, gaps=None, half_life=None):
    """Parameters from the prior, and data from them."""
    design = generator.standard_normal((rows, directions)) / math.sqrt(directions)
    coefficients = generator.multivariate_normal(np.zeros(3), COL_COV, directions)
    noise = NOISE if dof == math.inf else stats.invwishart(dof, dof * NOISE).rvs(random_state=generator)
    errors = generator.standard_normal((rows, 3)) @ np.linalg.cholesky(noise).T
    if tail_dof < math.inf:
        errors /= np.sqrt(generator.gamma(tail_dof / 2, 2 / (tail_dof - 2), (rows, 1)))
    values = design @ coefficients + errors
    if gaps is not None:
        values[: rows // 2, 0] = values[: rows // 4, 2] = np.nan
    if gaps == "holes":
        values[-1, 1] = values[-2, 1:] = values[-3] = values[1, 1] = values[-4, 2] = np.nan
    weights = np.ones(rows) if half_life is None else 0.5 ** (np.arange(rows)[::-1] / half_life)
    scatter = NOISE if dof == math.inf else dof * NOISE
    regressor = np.linspace(1, 0.5, directions) / math.sqrt(directions)
    return (
        RegressionProblem(design, values, weights, regressor, np.zeros(3), COL_COV, dof, scatter, tail_dof),
        coefficients,
        noise,
    )


def log_likelihood(problem, coefficients, noises):
    """Of the cells that were seen, for each draw and up to a constant."""
    total, kappa = np.zeros(len(coefficients)), problem.tail_dof
    missing = np.isnan(problem.residuals)
    for pattern in np.unique(missing[~missing.all(axis=1)], axis=0):
        rows, seen = (missing == pattern).all(axis=1), ~pattern
        errors = (problem.residuals[rows] - problem.design[rows] @ coefficients)[:, :, seen]
        block = noises[:, seen][:, :, seen]
        distances = (errors @ np.linalg.inv(block) * errors).sum(axis=2)
        if kappa < math.inf:
            distances = (kappa + seen.sum()) * np.log1p(distances / (kappa - 2))
        total -= 0.5 * (distances + np.linalg.slogdet(block)[1][:, None]) @ problem.row_weights[rows]
    return total


def quantities(problem, coefficients, noises):
    means, upper = problem.regressor @ coefficients, np.triu_indices(3, 1)
    variances = np.diagonal(noises, axis1=1, axis2=2)
    correlations = noises[:, *upper] / np.sqrt(variances[:, upper[0]] * variances[:, upper[1]])
    fit = log_likelihood(problem, coefficients, noises)
    return np.column_stack([means, coefficients[:, -1], np.log(variances), correlations, fit])


def run(problem, schedule, seed=0):
    _, noises, coefficients = sample(problem, schedule, seed, keep_coefficients=True).draws
    noises = np.broadcast_to(noises, (*coefficients.shape[:2], 3, 3))
    return coefficients.reshape(-1, *coefficients.shape[2:]), noises.reshape(-1, 3, 3)


@pytest.mark.parametrize(
    "case",
    [
        {},
        {"directions": 10, "gaps": "late"},
        {"gaps": "holes"},
        {"gaps": "holes", "tail_dof": 4.0},
    ],
    ids=str,
)
def test_ranks_of_the_truth_are_uniform(case):
    """Simulation-based calibration. Ranking the likelihood catches a sampler that ignores the data."""
    generator, ranks = np.random.default_rng(1), []
    for seed in range(250):
        problem, coefficients, noise = make_problem(generator, 16, **case)
        drawn, noises = run(problem, SamplingSchedule(chains=1, draws=19, warmup=30, thin=5), seed)
        values = quantities(problem, np.vstack([[coefficients], drawn]), np.vstack([[noise], noises]))
        ranks.append((values[1:] < values[0]).sum(axis=0) // 2)
    counts = np.array([np.bincount(column, minlength=10) for column in np.transpose(ranks)])
    assert stats.chisquare(counts, axis=1).pvalue.min() > 0.01 / len(counts)


def draw_from_prior(problem, generator, count=100_000):
    """The quantities at draws from the prior."""
    coefficients = (
        generator.standard_normal((count, problem.design.shape[1], 3)) @ np.linalg.cholesky(COL_COV).T
    )
    noises = np.broadcast_to(NOISE, (count, 3, 3))
    if not problem.noise_is_known:
        roots = generator.standard_normal((count, int(DOF), 3)) @ np.linalg.inv(
            np.linalg.cholesky(DOF * NOISE)
        )
        noises = np.linalg.inv(roots.swapaxes(1, 2) @ roots)
    return quantities(problem, coefficients, noises)


def compare_with_importance_sampling(case):
    """The misses in each quantity's mean and spread, in posterior deviations, and their Monte Carlo error."""
    generator = np.random.default_rng(2)
    # The reference is precise only for data that leave the posterior near the prior, so draw until they do.
    for _ in range(20):
        problem = make_problem(generator, 8, **case)[0]
        values = draw_from_prior(problem, generator)
        shares = np.exp(values[:, -1] - values[:, -1].max())
        shares /= shares.sum()
        if 1 / (shares @ shares) > 3500:
            break
    mean = shares @ values
    spread = np.sqrt(shares @ (values - mean) ** 2) + 1e-9
    drawn = quantities(problem, *run(problem, SamplingSchedule(draws=5000)))
    misses = np.append(drawn.mean(axis=0) - mean, drawn.std(axis=0) - spread + 1e-9) / np.tile(spread, 2)
    return np.abs(misses).max(), math.sqrt(shares @ shares + 2 / len(drawn))


@pytest.mark.parametrize(
    "case",
    [
        {"half_life": 2.0},
        {"half_life": 2.0, "gaps": "late"},
        {"half_life": 3.0, "gaps": "late", "tail_dof": 3.5},
        {"half_life": 1.0, "directions": 9, "tail_dof": 5.0},
        {"gaps": "holes", "dof": math.inf},
    ],
    ids=str,
)
def test_discounted_rows_give_the_posterior_of_the_discounted_likelihood(case):
    miss, error = compare_with_importance_sampling(case)
    assert error < 0.02
    assert miss < 4 * error


def test_holes_in_discounted_rows_are_nearly_exact():
    assert compare_with_importance_sampling({"gaps": "holes", "half_life": 4.0})[0] < 0.1


def test_a_known_covariance_gives_the_conjugate_normal():
    problem = make_problem(np.random.default_rng(3), 30, directions=12, dof=math.inf)[0]
    inverse = np.linalg.inv(NOISE)
    precision = np.kron(np.eye(12), np.linalg.inv(COL_COV)) + np.kron(
        problem.design.T @ problem.design, inverse
    )
    mean = np.linalg.solve(precision, (problem.design.T @ problem.residuals @ inverse).ravel())
    standard = (run(problem, SamplingSchedule(draws=5000))[0].reshape(-1, 36) - mean) @ np.linalg.cholesky(
        precision
    )
    assert np.abs(standard.mean(axis=0)).max() < 0.03
    assert np.abs(np.cov(standard.T) - np.eye(36)).max() < 0.04


def test_known_coefficients_give_the_conjugate_wishart():
    problem = make_problem(np.random.default_rng(4), 12)[0]._replace(col_cov=1e-14 * COL_COV)
    exact = stats.wishart(DOF + 12, np.linalg.inv(problem.scatter + problem.residuals.T @ problem.residuals))
    precisions = np.linalg.inv(run(problem, SamplingSchedule(draws=5000))[1])
    assert np.abs((precisions.mean(axis=0) - exact.mean()) / np.sqrt(exact.var())).max() < 0.03
    np.testing.assert_allclose(precisions.var(axis=0), exact.var(), rtol=0.05)


def test_a_very_short_history_does_not_slow_the_covariance():
    problem = make_problem(np.random.default_rng(5), 2000, directions=1)[0]._replace(col_cov=1e-4 * COL_COV)
    problem.residuals[:-20, 1] = np.nan
    variances = sample(problem, SamplingSchedule(draws=500), 0).draws.covariances[:, :, 1, 1:2]
    assert measure_mixing(np.log(variances)).ess[0] > 1400


@pytest.mark.parametrize("case", [{}, {"directions": 10, "gaps": "holes", "tail_dof": 5.0}], ids=str)
def test_draws_depend_on_the_seed_and_the_schedule_alone(case, monkeypatch):
    problem, schedule = make_problem(np.random.default_rng(6), 20, **case)[0], SamplingSchedule(3, 40, 10)
    first = sample(problem, schedule, 7, keep_coefficients=True)
    monkeypatch.setattr(gibbs, "_OPERATIONS_PER_CALL", 1e4)
    sweeps = []
    again = sample(problem, schedule, 7, threads=2, report=sweeps.append).draws
    np.testing.assert_array_equal(again.means, first.draws.means)
    np.testing.assert_array_equal(again.covariances, first.draws.covariances)
    assert len(sweeps) > 3
    assert sum(sweeps) == 3 * 50
    np.testing.assert_array_equal(
        sample(problem, SamplingSchedule(3, 10, 10, 4), 7).draws.means, again.means[:, 3::4]
    )
    np.testing.assert_array_equal(
        sample(problem, SamplingSchedule(3, 30, 20), 7).draws.means, again.means[:, 10:]
    )
    assert not np.isin(sample(problem, schedule, 8).draws.means, again.means).any()
    assert len(np.unique(again.means)) == again.means.size
    np.testing.assert_allclose(first.coefficient_mean, first.draws.coefficients.mean(axis=(0, 1)))
    np.testing.assert_allclose(again.means, problem.regressor @ first.draws.coefficients)


def test_draws_that_cannot_fit_are_refused_with_their_size():
    problem = make_problem(np.random.default_rng(7), 10)[0]
    with pytest.raises(OptionError, match=r"`draws` is 100,000,000,000, which needs [\d,.]+ GB.*Use at most"):
        sample(problem, SamplingSchedule(draws=10**11), 0)


def test_a_failed_factorisation_is_an_error_and_not_nan():
    problem = make_problem(np.random.default_rng(8), 10)[0]
    with pytest.raises(DataError, match="singular"):
        sample(problem._replace(scatter=1e6 * (2 - np.eye(3))), SamplingSchedule(draws=20), 0)

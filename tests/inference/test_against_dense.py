import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from tests.inference.dense import Dense, lagged, process_design
from tests.samples import market, random_prior
from vbport import VBPortfolio
from vbport.inference.meanfield import MeanField
from vbport.models import AutoRegressive, GaussianProcess, GaussianWishart


def pair(kind, values, **options):
    """A model, and the same one written out densely."""
    rows, size = values.shape
    order = {"ar": 1, "long ar": 4}.get(kind, 0)
    prior = random_prior(1 + order * size, size)
    parts = vars(prior).copy()
    if kind in ("gp", "rough gp"):
        length = 5.0 if kind == "gp" else 0.8
        model, design = (
            GaussianProcess(length, 0.9, prior=prior, **options),
            process_design(rows, length, 0.9),
        )
        parts["coef_mean"] = np.vstack([prior.coef_mean, np.zeros((rows + 1, size))])
        parts["row_cov"] = block_diag(prior.row_cov, np.eye(rows + 1))
    else:
        model = AutoRegressive(order, prior=prior, **options) if order else GaussianWishart(prior, **options)
        design = lagged(np.where(np.isnan(values), np.nanmean(values, axis=0), values), order)
    ages = np.arange(rows - order)[::-1]
    weights = 0.5 ** (ages / options.get("half_life", np.inf))
    dense = Dense(
        design[0], values[order:], design[1], **parts, row_weights=weights, tail_dof=options.get("tail_dof")
    )
    return model, dense


KINDS = ["gw", "ar", "long ar", "gp", "rough gp"]


@pytest.mark.parametrize("options", [{}, {"half_life": 6.0}], ids=["plain", "forgetting"])
@pytest.mark.parametrize("kind", KINDS)
def test_fixed_point_matches(kind, options):
    values = market(14, 3).to_numpy()
    model, dense = pair(kind, values, **options)
    fit = VBPortfolio(model, risk_aversion=8.0).fit(values)
    expected = dense.fit(8.0 * fit.weights_.to_numpy())
    assert fit.evidence_ == pytest.approx(dense.fit()["bound"], abs=1e-8)
    assert fit.objective_ == pytest.approx(expected["bound"], abs=1e-8)
    assert_allclose(fit.noise_covariance_, expected["noise"], rtol=1e-7)
    assert_allclose(
        fit.expected_returns_ - 8.0 * fit.covariance_ @ fit.weights_, expected["outcome"], atol=1e-9
    )


@pytest.mark.parametrize("kind", ["gw", "ar"])
def test_weights_minimise_the_dense_objective(kind):
    values = market(30, 4, seed=2).to_numpy()
    model, dense = pair(kind, values)
    weights = VBPortfolio(model, risk_aversion=15.0).fit(values).weights_
    assert (weights > 0.01).sum() > 1
    assert_allclose(weights, dense.best_weights(15.0), atol=1e-5)


@pytest.mark.parametrize(
    ("gaps", "options"),
    [("late", {}), ("holes", {}), (None, {"tail_dof": 4.0}), ("holes", {"tail_dof": 6.0, "half_life": 10.0})],
    ids=["late", "holes", "student", "all"],
)
@pytest.mark.parametrize("kind", ["gw", "ar", "gp"])
def test_latent_rows_match(kind, gaps, options):
    values = market(20, 3, seed=1).to_numpy(copy=True)
    if gaps:
        values[:9, 0] = values[:4, 2] = np.nan
    if gaps == "holes":
        values[12, 1:] = values[15] = np.nan
    model, dense = pair(kind, values, **options)
    fit, expected = VBPortfolio(model, gaps="unobserved").fit(values), dense.fit()
    assert fit.evidence_ == pytest.approx(expected["bound"], abs=1e-6)
    assert_allclose(fit._forecast.posterior.noise, expected["noise"], rtol=0, atol=1e-9)
    shared = 1 if kind == "gp" else None  # The two have different bases for the trend.
    assert_allclose(fit.coefficients_[:shared], expected["coefficients"][:shared], atol=1e-7)


@pytest.mark.parametrize("ahead", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_the_bound_never_falls(kind, ahead):
    values = market(14, 3).to_numpy()
    forecast = VBPortfolio(pair(kind, values)[0]).fit(values)._forecast
    mean_field = MeanField(forecast.problem, forecast.statistics, ahead=ahead)
    tilt = np.array([5.0, 3.0, 2.0]) if ahead else None
    state, bounds = mean_field.start(1e-5 * np.eye(3)), []
    for _ in range(80):
        sweep = mean_field.sweep(state, tilt, accelerate=False)
        bounds.append(mean_field.elbo(sweep))
        state = mean_field.advance(sweep)
    assert bounds[-1] > bounds[0] + 1
    assert np.diff(bounds).min() > -1e-10
    assert bounds[-1] == pytest.approx(
        mean_field.elbo(mean_field.solve_fixed_point(mean_field.start(), tilt)), abs=1e-8
    )


@pytest.mark.parametrize("kind", KINDS)
def test_the_gradient_matches_finite_differences(kind):
    values = market(14, 3).to_numpy()
    evaluate = VBPortfolio(pair(kind, values)[0], risk_aversion=8.0).fit(values)._fitted.decision.evaluate
    weights, step = np.array([0.6, -0.1, 0.5]), 1e-4
    slopes = [
        (evaluate(weights + move)[0] - evaluate(weights - move)[0]) / (2 * step) for move in step * np.eye(3)
    ]
    assert_allclose(evaluate(weights)[1], slopes, atol=1e-7)

"""The variational posterior given the history alone, which gives the evidence and every variational draw.

Unlike the saddle point's, it is not tilted by the investor's utility.
"""

from typing import NamedTuple

from vbport.inference.latent import complete
from vbport.inference.meanfield import TOLERANCE, MeanField
from vbport.inference.problem import Completion, RegressionProblem
from vbport.numerics.arrays import Floats


class VariationalPosterior(NamedTuple):
    """The mean-field posterior q(B) q(Λ) of a regression's coefficients and noise precision, unwhitened.

    A draw of B is coefficients + rotation @ (√variances ∘ Z) @ loadings, for standard normal Z.
    Λ is Wishart(dof, (dof × noise)⁻¹), or is the inverse of `noise` where `dof` is infinite.
    """

    coefficients: Floats  # regressors × assets: the mean of B
    rotation: Floats  # regressors × regressors
    variances: Floats  # regressors × assets
    loadings: Floats  # assets × assets: each row is a principal axis of the noise
    axis_variances: Floats  # noise = loadingsᵀ diag(axis_variances) loadings
    noise: Floats  # the noise covariance E[Λ]⁻¹
    dof: float
    evidence: float  # the ELBO
    completion: Completion


def fit_posterior(
    problem: RegressionProblem, completion: Completion | None = None, *, tolerance: float = TOLERANCE
) -> VariationalPosterior:
    """Fit the posterior by coordinate ascent. `completion` is `complete(problem)`, if that is at hand."""
    if completion is None:
        completion = complete(problem, max(tolerance, 1e-8))
    mean_field = MeanField(problem, completion.statistics, ahead=False)
    sweep = mean_field.solve_fixed_point(mean_field.start(completion.noise), tolerance=tolerance)
    state = sweep.state
    return VariationalPosterior(
        coefficients=mean_field.coefficients(sweep),
        rotation=mean_field.rotation,
        variances=mean_field.coefficient_variances(state),
        loadings=mean_field.loadings(state),
        axis_variances=state.variances,
        noise=mean_field.noise(state),
        dof=mean_field.dof,
        evidence=mean_field.elbo(sweep),
        completion=completion,
    )

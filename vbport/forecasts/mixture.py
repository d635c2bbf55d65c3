"""A forecast that is a mixture of Gaussians, and its estimation from a history by EM."""

import numpy as np
from scipy.linalg import solve
from scipy.special import softmax

from vbport.errors import DataError
from vbport.forecasts.base import Forecast
from vbport.forecasts.plug_in import ledoit_wolf_moments
from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Floats
from vbport.numerics.memory import check_dense
from vbport.numerics.risk import Risk
from vbport.solvers.mixture import MixtureSolution, mixture_moments, mixture_objective, solve_mixture


class MixtureForecast(Forecast):
    """A forecast that is a mixture of Gaussians, such as market regimes or posterior draws.

    `means` is components × assets, `covariances` has a matrix for each component or one for all, and
    `log_weights` are the log probabilities of the components, up to a constant.
    """

    def __init__(self, means: Floats, covariances: Floats, log_weights: Floats) -> None:
        self.means = means
        self.covariances = covariances
        self.log_weights = log_weights

    def _estimate(self) -> tuple[Floats, Risk]:
        return mixture_moments(softmax(self.log_weights), self.means, self.covariances)

    def with_components(self, means: Floats, covariances: Floats) -> "MixtureForecast":
        """Return the mixture of other components, with the same probabilities."""
        return MixtureForecast(means, covariances, self.log_weights)

    def maximise_utility(
        self, mandate: Mandate, risk_aversion: float, start: Floats | None
    ) -> MixtureSolution:
        return solve_mixture(mandate, self.means, self.covariances, self.log_weights, risk_aversion, start)

    def certainty_equivalent(self, mandate: Mandate, risk_aversion: float, weights: Floats) -> float:
        return -mixture_objective(
            mandate, self.means, self.covariances, self.log_weights, risk_aversion, weights
        )


def fit_mixture(values: Floats, n_components: int, seed: int) -> MixtureForecast:
    """Fit a Gaussian mixture by EM. The regimes are found from the assets with a complete history."""
    from sklearn.mixture import GaussianMixture

    if len(values) < n_components:
        raise DataError(
            f"too few rows: the returns have {len(values)}, for a mixture of {n_components} components. "
            "Give a longer history, or lower `n_components`."
        )
    check_dense("a mixture", values.shape[1], 8 + 6 * n_components)
    # scikit-learn's floor on variances is absolute, so the returns are brought to a scale near 1.
    scale = float(np.sqrt(np.nanvar(values, axis=0).mean()))
    scaled = values / scale
    complete = ~np.isnan(values).any(axis=0)
    model = GaussianMixture(n_components, random_state=seed, max_iter=1000)
    if complete.all():
        model.fit(scaled)
        return MixtureForecast(model.means_ * scale, model.covariances_ * scale**2, np.log(model.weights_))
    imputed, conditionals = _impute(scaled)
    features = imputed[:, complete] if complete.any() else imputed
    responsibilities = model.fit(features).predict_proba(features).T + 1e-15
    row_weights = responsibilities / responsibilities.sum(axis=1, keepdims=True)
    means = row_weights @ imputed
    covariances = np.array([np.atleast_2d(np.cov(imputed.T, aweights=row, ddof=0)) for row in row_weights])
    for rows, missing, conditional_cov in conditionals:
        pattern_weights = row_weights[:, rows].sum(axis=1)
        covariances[:, missing[:, None], missing] += pattern_weights[:, None, None] * conditional_cov
    return MixtureForecast(means * scale, covariances * scale**2, np.log(responsibilities.mean(axis=1)))


def _impute(values: Floats) -> tuple[Floats, list[tuple[np.ndarray, np.ndarray, Floats]]]:
    """Impute each missing value by its conditional mean, under a Ledoit-Wolf Gaussian.

    Return the imputed values, and for each pattern its rows, columns and conditional covariance.
    """
    mean, risk = ledoit_wolf_moments(values, False)
    covariance = risk.dense()
    covariance.flat[:: len(mean) + 1] *= 1 + 1e-6
    imputed = values.copy()
    conditionals = []
    incomplete = np.flatnonzero(np.isnan(values).any(axis=0))
    # With the precision's rows for those assets, a pattern costs only the cube of what it misses.
    precision = solve(covariance, np.eye(len(mean))[:, incomplete], assume_a="pos").T
    scaled_errors = np.nan_to_num(values - mean) @ precision.T
    patterns, pattern_of_row = np.unique(np.isnan(values[:, incomplete]), axis=0, return_inverse=True)
    for number, pattern in enumerate(patterns):
        rows = np.flatnonzero(pattern_of_row.ravel() == number)
        missing = incomplete[pattern]
        conditional_cov = np.linalg.inv(precision[pattern][:, missing])
        imputed[np.ix_(rows, missing)] = mean[missing] - scaled_errors[rows][:, pattern] @ conditional_cov
        conditionals.append((rows, missing, (conditional_cov + conditional_cov.T) / 2))
    return imputed, conditionals

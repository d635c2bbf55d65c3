"""Mean-field coordinate ascent written out with Kronecker products, straight from the model's densities.

It shares no code or algebra with the package: no whitening, no eigenvectors, no collapsed bound.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import digamma, multigammaln
from scipy.stats import gamma, wishart

LOG_TWO_PI = np.log(2 * np.pi)


def log_det(matrix):
    return np.linalg.slogdet(matrix)[1]


def gaussian_entropy(covariance):
    return 0.5 * (len(covariance) * (1 + LOG_TWO_PI) + log_det(covariance))


@dataclass
class Dense:
    design: np.ndarray
    returns: np.ndarray  # NaN where missing
    regressor: np.ndarray
    coef_mean: np.ndarray
    row_cov: np.ndarray
    col_cov: np.ndarray
    dof: float
    scatter: np.ndarray
    row_weights: np.ndarray | None = None
    tail_dof: float | None = None

    def fit(self, tilt=None, rounds=5000, tolerance=1e-13):
        """Without a tilt this is the evidence's fit. With one, the next period is one more row, unseen."""
        (k, d), design, returns = self.coef_mean.shape, self.design, self.returns
        weights = np.ones(len(design)) if self.row_weights is None else self.row_weights
        if tilt is not None:
            design, weights = np.vstack([design, self.regressor]), np.append(weights, 1.0)
            returns = np.vstack([returns, np.full(d, np.nan)])
        hidden = np.isnan(returns)
        incomplete = np.flatnonzero(hidden.any(axis=1))
        prior_precision = np.linalg.inv(np.kron(self.row_cov, self.col_cov))
        prior_mean, dof = self.coef_mean.ravel(), self.dof + weights.sum()
        filled, scales = np.nan_to_num(returns), np.ones(len(design))
        mean, precision = self.coef_mean, self.dof * np.linalg.inv(self.scatter)
        for _ in range(rounds):
            before, spreads = (precision, mean), np.zeros((len(design), d, d))
            for t in incomplete:
                m, fitted = hidden[t], design[t] @ mean
                block = np.linalg.inv(precision[np.ix_(m, m)])
                filled[t, m] = fitted[m] - block @ precision[np.ix_(m, ~m)] @ (returns[t, ~m] - fitted[~m])
                spreads[t][np.ix_(m, m)] = block / scales[t]
            if tilt is not None:
                filled[-1] -= spreads[-1] @ tilt
            weighted = design.T * (weights * scales)
            covariance = np.linalg.inv(prior_precision + np.kron(weighted @ design, precision))
            pull = prior_precision @ prior_mean + (weighted @ filled @ precision).ravel()
            mean = (covariance @ pull).reshape(k, d)
            errors = filled - design @ mean
            doubts = np.einsum(
                "ti,tj,iajb->tab", design, design, covariance.reshape(k, d, k, d), optimize=True
            )
            squares = np.einsum("ta,tb->tab", errors, errors) + spreads + doubts
            if self.tail_dof:
                shape, rates = (
                    (self.tail_dof + d) / 2,
                    (self.tail_dof - 2 + (squares * precision).sum((1, 2))) / 2,
                )
                scales = shape / rates
            scatter = self.scatter + np.tensordot(weights * scales, squares, 1)
            precision = dof * np.linalg.inv(scatter)
            moved = max(
                np.abs(precision / before[0].max() - before[0] / before[0].max()).max(),
                np.abs(mean - before[1]).max(),
            )
            if moved < tolerance:
                break
        mean_log_det = digamma((dof - np.arange(d)) / 2).sum() + d * np.log(2) - log_det(scatter)
        rows = 0.5 * (mean_log_det - d * LOG_TWO_PI - scales * (squares * precision).sum((1, 2)))
        for t in incomplete:
            rows[t] += gaussian_entropy(spreads[t][np.ix_(hidden[t], hidden[t])])
        if self.tail_dof:
            a, b, mean_log = self.tail_dof / 2, (self.tail_dof - 2) / 2, digamma(shape) - np.log(rates)
            rows += (d / 2 + a - 1) * mean_log - b * scales + a * np.log(b) - multigammaln(a, 1)
            rows += gamma(shape, scale=1 / rates).entropy()
        offset = mean.ravel() - prior_mean
        bound = weights @ rows + gaussian_entropy(covariance) + wishart(dof, np.linalg.inv(scatter)).entropy()
        bound += 0.5 * (log_det(prior_precision) - k * d * LOG_TWO_PI - offset @ prior_precision @ offset)
        bound -= 0.5 * (prior_precision * covariance).sum()
        bound += 0.5 * ((self.dof - d - 1) * mean_log_det - (self.scatter * precision).sum())
        bound += 0.5 * self.dof * (log_det(self.scatter) - d * np.log(2)) - multigammaln(self.dof / 2, d)
        bound -= 0.0 if tilt is None else tilt @ filled[-1]
        return {
            "bound": bound,
            "coefficients": mean,
            "noise": np.linalg.inv(precision),
            "outcome": filled[-1],
        }

    def best_weights(self, risk_aversion):
        """On the simplex, by a general optimiser over the fixed point."""
        size = len(self.scatter)

        def objective(weights):
            fit = self.fit(risk_aversion * weights)
            return fit["bound"], -risk_aversion * fit["outcome"]

        budget = {"type": "eq", "fun": lambda w: w.sum() - 1, "jac": lambda w: np.ones(size)}
        options = {"ftol": 1e-14, "maxiter": 200}
        start, bounds = np.full(size, 1 / size), [(0, 1)] * size
        return minimize(objective, start, jac=True, bounds=bounds, constraints=budget, options=options).x


def lagged(returns, order):
    """The design and the next regressor of an autoregression."""
    rows = [np.concatenate([[1.0], *returns[t - order : t][::-1]]) for t in range(order, len(returns) + 1)]
    return np.array(rows[:-1]), rows[-1]


def process_design(rows, length_scale, amplitude):
    """The same for a Gaussian process, from the symmetric root of its whole kernel matrix."""
    times = np.arange(rows + 1)
    values, vectors = np.linalg.eigh(np.exp(-0.5 * (np.subtract.outer(times, times) / length_scale) ** 2))
    design = np.column_stack([np.ones(rows + 1), amplitude * (vectors * np.sqrt(values.clip(0))) @ vectors.T])
    return design[:-1], design[-1]

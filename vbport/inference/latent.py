"""The factors that belong to single rows: missing cells, and the scales that make returns Student-t.

They are fitted here, without the next period. What they leave is the expected sums of a complete problem.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import digamma, gammaln

from vbport.arrays import Floats
from vbport.inference.anderson import Anderson
from vbport.inference.level import Level, level_sweep
from vbport.inference.meanfield import MeanField
from vbport.inference.missing import fill_gaps, find_gaps
from vbport.inference.problem import Moments, Problem, gather_moments

_MAX_ROUNDS = 1000


class Completion(NamedTuple):
    moments: Moments
    residuals: Floats  # with each missing cell at its conditional mean
    precisions: Floats  # each row's weight, times its expected scale
    noise: Floats | None  # the noise covariance, if it was needed on the way
    converged: bool = True


def complete(problem: Problem, tolerance: float = 1e-9) -> Completion:
    if problem.has_latent_rows:
        return _LatentRows(problem).fit(tolerance)
    weights = problem.row_weights
    moments = gather_moments(problem.design, problem.residuals, weights, float(weights.sum()))
    return Completion(moments, problem.residuals, weights, None)


def as_level(problem: Problem, moments: Moments) -> Level | None:
    """The problem in the form that `level.py` solves, if it has that form."""
    if problem.level_parts is None:
        return None
    precision, total = float(moments.gram[0, 0]), moments.cross[0]
    base = problem.scatter + moments.square
    base -= np.multiply.outer(total, total / precision)
    dof = problem.dof + moments.count
    return Level(problem.prior_forecast, problem.level_parts, total / precision, base, precision, dof)


def allow_for_short_histories(problem: Problem, completion: Completion) -> Moments:
    """The sums, with each asset's own variance widened for the cells that were filled in.

    Mean field understates a variance by about (ν − d − 1)/ν. For the part of an asset's variance that the
    others do not explain, ν counts only its own rows, so a short history would look safer than a long one.
    """
    moments, noise = completion.moments, completion.noise
    if noise is None or problem.noise_is_known:
        return moments
    size, dof = len(noise), problem.dof + moments.count + 1
    own_dof = dof - problem.row_weights @ np.isnan(problem.residuals)
    shortfall = own_dof / np.maximum(own_dof - size - 1, 1.0) * max(dof - size - 1, 1.0) / dof
    extra = dof * np.maximum(shortfall - 1, 0.0) / np.linalg.inv(noise).diagonal()
    return moments._replace(square=moments.square + np.diag(extra))


class _LatentRows:
    """One round maps a point (noise covariance, coefficients, log scales) to the next."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.heavy = problem, problem.tail_dof < math.inf
        missing = np.isnan(problem.residuals)
        weights = problem.row_weights
        self.count, self.hidden = float(weights.sum()), missing.sum(axis=1)
        self.gaps = find_gaps(missing)
        self.residuals = np.where(missing, 0.0, problem.residuals)
        rows, columns = self.gaps.rows, self.gaps.columns
        self.values, self.design, self.weights = self.residuals[rows], problem.design[rows], weights[rows]
        self.block = np.ix_(columns, columns)
        self.empty = gather_moments(problem.design, self.residuals, weights, self.count)
        self.seen_weight = weights @ ~missing
        # What the incomplete rows add to the sums while their missing cells are 0.
        self.weighted_design = self.design.T * self.weights
        self.given = self._sums_of_incomplete_rows()

    def fit(self, tolerance: float) -> Completion:
        noise, (rows, directions) = self._first_noise(), self.problem.design.shape
        spreads = np.sqrt(noise.diagonal())
        reach = np.sqrt(self.empty.gram.diagonal() / self.count)
        tails = rows if self.heavy else 0
        scales = (1 / np.outer(spreads, spreads), np.outer(reach, 1 / spreads), np.full(tails, rows**-0.5))
        accelerator = Anderson(_join(*scales))
        point = _join(noise, np.zeros((directions, len(noise))), np.zeros(tails))
        image, completion = self._round(point)
        for _ in range(_MAX_ROUNDS):
            point, change = accelerator.propose(point, image)
            if change <= tolerance:
                return self._finish(completion)
            try:
                image, completion = self._round(point)
            except np.linalg.LinAlgError:  # The extrapolation overshot: take a plain step.
                accelerator.forget()
                point = image
                image, completion = self._round(point)
        return self._finish(completion)._replace(converged=False)

    def _first_noise(self) -> Floats:
        problem = self.problem
        if problem.noise_is_known:
            return problem.scatter
        scatter = problem.scatter + self.empty.square
        # Each asset's variance comes from its own rows.
        factors = 1 / np.sqrt(problem.dof + self.seen_weight)
        return scatter * np.outer(factors, factors)

    def _sums_of_incomplete_rows(self) -> tuple[Floats, Floats]:
        filled = self.values[:, self.gaps.columns]
        return self.weighted_design @ filled, (filled.T * self.weights) @ self.values

    def _round(self, point: Floats) -> tuple[Floats, Completion]:
        problem, gaps, size = self.problem, self.gaps, len(self.problem.scatter)
        split = size * size + problem.design.shape[1] * size
        noise, coefficients = point[: size * size].reshape(size, size), point[size * size : split]
        spread, log_determinant = fill_gaps(
            noise, self.design, coefficients.reshape(-1, size), self.weights, self.values, *gaps[1:]
        )
        if not math.isfinite(log_determinant):
            raise np.linalg.LinAlgError("the noise covariance is not positive definite")
        precisions = problem.row_weights
        if self.heavy:
            precisions = precisions * np.exp(np.clip(point[split:], -50, 50))
            self.residuals[gaps.rows] = self.values
            moments = gather_moments(problem.design, self.residuals, precisions, self.count)
        else:
            moments = self._update_sums()
        moments.square[self.block] += spread
        moments = moments._replace(latent_bound=0.5 * log_determinant)
        image = self._sweep(moments, noise)
        return image, Completion(moments, self.residuals, precisions, noise)

    def _update_sums(self) -> Moments:
        """Only the columns with missing cells change from round to round."""
        columns = self.gaps.columns
        cross, square = self.empty.cross.copy(), self.empty.square.copy()
        new_cross, new_square = self._sums_of_incomplete_rows()
        cross[:, columns] += new_cross - self.given[0]
        square[columns] += new_square - self.given[1]
        square[:, columns] = square[columns].T
        return Moments(self.count, self.empty.gram, cross, square)

    def _sweep(self, moments: Moments, noise: Floats) -> Floats:
        problem = self.problem
        if not self.heavy and (level := as_level(problem, moments)) is not None:
            return _join(*level_sweep(level, noise))
        field = MeanField(problem, moments, ahead=False)
        sweep = field.sweep(field.start(noise))
        following, coefficients = field.following_noise(sweep), field.coefficients(sweep)
        if not self.heavy:
            return _join(following, coefficients)
        state = sweep.state
        errors = self.residuals - problem.design @ coefficients
        distances = (np.linalg.solve(field.loadings(state).T, errors.T) ** 2).T @ (1 / state.variances)
        doubt = (field.coefficient_variances(state) / state.variances).sum(axis=1)
        distances += (problem.design @ field.rotation) ** 2 @ doubt
        scales = (problem.tail_dof + len(noise) - self.hidden) / (problem.tail_dof - 2 + distances)
        self.scales = scales
        return _join(following, coefficients, np.log(scales))

    def _finish(self, completion: Completion) -> Completion:
        """Add the entropy of the missing cells and the terms of the scales to the bound."""
        self.residuals[self.gaps.rows] = self.values
        terms = 0.5 * self.hidden * (1 + math.log(2 * math.pi))
        if self.heavy:
            size, tail_dof = len(self.problem.scatter), self.problem.tail_dof
            shape, prior_shape, prior_rate = (tail_dof + size) / 2, tail_dof / 2, (tail_dof - 2) / 2
            log_rate = np.log(shape / self.scales)
            mean_log = digamma(shape) - log_rate
            prior = prior_shape * math.log(prior_rate) - gammaln(prior_shape) - prior_rate * self.scales
            entropy = shape - log_rate + gammaln(shape) + (1 - shape) * digamma(shape)
            terms += (shape - 1) * mean_log + prior + entropy - 0.5 * self.hidden * np.log(self.scales)
        bound = completion.moments.latent_bound + float(self.problem.row_weights @ terms)
        return completion._replace(moments=completion.moments._replace(latent_bound=bound))


def _join(*arrays: Floats) -> Floats:
    return np.concatenate([array.ravel() for array in arrays])

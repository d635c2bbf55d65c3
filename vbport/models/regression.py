"""The Bayesian regression that a model makes of a history: its regressors, and its prior."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from vbport.inference.constant_mean import ConstantMeanProblem
from vbport.inference.low_rank.problem import LowRankProblem
from vbport.inference.problem import RegressionProblem
from vbport.models.prior import Prior
from vbport.numerics.arrays import Floats
from vbport.numerics.memory import check_dense
from vbport.numerics.risk import Risk


class RegressorLabel(NamedTuple):
    """The label of one regressor: its kind, and which one of that kind it is."""

    kind: str  # "intercept", "lag", "predictor" or "trend"
    name: Any = None  # the lagged asset, or the predictor
    number: int = 0  # the lag, or the trend's basis function

    def __str__(self) -> str:
        if self.kind == "lag":
            return f"{self.name} lag {self.number}"
        if self.kind == "trend":
            return f"trend {self.number}"
        return str(self.name) if self.kind == "predictor" else self.kind


INTERCEPT = (RegressorLabel("intercept"),)
# The most d × d matrices that the general sweep holds at once, with its extrapolation.
_PEAK_MATRICES = 36


def check_dense_model(size: int, order: int = 0) -> None:
    """Raise `OptionError` if a model's d × d matrices, and the prior's root for lags, would not fit."""
    remedy = ", or VBPortfolio's default model and solver, without predictors"
    matrices = _PEAK_MATRICES + 4 * order * (order + 1)
    check_dense("a model with dense covariance matrices", size, matrices, remedy=remedy)


def with_drift(mean_covariance: Risk, drift: Risk | None) -> Risk:
    """Return the covariance of the future mean, given that of the past mean and a regression's `drift`."""
    return mean_covariance if drift is None else mean_covariance.plus(drift)


class RegressorBlock(NamedTuple):
    """A group of regressors: their labels, their values in each row, and their values for the next period."""

    terms: tuple[RegressorLabel, ...]
    values: Floats  # rows × regressors
    next_values: Floats  # regressors


class Regression(NamedTuple):
    """A Bayesian multivariate regression of returns, with its prior: responses = design @ B + noise.

    A priori B is MatrixNormal(coef_mean, row_root row_rootᵀ, col_cov). Only investable assets appear.
    `RegressionProblem` describes `dof`, `scatter`, `tail_dof` and `row_weights`.
    """

    responses: Floats  # the last rows of the history; NaN where missing
    row_weights: Floats
    terms: tuple[RegressorLabel, ...]
    design: Floats  # rows × terms; the first column is the intercept's
    regressor: Floats  # the design's row for the next period
    coef_mean: Floats  # terms × assets
    row_root: Floats  # terms × directions; a term with a zero row is held at its prior mean
    col_risk: Risk  # `col_cov`, which is built only when it is asked for; and likewise `scatter`
    dof: float
    scatter_risk: Risk
    tail_dof: float = math.inf
    hyperparameters: Mapping[str, float] | None = None
    mean_cov_parts: Floats | None = None  # the default prior's col_cov, as diagonal plus rank one
    # The fast solvers' problems, where the default prior has summed the rows already. The second is for more
    # assets than rows, and has any missing value roughly imputed.
    constant_mean: ConstantMeanProblem | None = None
    low_rank_problem: LowRankProblem | None = None
    noise_guess: Floats | None = None
    shift: Floats | float = 0.0  # added to next period's mean, and to no past row's
    # The covariance of the future mean about the past one. Views act on it, and draws of the mean have it.
    # The past rows had such drift too, so the noise covariance of one period includes it already.
    drift: Risk | None = None

    @property
    def col_cov(self) -> Floats:
        return self.col_risk.dense()

    @property
    def scatter(self) -> Floats:
        return self.scatter_risk.dense()

    def rows(self, index: pd.Index) -> pd.Index:
        """Return the labels of the responses, given those of the history."""
        return index[len(index) - len(self.responses) :]

    def shifted(self, delta: Floats) -> "Regression":
        """Return the same regression, with next period's mean moved by `delta`."""
        constant_mean = self.constant_mean
        if constant_mean is not None:
            constant_mean = constant_mean._replace(prior_mean=constant_mean.prior_mean + delta)
        return self._replace(shift=self.shift + delta, constant_mean=constant_mean)

    def last_rows(self, count: int) -> "Regression":
        """Return the regression on its last `count` rows under the same prior, so that evidence compares."""
        kept = slice(len(self.responses) - count, None)
        return self._replace(
            responses=self.responses[kept],
            row_weights=self.row_weights[kept],
            design=self.design[kept],
            constant_mean=None,
            low_rank_problem=self.low_rank_problem if count == len(self.responses) else None,
        )

    def extend(self, block: RegressorBlock, root: Floats, **hyperparameters: float) -> "Regression":
        """Add regressors with prior mean 0. `root` has a row for the intercept, then one for each of them."""
        row_root = block_diag(self.row_root, root[1:])
        row_root[0, self.row_root.shape[1] :] = root[0]
        return self._replace(
            terms=self.terms + block.terms,
            design=np.hstack([self.design, block.values[len(block.values) - len(self.design) :]]),
            regressor=np.append(self.regressor, block.next_values),
            coef_mean=np.vstack([self.coef_mean, np.zeros((len(block.terms), self.responses.shape[1]))]),
            row_root=row_root,
            hyperparameters={**(self.hyperparameters or {}), **hyperparameters},
            constant_mean=None if root.size else self.constant_mean,
            low_rank_problem=None if root.size else self.low_rank_problem,
        )

    def reduce(self) -> tuple[RegressionProblem, Floats]:
        """Return the standard form, whose coefficients have independent rows, and the root that maps back.

        B is coef_mean + root @ (the problem's B). Where there are more directions than rows, those that
        neither the data nor the next period touch are left out of `root`: they stay at their prior.
        """
        if len(self.terms) == 1:  # Others were checked before `extend`, and hold some of that memory.
            check_dense_model(self.responses.shape[1])
        root = self.row_root
        stacked = np.vstack([self.design, self.regressor]) @ root
        if stacked.shape[1] > len(stacked):
            row_space, triangle = np.linalg.qr(stacked.T)
            stacked = np.ascontiguousarray(triangle.T)
            root = root @ row_space
        problem = RegressionProblem(
            design=stacked[:-1],
            residuals=self.responses - self.design @ self.coef_mean,
            row_weights=self.row_weights,
            regressor=stacked[-1],
            prior_forecast=self.regressor @ self.coef_mean + self.shift,
            col_cov=self.col_cov,
            dof=self.dof,
            scatter=self.scatter,
            tail_dof=self.tail_dof,
            mean_cov_parts=self.mean_cov_parts if root.shape[1] == 1 else None,
            noise_guess=self.noise_guess,
        )
        return problem, root

    def prior(self) -> Prior:
        """Return the prior as a user would write it, which leaves out a trend's basis functions."""
        check_dense("`prior_`", self.responses.shape[1], 4)
        kept = [term.kind != "trend" for term in self.terms]
        root = self.row_root[kept]
        return Prior(self.coef_mean[kept], root @ root.T, self.col_cov.copy(), self.dof, self.scatter.copy())

"""Hierarchical risk parity (López de Prado 2016)."""

import numpy as np
from scipy.cluster.hierarchy import leaves_list, linkage
from scipy.spatial.distance import squareform

from vbport.errors import InfeasibleError
from vbport.forecasts.base import Forecast
from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Bools, Floats
from vbport.numerics.memory import check_dense
from vbport.objectives.target_weights import RiskBudgetingObjective
from vbport.support.options import list_names

_MAX_ASSETS_TO_ORDER = 1000  # The time to find the best order of a tree's leaves is cubic in them.


class HierarchicalRiskParity(RiskBudgetingObjective):
    """Hierarchical risk parity: cluster the assets, then bisect them, giving less to the riskier half.

    The order is that of the leaves of Ward's tree on the distances √((1 − correlation) / 2), with optimal
    leaf ordering. Where limits forbid those weights, it takes the nearest. A benchmark plays no part.

    Examples
    --------
    >>> VBPortfolio(objective=HierarchicalRiskParity()).fit(returns).weights_  # doctest: +SKIP
    """

    def _unconstrained_weights(self, forecast: Forecast, mandate: Mandate, allowed: Bools) -> Floats:
        assets = allowed.nonzero()[0]
        check_dense("hierarchical risk parity", len(assets), 4, remedy=", or RiskParity")
        covariance = forecast.risk.block(assets)
        riskless = covariance.diagonal() <= 0
        if riskless.any():
            raise InfeasibleError(
                f"{list_names(mandate.assets[assets[riskless]])} has no variance, so it would take all the "
                "weight. Leave it out, and allow cash with budget=(0, 1)."
            )
        order = _quasi_diagonal_order(covariance) if len(assets) > 1 else np.zeros(1, int)
        weights = np.zeros(mandate.size)
        weights[assets[order]] = _recursive_bisection(covariance[order][:, order])
        return weights


def _quasi_diagonal_order(covariance: Floats) -> np.ndarray:
    """Return the order of the assets that puts similar ones together: the leaves of their dendrogram."""
    volatilities = np.sqrt(covariance.diagonal())
    correlations = squareform(covariance / np.outer(volatilities, volatilities), checks=False)
    distances = np.sqrt(np.maximum(0.5 - 0.5 * correlations, 0))
    tree = linkage(distances, "ward", optimal_ordering=len(volatilities) <= _MAX_ASSETS_TO_ORDER)
    return np.asarray(leaves_list(tree))


def _recursive_bisection(covariance: Floats) -> Floats:
    """Return the weights of ordered assets. A cluster's risk is that of its inverse-variance portfolio."""
    precisions = 1 / covariance.diagonal()
    weights = np.ones(len(precisions))
    clusters = [(0, len(precisions))]

    def variance(cluster: slice) -> float:
        unscaled = precisions[cluster]
        return max(
            float(unscaled.dot(covariance[cluster, cluster]).dot(unscaled) / unscaled.sum() ** 2), 1e-300
        )

    for first, end in clusters:
        if end - first > 1:
            middle = (first + end) // 2
            left = variance(slice(first, middle))
            right = variance(slice(middle, end))
            weights[first:middle] *= right / (left + right)
            weights[middle:end] *= left / (left + right)
            clusters += [(first, middle), (middle, end)]
    return weights

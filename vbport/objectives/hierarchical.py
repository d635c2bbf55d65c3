"""Hierarchical risk parity (López de Prado 2016)."""

import numpy as np
from scipy.cluster.hierarchy import leaves_list, linkage
from scipy.spatial.distance import squareform

from vbport.errors import InfeasibleError
from vbport.forecasts.base import Forecast
from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Bools, Floats
from vbport.numerics.memory import check_dense
from vbport.objectives.target_weights import Shared
from vbport.support.options import list_names

_MOST_TO_ORDER = 1000  # The time to find the best order of a tree's leaves is cubic in them.


class HierarchicalRiskParity(Shared):
    """Line the assets up by likeness, then halve the line again and again, giving less to the riskier half.

    The line is the leaves of Ward's tree on the distances √((1 − correlation) / 2), in the order that keeps
    neighbours closest. Where limits forbid those weights, it takes the nearest. A benchmark plays no part.

    Examples
    --------
    >>> VBPortfolio(objective=HierarchicalRiskParity()).fit(returns).weights_  # doctest: +SKIP
    """

    def _mix(self, forecast: Forecast, mandate: Mandate, allowed: Bools) -> Floats:
        assets, weights = allowed.nonzero()[0], np.zeros(mandate.size)
        check_dense("hierarchical risk parity", len(assets), 4, remedy=", or RiskParity")
        covariance = forecast.risk.block(assets)
        if (riskless := covariance.diagonal() <= 0).any():
            raise InfeasibleError(
                f"{list_names(mandate.assets[assets[riskless]])} has no variance, so it would take all the "
                "weight. Leave it out, and allow cash with budget=(0, 1)."
            )
        order = _line_up(covariance) if len(assets) > 1 else np.zeros(1, int)
        weights[assets[order]] = _bisect(covariance[order][:, order])
        return weights


def _line_up(covariance: Floats) -> np.ndarray:
    spreads = np.sqrt(covariance.diagonal())
    distances = np.sqrt(
        np.maximum(0.5 - 0.5 * squareform(covariance / np.outer(spreads, spreads), checks=False), 0)
    )
    return np.asarray(
        leaves_list(linkage(distances, "ward", optimal_ordering=len(spreads) <= _MOST_TO_ORDER))
    )


def _bisect(covariance: Floats) -> Floats:
    """A half's risk is the variance of its inverse-variance portfolio."""
    inverse = 1 / covariance.diagonal()
    weights, spans = np.ones(len(inverse)), [(0, len(inverse))]

    def variance(part: slice) -> float:
        own = inverse[part]
        return max(float(own.dot(covariance[part, part]).dot(own) / own.sum() ** 2), 1e-300)

    for first, end in spans:
        if end - first > 1:
            middle = (first + end) // 2
            left, right = variance(slice(first, middle)), variance(slice(middle, end))
            weights[first:middle] *= right / (left + right)
            weights[middle:end] *= left / (left + right)
            spans += [(first, middle), (middle, end)]
    return weights

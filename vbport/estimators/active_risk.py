"""Each asset's active weight, and its share of the active variance."""

from typing import Any

from vbport.estimators.records import Fit
from vbport.numerics.arrays import Floats


def active_positions_table(fit: Fit[Any]) -> dict[str, Floats]:
    """Return "active_weight" and "active_risk_share" over the investable assets; nothing without a benchmark.

    Against an index's returns, the shares leave out the part that the assets cannot replicate.
    """
    mandate = fit.mandate
    if not mandate.has_benchmark:
        return {}
    active = fit.decision.weights - mandate.benchmark
    active[abs(active) < 1e-12] = 0.0
    contributions = active * fit.decision.risk.times(active)
    variance = contributions.sum() + (0.0 if mandate.residual is None else mandate.residual.variance)
    return {"active_weight": active, "active_risk_share": contributions / (variance or 1.0) + 0.0}

"""From positions in assets to the past of the whole, and to its outlook."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from vbport.data.history import History
from vbport.mandates.mandate import Residual
from vbport.numerics.arrays import Floats
from vbport.numerics.risk import Risk
from vbport.risk.forecast import MIN_ROWS, RiskForecast, look_ahead

# A row in which the positions that were seen follow the whole less closely than this says too little of it.
_LEAST_CORRELATION = 0.5
_ROUNDING = 1e-8  # of wealth: smaller positions are a solver's zeros


class Positions(NamedTuple):
    """A portfolio, or its difference from a benchmark."""

    exposures: Floats
    residual: Residual | None = None  # of an index that it is measured against

    def past(self, history: History, risk: Risk) -> Floats:
        """Its return in each row, less cash. NaN where too little of it was seen."""
        if history.complete:
            returns = history.values.dot(self.exposures)
        else:
            returns = _from_what_was_seen(history.values, self.exposures, risk)
        return returns if self.residual is None else returns - self.residual.returns

    def variance(self, risk: Risk) -> float:
        """The model's own figure."""
        return risk.volatility(self.exposures) ** 2 + (self.residual.variance if self.residual else 0.0)

    def outlook(
        self, history: History, risk: Risk, mean: float, optimism: Callable[[Floats], float] | None = None
    ) -> RiskForecast:
        """`optimism` is given the past, and is called only if that is long enough to calibrate on."""
        if self.residual is None and np.abs(self.exposures).max(initial=0.0) < _ROUNDING:
            return RiskForecast(mean, 0.0)
        past = self.past(history, risk)
        seen = past[past == past]
        if len(seen) < MIN_ROWS:
            return RiskForecast(mean, math.sqrt(self.variance(risk)))
        if np.ptp(seen) < 1e-14:  # a perfect hedge
            return RiskForecast(mean, 0.0)
        return look_ahead(seen, mean, history.periods_per_year, optimism(past) if optimism else 1.0)


def _from_what_was_seen(values: Floats, exposures: Floats, risk: Risk) -> Floats:
    """Where a position has no return, the others' stand in, scaled by the model to the risk of the whole."""
    held = np.flatnonzero(exposures)
    values, sizes = values[:, held], exposures[held]
    seen = values == values
    if seen.all():
        return np.asarray(values @ sizes)
    known = np.where(seen, values, 0.0)
    means = known.sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
    # Runs of rows share a pattern of gaps, and the last column is the whole portfolio.
    starts = np.append(True, (seen[1:] != seen[:-1]).any(axis=1))
    parts = np.zeros((len(exposures), starts.sum() + 1))
    parts[held, :-1], parts[:, -1] = (seen[starts] * sizes).T, exposures
    products = risk.times(parts)
    spreads = np.sqrt(np.maximum(np.einsum("ip,ip->p", parts, products), 0.0))
    telling = exposures @ products > _LEAST_CORRELATION * spreads * spreads[-1]
    scales = np.divide(spreads[-1], spreads, out=np.full(len(spreads), np.nan), where=telling & (spreads > 0))
    scales[:-1][seen[starts].all(axis=1)] = 1.0
    return np.asarray(means @ sizes + ((known - means * seen) @ sizes) * scales[starts.cumsum() - 1])

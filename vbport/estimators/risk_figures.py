"""A risk forecast as labelled figures: expected return, volatility, VaR, CVaR and tracking error."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from vbport.errors import DataWarning, OptionError
from vbport.risk.drawn_shape import DrawnShape
from vbport.risk.forecast import MIN_ROWS, RiskForecast
from vbport.support.options import check_count, check_number
from vbport.support.warning import warn

_MIN_DRAWS_IN_TAIL = 5
_LABELS = pd.Index(["expected_return", "volatility", "value_at_risk", "cvar", "tracking_error"])
_LABELS_WITHOUT_BENCHMARK = _LABELS[:-1]


class RiskFigures(NamedTuple):
    """The figures of a risk forecast, and whether the history was long enough to calibrate them."""

    figures: pd.Series
    is_calibrated: bool
    # The "volatility" and any "tracking_error" of one period, on average over the horizon.
    period_std: dict[str, float]

    def to_series(self) -> pd.Series:
        """Return the figures as users get them, after setting their `attrs["calibrated"]`."""
        self.figures.attrs["calibrated"] = self.is_calibrated
        return self.figures


def check_tail_and_periods(tail: float, periods: int) -> tuple[float, int]:
    """Validate the tail probability and the horizon of a risk forecast."""
    return check_number("tail", tail, at_least=1e-12, at_most=0.5), check_count("periods", periods)


def measure_risk(total: RiskForecast, active: RiskForecast | None, tail: float, periods: int) -> RiskFigures:
    """Compute the figures over the next `periods`, and warn if they are not calibrated.

    `total` forecasts the portfolio's return. `active` forecasts its return less the benchmark's, and adds
    the tracking error.
    """
    try:
        values = list(total.measure(tail, periods).values())
    except OverflowError:
        raise OptionError(f"`periods` is {periods:,}, over which the returns overflow. Give fewer.") from None
    labels = _LABELS_WITHOUT_BENCHMARK
    is_calibrated = total.is_calibrated
    period_std = {"volatility": total.noise_volatility(periods) / periods**0.5}
    if active is not None:
        values.append(active.horizon_volatility(periods))
        period_std["tracking_error"] = active.noise_volatility(periods) / periods**0.5
        labels = _LABELS
        is_calibrated = is_calibrated and active.is_calibrated
    if isinstance(total.shape, DrawnShape):
        _warn_of_few_draws(len(total.shape.residuals), tail)
    elif not is_calibrated:
        warn_of_short_history("this is the model's own figure")
    figures = pd.Series(np.array(values) + 0.0, labels.view(), name="risk", copy=False)
    return RiskFigures(figures, is_calibrated, period_std)


def _warn_of_few_draws(count: int, tail: float) -> None:
    """Warn if the tail holds too few of the user's draws to be measured."""
    if count * tail < _MIN_DRAWS_IN_TAIL:
        warn(
            f"a tail of {tail:g} holds fewer than {_MIN_DRAWS_IN_TAIL} of the {count:,} draws, so the value "
            "at risk and the CVaR are rough, and may be too low. Give more draws, or a larger `tail`.",
            DataWarning,
        )


def warn_of_short_history(consequence: str) -> None:
    """Warn that the risk could not be calibrated."""
    warn(
        f"the history is absent or too short to calibrate the risk, so {consequence}, which tends to be too "
        f"low. Give at least {MIN_ROWS} periods of returns for its main positions.",
        DataWarning,
    )

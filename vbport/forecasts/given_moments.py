"""A forecast from the user's own figures: expected returns, a covariance, and the covariance of the mean."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vbport.data.covariances import resolve_risk, warn_of_scale
from vbport.data.frames import describe_row
from vbport.data.frequency import require_periods_per_year
from vbport.data.history import History
from vbport.data.labels import AssetLabels
from vbport.data.market_data import MarketSnapshot
from vbport.errors import DataError, DataWarning
from vbport.forecasts.base import Forecast
from vbport.forecasts.signals import SignalEstimates
from vbport.forecasts.stage_means import shifts_from_averages
from vbport.forecasts.user_models import fit_moment_estimators
from vbport.mandates.views import ViewSet
from vbport.numerics.arrays import Floats
from vbport.numerics.risk import Risk, independent
from vbport.support.options import check_number, list_names
from vbport.support.warning import warn

# Figures as large as these, in either unit of time, are taken for percentages.
_MAX_MEAN = 2.0
_MAX_VOLATILITY = 3.0


class GivenForecast(Forecast):
    """Gaussian returns with a given mean and covariance a period.

    `mean_risk` is the covariance of the mean over the user's unit of time, which is `unit` periods.
    `mean_source` is the forecast that the mean came from, if the user gave none.
    """

    def __init__(
        self,
        mean: Floats,
        risk: Risk,
        rows: Floats | None,
        signals: SignalEstimates | None,
        *,
        mean_risk: Risk | None = None,
        unit: float = 1.0,
        mean_source: Forecast | None = None,
    ) -> None:
        self._given_moments = (mean, risk)
        self.rows = rows
        self.signals = signals
        self.mean_risk = mean_risk
        self.unit = unit
        self.mean_source = mean_source

    @cached_property
    def mean_covariance(self) -> Risk | None:
        if self.mean_risk is not None:
            return self.mean_risk.scaled(self.unit**-2)
        return None if self.mean_source is None else self.mean_source.mean_covariance

    def _estimate(self) -> tuple[Floats, Risk]:
        return self._given_moments


class GivenMoments(NamedTuple):
    """The options for making a forecast from the `mean`, `covariance` and `mean_cov` of a market snapshot."""

    per: str  # their unit of time: "year" or "period"
    repair: bool
    check_scale: bool
    in_backtest: bool  # which one date's large figure does not stop
    estimators: Mapping[str, Any] = {}  # for "mean" or "covariance", to fit to the history
    stages: Sequence[int] | None = None
    is_first_rebalance: bool = True

    def forecast(
        self,
        market: MarketSnapshot,
        views: ViewSet | None,
        default_model: Callable[[ViewSet | None], Forecast],
        signals: SignalEstimates | None,
    ) -> GivenForecast:
        """Return the forecast a period. `default_model(views)` supplies a mean or covariance that is absent.

        Signals shift the mean, and views update it as in Black-Litterman. The remaining covariance of the
        mean is added to that of the returns.
        """
        history = market.history
        has_history = len(history.values) > 0
        periods = 1.0
        if self.per == "year":
            periods = require_periods_per_year(history.periods_per_year, "per='year'")
        mean = self._read_mean(market)
        risk = self._read_risk("covariance", market)
        if self.estimators:
            mean, risk = self._with_estimates(history, periods, mean, risk)
        mean_multiple = market.series.get("mean_cov")
        mean_risk = None if isinstance(mean_multiple, Real) else self._read_risk("mean_cov", market)
        if risk is not None and has_history:
            remedy = f"Check that it is a covariance, of decimals, over the unit `per`: a {self.per}."
            warn_of_scale(risk.diagonal() / periods, history, remedy)

        mean_source = None
        if mean is None or risk is None:
            if mean is None and "mean_cov" not in market.series:
                # The mean and its uncertainty are both the model's, so the model weighs the views.
                learnt = default_model(views)
                views = None
            else:
                learnt = default_model(None)
            if mean is None:
                mean = learnt.mean * periods
                mean_source = learnt
            risk = learnt.risk.scaled(periods) if risk is None else risk
        if isinstance(mean_multiple, Real):
            mean_risk = risk.scaled(check_number("mean_cov", mean_multiple, at_least=0))
        means = self._stage_means(market, mean)
        if signals is not None:
            means = means + periods * self._signal_shifts(signals, risk.diagonal() / periods)
        if views is not None:
            updated = [_apply_views(views, periods, each, mean_risk) for each in means]
            means = np.array([each for each, _ in updated])
            mean_risk = updated[0][1]
        if mean_risk is not None:
            risk = risk.plus(mean_risk)
        rows = history.values if has_history else None
        forecast = GivenForecast(
            means[0] / periods,
            risk.scaled(1 / periods),
            rows,
            signals,
            mean_risk=mean_risk,
            unit=periods,
            mean_source=mean_source,
        )
        if self.stages is not None:
            forecast.stage_shifts = (means - means[0]) / periods
        return forecast

    def _with_estimates(
        self, history: History, periods: float, mean: Floats | None, risk: Risk | None
    ) -> tuple[Floats | None, Risk | None]:
        """Return the mean and the covariance over `periods`, with each that an estimator gives filled in."""
        figures = fit_moment_estimators(self.estimators, history)
        if "mean" in figures:
            mean = periods * figures["mean"]
        if "covariance" in figures:
            assets = history.assets[history.investable]
            matrix = pd.DataFrame(periods * figures["covariance"], assets, assets)
            risk = resolve_risk("covariance", matrix, assets, np.ones(len(assets), bool), repair=self.repair)
        return mean, risk

    def _stage_means(self, market: MarketSnapshot, first: Floats) -> Floats:
        """Return the given mean of each stage (stages × assets), or one row if there are no stages."""
        means = np.tile(first, (len(self.stages or [1]), 1))
        for stage, given in market.series.get("later_means", {}).items():
            later = None
            if given is not None:
                later = self._read_mean(market._replace(series={"mean": given}))
            else:
                warn(
                    f"no `mean` of stage {stage + 1} was known yet, so it took that of the stage before. "
                    "Date one earlier.",
                    DataWarning,
                )
            means[stage] = means[stage - 1] if later is None else later
        return means

    def _signal_shifts(self, signals: SignalEstimates, variances: Floats) -> Floats:
        """Return what the signals add to the mean per period in each stage."""
        shift = signals.shift(variances)
        if self.stages is None:
            return shift
        return shift + shifts_from_averages(
            self.stages, lambda count: signals.during(0, count).shift(variances)
        )

    def _read_mean(self, market: MarketSnapshot) -> Floats | None:
        """Return the given mean of each investable asset, or None if none is known."""
        given = _known_figure("mean", market)
        if given is None:
            return None
        history = market.history
        assets = history.assets[history.investable]
        mean = AssetLabels(history.assets).broadcast("mean", given, np.nan)[history.investable]
        absent = ~np.isfinite(mean)
        if absent.any():
            raise DataError(f"`mean` has no value for {list_names(assets[absent])}. Give one for each asset.")
        large = np.abs(mean) >= _MAX_MEAN
        if self.check_scale and large.any():
            self._report_scale(
                f"`mean` is {mean[large][0]:.0%} a {self.per} for {list_names(assets[large][:1])}",
                is_typical=bool(large.mean() > 0.5),
            )
        return mean

    def _read_risk(self, name: str, market: MarketSnapshot) -> Risk | None:
        """Return the given covariance of the investable assets, or None if none is known."""
        given = _known_figure(name, market)
        if given is None:
            return None
        history = market.history
        risk = resolve_risk(name, given, history.assets, history.investable, repair=self.repair)
        typical = np.sqrt(np.median(risk.diagonal()))
        if self.check_scale and typical >= _MAX_VOLATILITY:
            self._report_scale(
                f"`{name}` gives a typical volatility of {typical:.0%} a {self.per}", is_typical=True
            )
        return risk

    def _report_scale(self, finding: str, *, is_typical: bool) -> None:
        """Refuse a figure that looks like a percentage. `is_typical` says that most assets' figures do.

        In a backtest, a wrong unit shows in most assets from the start. Any other large figure is a warning.
        """
        message = f"{finding}. Give decimals, where 0.05 is 5%; or if that is meant, pass check_scale=False."
        if not self.in_backtest or (is_typical and self.is_first_rebalance):
            raise DataError(message)
        warn(message, DataWarning)


def _apply_views(
    views: ViewSet, periods: float, mean: Floats, mean_risk: Risk | None
) -> tuple[Floats, Risk | None]:
    """Return the mean and its covariance, over `periods` periods, conditional on the views."""
    scaled_views = views._replace(targets=views.targets * periods, fixed_noise=views.fixed_noise * periods**2)
    if mean_risk is None:
        mean, _ = scaled_views.condition(mean, independent(len(mean), 0.0))
        return mean, None
    mean, gain = scaled_views.condition(mean, mean_risk)
    return mean, mean_risk.less(gain)


def _known_figure(name: str, market: MarketSnapshot) -> Any:
    """Return the figure as known on the snapshot's date, or None. Warn if it is dated only later."""
    given = market.by_asset(name)
    if given is None and name in market.series:
        if not len(market.history.index):
            raise DataError(f"`{name}` has no values. Give one for each asset.")
        outcome = "was left out" if name == "mean_cov" else "came from the default model"
        warn(
            f"no `{name}` was known {describe_row(market.history.index[-1])}, so it {outcome}. "
            "Date one earlier.",
            DataWarning,
        )
    return given

"""`stress`: what a portfolio does under given shocks, or over past dates."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from vbport.data.covariances import FactorRisk
from vbport.data.frequency import require_periods_per_year
from vbport.data.history import History
from vbport.data.labels import AssetLabels, as_mapping
from vbport.data.reading.holdings.cell_vocabulary import as_currency
from vbport.errors import DataError, DataWarning, OptionError
from vbport.estimators.asset_universe import AssetUniverse
from vbport.estimators.records import Fit
from vbport.forecasts.base import Forecast
from vbport.forecasts.variational import VariationalForecast
from vbport.models.base import default_regression
from vbport.numerics.arrays import Floats
from vbport.numerics.risk import LowRankRisk
from vbport.numerics.threads import one_blas_pool
from vbport.risk.attribution import align_factors
from vbport.risk.conditional import LogReturns
from vbport.risk.crises import CRISES, ClosingDates, parse_between
from vbport.risk.forecast import MIN_ROWS
from vbport.risk.stress import StressedReturns, StressOutcome, apply_shocks, replay_rows, worst_start
from vbport.support.options import check_count, check_number, list_names
from vbport.support.warning import collect_warnings, warn

_MAX_SHOCK = 5.0  # A rise as large as this is taken for a percentage.
_MAX_PERIODS = 1_000_000
_MAX_DATE_ERROR = pd.Timedelta(days=7)


def stress(
    returns: Any,
    weights: Any,
    shocks: Mapping[Any, float] | None = None,
    *,
    periods: int | None = None,
    between: tuple[Any, Any] | None = None,
    factors: Any = None,
    periods_per_year: float | None = None,
    gaps: str = "closed",
    check_scale: bool = True,
) -> StressOutcome:
    """Return what a portfolio does if some assets or factors move by a given amount, or over past dates.

    The positions are bought at the start and held, and cash earns nothing.

    Parameters
    ----------
    returns : periods × assets, simple returns as decimals
    weights : {asset: fraction of wealth}, negative for a short
    shocks : {asset or factor: its return over the `periods`}. The others get their conditional returns.
    periods : the rows over which the shocks happen; a month's by default
    between : instead of shocks, two dates. The replay runs from the close of the first to that of the second.
        An asset that did not exist then is estimated from those that did.
    factors : dates × the returns of factors or indices, which `shocks` may name
    periods_per_year, gaps, check_scale : as for VBPortfolio

    Examples
    --------
    >>> outcome = stress(returns, {"Large cap": 0.6, "Treasuries": 0.4}, {"Large cap": -0.3})
    >>> loss, contributions = outcome.portfolio["return"], outcome.assets["contribution"]
    """
    tester = StressTester.of_holdings(returns, weights, periods_per_year, gaps, check_scale)
    return tester.run(shocks, periods, between, factors)


def check_scenario(
    returns: pd.DataFrame,
    shocks: Any,
    periods: int | None,
    between: Any,
    factors: Any,
    *,
    may_have_factor_model: bool,
) -> None:
    """Raise for the faults of a scenario that need no fit to be seen: in its numbers, dates and names."""
    if periods is not None:
        check_count("periods", periods, at_most=_MAX_PERIODS)
    if between is not None:
        start, end = parse_between(between)
        closes = ClosingDates.of(returns.index)
        if closes is not None:
            closes.locate(start, end)
    if shocks is None:
        return
    labels = AssetLabels(returns.columns)
    others = [
        name for name in labels.respell("`shocks`", _check_shocks(shocks)) if name not in returns.columns
    ]
    if others and factors is not None and len(returns):
        with collect_warnings():
            _locate_factors(align_factors(factors, returns.index).columns, returns.columns, others)
    elif factors is None and not may_have_factor_model:
        _refuse_currencies(others)
        labels.locate("`shocks`", others)


class StressTester:
    """The stress tests of one portfolio. `learn` returns the forecast, and is called only if it is needed."""

    def __init__(
        self,
        universe: AssetUniverse,
        weights: Floats,
        learn: Callable[[], Forecast],
        factor_risk: FactorRisk | None = None,
    ) -> None:
        self.universe = universe
        self.history = universe.history
        self.weights = weights  # over all the assets
        self.risky_weights = weights[universe.history.investable]
        self.learn = learn
        self.factor_risk = factor_risk

    @classmethod
    def of_holdings(
        cls, returns: Any, weights: Any, periods_per_year: float | None, gaps: str, check_scale: bool
    ) -> "StressTester":
        """Return the tester of given weights, under the default model."""
        universe = AssetUniverse.read(returns, periods_per_year, gaps, check_scale)
        return cls(
            universe, universe.resolve(weights, check_scale), lambda: _default_forecast(universe.history)
        )

    @classmethod
    def of_fit(cls, fit: Fit[Any], weights: Any = None) -> "StressTester":
        """Return the tester of a fit's weights, or of other `weights`, under the fit's forecast."""
        universe = AssetUniverse.of_history(fit.history)
        if weights is None:
            held = np.zeros(len(fit.history.assets))
            held[fit.history.investable] = fit.decision.weights
        else:
            held = universe.resolve(weights, check_scale=True)
        return cls(universe, held, lambda: fit.task.forecast, fit.inputs.market.factor_risk)

    @cached_property
    def forecast(self) -> Forecast:
        return self.learn()

    @one_blas_pool
    def run(self, shocks: Any, periods: int | None, between: Any, factors: Any) -> StressOutcome:
        """Run the one scenario that the arguments of `stress` describe."""
        if (shocks is None) == (between is None):
            raise OptionError(
                'give either shocks, such as {"SPY": -0.3}, or two dates as `between`, and not both.'
            )
        if shocks is not None:
            return self._shock(_check_shocks(shocks), self._check_periods(periods), factors)
        if periods is not None or factors is not None:
            raise OptionError("`periods` and `factors` are for shocks. Leave them out of a replay.")
        closes = self._require_dates()
        start, end = parse_between(between)
        first, last = closes.locate(start, end)
        if max(closes.date_errors(start, end)) > _MAX_DATE_ERROR:
            warn(
                f"no row ends near those dates, so the replay runs from {closes.days[first].date()} "
                f"to {closes.days[last].date()}. Give daily returns to follow them exactly.",
                DataWarning,
            )
        return self._replay(closes, first, last)

    @one_blas_pool
    def history_table(self) -> pd.DataFrame:
        """Replay the well-known crises that the data covers, and the portfolio's worst month and year.

        Each has its start, end, return, low, high and worst point, and the weight that is `estimated`.
        """
        closes = self._require_dates()
        rows = {}
        for name, span in (_crisis_spans(closes) | self._worst_spans()).items():
            outcome = self._replay(closes, *span, held_only=True)
            estimated = outcome.assets["weight"][outcome.assets["estimated"]].abs().sum()
            start, end = closes.days[list(span)]
            rows[name] = {"start": start, "end": end, **outcome.portfolio, "estimated": estimated}
        columns = ["start", "end", "return", "low", "high", "worst", "estimated"]
        return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="scenario"), columns)

    def _worst_spans(self) -> dict[str, tuple[int, int]]:
        """Return the first and last close of the portfolio's worst month and worst year."""
        year = self.history.periods_per_year or 0.0
        path = replay_rows(self._rows(0, len(self.history.index), True), self.risky_weights, self._model).path
        assert path is not None
        spans = {}
        for name, length in (("Worst month", round(year / 12)), ("Worst year", round(year))):
            if 1 <= length <= len(path):
                first = worst_start(path, self.risky_weights, length)
                spans[name] = (first, first + length)
        return spans

    def _rows(self, first: int, last: int, held_only: bool) -> Floats:
        """Return the rows between two closes. With `held_only`, needless estimates are avoided."""
        rows = self.history.values[first:last]
        if held_only and not np.isnan(rows[:, self.risky_weights != 0]).any():
            return np.nan_to_num(rows)
        return rows

    def _replay(
        self, closes: ClosingDates, first: int, last: int, *, held_only: bool = False
    ) -> StressOutcome:
        scenario = replay_rows(self._rows(first, last, held_only), self.risky_weights, self._model)
        return self._outcome(scenario, last - first, (closes.days[first], closes.days[last]))

    def _model(self, periods: int) -> LogReturns:
        return _log_returns(self.forecast, periods)

    def _require_dates(self) -> ClosingDates:
        closes = ClosingDates.of(self.history.index)
        if closes is None:
            raise DataError("a replay needs a history with dates, and there is none. Give one, or a shock.")
        return closes

    def _check_periods(self, periods: int | None) -> int:
        if periods is not None:
            return check_count("periods", periods, at_most=_MAX_PERIODS)
        year = require_periods_per_year(self.history.periods_per_year, "a shock without `periods`")
        return max(round(year / 12), 1)

    def _shock(self, shocks: dict[Any, float], periods: int, factors: Any) -> StressOutcome:
        """Return the outcome of shocks to assets, or to factors, which join the assets as further columns."""
        history = self.history
        assets = history.assets[history.investable]
        labels = AssetLabels(history.assets)
        shocks = dict(zip(labels.respell("`shocks`", shocks), shocks.values(), strict=True))
        others = [name for name in shocks if name not in history.assets]
        unusable = [name for name in shocks if name not in others and name not in assets]
        if unusable:
            raise DataError(
                f"`shocks` names {list_names(unusable)}, which has no current, varying history of returns. "
                "Shock another asset."
            )
        if others and factors is not None:
            returns = _log_returns(_default_forecast(_with_factors(history, factors, others)), periods)
        elif others and self.factor_risk is not None:
            returns = self._with_model_factors(self.factor_risk, others, periods)
        else:
            _refuse_currencies(others)
            labels.locate("`shocks`", others)
            returns = self._model(periods)
        _warn_of_short_history(history)
        positions = {name: i for i, name in enumerate([*assets.tolist(), *others])}
        shocked = np.array([positions[name] for name in shocks])
        weights = np.append(self.risky_weights, np.zeros(len(others)))
        with np.errstate(over="ignore", invalid="ignore"):
            scenario = apply_shocks(returns, weights, shocked, np.array(list(shocks.values())))
            outcome = self._outcome(scenario, periods)
        if not np.isfinite(outcome.portfolio).all():
            raise OptionError(
                f"these shocks are too far from anything that the data shows in {periods:,} periods for the "
                "other returns to be estimated. Give smaller shocks, or other `periods`."
            )
        return replace(outcome, _shocks=shocks)

    def _with_model_factors(self, model: FactorRisk, names: list[Any], periods: int) -> LogReturns:
        """Return the log returns of the assets, and then of these factors of the fit's own factor model."""
        assets = self.history.assets[self.history.investable]
        factors = model.loadings.columns
        rows = AssetLabels(model.loadings.index).locate("the factor model", assets)
        picks = np.eye(len(factors))[_locate_factors(factors, assets, names)]
        values, vectors = np.linalg.eigh(model.factor_covariance.to_numpy())
        root = vectors * np.sqrt(np.maximum(values, 0.0))
        loadings = np.vstack([model.loadings.to_numpy()[rows], picks]) @ root
        zeros = np.zeros(len(names))
        risk = LowRankRisk(np.append(model.specific_variance.to_numpy()[rows], zeros), loadings.T)
        # The model may be for a year, and the forecast is for a period.
        unit = self.forecast.variances().sum() / risk.diagonal()[: len(assets)].sum()
        return LogReturns.over(periods, np.append(self.forecast.mean, zeros), risk.scaled(unit), None)

    def _outcome(
        self,
        scenario: StressedReturns,
        periods: int,
        between: tuple[pd.Timestamp, pd.Timestamp] | None = None,
    ) -> StressOutcome:
        """Label a scenario of the risky assets and any factors, and add the riskless assets."""
        history = self.history
        risky = history.investable

        def over_all_assets(values: np.ndarray, riskless: np.ndarray) -> np.ndarray:
            full = np.array(np.broadcast_to(riskless, (*values.shape[:-1], len(risky))))
            full[..., risky] = values[..., : risky.sum()]
            return full

        riskless = np.log1p(np.nan_to_num(self.universe.riskless_returns))
        zeros = np.zeros(len(risky))
        path = scenario.path
        scenario = StressedReturns(
            centre=over_all_assets(scenario.centre, periods * riskless),
            half_widths=over_all_assets(scenario.half_widths, zeros),
            move=over_all_assets(scenario.move, zeros),
            is_estimated=over_all_assets(scenario.is_estimated, zeros.astype(bool)),
            path=None if path is None else over_all_assets(path, np.outer(1 + np.arange(periods), riskless)),
        )
        columns = {
            "weight": self.weights,
            "return": np.expm1(scenario.centre),
            "low": np.expm1(scenario.centre - scenario.half_widths),
            "high": np.expm1(scenario.centre + scenario.half_widths),
            "contribution": self.weights * np.expm1(scenario.centre) + 0.0,
            "estimated": scenario.is_estimated,
        }
        table = pd.DataFrame(columns, history.assets)[risky | ~np.isnan(self.universe.riskless_returns)]
        if table.index.nlevels == 1:
            table = table.rename_axis("asset")
        portfolio = pd.Series(scenario.portfolio(self.weights), name="portfolio")
        return StressOutcome(table, portfolio, periods, between, _periods_per_year=history.periods_per_year)


def _crisis_spans(closes: ClosingDates) -> dict[str, tuple[int, int]]:
    """Return the first and last close of each crisis that the rows resolve, and warn if they are coarse."""
    spans = {}
    approximate = []
    unresolved = []
    for name, dates in CRISES.items():
        start, end = map(pd.Timestamp, dates)
        try:
            start_error, end_error = closes.date_errors(start, end)
        except DataError:  # It is outside the data, or falls in a hole.
            continue
        if closes.step >= end - start or start_error + end_error > (end - start) / 2:
            unresolved.append(name)
            continue
        spans[name] = closes.locate(start, end)
        if max(start_error, end_error) > _MAX_DATE_ERROR:
            approximate.append(name)
    effects = []
    if approximate:
        effects.append(f"the replays of {list_names(approximate, len(CRISES))} may understate the loss")
    if unresolved:
        effects.append(f"the table leaves out {list_names(unresolved, len(CRISES))}")
    if effects:
        warn(
            f"no row ends near the peak or the trough of some crises, so {', and '.join(effects)}. Give "
            "daily returns to follow them exactly.",
            DataWarning,
        )
    return spans


def _default_forecast(history: History) -> Forecast:
    """Fit the default model."""
    return VariationalForecast(default_regression(history, None, 0.0))


def _log_returns(forecast: Forecast, periods: int) -> LogReturns:
    mean_covariance = forecast.mean_covariance if periods > 1 else None
    return LogReturns.over(periods, forecast.mean, forecast.risk, mean_covariance)


def _check_shocks(shocks: Any) -> dict[Any, float]:
    """Return the shocks as a dict of simple returns."""
    if not isinstance(shocks, Mapping | pd.Series) or not len(shocks):
        raise OptionError(
            f'`shocks` is {shocks!r}. Give returns by asset or factor, such as {{"SPY": -0.3}}.'
        )
    checked = {}
    for name, value in as_mapping("shocks", shocks).items():
        shock = check_number(f"shocks[{name!r}]", value)
        if shock <= -1:
            raise OptionError(
                f"the shock to {name!r} is {shock:g}, a loss of 100% or more. Give a decimal above -1: "
                "-0.3 is a fall of 30%."
            )
        if shock >= _MAX_SHOCK:
            raise OptionError(
                f"the shock to {name!r} is {shock:g}, which is {shock:+.0%} and looks like a percentage. "
                "Give a decimal: 0.3 is a rise of 30%."
            )
        checked[name] = shock
    return checked


def _refuse_currencies(names: list[Any]) -> None:
    """Raise if one of these names, which are neither assets nor factors, is a currency's code."""
    codes = [name for name in names if isinstance(name, str) and as_currency(name) == name]
    if codes:
        raise OptionError(
            f"`shocks` names {list_names(codes)}, which is not among the assets, and shocks to a currency "
            "are not supported. Shock each asset that is quoted in it, or give the currency's returns in the "
            "base as a column of `factors` (--factors)."
        )


def _locate_factors(factors: pd.Index, assets: pd.Index, names: list[Any]) -> list[int]:
    """Return the positions of `names` among the factors. An error lists the assets too."""
    return AssetLabels(pd.Index([*factors, *assets.difference(factors)], tupleize_cols=False)).locate(
        "`shocks`", names
    )


def _with_factors(history: History, factors: Any, names: list[Any]) -> History:
    """Return the history of the risky assets, and then of the named factors."""
    if not len(history.values):
        raise DataError("`factors` need a history of the assets' returns. Fit on one, or shock an asset.")
    aligned = align_factors(factors, history.index)
    extra = aligned.to_numpy()[:, _locate_factors(aligned.columns, history.assets, names)]
    for name, column in zip(names, extra.T, strict=True):
        observed = column[~np.isnan(column)]
        if len(observed) < min(MIN_ROWS, len(column)) or not np.ptp(observed) > 0:
            raise DataError(
                f"the factor {name!r} covers {len(observed):,} rows of the returns. It needs {MIN_ROWS} that"
                " vary. Give it the dates of the returns, or finer ones."
            )
    values = np.hstack([history.values, extra])
    size = values.shape[1]
    counts = np.count_nonzero(~np.isnan(values), axis=0)
    complete = bool(counts.min() == len(values))
    columns = pd.RangeIndex(size)
    return History(
        values, history.index, columns, np.ones(size, bool), counts, history.periods_per_year, complete
    )


def _warn_of_short_history(history: History) -> None:
    rows = len(history.values)
    if 0 < rows < max(MIN_ROWS, 0.9 * (history.periods_per_year or 0.0)):
        warn(
            f"the history is short: {rows} rows tell little about how these assets move together in a "
            "crisis, so the intervals may be too narrow. Give several years of returns.",
            DataWarning,
        )

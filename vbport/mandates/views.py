"""Views on expected returns, blended with a forecast as in Black-Litterman."""

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vbport.data.frequency import require_periods_per_year
from vbport.data.labels import AssetLabels, as_mapping
from vbport.errors import DataWarning, OptionError
from vbport.numerics.arrays import Bools, Floats
from vbport.numerics.risk import Risk
from vbport.support.options import check_choice, check_number, list_names
from vbport.support.warning import warn

Basket = Hashable | list[Any] | Mapping[Any, float]

_LARGEST_PLAUSIBLE = 2.0
_MIN_EFFECT = 1e-3  # A view that moves the forecast a smaller fraction of the way towards itself is reported.


@dataclass(frozen=True)
class View:
    """A belief about an expected return: `View("A", 0.08)`, or `View("A", 0.02, versus="B")`.

    Parameters
    ----------
    assets : an asset, a list of assets (their average) or {asset: coefficient}
    expected_return : float
        A decimal, in the unit `per`. With `versus`, the margin by which `assets` will do better.
    versus : the same forms as `assets`
    confidence : above 0 and at most 1; 0.5 unless `uncertainty` is given
        The fraction of the way that this view, alone, moves the forecast towards itself.
    uncertainty : float
        Instead of `confidence`: the standard deviation of the view's error, in the unit `per`.
    per : "year" or "period"
        A yearly figure is divided by the number of periods in a year.

    Examples
    --------
    >>> view = View("Small cap", 0.02, versus="Large cap", confidence=0.3)
    >>> fit = VBPortfolio(views=[view]).fit(returns)
    """

    assets: Basket
    expected_return: float
    _: KW_ONLY
    versus: Basket = None
    confidence: float | None = None
    uncertainty: float | None = None
    per: str = "year"

    def __post_init__(self) -> None:
        check_choice("per", self.per, ("year", "period"))
        if abs(check_number("expected_return", self.expected_return)) >= _LARGEST_PLAUSIBLE:
            raise OptionError(
                f"a view's `expected_return` is {self.expected_return:g}, which is "
                f"{self.expected_return:.0%} a {self.per}. Give a decimal: 0.05 is 5%."
            )
        if self.confidence is not None and self.uncertainty is not None:
            raise OptionError("a view has both `confidence` and `uncertainty`. Give one of them.")
        if self.confidence is not None:
            check_number("confidence", self.confidence, above=0, at_most=1)
        if self.uncertainty is not None:
            check_number("uncertainty", self.uncertainty, at_least=0)
        object.__setattr__(self, "assets", _check_basket("assets", self.assets))
        if self.versus is not None:
            object.__setattr__(self, "versus", _check_basket("versus", self.versus))


class ViewSet(NamedTuple):
    """Views as noisy linear observations of the mean: picks @ mean = targets + noise.

    `picks` is Black-Litterman's P (views × investable assets), and `targets` is Q, per period.
    """

    picks: Floats
    targets: Floats
    # The noise variance is `fixed_noise` plus `relative_noise` times the forecast's own variance of the view.
    fixed_noise: Floats
    relative_noise: Floats
    unreported: dict[
        int, int
    ]  # Each row's number in the user's list, until it is reported as having no effect.

    def condition(self, mean: Floats, mean_covariance: Risk) -> tuple[Floats, Floats]:
        """Return the posterior mean given the views, and G such that its covariance falls by GᵀG."""
        if not len(self.targets):
            return mean, self.picks
        cross = mean_covariance.times(self.picks.T).T
        whitener = self._whitener(cross)
        gain = whitener @ cross
        return mean + (whitener @ (self.targets - self.picks @ mean)) @ gain, gain

    def condition_draws(self, means: Floats, generator: np.random.Generator) -> Floats:
        """Shift draws of the mean (draws × assets) so that their moments are those of `condition`."""
        if not len(self.targets):
            return means
        centred = means - means.mean(axis=0)
        cross = (centred @ self.picks.T).T @ centred / max(len(means) - 1, 1)
        whitener = self._whitener(cross)
        errors = np.sqrt(self._noise(cross)) * generator.standard_normal((len(means), len(self.targets)))
        innovations = self.targets + errors - errors.mean(axis=0) - means @ self.picks.T
        return means + innovations @ whitener.T @ (whitener @ cross)

    def _noise(self, cross: Floats) -> Floats:
        """Return each view's noise variance. `cross` is picks @ the covariance of the mean."""
        return self.fixed_noise + self.relative_noise * np.maximum((cross * self.picks).sum(axis=1), 0.0)

    def _whitener(self, cross: Floats) -> Floats:
        """Return R such that RᵀR inverts the views' covariance. Certain views may repeat one another."""
        covariance = cross @ self.picks.T
        ineffective = np.flatnonzero(covariance.diagonal() <= _MIN_EFFECT * self.fixed_noise).tolist()
        numbers = [self.unreported.pop(row) for row in ineffective if row in self.unreported]
        if numbers:
            warn(
                f"view {list_names(numbers)} moves next to nothing, as the forecast is far surer of its mean "
                "than the view is. Give a larger `mean_cov`, such as 0.05 × the covariance, or a surer view.",
                DataWarning,
            )
        covariance += np.diag(self._noise(cross))
        deviations = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
        values, vectors = np.linalg.eigh(covariance / np.outer(deviations, deviations))
        kept = values > 1e-12
        return np.asarray((vectors[:, kept] / np.sqrt(values[kept])).T / deviations)


def resolve_views(
    views: View | Iterable[View] | None, assets: pd.Index, investable: Bools, periods_per_year: float | None
) -> ViewSet:
    """Return the views as arrays over the investable assets. One on any other is ignored, with a warning."""
    listed = _check_views(views)
    labels = AssetLabels(assets)
    picks = np.zeros((len(listed), len(assets)))
    targets = np.zeros(len(listed))
    fixed_noise = np.zeros(len(listed))
    relative_noise = np.zeros(len(listed))
    for i, view in enumerate(listed):
        for sign, basket in ((1.0, view.assets), (-1.0, view.versus)):
            coefficients = _coefficients(basket)
            columns = labels.locate(f"view {i + 1}", coefficients)
            picks[i, columns] += sign * np.array([*coefficients.values()])
        if not picks[i].any():
            raise OptionError(f"view {i + 1} compares {view.assets!r} with itself. Change `versus`.")
        periods = require_periods_per_year(periods_per_year, "a yearly view") if view.per == "year" else 1.0
        confidence = 1.0 if view.uncertainty is not None else view.confidence or 0.5
        targets[i] = view.expected_return / periods
        fixed_noise[i] = math.pow((view.uncertainty or 0.0) / periods, 2)
        relative_noise[i] = 1 / confidence - 1
    usable = ~picks[:, ~investable].any(axis=1)
    if not usable.all():
        excluded = list_names(assets[picks.any(axis=0) & ~investable])
        warn(f"views on {excluded} are set aside: no usable returns.", DataWarning)
    numbers = np.flatnonzero(usable) + 1
    resolved = ViewSet(
        picks[usable][:, investable],
        targets[usable],
        fixed_noise[usable],
        relative_noise[usable],
        dict(enumerate(numbers.tolist())),
    )
    _check_consistent(resolved, numbers)
    return resolved


def _check_views(views: Any) -> list[View]:
    """Return the option `views` as a list, which must hold only `View`s."""
    if views is None:
        return []
    listed = list(views) if isinstance(views, list | tuple) else [views]
    if not all(isinstance(view, View) for view in listed):
        raise OptionError(f'`views` is {views!r}. Give a list such as [View("A", 0.08, confidence=0.5)].')
    return listed


def _check_basket(name: str, basket: Any) -> Basket:
    """Return a view's `assets` or `versus` as one asset, a list or a dict of coefficients."""
    if isinstance(basket, Mapping | pd.Series):
        by_asset = as_mapping(name, basket)
        basket = {asset: check_number(f"{name}[{asset!r}]", value) for asset, value in by_asset.items()}
    elif isinstance(basket, list | set | pd.Index | np.ndarray):
        basket = list(basket)
    elif basket is not None and isinstance(basket, Hashable):
        return basket
    if not isinstance(basket, list | dict) or not basket or not all(isinstance(a, Hashable) for a in basket):
        raise OptionError(
            f"a view's `{name}` is {basket!r}. Give an asset, a list or {{asset: coefficient}}."
        )
    return basket


def _coefficients(basket: Basket) -> Mapping[Any, float]:
    """Return a basket's coefficient on each of its assets."""
    if basket is None:
        return {}
    if isinstance(basket, list):
        return dict.fromkeys(basket, 1 / len(set(basket)))
    return basket if isinstance(basket, Mapping) else {basket: 1.0}


def _check_consistent(views: ViewSet, numbers: Any) -> None:
    """Raise if the views that have no noise cannot all hold. `numbers` label them."""
    certain = (views.fixed_noise == 0) & (views.relative_noise == 0)
    if certain.sum() > 1:
        picks = views.picks[certain]
        targets = views.targets[certain]
        violated = np.abs(picks @ np.linalg.lstsq(picks, targets)[0] - targets) > 1e-9 * np.abs(targets).max()
        if violated.any():
            raise OptionError(
                f"views {list_names(numbers[certain][violated])} are held with certainty and contradict each "
                "other. Give them a confidence below 1."
            )

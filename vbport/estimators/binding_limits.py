"""Which limits hold a fit back, and what each costs: the same task is solved again without it."""

import math
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vbport.errors import VbportError
from vbport.estimators.objective_metrics import ObjectiveMetric
from vbport.estimators.records import Fit
from vbport.mandates.box import LOWER, UPPER
from vbport.mandates.mandate import Band, Groups, Mandate
from vbport.numerics.arrays import Floats
from vbport.numerics.threads import one_blas_pool
from vbport.objectives.frontier import describe_weights

COLUMNS = ("standing", "binds", "cost", "expected_return", "volatility", "remark")
MOST_PRICED = 40
_NEAR = 1e-6  # of wealth
_NEGLIGIBLE = 1e-7  # on the yardstick


class Limit(NamedTuple):
    name: str
    standing: str  # where the weights are against it
    binds: bool | None  # None where only solving again can tell
    lift: Callable[[], Mandate]


def price_limits(fit: Fit[Any], yardstick: ObjectiveMetric) -> pd.DataFrame:
    """Limits × `COLUMNS`, the costliest first.

    `cost` is what lifting that limit alone would gain on the yardstick, and `expected_return` and
    `volatility` are how those would change. Where a limit binds and has no figure, `remark` says why.
    """
    limits, rows, priced = list(find_limits(fit)), [], 0
    for limit in limits:
        row = {"standing": limit.standing, "binds": limit.binds is not False, "remark": ""}
        if limit.binds is not False:
            priced += 1
            too_many = {"remark": f"only {MOST_PRICED} limits are priced"}
            row |= _price(fit, limit.lift(), yardstick) if priced <= MOST_PRICED else too_many
        if limit.binds is None and row.get("cost") == 0:
            row["binds"] = False
        rows.append(row)
    table = pd.DataFrame(rows, pd.Index([limit.name for limit in limits], name="limit"), COLUMNS)
    return table.sort_values(["binds", "cost"], ascending=False, kind="stable")


def _price(fit: Fit[Any], lifted: Mandate, yardstick: ObjectiveMetric) -> dict[str, Any]:
    own, periods = fit.decision, fit.mandate.periods_per_year or 1.0
    try:
        with warnings.catch_warnings(action="ignore"), one_blas_pool:
            freed = fit.recipe.choose(fit.task._replace(mandate=lifted), own.weights).decision
    except (VbportError, np.linalg.LinAlgError):
        return {"remark": "no best portfolio was found without it"}
    if not freed.converged:
        return {"remark": "the solver did not converge without it"}
    # The fit's own weights are still allowed, so a search that ends somewhere worse has gained nothing.
    if (gain := yardstick.merit(freed) - yardstick.merit(own)) < _NEGLIGIBLE:
        return {"cost": 0.0}
    before, after = (describe_weights(each.weights, own, fit.mandate, periods) for each in (own, freed))
    return {"cost": gain} | {name: after[name] - before[name] for name in ("expected_return", "volatility")}


def find_limits(fit: Fit[Any]) -> Iterator[Limit]:
    """Every limit that the mandate sets."""
    mandate, weights = fit.mandate, fit.decision.weights
    yield from _bounds(mandate, weights)
    yield from _totals(mandate, weights)
    if (cap := mandate.tracking) is not None:
        root = math.sqrt(mandate.periods_per_year or 1.0)
        error, most = root * mandate.active_volatility(fit.decision.risk, weights), root * cap.limit
        lift = partial(mandate._replace, tracking=None)
        yield Limit("Tracking error", _standing(error, -math.inf, most), error > most * (1 - 1e-4), lift)
    yield from _counts_and_sizes(mandate, weights)
    if (groups := mandate.groups) is not None:
        for row, (name, coefficients, low, high) in enumerate(zip(*groups, strict=True)):
            is_share = bool(np.isin(coefficients, (0, 1)).all())
            lift = partial(_without_group, mandate, groups, row)
            label = str(name) if str(name).startswith("exposure to ") else f"group {name}"
            total, spec = float(coefficients @ weights), ".1%" if is_share else ".3f"
            yield from _range(label[0].upper() + label[1:], total, low, high, lift, spec)


def _bounds(mandate: Mandate, weights: Floats) -> Iterator[Limit]:
    """Bounds are lifted for all assets at once, a side at a time. Another limit that narrows them stays."""
    own, *others = mandate.bands or [Band("", mandate.lower, mandate.upper)]
    endless = np.full(mandate.size, np.inf)
    bands = [
        Band("Lower bounds" if own.lower.any() else "No short sales", own.lower, endless),
        Band("Upper bounds", -endless, own.upper),
        *others,
    ]
    for band in bands:
        if np.isinf(band.lower).all() and np.isinf(band.upper).all():
            continue
        count = int(np.count_nonzero((weights < band.lower + _NEAR) | (weights > band.upper - _NEAR)))
        levels = np.unique([band.lower, band.upper])
        level = f" of {levels[np.isfinite(levels)][0]:.1%}" if np.isfinite(levels).sum() == 1 else ""
        standing = f"{count:,} of {mandate.size:,} assets at the limit{level}"
        rest = [other for other in bands if other is not band]
        yield Limit(band.name, standing, count > 0, partial(_within, mandate, rest))


def _within(mandate: Mandate, bands: list[Band]) -> Mandate:
    box = mandate.box.copy()
    box[LOWER] = np.max([band.lower for band in bands], axis=0)
    box[UPPER] = np.min([band.upper for band in bands], axis=0)
    return mandate._replace(box=box, bands=())


def _totals(mandate: Mandate, weights: Floats) -> Iterator[Limit]:
    lift = partial(mandate._replace, budget_low=-math.inf, budget_high=math.inf)
    yield from _range("Budget", float(weights.sum()), mandate.budget_low, mandate.budget_high, lift)
    lift = partial(mandate._replace, max_gross=math.inf)
    yield from _range("Gross leverage", float(np.abs(weights).sum()), -math.inf, mandate.max_gross, lift)
    lift = partial(mandate._replace, max_turnover=math.inf)
    yield from _range("Turnover", mandate.turnover(weights), -math.inf, mandate.max_turnover, lift)


def _counts_and_sizes(mandate: Mandate, weights: Floats) -> Iterator[Limit]:
    """These can bind unseen, by keeping an asset out or a trade from being made."""
    if mandate.max_assets is not None:
        standing = f"{np.count_nonzero(weights):,}, of at most {mandate.max_assets:,}"
        yield Limit("Number of assets", standing, None, partial(mandate._replace, max_assets=None))
    floors: tuple[tuple[str, float, Floats, Callable[[], Mandate]], ...] = (
        ("Least position", mandate.min_position, weights, partial(mandate._replace, min_position=0.0)),
        (
            "Least order",
            mandate.min_trade,
            weights - mandate.holdings,
            partial(mandate._replace, min_trade=0.0),
        ),
    )
    for name, least, amounts, lift in floors:
        if least:
            sizes = np.abs(amounts)[np.abs(amounts) > _NEAR]
            smallest = f"the smallest is {sizes.min():.2%}" if len(sizes) else "there is none"
            yield Limit(name, f"{least:.2%} of wealth; {smallest}", None, lift)


def _without_group(mandate: Mandate, groups: Groups, row: int) -> Mandate:
    names = groups.names[:row] + groups.names[row + 1 :]
    rest = Groups(names, *(np.delete(part, row, axis=0) for part in groups[1:]))
    return mandate._replace(groups=rest if names else None)


def _range(
    name: str, value: float, low: float, high: float, lift: Callable[[], Mandate], spec: str = ".1%"
) -> Iterator[Limit]:
    if math.isfinite(low) or math.isfinite(high):
        yield Limit(name, _standing(value, low, high, spec), not low + _NEAR < value < high - _NEAR, lift)


def _standing(value: float, low: float, high: float, spec: str = ".1%") -> str:
    at, least, most = (format(each, f"z{spec}").replace("-", "−") for each in (value, low, high))
    if low == high:
        return f"fixed at {most}"
    if math.isinf(low):
        return f"{at}, of at most {most}"
    return f"{at}, of at least {least}" if math.isinf(high) else f"{at}, within {least} to {most}"

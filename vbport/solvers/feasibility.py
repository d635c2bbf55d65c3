"""Finding a portfolio inside the limits by linear or integer programming, or the fewest that conflict.

A cap on tracking error is not linear, and is left to `tracking.py`.
"""

from collections.abc import Callable, Sequence
from contextlib import nullcontext, suppress
from typing import Any, NoReturn

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from vbport.errors import InfeasibleError, VbportError
from vbport.mandates.conflicts import describe_conflict
from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Bools, Floats
from vbport.solvers.chatter import off_standard_output
from vbport.solvers.limit_rows import (
    AWAY,
    CHOSEN,
    KINDS,
    WEIGHT,
    YES_OR_NO,
    Limit,
    convex_limits,
    distance_limit,
    integer_limits,
)
from vbport.solvers.quadratic.proximal import snap

_SECONDS_FOR_INTEGERS = 20.0
_NEARLY_NEAREST = 0.05  # A proof that no portfolio is nearer to a target is slow, and not needed.
# What HiGHS is asked, in turn, until it gives an answer.
_ATTEMPTS: tuple[dict[str, Any], ...] = (
    {},
    {"presolve": False},
    {"presolve": False, "primal_feasibility_tolerance": 1e-9},
)
_SOLVED, _OUT_OF_TIME, _INFEASIBLE, _UNBOUNDED = range(4)


class SolverError(VbportError, ArithmeticError):
    """A solver failed, so nothing is known. No search may take it for a conflict."""


class _OutOfTime(InfeasibleError):
    """No portfolio was found, which does not prove that there is none."""


def feasible_point(mandate: Mandate) -> Floats:
    """Some weights that meet every linear limit."""
    point = _find(mandate, convex_limits(mandate), np.zeros((KINDS, mandate.size)))
    return _weights(mandate, point)


def feasible_support(mandate: Mandate, merits: Floats) -> Bools:
    """At most `max_assets` assets with which the limits can be met, with a large total of `merits`."""
    objective = np.zeros((KINDS, mandate.size))
    objective[CHOSEN] = -merits
    point = _find(mandate, [*convex_limits(mandate), *integer_limits(mandate)], objective)
    return np.asarray(point[CHOSEN] > 0.5) | (mandate.max_assets is None and not mandate.min_position)


def feasible_portfolio(mandate: Mandate, target: Floats) -> Floats:
    """Weights near `target` that meet `max_assets`, `min_position`, `min_trade` and every linear limit.

    Assets that are not held are exactly 0, and those that are not traded exactly at their holdings.
    """
    limits = [*convex_limits(mandate), *integer_limits(mandate)]
    ruler, objective = distance_limit("", "", AWAY, target, np.inf), np.zeros((KINDS, mandate.size))
    objective[AWAY] = 1.0
    rough = _minimise([*limits, ruler], objective, mip_rel_gap=_NEARLY_NEAREST)
    if rough is None:
        _refuse(mandate, limits)
    # The integer programme's tolerances are far looser than a mandate's.
    if (point := _minimise([*limits, ruler], objective, choices=rough.round())) is None:
        raise SolverError(
            "the limits are so nearly in conflict that the solver cannot tell whether they can be met. "
            "Loosen `max_assets`, `min_position` or `min_order` a little."
        )
    return _weights(mandate, point)


def needed_limits(limits: list[Limit], still_conflict: Callable[[list[Limit]], bool]) -> list[Limit]:
    """Drop each limit without which the rest still conflict. One that the solver cannot judge stays."""
    conflict = limits
    for limit in reversed(limits):
        others = [other for other in conflict if other is not limit]
        with suppress(SolverError, _OutOfTime):
            if still_conflict(others):
                conflict = others
    return conflict


def _find(mandate: Mandate, limits: list[Limit], objective: Floats) -> Floats:
    if (point := _minimise(limits, objective)) is None:
        _refuse(mandate, limits)
    return point


def _weights(mandate: Mandate, point: Floats) -> Floats:
    weights = np.array(point[WEIGHT])
    snap(weights, mandate.box, 1e-12)
    return weights


def _minimise(
    limits: Sequence[Limit],
    objective: Floats,
    choices: Floats | None = None,
    proven: bool = False,
    **options: Any,
) -> Floats | None:
    """A minimiser, or None if it is proved that the limits conflict or that the objective has no floor.

    It is kinds × assets, like `objective`, and like `choices`, which fixes the whole numbers. Unless
    it must be `proven`, an integer programme that runs out of time gives the best point so far.
    """
    parts = [part for limit in limits for part in (limit, *limit.definition)]
    point, size = np.zeros(objective.shape), objective.shape[1]
    if not parts:
        return point
    rows = sparse.vstack([sign * part.rows for part in parts for sign in (-1, 1)], format="csr")
    caps = np.concatenate(
        [np.broadcast_to(cap, part.rows.shape[0]) for part in parts for cap in (-part.low, part.high)]
    )
    kinds = np.union1d(np.arange(CHOSEN + 1), rows.indices // size)
    columns, finite = (size * kinds[:, None] + np.arange(size)).ravel(), np.flatnonzero(np.isfinite(caps))
    is_whole = np.isin(columns // size, YES_OR_NO)
    bounds = np.column_stack([np.where(columns < size, -np.inf, 0.0), np.where(is_whole, 1.0, np.inf)])
    if choices is not None:
        bounds[is_whole] = choices.ravel()[columns[is_whole], None]
    counts = choices is None and any(limit.counts for limit in limits)
    options |= {"time_limit": _SECONDS_FOR_INTEGERS} if counts else {"primal_feasibility_tolerance": 1e-10}
    programme = objective.ravel()[columns], rows[finite][:, columns], caps[finite]
    found = _call_highs(programme, bounds, is_whole.astype(int) if counts else None, proven, options)
    if found is None:
        return None
    point.flat[columns] = found
    return point


def _call_highs(
    programme: tuple[Any, ...], bounds: Floats, integrality: Any, proven: bool, options: dict[str, Any]
) -> Floats | None:
    counts = integrality is not None
    for attempt in _ATTEMPTS:
        with off_standard_output() if counts else nullcontext():
            result = linprog(*programme, bounds=bounds, integrality=integrality, options=options | attempt)
        if result.status == _OUT_OF_TIME and counts and (proven or result.x is None):
            raise _OutOfTime(
                f"no choice of assets that meets the limits was found in {_SECONDS_FOR_INTEGERS:g} seconds. "
                "Raise `max_assets`, or loosen the other limits."
            )
        if result.status == _SOLVED or (result.status == _OUT_OF_TIME and counts):
            return np.asarray(result.x)
        # SciPy gives the same status to a programme that HiGHS would not read.
        if result.status == _UNBOUNDED or (result.status == _INFEASIBLE and "infeasible" in result.message):
            return None
    raise SolverError(
        f"the linear solver failed, so it is not known whether the limits can be met: {result.message} "
        "Check for bounds or group coefficients of very different sizes."
    )


def _refuse(mandate: Mandate, limits: list[Limit]) -> NoReturn:
    if mandate.is_trial:
        raise InfeasibleError("the limits conflict.")
    nothing, reach = np.zeros((KINDS, mandate.size)), ""
    conflict = needed_limits(limits, lambda others: _minimise(others, nothing) is None)
    with suppress(SolverError, _OutOfTime):
        reach = _reach(conflict, limits)
    raise InfeasibleError(describe_conflict(mandate, [limit.name for limit in conflict], reach))


def _reach(conflict: list[Limit], limits: list[Limit]) -> str:
    """Say how near the last of the conflicting limits can get: under all the others, if they agree."""
    last = conflict[-1]
    if not last.quantity:
        return ""
    row, lifted = last.rows.toarray().reshape(KINDS, -1), last._replace(low=-np.inf, high=np.inf)
    for rest in (limits, conflict):
        others = [lifted if limit is last else limit for limit in rest]
        for sign, edge, words in ((1, last.high, "at least"), (-1, last.low, "at most")):
            point = _minimise(others, sign * row, proven=True) if np.isfinite(edge) else None
            if point is not None and sign * (level := np.vdot(row, point)) > sign * edge:
                return f" Under the other limits, {last.quantity} is {words} {level + last.offset:.6g}."
    return ""

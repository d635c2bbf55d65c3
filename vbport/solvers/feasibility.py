"""Finding a portfolio inside the limits, or else the smallest set of limits that conflict."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NoReturn

import numpy as np
from scipy import sparse

from vbport.errors import InfeasibleError
from vbport.mandates.bounds import Bounds
from vbport.mandates.conflicts import conflict_error
from vbport.mandates.mandate import Mandate
from vbport.mandates.program import PortfolioProgram
from vbport.mandates.terms import Limit, ScalarLimit
from vbport.numerics.affine import Affine
from vbport.numerics.arrays import Bools, Floats
from vbport.solvers.conic.highs import solve_with_highs
from vbport.solvers.conic.solution import SolverError, Status
from vbport.solvers.conic.solve import solve_conic
from vbport.solvers.quadratic.proximal import snap

_SECONDS_FOR_INTEGERS = 20.0
_DISTANCE_GAP = 0.05  # A proof that no portfolio is nearer to a target is slow, and not needed.
_CONE_TOLERANCE = 1e-9  # Cones that must be widened by more than this conflict with the other limits.
_MAX_CUTS = 30
_NO_OBJECTIVE = Affine.constant(0.0)


class _TimeLimitError(InfeasibleError):
    """An integer program found no portfolio in time, which does not prove that there is none."""


def feasible_point(mandate: Mandate) -> Floats:
    """Return some weights that meet every convex linear limit, or raise an error that names the conflict."""
    limits = [limit for limit in mandate.limits if limit.is_convex and limit.is_linear]
    variables = _minimise(_program(mandate, limits), _NO_OBJECTIVE)
    if variables is None:
        raise_conflict(mandate, limits)
    return _weights(mandate, variables)


def feasible_support(mandate: Mandate, scores: Floats) -> Bools:
    """Return a set of assets with which the linear limits can be met, and with a large total of `scores`."""
    limits = [limit for limit in mandate.limits if limit.is_linear]
    program = _program(mandate, limits)
    is_held = program.is_held
    variables = _minimise(program, -scores @ is_held)
    if variables is None:
        raise_conflict(mandate, limits)
    return is_held.evaluate(variables) > 0.5


def feasible_portfolio(mandate: Mandate, target: Floats) -> Floats:
    """Return weights near `target` whose positions and orders let every limit but a cap on risk be met.

    Assets that are not held are exactly 0, and those that are not traded exactly at their holdings.
    A limit that is not linear enters by its tangent planes, one at each answer that breaks it.
    """
    limits = [limit for limit in mandate.limits if limit.is_linear]
    curved = [limit for limit in mandate.limits if not limit.is_linear]
    program = _program(mandate, limits)
    distance = program.absolute(program.weights - target).sum()
    for _ in range(_MAX_CUTS):
        rough = _minimise(program, distance, mip_rel_gap=_DISTANCE_GAP)
        if rough is None:
            raise_conflict(mandate, limits, curved)
        if not _add_tangent_planes(program, curved, rough[: mandate.size]):
            break
    # The integer program's tolerances are far looser than a mandate's.
    variables = _minimise(program, distance, fixed_binaries=rough)
    if variables is None and curved:
        variables = rough
    if variables is None:
        raise SolverError(
            "the limits are so nearly in conflict that the solver cannot tell whether they can be met. "
            "Loosen `max_assets`, `min_position` or `min_order` a little."
        )
    return _weights(mandate, variables)


def _add_tangent_planes(program: PortfolioProgram, limits: Sequence[Limit], weights: Floats) -> bool:
    """Cut off `weights` by each limit that it breaks, and return whether there was one."""
    has_cut = False
    for limit in limits:
        excess = float(limit.violations(weights, program.holdings).sum())
        if 1e-6 * limit.scale < excess < np.inf:
            slope = limit.gradient(weights, program.holdings)
            program.require_nonnegative((slope @ (weights - program.weights) - excess) / limit.scale)
            has_cut = True
    return has_cut


def minimise_quantity(mandate: Mandate, limit: ScalarLimit) -> Floats:
    """Return weights that minimise what `limit` measures, inside the mandate's linear limits."""
    program = _program(mandate, [other for other in mandate.limits if other.is_linear])
    quantity = limit.expression(program)
    rough = _minimise(program, quantity)
    variables = None if rough is None else _minimise(program, quantity, fixed_binaries=rough)
    if variables is None:
        raise InfeasibleError("the limits conflict.")
    return _weights(mandate, variables)


def check_feasible(mandate: Mandate) -> None:
    """Raise an error that names the conflict, if the convex limits have one."""
    limits = [limit for limit in mandate.limits if limit.is_convex]
    if _conflict(mandate, limits):
        raise_conflict(mandate, limits)


@contextmanager
def conflict_or_failure(mandate: Mandate) -> Iterator[None]:
    """Let a SolverError through only if the limits can be met. A conflict can make a solver stall."""
    try:
        yield
    except SolverError:
        check_feasible(mandate)
        raise


def raise_infeasible(mandate: Mandate) -> NoReturn:
    """Raise for a problem that a backend calls infeasible: the conflict, or a failure if there is none."""
    if not mandate.explains_conflicts:
        raise InfeasibleError("the limits conflict.")
    check_feasible(mandate)
    raise SolverError(
        "the solver found no portfolio, though the limits can be met. That is a numerical failure. Check for "
        "limits that leave almost no room."
    )


def raise_conflict(mandate: Mandate, limits: Sequence[Limit], curved: Sequence[Limit] = ()) -> NoReturn:
    """Raise InfeasibleError for conflicting `limits`, and name as few of them as still conflict.

    The `curved` limits took part by their tangent planes, and are named if the others alone can be met.
    """
    if not mandate.explains_conflicts:
        raise InfeasibleError("the limits conflict.")
    if curved and not _conflict(mandate, limits):
        raise conflict_error(mandate, [*curved, *(limit for limit in limits if not limit.is_convex)])
    conflict = minimal_conflict(limits, lambda others: _conflict(mandate, others))
    nearest = ""
    with suppress(SolverError, _TimeLimitError):
        nearest = _describe_nearest(mandate, conflict, limits)
    raise conflict_error(mandate, conflict, nearest)


def minimal_conflict(limits: Sequence[Limit], conflict: Callable[[list[Limit]], bool]) -> list[Limit]:
    """Drop each limit without which the rest still `conflict`. One that the solver cannot judge stays."""
    kept = sorted(limits, key=_order_in_messages)
    for limit in reversed(kept):
        others = [other for other in kept if other is not limit]
        with suppress(SolverError, _TimeLimitError):
            if conflict(others):
                kept = others
    return kept


def _order_in_messages(limit: Limit) -> tuple[bool, ...]:
    """Bounds come first. The last limit is the most specific, and the message says how near it can get."""
    return (
        not limit.is_convex,
        not limit.is_linear,
        not isinstance(limit, Bounds),
        isinstance(limit, ScalarLimit),
    )


def _describe_nearest(mandate: Mandate, conflict: Sequence[Limit], limits: Sequence[Limit]) -> str:
    """Say how near the last conflicting limit can get: under all the other limits, if those can be met."""
    last = conflict[-1]
    if not isinstance(last, ScalarLimit):
        return ""
    for rest in (limits, conflict):
        program = _program(mandate, [limit for limit in rest if limit is not last])
        quantity = last.expression(program)
        for sign, end in ((1.0, last.high), (-1.0, last.low)):
            if np.isinf(end):
                continue
            variables = _minimise(program, sign * quantity / last.scale, must_finish=True)
            if variables is None:
                continue
            value = quantity.evaluate(variables).item()
            if sign * value > sign * end:
                return last.describe_nearest(value)
    return ""


def _program(mandate: Mandate, limits: Sequence[Limit]) -> PortfolioProgram:
    return mandate.with_terms(limits).program()


def _conflict(mandate: Mandate, limits: Sequence[Limit]) -> bool:
    """Whether no portfolio meets these limits."""
    if _minimise(_program(mandate, [limit for limit in limits if limit.is_linear]), _NO_OBJECTIVE) is None:
        return True
    if all(limit.is_linear for limit in limits):
        return False
    # Minimise the amount by which the cones must be widened. That problem always has an interior.
    program = _program(mandate, limits)
    widening = program.add_variables(1)
    program.require_nonnegative(widening + 1.0)
    form = program.standard_form()
    starts = np.concatenate((form.cone_starts, form.exponential_starts + 2, form.power_starts))
    entries = (np.ones(len(starts)), (starts, np.repeat(widening.columns, len(starts))))
    form = form._replace(matrix=form.matrix + sparse.csr_array(entries, shape=form.matrix.shape))
    solution = solve_conic(form, widening.gradient(program.width))
    return solution.status is Status.INFEASIBLE or solution.bound > _CONE_TOLERANCE


def _minimise(
    program: PortfolioProgram, objective: Affine, *, must_finish: bool = False, **options: Any
) -> Floats | None:
    """Return a minimiser, or None if it is proved that the limits conflict or the objective is unbounded.

    Unless it `must_finish`, an integer program that runs out of time gives the best point so far.
    """
    if not program.is_linear:
        solution = solve_conic(program.standard_form(), objective.gradient(program.width))
    elif program.binaries and "fixed_binaries" not in options:
        solution = solve_with_highs(program, objective, time_limit=_SECONDS_FOR_INTEGERS, **options)
    else:
        solution = solve_with_highs(program, objective, **options)
    if solution.status is Status.STOPPED_EARLY and (must_finish or not len(solution.variables)):
        raise _TimeLimitError(
            f"no choice of assets that meets the limits was found in {_SECONDS_FOR_INTEGERS:g} seconds. "
            "Raise `max_assets`, or loosen the other limits."
        )
    return solution.variables if len(solution.variables) else None


def _weights(mandate: Mandate, variables: Floats) -> Floats:
    weights = variables[: mandate.size].copy()
    snap(weights, mandate.box, 1e-12)
    return weights

"""Column generation: solving a convex problem on a few assets, and adding those that its answer calls for.

A proximal gradient step over all the assets, from the answer on some of them, finds the others that are worth
holding. If it finds none, that answer is a fixed point of the step, and so is optimal among all.
"""

from collections.abc import Callable
from typing import TypeVar

from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Bools

AnswerT = TypeVar("AnswerT")


def generate_columns(
    mandate: Mandate,
    first_assets: Bools,
    solve: Callable[[Mandate], AnswerT],
    find_wanted: Callable[[AnswerT], Bools],
    is_small: Callable[[Mandate], bool],
) -> AnswerT | None:
    """Return the optimum under `mandate`, or None once the problem on its assets no longer `is_small`.

    `find_wanted` returns at least the assets that are held after the proximal step from an answer.
    An InfeasibleError from `solve` says only that `first_assets` are too few.
    """
    is_allowed = first_assets | (mandate.lower > 0) | (mandate.upper < 0)
    narrowed = mandate.holding_only(is_allowed)
    while is_small(narrowed):
        answer = solve(narrowed)
        is_wanted = find_wanted(answer)
        if not (is_wanted & ~is_allowed).any():
            return answer
        is_allowed = is_allowed | is_wanted
        narrowed = mandate.holding_only(is_allowed)
    return None

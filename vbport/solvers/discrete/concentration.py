"""Branch and bound for the concentration limit: the weights above a threshold t add up to at most a total.

A node fixes some assets as small (w ≤ t), and counts some as large. An undecided asset with the upper bound u
adds at least (w − t) u / (u − t) to the total, which is linear, so the fast solvers take each node.
"""

import itertools
from collections.abc import Callable
from typing import Generic, NamedTuple

import numpy as np

from vbport.errors import DivergenceError, InfeasibleError
from vbport.mandates.conflicts import misses_budget
from vbport.mandates.discrete_limits import ConcentrationLimit
from vbport.mandates.limits import LinearLimit
from vbport.mandates.mandate import Mandate
from vbport.numerics.arrays import Bools, Floats
from vbport.solvers.discrete.subproblems import SolutionT, improvement_cutoff
from vbport.solvers.feasibility import feasible_portfolio

_MAX_ASSETS_FOR_EXACT_SEARCH = 20
_MAX_SOLVES = 200  # beyond that many assets
_MAX_SEARCHES = 30  # under the other limits that are not convex, each of which takes many solves
_MAX_ASSETS_TO_NEST_SEARCHES = 60  # Beyond this, such a search at each node takes too long.
_CUT_ROUNDS = 2


class _Node(NamedTuple):
    is_small: Bools
    is_large: Bools
    parent_weights: Floats
    parent_objective: float


def limit_concentration(
    mandate: Mandate,
    limit: ConcentrationLimit,
    relaxed: SolutionT,
    solve: Callable[[Mandate], SolutionT],
    search: Callable[[Mandate], SolutionT],
) -> SolutionT:
    """Return the best answer found, from that of the convex relaxation.

    `solve` takes a convex mandate, and `search` one with the other limits that are not convex.
    """
    tree = _ConcentrationSearch(mandate, limit, solve, search)
    tree.run(relaxed)
    assert tree.incumbent is not None
    return tree.incumbent


class _ConcentrationSearch(Generic[SolutionT]):
    """The search's state: the best answer that meets every limit, and the work done."""

    def __init__(
        self,
        mandate: Mandate,
        limit: ConcentrationLimit,
        solve: Callable[[Mandate], SolutionT],
        search: Callable[[Mandate], SolutionT],
    ) -> None:
        self.mandate = mandate
        self.limit = limit
        self.solve = solve
        self.search = search
        self.others = mandate.without(ConcentrationLimit)._replace(explains_conflicts=False)
        self.convex = self.others.relaxed()
        self.may_be_large = mandate.upper > limit.threshold
        self.incumbent: SolutionT | None = None
        self.cutoff = np.inf
        self.solves = 0
        self.searches = 0

    def run(self, relaxed: SolutionT) -> None:
        if self.others.is_convex and self._is_met(relaxed.weights):
            self.incumbent = relaxed
            return
        if not self.others.is_convex and self.mandate.size > _MAX_ASSETS_TO_NEST_SEARCHES:
            self._alternate()
            if self.incumbent is not None:
                return
        self._find_first_answer(relaxed.weights)
        is_exact = np.count_nonzero(self.may_be_large) <= _MAX_ASSETS_FOR_EXACT_SEARCH
        nothing = np.zeros(self.mandate.size, dtype=bool)
        stack = [_Node(~self.may_be_large, nothing, relaxed.weights, relaxed.objective)]
        while stack and (is_exact or self.solves < _MAX_SOLVES) and self.searches < _MAX_SEARCHES:
            stack += self._expand(stack.pop())
        if self.incumbent is None:
            raise InfeasibleError(
                f"no portfolio was found that meets {self.limit.name} with the other limits. Loosen one."
            )

    def _alternate(self) -> None:
        """Choose the assets and orders, and then which of those are large, in turn while that helps."""
        answer = self._attempt(self.search, self.others)
        if answer is not None:
            self._offer(answer)
        if answer is self.incumbent:
            return
        while answer is not None:
            terms = [term for term in self.others.terms.all if not term.is_convex]
            restrictions = [term.convex_restriction(answer.weights, self.others.holdings) for term in terms]
            chosen = self.convex.adding(self.limit, *itertools.chain(*restrictions))
            sized = self._attempt(self.search, chosen)
            if sized is None:
                return
            previous = self.incumbent
            self._try_large(self.limit.is_large(sized.weights))
            answer = None if self.incumbent is previous else self.incumbent

    def _find_first_answer(self, weights: Floats) -> None:
        """Count only the largest few weights as large. Failing that, let an integer program choose."""
        limit = self.limit
        largest_first = np.argsort(-weights, kind="stable")
        max_count = min(int(limit.high / limit.threshold), int(limit.is_large(weights).sum()))
        for count in range(max_count + 1):
            if self.incumbent is None or self.others.is_convex:
                self._try_large(np.isin(np.arange(len(weights)), largest_first[:count]))
        if self.incumbent is None:
            self._try_large(limit.is_large(feasible_portfolio(self.mandate, weights)))

    def _try_large(self, is_large: Bools) -> None:
        answer = self._attempt(self.search, self._restricted(self.others, ~is_large, is_large, []))
        if answer is not None:
            self._offer(answer)

    def _expand(self, node: _Node) -> list[_Node]:
        """Solve a node, and return its children, with the more promising one last."""
        limit = self.limit
        is_small, is_large, weights, objective = node
        if objective >= self.cutoff or is_large.sum() * limit.threshold > limit.high + 1e-12:
            return []
        is_undecided = ~(is_small | is_large)
        cuts: list[Bools] = []
        for _ in range(_CUT_ROUNDS):
            cuts.append(is_undecided & limit.is_large(weights))
            answer = self._attempt(self.solve, self._restricted(self.convex, is_small, is_large, cuts))
            if answer is None or answer.objective >= self.cutoff:
                return []
            weights = answer.weights
            if not (is_undecided & limit.is_large(weights) & ~cuts[-1]).any():
                break
        assert answer is not None
        if self._is_met(weights) and not self.others.is_convex:
            self.searches += 1
            answer = self._attempt(self.search, self._restricted(self.others, is_small, is_large, cuts))
            if answer is None:
                return []
        if self._is_met(answer.weights):
            self._offer(answer)
            return []
        candidates = is_undecided & limit.is_large(answer.weights)
        if not candidates.any():
            return []
        is_chosen = np.arange(len(weights)) == np.where(candidates, answer.weights, -np.inf).argmax()
        return [
            _Node(is_small | is_chosen, is_large, answer.weights, answer.objective),
            _Node(is_small, is_large | is_chosen, answer.weights, answer.objective),
        ]

    def _restricted(self, mandate: Mandate, is_small: Bools, is_large: Bools, cuts: list[Bools]) -> Mandate:
        """Return a node's mandate. Each cut is a set of undecided assets that count towards the total."""
        threshold = self.limit.threshold
        total = self.limit.high
        ceilings = np.clip(mandate.upper, threshold + 1e-6, max(total, threshold + 1e-6))
        slopes = ceilings / (ceilings - threshold)
        rows = []
        for is_cut in [np.zeros(mandate.size, dtype=bool), *cuts]:
            coefficients = np.where(is_large, 1.0, np.where(is_cut, slopes, 0.0))
            high = total + threshold * slopes[is_cut].sum()
            rows.append(LinearLimit(self.limit.option, coefficients, -np.inf, high))
        upper = np.minimum(mandate.upper, np.where(is_small, threshold, max(total, threshold)))
        lower = np.where(is_large & (mandate.lower < 0), 0.0, mandate.lower)
        return mandate.adding(*rows).with_bounds(lower, upper)

    def _attempt(self, solve: Callable[[Mandate], SolutionT], mandate: Mandate) -> SolutionT | None:
        self.solves += 1
        lower = mandate.lower
        upper = mandate.upper
        if (lower > upper).any() or misses_budget(mandate, lower, upper):
            return None
        try:
            return solve(mandate)
        except (InfeasibleError, DivergenceError):
            return None

    def _is_met(self, weights: Floats) -> bool:
        return self.limit.value(weights, self.mandate.holdings) <= self.limit.high + 1e-9

    def _offer(self, answer: SolutionT) -> None:
        if answer.objective < self.cutoff and self._is_met(answer.weights):
            self.incumbent = answer
            self.cutoff = improvement_cutoff(answer.objective)

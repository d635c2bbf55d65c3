"""The terms of one mandate, together with their packed arrays."""

import functools
from collections.abc import Iterable
from typing import TypeAlias, TypeVar

import numpy as np

from vbport.mandates.bounds import Bounds
from vbport.mandates.box import HELD, LOWER, UPPER
from vbport.mandates.cost_terms import Cost
from vbport.mandates.packed import PackedTerms
from vbport.mandates.terms import Term
from vbport.numerics.arrays import Floats

TermClasses: TypeAlias = tuple[type, ...]  # of terms
StateT = TypeVar("StateT")


class TermSet(PackedTerms):
    """Limits and costs, packed once for the given holdings. Treat it as read-only."""

    _last_solve: tuple[Floats, object] | None = None

    def __init__(self, terms: Iterable[Term], holdings: Floats) -> None:
        super().__init__(holdings)
        self.all = tuple(terms)
        self.costs: list[Cost] = []
        self.is_convex = True
        convex_classes = set()
        for term in self.all:
            term.pack(self)
            if isinstance(term, Cost):
                self.costs.append(term)
            if term.is_convex:
                convex_classes.add(type(term))
            else:
                self.is_convex = False
        self._convex_classes = frozenset(convex_classes)
        self._subsets: dict[TermClasses, TermSet] = {}

    def consists_of(self, classes: TermClasses) -> bool:
        """Whether every convex term is of one of these classes."""
        return _are_subclasses(self._convex_classes, classes)

    def only(self, classes: TermClasses) -> "TermSet":
        """Return the terms of these classes. The answer is kept, since solvers ask in each iteration."""
        if classes not in self._subsets:
            terms = [term for term in self.all if isinstance(term, classes)]
            if len(terms) == len(self.all):
                return self
            self._subsets[classes] = TermSet(terms, self.box[HELD])
        return self._subsets[classes]

    def remember(self, weights: Floats, state: object) -> None:
        """Keep a solver's state at its answer. It only saves time, in a sequence of similar problems."""
        self._last_solve = (weights, state)

    def recall(self, start: Floats | None, kind: type[StateT]) -> StateT | None:
        """Return the state that was kept last, if it is of this kind and its answer was `start`."""
        if start is None or self._last_solve is None:
            return None
        weights, state = self._last_solve
        return state if isinstance(state, kind) and np.array_equal(start, weights) else None

    def with_holdings(self, holdings: Floats) -> "TermSet":
        changed = self._copy()
        changed.box[HELD] = holdings
        return changed

    def with_bounds(self, lower: Floats, upper: Floats) -> "TermSet":
        """Return the terms with these bounds in place of all others, without packing the rest again."""
        changed = self._copy()
        changed.box[LOWER] = lower
        changed.box[UPPER] = upper
        changed.all = (Bounds(lower, upper), *[term for term in self.all if not isinstance(term, Bounds)])
        return changed

    def _copy(self) -> "TermSet":
        changed = object.__new__(TermSet)
        changed.__dict__ = self.__dict__.copy()
        changed.box = self.box.copy()
        changed._stacked_rows = self.linear_rows
        changed._subsets = {}
        return changed


@functools.cache
def _are_subclasses(present: frozenset[type[Term]], classes: TermClasses) -> bool:
    return all(issubclass(term_class, classes) for term_class in present)

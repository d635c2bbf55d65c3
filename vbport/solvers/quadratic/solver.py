"""`Solver`: a method for the quadratic problem, with the terms and the risk that it accepts."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

from vbport.mandates.mandate import Mandate
from vbport.mandates.term_set import TermClasses
from vbport.numerics.arrays import Floats
from vbport.numerics.risk import Risk
from vbport.solvers.quadratic.result import QuadraticResult

# `solve(mandate, risk, reward, start)` at a risk aversion of 1, for the terms that an outer method leaves.
InnerSolver: TypeAlias = Callable[[Mandate, Risk, Floats, Floats | None], QuadraticResult]


class Solver(NamedTuple):
    """`solve(mandate, risk, reward, λ, start)` minimises (λ/2) wᵀΣw − reward·w + costs inside the limits."""

    solve: Callable[..., QuadraticResult]
    terms: TermClasses
    risk: type = Risk  # the class of `Risk` that it needs

    def accepts(self, mandate: Mandate, risk: Risk) -> bool:
        return isinstance(risk, self.risk) and mandate.terms.consists_of(self.terms)


def first_accepting(solvers: Sequence[Solver], mandate: Mandate, risk: Risk) -> Solver:
    for solver in solvers:
        if solver.accepts(mandate, risk):
            return solver
    raise AssertionError("the last solver accepts every mandate that it is given")

"""The search for the best weights under a piecewise linear cost with concave knots, such as a tax.

It follows Moehle, Kochenderfer, Boyd and Ang (2021). The convex relaxation takes the envelope of each asset's
cost together with its specific risk. Its solution says which assets are bought and which are sold, and a
second solve makes that exact. Branch and bound then closes the gap where few assets are in question.
"""

import heapq
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from vbport.errors import DivergenceError, InfeasibleError
from vbport.mandates.cost_terms import ProportionalCost
from vbport.mandates.mandate import Mandate
from vbport.mandates.tax_terms import ConvexPiecewiseCost, NonconvexPiecewiseCost
from vbport.numerics.arrays import Bools, Floats
from vbport.numerics.piecewise import PiecewiseQuadratic
from vbport.numerics.risk import DenseRisk, LowRankRisk, Risk
from vbport.solvers.discrete.quadratic_model import QuadraticModel
from vbport.solvers.discrete.search import solve_discrete
from vbport.solvers.discrete.subproblems import SolutionT, SubproblemSolution, warm_started

_YEARLY_TOLERANCE = 1e-5  # Branch and bound stops within a tenth of a basis point a year.
# The nodes that it may solve, for up to each number of assets with a concave knot.
_NODES = {12: 600, 40: 20}
_MAX_DESCENTS = 10
_BORROWED_SHARE = 0.99  # of the specific risk. The rest keeps the relaxation strictly convex.
_LARGEST_OPEN_WEIGHT = 100.0
_MAX_ASSETS_TO_FACTORISE = 2000


def solve_nonconvex(
    mandate: Mandate,
    solve: Callable[[Mandate, Floats | None], SolutionT],
    start: Floats | None,
    make_model: Callable[[], QuadraticModel | None],
    *,
    branches: bool = True,
) -> tuple[SolutionT, float]:
    """Return the best solution found under any non-convex mandate, and a bound on its gap to the optimum.

    `solve` is given convex mandates and a start. `make_model` states its objective as a quadratic, if it is
    one or nearly, and the bound is then on that quadratic. Without `branches`, a piecewise cost gets the
    relaxation and the second solve alone.
    """

    model = make_model()

    def solve_whole(whole: Mandate, first: Floats | None) -> tuple[SolutionT, float]:
        return solve_discrete(whole, warm_started(solve, first), model)

    cost = next((term for term in mandate.terms.costs if isinstance(term, NonconvexPiecewiseCost)), None)
    if cost is None:
        return solve_whole(mandate, start)
    # A spread makes each knot at the holdings less concave.
    function = cost.function.plus_absolute(mandate.cost, mandate.holdings)
    function = function.within(mandate.lower, mandate.upper)
    others = mandate.without(NonconvexPiecewiseCost, ProportionalCost)
    if not function.is_concave_knot.any():
        return solve_whole(others.adding(ConvexPiecewiseCost(function)), start)
    weights, bound = _KnotSearch(others.relaxed(), function, solve, model).run(start, branches)
    solution = _descend(others, function, weights, lambda whole, first: solve_whole(whole, first)[0])
    value = solution.objective if model is None else model.value(mandate, solution.weights)
    return solution, max(value - bound, 0.0)


def _descend(
    mandate: Mandate,
    function: PiecewiseQuadratic,
    weights: Floats,
    solve: Callable[[Mandate, Floats | None], SolutionT],
) -> SolutionT:
    """Solve under the cost's convex majoriser at `weights`, and again until that is exact at the solution.

    The majoriser does what fixing each asset as a purchase or a sale would, and never conflicts with a limit.
    """
    for _ in range(_MAX_DESCENTS):
        majoriser = function.majoriser(weights)
        solution = solve(mandate.adding(ConvexPiecewiseCost(majoriser)), weights)
        weights = solution.weights
        excess = majoriser.values(weights) - function.values(weights)
        if excess.max() <= 1e-9 * np.abs(function.slopes).max():
            break
    return solution


class _RelaxedNode(NamedTuple):
    """The solution of the relaxation within some bounds, and the knot at which to divide them."""

    bound: float
    number: int  # which breaks ties
    mandate: Mandate
    weights: Floats
    asset: int
    knot: float  # NaN if the relaxation is exact at these weights


class _KnotSearch:
    """Branch and bound over the concave knots of a cost, under a mandate that is otherwise convex."""

    def __init__(
        self,
        mandate: Mandate,
        function: PiecewiseQuadratic,
        solve: Callable[[Mandate, Floats | None], SubproblemSolution],
        model: QuadraticModel | None,
    ) -> None:
        self.mandate = mandate
        self.function = function
        self.solve = solve
        self.solve_relaxed = solve
        self.curved = function  # the cost, with the curvature that it borrows
        self.numbers = itertools.count()
        is_nonconvex = np.asarray(function.is_concave_knot.any(axis=1))
        count = np.count_nonzero(is_nonconvex)
        self.max_nodes = next((nodes for most, nodes in _NODES.items() if count <= most), 0)
        if model is not None:
            borrowed = _BORROWED_SHARE * _specific_variances(model.risk, is_nonconvex)
            self.curved = function.plus_quadratic(model.aversion * borrowed, model.centre)
            self.solve = model.solve
            self.solve_relaxed = model._replace(risk=model.risk.plus_diagonal(-borrowed)).solve

    def run(self, start: Floats | None, branches: bool) -> tuple[Floats, float]:
        """Return weights around which to solve again, and a lower bound on the objective."""
        root = self._relax(self.mandate, start)
        if not (branches and self.max_nodes):
            return root.weights, root.bound
        tolerance = _YEARLY_TOLERANCE / (self.mandate.periods_per_year or 1.0)
        best = _descend(self.mandate, self.function, root.weights, self.solve)
        nodes = [root]
        for _ in range(self.max_nodes // 2):
            if not nodes or nodes[0].bound >= best.objective - tolerance:
                break
            node = heapq.heappop(nodes)
            if node is not root:
                found = _descend(self.mandate, self.function, node.weights, self.solve)
                best = min(best, found, key=lambda solution: solution.objective)
            for child in self._branch(node):
                heapq.heappush(nodes, child)
        return best.weights, min(nodes[0].bound if nodes else math.inf, best.objective)

    def _branch(self, node: _RelaxedNode) -> list[_RelaxedNode]:
        """Return the relaxations on each side of the node's knot that are feasible."""
        if math.isnan(node.knot):
            return []
        parent = node.mandate._replace(explains_conflicts=False)
        is_divided = np.arange(parent.size) == node.asset
        below = (parent.lower, np.where(is_divided, node.knot, parent.upper))
        above = (np.where(is_divided, node.knot, parent.lower), parent.upper)
        children = []
        for lower, upper in (below, above):
            if lower.sum() > parent.budget_high + 1e-12 or upper.sum() < parent.budget_low - 1e-12:
                continue
            try:
                children.append(self._relax(parent.with_bounds(lower, upper), node.weights))
            except (InfeasibleError, DivergenceError):
                continue
        return children

    def _relax(self, mandate: Mandate, start: Floats | None) -> _RelaxedNode:
        lower = np.maximum(mandate.lower, -_LARGEST_OPEN_WEIGHT)
        upper = np.minimum(mandate.upper, _LARGEST_OPEN_WEIGHT)
        curved = self.curved.within(lower, upper)
        envelope = curved.convex_envelope(lower, upper)
        solution = self.solve_relaxed(mandate.adding(ConvexPiecewiseCost(envelope)), start)
        weights = solution.weights
        is_concave = curved.is_concave_knot
        shortfalls = np.where(is_concave.any(axis=1), curved.values(weights) - envelope.values(weights), 0.0)
        asset = int(shortfalls.argmax())
        knot = math.nan
        if shortfalls[asset] > 0:
            knots = curved.starts[asset, is_concave[asset]]
            knot = knots[np.abs(knots - weights[asset]).argmin()]
        return _RelaxedNode(solution.objective, next(self.numbers), mandate, weights, asset, knot)


def _specific_variances(risk: Risk, assets: Bools) -> Floats:
    """Return variances of these assets, and 0 for the others, that leave Σ − diag(variances) semi-definite.

    Without a factor model they are in proportion to each asset's variance given all the others.
    """
    if isinstance(risk, LowRankRisk) and (risk.signs > 0).all():
        return np.where(assets, risk.specific, 0.0)
    variances = np.zeros(len(assets))
    if not isinstance(risk, DenseRisk) and len(assets) > _MAX_ASSETS_TO_FACTORISE:
        return variances
    try:
        root = np.linalg.cholesky(risk.dense())
    except np.linalg.LinAlgError:
        return variances
    columns = solve_triangular(root, np.eye(len(assets))[:, assets], lower=True)
    precision = columns.T @ columns
    conditional = 1 / precision.diagonal()
    largest = np.linalg.eigvalsh(precision * np.sqrt(np.outer(conditional, conditional)))[-1]
    variances[assets] = conditional / largest
    return variances

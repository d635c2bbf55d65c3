"""An interior-point method for large programs with a dense block: a factor model, or scenarios.

It is Mehrotra's predictor-corrector method with Nesterov-Todd scaling W. With the slacks s = A x + b and the
multipliers z, each step solves

    [  P  −Aᵀ ] [dx]
    [ −A  −W² ] [dz]

as a `BorderedMatrix`. It runs on until rounding stops it, so that its answer needs no polishing.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import sparse

from vbport.numerics.arrays import Floats
from vbport.numerics.conic_program import StandardForm
from vbport.numerics.threads import one_blas_pool
from vbport.solvers.conic.bordered import BorderedMatrix, Entries, choose_border, join
from vbport.solvers.conic.solution import ConicSolution, Status, WarmStart
from vbport.solvers.conic.symmetric_cones import ConeScaling, SymmetricCones

_MAX_ITERATIONS = 120
_MAX_WARM_ITERATIONS = 25
_PATIENCE = 25  # the iterations within which the error must halve
# The error is the largest of the duality gap and the residuals, each relative to its terms.
_TOLERANCE = 1e-13
_LOOSE_TOLERANCE = 1e-9  # An error that steps no longer reduce is accepted up to this.
_CERTIFICATE_TOLERANCE = 1e-5  # It rules out every x up to its inverse times the size of the iterate.
_REGULARISATION = 1e-12
_MAX_REFINEMENTS = 5
_SOLVE_TOLERANCE = 1e-10
_REFINED_GAP = 1e-4  # Above this duality gap, a step is accurate enough without refinement.
_MAX_CORRECTORS = 2
_STEP_FRACTION = 0.99  # of the way to the boundary of the cones
# The start suits an objective near 1.
_FIRST_MARGIN = 0.1
_FIRST_GAP = 100.0
# The range of s ∘ z at a warm start. Above it, a cold one is as quick.
_LEAST_WARM_PRODUCT = 1e-14
_GREATEST_WARM_PRODUCT = 1e-3


class _ConicStep(NamedTuple):
    """A Newton step, with its parts in the cones as W scales them."""

    variables: Floats
    multipliers: Floats
    slacks: Floats
    scaled_multipliers: Floats
    scaled_slacks: Floats
    lengths: Floats  # how far the slacks, and the multipliers, can go along it: at most 1


@one_blas_pool
def solve_dense(
    form: StandardForm, linear: Floats, quadratic: sparse.csr_array, start: WarmStart | None = None
) -> ConicSolution | None:
    """Minimise ½ xᵀ quadratic x + linear · x. Return None if the method does not suit, or does not settle."""
    cones = SymmetricCones(form.inequalities, form.cone_sizes)
    matrix = _newton_matrix(form, quadratic, cones)
    if matrix is None:
        return None
    method = _PredictorCorrector(form, linear, quadratic, cones, matrix)
    solution = None
    if start is not None and len(start.slacks) == len(cones.owners):
        solution = _iterate(method, start)
    return solution or _iterate(method, None)


def _iterate(method: "_PredictorCorrector", start: WarmStart | None) -> ConicSolution | None:
    """Return the best iterate from this start, if it is accurate."""
    best = None
    errors: list[float] = []
    least_error = np.inf
    # A RuntimeError means that Newton's equations are singular.
    with np.errstate(all="ignore"), suppress(RuntimeError):
        if start is None:
            method.start_cold()
        elif not method.start_warm(start):
            return None
        for _ in range(_MAX_ITERATIONS if start is None else _MAX_WARM_ITERATIONS):
            error = method.evaluate()
            if method.proves_infeasibility():
                return ConicSolution(Status.INFEASIBLE)
            patience = 1 if least_error <= _LOOSE_TOLERANCE else _PATIENCE
            errors.append(error)
            has_stalled = min(errors[-patience:]) > 0.5 * min(errors[:-patience], default=np.inf)
            if error < least_error:
                least_error = error
                best = method.solution()
            if has_stalled or not _TOLERANCE < error < np.inf:
                break
            method.advance()
    return best if least_error <= _LOOSE_TOLERANCE else None


def _newton_matrix(
    form: StandardForm, quadratic: sparse.csr_array, cones: SymmetricCones
) -> BorderedMatrix | None:
    """Lay out Newton's equations: x, z, and two more nodes a second-order cone, for the u and v of its W²."""
    rows, width = form.matrix.shape
    extra = len(form.cone_sizes)
    constraints = form.matrix.tocoo()
    curvatures = sparse.tril(quadratic, -1)
    constant = join(
        Entries(width + constraints.row.astype(np.int64), constraints.col, -constraints.data),
        Entries(curvatures.row, curvatures.col, curvatures.data),
    )
    cone_rows = width + np.arange(form.linear_rows, rows)
    nodes = width + rows + cones.owners[form.inequalities :] - form.inequalities
    varying = Entries(np.append(nodes, nodes + extra), np.tile(cone_rows, 2), np.ones(2 * len(nodes)))
    is_variable = np.arange(width + rows + 2 * extra) < width
    has_diagonal = np.ones(len(is_variable), bool)
    has_diagonal[:width] = quadratic.diagonal() > 0
    has_diagonal[width : width + form.equalities] = False
    border = choose_border(constant, varying, is_variable, has_diagonal)
    return None if border is None or not border.any() else BorderedMatrix(constant, varying, border)


class _PredictorCorrector:
    """The iterate of the method. `slacks` are those of the cones: an equality has none."""

    def __init__(
        self,
        form: StandardForm,
        linear: Floats,
        quadratic: sparse.csr_array,
        cones: SymmetricCones,
        matrix: BorderedMatrix,
    ) -> None:
        self.form = form
        self.linear = linear
        self.quadratic = quadratic
        self.cones = cones
        self.matrix = matrix
        self.in_cones = slice(form.equalities, None)
        self.gap = np.inf
        counts = [len(linear), len(form.offsets), 2 * len(form.cone_sizes)]
        self.regularisation = _REGULARISATION * np.repeat([1.0, -1.0, 0.0], counts)

    def start_cold(self) -> None:
        """Start from the least-squares solution, with its slacks inside the cones and every s ∘ z equal."""
        cones = self.cones
        self._factorise(ConeScaling(cones, cones.identity, cones.identity))
        self.variables, residuals = self._solve(-self.linear, self.form.offsets)
        self.slacks = -residuals[self.in_cones]
        self.slacks[cones.heads] += np.maximum(_FIRST_MARGIN - cones.margins(self.slacks), 0.0)
        self.multipliers = np.zeros(len(residuals))
        centre = _FIRST_GAP / cones.count
        self.multipliers[self.in_cones] = cones.quotient(centre * cones.identity, self.slacks)

    def start_warm(self, start: WarmStart) -> bool:
        """Start from a similar program's solution, and return whether it is similar enough.

        A Newton step keeps its active set. The further that leaves the cones, the higher s ∘ z starts.
        """
        cones = self.cones
        self.slacks, multipliers = cones.split(start.slacks - start.multipliers, _LEAST_WARM_PRODUCT)
        self.variables = np.zeros(len(self.linear))
        self.multipliers = np.append(np.zeros(self.form.equalities), multipliers)
        self.evaluate()
        scaling = ConeScaling(cones, self.slacks, multipliers)
        self._factorise(scaling)
        step = self._step(scaling, np.zeros(len(multipliers)))
        self.variables = step.variables
        self.multipliers += step.multipliers
        slacks = self.slacks + step.slacks
        multipliers = self.multipliers[self.in_cones]
        outside = np.minimum(np.minimum(cones.margins(slacks), cones.margins(multipliers)), 0.0)
        product = float(outside @ outside) / cones.count + _LEAST_WARM_PRODUCT
        self.slacks, self.multipliers[self.in_cones] = cones.split(slacks - multipliers, product)
        return product < _GREATEST_WARM_PRODUCT

    def evaluate(self) -> float:
        """Compute the residuals of the optimality conditions, and return the error."""
        form = self.form
        curved = self.quadratic @ self.variables
        self.forces = self.multipliers @ form.matrix  # Aᵀz
        self.dual_residual = curved + self.linear - self.forces
        self.primal_residual = form.matrix @ self.variables + form.offsets
        self.primal_residual[self.in_cones] -= self.slacks
        self.objective = float(self.variables @ (0.5 * curved + self.linear))
        self.gap = float(self.slacks @ self.multipliers[self.in_cones])
        size = 1 + np.abs(self.variables).max()
        primal = np.abs(self.primal_residual / (size + np.abs(form.offsets))).max()
        dual = np.abs(self.dual_residual).max() / (1 + np.abs(self.multipliers).max())
        return float(np.max([self.gap / (1 + abs(self.objective)), primal, dual]))

    def proves_infeasibility(self) -> bool:
        """Whether Aᵀz = 0 and b·z < 0, which by Farkas' lemma leaves no x with A x + b in the cones."""
        shortfall = -float(self.form.offsets @ self.multipliers)
        reach = np.abs(self.forces) * np.maximum(np.abs(self.variables), 1.0)
        return bool(reach.max() < _CERTIFICATE_TOLERANCE * shortfall)

    def solution(self) -> ConicSolution:
        """Return the iterate. Its bound is the Lagrangian, less what the dual residual could hide."""
        lagrangian = self.objective - self.gap - self.multipliers @ self.primal_residual
        bound = lagrangian - np.abs(self.dual_residual) @ np.abs(self.variables)
        return ConicSolution(Status.OPTIMAL, self.variables, self.multipliers, float(bound), is_precise=True)

    def advance(self) -> None:
        """Take a predictor-corrector step."""
        cones = self.cones
        scaling = ConeScaling(cones, self.slacks, self.multipliers[self.in_cones])
        self._factorise(scaling)
        predictor = self._step(scaling, np.zeros(len(self.slacks)))
        slacks, multipliers = _scaled_point(scaling, predictor, predictor.lengths)
        centre = float(slacks @ multipliers / self.gap) ** 3 * self.gap / cones.count
        second_order = cones.product(predictor.scaled_slacks, predictor.scaled_multipliers)
        target = centre * cones.identity - second_order
        step = self._step(scaling, target)
        for _ in range(_MAX_CORRECTORS):
            if step.lengths.min() > 0.9:
                break
            # Gondzio's corrector aims at a longer step, and moves its outlying products towards the centre.
            products = cones.product(*_scaled_point(scaling, step, np.minimum(1.2 * step.lengths + 0.2, 1.0)))
            shortfalls = cones.clip(products, 0.1 * centre, 10 * centre) - products
            target = target + cones.clip(shortfalls, -10 * centre, np.inf)
            corrected = self._step(scaling, target)
            if corrected.lengths.sum() < 1.01 * step.lengths.sum():
                break
            step = corrected
        primal_length, dual_length = step.lengths
        self.variables = self.variables + primal_length * step.variables
        self.slacks = self.slacks + primal_length * step.slacks
        self.multipliers = self.multipliers + dual_length * step.multipliers

    def _step(self, scaling: ConeScaling, target: Floats) -> _ConicStep:
        """Return the step that removes the residuals, and takes the scaled products s ∘ z to `target`."""
        form = self.form
        change = self.cones.quotient(target, scaling.point) - scaling.point  # W dz + W⁻¹ ds
        by_row = self.primal_residual.copy()
        by_row[self.in_cones] -= scaling.times(change)
        variables, multipliers = self._solve(-self.dual_residual, by_row)
        scaled_multipliers = scaling.times(multipliers[self.in_cones])
        slacks = scaling.times(change - scaled_multipliers)
        if form.cone_sizes:  # There W loses digits, so the slacks are taken from the constraints.
            slacks[form.inequalities :] = (form.matrix @ variables + self.primal_residual)[form.linear_rows :]
        scaled_slacks = scaling.solve(slacks)
        longest = np.array([scaling.longest_step(scaled_slacks), scaling.longest_step(scaled_multipliers)])
        lengths = np.minimum(_STEP_FRACTION * longest, 1.0)
        if self.quadratic.nnz:  # The dual residual then depends on x, and falls only if both move alike.
            lengths[:] = lengths.min()
        return _ConicStep(variables, multipliers, slacks, scaled_multipliers, scaled_slacks, lengths)

    def _factorise(self, scaling: ConeScaling) -> None:
        form = self.form
        squares, added, removed = scaling.square()
        ones = np.ones(len(form.cone_sizes))
        by_row = np.append(np.zeros(form.equalities), -squares)
        diagonal = np.concatenate((self.quadratic.diagonal(), by_row, ones, -ones))
        varying = np.append(added[form.inequalities :], removed[form.inequalities :])
        self.matrix.factorise(diagonal + self.regularisation, varying)

    def _solve(self, by_variable: Floats, by_row: Floats) -> tuple[Floats, Floats]:
        """Solve Newton's equations for these right sides."""
        right_side = np.concatenate((by_variable, by_row, np.zeros(2 * len(self.form.cone_sizes))))
        solution = self.matrix.solve(right_side)
        if self.gap < _REFINED_GAP:
            solution = self._refine(solution, right_side)
        variables, multipliers, _ = np.split(solution, np.cumsum([len(by_variable), len(by_row)]))
        return variables, multipliers

    def _refine(self, solution: Floats, right_side: Floats) -> Floats:
        """Remove the effects of rounding and of the regularisation, by iterative refinement."""
        best = solution
        least_error = np.inf
        for _ in range(_MAX_REFINEMENTS):
            residual = right_side - self.matrix.times(solution) + self.regularisation * solution
            error = np.abs(residual).max()
            if error < least_error:
                best = solution
            if not _SOLVE_TOLERANCE * np.abs(right_side).max() < error < 0.2 * least_error:
                break
            least_error = error
            solution = solution + self.matrix.solve(residual)
        return best


def _scaled_point(scaling: ConeScaling, step: _ConicStep, lengths: Floats) -> tuple[Floats, Floats]:
    """Return the scaled slacks and multipliers after a step of these two lengths."""
    slacks = scaling.point + lengths[0] * step.scaled_slacks
    return slacks, scaling.point + lengths[1] * step.scaled_multipliers

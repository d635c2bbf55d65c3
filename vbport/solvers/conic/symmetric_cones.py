"""The algebra of a product of half-lines and second-order cones, for an interior-point method.

A half-line is the second-order cone {(t, v): ‖v‖ ≤ t} with an empty v, so one set of formulas serves both.
The notation is that of Vandenberghe (2010), "The CVXOPT linear and quadratic cone program solvers".
"""

from collections.abc import Callable

import numpy as np

from vbport.numerics.arrays import Floats


class SymmetricCones:
    """The cones of a vector: first `half_lines` single entries, and then blocks (t, v) of these sizes."""

    def __init__(self, half_lines: int, cone_sizes: list[int]) -> None:
        sizes = np.array([1] * half_lines + cone_sizes, dtype=np.int64)
        self.count = len(sizes)
        self.heads = sizes.cumsum() - sizes  # the place of each cone's t
        self.owners = np.repeat(np.arange(self.count), sizes)  # the cone of each entry
        self.identity = np.zeros(len(self.owners))
        self.identity[self.heads] = 1.0
        self.reflection = 2 * self.identity - 1  # J, which turns (t, v) into (t, −v)

    def inner(self, left: Floats, right: Floats) -> Floats:
        """Return the inner product within each cone."""
        return np.bincount(self.owners, left * right, self.count).astype(np.float64, copy=False)

    def tail_norms(self, vector: Floats) -> Floats:
        """Return each cone's ‖v‖."""
        return np.sqrt(self.inner(vector, vector * (1 - self.identity)))

    def margins(self, vector: Floats) -> Floats:
        """Return each cone's t − ‖v‖, which is positive inside it."""
        return vector[self.heads] - self.tail_norms(vector)

    def magnitudes(self, vector: Floats) -> Floats:
        """Return each cone's √(t² − ‖v‖²)."""
        heads = vector[self.heads]
        tails = self.tail_norms(vector)
        return np.asarray(np.sqrt((heads - tails) * (heads + tails)))

    def product(self, left: Floats, right: Floats) -> Floats:
        """Return the Jordan product (t, v) ∘ (u, y) = (t u + v·y, t y + u v)."""
        product = left[self.heads][self.owners] * right + right[self.heads][self.owners] * left
        product[self.heads] = self.inner(left, right)
        return np.asarray(product)

    def quotient(self, product: Floats, left: Floats) -> Floats:
        """Return the x for which left ∘ x = product."""
        heads = self.inner(self.reflection * left, product) / self.magnitudes(left) ** 2
        quotient = (product - heads[self.owners] * left) / left[self.heads][self.owners]
        quotient[self.heads] = heads
        return np.asarray(quotient)

    def clip(self, vector: Floats, low: float, high: float) -> Floats:
        """Return the vector with each cone's eigenvalues, t ± ‖v‖, clipped to this range."""
        return self._map_eigenvalues(vector, lambda eigenvalues: eigenvalues.clip(low, high))

    def split(self, difference: Floats, product: float) -> tuple[Floats, Floats]:
        """Return the s and z inside the cones for which s − z = difference and s ∘ z = product × identity."""

        def positive_root(eigenvalues: Floats) -> Floats:
            larger = (np.abs(eigenvalues) + np.sqrt(eigenvalues**2 + 4 * product)) / 2
            return np.where(eigenvalues > 0, larger, product / larger)

        return self._map_eigenvalues(difference, positive_root), self._map_eigenvalues(
            -difference, positive_root
        )

    def rotate(self, axis: Floats, vector: Floats) -> Floats:
        """Apply the hyperbolic rotation that takes the identity to `axis`, whose magnitudes are 1."""
        heads = self.inner(axis, vector)
        shares = (heads + vector[self.heads]) / (1 + axis[self.heads])
        rotated = vector + shares[self.owners] * axis
        rotated[self.heads] = heads
        return np.asarray(rotated)

    def _map_eigenvalues(self, vector: Floats, function: Callable[[Floats], Floats]) -> Floats:
        heads = vector[self.heads]
        tails = self.tail_norms(vector)
        greater = function(heads + tails)
        lesser = function(heads - tails)
        mapped = vector * ((greater - lesser) / np.maximum(2 * tails, 1e-150))[self.owners]
        mapped[self.heads] = (greater + lesser) / 2
        return np.asarray(mapped)


class ConeScaling:
    """The Nesterov-Todd scaling: the symmetric W for which W z = W⁻¹ s, which is `point`.

    In each cone W is `scales` times the rotation to `axis`.
    """

    def __init__(self, cones: SymmetricCones, slacks: Floats, multipliers: Floats) -> None:
        self.cones = cones
        slack_sizes = cones.magnitudes(slacks)
        multiplier_sizes = cones.magnitudes(multipliers)
        unit_slacks = slacks / slack_sizes[cones.owners]
        unit_multipliers = multipliers / multiplier_sizes[cones.owners]
        lengths = np.sqrt(2 + 2 * cones.inner(unit_slacks, unit_multipliers))
        self.axis = (unit_slacks + cones.reflection * unit_multipliers) / lengths[cones.owners]
        self.scales = np.sqrt(slack_sizes / multiplier_sizes)[cones.owners]
        self.point = self.times(multipliers)
        self._sizes = cones.magnitudes(self.point)[cones.owners]

    def times(self, vector: Floats) -> Floats:
        """Return W @ vector."""
        return self.scales * self.cones.rotate(self.axis, vector)

    def solve(self, vector: Floats) -> Floats:
        """Return W⁻¹ @ vector."""
        return self.cones.rotate(self.cones.reflection * self.axis, vector) / self.scales

    def square(self) -> tuple[Floats, Floats, Floats]:
        """Return d, u and v, where in each cone W² = diag(d) + u uᵀ − v vᵀ.

        u and v are eigenvectors, so the least eigenvalue is not lost in the rounding of the greatest.
        """
        cones = self.cones
        tails = cones.tail_norms(self.axis)
        stretch = (self.axis[cones.heads] + tails)[cones.owners]
        direction = self.axis / np.maximum(tails, 1e-150)[cones.owners]
        direction[cones.heads] = 1.0
        added = self.scales * np.sqrt(np.maximum(stretch**2 - 1, 0.0) / 2) * direction
        return self.scales**2, added, cones.reflection * added / stretch

    def longest_step(self, scaled_step: Floats) -> float:
        """Return the length at which `point` + length × `scaled_step` leaves the cones, or a huge number."""
        cones = self.cones
        relative = cones.rotate(cones.reflection * self.point / self._sizes, scaled_step) / self._sizes
        return 1 / max(-float(cones.margins(relative).min()), 1e-30)

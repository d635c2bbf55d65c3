"""Search spaces: named parameters, and their mapping to and from the unit cube.

Surrogates and optimisers see only points of the unit cube, and black boxes only parameters.
"""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from vbport.errors import OptionError
from vbport.numerics.arrays import Floats
from vbport.search.spaces.categorical_values import copy_choice
from vbport.search.spaces.dimensions import (
    Categorical,
    Dimension,
    NumericRange,
    parse_dimensions,
    parse_range,
)
from vbport.search.spaces.quasi_newton import FeasibleRegion


class SearchSpace:
    """A search space of numeric and categorical parameters. A point has `size` columns, each from 0 to 1.

    `columns` gives each parameter's slice of a point. `categorical` names the categorical parameters, and
    `discrete` those and the ranges with a step.
    """

    budget: tuple[float, float] | None = None  # the range of the parameters' sum

    def __init__(self, dimensions: Mapping[str, Any]) -> None:
        self.dimensions: dict[str, Dimension] = parse_dimensions(dimensions)
        self.columns: dict[str, slice] = {}
        self.size = 0
        for name, dimension in self.dimensions.items():
            self.columns[name] = slice(self.size, self.size + dimension.width)
            self.size += dimension.width
        self.discrete = [
            name
            for name, dimension in self.dimensions.items()
            if isinstance(dimension, Categorical) or dimension.step is not None
        ]
        self.categorical = [
            name for name, dimension in self.dimensions.items() if isinstance(dimension, Categorical)
        ]

    @property
    def n_points(self) -> float:
        """The number of distinct points, which is infinite if any range is continuous."""
        counts = [dimension.n_values for dimension in self.dimensions.values()]
        return math.inf if math.inf in counts else math.prod(counts)

    def to_unit(self, params: Mapping[str, Any]) -> Floats:
        """Encode parameters as a point of the unit cube."""
        return np.hstack([dimension.encode(params[name]) for name, dimension in self.dimensions.items()])

    def from_unit(self, point: Floats) -> dict[str, Any]:
        """Decode a point of the unit cube into parameters."""
        return {
            name: dimension.from_unit(point[self.columns[name]])
            for name, dimension in self.dimensions.items()
        }

    def to_argument(self, params: Mapping[str, Any]) -> Any:
        """Return the parameters in the form that the black box takes, which here is a dict."""
        return dict(params)

    def copied_argument(self, params: Mapping[str, Any]) -> Any:
        """Return the black box's argument with every value copied, so that it is safe to modify."""
        return self.to_argument({name: copy_choice(value) for name, value in params.items()})

    def project(self, points: Floats) -> Floats:
        """Return the nearest valid points: inside the cube, on whole steps, and one-hot where categorical."""
        projected = np.clip(points, 0.0, 1.0)
        for name in self.discrete:
            dimension = self.dimensions[name]
            columns = self.columns[name]
            if isinstance(dimension, Categorical):
                projected[:, columns] = np.eye(dimension.width)[points[:, columns].argmax(axis=1)]
            else:
                projected[:, columns] = dimension.encode(dimension.decode(projected[:, columns]))
        return projected

    def from_uniform(self, uniform: Floats) -> Floats:
        """Transform uniform points of the cube (count × size) into evenly spread points of the space."""
        return self.project(uniform)

    def sample(self, count: int, generator: np.random.Generator) -> Floats:
        """Draw `count` random points."""
        return self.from_uniform(generator.random((count, self.size)))

    def latin_hypercube(self, count: int, seed: int) -> Floats:
        """Return a Latin hypercube design: every column has one point in each of `count` equal cells."""
        generator = np.random.default_rng(seed)
        cells = generator.permuted(np.tile(np.arange(count), (self.size, 1)), axis=1).T
        return self.from_uniform(np.ascontiguousarray((cells + generator.random(cells.shape)) / count))

    def feasible_region(self, starts: Floats, *, fixed: Iterable[str] = ()) -> FeasibleRegion:
        """Return the constraints on a local optimisation from each start, with `fixed` parameters held."""
        lower = np.zeros_like(starts)
        upper = np.ones_like(starts)
        for name in fixed:
            columns = self.columns[name]
            lower[:, columns] = starts[:, columns]
            upper[:, columns] = starts[:, columns]
        return FeasibleRegion(lower, upper, np.zeros(self.size), -np.inf, np.inf)

    def neighbours(self, point: Floats) -> Floats:
        """Return the points that differ from `point` by one step or in one categorical parameter."""
        moved = []
        for name in self.discrete:
            dimension = self.dimensions[name]
            columns = self.columns[name]
            if isinstance(dimension, Categorical):
                block = np.eye(dimension.width)
            else:
                steps = np.array([[-1.0], [1.0]]) * (dimension.step or 0)
                adjacent = dimension.decode(point[columns]) + steps
                block = dimension.encode(np.clip(adjacent, dimension.low, dimension.high))
            rows = np.tile(point, (len(block), 1))
            rows[:, columns] = block
            moved.append(rows)
        return np.vstack(moved) if moved else np.empty((0, self.size))


class Box(SearchSpace):
    """A search space of continuous ranges, for a black box that takes a vector."""

    def __init__(self, ranges: Mapping[str, NumericRange], labels: list[Any] | None = None) -> None:
        super().__init__(ranges)
        self.labels = labels  # what the user calls the entries of the vector, if anything
        self.lower = np.array([dimension.low for dimension in ranges.values()])
        self.upper = np.array([dimension.high for dimension in ranges.values()])
        self.widths = self.upper - self.lower

    def to_unit(self, params: Mapping[str, Any]) -> Floats:
        return (self.to_argument(params) - self.lower) / np.where(self.widths > 0, self.widths, 1.0)

    def from_unit(self, point: Floats) -> dict[str, Any]:
        return dict(zip(self.dimensions, self._vector(point).tolist(), strict=True))

    def to_argument(self, params: Mapping[str, Any]) -> Floats:
        return np.array([params[name] for name in self.dimensions])

    def _vector(self, point: Floats) -> Floats:
        return np.clip(self.lower + point * self.widths, self.lower, self.upper)


def parse_bounds(bounds: Any) -> Box:
    """Parse the user's `bounds`: [(low, high), ...], {name: (low, high)} or a `Box`."""
    if isinstance(bounds, Box):
        return bounds
    try:
        if isinstance(bounds, Mapping):
            ends = {str(name): (low, high) for name, (low, high) in bounds.items()}
        else:
            ends = {f"x{i}": (low, high) for i, (low, high) in enumerate(bounds)}
    except (TypeError, ValueError):
        ends = {}
    if not ends:
        raise OptionError(f"`bounds` is {bounds!r}. Give one pair for each variable: [(low, high), ...].")
    labels = list(bounds) if isinstance(bounds, Mapping) else None
    return Box({name: parse_range(name, *pair) for name, pair in ends.items()}, labels)

"""Maximising an acquisition function over a search space, by random screening and multi-start BFGS."""

import numpy as np

from vbport.numerics.arrays import Floats
from vbport.search.acquisitions.functions import Acquisition
from vbport.search.spaces.quasi_newton import multistart_bfgs
from vbport.search.spaces.space import SearchSpace

_SAME_POINT = 1e-7  # the distance in every column within which two points count as one


def maximize_acquisition(
    acquisition: Acquisition,
    space: SearchSpace,
    generator: np.random.Generator,
    *,
    near: Floats,
    avoid: Floats,
    candidates: int = 256,
    starts: int = 5,
    steps: int = 60,
    tolerance: float = 1e-3,
) -> Floats:
    """Return the best point found by scoring random candidates and optimising locally from the best ones.

    Half the candidates lie around the rows of `near`, the good points so far with the best first.
    No row of `avoid` is returned while another candidate is left. A local optimisation stops when its
    predicted gain is below `tolerance`.
    """
    pool = space.sample(candidates // 2 if len(near) else candidates, generator)
    scores = acquisition(pool, False)[0]
    n_global_starts = starts // 2 if len(near) else starts
    origins = pool[np.argsort(-scores)[:n_global_starts]]
    if len(near):
        local = _sample_around(space, near, candidates // 2, generator)
        local_scores = acquisition(local, False)[0]
        local_origins = local[np.argsort(-local_scores)[: starts - len(origins)]]
        origins = np.vstack([origins, local_origins])
        pool = np.vstack([pool, local])
        scores = np.concatenate([scores, local_scores])
    optima, optimum_scores = _maximize_locally(
        acquisition, space, origins, space.categorical, steps, tolerance
    )
    if space.discrete:
        optima, optimum_scores = _round_and_refine(acquisition, space, optima, steps, tolerance)
    pool = np.vstack([optima, pool])
    scores = np.concatenate([optimum_scores, scores])
    ranked = pool[np.argsort(-scores, kind="stable")]
    return next((point for point in ranked if is_new_point(point, avoid)), ranked[0])


def is_new_point(point: Floats, tried: Floats) -> bool:
    """Return whether `point` differs from every row of `tried`."""
    if not len(tried):
        return True
    return bool(np.abs(tried - point).max(axis=1).min() > _SAME_POINT)


def _sample_around(space: SearchSpace, near: Floats, count: int, generator: np.random.Generator) -> Floats:
    """Draw points around the rows of `near`, at distances from a thousandth of the cube to a third of it."""
    centres = near[generator.integers(len(near), size=count)]
    centres[::3] = near[0]
    radii = 10.0 ** generator.uniform(-3.0, -0.5, (count, 1)) / np.sqrt(space.size)
    points = centres + radii * generator.standard_normal(centres.shape)
    if space.discrete:  # A small perturbation never changes a discrete parameter, so some are resampled.
        resampled = space.sample(count, generator)
        for name in space.discrete:
            rows = generator.random(count) < 0.5 / len(space.discrete)
            points[rows, space.columns[name]] = resampled[rows, space.columns[name]]
    return space.project(points)


def _maximize_locally(
    acquisition: Acquisition,
    space: SearchSpace,
    origins: Floats,
    fixed: list[str],
    steps: int,
    tolerance: float,
) -> tuple[Floats, Floats]:
    """Return the local maximum from each origin and its score, with the `fixed` parameters held."""

    def negated(points: Floats) -> tuple[Floats, Floats]:
        values, gradients = acquisition(points, True)
        return -values, -gradients

    region = space.feasible_region(origins, fixed=fixed)
    optima, losses = multistart_bfgs(
        negated, origins, region, steps=steps, tolerance=tolerance, first_step=0.03
    )
    return optima, -losses


def _round_and_refine(
    acquisition: Acquisition, space: SearchSpace, optima: Floats, steps: int, tolerance: float
) -> tuple[Floats, Floats]:
    """Round the discrete parameters, score their neighbours, and re-optimise the continuous parameters."""
    rounded = space.project(optima)
    pool = np.vstack([rounded, *map(space.neighbours, rounded)])
    scores = acquisition(pool, False)[0]
    if len(space.discrete) == len(space.dimensions):
        return pool, scores
    best = pool[np.argsort(-scores)[:2]]
    refined, refined_scores = _maximize_locally(
        acquisition, space, best, space.discrete, steps // 2, tolerance
    )
    return np.vstack([refined, pool]), np.concatenate([refined_scores, scores])

"""The compiled loop of Gibbs sweeps: latent variables, then coefficients, then the noise covariance.

`conditionals.py` names the shapes and the letters.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from vbport.inference.gibbs.conditionals import (
    GibbsSettings,
    draw_coefficients_by_eigen,
    draw_coefficients_by_row,
    draw_latent_variables,
    draw_precision_root,
    rescale_jointly,
)
from vbport.inference.gibbs.rows import GibbsData
from vbport.numerics.arrays import Floats
from vbport.numerics.jit import kernel
from vbport.numerics.lapack import column_gram, eigen_rows, multiply, solve_rows

# Up to this many rows of coefficients, a Cholesky factor for each beats one eigendecomposition for all.
_FEW_REGRESSORS = 8


class DrawBuffers(NamedTuple):
    """The output arrays for draws, with the assets in their original order. An empty array stores nothing."""

    means: Floats  # draws × d
    covariances: Floats  # draws × d × d
    coefficients: Floats  # draws × k × d
    coefficient_sum: Floats  # k × d


@kernel
def run_sweeps(
    rows: GibbsData,
    settings: GibbsSettings,
    coefficients: Floats,
    precision_root: Floats,
    first: int,
    last: int,
    thin: int,
    buffers: DrawBuffers,
    generator: Generator,
) -> tuple[Floats, Floats]:
    """Run sweeps `first` to `last`, and return the new `coefficients` (k × d) and `precision_root` (d × d).

    A sweep draws the rows' scales and missing values given B and Σ, then B given Σ, then Σ given B.
    Warm-up sweeps have negative numbers; of the rest, every `thin`-th goes to `buffers`.
    """
    heavy_tails = settings.tail_dof < np.inf
    noise_is_known = settings.dof == np.inf
    design = rows.design
    values = rows.values
    total_scale = 0.0
    cross = multiply(design, values, True, False)
    noise_root = _noise_root(precision_root)
    noise = column_gram(noise_root)
    for sweep in range(first, last):
        if settings.has_latent_rows:
            design, values, total_scale = draw_latent_variables(
                rows, settings, coefficients, precision_root, generator
            )
            cross = multiply(design, values, True, False)
        gram_diagonal = rows.gram_diagonal
        axes = cross
        rotated_cross = cross
        if heavy_tails:
            axes = column_gram(design)
            gram_diagonal = eigen_rows(axes)
            rotated_cross = multiply(axes, cross, False, False)
        if len(cross) <= _FEW_REGRESSORS:
            coefficients = draw_coefficients_by_row(
                settings, gram_diagonal, rotated_cross, noise_root, noise, generator
            )
        else:
            coefficients = draw_coefficients_by_eigen(
                settings, gram_diagonal, rotated_cross, noise_root, generator
            )
        if heavy_tails:
            coefficients = multiply(axes, coefficients, True, False)
        if not noise_is_known:
            precision_root = draw_precision_root(rows, settings, design, values, coefficients, generator)
            if heavy_tails:
                rescale_jointly(rows, settings, precision_root, total_scale, generator)
            noise_root = _noise_root(precision_root)
            noise = column_gram(noise_root)
        if sweep >= 0 and (sweep + 1) % thin == 0:
            _store_draw(buffers, sweep // thin, settings, coefficients, noise)
    return coefficients, precision_root


@kernel
def _noise_root(precision_root: Floats) -> Floats:
    """Return R = F⁻ᵀ (d × d), a root of the noise covariance, given the root F of its precision."""
    root = np.zeros(precision_root.shape)
    for a in range(len(root)):
        root[a, a] = 1.0
    solve_rows(precision_root, root, False)
    return root


@kernel
def _store_draw(
    buffers: DrawBuffers, draw: int, settings: GibbsSettings, coefficients: Floats, noise: Floats
) -> None:
    """Store a draw: the next period's mean Bᵀx, the `coefficients` B (k × d) and the `noise` (d × d)."""
    order = settings.order
    for i in range(len(coefficients)):
        for a in range(len(order)):
            buffers.means[draw, order[a]] += settings.regressor[i] * coefficients[i, a]
            buffers.coefficient_sum[i, order[a]] += coefficients[i, a]
            if len(buffers.coefficients):
                buffers.coefficients[draw, i, order[a]] = coefficients[i, a]
    if len(buffers.covariances):
        for a in range(len(order)):
            for b in range(len(order)):
                buffers.covariances[draw, order[a], order[b]] = noise[a, b]

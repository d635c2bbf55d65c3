"""`vbport compile`: compile every Numba kernel ahead of time."""

from typing import Annotated

import typer


def compile_kernels(progress: Annotated[bool, typer.Option(help="Show a progress bar.")] = True) -> None:
    """Compile the numerical kernels once, so that no later run waits. For container images and clusters.

    vbport compile
    NUMBA_CACHE_DIR=/opt/vbport-cache vbport compile
    """
    from vbport.cli.jit_warmup import compile_all

    compile_all(progress=progress)

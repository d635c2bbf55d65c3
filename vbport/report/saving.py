"""The `path` that every public plot takes. Importing this does not load Matplotlib."""

import os
from typing import TYPE_CHECKING, TypeAlias

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PicturePath: TypeAlias = str | os.PathLike[str] | None


def saved(figure: "Figure", path: PicturePath) -> "Figure":
    """The figure, also written to `path` if there is one."""
    from vbport.report.style import save_figure

    if path is not None:
        save_figure(figure, path)
    return figure

"""Saving a plot to its optional `path`. Importing this does not load Matplotlib."""

import os
from typing import TYPE_CHECKING, TypeAlias

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PicturePath: TypeAlias = str | os.PathLike[str] | None


def save_if_path_given(figure: "Figure", path: PicturePath) -> "Figure":
    """Return the figure, after writing it to `path` if one is given."""
    from vbport.report.style import save_figure

    if path is not None:
        save_figure(figure, path)
    return figure

"""The Matplotlib style that every vbport plot shares, and saving a figure.

    with styled_figure(height=3.5) as figure:
        axes = figure.subplots()
        (line,) = axes.plot(x, y)
        axes.set_title(escape_label(name))
        add_legend(axes, [line], [name])
    save_figure(figure, "plot.png")

Figures are made without pyplot, so they open no window, need no closing and leave no global state.
"""

import io
import os
import re
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.legend import Legend
from matplotlib.rcsetup import cycler
from matplotlib.ticker import FuncFormatter

from vbport.errors import OptionError
from vbport.support.files import atomic_write, check_writable

# The first six are Okabe and Ito's, which readers with colour blindness can tell apart.
PALETTE = (
    "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9",
    "#5D3A9B", "#8C6D31", "#999933", "#882255",
)  # fmt: skip
INK = "#1F2933"
MUTED = "#7B8794"
FAINT = "#E4E7EB"
FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")

_RC_PARAMS: dict[Any, Any] = {
    "axes.axisbelow": True,
    "axes.edgecolor": MUTED,
    "axes.facecolor": "white",
    "axes.grid": True,
    "axes.labelcolor": INK,
    "axes.prop_cycle": cycler(color=PALETTE),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "axes.titleweight": "bold",
    "date.converter": "concise",
    "figure.facecolor": "white",
    "font.size": 9.5,
    "grid.color": FAINT,
    "grid.linewidth": 0.7,
    "legend.frameon": False,
    "lines.linewidth": 1.5,
    "svg.fonttype": "none",
    "svg.hashsalt": "vbport",
    "text.color": INK,
    "text.parse_math": True,  # `escape_label` escapes dollars, and only the parser takes the escapes off.
    "text.usetex": False,
    "xtick.color": MUTED,
    "xtick.labelcolor": INK,
    "ytick.color": MUTED,
    "ytick.labelcolor": INK,
}
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


# Matplotlib's settings belong to the whole process, so threads that overlapped would leave ours in place.
_rc_params_lock = threading.RLock()


class _StyledFigure(Figure):
    """A figure that applies vbport's style whenever it is saved or shown in a notebook."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        # Most ticks are only made when the figure is drawn.
        with _rc_params_lock, matplotlib.rc_context(_RC_PARAMS):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        """Return the picture for a notebook, which shows a plain Figure only once pyplot has been loaded."""
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=110)
        return picture.getvalue()


@contextmanager
def styled_figure(*, width: float = 8.0, height: float = 4.0) -> Iterator[Figure]:
    """Yield an empty figure, sized in inches. What is drawn inside the block takes vbport's style."""
    with _rc_params_lock, matplotlib.rc_context(_RC_PARAMS):
        figure = _StyledFigure(figsize=(width, height), layout="constrained")
        FigureCanvasAgg(figure)
        yield figure


def lay_out(figure: Figure) -> None:
    """Fix the layout for the figure's present size. Saving then draws it once, and not twice."""
    with _rc_params_lock, matplotlib.rc_context(_RC_PARAMS | {"figure.autolayout": False}):
        ConstrainedLayoutEngine().execute(figure)
        figure.set_layout_engine(None)


def escape_label(name: object, limit: int | None = None) -> str:
    """Escape a user's text so that Matplotlib draws it unchanged, and cut it to `limit` characters."""
    text = _UNPRINTABLE.sub(" ", str(name))
    if limit is not None and len(text) > limit:
        text = text[: limit - 1] + "…"
    return text.replace("$", r"\$")


def add_legend(
    owner: Axes | Figure, handles: Sequence[Artist], names: Iterable[object], **options: Any
) -> Legend:
    """Add a legend of the names as they are written, to the right of the plot unless `loc` is given."""
    if "loc" not in options:
        beside_axes = {"loc": "upper left", "bbox_to_anchor": (1.01, 1.0), "borderaxespad": 0.0}
        options |= beside_axes if isinstance(owner, Axes) else {"loc": "outside right upper"}
    # Names go in afterwards, because matplotlib leaves out a label that starts with an underscore.
    legend = owner.legend(handles, ["-"] * len(handles), **options)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set_text(escape_label(name, limit=32))
    return legend


def percent_formatter() -> FuncFormatter:
    """Return a formatter of ticks as percentages: 0.025 reads 2.5%."""
    return FuncFormatter(lambda value, _: f"{round(100 * value, 8) + 0.0:,g}%".replace("-", "−"))


def check_picture_path(path: str | os.PathLike[str]) -> Path:
    """Return `path` as a Path, or raise if `save_figure` could not write it. Call it before long work."""
    target = check_writable(path)
    if target.suffix[1:].lower() not in FORMATS:
        raise OptionError(f"cannot tell a picture format from {target.name!r}. End it in .png, .svg or .pdf.")
    return target


def save_figure(figure: Figure, path: str | os.PathLike[str], *, dpi: int = 150) -> Path:
    """Write the figure whole or not at all, in the format that the path's suffix names."""
    target = check_picture_path(path)
    with atomic_write(target) as scratch:
        figure.savefig(scratch, format=target.suffix[1:].lower(), dpi=dpi)
    return target

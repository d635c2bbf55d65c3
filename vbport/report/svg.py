"""Embedding a figure in an HTML page as compact SVG, at its own width or a phone's."""

import base64
import io
import math
import re
import textwrap

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from vbport.report.style import INK, lay_out
from vbport.support.third_party_warnings import intercept_warnings
from vbport.support.warning import reissue

_NARROW_WIDTH = 3.9  # inches, at which a phone shows the letters at about their own size
_TITLE_LETTERS = 38  # in a line of a narrow figure
_LEGEND_LETTERS = 60
_LINE_HEIGHT = 0.17  # inches
_SLICES_PER_INCH = 35
# Matplotlib's warnings that its font lacks a letter do not apply, since the browser draws the letters.
_MISSING_LETTER = ("Glyph", "Matplotlib currently")
_PATH_DATA = re.compile(r' d="[^"<>]*"')
_EXTRA_DECIMALS = re.compile(r"(?<=\.\d)\d+")


def svg_data_url(figure: Figure) -> str:
    """Return the figure as an SVG in a `data:` URL. Its long lines are left downsampled."""
    drawing = io.StringIO()
    _downsample_lines(figure)
    with intercept_warnings() as intercepted:
        lay_out(figure)
        figure.savefig(drawing, format="svg", dpi=150, metadata={"Date": None})
    reissue(warning for warning in intercepted if not str(warning).startswith(_MISSING_LETTER))
    text = drawing.getvalue()
    text = re.sub(r"<path[^>]*>", lambda path: _PATH_DATA.sub(_truncate_coordinates, path[0]), text)
    return "data:image/svg+xml;base64," + base64.b64encode(text.encode()).decode("ascii")


def _downsample_lines(figure: Figure) -> None:
    """Reduce each long line to its ends and the lowest and highest point of each slice, to keep its peaks."""
    slices = round(_SLICES_PER_INCH * figure.get_figwidth())
    lines = (line for axes in figure.axes for line in axes.lines if line.get_linestyle() != "None")
    for line in lines:
        y = np.asarray(line.get_ydata(), dtype=float)
        size = len(y)
        if size <= 2 * slices + 2:
            continue
        width = math.ceil(size / slices)
        rows = np.append(y, np.full(-size % width, np.nan)).reshape(-1, width)
        gaps = np.isnan(rows)
        starts = np.arange(0, size, width)
        lowest = starts + np.where(gaps, np.inf, rows).argmin(axis=1)
        highest = starts + np.where(gaps, -np.inf, rows).argmax(axis=1)
        kept = np.unique([0, size - 1, *lowest, *highest])
        line.set_data(np.asarray(line.get_xdata())[kept], y[kept])


def _truncate_coordinates(path_data: re.Match[str]) -> str:
    """Cut a path to tenths of a point, which is finer than a screen shows and halves a long line's size."""
    return _EXTRA_DECIMALS.sub("", path_data[0]).replace(" \nL ", " ")


def make_narrow(figure: Figure) -> None:
    """Refit a figure to a phone's width: wrap its title, thin out the dates, and move legends beneath."""
    handles = []
    names = []
    for axes in figure.axes:
        legend = axes.get_legend()
        if legend is not None:
            handles += [handle for handle in legend.legend_handles if handle is not None]
            names += [text.get_text() for text in legend.get_texts()]
            legend.remove()
        if isinstance(axes.xaxis.get_major_locator(), AutoDateLocator):
            locator = AutoDateLocator(minticks=3, maxticks=7)
            axes.xaxis.set_major_locator(locator)
            axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    # A title over the whole figure has more room than one over axes with long labels.
    title = textwrap.wrap(figure.axes[0].get_title("left"), _TITLE_LETTERS, break_long_words=False)
    figure.axes[0].set_title("", loc="left")
    style = {"ha": "left", "fontsize": 10, "fontweight": "bold", "color": INK, "parse_math": True}
    figure.suptitle("\n".join(title), x=0.01, **style)
    lines = len(title) - 1
    if handles:
        columns = min(max(_LEGEND_LETTERS // (max(map(len, names)) + 6), 1), 4)
        style = {"fontsize": 8.5, "frameon": False, "handlelength": 1.4, "columnspacing": 1.0}
        legend = figure.legend(handles, ["-"] * len(names), loc="outside lower left", ncols=columns, **style)
        for text, name in zip(legend.get_texts(), names, strict=True):
            text.set(text=name, color=INK, parse_math=True)
        lines += math.ceil(len(names) / columns)
    height = figure.get_figheight()
    figure.set_size_inches(_NARROW_WIDTH, (0.8 * height if handles else height) + _LINE_HEIGHT * lines)

import io
from xml.etree import ElementTree

import matplotlib
import pytest

from vbport.errors import OptionError
from vbport.report.style import add_legend, escape_label, percent_formatter, save_figure, styled_figure

NAMES = ["$a^{b$", "US$ and CA$", "_private", r"back\$lash", "<b>&"]


def draw():
    with styled_figure() as figure:
        axes = figure.subplots()
        add_legend(axes, [axes.plot([0, 1])[0] for _ in NAMES], NAMES)
        axes.set_xticks(range(len(NAMES)), [escape_label(name) for name in NAMES])
    return figure


def test_names_are_drawn_as_written():
    picture = io.BytesIO()
    draw().savefig(picture, format="svg")
    texts = [node.text for node in ElementTree.fromstring(picture.getvalue()).findall(".//{*}text")]
    assert [texts.count(name) for name in NAMES] == [2] * len(NAMES)


def test_a_figure_shows_in_a_notebook_and_leaves_the_settings_alone():
    before = matplotlib.rcParams["axes.grid"], matplotlib.rcParams["svg.fonttype"]
    assert draw()._repr_png_().startswith(b"\x89PNG")
    assert (matplotlib.rcParams["axes.grid"], matplotlib.rcParams["svg.fonttype"]) == before


def test_a_failed_save_keeps_the_old_file(tmp_path):
    path = save_figure(draw(), tmp_path / "plot.png", dpi=30)
    old = path.read_bytes()
    broken = draw()
    broken.suptitle("$a^{b$")
    with pytest.raises(ValueError):
        save_figure(broken, path)
    assert path.read_bytes() == old
    assert list(tmp_path.iterdir()) == [path]


def test_an_unknown_format_is_refused(tmp_path):
    with pytest.raises(OptionError, match="plot.txt"):
        save_figure(draw(), tmp_path / "plot.txt")


def test_percent_ticks():
    assert [percent_formatter()(value) for value in (0.025, -0.3, -1e-17)] == ["2.5%", "−30%", "0%"]

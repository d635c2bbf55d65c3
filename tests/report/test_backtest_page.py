import base64
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from numpy.testing import assert_allclose

from vbport import Constraints
from vbport.backtest import walk_forward
from vbport.baselines import EqualWeight, Markowitz
from vbport.data import load_example
from vbport.errors import DataWarning, OptionError
from vbport.report.style import PALETTE

ASSETS = ["<script>document.title='x'</script>", '"><img src=x>', "US$ & $a^{b", "_日経"]
STRATEGY = "<i>mine</i>"
TITLE = "Q&A </title><b>"


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.addresses, self.texts = set(), [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, text):
        self.texts.append(text)


@pytest.fixture(scope="module")
def result():
    returns = load_example("synthetic").iloc[:120, :4].set_axis(ASSETS, axis=1)
    long_short = Markowitz(constraints=Constraints(lower=-0.5, budget=(0, 1)))
    return walk_forward(returns, {STRATEGY: long_short, "equal": EqualWeight()}, window=48)


@pytest.fixture(scope="module")
def report(result, tmp_path_factory):
    return result.report(tmp_path_factory.mktemp("report") / "report.html", title=TITLE)


def test_the_page_is_self_contained_and_names_stay_text(report):
    html = report.read_text(encoding="utf-8")
    page = Page(html)
    assert not page.tags & {"script", "i", "b"}
    assert {*ASSETS, STRATEGY, TITLE} <= set(page.texts)
    assert all(address.startswith("data:") for address in page.addresses) and "url(" not in html
    drawings = [ElementTree.fromstring(base64.b64decode(each.split(",")[1])) for each in page.addresses[1:]]
    assert len(drawings) == 7
    drawn = {node.text for drawing in drawings for node in drawing.findall(".//{*}text")}
    assert {*ASSETS[1:], STRATEGY} <= drawn


def test_the_page_gives_the_figures_of_the_result(result, report):
    texts = [text.replace("−", "-") for text in Page(report.read_text(encoding="utf-8")).texts]
    summary, row = result.summary().loc[STRATEGY], texts.index(STRATEGY)
    expected = [f"{summary['annual_return']:.1%}", f"{summary['volatility']:.1%}", f"{summary['sharpe']:.2f}"]
    assert texts[row + 1 : row + 4] == expected
    assert f"{result.compare().loc[STRATEGY, 'p_adjusted']:.3f}" in texts
    assert texts[texts.index("2012") + 2] == f"{(1 + result.returns.loc['2012', 'equal']).prod() - 1:.1%}"
    assert any("lower=-0.5" in text for text in texts)


def test_plots_draw_the_record(result):
    plots = [
        (result.plot_wealth(), result.wealth()),
        (result.plot_wealth(rescaled=True), result.wealth(rescaled=True)),
        (result.plot_drawdown(), -result.drawdown()),
        (result.plot_regret(rescaled=True), result.regret(rescaled=True)),
    ]
    for figure, paths in plots:
        assert_allclose([line.get_ydata() for line in figure.axes[0].lines[:2]], paths.T)
    weights, limits = result.weights[STRATEGY], result.plot_weights(STRATEGY).axes[0].dataLim
    book = weights.assign(cash=1 - weights.sum(axis=1))
    assert limits.ymax == pytest.approx(book.clip(lower=0).sum(axis=1).max())
    assert limits.ymin == pytest.approx(book.clip(upper=0).sum(axis=1).min())


@pytest.mark.parametrize("index", [pd.period_range("2020", periods=8, freq="M"), list("abcdefgh")])
def test_a_short_ruined_record_of_many_assets_still_has_a_report(tmp_path, index):
    returns = pd.DataFrame(np.random.default_rng(0).normal(0, 0.02, (8, 30)), index)
    returns.iloc[6] = -1
    with pytest.warns(DataWarning, match="stopped trading|held cash"):
        result = walk_forward(returns, EqualWeight(), window=4, rebalance=1, periods_per_year=12)
    text = " ".join(Page(result.report(tmp_path / "short.html").read_text(encoding="utf-8")).texts)
    assert "wiped out" in text and "needs at least two strategies" in text
    assert not re.search(r"\b(nan|inf)\b", text)


def test_a_failed_report_keeps_the_old_file(result, tmp_path, monkeypatch):
    path = tmp_path / "report.html"
    path.write_text("old")

    def run_out_of_space(scratch, text, **options):
        scratch.write_bytes(text[:100].encode())
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(type(path), "write_text", run_out_of_space)
    with pytest.raises(OptionError, match="No space left"):
        result.report(path)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_the_page_in_a_browser(report, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("chromium is not on PATH")
    flags = [
        "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
        "--disable-component-update", "--disable-sync", "--host-resolver-rules=MAP * ~NOTFOUND",
        f"--user-data-dir={tmp_path / 'profile'}", "--enable-logging=stderr", "--window-size=1200,1100",
    ]  # fmt: skip
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")
    shot = tmp_path / "page.png"
    command = [browser, *flags, "--dump-dom", f"--screenshot={shot}", report.as_uri()]
    shown = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True)
    page = Page(shown.stdout)
    assert "script" not in page.tags and {*ASSETS, STRATEGY, TITLE} <= set(page.texts)
    assert "CONSOLE" not in shown.stderr
    # Only the chart of wealth has the second strategy's colour on the first screen.
    colour = np.frombuffer(bytes.fromhex(PALETTE[1][1:]), np.uint8) / 255
    assert (np.abs(imread(shot)[..., :3] - colour).max(axis=-1) < 0.1).sum() > 300


@pytest.mark.filterwarnings("ignore:Glyph")
def test_each_plot_can_be_saved(result, tmp_path):
    for name in ("wealth", "drawdown", "regret", "weights"):
        getattr(result, f"plot_{name}")(path=tmp_path / f"{name}.png")
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")

import base64
import io
import re
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from numpy.testing import assert_allclose

from tests.report.pages import ASSETS, FACTOR, TITLE, Page, check_in_browser
from tests.samples import market
from vbport import Constraints, Costs, VBPortfolio
from vbport.backtest import walk_forward
from vbport.baselines import EqualWeight
from vbport.data import load_example
from vbport.errors import DataError, DataWarning, OptionError
from vbport.report.style import PALETTE

STRATEGY = "<i>mine</i>"
RETURNS = load_example("synthetic").iloc[:120, :4].set_axis(ASSETS, axis=1)
INDEX = RETURNS @ [0.4, 0.3, 0.2, 0.1]
FACTORS = RETURNS.iloc[:, 0].to_frame(FACTOR)


@pytest.fixture(scope="module")
def result():
    costs = Costs(proportional=0.001, borrow=0.01)
    long_short = VBPortfolio(constraints=Constraints(lower=-0.5, budget=(0, 1)), cost=costs, horizon=12)
    given = {"benchmark_returns": INDEX, "factors": FACTORS, "cost": costs, "risk_free": 0.02}
    strategies = {STRATEGY: long_short, "equal": EqualWeight()}
    return walk_forward(RETURNS, strategies, window=48, rebalance=12, check_risk=True, **given)


@pytest.fixture(scope="module")
def report(result, tmp_path_factory):
    return result.report(tmp_path_factory.mktemp("report") / "report.html", title=TITLE)


def test_the_page_is_self_contained_and_names_stay_text(report):
    page = Page(report)
    assert not page.tags & {"script", "i", "b", "u"}
    assert {*ASSETS, STRATEGY, TITLE, FACTOR} <= set(page.texts)
    assert all(address.startswith("data:") for address in page.addresses) and "url(" not in page.html
    drawings = [ElementTree.fromstring(base64.b64decode(each.split(",")[1])) for each in page.addresses[1:]]
    for narrow_or_wide in (drawings[::2], drawings[1::2]):
        assert len(narrow_or_wide) == 13
        drawn = {node.text for drawing in narrow_or_wide for node in drawing.findall(".//{*}text")}
        assert {*ASSETS[1:], STRATEGY, "Benchmark", "Sharpe ratio over the last 3 years"} <= drawn


def test_the_page_gives_the_figures_of_the_result(result, report):
    page, summary, mine = Page(report), result.summary().loc[STRATEGY], result.returns[STRATEGY]
    expected = [f"{summary['annual_return']:.1%}", f"{summary['volatility']:.1%}", f"{summary['sharpe']:.2f}"]
    assert page.row(STRATEGY)[:3] == expected
    assert f"vbport's Bayesian strategy is “{STRATEGY}”" in page.text and "2.00% a year" in page.text
    index = INDEX.loc[mine.index]
    assert page.row("Benchmark")[1] == f"{index.std() * 12**0.5:.1%}"
    assert page.row(STRATEGY, "Against the benchmark")[0] == f"{(mine - index).std() * 12**0.5:.1%}"
    assert (
        page.row(STRATEGY, "Could it be luck?")[-1] == f"{result.compare().loc[STRATEGY, 'p_adjusted']:.3f}"
    )
    assert page.row("2012")[1] == f"{(1 + result.returns.loc['2012', 'equal']).prod() - 1:.1%}"
    months = [*mine.loc["2012"], (1 + mine.loc["2012"]).prod() - 1]
    assert page.row("2012", f"Returns by month of {STRATEGY}") == [f"{each:z.1%}" for each in months]
    lost = result.drawdown()[STRATEGY]
    depth, _, _, trough, *_ = page.row(STRATEGY, "Drawdowns")
    assert (depth, trough) == (f"{lost.max():.1%}", str(lost.idxmax().date()))
    paid = result.costs_by_kind[STRATEGY].sum() / 6
    costs = [f"{each:.2%}" for each in (paid.sum(), paid["proportional"], paid["borrow"])]
    assert page.row(STRATEGY, "Turnover and costs") == [f"{summary['turnover']:.2f}", *costs]
    bias = result.risk_summary().loc[STRATEGY, "bias"]
    assert page.row(STRATEGY, "Did the forecasts of risk come true?")[0] == f"{bias:.2f}"
    assert page.row(FACTOR)[0] == f"{result.attribution().loc[(STRATEGY, FACTOR), 'coefficient']:.3f}"
    assert "lower=-0.5" in page.text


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
    with pytest.warns(DataWarning, match="stopped trading|held cash|lost everything"):
        result = walk_forward(returns, EqualWeight(), window=4, rebalance=1, periods_per_year=12)
    text = Page(result.report(tmp_path / "short.html")).text
    assert "wiped out" in text and "needs at least two strategies" in text
    assert not re.search(r"\b(nan|inf)\b", text)


def test_2000_assets_keep_the_page_small(tmp_path, monkeypatch):
    monkeypatch.setattr("vbport.report.backtest_page.picture", lambda _, description: description)
    returns = pd.DataFrame(np.random.default_rng(0).normal(0, 0.02, (10, 2000)))
    strategies = {"all": lambda past: np.full(2000, 1 / 2000), "two": {0: 1.25, 1: -0.25}}
    result = walk_forward(returns, strategies, window=4, rebalance=3, periods_per_year=12)
    page = Page(result.report(tmp_path / "large.html"))
    assert page.row("all", "Weights") == ["2,000", "0.1%", "0.5%", "100.0%"]
    assert page.row("two", "Weights") == ["2", "125.0%", "150.0%", "150.0%"]
    assert "The weights of two" in page.text and "The weights of all" not in page.text
    assert "1,985 more" in page.texts and len(page.html) < 150_000


def test_periods_that_the_benchmark_lacks_are_left_out(tmp_path):
    returns = market(60, 3)
    index = returns.mean(axis=1)
    whole = walk_forward(returns, {"one": {"asset 0": 1.0}}, window=12, benchmark_returns=index)
    missing = whole.returns.index[[14, 15]]
    result = replace(whole, benchmark_returns=whole.benchmark_returns.mask(whole.returns.index.isin(missing)))
    ours = result.returns["one"].drop(missing)
    theirs = result.benchmark_returns.drop(missing)
    beta, alpha = np.polyfit(theirs, ours, 1)
    assert_allclose(result.summary().loc["one", ["beta", "alpha"]], [beta, 12 * alpha])
    page = Page(result.report(tmp_path / "gaps.html"))
    assert page.row("Benchmark")[0] == f"{(1 + theirs).prod() ** (12 / 46) - 1:.1%}"
    assert page.row("1992", "Returns by year")[1] == "–"
    assert page.row("1993", "Returns by year")[1].endswith("%")
    assert not re.search(r"\b(nan|inf)\b", page.text)


def test_a_failed_report_keeps_the_old_file(result, tmp_path, monkeypatch):
    path = tmp_path / "report.html"
    path.write_text("old")

    def run_out_of_space(scratch, text, **options):
        scratch.write_bytes(text[:100].encode())
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("vbport.report.backtest_page.picture", lambda *_: "")
    monkeypatch.setattr(type(path), "write_text", run_out_of_space)
    with pytest.raises(OptionError, match="No space left"):
        result.report(path)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_the_page_in_a_browser(report, browser):
    def plots_fit_the_screen(width):
        drawn = 960 if width > 600 else 374  # 10 and 3.9 inches
        assert set(browser.evaluate("[...document.images].map(each => each.naturalWidth)")) == {drawn}
        browser.evaluate("document.images[0].scrollIntoView(), 0")
        colour = np.frombuffer(bytes.fromhex(PALETTE[1][1:]), np.uint8) / 255
        shot = imread(io.BytesIO(browser.screenshot()))
        assert (np.abs(shot[..., :3] - colour).max(axis=-1) < 0.1).sum() > 100

    check_in_browser(browser, report, [*ASSETS[:2], STRATEGY, TITLE], plots_fit_the_screen)


def test_attribution_is_each_strategy_regressed_on_the_factors(result):
    table = result.attribution()
    assert table.loc[STRATEGY].index.tolist() == [FACTOR, "alpha"]
    for name, returns in result.returns.items():
        beta, alpha = np.polyfit(FACTORS[FACTOR].loc[returns.index], returns - result.cash_returns, 1)
        assert_allclose(table["coefficient"].loc[name], [beta, 12 * alpha])
    assert_allclose(result.attribution(2 * FACTORS)["coefficient"], table["coefficient"] * [0.5, 1, 0.5, 1])
    with pytest.raises(OptionError, match="Give `factors`"):
        replace(result, factors=None).attribution()


def test_factors_that_miss_the_test_are_refused_or_noted(result, tmp_path, monkeypatch):
    monkeypatch.setattr("vbport.report.backtest_page.picture", lambda *_: "")
    few = FACTORS.iloc[:52]
    with pytest.raises(DataError, match="too few"):
        result.report(tmp_path / "refused.html", factors=few)
    page = Page(replace(result, factors=few).report(tmp_path / "noted.html"))
    assert "There is no attribution to factors" in page.text


def test_a_notebook_shows_a_short_table(result):
    page = Page(result._repr_html_())
    assert page.row(STRATEGY)[2] == f"{result.summary().loc[STRATEGY, 'sharpe']:.2f}"
    assert "2.00% a year" in page.text and not page.tags & {"i", "img", "style"}


@pytest.mark.filterwarnings("ignore:Glyph")
def test_each_plot_can_be_saved(result, tmp_path):
    for name in ("wealth", "drawdown", "regret", "weights"):
        getattr(result, f"plot_{name}")(path=tmp_path / f"{name}.png")
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")

import re

import numpy as np
import pandas as pd
import pytest
from sklearn import config_context
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

from tests.report.pages import ASSETS, FACTOR, TITLE, Page, check_in_browser
from vbport import Account, Constraints, FactorRisk, ForecastPortfolio, VBPortfolio
from vbport.baselines import EqualWeight, Markowitz
from vbport.data import load_example
from vbport.errors import DataWarning, OptionError
from vbport.numerics.risk import LowRankRisk
from vbport.objectives import MaxSharpe, MinRisk

RETURNS = load_example("synthetic").iloc[:, [0, 2, 5, 7]].set_axis(ASSETS, axis=1)
FACTORS = RETURNS.mean(axis=1).to_frame(FACTOR)
ACCOUNT = Account(dict.fromkeys(ASSETS, 20.0), shares={ASSETS[1]: 3000}, cash=40_000)
GROUP, SIGNAL = "<i>shares</i>", "<s>trend</s>"


@pytest.fixture(scope="module")
def fit():
    limits = Constraints(groups={GROUP: (ASSETS[:2], 0.6, None)})
    strategy = VBPortfolio(constraints=limits, cost=0.001, horizon=12, risk_free=0.02)
    return strategy.fit(RETURNS, holdings=ACCOUNT.weights, signals={SIGNAL: RETURNS.rolling(12).mean()})


@pytest.fixture(scope="module")
def report(fit, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "allocation.html"
    return fit.report(path, title=TITLE, account=ACCOUNT, factors=FACTORS)


def test_the_page_gives_the_figures_of_the_fit(fit, report):
    page, summary, intervals = Page(report), fit.summary(), fit.weight_intervals(random_state=0)
    for asset in summary.index[summary["weight"] != 0]:
        weights = [summary.loc[asset, "weight"], *intervals.loc[asset, ["lower", "upper"]]]
        assert page.row(asset, "Weights")[:3] == [f"{each:.1%}" for each in weights]
        risks = summary.loc[asset, ["risk_share", "weight", "expected_return", "volatility"]]
        assert page.row(asset, "Where the risk comes from") == [f"{each:.1%}" for each in risks]
    for horizon, periods in (("Month", 1), ("Year", 12)):
        assert page.row(horizon) == [f"{each:.2%}" for each in fit.risk_forecast(periods=periods)]
    loss = fit.risk_forecast(periods=12)["value_at_risk"]
    assert f"year there is a 1 in 20 chance of losing more than {loss:.1%} ({loss * 1e5:,.0f})" in page.text
    assert page.row(f"Group {GROUP}")[1] == "60.0%, of at least 60.0%"
    assert page.row(SIGNAL) == [f"{each:z.3f}" for each in fit.signal_strength_.iloc[0]]
    assert page.row(FACTOR)[0] == f"{fit.exposures(FACTORS).iloc[0, 0]:.3f}"
    for asset, order in fit.orders(ACCOUNT).orders.items():
        assert page.row(asset, "Orders")[0] == f"{order:+,}"
    assert "with cash earning 2.0%" in page.text


def test_the_page_repeats_and_names_stay_text(fit, report, tmp_path):
    again = fit.report(tmp_path / "again.html", title=TITLE, account=ACCOUNT, factors=FACTORS)
    assert again.read_bytes() == report.read_bytes()
    assert not Page(report).tags & {"script", "img", "i", "b", "u", "s"}


def test_the_page_in_a_browser(report, browser):
    check_in_browser(browser, report, [*ASSETS, TITLE, GROUP, SIGNAL, FACTOR])


def test_a_factor_model_of_2000_assets_with_no_history(tmp_path, monkeypatch, browser):
    generator, assets = np.random.default_rng(0), [f"S{i}" for i in range(2000)]
    loadings = pd.DataFrame(generator.normal([1, 0], 0.4, (2000, 2)), assets, ["market", "value"])
    risk = FactorRisk(loadings, np.eye(2) * 0.02, pd.Series(0.08, assets))
    limits = Constraints(upper=0.002, exposures={"value": (0.1, 0.3)})
    mean = pd.Series(generator.normal(0.06, 0.02, 2000), assets)
    fit = ForecastPortfolio(per="year", mean=mean, covariance=risk, constraints=limits).fit()
    monkeypatch.delattr(LowRankRisk, "dense")
    page = Page(path := fit.report(tmp_path / "large.html"))
    assert page.row("market")[0] == f"{fit.exposures().loc['market', 'risk_share']:.1%}"
    assert page.row("Exposure to value")[1] == "0.100, within 0.100 to 0.300"
    assert "the forecast that it was given" in page.text and "tend to be too low" in page.text
    assert set(fit.weights_.index[fit.weights_ != 0]) <= set(page.texts)
    assert path.stat().st_size < 100_000 and len(fit._repr_html_()) < 3000
    check_in_browser(browser, path, ["specific"])


@pytest.mark.parametrize(
    ("strategy", "returns", "words"),
    [
        (EqualWeight(), RETURNS, "EqualWeight has no posterior"),
        (Markowitz(), RETURNS.to_numpy(), "certainty equivalent a period"),
        (VBPortfolio(objective=MaxSharpe()), RETURNS, "this strategy has another objective"),
        (VBPortfolio(periods_per_year=12), np.random.default_rng(0).normal(0, 0.03, (30, 151)), "beyond 150"),
        (Markowitz(benchmark="equal"), RETURNS, "typically differ from the benchmark's"),
    ],
)
def test_the_page_says_what_is_particular_to_a_fit(strategy, returns, words, tmp_path):
    text = Page(strategy.fit(returns).report(tmp_path / "page.html")).text
    assert words in text and not re.search(r"\b(nan|inf|None)\b", text)


def test_the_warning_of_an_objective_reaches_the_reader(tmp_path):
    with pytest.warns(DataWarning, match="all cash"):
        fit = Markowitz(objective=MinRisk(), constraints=Constraints(budget=(0, 1))).fit(RETURNS)
    text = Page(fit.report(tmp_path / "cash.html")).text
    assert (
        "holds nothing but cash" in text and "The minimum risk inside the limits is to hold all cash" in text
    )


def test_the_warnings_about_the_inputs_are_notes_and_are_not_issued_again(tmp_path):
    with pytest.warns(DataWarning, match="'flat'") as issued:
        strategy = Markowitz().fit(RETURNS.assign(flat=0.0))
    page = Page(strategy.report(tmp_path / "page.html"))
    assert "Notes on this allocation" in page.text
    assert page.text.count(str(issued[0].message)[1:]) == 1


def test_mistakes_are_refused_and_nothing_is_written(fit, tmp_path):
    with pytest.raises(NotFittedError):
        VBPortfolio().report(tmp_path / "page.html")
    with pytest.raises(OptionError, match="`account` is"):
        fit.report(tmp_path / "page.html", account={"cash": 5})
    with pytest.raises(OptionError, match="does not exist"):
        fit.report(tmp_path / "absent" / "page.html")
    assert not list(tmp_path.iterdir())


def test_a_notebook_shows_a_table_once_there_is_a_fit(fit):
    page = Page(fit._repr_mimebundle_()["text/html"])
    assert page.row(ASSETS[0])[0] == f"{fit.weights_.iloc[0]:.1%}" and "script" not in page.tags
    assert fit._repr_html_() == page.html
    for other in (VBPortfolio(), make_pipeline(VBPortfolio()), make_pipeline(fit)):
        assert (
            "sk-estimator" in other._repr_html_() and "sk-estimator" in other._repr_mimebundle_()["text/html"]
        )
    with config_context(display="text"):
        assert not hasattr(fit, "_repr_html_") and list(fit._repr_mimebundle_()) == ["text/plain"]

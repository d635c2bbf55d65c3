"""An input means the same, and gets the same verdict, by every door: fits, backtests and commands."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from tests.backtest.conftest import in_pipeline, in_search, overriding
from vbport import (
    Account,
    Constraints,
    Costs,
    FactorRisk,
    ForecastPortfolio,
    VBPortfolio,
    forecast_risk,
    read_returns,
)
from vbport.backtest import StrategyError, walk_forward
from vbport.baselines import EqualWeight
from vbport.data.market_data import READERS
from vbport.errors import DataError, DataWarning, OptionError
from vbport.models import GaussianGaussian
from vbport.search import minimize_linear_cvar, tune_strategy

NAMES, OTHERS = ["CAFÉ", "Oak"], ["CAFE\u0301", "Ｏａｋ"]


def noise(dates):
    values = np.random.default_rng(0).normal(0.0004, 0.01, (len(dates), 2))
    return pd.DataFrame(values, dates.rename("date"), NAMES)


RETURNS = noise(pd.bdate_range("2021-01-04", periods=200))
POLARS = pl.from_pandas(RETURNS.reset_index())


def test_a_polars_table_is_taken_wherever_a_frame_is():
    fit = VBPortfolio().fit(POLARS)
    assert_allclose(fit.predict(POLARS[:, ::-1]), fit.predict(RETURNS))
    assert_allclose(Account(POLARS, cash=1).prices[NAMES], RETURNS.iloc[-1])
    assert list(minimize_linear_cvar(POLARS, None).best_x.index) == NAMES
    options = {"window": 50, "n_evaluations": 2, "folds": 2, "random_state": 0}
    tuned = [
        tune_strategy(table, VBPortfolio(), {"risk_aversion": (1.0, 9.0)}, predictors=table, **options)
        for table in (POLARS, RETURNS)
    ]
    assert_allclose(tuned[0].backtest.returns, tuned[1].backtest.returns)


def test_names_match_in_any_spelling():
    respelled = RETURNS.set_axis(OTHERS, axis=1)
    fit = VBPortfolio(GaussianGaussian(respelled.cov())).fit(RETURNS)
    assert_allclose(fit.predict(respelled), fit.predict(RETURNS))
    account = Account(dict.fromkeys(NAMES, 10.0), shares={OTHERS[0]: 10})
    assert account.orders(dict.fromkeys(OTHERS, 0.5)).orders.to_dict() == {"CAFÉ": -5, "Oak": 5}
    result = walk_forward(RETURNS, {"s": lambda past: {OTHERS[0]: 1.0}}, window=50)
    assert (result.weights["s"]["CAFÉ"] == 1).all()


@pytest.mark.parametrize("start", ["2021-03-30", "2021-06-01"], ids=["summer time ends", "winter"])
def test_intraday_files_are_compounded_by_each_local_day(start, tmp_path):
    hours = pd.date_range(start, periods=240, freq="h")
    expected = {}
    for name, zone in zip(NAMES, ["Australia/Sydney", "America/New_York"], strict=True):
        moves = noise(hours.tz_localize("UTC").tz_convert(zone))[name] / 5
        moves.to_csv(tmp_path / f"{len(name)}.csv")
        expected[name] = (1 + moves).groupby(moves.index.date).prod() - 1
    found = read_returns(tmp_path, frequency="daily")
    for name in NAMES:
        assert_allclose(found[name].dropna(), expected[name], atol=1e-12)


def test_yearly_figures_go_by_the_rows_that_are_tested():
    days = pd.date_range("2014", "2022")
    returns = noise(days[(days.day_of_week < 5) | (days.year > 2017)])
    assert walk_forward(returns, EqualWeight(), window=1100).periods_per_year == 365


def test_a_wrapped_strategy_does_not_repeat_the_warning_of_a_stale_price():
    returns = RETURNS.copy()
    returns.iloc[30:50, 0] = 0.0
    with pytest.warns(DataWarning, match="unchanged for 20") as caught:
        walk_forward(returns, make_pipeline(EqualWeight()), window=60)
    assert len(caught) == 1


# Every dated input gets the same verdict from a fit, a backtest by each route, and a risk forecast.

MONTHS = pd.date_range("2010-01-31", periods=72, freq="ME", name="date")
_RNG = np.random.default_rng(3)
MONTHLY = pd.DataFrame(
    0.008 + _RNG.normal(0, 0.03, (72, 1)) + _RNG.normal(0, 0.03, (72, 4)), MONTHS, list("ABCD")
)
SCORES = pd.DataFrame(_RNG.normal(size=(72, 4)), MONTHS, MONTHLY.columns)
LEAD = pd.DataFrame({"lead": _RNG.normal(size=72)}, MONTHS)
INDEX = (MONTHLY.mean(axis=1) + _RNG.normal(0, 0.004, 72)).rename("index")
VOLUMES = pd.DataFrame(_RNG.lognormal(20, 0.3, (72, 4)), MONTHS, MONTHLY.columns)
CASH = pd.Series(np.linspace(0.001, 0.004, 72), MONTHS, name="RF")
MEANS = 0.008 + 0.003 * SCORES
LOADINGS = pd.DataFrame({"value": [1.0, 0.5, 0.0, -0.5]}, MONTHLY.columns)
MODELS = {
    date: FactorRisk(LOADINGS * (-1) ** turn, [[0.001]], 0.002) for turn, date in enumerate(MONTHS[::12])
}
SCHEDULE = {"window": 48, "rebalance": 12}
IMPACT = Costs(impact=0.1)
ROUTES = {
    "direct": lambda strategy: strategy,
    "pipeline": in_pipeline,
    "search": in_search,
    "fit": overriding,
}
ACCEPTED, WARNED, REFUSED = "accepted", "accepted with a warning", "refused"


def with_cell(series, row, value):
    changed = series.copy()
    changed.iloc[row] = value
    return changed


# Each is the argument of `fit` and `walk_forward`, its value, and the verdict.
ARGUMENTS = {
    "sound signals": ("signals", SCORES, ACCEPTED),
    "signals as an array": ("signals", SCORES.to_numpy(), ACCEPTED),
    "signals that lack an asset": ("signals", SCORES.drop(columns="D"), WARNED),
    "signals that start after the returns end": ("signals", SCORES.shift(99, freq="ME"), WARNED),
    "signals out of order": ("signals", SCORES[::-1], WARNED),
    "signals with an unknown asset": ("signals", SCORES.assign(Z=1.0), REFUSED),
    "signals without dates": ("signals", SCORES.reset_index(drop=True), REFUSED),
    "an infinite score": ("signals", with_cell(SCORES, 40, np.inf), REFUSED),
    "no signals": ("signals", {}, REFUSED),
    "sound predictors": ("predictors", LEAD, ACCEPTED),
    "predictors that start in the tested periods": ("predictors", LEAD[55:], WARNED),
    "predictors that end early": ("predictors", LEAD[:30], WARNED),
    "predictors that never overlap": ("predictors", LEAD.shift(99, freq="ME"), REFUSED),
    "too few predictors": ("predictors", LEAD.to_numpy()[:50], REFUSED),
    "a sound index": ("benchmark_returns", INDEX, ACCEPTED),
    "an index that starts late": ("benchmark_returns", INDEX[6:], ACCEPTED),
    "an index that lacks an early month": ("benchmark_returns", INDEX.drop(MONTHS[10]), WARNED),
    "an index that lacks a tested month": ("benchmark_returns", INDEX.drop(MONTHS[55]), WARNED),
    "an index that ends early": ("benchmark_returns", INDEX[:-2], WARNED),
    "an index with a code for missing": ("benchmark_returns", with_cell(INDEX, 30, -99.99), WARNED),
    "an index in percent": ("benchmark_returns", 100 * INDEX, REFUSED),
    "an index as prices": ("benchmark_returns", (1 + INDEX).cumprod(), REFUSED),
    "an infinite index": ("benchmark_returns", with_cell(INDEX, 3, np.inf), REFUSED),
    "two indices": ("benchmark_returns", MONTHLY[["A", "B"]], REFUSED),
    "an index of five months": ("benchmark_returns", INDEX[-5:], REFUSED),
    "sound volumes": ("volumes", VOLUMES.assign(Z=1.0), ACCEPTED),
    "volumes that are zero for an asset": ("volumes", VOLUMES.assign(D=0.0), WARNED),
    "volumes in shares": ("volumes", (VOLUMES / 50).round(), WARNED),
    "volumes that lack an asset": ("volumes", VOLUMES.drop(columns="D"), REFUSED),
    "negative volumes": ("volumes", -VOLUMES, REFUSED),
    "yearly volumes": ("volumes", VOLUMES.resample("YE").sum(), REFUSED),
}
CASH_SERIES = {
    "monthly": (CASH, ACCEPTED),
    "daily": (pd.Series(1e-4, pd.date_range("2009", "2016-02", name="date"), name="RF"), ACCEPTED),
    "an array": (CASH.to_numpy(), ACCEPTED),
    "yearly rates": (CASH * 0 + 0.04, WARNED),
    "percent": (100 * CASH, REFUSED),
    "ends early": (CASH[:-3], REFUSED),
}


def verdict(call, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            call(*arguments, **options)
        except StrategyError as error:  # A search replaces our error with its own, which quotes it.
            assert "vbport.errors.DataError" in str(error)
            return REFUSED
        except (DataError, OptionError):
            return REFUSED
    return WARNED if any(issubclass(each.category, DataWarning) for each in caught) else ACCEPTED


def verdicts(strategy, returns=MONTHLY, **inputs):
    """The verdict of `fit`, and of a backtest by each route."""
    found = {"plain fit": verdict(clone(strategy).fit, returns, **inputs)}
    for name, wrap in ROUTES.items():
        if name != "fit" or "predictors" not in inputs:  # That one does not take predictors.
            found[name] = verdict(walk_forward, returns, wrap(strategy), **SCHEDULE, **inputs)
    return found


@pytest.mark.parametrize("case", ARGUMENTS)
def test_an_argument_gets_one_verdict(case):
    name, value, expected = ARGUMENTS[case]
    if name == "volumes":
        found = verdicts(VBPortfolio(cost=IMPACT), volumes=value, capital=1e4)
    else:
        stated = 0.05 if name == "signals" else None
        found = verdicts(VBPortfolio(information_coefficient=stated), **{name: value})
    if name == "benchmark_returns":
        found["forecast_risk"] = verdict(forecast_risk, MONTHLY, {"A": 1.0}, benchmark_returns=value)
    assert found == dict.fromkeys(found, expected)


@pytest.mark.parametrize("case", CASH_SERIES)
def test_a_series_of_cash_returns_gets_one_verdict(case):
    cash, expected = CASH_SERIES[case]
    found = verdicts(VBPortfolio(risk_free=cash))
    found["backtest's own"] = verdict(walk_forward, MONTHLY, VBPortfolio(), risk_free=cash, **SCHEDULE)
    found["forecast_risk"] = verdict(forecast_risk, MONTHLY, {"A": 0.5}, risk_free=cash)
    assert found == dict.fromkeys(found, expected)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"mean": MEANS, "covariance": MODELS}, ACCEPTED),
        ({"mean": MEANS.shift(99, freq="ME")}, WARNED),
        ({"mean": 1200 * MEANS}, REFUSED),
        ({"covariance": {MONTHS[0]: 1e4 * MONTHLY.cov()}}, REFUSED),
        ({"mean": MEANS.drop(columns="D")}, REFUSED),
        ({"mean": MEANS.assign(Z=0.01)}, REFUSED),
        ({"covariance": {MONTHS[0]: MONTHLY.cov().drop(index="D", columns="D")}}, REFUSED),
    ],
)
def test_a_dated_forecast_gets_one_verdict(options, expected):
    found = verdicts(ForecastPortfolio(per="period", **options))
    assert found == dict.fromkeys(found, expected)


@pytest.mark.parametrize("labelled", [True, False])
@pytest.mark.parametrize("name", ["signals", "predictors", "benchmark_returns"])
def test_an_array_goes_with_returns_whose_first_row_is_empty(name, labelled):
    series = {"signals": SCORES, "predictors": MONTHLY["A"].shift(-1), "benchmark_returns": INDEX}[name]
    returns = with_cell(MONTHLY, 0, np.nan)
    strategy = VBPortfolio(periods_per_year=12, information_coefficient=0.1 if name == "signals" else None)
    given = returns if labelled else returns.to_numpy()
    expected = strategy.fit(returns, **{name: series}).weights_
    assert_allclose(strategy.fit(given, **{name: series.to_numpy()}).weights_, expected, atol=1e-9)
    options = {"window": 48, "rebalance": 12, "min_history": 40, "periods_per_year": 12}
    strategies = {"direct": strategy, "pipeline": in_pipeline(strategy)}
    expected = walk_forward(returns, strategies, **options, **{name: series}).weights["direct"]
    for weights in walk_forward(given, strategies, **options, **{name: series.to_numpy()}).weights.values():
        assert_allclose(weights, expected, atol=1e-6)


def test_a_fit_uses_the_last_known_return_on_cash():
    options = {"constraints": Constraints(budget=(0, 1)), "risk_aversion": 20}
    rate = (1 + CASH.iloc[59]) ** 12 - 1
    expected = VBPortfolio(risk_free=rate, horizon=12, **options).fit(MONTHLY[12:60]).weights_
    strategy = VBPortfolio(risk_free=CASH, horizon=12, **options)
    assert 0 < expected.sum() < 1
    assert_allclose(clone(strategy).fit(MONTHLY[12:60]).weights_, expected, atol=1e-9)
    result = walk_forward(MONTHLY, {name: wrap(strategy) for name, wrap in ROUTES.items()}, **SCHEDULE)
    for weights in result.weights.values():
        assert_allclose(weights.iloc[1], expected, atol=1e-6)
    assert not result.cash_returns.any()  # The backtest's own `risk_free` is what cash earns.
    assert forecast_risk(MONTHLY[:60], {}, risk_free=CASH)["expected_return"] == pytest.approx(CASH.iloc[59])
    given = ForecastPortfolio(
        per="year", mean={"A": 0.09}, covariance=[[0.04]], risk_free=CASH[:60], **options
    )
    assert given.fit().weights_["A"] == pytest.approx((0.09 - rate) / (20 * 0.04))


def test_exposures_are_limited_by_the_loadings_of_the_day_with_changing_members():
    limits = Constraints(exposures={"value": (0.2, 0.2)})
    strategy = ForecastPortfolio(per="period", mean=MEANS, covariance=MODELS, constraints=limits)
    assert clone(strategy).fit(MONTHLY[:60]).weights_ @ LOADINGS["value"] == pytest.approx(0.2)
    assert clone(strategy).fit(MONTHLY[:61]).weights_ @ LOADINGS["value"] == pytest.approx(-0.2)
    assert clone(strategy).fit(MONTHLY[:61]).exposures().loc["value", "exposure"] == pytest.approx(0.2)
    strategies = {name: wrap(strategy) for name, wrap in ROUTES.items()}
    members = MONTHLY.notna().assign(B=False)
    for weights in walk_forward(MONTHLY, strategies, members=members, **SCHEDULE).weights.values():
        assert_allclose(weights @ LOADINGS["value"], [-0.2, 0.2], atol=1e-7)


def test_a_pipeline_may_drop_an_asset_that_has_signals():
    strategy = VBPortfolio(information_coefficient=0.1, horizon=12)
    pipeline = make_pipeline(FunctionTransformer(lambda past: past.drop(columns="D")), strategy)
    weights = walk_forward(MONTHLY, {"s": pipeline}, signals=SCORES, **SCHEDULE).weights["s"]
    expected = strategy.fit(MONTHLY.iloc[:48, :3], signals=SCORES.iloc[:, :3]).weights_
    assert_allclose(weights.iloc[0, :3], expected, atol=1e-7)


def test_what_has_no_dates_is_accepted_in_a_backtest_with_a_warning_by_every_route():
    today = {"A": 1.0, "B": 3.0}
    for wrap in ROUTES.values():
        with pytest.warns(DataWarning, match="have no dates"):
            walk_forward(MONTHLY, wrap(VBPortfolio(information_coefficient=0.1)), signals=today, **SCHEDULE)
        with pytest.warns(DataWarning, match="forecast with no dates"):
            walk_forward(MONTHLY, wrap(ForecastPortfolio(per="period", mean=MONTHLY.mean())), **SCHEDULE)


def test_a_flaw_in_an_input_that_a_baseline_ignores_is_only_a_warning():
    with pytest.warns(DataWarning, match="does not use `signals`.*'Z'"):
        EqualWeight().fit(MONTHLY, signals=SCORES.assign(Z=1.0))


def test_factors_that_lack_a_month_are_accepted_with_a_warning():
    seen = []

    def watch(past, factors):
        seen.append(factors)
        return {"A": 1.0}

    with pytest.warns(DataWarning, match="factors have no value for 1 of the 72"):
        walk_forward(MONTHLY, watch, factors=INDEX.drop(MONTHS[20]), **SCHEDULE)
    assert_allclose(seen[0]["index"], with_cell(INDEX, 20, 0.0)[:48])


def test_a_month_that_the_index_lacks_is_left_out_of_the_measures_against_it(tmp_path):
    index = INDEX.drop(MONTHS[55])
    with pytest.warns(DataWarning, match="no value for 1 of the 72"):
        result = walk_forward(MONTHLY, {"s": {"A": 1.0}}, benchmark_returns=index, cost=0, **SCHEDULE)
    assert result.benchmark_returns.isna().tolist() == list(MONTHS[48:] == MONTHS[55])
    assert ">nan" not in result.report(tmp_path / "report.html").read_text(encoding="utf-8")
    index = index[MONTHS[48] :]
    returns = MONTHLY["A"][index.index]
    beta, alpha = np.polyfit(index, returns, 1)
    active = returns - index
    expected = [active.std() * 12**0.5, active.mean() / active.std() * 12**0.5, beta, 12 * alpha]
    assert_allclose(
        result.summary().loc["s", ["tracking_error", "information_ratio", "beta", "alpha"]], expected
    )


# A strategy never sees the future.

DATED = {
    "predictors": MONTHLY[["A"]].shift(-1).fillna(0),
    "signals": SCORES,
    "benchmark_returns": INDEX,
    "factors": INDEX.to_frame(),
    "volumes": VOLUMES,
    "risk_free": CASH,
    "members": MONTHLY.notna(),
    "own risk_free": CASH,
    "tables": 0.1 * SCORES.abs() + 0.4,  # estimators/test_dated_options.py has every option that takes one.
    "mean": MEANS,
    "later_means": 0.02 - MEANS,
    "covariance": pd.concat(dict.fromkeys(MONTHS, MONTHLY.cov())),
    "mean_cov": pd.concat(dict.fromkeys(MONTHS, 0.1 * MONTHLY.cov())),
}


def changed_from(date, data):
    """The data with other values from `date` on, in its first columns if it has several."""
    changed = data.copy()
    later = data.index.get_level_values(0) >= date
    if isinstance(data, pd.Series) or data.index.nlevels == 2:
        changed[later] *= 3
    elif (data.dtypes == "bool").all():
        changed.iloc[later, 0] = False
    else:
        changed.iloc[later, :2] *= 0.2
    return changed


def weights_given(dated):
    dated = dict(dated)
    limits = Constraints(budget=(0, 1), lower=-1, upper=dated.pop("tables"))
    shared = {"constraints": limits, "cost": IMPACT, "risk_aversion": 20}
    moments = {name: dated.pop(name) for name in ("mean", "covariance", "mean_cov")}
    model = VBPortfolio(information_coefficient=0.05, **shared)
    given = ForecastPortfolio(per="period", risk_free=dated.pop("own risk_free"), **moments, **shared)
    strategies = {"model": model, "given": given.set_params(information_coefficient=0.05)}
    stage_means = [MEANS, dated.pop("later_means")]
    strategies["plan"] = ForecastPortfolio(per="period", mean=stage_means, stages=[6, 6], **shared)
    strategies["plan"].set_params(information_coefficient=0.05, signal_half_life=3)
    strategies |= {f"{name} in a pipeline": in_pipeline(each) for name, each in strategies.items()}
    strategies["factor timing"] = lambda past, factors: {"B": factors.iloc[-1, 0]}
    result = walk_forward(MONTHLY, strategies, window=48, rebalance=6, capital=1e6, cost=IMPACT, **dated)
    return pd.concat(result.weights, axis=1)


def test_every_dated_input_is_tested_against_the_future():
    assert DATED.keys() >= READERS.keys()


@pytest.mark.parametrize("name", DATED)
def test_later_rows_never_move_an_earlier_trade(name):
    before = weights_given(DATED)
    # The third rebalance is first held in this month, and so must know nothing of it.
    after = weights_given(DATED | {name: changed_from(MONTHS[60], DATED[name])})
    assert after.iloc[:3].equals(before.iloc[:3])
    assert not np.allclose(after.iloc[3], before.iloc[3], atol=1e-7)


# The commands give the verdict that Python does.

COMMAND_FLAGS = {
    "signals": ["--information-coefficient", "0.05", "--signals"],
    "predictors": ["--predictors"],
    "benchmark_returns": ["--benchmark-returns"],
    "volumes": ["--impact", "0.1", "--capital", "1e4", "--volumes"],
    "risk_free": ["--risk-free"],
}
# Each is the input, its value, and words of the warning or error.
COMMAND_CASES = {
    "signals that lack an asset": ("signals", SCORES.drop(columns="D"), WARNED, "no column for 'D'"),
    "signals with an unknown asset": ("signals", SCORES.assign(Z=1.0), REFUSED, "names 'Z'"),
    "signals without dates": ("signals", SCORES.iloc[-1].rename_axis("asset").rename("score"), ACCEPTED, ""),
    "predictors that start late": ("predictors", LEAD[55:], WARNED, "start after the returns"),
    "an index that lacks a month": ("benchmark_returns", INDEX.drop(MONTHS[55]), WARNED, "no value for 1 of"),
    "an index of five months": ("benchmark_returns", INDEX[-5:], REFUSED, "covers 5 of"),
    "volumes that lack an asset": ("volumes", VOLUMES.drop(columns="D"), REFUSED, "no column for 'D'"),
    "cash returns": ("risk_free", CASH, ACCEPTED, ""),
    "cash returns that end early": ("risk_free", CASH[:-3], REFUSED, "risk-free series has no value"),
}


@pytest.mark.parametrize("case", COMMAND_CASES)
def test_a_file_gets_one_verdict_from_every_command(case, run, tmp_path, monkeypatch):
    name, value, expected, words = COMMAND_CASES[case]
    monkeypatch.chdir(tmp_path)
    MONTHLY.to_csv("returns.csv")
    value.to_csv("input.csv")
    (tmp_path / "held.csv").write_text("asset,weight\nA,0.5\nB,0.3\n")
    commands = [["allocate"], ["backtest", "--strategies", "gw", "--window", "48", "--rebalance", "12"]]
    if name in ("benchmark_returns", "risk_free"):
        commands.append(["risk", "--holdings", "held.csv"])
    for command in commands:
        outcome = run(*command, "returns.csv", *COMMAND_FLAGS[name], "input.csv")
        assert outcome.code == (2 if expected == REFUSED else 0), outcome.err
        assert words in " ".join((outcome.out + outcome.err).split())

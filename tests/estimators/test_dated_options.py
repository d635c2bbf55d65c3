"""Options by asset that are tables of dates × assets, against the same options given one date at a time."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from tests.backtest.conftest import in_pipeline, in_search, overriding
from vbport import (
    Account,
    Constraints,
    Costs,
    ForecastPortfolio,
    VBPortfolio,
    View,
    forecast_risk,
    read_mandate,
)
from vbport.backtest import walk_forward
from vbport.errors import DataError, DataWarning, OptionError
from vbport.models import GaussianWishart
from vbport.objectives import RiskParity
from vbport.search.tuning.strategy_factory import StrategyFactory

RNG = np.random.default_rng(5)
MONTHS = pd.date_range("2010-01-31", periods=72, freq="ME", name="date")
RETURNS = pd.DataFrame(
    0.008 + RNG.normal(0, 0.03, (72, 1)) + RNG.normal(0, 0.03, (72, 5)), MONTHS, list("ABCDE")
)
SCHEDULE = {"window": 48, "rebalance": 6}
HOLDINGS = dict.fromkeys("ABCDE", 0.2)


def uniform(low, high):
    return pd.DataFrame(RNG.uniform(low, high, RETURNS.shape), MONTHS, RETURNS.columns)


def limited(**limits):
    return {"constraints": Constraints(**limits)}


SIZES = uniform(1, 9)
WEIGHTS = SIZES.div(SIZES.sum(axis=1), axis=0)
BETAS = uniform(0, 0.2) + np.linspace(0.5, 1.5, 5)
MASK = pd.DataFrame(np.arange(72)[:, None] % 5 == np.arange(5), MONTHS, RETURNS.columns)
# Each is a table, and the strategy's options for that table or for one of its rows.
CASES = {
    "lower": (uniform(0.1, 0.2), lambda x: limited(lower=x)),
    "upper": (uniform(0.2, 0.25), lambda x: limited(upper=x)),
    "max_active": (uniform(0, 0.02), lambda x: limited(max_active=x) | {"benchmark": "equal"}),
    "coefficients": (BETAS, lambda x: limited(groups={"beta": (x, 1.1, 1.1)})),
    "members": (MASK, lambda x: limited(groups={"tech": (x * 1, 0.5, 0.5)})),
    "active_groups": (BETAS, lambda x: limited(active_groups={"beta": (x, 0, 0)}) | {"benchmark": "equal"}),
    "no_buy": (MASK, lambda x: limited(no_buy=x, upper=0.3)),
    "no_sell": (~MASK, lambda x: limited(no_sell=x)),
    "benchmark": (WEIGHTS, lambda x: {"benchmark": x, "risk_aversion": 50}),
    "cost": (uniform(0, 0.002), lambda x: {"cost": x}),
    "borrow": (
        uniform(0, 0.002),
        lambda x: limited(lower=-1) | {"cost": Costs(borrow=x), "risk_aversion": 1},
    ),
    "market": (SIZES, lambda x: {"model": GaussianWishart(market=x)}),
    "budgets": (SIZES, lambda x: {"objective": RiskParity(budgets=x)}),
}


def strategy_with(case, value):
    return VBPortfolio(horizon=6, **CASES[case][1](value))


@pytest.mark.parametrize("case", CASES)
def test_a_fit_and_its_orders_use_the_row_in_force(case):
    table = CASES[case][0]
    past = RETURNS[:60]
    expected = strategy_with(case, table.iloc[59]).fit(past, holdings=HOLDINGS)
    fit = clone(strategy_with(case, table.iloc[:, ::-1])).fit(past, holdings=HOLDINGS)
    assert_allclose(fit.weights_, expected.weights_, atol=1e-8)
    assert_allclose(fit.risk_forecast(), expected.risk_forecast(), atol=1e-7)
    account = Account(dict.fromkeys("ABCDE", 10.0), shares=dict.fromkeys("ABCDE", 1e5))
    pd.testing.assert_frame_equal(fit.orders(account).table, expected.orders(account).table, atol=1e-6)


@pytest.mark.parametrize("case", CASES)
def test_every_route_of_a_backtest_agrees_and_later_rows_move_no_earlier_trade(case):
    table = CASES[case][0]
    changed = table.copy()
    changed.iloc[60:] = np.roll(table.iloc[60:], 2, axis=1)  # The third rebalance is first held in row 60.
    strategy = strategy_with(case, table)
    strategies = {
        "direct": strategy,
        "pipeline": in_pipeline(strategy),
        "changed": strategy_with(case, changed),
    }
    weights = walk_forward(RETURNS, strategies, **SCHEDULE).weights
    assert_allclose(weights["pipeline"], weights["direct"], atol=1e-6)
    assert weights["changed"].iloc[:3].equals(weights["direct"].iloc[:3])
    assert not weights["changed"].iloc[3].equals(weights["direct"].iloc[3])


def held_benchmark(returns, table):
    fit = VBPortfolio(benchmark=table, constraints=Constraints(max_active=0)).fit(returns)
    return fit.weights_


def test_a_benchmark_drifts_as_a_portfolio_that_is_bought_and_held():
    table = WEIGHTS.iloc[[40, 65]]
    money = table.iloc[0] * (1 + RETURNS[41:60]).prod()
    expected = money / money.sum()
    assert_allclose(held_benchmark(RETURNS[:60], table), expected, atol=1e-9)
    assert_allclose(held_benchmark(RETURNS[:60], table.shift(1, freq="D")), expected, atol=1e-9)
    assert_allclose(held_benchmark(RETURNS[:60], table.shift(-2, freq="D")), expected, atol=1e-9)
    assert forecast_risk(RETURNS[:60], expected, benchmark=table)["tracking_error"] < 1e-9
    with pytest.warns(DataWarning, match="drifts with prices only from then"):
        held_benchmark(RETURNS[50:], table[:1])


def test_tracking_a_benchmark_older_than_the_window_needs_no_trade_by_any_route():
    strategy = VBPortfolio(benchmark=WEIGHTS[:1], constraints=Constraints(max_active=0))
    strategies = {wrap.__name__: wrap(strategy) for wrap in (clone, in_pipeline, in_search, overriding)}
    result = walk_forward(RETURNS, strategies, **SCHEDULE)
    assert_allclose(result.turnover.iloc[1:], 0, atol=1e-7)


def test_the_ledger_charges_the_cost_of_the_day():
    spreads = uniform(0, 0.01)
    mix = pd.Series(HOLDINGS)
    free = walk_forward(RETURNS, {"mix": mix}, cost=0, window=48, rebalance=1).returns["mix"]
    net = walk_forward(RETURNS, {"mix": mix}, cost=spreads, window=48, rebalance=1).returns["mix"]
    drifted = (mix * (1 + RETURNS[48:])).div(1 + free, axis=0).shift().fillna(0)
    paid = ((drifted - mix).abs() * spreads.shift()[48:]).sum(axis=1)
    assert_allclose(net, (1 - paid) * (1 + free) - 1, atol=1e-12)
    with pytest.raises(DataError, match="`cost` has no value for 'E'"):
        walk_forward(RETURNS, {"mix": mix}, cost=spreads.drop(columns="E"), **SCHEDULE)


def beta_of(table, returns=RETURNS):
    return VBPortfolio(**limited(groups={"beta": (table, 1.1, 1.1)})).fit(returns).weights_ @ BETAS.iloc[-1]


def test_a_value_that_is_lacking_is_an_error_unless_the_asset_cannot_be_held():
    blank = BETAS.copy()
    blank.iloc[-1, 2] = np.nan
    for table in (blank, BETAS.drop(columns="C")):
        with pytest.raises(DataError, match="has no value for 'C' in its row on 2015-12-31"):
            beta_of(table)
        assert beta_of(table.assign(**{"*": BETAS["C"]})) == pytest.approx(1.1)
        with pytest.warns(DataWarning, match="'C'"):
            assert beta_of(table, RETURNS.assign(C=np.nan)) == pytest.approx(1.1)


def test_a_table_that_starts_late_ends_early_or_names_other_assets_is_reported():
    with pytest.raises(DataError, match="first known on 2014-03-31, but the first rebalance needs it"):
        walk_forward(RETURNS, strategy_with("coefficients", BETAS[50:]), **SCHEDULE)
    with pytest.warns(DataWarning, match="ends on 2014-12-31"):
        beta_of(BETAS[:60])
    assert beta_of(BETAS.assign(Z=1.0)) == pytest.approx(1.1)
    with pytest.raises(DataError, match="name none of the assets"):
        beta_of(BETAS.add_prefix("x"))
    with pytest.warns(DataWarning, match="'Bb'.*left out. Did you mean 'B'"):
        VBPortfolio(**limited(no_buy=MASK.rename(columns={"B": "Bb"}))).fit(RETURNS)
    with pytest.warns(DataWarning, match="holds 'Z'.*20.0% of it"):
        assert_allclose(held_benchmark(RETURNS, (0.8 * WEIGHTS).assign(Z=0.2)), WEIGHTS.iloc[-1])
    with pytest.warns(DataWarning, match="empty cells, which count as 0"), pytest.warns(match="as cash"):
        VBPortfolio(benchmark=WEIGHTS.assign(A=np.nan)).fit(RETURNS)


def test_a_bad_cell_and_a_table_out_of_place_are_refused():
    with pytest.raises(OptionError, match="for '.' on 20.*`proportional` is"):
        Costs(proportional=SIZES)
    with pytest.raises(DataError, match="True or False in every cell"):
        Constraints(no_buy=MASK.where(MASK))
    with pytest.raises(OptionError, match="`holdings` is a table"):
        VBPortfolio().fit(RETURNS, holdings=WEIGHTS)
    with pytest.raises(OptionError, match="`financing` is"):
        Costs(financing=WEIGHTS)


def test_tables_are_compared_copied_and_fingerprinted_by_their_contents():
    other = WEIGHTS.copy()
    other.iloc[36, 2] += 1e-9
    polars = pl.from_pandas(WEIGHTS.reset_index())
    limits = Constraints(upper=WEIGHTS)
    assert (
        limits == Constraints(upper=polars) == pickle.loads(pickle.dumps(limits)) != Constraints(upper=other)
    )
    assert repr(limits).startswith("Constraints(upper=<table of 72 dates by 5 assets")
    assert VBPortfolio(constraints=limits).set_params(constraints__lower=-1).constraints.upper == limits.upper
    assert_allclose(held_benchmark(RETURNS, polars), WEIGHTS.iloc[-1])
    for case in ("upper", "coefficients", "benchmark", "cost", "borrow", "market", "budgets"):
        first, same, second = (
            StrategyFactory(strategy_with(case, table), ["risk_aversion"]).describe()
            for table in (WEIGHTS, WEIGHTS.copy(), other)
        )
        assert first == same != second


@pytest.mark.filterwarnings("ignore::vbport.errors.DataWarning")
@pytest.mark.parametrize("labelled", [True, False])
@pytest.mark.filterwarnings("ignore:`benchmark` has no dates", "ignore:.*an absolute view")
def test_a_wrapper_agrees_where_options_name_an_asset_that_cannot_be_held(labelled):
    returns = RETURNS.copy()
    returns.iloc[:12, 1] = np.nan  # It cannot be held at the first two rebalances.
    tables = [returns, WEIGHTS, BETAS, uniform(0, 0.02)]
    if not labelled:
        tables = [pd.DataFrame(table.to_numpy()) for table in tables]
    returns, weights, betas, means = tables
    a, b, c, d, _ = returns.columns
    groups = {"pair": ([b, c], 0.3, 0.4), "beta": (betas, 1.0, 1.1)}
    constant = Constraints(upper={b: 0.1, d: 0.15}, lower=[0.1, 0, 0.02, 0.03, 0], groups=groups, no_sell=[b])
    strategies = {
        "limits": VBPortfolio(constraints=constant, cost={b: 0.01, d: 0.002, "*": 0.0}),
        "benchmark": VBPortfolio(benchmark=weights.iloc[0], views=[View(b, 0.2), View(c, 0.1, versus=a)]),
        "dated": VBPortfolio(GaussianWishart(market=betas), benchmark=weights[::10]),
        "means": ForecastPortfolio(per="period", mean=means),
    }
    strategies |= {("wrapped", name): in_pipeline(each) for name, each in strategies.items()}
    given = returns if labelled else returns.to_numpy()
    result = walk_forward(given, strategies, periods_per_year=12, min_history=48, **SCHEDULE).weights
    for name in ("limits", "benchmark", "dated", "means"):
        assert_allclose(result["wrapped", name], result[name], atol=1e-6, err_msg=name)


def test_a_record_and_a_report_give_a_table_by_its_digest():
    strategy = VBPortfolio(GaussianWishart(market=SIZES), benchmark=WEIGHTS, **limited(upper=WEIGHTS + 0.1))
    options = clone(strategy).fit(RETURNS).record()["options"]
    assert options["constraints"]["upper"].keys() == options["benchmark"].keys() == {"shape", "digest"}
    described = walk_forward(RETURNS, {"s": strategy}, **SCHEDULE).settings.strategies["s"]
    assert described.count("<table of 72 dates by 5 assets") == 3


def test_a_mandate_file_names_files_beside_it(tmp_path):
    WEIGHTS.stack().rename("weight").rename_axis(["date", "ticker"]).to_csv(tmp_path / "index.csv")
    BETAS.to_csv(tmp_path / "betas.csv")
    MASK.to_csv(tmp_path / "restricted.csv")
    (tmp_path / "names.csv").write_text("ticker\nA\nB\n")
    (tmp_path / "spreads.csv").write_text("ticker,spread\n*,0.1%\nA,0.2%\n")
    mandate = tmp_path / "mandate.toml"
    mandate.write_text(
        'benchmark = "index.csv"\ncost = "spreads.csv"\n[constraints]\nno_buy = "restricted.csv"\n'
        'no_sell = "names.csv"\ngroups.beta = {members = "betas.csv", high = 1}\n'
        'groups.pair = {members = "names.csv", high = 1}\n'
    )
    options = read_mandate(mandate)
    limits = options["constraints"]
    assert_allclose(options["benchmark"], WEIGHTS)
    assert options["cost"] == {"*": 0.001, "A": 0.002}
    assert limits.no_buy == Constraints(no_buy=MASK).no_buy
    assert limits.no_sell == limits.groups["pair"][0] == ["A", "B"]
    assert_allclose(limits.groups["beta"][0].to_frame(), BETAS)
    mandate.write_text('benchmark = "absent.csv"')
    with pytest.raises(OptionError, match="there is no file .*absent.csv"):
        read_mandate(mandate)

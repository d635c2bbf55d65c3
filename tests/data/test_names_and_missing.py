"""Every input by asset takes untidy names and `pd.NA` alike."""

import numpy as np
import pandas as pd
import pytest

from tests.samples import market
from vbport import Account, Constraints, DataError, ForecastPortfolio, VBPortfolio, View
from vbport.backtest import walk_forward
from vbport.data.labels import AssetLabels

RETURNS = market(60, 3).set_axis(["World Equity", "Bonds", "Gold"], axis=1)


def results(names, columns):
    """Weights and orders from every input, with `names` for the assets that the returns call `columns`."""
    returns = RETURNS.set_axis(columns, axis=1)
    table = RETURNS.set_axis(names, axis=1)
    mix = dict(zip(names, [0.5, 0.3, 0.2], strict=True))
    fit = VBPortfolio(
        constraints=Constraints(upper={names[0]: 0.4}, groups={"first": (names[:2], 0.5, 0.9)}),
        cost=dict.fromkeys(names, 0.001),
        views=[View(names[0], 0.02, versus=names[1])],
        benchmark=mix,
    ).fit(returns, holdings=mix, signals=table)
    given = ForecastPortfolio(per="period", mean=table.mean(), covariance=table.cov()).fit(returns)
    account = Account(dict.fromkeys(names, 10.0), shares={columns[0]: 5}, cash=1000)
    backtest = walk_forward(returns, {"mix": mix}, window=48, members=table.notna(), volumes=1e6 + 0 * table)
    parts = [fit.weights_, given.weights_, fit.orders(account).orders, backtest.returns["mix"]]
    return np.concatenate(parts)


@pytest.mark.parametrize(
    "untidy", ["World\nEquity", " World  Equity ", "World\u00a0Equity", '="World Equity"']
)
def test_a_name_is_tidied_alike_in_every_input(untidy):
    tidy = list(RETURNS.columns)
    other = [untidy, *tidy[1:]]
    expected = results(tidy, tidy)
    np.testing.assert_allclose(results(other, tidy), expected)
    np.testing.assert_allclose(results(tidy, other), expected)


def test_a_name_that_could_be_either_of_two_assets_is_refused():
    labels = AssetLabels(pd.Index(["A ", " A"]))
    assert labels.locate("`upper`", [" A"]) == [1]
    with pytest.raises(DataError, match="not among the assets"):
        labels.locate("`upper`", ["A"])


@pytest.mark.parametrize(
    "form", [dict, pd.Series, lambda row: pd.Series(row, dtype="Float64"), lambda row: pd.DataFrame([row])]
)
def test_a_price_may_be_na(form):
    account = Account(form({"A": 50.0, "B": pd.NA}), cash=500)
    assert account.orders({"A": 1.0}).orders.to_dict() == {"A": 10}
    with pytest.raises(DataError, match="price of 'B' is nan"):
        account.orders({"B": 1.0})


@pytest.mark.parametrize("form", [dict, pd.Series, lambda row: tuple(row.values())])
def test_a_score_may_be_na(form):
    strategy = VBPortfolio(information_coefficient=0.05)
    scores = {"World Equity": 1.0, "Bonds": -1.0}
    expected = strategy.fit(RETURNS, signals=scores).weights_
    np.testing.assert_allclose(
        strategy.fit(RETURNS, signals=form(scores | {"Gold": pd.NA})).weights_, expected
    )


@pytest.mark.parametrize("dtype", ["Float64", object])
def test_any_table_may_hold_na(dtype):
    def fit(convert):
        late = convert(RETURNS.mask(np.arange(60)[:, None] < [0, 10, 0]))
        strategy = VBPortfolio(risk_free=0.001 + 0 * late["Bonds"])
        return strategy.fit(late, signals=late, benchmark_returns=late["Bonds"]).weights_

    np.testing.assert_allclose(fit(lambda table: table.astype("Float64").astype(dtype)), fit(pd.DataFrame))

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from vbport.data.history import check_returns
from vbport.errors import DataError, DataWarning
from vbport.estimators.inputs import take_snapshot

DAYS = pd.bdate_range("2018-01-01", "2020-12-31")


@pytest.fixture
def returns():
    return pd.DataFrame(np.random.default_rng(0).normal(0, 0.01, (len(DAYS), 3)), DAYS, list("ABC"))


@pytest.fixture
def volumes():
    noise = np.random.default_rng(1).lognormal(0, 0.3, (len(DAYS), 3))
    return pd.DataFrame(noise * [1e6, 1e7, 1e8], DAYS, list("ABC"))


def liquidity(returns, volumes):
    return take_snapshot(check_returns(returns), returns, {"volumes": volumes}).liquidity


def test_volumes_go_by_label_and_date(returns, volumes):
    past, recent = returns.iloc[:100], volumes.iloc[79:100].mean()
    for given in (volumes[["C", "A", "B"]].assign(other=1.0), volumes.tz_localize("America/New_York")):
        found = liquidity(past, given)
        assert_allclose(found.volume, recent)
        assert_allclose(found.slippage, past.iloc[-21:].std() / np.sqrt(recent))


def test_arrays_go_by_position(returns, volumes):
    returns.iloc[0] = np.nan
    found = liquidity(returns.to_numpy(), volumes.to_numpy())
    assert_allclose(found.volume, volumes.iloc[-21:].mean())


@pytest.mark.parametrize("as_periods", [False, True])
def test_finer_volumes_are_added_up(returns, volumes, as_periods):
    months = returns.resample("ME").sum()
    found = liquidity(months.to_period() if as_periods else months, volumes)
    assert_allclose(found.volume, volumes.resample("ME").sum().iloc[-21:].mean())


def test_a_gap_is_left_out_and_a_zero_is_counted(returns, volumes):
    volumes.iloc[-3, :2] = [np.nan, 0.0]
    with pytest.warns(DataWarning, match="'A', 'B' is missing or zero in periods"):
        found = liquidity(returns, volumes)
    assert_allclose(found.volume, volumes.iloc[-21:].mean())


@pytest.mark.parametrize("nothing", [0.0, np.nan])
def test_an_asset_with_no_volume_gets_the_least(returns, volumes, nothing):
    volumes.iloc[-21:, 2] = nothing
    with pytest.warns(DataWarning, match="'C' is missing or zero in all 21"):
        found = liquidity(returns, volumes)
    assert found.volume[2] == found.volume[0]


def test_shares_are_told_from_money(returns, volumes):
    with pytest.warns(DataWarning, match="look like shares"):
        liquidity(returns, (volumes / 50).round())
    for money in (volumes.map(lambda value: float(f"{value:.3g}")), volumes * 0 + 1_234_567):
        liquidity(returns, money)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda volumes: volumes.drop(columns="B"), "no column for 'B'"),
        (lambda volumes: volumes.iloc[:-30], "any volume in the 21 periods up to the one on 2020-12-31"),
        (lambda volumes: volumes.resample("ME").sum(), "or in finer ones"),
        (lambda volumes: -volumes, "the volume of 'A' on 2018-01-01"),
        (lambda volumes: volumes.reset_index(drop=True), "only one of the two has dates"),
    ],
)
def test_volumes_that_will_not_do_are_refused(returns, volumes, spoil, message):
    with pytest.raises(DataError, match=message):
        liquidity(returns, spoil(volumes))

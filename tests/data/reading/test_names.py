"""A name is the same in every kind of file."""

import pandas as pd
import pytest

from vbport import read_holdings, read_returns
from vbport.data.reading.assumptions import read_assumptions
from vbport.data.reading.holdings.plain_lists import read_amounts
from vbport.data.reading.membership import read_members


@pytest.mark.parametrize(
    ("written", "tidy"),
    [
        ("World\nEquity", "World Equity"),
        ("World \xa0Equity\u200b", "World Equity"),
        ('="0700.HK"', "0700.HK"),
        ("'+Plus", "+Plus"),
        ("Socie\u0301te\u0301", "Société"),
    ],
)
def test_every_reader_tidies_alike(save, returns, written, tidy):
    names = pd.Index([written, "Gilts"], name="asset")
    wide = returns.set_axis(names, axis=1)
    found = [
        read_returns(save(wide)).columns,
        read_returns(save(wide.stack().to_frame("return"))).columns,
        read_holdings(save(pd.DataFrame({"shares": [10, 20]}, names))).shares.index,
        read_amounts(save(pd.DataFrame({"price": [10, 20]}, names))).index,
        read_assumptions(save(wide.cov())).covariance.index,
        read_members(save(pd.DataFrame({"start": "2020-01-31", "end": ""}, names)))["ticker"],
        read_members(save(wide > 0)).columns,
    ]
    assert [list(each) for each in found] == [[tidy, "Gilts"]] * len(found)

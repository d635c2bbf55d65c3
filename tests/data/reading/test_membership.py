"""Spells of membership."""

import pandas as pd
import pytest

from vbport import DataError
from vbport.data.reading.membership import read_members


@pytest.mark.parametrize(
    ("start", "end", "far"),
    [
        ("2010-03-15", "2021-09-20", "9999-12-31"),
        ("2010-03-15", "2021-09-20", "2999-01-01 23:59:59"),
        ("15.03.2010", "20.09.2021", "31.12.9999"),
        ("3/15/2010", "9/20/2021", "12/31/9999 0:00"),
        ("15MAR2010", "20SEP2021", "31DEC9999"),
        ("20100315", "20210920", "99991231"),
        ("40252", "44459", "2958465"),
    ],
)
def test_a_far_end_leaves_the_spell_open(save, start, end, far):
    spells = read_members(save(f"ticker,start,end\nASH,{start},{far}\nOAK,{start},{end}\n"))
    assert spells["start"].tolist() == [pd.Timestamp("2010-03-15")] * 2
    assert spells["end"].tolist() == [pd.NaT, pd.Timestamp("2021-09-20")]


def test_a_mistyped_year_is_no_open_end(save):
    with pytest.raises(DataError, match="3021-09-20"):
        read_members(save("ticker,start,end\nASH,2010-03-15,3021-09-20\n"))

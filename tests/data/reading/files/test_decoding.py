"""Guessing Japanese encodings."""

import pytest

from vbport import read_returns
from vbport.errors import DataWarning


@pytest.mark.parametrize("encoding", ["cp932", "euc_jp"])
def test_japanese_headers_show_the_encoding(save, encoding):
    text = "年月日,基準価額（円）,純資産総額（百万円）\n2024年1月15日,10000,51\n2024年1月16日,10100,52\n"
    assert read_returns(save(text.encode(encoding))).to_numpy().ravel() == pytest.approx([0.01])


def test_shift_jis_is_known_by_its_bytes(save, returns):
    names = ["とねりこ工業", "国内債券"]
    with pytest.warns(DataWarning, match="guessed to be cp932"):
        assert list(read_returns(save(returns.set_axis(names, axis=1).to_csv().encode("cp932")))) == names

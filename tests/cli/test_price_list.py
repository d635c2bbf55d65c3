"""--prices takes prices, and never another column in their place."""

import pytest

from vbport.cli.price_list import load_price_list
from vbport.errors import DataError


def load(tmp_path, text):
    (tmp_path / "quotes.csv").write_text(text)
    return load_price_list(tmp_path / "quotes.csv", decimal=None, encoding=None).to_dict()


@pytest.mark.parametrize(
    "text", ["A,12.5\nB,40\n", "asset,last\nA,12.5\nB,40\n", "Symbol,Quantity,Last Price\nA,3,12.5\nB,7,40\n"]
)
def test_the_prices_are_found(tmp_path, text):
    assert load(tmp_path, text) == {"A": 12.5, "B": 40}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("asset,shares\nA,3\nB,7\n", "one column of prices"),
        ("Date,A,B\n2024-01-02,1,2\n2024-01-03,1,2\n", "as FILE"),
    ],
)
def test_shares_and_histories_are_refused(tmp_path, text, message):
    with pytest.raises(DataError, match=message):
        load(tmp_path, text)

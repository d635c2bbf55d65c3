"""Tables by asset: published assumptions, and the money traded."""

from pathlib import Path

import numpy as np
import pytest

from vbport.data.reading.assumptions import read_assumptions, read_means
from vbport.data.reading.returns import read_traded_value
from vbport.errors import DataError, DataWarning

COVARIANCE = np.array([[0.04, 0.01], [0.01, 0.01]])


@pytest.fixture
def file(tmp_path):
    def write(text):
        (path := tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return path

    return write


@pytest.mark.parametrize(
    "text",
    [
        ",return,A,B\nA,0.07,0.04,0.01\nB,0.03,0.01,0.01\n",
        "asset,Return,Volatility,B,A\nA,7%,20%,0.5,1\nB,3%,10%,1,\n",
        "Outlook\n\nClass;Return (%);Vol (%);1;2\nA;7,0;20,0;1;\nB;3,0;10,0;0,5;1\nAll in euros\n",
        ",Compound return %,Arithmetic return %,Std dev %,A,B\nA,5,7,20,100,50\nB,2.5,3,10,,100\n",
        ",mean,risk,A,B\nA,0.07,0.2,100%,50%\nB,0.03,0.1,50%,100%\n",
    ],
)
def test_every_layout_gives_the_same_moments(file, text):
    mean, covariance = read_assumptions(file(text))
    assert mean.to_dict() == pytest.approx({"A": 0.07, "B": 0.03})
    assert covariance.loc[["A", "B"], ["A", "B"]].to_numpy() == pytest.approx(COVARIANCE)


def test_compound_returns_are_made_arithmetic_with_a_warning(file):
    with pytest.warns(DataWarning, match="Half of each variance"):
        mean, _ = read_assumptions(file(",Geometric,Vol,A,B\nA,5%,20%,1\nB,2.5%,10%,0.5,1\n"))
    assert mean.tolist() == pytest.approx([0.07, 0.03])


def test_a_list_of_means_needs_no_header(file):
    assert read_means(file("A,7%\nB,3%\n")).to_dict() == pytest.approx({"A": 0.07, "B": 0.03})


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (",return,vol,A,B\nA,7,20,1\nB,3,10,0.5,1\n", "whether that is percent"),
        (",return,vol,A,B\nA,0.7,20%,1\nB,0.3,10%,0.5,1\n", "whether that is percent"),
        (",A,B\nA,1,0.5\nB,0.5,1\n", "look like correlations"),
        (",vol,A,B\nA,20%,0.04,0.01\nB,10%,0.01,0.01\n", "cannot be the correlation"),
        (",A,B\nA,0.04,\nB,,0.01\n", "lacks this entry"),
        (",A,C\nA,0.04,0\nB,0,0.01\n", "no column is headed 'B'"),
        (",A,B\nA,0.04,high\nB,0,0.01\n", "line 2, column 3"),
        (",A,B\nA,0.04,0\nA,0,0.01\n", "repeats a name"),
    ],
)
def test_what_is_unclear_is_refused(file, text, words):
    with pytest.raises(DataError, match=words):
        read_assumptions(file(text))


@pytest.mark.parametrize(
    "text",
    [
        "Date,Open,Close,Adj Close,Volume\n2024-01-02,9,10,5,100\n"
        "2024-01-03,9,11,5.5,200\n2024-01-04,9,12,6,50\n",
        "Date,Close,Volume\n2024-01-02,10,100\n2024-01-03,11,200\n2024-01-04,12,50\n",
        "date,ticker,close,volume\n2024-01-02,A,10,100\n2024-01-03,A,11,200\n2024-01-04,A,12,50\n",
        "Datum,Schlusskurs,Umsatz\n2024-01-02,10,1000\n2024-01-03,11,2200\n2024-01-04,12,600\n",
        "date,ticker,volume\n2024-01-02,A,1000\n2024-01-03,A,2200\n2024-01-04,A,600\n",
        "date,A\n2024-01-02,1000\n2024-01-03,2200\n2024-01-04,600\n",
    ],
)
def test_the_money_traded_is_the_volume_at_the_quoted_price(file, text):
    assert read_traded_value(file(text)).to_numpy().ravel().tolist() == [1000, 2200, 600]


def test_prices_alone_are_never_taken_for_volumes(file):
    with pytest.raises(DataError, match="no volume"):
        read_traded_value(file("date,A,B\n2024-01-02,10,5\n2024-01-03,11,6\n"), beside_prices=True)


def test_round_volumes_as_long_as_a_unix_time_are_numbers(file):
    money = [17500000.0, 21300000.0, 19900000.0, 30100000.0, 11200000.0]
    text = "date,A\n" + "".join(f"2024-01-{8 + day:02},{each}\n" for day, each in enumerate(money))
    assert read_traded_value(file(text))["A"].tolist() == money


def test_stepped_headers_over_a_published_matrix():
    mean, covariance = read_assumptions(Path(__file__).parent / "cases" / "assumptions_stepped_headers.xlsx")
    assert list(mean.index) == ["Treasuries", "Credit", "Home Equity", "World Equity"]
    assert mean.tolist() == pytest.approx([0.0358, 0.0467, 0.0718, 0.0848])
    assert np.sqrt(np.diag(covariance)) == pytest.approx([0.04, 0.06, 0.16, 0.18])
    assert covariance.loc["Home Equity", "World Equity"] == pytest.approx(0.8 * 0.16 * 0.18)


@pytest.mark.parametrize(
    "text",
    [
        ",,,Volatility (%),,\n,,Return (%),,A,B\nEquity,A,7,20,1,\n,B,3,10,0.5,1\n",
        ",Expected,Annual,,\n,return %,volatility %,A,B\nEQUITY,,,,\nA,7,20,1,\nBONDS,,,,\nB,3,10,0.5,1\n",
        ",,Return %,Vol %,A,\nEquity,A,7,20,1,B\n,B,3,10,0.5,1\n",
        "Vol %,,,,,\nArithmetic %,,,,,\nCompound %,,,,A,B\nA,5,7,20,1,\nB,2.5,3,10,0.5,1\n",
    ],
)
def test_headers_over_several_rows(file, text):
    mean, covariance = read_assumptions(file(text))
    assert mean.to_dict() == pytest.approx({"A": 0.07, "B": 0.03})
    assert covariance.to_numpy() == pytest.approx(COVARIANCE)


def test_stepped_headers_that_the_numbers_cannot_confirm_are_named(file):
    with pytest.warns(DataWarning, match="'Return %' in column 3, 'Volatility %' in column 4"):
        mean, _ = read_assumptions(file(",Volatility %,,,A,B\n,Return %,,,,\nx,A,7,20,1,\n,B,3,10,0.5,1\n"))
    assert mean.tolist() == pytest.approx([0.07, 0.03])


def test_volatilities_in_a_second_file(save):
    correlations = save(",A,B\nA,1,0.5\nB,0.5,1\n", "correlations.csv")
    rates = save("asset,return,volatility\nC,1%,1%\nB,3%,10%\nA,7%,20%\n", "rates.csv")
    mean, covariance = read_assumptions(correlations, volatilities=rates)
    assert mean.to_dict() == pytest.approx({"A": 0.07, "B": 0.03})
    assert covariance.to_numpy() == pytest.approx(COVARIANCE)
    with pytest.raises(DataError, match="no volatility for 'B'"):
        read_assumptions(correlations, volatilities=save("asset,volatility\nA,20%\n"))
    with pytest.raises(DataError, match="no column holds expected returns"):
        read_means(save("asset,volatility\nA,20%\n"))

"""The tax lots of exports."""

from pathlib import Path

import pandas as pd
import pytest

from vbport import read_holdings

CASES = Path(__file__).parents[1] / "cases"


def lots_of(tmp_path, text):
    path = tmp_path / "lots.csv"
    path.write_text(text, encoding="utf-8")
    return read_holdings(path, quiet=True).lots


def test_lots_with_the_symbol_in_the_title():
    lots = read_holdings(CASES / "lots_symbol_in_title.csv", quiet=True).lots
    dates = pd.to_datetime(["2025-01-21", "2023-06-05"])
    assert lots.to_numpy().tolist() == [["ASH", 15, 38, dates[0]], ["ASH", 45, 32, dates[1]]]


def test_a_position_with_a_basis_and_no_date_is_one_lot():
    lots = read_holdings(CASES / "depot_bare_percent.csv", quiet=True).lots
    assert lots["basis"].tolist() == [50, 96, 5]
    assert lots["acquired"].isna().all()  # Its dates are those of the prices.


@pytest.mark.parametrize(
    ("text", "basis"),
    [
        ("asset,shares,basis,acquired\nAA,10,8,2024-01-02\n", 8),
        ("Symbol,Quantity,Cost Basis\nAA,10,80\n", 8),
        ("Symbol,Quantity,Price,Total Cost\nAA,10,9,80\n", 8),
        ("Symbol,Quantity,Price,Cost,Gain\nAA,2,9,16,2\n", 8),
        ("Symbol,Quantity,Price,Cost,Gain\nAA,2,9,16,-14\n", 16),
        ("Symbol,Quantity,Price,Cost\nAA,200,9,8\n", 8),
        ("Symbol,Quantity,Price (p),Value (£),Book Cost (£)\nAA,10,900,90,80\n", 800),
        ("Symbol,Quantity,Price,Cost\nAA,2,9,16\n", None),
        ("Symbol,Quantity,Price,Cost Basis\nAA,200,9,8\n", None),
    ],
)
def test_a_basis_is_for_a_share_or_the_lot_as_the_file_shows(tmp_path, text, basis):
    (found,) = lots_of(tmp_path, text)["basis"]
    assert pd.isna(found) if basis is None else found == pytest.approx(basis)


@pytest.mark.parametrize(
    "details",
    ["AA,2024-01-02,10,80\nAA,2024-02-02,20,190\n", "2024-01-02,,10,80\n2024-02-02,,20,190\n"],
)
def test_the_lots_under_a_position_take_its_place(tmp_path, details):
    lots = lots_of(tmp_path, f"Symbol,Acquired,Quantity,Cost Basis\nAA,,30,270\n{details}BB,2020-03-04,1,5\n")
    assert lots["asset"].tolist() == ["AA", "AA", "BB"]
    assert lots["basis"].tolist() == [8, 9.5, 5]
    assert lots["acquired"].dt.month.tolist() == [1, 2, 3]


@pytest.mark.parametrize(("other", "month"), [("25/04/2021", 4), ("04/25/2021", 3), ("05/06/2021", None)])
def test_the_order_of_day_and_month_is_never_guessed(tmp_path, other, month):
    lots = lots_of(tmp_path, f"Symbol,Acquired,Quantity,Cost Basis\nAA,03/04/2021,3,27\nBB,{other},1,5\n")
    assert pd.isna(lots["acquired"][0]) if month is None else lots["acquired"][0].month == month


def test_an_export_with_no_costs_has_no_lots(tmp_path):
    assert lots_of(tmp_path, "Symbol,Quantity\nAA,10\n") is None

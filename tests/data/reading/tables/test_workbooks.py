"""Workbooks that are flawed, damaged or hostile; and price files from fund houses and terminals."""

import bz2
import io
import zipfile
from pathlib import Path

import openpyxl
import openpyxl.utils.datetime
import pandas as pd
import pytest

from vbport import DataError, read_returns

CASES = Path(__file__).parents[1] / "cases"
XML = """<?xml version="1.0"?>{}<Workbook xmlns="urn:schemas-microsoft-com:office:spreadsheet">
<Worksheet ss:Name="Data"><Table>{}</Table></Worksheet></Workbook>"""


@pytest.mark.parametrize(
    ("name", "sheet", "asset", "rows", "last"),
    [
        ("examplecoin.csv", None, "examplecoin", 24, 0.0612089533642306),
        ("index_history.xls", None, "ATLANTIS Standard (Large+Mid Cap)", 24, -0.10486276849642007),
        ("example_fund.xls", "Historical", "example_fund", 21, -0.00014343963573104634),
        ("terminal_history.xlsx", None, "terminal_history", 29, 0.007807417046193921),
    ],
)
def test_downloads_read_without_a_warning(name, sheet, asset, rows, last):
    found = read_returns(CASES / name, sheet=sheet)
    assert (list(found), len(found), found.iloc[-1, 0]) == ([asset], rows, pytest.approx(last))


@pytest.mark.parametrize(("header", "asset"), [("ticker", "7203"), ("name", "file"), ("id", "file")])
def test_a_number_names_an_asset_only_as_its_code(save, prices, header, asset):
    assert list(read_returns(save(prices["AAA"].to_frame("value").assign(**{header: 7203})))) == [asset]


def test_a_long_table_without_its_tickers():
    with pytest.raises(DataError, match="add a column `ticker`"):
        read_returns(CASES / "long_two_closes.csv")


@pytest.mark.parametrize("level", [1, 5])
def test_bzip2_at_any_level(save, prices, returns, level):
    pd.testing.assert_frame_equal(
        read_returns(save(bz2.compress(prices.to_csv().encode(), level))), returns[1:]
    )


def cell(text, kind="String", extra=""):
    return f'<Cell {extra}><Data ss:Type="{kind}">{text}</Data></Cell>'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_xml_cells_keep_their_places(save, encoding):
    note = "<Cell><Comment><Data>7</Data></Comment></Cell>"
    rows = [cell("Date") + cell("S&P <5&eacute;") + cell("B &amp; B")]
    for day, first, second in ((2, 10, 20), (3, None, 22), (4, 12, 11)):
        middle = cell(first, "Number") if first else ""
        stamp = cell(f"2024-01-0{day}T00:00:00.000", "DateTime")
        rows.append(stamp + middle + cell(second, "Number", 'ss:Index="3"') + note)
    text = XML.format("", "".join(f"<Row>{row}</Row>" for row in rows))
    found = read_returns(save(text.encode(encoding), "fund.xls"), kind="prices")
    assert found.loc["2024-01-04"].to_dict() == pytest.approx({"S&P <5é": 0.2, "B & B": -0.5})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (XML.format("", '<Row Index="1048576">' + cell(1, extra='Index="26"') + "</Row>"), "Z1048576"),
        (XML.format('<!DOCTYPE a [<!ENTITY b "c">]>', ""), "cannot be opened"),
        (XML.format("", "<Row><Cell>"), "cannot be opened"),
    ],
)
def test_bad_xml(save, text, message):
    with pytest.raises(DataError, match=message):
        read_returns(save(text, "fund.xls"))


def with_stray_cell(prices, stray):
    written, changed = io.BytesIO(), io.BytesIO()
    prices.to_excel(written)
    with zipfile.ZipFile(written) as source, zipfile.ZipFile(changed, "w", zipfile.ZIP_DEFLATED) as target:
        for name in source.namelist():
            target.writestr(
                name, source.read(name).replace(b"</sheetData>", stray.encode() + b"</sheetData>")
            )
    return changed.getvalue()


@pytest.mark.parametrize(
    "stray",
    [
        '<row r="1048576"><c r="Z1048576"><v>1</v></c></row>',
        '<row r="1048576"><c><v>1</v></c></row>',
        "<row r='900000'><c s='0' r='xfd900000'><v>1</v></c></row>",
    ],
)
def test_a_stray_cell_is_refused(save, prices, stray):
    with pytest.raises(DataError, match="over the limit.*Ctrl"):
        read_returns(save(with_stray_cell(prices, stray), "book.xlsx"))


def test_a_far_cell_with_only_a_format_does_no_harm(save, prices, returns):
    book = with_stray_cell(prices, '<row r="1048576"><c r="XFD1048576" s="0"/></row>')
    pd.testing.assert_frame_equal(read_returns(save(book, "book.xlsx")), returns[1:])


@pytest.mark.parametrize("part", ["xl/worksheets/sheet1.xml", "xl/styles.xml", "xl/workbook.xml"])
def test_a_damaged_part(save, prices, part):
    book = bytearray(with_stray_cell(prices, ""))
    start = zipfile.ZipFile(io.BytesIO(book)).getinfo(part).header_offset + 30 + len(part)
    book[start : start + 20] = b"\xff" * 20
    with pytest.raises(DataError, match="cannot be opened"):
        read_returns(save(bytes(book), "book.xlsx"))


@pytest.mark.parametrize("as_numbers", [True, False])
def test_the_1904_date_system(tmp_path, prices, as_numbers):
    book = openpyxl.Workbook()
    book.epoch = openpyxl.utils.datetime.CALENDAR_MAC_1904
    book.active.append(["Date", "AAA"])
    for date, price in prices["AAA"].items():
        book.active.append([(date - pd.Timestamp("1904-01-01")).days if as_numbers else date, price])
    book.save(tmp_path / "mac.xlsx")
    assert read_returns(tmp_path / "mac.xlsx").index.equals(prices.index[1:])

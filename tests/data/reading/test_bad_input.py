"""Every refusal says where, and a file that is too large is refused before it fills the memory."""

import gzip
import io
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pytest

from vbport import DataError, read_returns
from vbport.data.reading.files import sources
from vbport.errors import DataWarning, VbportError

GOOD = "date,A,B\n2020-01-01,10.5,20.5\n2020-01-02,10.6,20.4\n2020-01-03,10.7,20.6\n2020-01-06,10.6,20.7\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (" \n\n", "empty"),
        (np.random.default_rng(0).bytes(3000), "binary"),
        ("date\n" + "1," * 2**20, "line 2: the line is over the limit"),
        ("<html><body>Too many requests", "line 1: this is a web page"),
        ("date,A\n", "line 1, column 1 onwards: there is no table of numbers"),
        ("name,city\nAda,Rome\nBo,Oslo\n", "line 1, column 1 onwards: there is no table of numbers"),
        ("asset,shares\nA,10\nB,20\n", "line 2, column 1 .* not a date"),
        ("date,A\n2020-01-01,10\n", "prices on two dates"),
        (
            GOOD + "2020-01-02,10.6,20.9\n",
            r"line 6, column 3 .*conflicting.*20.4 and 20.9, on line 3 and line 6",
        ),
        (GOOD.replace("B", "A"), "line 2, column 3 .* in two columns"),
        (GOOD.replace("20.4", "0"), r"line 3, column 3 \('B', 2020-01-02\): 0 is not a possible price"),
        (GOOD.replace("20.4", "-20.4"), "line 3, column 3 .*-20.4 is not a possible price"),
        (GOOD.replace("20.4", "2O.4"), "line 3, column 3 .*'2O.4' is not a number"),
        (GOOD.replace(",20.", ",$20.").replace("$20.4", "€20.4"), "line 3, column 3 .*one currency"),
        (GOOD.replace("20.4", "inf"), "line 3, column 3 .*(infinite|not a number)"),
        (GOOD.replace("20.4", '"20,4"'), "line 3, column 3 .*decimal mark"),
        (GOOD.replace("20.4", "20,4"), "line 3, column 4: the row has more cells"),
        (GOOD.replace("20.4", '"20.4'), "line 3: a quotation mark is never closed"),
        (GOOD.replace("01-03", "02-30"), "line 4, column 1 .*not a date in the calendar"),
        (GOOD.replace("2020-01-06", "2020-0106"), "line 5, column 1.*not a date"),
        (GOOD.replace("A,B", "Möbel,Café Côte").encode() + b"\xe9", "line 6: the file is UTF-8 except here"),
        (gzip.compress(GOOD.encode())[:-12], "cannot be unpacked"),
        (b"PAR1 and nothing more", "Parquet file cannot be opened"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "workbook cannot be opened"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "bytes",
)
def test_the_place_and_cause_are_named(save, content, message):
    with pytest.raises(DataError, match=rf"file\.csv.*{message}"):
        read_returns(save(content))


def test_a_missing_file_gets_a_suggestion(save):
    with pytest.raises(DataError, match="no such file. Did you mean 'prices.csv'"):
        read_returns(save(GOOD, "prices.csv").with_name("price.csv"))


def test_a_cut_off_row_is_reported(save):
    with pytest.warns(DataWarning, match="line 5: 1 row with fewer cells"):
        read_returns(save(GOOD[:-6]))


@pytest.mark.filterwarnings("ignore::vbport.errors.DataWarning")
def test_a_damaged_file_gives_our_error_or_returns(save):
    rng = np.random.default_rng(0)
    pieces = [b"", b",", b'"', b"\n", b";", b"\t", b"-", b"%", b"x", b"\xff", b"\0", b" ", b"9" * 25, b"\r"]
    for _ in range(200):
        data = GOOD.encode()
        for start in rng.integers(len(data), size=rng.integers(1, 5)):
            data = data[:start] + pieces[rng.integers(len(pieces))] + data[start + rng.integers(12) :]
        try:
            found = read_returns(save(data), quiet=True)
        except VbportError:
            continue
        assert not np.isinf(found).any(axis=None)
        assert found.index.is_monotonic_increasing


def zipped(data):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("inner.csv", data)
    return buffer.getvalue()


@pytest.mark.parametrize("pack", [bytes, gzip.compress, zipped, lambda data: zipped(gzip.compress(data))])
def test_the_size_limit_holds_in_little_memory(save, monkeypatch, pack):
    monkeypatch.setattr(sources, "MAX_BYTES", 16 * 2**20)
    path = save(pack(b"1,2\n" * 5 * 2**20))
    tracemalloc.start()
    try:
        with pytest.raises(DataError, match="size limit of 16 MiB"):
            read_returns(path)
        assert tracemalloc.get_traced_memory()[1] < 6 * 2**20
    finally:
        tracemalloc.stop()


def test_the_limit_is_for_all_files_together(save, monkeypatch):
    monkeypatch.setattr(sources, "MAX_BYTES", len(GOOD) + 10)
    with pytest.raises(DataError, match=r"b\.csv.*size limit"):
        read_returns([save(GOOD, "a.csv"), save(GOOD, "b.csv")])


def test_a_small_file_cannot_stand_for_a_huge_table(save, tmp_path):
    rows = (f"{period},S{period % 15_000},1.5" for period in range(45_000))
    with pytest.raises(DataError, match="over the limit"):
        read_returns(save("period,ticker,close\n" + "\n".join(rows)))
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1000000"] = 1
    book.save(tmp_path / "sparse.xlsx")
    with pytest.raises(DataError, match="over the limit"):
        read_returns(tmp_path / "sparse.xlsx")

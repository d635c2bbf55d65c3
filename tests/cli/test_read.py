import io
import json

import numpy as np
import pandas as pd
import pytest

from vbport import read_returns


@pytest.fixture
def path(tmp_path):
    rows = ["Datum;=Fonds;Neu;Leer", "13.01.2020;100,0;;", "14.01.2020;110,0;;", "15.01.2020;;50,0;"]
    (tmp_path / "kurse.csv").write_text("\n".join([*rows, "16.01.2020;99,0;51,0;"]))
    return tmp_path / "kurse.csv"


def test_the_table_describes_each_asset(run, path):
    code, out, err = run("read", path)
    assert code == 0
    assert "read as prices" in err
    assert [line.split()[:5] for line in out.splitlines()[3:]] == [
        ["=Fonds", "2020-01-14", "2020-01-16", "2", "0"],
        ["Neu", "2020-01-16", "2020-01-16", "1", "0"],
        ["Leer", "-", "-", "0", "0"],
    ]


def test_the_csv_is_safe_to_open_and_reads_back(run, path, tmp_path):
    out = run("read", path, "--format", "csv").out
    frame = pd.read_csv(io.StringIO(out), index_col="date")
    assert list(frame.columns) == ["'=Fonds", "Neu", "Leer"]
    np.testing.assert_allclose(frame, [[0.1, np.nan, np.nan], [-0.1, 0.02, np.nan]])
    (tmp_path / "clean.csv").write_text(out)
    pd.testing.assert_frame_equal(read_returns(tmp_path / "clean.csv", kind="returns"), read_returns(path))


def test_json(run, path):
    document = json.loads(run("read", path, "--format", "json").out)
    assert document["files"][0]["kind"] == "prices"
    assert document["returns"]["2020-01-14"] == {"=Fonds": pytest.approx(0.1), "Neu": None, "Leer": None}


def test_an_example_can_be_compounded(run):
    document = json.loads(
        run("read", "--example", "synthetic", "--frequency", "yearly", "--format", "json").out
    )
    assert len(document["returns"]) == 20


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((), "no returns were given"),
        (("absent.csv",), "no such file"),
        (("--example", "synthetic", "--kind", "prices"), "`kind`"),
        (("--example", "synthetic", "--frequency", "weekly"), "cannot be made weekly"),
    ],
)
def test_bad_input_exits_with_a_message(run, arguments, message):
    code, out, err = run("read", *arguments)
    assert (code, out) == (2, "")
    assert message in err


def test_an_option_settles_a_refusal(run, path):
    assert "`dayfirst`" in run("read", path, "--monthfirst").err
    assert run("read", path, "--dayfirst", "--decimal", ",", "--column", "Neu").code == 0

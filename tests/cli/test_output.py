"""Whatever becomes of one output, the others are not lost."""

import io
import os
import re
import subprocess
import sys

import pandas as pd
import pytest

from tests.samples import market
from vbport.cli.app import main
from vbport.data.csv_export import to_csv

needs_full_device = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no /dev/full")
BACKTEST = ("backtest", "--strategies", "equal", "--window", "24")


@pytest.fixture
def returns(tmp_path):
    market(60, 3).rename(columns={"asset 0": "a\x1b[2J\x07z"}).to_csv(tmp_path / "returns.csv")
    return tmp_path / "returns.csv"


def test_files_are_written_though_nobody_reads_either_stream(returns, tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    files = ["--save-returns", tmp_path / "r.csv", "--save-weights", tmp_path / "w.csv"]
    with open(writer, "wb") as broken:
        command = [sys.executable, "-m", "vbport", *BACKTEST, returns, *files]
        assert subprocess.run(command, stdout=broken, stderr=broken).returncode == 0
    assert len(pd.read_csv(tmp_path / "r.csv")) == 36 and len(pd.read_csv(tmp_path / "w.csv"))


@pytest.mark.parametrize(
    "command",
    [
        BACKTEST,
        ("cvar",),
        ("pareto", "--n-evaluations", "3"),
        ("tune", "--n-evaluations", "2", "--window", "12"),
        ("consistency", "--draws", "200"),
    ],
    ids=lambda command: command[0],
)
@pytest.mark.filterwarnings("ignore")
def test_every_command_writes_before_it_prints(command, returns, tmp_path, monkeypatch):
    plot, written = tmp_path / "plot.svg", []

    class Watched(io.StringIO):
        def write(self, text):
            written.extend([plot.exists()] if text else [])

    monkeypatch.setattr(sys, "stdout", Watched())
    with pytest.raises(SystemExit):
        main([*command, str(returns), "--plot", str(plot), "--no-progress"])
    assert written and all(written)


@needs_full_device
def test_a_file_that_fails_costs_neither_the_others_nor_the_result(returns, tmp_path, run):
    done = run(*BACKTEST, returns, "--save-returns", "/dev/full", "--save-weights", tmp_path / "w.csv")
    assert done.code == 2 and "could not write /dev/full: No space left" in done.err
    assert "equal" in done.out and (tmp_path / "w.csv").exists()


@needs_full_device
@pytest.mark.parametrize("output_format", ["table", "csv", "json"])
def test_a_full_standard_output_is_a_message(output_format, returns, run, monkeypatch):
    with open("/dev/full", "w") as full, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", full)
        done = run("read", returns, "--format", output_format)
    assert done.code == 2 and "could not write standard output: No space left" in done.err


def test_control_characters_reach_neither_csv_nor_html():
    from vbport.report import html
    from vbport.report.backtest_text import METRICS

    name = "a\x00\x1b\r\x9b\udc80z"
    labels = pd.Index([name], dtype=object, name=name)
    frame = pd.DataFrame([[name]], labels, labels, dtype=object)
    table = html.table(pd.DataFrame({"sharpe": [1.0]}, labels), name, {"sharpe": METRICS["sharpe"]})
    for text in (to_csv(frame), html.document(name, [table])):
        assert r"a\x00\x1b\x0d\x9b\udc80z" in text and not re.search("[\x00\x1b\r\x9b\udc80]", text)

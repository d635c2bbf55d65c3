"""Streams, patterns and paths as Windows and macOS have them, and the line of elapsed time."""

import errno
import io
import sys
import time

import pytest

from vbport.cli import elapsed_time
from vbport.cli.app import main
from vbport.cli.output import check_outputs
from vbport.cli.streams import deferring_stream_errors
from vbport.errors import OptionError


def test_a_closed_pipe_on_windows_is_no_error(monkeypatch):
    class Closed(io.StringIO):
        def write(self, text):
            raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(sys, "stdout", Closed())
    monkeypatch.setattr(sys, "platform", "linux")
    with pytest.raises(OptionError), deferring_stream_errors():
        print("result")
    monkeypatch.setattr(sys, "platform", "win32")
    with deferring_stream_errors():
        print("result")


def test_redirected_output_is_utf8(files, monkeypatch):
    redirected = io.TextIOWrapper(io.BytesIO(), encoding="cp1252")
    monkeypatch.setattr(sys, "stdout", redirected)
    with pytest.raises(SystemExit):
        main(["read", "prices.csv", "--format", "csv"])
    assert "Nestlé".encode() in redirected.buffer.getvalue()


def test_a_pattern_is_expanded_in_file_alone(ask, run):
    assert list(ask("read inde*.csv")["assets"]) == ["IDX"]
    assert "'*'" in run("read", "prices.csv", "--column", "*").err


def test_the_overwrite_guard_knows_a_file_by_any_name(tmp_path, monkeypatch):
    source = tmp_path / "prices.csv"
    source.write_text("data")
    (tmp_path / "alias.csv").hardlink_to(source)
    with pytest.raises(OptionError, match="also an input"):
        check_outputs([tmp_path / "alias.csv"], [source], picture=None)
    monkeypatch.setattr(sys, "platform", "darwin")
    for outputs in (["PRICES.csv"], ["out.csv", "Out.csv"]):
        with pytest.raises(OptionError, match="also an input"):
            check_outputs([tmp_path / name for name in outputs], [source], picture=None)


@pytest.mark.parametrize("command", ["tune", "consistency"])
def test_a_plot_never_replaces_an_input(run, files, command):
    (files / "prices.csv").rename(files / "prices.svg")
    assert "also an input" in run(command, "prices.svg", "--plot", "prices.svg").err


def test_a_terminal_counts_a_long_silence_and_erases_the_count(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    terminal = Terminal()
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setattr(elapsed_time, "_SILENT_SECONDS", 0.0)
    monkeypatch.setattr(elapsed_time, "_REFRESH_SECONDS", 0.01)
    with deferring_stream_errors(show_elapsed_time=True):
        deadline = time.monotonic() + 30
        while "Working" not in terminal.getvalue() and time.monotonic() < deadline:
            time.sleep(0.01)
        sys.stderr.write("a note\n")
    assert "Working..." in terminal.getvalue() and " \ra note\n" in terminal.getvalue()

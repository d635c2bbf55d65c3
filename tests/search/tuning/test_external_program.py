import os
import subprocess
import sys

import pytest

from vbport.errors import OptionError
from vbport.search.tuning.external_program import ExternalProgram
from vbport.search.tuning.program_output import ProgramError, read_numbers


def python(code, **options):
    return ExternalProgram([sys.executable, "-S", "-c", code], **options)


@pytest.mark.parametrize(
    ("output", "numbers"),
    [
        ("1.5", [1.5]),
        ("[0.5, -1e-3]\r\n", [0.5, -0.001]),
        ("0.5,0.25", [0.5, 0.25]),
        ("[\n 1,\n 2\n]", [1, 2]),
        ("7\nloading 3 files\n1\n2 3\ndone", [1, 2, 3]),
        ("[1] 1.25", [1.25]),
        (" [1] 1 2\n[3] 3", [1, 2, 3]),
        ("[1]", [1]),
        ("[[1. 2.]\n [3. 4.]]", [1, 2, 3, 4]),
        ("10\r20\r30\r1.5\n", [1.5]),
        ("7\n10\r1.5\r\n", [1.5]),
        ("10\r20\r30\n1.5\n2.5", [1.5, 2.5]),
        ("1\r\n2\r\n", [1, 2]),
        ("2024\n\n1.5\n\n", [1.5]),
        ("(3) 7\n1.5", [1.5]),
        ("sharpe 1.2", []),
        ("", []),
    ],
)
def test_reading_numbers(output, numbers):
    assert read_numbers(output) == numbers


@pytest.mark.parametrize("output", ["0,5", "0,5 0,25"])
def test_a_decimal_comma_is_not_guessed_at(output):
    with pytest.raises(ProgramError, match="one number or two"):
        read_numbers(output)


def test_a_label_in_brackets_is_not_guessed_at():
    with pytest.raises(ProgramError, match="Print the numbers alone"):
        read_numbers("     [,1] [,2]\n[1,]  0.5  0.7")


def test_parameters_arrive_as_json():
    echo = python("import json; p = json.loads(input()); print(p['x'], len(p['text']))")
    assert echo({"x": 0.1, "text": 'é "\n'}) == [0.1, 4]


@pytest.mark.parametrize(
    ("code", "words"),
    [
        ("print(1); raise SystemExit('no data')", "exited with code 1: no data"),
        ("print('fine')", "printed no line of numbers: fine"),
        ("import sys; sys.stdout.buffer.write(bytes([255, 0]))", "printed no line of numbers"),
        ("while True: print('x' * 999)", "printing more than 1 MiB"),
    ],
)
def test_a_failure_keeps_its_message(code, words, monkeypatch):
    monkeypatch.setattr("vbport.search.tuning.external_program.MAX_OUTPUT_BYTES", 2**20)
    with pytest.raises(ProgramError, match=words):
        python(code)({})


@pytest.mark.skipif(os.name != "posix", reason="needs process groups")
@pytest.mark.parametrize("hangs", [True, False])
def test_nothing_that_the_program_started_outlives_it(hangs, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    code = f"""
import os, time
pipe = os.open({str(pipe)!r}, os.O_WRONLY)
if os.fork() == 0:
    time.sleep(30)
    os.write(pipe, b" and outlived it")
else:
    os.write(pipe, b"started")
    print(1, flush=True)
    time.sleep({30 * hangs})
"""
    if hangs:
        with pytest.raises(ProgramError, match="time limit of 2 s"):
            python(code, timeout=2)({})
    else:
        assert python(code)({}) == [1]
    os.set_blocking(reader, True)
    with open(reader, "rb") as stream:
        assert stream.read() == b"started"  # The pipe ends once no process holds it.


@pytest.mark.parametrize(
    ("command", "words"),
    [("", "empty"), ("python 'open", "cannot be split"), ("no-such-program x", "not found")],
)
def test_bad_commands(command, words):
    with pytest.raises(OptionError, match=words):
        ExternalProgram(command)


@pytest.mark.skipif(os.name != "posix", reason="the stand-in for Python is a shell script")
def test_the_program_is_started_by_the_path_that_a_shell_would_find(tmp_path, monkeypatch):
    script = tmp_path / "python"
    script.write_text("#!/bin/sh\necho 7\n")
    script.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    start = subprocess.Popen

    def start_as_windows_does(arguments, **options):
        """A bare name is looked for beside the running Python first."""
        beside = os.path.dirname(sys.executable)
        return start([os.path.join(beside, arguments[0]), *arguments[1:]], **options)

    monkeypatch.setattr(subprocess, "Popen", start_as_windows_does)
    black_box = ExternalProgram("python -c print(1)")
    assert black_box({}) == [7]
    assert black_box.command == ["python", "-c", "print(1)"]  # Stored fingerprints hold it as given.

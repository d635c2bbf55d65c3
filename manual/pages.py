"""The pages of the manual, and running their examples.

A `python` block runs after the earlier ones on its page. A `py` block is a fragment, and does not run. A
block titled "Output" holds what the block before it prints. On a page that has one, the files of
examples/make_files.py are at hand, and the `vbport` commands of its `sh` blocks run too.
"""

import io
import os
import re
import runpy
import shlex
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from unittest.mock import patch

import pandas as pd

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")), ROOT / "CHANGELOG.md"]
FENCE = re.compile(r"^```([^\n]*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
OUTPUT = 'text title="Output"'

_NUMBER = re.compile(r"(-?\d[\d,]*(?:\.\d+)?)")
# Whether this is said depends on the cache, and not on the example.
_COMPILING = re.compile(r"^.*[Cc]ompiling.*\n", re.MULTILINE)


def read(page: Path) -> str:
    return page.read_text(encoding="utf-8")


def blocks(text: str, language: str) -> list[str]:
    return [code for kind, code in FENCE.findall(text) if kind == language]


def commands(script: str) -> list[list[str]]:
    """The arguments of each `vbport` command in a shell script."""
    return [arguments for arguments, _ in _commands_and_files(script)]


def _commands_and_files(script: str) -> list[tuple[list[str], str]]:
    """The arguments of each `vbport` command, and the file that its output is sent to, if any."""
    lines = re.findall(r"^vbport .*", script.replace("\\\n", " "), re.MULTILINE)
    parts = (line.partition(" > ") for line in lines)
    return [(shlex.split(command, comments=True)[1:], file.strip()) for command, _, file in parts]


def run_page(page: Path) -> str:
    """Run the examples in the current folder, and give the page with the output that they printed."""
    text, printed, namespace = read(page), "", {"__name__": "example"}
    shows_output = bool(blocks(text, OUTPUT))
    if shows_output:
        runpy.run_path(str(ROOT / "examples" / "make_files.py"), run_name="__main__")

    def run_block(block: re.Match[str]) -> str:
        nonlocal printed
        language, code = block.groups()
        if language == OUTPUT:
            return f"```{OUTPUT}\n{printed}\n```"
        with redirect_stdout(io.StringIO()) as stream, redirect_stderr(stream):
            if language == "python":
                lines_above = "\n" * text.count("\n", 0, block.start(2))
                exec(compile(lines_above + code, str(page), "exec"), namespace)
            elif language == "sh" and shows_output:
                for arguments, file in _commands_and_files(code):
                    if _exit_code_to_file(arguments, file) if file else _exit_code(arguments):
                        raise RuntimeError(f"vbport {shlex.join(arguments)} failed:\n{stream.getvalue()}")
        printed = re.sub(r" +$", "", _COMPILING.sub("", stream.getvalue()), flags=re.MULTILINE).strip("\n")
        return block[0]

    with (
        patch.dict(os.environ, COLUMNS="100"),
        pd.option_context("display.width", 100, "display.max_columns", 20),
    ):
        return FENCE.sub(run_block, text)


def _exit_code_to_file(arguments: list[str], file: str) -> object:
    with Path(file).open("w", encoding="utf-8", newline="") as stream, redirect_stdout(stream):
        return _exit_code(arguments)


def _exit_code(arguments: list[str]) -> object:
    from vbport.cli.app import main

    try:
        main(arguments)
    except SystemExit as stop:
        return stop.code
    return 0


def reads_alike(shown: str, printed: str) -> bool:
    """Whether two outputs differ only in spacing, the lengths of rules, and by one in a last digit."""
    first, second = (_NUMBER.split(re.sub("─+", "─", text)) for text in (shown, printed))
    words = [["".join(part.split()) for part in parts[::2]] for parts in (first, second)]
    return words[0] == words[1] and all(map(_is_near, first[1::2], second[1::2]))


def _is_near(first: str, second: str) -> bool:
    last_digit = 10.0 ** -max(len(number.partition(".")[2]) for number in (first, second))
    return abs(float(first.replace(",", "")) - float(second.replace(",", ""))) < 1.5 * last_digit

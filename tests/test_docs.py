"""The README and the docs: their examples run, and their links lead somewhere.

A `python` block runs after the earlier ones on its page. A `py` block is a fragment, and does not run.
"""

import re
import shlex
from pathlib import Path

import pytest
from typer.main import get_command

from vbport.cli.app import app

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCE = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def text(page):
    return page.read_text(encoding="utf-8")


def examples(page):
    return [code for language, code in FENCE.findall(text(page)) if language == "python"]


def commands(page):
    scripts = "".join(code for language, code in FENCE.findall(text(page)) if language == "sh")
    lines = re.findall(r"^ {4}(vbport .*)", text(page), re.MULTILINE) + re.findall(
        r"^vbport .*", scripts, re.MULTILINE
    )
    return [shlex.split(line.partition(" > ")[0], comments=True)[1:] for line in lines]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", FENCE.sub("", text(page)), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def by_name(pages):
    return pytest.mark.parametrize("page", list(pages), ids=lambda page: page.name)


@by_name(filter(examples, PAGES))
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    for number, code in enumerate(examples(page), 1):
        exec(compile(code, f"{page.name}, example {number}", "exec"), namespace)


@by_name(filter(commands, PAGES))
def test_the_commands_use_flags_that_exist(page):
    program = get_command(app)
    for name, *arguments in commands(page):
        known = {
            flag for option in program.commands[name].params for flag in option.opts + option.secondary_opts
        }
        assert {word for word in arguments if word.startswith("--")} <= known, (name, arguments)


def test_the_commands_of_the_readme_run(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("prices.csv").write_text(run("read", "--example", "synthetic", "--format", "csv").out)
    listed = commands(ROOT / "README.md")
    assert listed
    for arguments in listed:
        outcome = run(*arguments)
        assert outcome.code == 0 and outcome.out, outcome.err


@by_name(PAGES)
def test_the_links_lead_somewhere(page):
    for link in re.findall(r"\]\(((?!https?:)[^)]+)\)", FENCE.sub("", text(page))):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists() and (not anchor or anchor in anchors(target)), link


def test_the_readme_lists_every_page():
    assert {f"docs/{page.name}" for page in PAGES[1:]} <= set(re.findall(r"docs/[\w-]+\.md", text(PAGES[0])))

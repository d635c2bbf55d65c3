"""The README and the docs: their examples run and print what is shown, and their links lead somewhere."""

import doctest
import importlib
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.main import get_command

from manual.pages import FENCE, OUTPUT, PAGES, ROOT, blocks, commands, read, reads_alike, run_page
from vbport.cli.app import app
from vbport.data import load_example

DOCS = ROOT / "docs"
PUBLIC = ["", ".objectives", ".models", ".baselines", ".backtest", ".search", ".skfolio", ".data"]


def runs(page):
    return blocks(read(page), "python") or blocks(read(page), OUTPUT)


def listed_commands(page):
    indented = re.findall(r"^ {4}(vbport .*\n)", read(page), re.MULTILINE)
    return commands("".join(indented + blocks(read(page), "sh")))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", FENCE.sub("", read(page)), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def public_objects():
    modules = [importlib.import_module(f"vbport{part}") for part in PUBLIC]
    return {name: getattr(module, name) for module in modules for name in module.__all__}


def by_name(pages):
    return pytest.mark.parametrize("page", list(pages), ids=lambda page: page.name)


@by_name(filter(runs, PAGES))
def test_the_examples_run_and_print_what_is_shown(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for shown, printed in zip(blocks(read(page), OUTPUT), blocks(run_page(page), OUTPUT), strict=True):
        assert reads_alike(shown, printed), f"Run `make docs-refresh`. The example now prints:\n{printed}"


@pytest.mark.parametrize(
    ("printed", "alike"),
    [
        ("A  0.251 1,000", True),
        ("A 0.25  999", True),
        ("A 0.252 1,000", False),
        ("A -0.250 1,000", False),
        ("B 0.250 1,000", False),
        ("A 0.250", False),
    ],
)
def test_only_the_last_digit_of_an_output_may_move(printed, alike):
    assert reads_alike("A 0.250 1,000", printed) == alike


def test_each_recipe_is_fifteen_lines_at_most_and_one_command():
    recipes = read(DOCS / "recipes.md").split("\n## ")[1:]
    assert len(recipes) >= 10
    for recipe in recipes:
        (code,) = blocks(recipe, "python")
        assert len(code.splitlines()) <= 15 and len(commands("".join(blocks(recipe, "sh")))) <= 1, recipe


def test_the_mandates_shown_are_those_that_run():
    script = read(ROOT / "examples" / "make_files.py")
    for name in ("guide.md", "recipes.md"):
        (mandate,) = blocks(read(DOCS / name), "toml")
        assert mandate in script


@by_name(filter(listed_commands, PAGES))
def test_the_commands_use_flags_that_exist(page):
    program = get_command(app)
    for arguments in listed_commands(page):
        command = program.commands.get(arguments[0], program)
        known = {flag for option in command.params for flag in option.opts + option.secondary_opts}
        assert command is not program or arguments[0].startswith("--"), arguments
        assert {word for word in arguments if word.startswith("--")} <= known | {"--help"}, arguments


@by_name(PAGES)
def test_the_links_lead_somewhere(page):
    for link in re.findall(r"\]\(((?!https?:)[^)]+)\)", FENCE.sub("", read(page))):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists() and (not anchor or anchor in anchors(target)), link


def test_the_site_lists_every_page():
    assert {page.name for page in PAGES[1:]} <= set(re.findall(r"[\w-]+\.md", read(ROOT / "mkdocs.yml")))


def test_the_api_page_lists_every_public_name():
    listed = set(re.findall(r"^::: .*\.(\w+)$", read(DOCS / "api.md"), re.MULTILINE))
    assert public_objects().keys() <= listed


def test_the_examples_in_docstrings_hold(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    public, runner = public_objects(), doctest.DocTestRunner(verbose=False)
    given = public | {"np": np, "pd": pd, "returns": load_example("synthetic")}
    for name, thing in public.items():
        runner.run(doctest.DocTestParser().get_doctest(thing.__doc__, given, name, None, 0))
    assert runner.tries and not runner.failures


def test_the_modules_beside_the_papers_exist():
    paths = re.findall(r"`(\w+/[\w/.]*)`", read(DOCS / "papers.md"))
    assert paths and [path for path in paths if not Path(ROOT, "vbport", path).exists()] == []

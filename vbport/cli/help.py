"""The layout of `--help`: examples first, and only the common flags. `--help-all` lists every flag."""

import glob
import inspect
import os
import shutil
import textwrap
from collections.abc import Iterator
from enum import EnumMeta
from pathlib import Path
from typing import Any, ClassVar, get_args

from typer.core import TyperCommand, TyperGroup

from vbport.cli.flags import KEEP_WITHOUT_RETURNS, OUTPUT
from vbport.cli.returns_source import READING

SETUP = "Setting up"
_HELP_ALL = "--help-all"
_DEFAULT_PANEL = "Options"
_LAST_PANELS = (OUTPUT, READING)
_METAVARS = {Path: "FILE", float: "X", int: "N"}
_NAME_WIDTH = 26
_MIN_WIDTH = 60
_MAX_WIDTH = 110

# The (name, help) entries under each heading.
Panels = dict[str, list[tuple[str, str]]]


class HelpCommand(TyperCommand):
    """A command with our layout of help. Its function's docstring is a summary and then examples."""

    common_flags: ClassVar[tuple[str, ...]] = ()  # those that `--help` shows; all, if empty
    shows_all = False

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        self.shows_all = _HELP_ALL in args
        if self.shows_all:
            return super().parse_args(ctx, ["--help"])
        # Typer has no way to declare that --keep may stand without a value.
        filled = [
            f"--keep={KEEP_WITHOUT_RETURNS}" if word == "--keep" and following.startswith("--") else word
            for word, following in zip(args, [*args[1:], "--"], strict=False)
        ]
        remaining = super().parse_args(ctx, filled)
        if ctx.params.get("files"):
            ctx.params["files"] = [path for given in ctx.params["files"] for path in _expand_pattern(given)]
        return remaining

    def format_help(self, ctx: Any, formatter: Any) -> None:
        options = [param for param in self.params if param.param_type_name == "option"]
        shown = options
        if self.common_flags and not self.shows_all:
            shown = [option for option in options if option.name in self.common_flags]
        panels: Panels = {_DEFAULT_PANEL: []}
        usage = f"{ctx.command_path} [OPTIONS]"
        if len(options) < len(self.params):
            panels[_DEFAULT_PANEL].append(("FILE", "Prices or returns: files, or a folder."))
            usage = f"{ctx.command_path} [FILE]... [OPTIONS]"
        annotations = inspect.get_annotations(self.callback or object, eval_str=True)
        for option in shown:
            panel = getattr(option, "rich_help_panel", None) or _DEFAULT_PANEL
            panels.setdefault(panel, []).append(_describe_flag(option, annotations.get(option.name or "")))
        text = _format_page(self.help, usage, panels)
        if len(shown) < len(options):
            text += f"\n\n{ctx.command_path} {_HELP_ALL} has {len(options) - len(shown)} more options."
        formatter.write(text)


class HelpGroup(TyperGroup):
    """The top-level program, whose help lists the commands under their headings."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        panels: Panels = {}
        for name, command in self.commands.items():
            summary = " ".join((command.help or "").partition("\n\n")[0].split())
            panels.setdefault(getattr(command, "rich_help_panel", _DEFAULT_PANEL), []).append((name, summary))
        panels[SETUP] += [_describe_flag(option, bool) for option in self.params]
        formatter.write(_format_page(self.help, f"{ctx.command_path} COMMAND [OPTIONS]", panels))


def command_showing(*common_flags: str) -> type[HelpCommand]:
    """Return a command class whose `--help` shows only these flags."""
    return type("HelpCommand", (HelpCommand,), {"common_flags": common_flags})


def _expand_pattern(given: str | Path) -> list[Path]:
    """Return the files that a FILE such as *.csv matches, since the shells of Windows do not expand it."""
    path = os.path.expanduser(given)
    matches = [] if os.path.lexists(path) else sorted(glob.glob(path, recursive=True))
    return [Path(match) for match in matches] or [Path(given)]


def _format_page(doc: str | None, usage: str, panels: Panels) -> str:
    """Return a page of help, wrapped to the terminal: the summary, the examples, the usage and the panels."""
    columns = shutil.get_terminal_size((_MAX_WIDTH, 0)).columns
    width = min(max(columns, _MIN_WIDTH), _MAX_WIDTH)
    summary, _, examples = inspect.cleandoc(doc or "").partition("\n\n")
    lines = [textwrap.fill(summary, width), "", "Examples:", textwrap.indent(examples, "  ")]
    lines += ["", f"Usage: {usage}"]
    for panel in sorted(panels, key=lambda name: _LAST_PANELS.index(name) if name in _LAST_PANELS else -1):
        if panel != _DEFAULT_PANEL:
            lines += ["", f"{panel}:"]
        for name, text in panels[panel]:
            lines += _format_entry(name, text, width)
    return "\n".join(lines)


def _describe_flag(option: Any, annotation: Any) -> tuple[str, str]:
    """Return a flag's spellings with its placeholder, and its help with its default.

    The type comes from `annotation`, since each release of Typer keeps an option's type in its own way.
    """
    names = " / ".join(option.opts + option.secondary_opts)
    text = option.help or ""
    if option.is_flag:
        return names, f"{text} On by default." if option.default is True else text
    while get_args(annotation):
        annotation = get_args(annotation)[0]
    metavar = "|".join(annotation) if isinstance(annotation, EnumMeta) else _METAVARS.get(annotation, "TEXT")
    if option.default is not None:
        text += f" Default: {option.default}."
    return f"{names} {option.metavar or metavar}", text


def _format_entry(name: str, text: str, width: int) -> Iterator[str]:
    """Yield the lines of one entry in two columns. A long name gets a line of its own."""
    first_column = f"  {name} "
    if len(first_column) > _NAME_WIDTH:
        yield first_column.rstrip()
        first_column = ""
    yield from textwrap.wrap(
        text,
        width,
        initial_indent=first_column.ljust(_NAME_WIDTH),
        subsequent_indent=" " * _NAME_WIDTH,
        break_on_hyphens=False,
    )

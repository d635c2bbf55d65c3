"""A Griffe extension that lays out the package's docstrings, and takes signatures from the running code.

An entry is `name : meaning`, where NumPy's style would expect a type, so its parser would set prose as code.
"""

import importlib
import inspect
import re
from typing import Any

import griffe

_HEADING = re.compile(r"^(\w+)\n-{3,}\n", re.MULTILINE)
_ENTRY = re.compile(r"^(\w[\w, ]*?) : (.*)((?:\n    .*)*)", re.MULTILINE)
_EXAMPLE = re.compile(r"^>>> .*(?:\n.+)*", re.MULTILINE)


def as_markdown(docstring: str) -> str:
    text = _ENTRY.sub(_list_item, _HEADING.sub(r"**\1**\n\n", docstring))
    return _EXAMPLE.sub(r"```pycon\n\g<0>\n```", text)


def _list_item(entry: re.Match[str]) -> str:
    names, first, rest = entry.groups()
    rest = " ".join(rest.split())
    stop = "." if rest[:1].isupper() and not first.endswith((".", ",", ";")) else ""
    return f"- **{names.replace('_', '&#95;')}**: {first}{stop} {rest}"


class Layout(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:
            obj.docstring.value = as_markdown(obj.docstring.value)

    def on_class(self, *, cls: griffe.Class, **_: Any) -> None:
        """Reading the source alone misses which fields of a dataclass are positional."""
        if "dataclass" not in cls.labels or "__init__" not in cls.members:
            return
        # The command line's classes are private, and gain fields at run time that the source does not show.
        if cls.module.path.startswith("vbport.cli."):
            return
        real = inspect.signature(getattr(importlib.import_module(cls.module.path), cls.name)).parameters
        read = cls["__init__"].parameters
        for name, parameter in real.items():
            read[name].kind = griffe.ParameterKind[parameter.kind.name.lower()]
        cls["__init__"].parameters = griffe.Parameters(read["self"], *(read[name] for name in real))

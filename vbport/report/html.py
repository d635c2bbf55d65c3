"""Building blocks of a self-contained HTML page. Text is escaped, but `parts` are already HTML."""

import html
from collections.abc import Iterable, Iterator, Mapping, Sequence
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vbport.report.formatting import TableColumn, format_number
from vbport.support.files import atomic_write
from vbport.support.run_notes import merge_run_notes
from vbport.support.text import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Even if some text slipped through unescaped, the page could neither run nor fetch anything.
_CONTENT_SECURITY_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_LONG_TEXT = 16  # Text with more characters than this wraps, in a wider cell.


def write_document(path: Path, title: str, parts: Iterable[str]) -> None:
    """Write an HTML page atomically."""
    text = document(title, parts)
    with atomic_write(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="replace")


def document(title: str, parts: Iterable[str]) -> str:
    """Return a complete HTML page around `parts`, with the style sheet inlined."""
    css = files("vbport.report").joinpath("page.css").read_text(encoding="utf-8")
    head = (
        '<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_CONTENT_SECURITY_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        '<link rel="icon" href="data:,">',
        element("title", title),
        f"<style>\n{css}</style>",
    )
    lines = ("<!DOCTYPE html>", '<html lang="en">', "<head>", *head, "</head>", "<body><main>", *parts)
    return "\n".join((*lines, "</main></body>", "</html>", ""))


def element(tag: str, text: object, css_class: str = "") -> str:
    """Return an element that holds `text`, escaped."""
    return f"{_opening_tag(tag, css_class)}{_escape(text)}</{tag}>"


def container(tag: str, parts: Iterable[str], css_class: str = "") -> str:
    """Return an element that holds `parts`, which are already HTML."""
    return "\n".join((_opening_tag(tag, css_class), *parts, f"</{tag}>"))


def picture(figure: "Figure", description: str) -> str:
    """Return a figure as inline SVG, with a narrow version for phones. The figure is left narrow."""
    from vbport.report.svg import make_narrow, svg_data_url

    wide = svg_data_url(figure)
    make_narrow(figure)
    narrow = f'<source media="screen and (max-width: 600px)" srcset="{svg_data_url(figure)}">'
    return f'<figure><picture>{narrow}<img alt="{_escape(description)}" src="{wide}"></picture></figure>'


def definition_list(meanings: Mapping[Any, str]) -> str:
    """Return a list of terms and their meanings."""
    return container("dl", (element("dt", term) + element("dd", text) for term, text in meanings.items()))


def list_notes(heading: str, notes: Sequence[str]) -> Iterator[str]:
    """Yield a heading and a bulleted list of the notes, or nothing if there are none.

    In a command, the notes and warnings of the whole run are listed too.
    """
    notes = merge_run_notes(notes)
    if notes:
        yield element("h2", heading)
        yield container("ul", (element("li", _as_sentence(note)) for note in notes))


def _as_sentence(note: str) -> str:
    """Return a note with a capital first letter, unless it starts with a name such as prices.csv."""
    first_word = note.partition(" ")[0]
    return note if "." in first_word or "/" in first_word else note[:1].upper() + note[1:]


def table(
    frame: pd.DataFrame, index_title: str, columns: Mapping[Any, TableColumn], bars: Sequence[str] = ()
) -> str:
    """Return a table of the frame's `columns`, which marks the best value where more or less is better.

    `bars` are cells from `bar_cells`, which go after the first column in the first rows.
    """
    header = [element("th", each.title, "" if each.spec else "text") for each in columns.values()]
    cells = [_cells(frame[key], column) for key, column in columns.items()]
    if bars:
        header.insert(1, element("th", ""))
        cells.insert(1, [*bars, *[element("td", "")] * (len(frame) - len(bars))])
    return _assemble_table(frame.index, index_title, header, cells)


def collapsible_table(
    frame: pd.DataFrame,
    index_title: str,
    columns: Mapping[Any, TableColumn],
    shown: int,
    bars: Sequence[str] = (),
) -> Iterator[str]:
    """Yield a table of the first `shown` rows, and a collapsed one of any others."""
    yield table(frame.iloc[:shown], index_title, columns, bars)
    if len(frame) > shown:
        yield collapsible(f"{len(frame) - shown:,} more", [table(frame.iloc[shown:], index_title, columns)])


def collapsible(label: str, parts: Sequence[str]) -> str:
    """Return a section that shows only its label until it is clicked."""
    return container("details", [element("summary", label), *parts])


def heatmap_table(frame: pd.DataFrame, index_title: str) -> str:
    """Return a table of returns, shaded by sign and size. The last column is a total, and is left plain."""
    sizes = np.abs(frame.to_numpy()[:, :-1])
    unit = np.nanquantile(sizes, 0.95) / 3 or 1.0

    def shade(value: float) -> str:
        depth = 0 if np.isnan(value) else min(round(abs(value) / unit), 3)
        return f"{'up' if value > 0 else 'down'}{depth}" if depth else ""

    *parts, total = frame.to_numpy().T
    cells = [[element("td", format_number(value, ".1%"), shade(value)) for value in part] for part in parts]
    cells.append([element("td", format_number(value, ".1%"), "total") for value in total])
    return _assemble_table(frame.index, index_title, [element("th", name) for name in frame.columns], cells)


def bar_cells(values: pd.Series, lower: pd.Series | None = None, upper: pd.Series | None = None) -> list[str]:
    """Return table cells that draw the values on one scale: as bars from 0, or as dots on their intervals."""
    points = values.to_numpy()
    starts = np.minimum(points, 0) if lower is None else lower.to_numpy()
    ends = np.maximum(points, 0) if upper is None else upper.to_numpy()
    left = min(0, starts.min(), points.min())
    right = max(0, ends.max(), points.max())
    scale = 100 / (right - left or 1.0)

    def mark(css_class: str, start: float, end: float | None = None) -> str:
        width = "" if end is None else f";width:{(end - start) * scale:.1f}%"
        return f'<span class="{css_class}" style="left:{(start - left) * scale:.1f}%{width}"></span>'

    marks = (
        mark("bar", start, end) if lower is None else mark("band", start, end) + mark("dot", point)
        for point, start, end in zip(points, starts, ends, strict=True)
    )
    return [f'<td class="drawn" aria-hidden="true"><div>{mark("zero", 0)}{each}</div></td>' for each in marks]


def _assemble_table(names: pd.Index, index_title: str, header: list[str], cells: list[list[str]]) -> str:
    """Return a table from its row names, its header cells, and the cells of each column."""
    first = [element("th", name, "long" if len(str(name)) > _LONG_TEXT else "") for name in names]
    rows = [f"<tr>{''.join(row)}</tr>" for row in zip(first, *cells, strict=True)]
    head = f"<thead><tr>{element('th', index_title)}{''.join(header)}</tr></thead>"
    return container("div", [container("table", [head, container("tbody", rows)])], "wide")


def _cells(values: pd.Series, column: TableColumn) -> list[str]:
    """Return the formatted cells of one column."""
    if not column.spec:
        return [element("td", text, "text long" if len(text) > _LONG_TEXT else "text") for text in values]
    texts = [format_number(value, column.spec) for value in values]
    best = format_number(values.max() if column.better > 0 else values.min(), column.spec)
    marked = column.better != 0 and len(set(texts)) > 1
    return [element("td", text, "best" if marked and text == best else "") for text in texts]


def _opening_tag(tag: str, css_class: str) -> str:
    return f'<{tag} class="{css_class}">' if css_class else f"<{tag}>"


def _escape(text: object) -> str:
    return html.escape(printable(text))

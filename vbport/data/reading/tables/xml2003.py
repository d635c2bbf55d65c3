"""Parsing Excel 2003 XML, which fund houses serve under the name .xls, often slightly malformed."""

import html
import re
from xml.parsers import expat

from vbport.data.reading.files.decoding import decode
from vbport.data.reading.files.sources import File, check_memory
from vbport.data.reading.tables.cells import Cell
from vbport.data.reading.tables.workbook_limits import SheetLimits, Workbook, sheet_too_large
from vbport.data.reading.tables.worker import is_wanted
from vbport.errors import DataError

_WORKBOOK_START = re.compile(rb"[^<\w]*<.*<(\w+:)?Workbook\b[^>]*office:spreadsheet", re.DOTALL)
_DECLARED_ENCODING = re.compile(
    rb"""(?i)<\?xml[^>]*encoding=["'](windows-125[0-8]|iso-8859-(?:15|[1-9]))["']"""
)
_UNESCAPED = re.compile(
    r"<!\[CDATA\[.*?(?:\]\]>|\Z)|&(?!(?:amp|lt|gt|quot|apos);)(?:#?\w{1,10};)?|<(?![A-Za-z/!?])", re.DOTALL
)
_ILLEGAL_CHARACTERS = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_TEXT_COPIES = 3
_PERCENT_FORMAT = re.compile(r'Format="(Percent|[^"]{0,50}%)')


def is_xml_workbook(file: File) -> bool:
    return bool(_WORKBOOK_START.match(file.data[:4000].replace(b"\0", b"")))


def read_xml_workbook(file: File, wanted: str | None, encoding: str | None) -> Workbook:
    """Repair the XML's escaping, and parse the wanted sheets."""
    declared = _DECLARED_ENCODING.match(file.data[:200])
    if declared and not encoding:
        encoding = declared[1].decode()
    check_memory(file.name, _TEXT_COPIES * len(file.data))
    text = decode(file.data, encoding, file.name)[0].decode()
    text = _ILLEGAL_CHARACTERS.sub("", _UNESCAPED.sub(_escape, text[max(text.find("<"), 0) :]))
    reader = _SpreadsheetHandler(file.name, wanted, SheetLimits.for_file_size(len(file.data)))
    try:
        reader.parser.Parse(text, True)
    except (expat.ExpatError, ValueError) as error:
        if isinstance(error, DataError):
            raise
        raise DataError(f"{file.name}: the workbook cannot be opened ({error}). Save it again.") from error
    return Workbook(reader.names, reader.sheets, bool(_PERCENT_FORMAT.search(text)), "Date1904" in text)


def _escape(found: re.Match[str]) -> str:
    """Escape a bare & or <, or an HTML entity, as XML requires. CDATA is left alone."""
    return found[0] if found[0].startswith("<![") else html.escape(html.unescape(found[0]))


class _SpreadsheetHandler:
    """An expat handler that stores cells sparsely, so that a distant one is refused at no cost."""

    def __init__(self, name: str, wanted: str | None, limits: SheetLimits) -> None:
        self.name = name
        self.wanted = wanted
        self.limits = limits
        self.names: list[str] = []
        self.sheets: dict = {}
        self.parser = expat.ParserCreate()
        self.parser.StartElementHandler = self._start
        self.parser.EndElementHandler = self._end
        self.parser.StartDoctypeDeclHandler = self._refuse_entities
        self._text: list[str] = []
        self.parser.CharacterDataHandler = self._text.append
        self._type = ""
        self._in_comment = False
        self._column = 0
        self._next_column = 0
        self._begin_sheet("")

    def _begin_sheet(self, name: str) -> None:
        self._sheet = name
        self._visible = True
        self._row = -1
        self._cells: dict[tuple[int, int], Cell] = {}
        self._merged: list[tuple[tuple[int, int], tuple[int, int]]] = []

    def _refuse_entities(self, *_: object) -> None:
        raise ValueError("it declares a document type")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        """Handle an opening tag: move to its sheet, row or cell."""
        tag = tag.rpartition(":")[2]
        given = {key.rpartition(":")[2]: value for key, value in attributes.items()}
        if tag == "Worksheet":
            self._begin_sheet(given.get("Name", f"Sheet{len(self.names) + 1}"))
        elif tag == "Row":
            self._row = _integer_attribute(given, "Index", self._row + 2) - 1
            self._next_column = 0
            self._row += _integer_attribute(given, "Span", 0)
        elif tag == "Cell":
            self._column = _integer_attribute(given, "Index", self._next_column + 1) - 1
            right = self._column + _integer_attribute(given, "MergeAcross", 0)
            self._next_column = right + 1
            if down := _integer_attribute(given, "MergeDown", 0):
                self._merged.append(((self._row, self._column), (self._row + down, right)))
        elif tag in ("Data", "Visible"):
            self._type = given.get("Type", "")
            self._text.clear()
        if tag == "Comment":
            self._in_comment = True

    def _end(self, tag: str) -> None:
        """Handle a closing tag: store the cell or the sheet that it ends."""
        tag = tag.rpartition(":")[2]
        if tag == "Comment":
            self._in_comment = False
        elif tag == "Visible":
            self._visible = "Hidden" not in "".join(self._text)
        elif tag == "Data" and not self._in_comment:
            text = "".join(self._text).strip()
            if not text:
                return
            if min(self._row, self._column) < 0:
                raise ValueError("a cell lies outside its sheet")
            self._cells[self._row, self._column] = _parse_cell(text, self._type)
        elif tag == "Worksheet":
            self.names.append(self._sheet)
            if is_wanted(self._sheet, self._visible, self.wanted):
                self.sheets[self._sheet] = (self._rows(), self._merged)

    def _rows(self) -> list[list[Cell]]:
        """Return the current sheet as dense rows, if it is within the limits."""
        height, width = (1 + max((place[axis] for place in self._cells), default=-1) for axis in (0, 1))
        self.limits = self.limits._replace(cells=self.limits.cells - height * width)
        if height > self.limits.rows or self.limits.cells < 0:
            raise sheet_too_large(self.name, self._sheet, height, width)
        rows: list[list[Cell]] = [[""] * width for _ in range(height)]
        for (row, column), cell in self._cells.items():
            rows[row][column] = cell
        return rows


def _integer_attribute(attributes: dict[str, str], name: str, default: int) -> int:
    """Return an attribute such as Index or Span, checking its range."""
    number = int(attributes.get(name, default))
    if not 0 <= number < 2**31:
        raise ValueError(f"a cell's {name} is out of range")
    return number


def _parse_cell(text: str, kind: str) -> Cell:
    """Convert a cell's text by its declared type."""
    if kind == "DateTime":
        return text.removesuffix(".000").removesuffix("T00:00:00")
    try:
        return float(text) if kind == "Number" else text
    except ValueError:
        return text

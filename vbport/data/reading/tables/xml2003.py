"""Excel 2003 XML, which fund houses serve under the name .xls, often not quite well formed."""

import html
import re
from xml.parsers import expat

from vbport.data.reading.bytes.decoding import decode
from vbport.data.reading.bytes.sources import File
from vbport.data.reading.tables.cells import Cell
from vbport.data.reading.tables.sheets import Book, Room, too_large
from vbport.data.reading.tables.worker import is_wanted
from vbport.errors import DataError

_START = re.compile(rb"[^<\w]*<.*<(\w+:)?Workbook\b[^>]*office:spreadsheet", re.DOTALL)
_DECLARED = re.compile(rb"""(?i)<\?xml[^>]*encoding=["'](windows-125[0-8]|iso-8859-(?:15|[1-9]))["']""")
_FLAW = re.compile(
    r"<!\[CDATA\[.*?(?:\]\]>|\Z)|&(?!(?:amp|lt|gt|quot|apos);)(?:#?\w{1,10};)?|<(?![A-Za-z/!?])", re.DOTALL
)
_FORBIDDEN = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_PERCENT_FORMAT = re.compile(r'Format="(Percent|[^"]{0,50}%)')


def is_xml_workbook(file: File) -> bool:
    return bool(_START.match(file.data[:4000].replace(b"\0", b"")))


def read_xml_workbook(file: File, wanted: str | None, encoding: str | None) -> Book:
    declared = _DECLARED.match(file.data[:200])
    if declared and not encoding:
        encoding = declared[1].decode()
    text = decode(file.data, encoding, file.name)[0].decode()
    text = _FORBIDDEN.sub("", _FLAW.sub(_mend, text[max(text.find("<"), 0) :]))
    reader = _Reader(file.name, wanted, Room.within(len(file.data)))
    try:
        reader.parser.Parse(text, True)
    except (expat.ExpatError, ValueError) as error:
        if isinstance(error, DataError):
            raise
        raise DataError(f"{file.name}: the workbook cannot be opened ({error}). Save it again.") from error
    return Book(reader.names, reader.sheets, bool(_PERCENT_FORMAT.search(text)))


def _mend(found: re.Match[str]) -> str:
    """A bare & or <, or an entity of HTML, as XML would have it."""
    return found[0] if found[0].startswith("<![") else html.escape(html.unescape(found[0]))


class _Reader:
    """Collects the filled cells by place, so that a far one costs nothing before it is refused."""

    def __init__(self, name: str, wanted: str | None, room: Room) -> None:
        self.name, self.wanted, self.room = name, wanted, room
        self.names: list[str] = []
        self.sheets: dict = {}
        self.parser = expat.ParserCreate()
        self.parser.StartElementHandler, self.parser.EndElementHandler = self._start, self._end
        self.parser.StartDoctypeDeclHandler = self._refuse_entities
        self._text: list[str] = []
        self.parser.CharacterDataHandler = self._text.append
        self._type, self._in_comment, self._column, self._next_column = "", False, 0, 0
        self._begin_sheet("")

    def _begin_sheet(self, name: str) -> None:
        self._sheet, self._visible, self._row = name, True, -1
        self._cells: dict[tuple[int, int], Cell] = {}
        self._merged: list[tuple[tuple[int, int], tuple[int, int]]] = []

    def _refuse_entities(self, *_: object) -> None:
        raise ValueError("it declares a document type")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        given = {key.rpartition(":")[2]: value for key, value in attributes.items()}
        if tag == "Worksheet":
            self._begin_sheet(given.get("Name", f"Sheet{len(self.names) + 1}"))
        elif tag == "Row":
            self._row, self._next_column = _count(given, "Index", self._row + 2) - 1, 0
            self._row += _count(given, "Span", 0)
        elif tag == "Cell":
            self._column = _count(given, "Index", self._next_column + 1) - 1
            right = self._column + _count(given, "MergeAcross", 0)
            self._next_column = right + 1
            if down := _count(given, "MergeDown", 0):
                self._merged.append(((self._row, self._column), (self._row + down, right)))
        elif tag in ("Data", "Visible"):
            self._type = given.get("Type", "")
            self._text.clear()
        if tag == "Comment":
            self._in_comment = True

    def _end(self, tag: str) -> None:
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
            self._cells[self._row, self._column] = _value(text, self._type)
        elif tag == "Worksheet":
            self.names.append(self._sheet)
            if is_wanted(self._sheet, self._visible, self.wanted):
                self.sheets[self._sheet] = (self._rows(), self._merged)

    def _rows(self) -> list[list[Cell]]:
        height, width = (1 + max((place[axis] for place in self._cells), default=-1) for axis in (0, 1))
        self.room = self.room._replace(cells=self.room.cells - height * width)
        if height > self.room.rows or self.room.cells < 0:
            raise too_large(self.name, self._sheet, height, width)
        rows: list[list[Cell]] = [[""] * width for _ in range(height)]
        for (row, column), cell in self._cells.items():
            rows[row][column] = cell
        return rows


def _count(attributes: dict[str, str], name: str, default: int) -> int:
    number = int(attributes.get(name, default))
    if not 0 <= number < 2**31:
        raise ValueError(f"a cell's {name} is out of range")
    return number


def _value(text: str, kind: str) -> Cell:
    if kind == "DateTime":
        return text.removesuffix(".000").removesuffix("T00:00:00")
    try:
        return float(text) if kind == "Number" else text
    except ValueError:
        return text

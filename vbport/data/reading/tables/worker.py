"""The subprocess that parses a binary workbook under a memory limit. It imports nothing of vbport.

The libraries build a sheet's whole rectangle before they tell its size, and end the process if it does not
fit. Here that costs only this process. A request comes in on standard input, and the response leaves on
standard output, both in `marshal`'s format.
"""

import contextlib
import datetime
import io
import marshal
import sys
from collections.abc import Callable, Iterator
from typing import Any

# Its name, whether it is visible, and a call that gives its height, width, rows (lazily) and merged ranges.
LazySheet = tuple[str, bool, Callable[[], tuple[int, int, Callable[[], Any], Any]]]


def _calamine_sheets(data: bytes) -> Iterator[LazySheet]:
    """Yield the sheets as python-calamine reads them."""
    import python_calamine as calamine

    book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
    for metadata in book.sheets_metadata:

        def load(name: str = metadata.name) -> Any:
            sheet = book.get_sheet_by_name(name)
            bottom, right = sheet.end or (-1, -1)
            # Some formats do not tell which cells are merged.
            merged = sheet.merged_cell_ranges or ()
            return bottom + 1, right + 1, lambda: sheet.to_python(skip_empty_area=False), merged

        yield metadata.name, metadata.visible == calamine.SheetVisibleEnum.Visible, load


def _xlrd_sheets(data: bytes) -> Iterator[LazySheet]:
    """Yield the sheets of an .xls as xlrd reads them."""
    import xlrd

    book = xlrd.open_workbook(file_contents=data, logfile=sys.stderr, on_demand=True, ragged_rows=True)

    def value(cell: Any) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            if cell.value < 1:
                return moment.time()
            return moment if cell.value % 1 else moment.date()
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return ""
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    for sheet in book.sheets():

        def rows(sheet: Any = sheet) -> list[list[object]]:
            return [[*map(value, row), *[""] * (sheet.ncols - len(row))] for row in sheet.get_rows()]

        content = (sheet.nrows, sheet.ncols, rows, ())
        yield sheet.name, not sheet.visibility, lambda content=content: content  # type: ignore[misc]


def _to_cell(cell: object) -> str | float:
    """Convert a library's value to a float or to text, with dates in ISO format."""
    if isinstance(cell, float):
        return cell
    if isinstance(cell, int) and not isinstance(cell, bool):
        return float(cell)
    return cell.isoformat() if isinstance(cell, datetime.date) else str(cell).strip()


def is_wanted(name: str, visible: bool, wanted: str | None) -> bool:
    """Return whether to read a sheet: the one named `wanted`, or else each visible one."""
    return visible if wanted is None else name.strip().casefold() == wanted.strip().casefold()


def _read_workbook(request: dict[str, Any]) -> dict[str, Any]:
    """Return the sheets' names and the wanted sheets' rows, or the first sheet that is too large."""
    library = {"calamine": _calamine_sheets, "xlrd": _xlrd_sheets}[request["library"]]
    names = []
    sheets = {}
    cells = 0
    for name, visible, load in library(request["data"]):
        names.append(name)
        if is_wanted(name, visible, request["wanted"]):
            height, width, rows, merged = load()
            cells += height * width
            if height > request["max_rows"] or cells > request["max_cells"]:
                return {"too_large": (name, height, width)}
            sheets[name] = ([list(map(_to_cell, row)) for row in rows()] if height else [], list(merged))
    return {"names": names, "sheets": sheets}


def _main() -> None:
    """Limit this process's memory, and answer the one request."""
    request = marshal.loads(sys.stdin.buffer.read())
    sys.path[:] = request["path"]
    # Windows has no such limits, and a lower one may be in force already.
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        inherited = resource.getrlimit(resource.RLIMIT_AS)[0]
        if inherited == resource.RLIM_INFINITY or inherited > request["memory"]:
            resource.setrlimit(resource.RLIMIT_AS, (request["memory"], request["memory"]))
    try:
        response = _read_workbook(request)
    except MemoryError:
        raise
    except BaseException as error:  # A panic in Rust is no Exception.
        response = {"damage": str(error)[:200] or type(error).__name__}
    sys.stdout.buffer.write(marshal.dumps(response))


if __name__ == "__main__":
    _main()

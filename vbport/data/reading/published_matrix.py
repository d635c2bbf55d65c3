"""Locating a matrix of assumptions under headers that take several rows, as asset managers publish it."""

from collections import Counter

from vbport.data.reading import vocabulary
from vbport.data.reading.asset_tables import AssetTable
from vbport.data.reading.names import tidy_name
from vbport.data.reading.numbers import is_number
from vbport.data.reading.tables.cells import CellGrid, as_text, padded_rows


def find_published_matrix(cells: CellGrid, decimal: str | None) -> tuple[AssetTable, list[int]] | None:
    """Return the table with one header for each column, and the columns whose headers were stepped.

    The names are those just left of the numbers, so asset classes may stand further left or between the
    rows. A matrix column is headed above the table, or just above its diagonal. None means no such table.
    """
    table = padded_rows(cells)
    texts = [[tidy_name(as_text(cell)) for cell in row] for row in table]
    first_numbers = [next((c for c, text in enumerate(row) if is_number(text)), 0) for row in texts]
    starts = Counter(filter(None, first_numbers))
    if not starts:
        return None
    first_column = starts.most_common(1)[0][0]
    rows = [row for row, column in enumerate(first_numbers) if column == first_column]
    named = [c for c in range(first_column) if all(texts[row][c] for row in rows)]
    if not named:
        return None
    key = named[-1]
    names = {vocabulary.match_key(texts[row][key]) for row in rows}
    others = {vocabulary.match_key(row[key]) for row in texts[rows[0] :]} - names - {""}
    header_rows = _header_rows(texts, rows[0])
    headers = [""] * len(texts[0])
    for column in range(key + 1, len(headers)):
        headers[column] = " ".join(filter(None, (row[column] for row in header_rows)))
        for row in range(rows[0], rows[-1]):
            if not is_number(texts[row][column]) and vocabulary.match_key(texts[row][column]) in names:
                headers[column] = texts[row][column]
                table[row][column] = ""
    numeric = [c for c in range(first_column, len(headers)) if any(is_number(texts[r][c]) for r in rows)]
    # An asset whose row is not like the others, as where its return is missing, must not be dropped.
    if any(vocabulary.match_key(headers[c]) in others for c in range(first_column, len(headers))):
        return None
    stepped = _assign_stepped_headers(headers, header_rows, numeric, key)
    return AssetTable(cells, headers, {row: table[row] for row in rows}, key, decimal), stepped


def _header_rows(texts: list[list[str]], first_row: int) -> list[list[str]]:
    """Return the last unbroken run of rows above the data that have a cell beyond the first column."""
    rows: list[list[str]] = []
    for row in reversed(texts[:first_row]):
        if any(row[1:]) or (rows and row[0]):
            rows.insert(0, row)
        elif rows:
            break
        elif row[0]:
            rows.append(row)
    return rows


def _assign_stepped_headers(
    headers: list[str], header_rows: list[list[str]], numeric: list[int], key: int
) -> list[int]:
    """Give labels that are stacked in one column to the columns that lack one, and return those columns.

    Each label runs right until it ends over its own column, so the highest reaches the furthest.
    """
    for source in (numeric[0], *range(key, -1, -1)):
        labels = [row[source] for row in header_rows if vocabulary.is_assumption(row[source])]
        columns = [column for column in numeric if not headers[column] or column == source]
        # Titles may stand directly above, and mention returns too.
        if 1 < len(columns) <= len(labels):
            for column, label in zip(columns, reversed(labels), strict=False):
                headers[column] = label
            return columns
    return []

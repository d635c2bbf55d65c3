"""Parsing Parquet files into cells."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from vbport.data.reading.files.sources import BYTES_PER_NUMBER, File, check_memory, check_shape, check_size
from vbport.data.reading.tables.cells import Cell, CellGrid, CellSource, as_text
from vbport.errors import DataError
from vbport.support.extras import require


def is_parquet(file: File) -> bool:
    return file.data.startswith(b"PAR1")


def read_parquet(file: File) -> CellGrid:
    """Read a Parquet file. A named or dated index becomes the first columns."""
    arrow = require("pyarrow", "parquet")
    parquet = require("pyarrow.parquet", "parquet")
    try:
        reader = parquet.ParquetFile(arrow.BufferReader(file.data))
        metadata = reader.metadata
        check_shape(file.name, metadata.num_rows, metadata.num_columns)
        check_size(
            file.name, sum(metadata.row_group(i).total_byte_size for i in range(metadata.num_row_groups))
        )
        check_memory(file.name, metadata.num_rows * metadata.num_columns * BYTES_PER_NUMBER)
        frame = reader.read().to_pandas()
    except (DataError, MemoryError):
        raise
    # pandas' own description of the frame is stored as JSON, and damage to it shows as any of these.
    except (arrow.ArrowException, OSError, ValueError, LookupError, TypeError, AttributeError) as error:
        raise DataError(f"{file.name}: the Parquet file cannot be opened ({error}). Get it again.") from error
    if not isinstance(frame.index, pd.RangeIndex) or frame.index.name:
        names = [name or "" for name in frame.index.names]
        frame = frame.reset_index(names=names, allow_duplicates=True)
    header = [list(map(as_text, frame.columns.get_level_values(i))) for i in range(frame.columns.nlevels)]
    body = pd.DataFrame({i: _floats_or_text(frame.iloc[:, i]) for i in range(frame.shape[1])}, copy=False)
    return _ParquetCells(CellSource(file.name, file.stem, typed=True), header, body)


def _floats_or_text(column: pd.Series) -> np.ndarray:
    """Return a column as floats, or else as text with "" for a missing value."""
    if column.dtype.kind in "fiu" or pd.api.types.infer_dtype(column) == "decimal":
        return np.asarray(column.astype(float))
    codes, distinct = pd.factorize(column)
    return np.array([*map(as_text, distinct), ""], dtype=object)[codes]


@dataclass
class _ParquetCells(CellGrid):
    """Cells backed by a frame, below a header row for each level of its columns."""

    origin: CellSource
    header: list[list[str]]
    body: pd.DataFrame

    def __len__(self) -> int:
        return len(self.header) + len(self.body)

    def values(self, row: int) -> Sequence[Cell]:
        position = row - len(self.header)
        return self.header[row] if position < 0 else list(self.body.iloc[position])

    def row(self, row: int) -> list[str]:
        return list(map(as_text, self.values(row)))

    def widths(self, rows: Sequence[int]) -> np.ndarray:
        return np.full(len(rows), len(self.header[0]))

    def column(self, column: int) -> list[str]:
        return [row[column] for row in self.header] + list(map(as_text, self.body[column].tolist()))

    def frame(self, rows: Sequence[int], text_columns: Collection[int], decimal: str | None) -> pd.DataFrame:
        return self.body.iloc[np.asarray(rows) - len(self.header)]

    def place(self, row: int, column: int | None = None) -> str:
        return f"row {row + 1 - len(self.header)}" + ("" if column is None else f", column {column + 1}")

"""An index of a text's lines by byte offset, so that a large file is never split into strings."""

import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from vbport.data.reading.files.sources import check_memory, check_shape
from vbport.errors import DataError

MAX_LINE = 2**20
_BYTES_PER_LINE = 100  # of memory, to index a line and to find its date
_BLOCK = 2**18  # bytes looked at in one step; a multiple of 64


def _character_masks(data: bytes, character: str) -> Iterator[tuple[int, np.ndarray]]:
    """Yield, block by block, its offset and a mask of the bytes that equal an ASCII character."""
    values = np.frombuffer(data, "uint8")
    for start in range(0, len(data), _BLOCK):
        yield start, values[start : start + _BLOCK] == ord(character)


@dataclass(frozen=True)
class Lines:
    """The lines of a text. Line `i` is `data[bounds[i] : bounds[i + 1]]`, with its line break."""

    data: bytes
    bounds: np.ndarray

    @classmethod
    def split(cls, data: bytes, name: str) -> "Lines":
        """Index the lines of `data`, and refuse too many or too long ones."""
        bounds = [np.zeros(1, "int64")]
        total = 0
        for start, is_break in _character_masks(data, "\n"):
            bounds.append(np.flatnonzero(is_break) + (start + 1))
            total += len(bounds[-1])
            check_shape(name, total, 1)
        check_memory(name, total * _BYTES_PER_LINE)
        if not data.endswith(b"\n"):
            bounds.append(np.array([len(data)]))
        lines = cls(data, np.concatenate(bounds))
        for line in np.flatnonzero(np.diff(lines.bounds) > MAX_LINE):
            raise DataError(
                f"{name}, line {line + 1}: the line is over the limit of {MAX_LINE >> 20} MiB. "
                "Save the file as CSV, with a line for each row."
            )
        return lines

    @classmethod
    def of(cls, texts: Sequence[str]) -> "Lines":
        """Index texts that each end in a line break."""
        encoded = [text.encode() for text in texts]
        return cls(b"".join(encoded), np.cumsum([0, *map(len, encoded)]))

    def __len__(self) -> int:
        return len(self.bounds) - 1

    def __getitem__(self, line: int) -> str:
        return self.data[self.bounds[line] : self.bounds[line + 1]].decode()

    def __iter__(self) -> Iterator[str]:
        return map(self.__getitem__, range(len(self)))

    def count(self, character: str) -> np.ndarray:
        """Count an ASCII character in each line."""
        if ord(character) not in self.data:
            return np.zeros(len(self), "int32")
        # With a bit for each byte, 64 are counted at a time: several times faster than `bytes.count`.
        packed = b"".join(
            np.packbits(found, bitorder="little").tobytes()
            for _, found in _character_masks(self.data, character)
        )
        words = np.frombuffer(packed + bytes(8 - len(packed) % 8), "<u8")
        word, bit = np.divmod(self.bounds, 64)
        before = np.cumsum(np.bitwise_count(words), dtype="int64")[word]
        return np.diff(before - np.bitwise_count(words[word] >> bit.astype("uint64"))).astype("int32")

    def stream(self, chosen: np.ndarray) -> io.RawIOBase:
        """Return the chosen lines, which must be in order, as a readable file."""
        breaks = np.flatnonzero(np.diff(chosen) > 1)
        firsts = chosen[np.r_[0, breaks + 1]]
        lasts = chosen[np.r_[breaks, -1]]
        view = memoryview(self.data)
        return _ChunkStream(
            view[a:b] for a, b in zip(self.bounds[firsts], self.bounds[lasts + 1], strict=True)
        )


class _ChunkStream(io.RawIOBase):
    """A readable file over a sequence of byte ranges, which are not copied beforehand."""

    def __init__(self, pieces: Iterator[memoryview]) -> None:
        self._pieces = pieces
        self._rest = memoryview(b"")

    def readable(self) -> bool:
        return True

    def read(self, size: int = _BLOCK, /) -> bytes:
        rest = self._rest or next(self._pieces, self._rest)
        self._rest = rest[size:]
        return bytes(rest[:size])

"""Writing the store's files with their checksums, and reading no byte of them that has not been checked.

Parquet's own checksums leave out the footer and the pages' headers, where one wrong bit can hide rows. So a file's
CRC-32 is also noted after each block of its bytes, as a *mark*, and a reader of part of it checks just those blocks.
"""

import io
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, BinaryIO

import pyarrow as pa

from cascade_udfs.errors import Spoilt
from cascade_udfs.ranged import RangedFile
from cascade_udfs.store.folder import Folder
from cascade_udfs.store.state import File

BLOCK_BYTES = 1 << 20  # This is part of the format.
_CHUNK_BYTES = 8 << 20
_MOST_REMEMBERED = 1000

_marks_found: dict[File, tuple[int, ...]] = {}  # For files that were written with none.


class _Checksums:
    """This has the size, the CRC-32 and the marks of the bytes so far."""

    def __init__(self) -> None:
        self.size = 0
        self.crc = 0
        self.marks: list[int] = []

    def add(self, content: Any) -> None:
        rest = memoryview(content)
        while len(rest):
            if self.size and self.size % BLOCK_BYTES == 0:
                self.marks.append(self.crc)
            part = rest[: BLOCK_BYTES - self.size % BLOCK_BYTES]
            self.crc = zlib.crc32(part, self.crc)
            self.size += len(part)
            rest = rest[len(part) :]


class Sink(io.RawIOBase):
    """A file that is being written, with the checksums of what it holds so far."""

    def __init__(self, path: str, handle: BinaryIO) -> None:
        self._path, self._handle, self._sums = path, handle, _Checksums()

    def writable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._sums.size

    def write(self, content: Any) -> int:
        self._handle.write(content)
        self._sums.add(content)
        return len(content)

    def file(self, rows: int = 0) -> File:
        """Its record."""
        return File(self._path, self._sums.size, self._sums.crc, rows, tuple(self._sums.marks))


@contextmanager
def creating(folder: Folder, path: str) -> Iterator[Sink]:
    """A new, durable file."""
    with folder.create(path) as handle:
        yield Sink(path, handle)


def write_file(folder: Folder, path: str, chunks: Iterable[bytes], rows: int = 0) -> File:
    """Write a new, durable file."""
    with creating(folder, path) as sink:
        for chunk in chunks:
            sink.write(chunk)
    return sink.file(rows)


def spoilt(folder: Folder, path: str, fault: str) -> Spoilt:
    """The refusal to go on without one of OUT's files."""
    return Spoilt(f"{folder.name}/{path} is {fault}. `cascades status --check` gives the remedy")


def whole_content(folder: Folder, file: File) -> bytes | None:
    """Give a file's content, or None unless it is as it was written."""
    with suppress(Spoilt):  # The file system may have a checksum of its own.
        content = folder.read(file.path)
        if content is not None and zlib.crc32(content) == file.crc:
            return content
    return None


def _checksums_of(handle: Any) -> _Checksums:
    sums = _Checksums()
    while chunk := handle.read(_CHUNK_BYTES):
        sums.add(chunk)
    return sums


def fault_of(folder: Folder, file: File) -> str | None:
    """Read all of a file that has a checksum, and say whether it is "missing" or "spoilt"."""
    try:
        with suppress(Spoilt), folder.open(file.path) as handle:
            sums = _checksums_of(handle)
            if (sums.size, sums.crc) == (file.size, file.crc):
                return None
    except FileNotFoundError:
        return "missing"
    return "spoilt"


def absent(sizes: dict[str, int], files: Iterable[File]) -> set[str]:
    """Give the paths of those files that a listing lacks, or has with another size than they were written with."""
    paths = set()
    for file in files:
        if file.path not in sizes or file.size not in (None, sizes[file.path]):
            paths.add(file.path)
    return paths


class _CheckedFile(RangedFile):
    """This reads whole blocks, and raises Spoilt at one that is not as it was written."""

    def __init__(self, folder: Folder, file: File, handle: Any) -> None:
        super().__init__(handle.size())
        self._handle = handle
        self._refusal = spoilt(folder, file.path, "spoilt")
        if handle.size() != file.size:
            raise self._refusal
        self._crcs = (0, *self._marks_of(file), file.crc or 0)  # Block n lies between numbers n and n + 1.
        self._last_number = -1  # Small columns share a block.
        self._last_block = b""

    def _marks_of(self, file: File) -> tuple[int, ...]:
        """Give the marks. A file that has none is read whole to find them, once in each process."""
        if file.marks or self._handle.size() <= BLOCK_BYTES:
            return file.marks
        marks = _marks_found.get(file)
        if marks is None:
            sums = _checksums_of(self._handle)
            if sums.crc != file.crc:
                raise self._refusal
            if len(_marks_found) >= _MOST_REMEMBERED:
                _marks_found.clear()
            marks = _marks_found[file] = tuple(sums.marks)
        return marks

    def read_range(self, start: int, size: int) -> bytes:
        first = start // BLOCK_BYTES
        last = (start + size - 1) // BLOCK_BYTES
        blocks = b""
        unread = first
        if first == self._last_number:
            blocks = self._last_block
            unread += 1
        if unread <= last:
            self._handle.seek(unread * BLOCK_BYTES)
            content = self._handle.read((last + 1 - unread) * BLOCK_BYTES)
            if zlib.crc32(content, self._crcs[unread]) != self._crcs[last + 1]:
                raise self._refusal
            self._last_number = last
            self._last_block = content[(last - unread) * BLOCK_BYTES :]
            blocks += content
        offset = start - first * BLOCK_BYTES
        return blocks[offset : offset + size]


@contextmanager
def open_checked(folder: Folder, file: File) -> Iterator[Any]:
    """Open a file as a pyarrow `NativeFile`, whose every read is checked. A file of format 1 has nothing to check."""
    with folder.open(file.path) as handle:
        if file.crc is None:
            yield handle
        else:
            yield pa.PythonFile(_CheckedFile(folder, file, handle), "r")

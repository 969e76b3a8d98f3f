"""Writing the store's files with their checksums, and telling a missing or spoilt one from a whole one."""

import io
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

from cascade_udfs.errors import Spoilt
from cascade_udfs.store.folder import Folder
from cascade_udfs.store.state import File

_CHUNK_BYTES = 8 << 20


class Sink(io.RawIOBase):
    """A file that is being written, with the size and the CRC-32 of what it holds so far."""

    def __init__(self, path: str, handle: BinaryIO) -> None:
        self._path, self._handle, self._size, self._crc = path, handle, 0, 0

    def writable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._size

    def write(self, content: Any) -> int:
        self._handle.write(content)
        self._size, self._crc = self._size + len(content), zlib.crc32(content, self._crc)
        return len(content)

    def file(self, rows: int = 0) -> File:
        """Its record."""
        return File(self._path, self._size, self._crc, rows)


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


def read_file(folder: Folder, file: File) -> bytes:
    """A file's content, checked."""
    content = folder.read(file.path)
    if content is None or zlib.crc32(content) != file.crc:
        raise spoilt(folder, file.path, "missing" if content is None else "spoilt")
    return content


def has_its_checksum(folder: Folder, file: File) -> bool:
    """Whether a file, which must be there, is as it was written."""
    crc = 0
    with folder.open(file.path) as handle:
        while chunk := handle.read(_CHUNK_BYTES):
            crc = zlib.crc32(chunk, crc)
        return (handle.tell(), crc) == (file.size, file.crc)

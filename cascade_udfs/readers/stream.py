"""Bytes that arrive in chunks, which is what each decoder takes and gives."""

import queue
import threading
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from typing import TypeVar

from cascade_udfs.errors import Damage
from cascade_udfs.readers.options import MAX_LINE_BYTES

CHUNK_BYTES = 4 << 20

_Chunk = TypeVar("_Chunk")


def cut_short(where: str) -> Damage:
    """The refusal of a file that ends too soon."""
    return Damage(f"cut short: it ends {where}. Download or copy it again, or wait until that is done")


def zero_filled(where: str) -> Damage:
    """The refusal of a file with a stretch that was never written."""
    return Damage(f"has only zeros {where}, as an unfinished download does. Finish it, or download it again")


def corrupt(form: str, why: object) -> Damage:
    """The refusal of a file whose bytes break the rules of its form."""
    return Damage(f"corrupt {form} data ({why}). Download or copy it again")


def too_long(line: int) -> Damage:
    """The refusal of a row that would not fit in bounded memory."""
    return Damage(
        f"the row on line {line:,} is longer than the limit of {MAX_LINE_BYTES >> 20} MiB. "
        "Check that the file has one comment a row"
    )


class ByteStream:
    """Chunks that can be looked at before they are read. Damage waits until the bytes before it are read."""

    def __init__(self, chunks: Iterable[bytes]) -> None:
        self._chunks = iter(chunks)
        self._held: deque[bytes] = deque()
        self._start = 0  # Within the first chunk held.
        self._available = 0
        self._damage: Damage | None = None

    def _fill(self, size: int) -> None:
        try:
            while self._available < size and (chunk := next(self._chunks, None)) is not None:
                self._held.append(chunk)
                self._available += len(chunk)
        except Damage as damage:
            self._damage = damage

    def peek(self, size: int) -> bytes:
        """The next `size` bytes, or as many as there are."""
        self._fill(size)
        if self._damage and not self._available:
            raise self._damage
        if not self._held:
            return b""
        if len(self._held[0]) - self._start < min(size, self._available):
            joined = b"".join([self._held.popleft()[self._start :], *self._held])
            self._held, self._start = deque([joined]), 0
        return self._held[0][self._start : self._start + size]

    def read(self, size: int) -> bytes:
        """Take the next `size` bytes, or as many as there are."""
        taken = self.peek(size)
        self._start += len(taken)
        self._available -= len(taken)
        return taken

    def close(self) -> None:
        """End the decoder behind the chunks, which frees its memory at once."""
        if isinstance(self._chunks, Generator):
            self._chunks.close()

    def __iter__(self) -> Iterator[bytes]:
        """Take all the rest."""
        while self._held:
            chunk, self._start = self._held.popleft()[self._start :], 0
            for start in range(0, len(chunk), CHUNK_BYTES):
                yield chunk[start : start + CHUNK_BYTES]
        yield from filter(None, self._chunks)
        if self._damage:
            raise self._damage


class Remainder:
    """For a scanner that leaves an unfinished row in `rest`: iterating gives that row and what follows it.

    The text at least doubles each time, so that one long row is not scanned again for every chunk.
    """

    def __init__(self, chunks: Iterable[bytes]) -> None:
        self._chunks = chunks
        self.rest = b""

    def __iter__(self) -> Iterator[bytes]:
        parts: list[bytes] = []
        size = 0
        try:
            for chunk in self._chunks:
                parts.append(chunk)
                size += len(chunk)
                if size >= min(len(self.rest), MAX_LINE_BYTES + 1 - len(self.rest)):
                    text, self.rest, parts, size = b"".join([self.rest, *parts]), b"", [], 0
                    yield text
        except Damage:
            yield b"".join([self.rest, *parts])
            raise
        if parts:
            yield b"".join([self.rest, *parts])


def read_ahead(chunks: Iterable[_Chunk]) -> Generator[_Chunk, None, None]:
    """The same chunks, made in a thread. Decoders release the GIL, so decoding overlaps with parsing."""
    ready: queue.Queue[_Chunk | BaseException | None] = queue.Queue(maxsize=3)
    abandoned = threading.Event()

    def produce() -> None:
        try:
            for chunk in chunks:
                ready.put(chunk)
                if abandoned.is_set():
                    return
            ready.put(None)
        except BaseException as error:
            ready.put(error)

    thread = threading.Thread(target=produce, name="read-ahead", daemon=True)
    thread.start()
    try:
        while (item := ready.get()) is not None:
            if isinstance(item, BaseException):
                raise item
            yield item
    finally:
        abandoned.set()
        while not ready.empty():  # Makes room for the thread's last two puts.
            ready.get()
        thread.join()

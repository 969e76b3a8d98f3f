"""A file, or a member of an archive, as a format is given it."""

import hashlib
import shutil
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import pyarrow as pa

from cascade_udfs.readers.compressions.layers import decompressed
from cascade_udfs.readers.compressions.text import as_utf8, without_hole_at_end
from cascade_udfs.readers.formats.foreign import refuse_foreign
from cascade_udfs.readers.options import ReadOptions
from cascade_udfs.readers.sources.files import WHOLE, WHOLE_DIGEST_BYTES, Part
from cascade_udfs.readers.stream import CHUNK_BYTES, ByteStream, read_ahead, zero_filled
from cascade_udfs.readers.tally import Tally
from cascade_udfs.scratch import scratch_file

if TYPE_CHECKING:
    from cascade_udfs.readers.formats.table import Table

Progress = Callable[[int], None]


class Wanted(NamedTuple):
    """What a file is read for: comments and posts, or labels."""

    header: str  # As a message names it.
    is_header: Callable[[list[str]], bool]
    is_main: Callable[["Table"], bool]  # False for a table that only adds to another. Raises Unfit for any other.


@dataclass
class Source:
    """Use it as a context manager, which closes all that was opened for it."""

    handle: Any  # A binary file at its start.
    size: int
    wanted: Wanted
    options: ReadOptions
    tally: Tally
    open_member: Callable[["Source"], Iterator["Table"]] | None = None  # None within an archive.
    path: str | None = None  # If it is a file of this machine.
    constants: dict[str, str] = field(default_factory=dict)  # Columns that its folders give.
    part: Part = WHOLE
    progress: Progress = lambda _: None
    cleanup: ExitStack = field(default_factory=ExitStack)

    def __enter__(self) -> "Source":
        return self

    def __exit__(self, *_: object) -> None:
        self.cleanup.close()
        vars(self).pop("text", None)  # A decoder's window is large.

    @cached_property
    def start(self) -> bytes:
        """Its first bytes, as they are stored."""
        start = self.handle.read(16)
        self.handle.seek(0)
        return start

    def _chunks(self) -> Iterator[bytes]:
        done, digest = 0, hashlib.sha256()
        while chunk := self.handle.read(CHUNK_BYTES):
            done += len(chunk)
            digest.update(chunk)
            self.progress(done)
            yield chunk
        if self.open_member and done > WHOLE_DIGEST_BYTES:
            self.tally.sha256 = digest.hexdigest()

    @cached_property
    def text(self) -> ByteStream:
        """Its content, unpacked and in UTF-8."""
        is_zero = self.size and not any(self.start)
        raw = ByteStream(self._chunks())
        if is_zero and not raw.peek(CHUNK_BYTES).strip(b"\0"):
            raise zero_filled("at its start")
        content = self.cleanup.enter_context(closing(decompressed(raw)))
        refuse_foreign(content.peek(4096))
        text = as_utf8(content, self.options.encoding)
        chunks = read_ahead(without_hole_at_end(text) if content is raw else text)
        return ByteStream(self.cleanup.enter_context(closing(chunks)))

    def local_path(self) -> str:
        """Its path on this machine, or else that of a temporary copy."""
        if not self.path:
            copy = self.cleanup.enter_context(scratch_file())
            shutil.copyfileobj(self.handle, copy, CHUNK_BYTES)
            copy.flush()
            self.path = copy.name
        return self.path

    def seekable(self) -> Any:
        """A file in which seeking is cheap, as it is not in a member of an archive."""
        return self.handle if self.open_member else self.cleanup.enter_context(pa.OSFile(self.local_path()))

"""Recognising a compression by its first bytes, and the three that the standard library decodes."""

import bz2
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from typing import Protocol

from cascade_udfs.errors import Damage
from cascade_udfs.readers.compressions import zst_blocks, zstd
from cascade_udfs.readers.options import HOLE_BYTES, MAX_WINDOW_BYTES
from cascade_udfs.readers.stream import CHUNK_BYTES, ByteStream, corrupt, cut_short, zero_filled

_INPUT_BYTES = 128 << 10
_MAX_LAYERS = 3


class _Decoder(Protocol):
    @property
    def eof(self) -> bool: ...
    @property
    def unused_data(self) -> bytes: ...
    def decompress(self, data: bytes, /, max_length: int) -> bytes: ...


def _members(stream: ByteStream, form: str, new_decoder: Callable[[], _Decoder]) -> Iterator[bytes]:
    """Decode each member in turn. `bz2.open` and `lzma.open` would stop in silence at a damaged one."""
    data = stream.read(_INPUT_BYTES)
    while data:
        decoder = new_decoder()
        while not decoder.eof:
            try:
                chunk = decoder.decompress(data, CHUNK_BYTES)
            except (OSError, zlib.error, lzma.LZMAError) as error:
                raise corrupt(form, str(error).rpartition(": ")[2]) from None
            yield chunk
            data = getattr(decoder, "unconsumed_tail", b"")  # The other two hold on to their own.
            if not (chunk or data or decoder.eof) and not (data := stream.read(_INPUT_BYTES)):
                raise cut_short(f"inside the {form} stream")
        padded = decoder.unused_data
        padded += stream.read(max(HOLE_BYTES - len(padded), 0))
        data = padded.lstrip(b"\0")
        if len(padded) - len(data) >= HOLE_BYTES:
            raise zero_filled(f"after a {form} stream")


def _decoded(stream: ByteStream) -> Iterator[bytes] | None:
    head = stream.peek(10)
    if zstd.is_zstd(head):
        return zstd.decode(stream)
    if zst_blocks.is_zst_blocks(head):
        return zst_blocks.decode(stream)
    if head.startswith(b"\x1f\x8b"):
        return _members(stream, "gzip", lambda: zlib.decompressobj(wbits=31))
    if re.match(rb"BZh[1-9]", head):
        return _members(stream, "bzip2", bz2.BZ2Decompressor)
    if head.startswith(b"\xfd7zXZ"):
        return _members(stream, "xz", lambda: lzma.LZMADecompressor(lzma.FORMAT_XZ, MAX_WINDOW_BYTES))
    return None


def decompressed(stream: ByteStream) -> ByteStream:
    """The stream's content, which is the stream itself if it is not compressed."""
    for _ in range(_MAX_LAYERS + 1):
        if (chunks := _decoded(stream)) is None:
            return stream
        stream = ByteStream(chunks)
    raise Damage(f"compressed more than {_MAX_LAYERS} times over. Unpack it first")

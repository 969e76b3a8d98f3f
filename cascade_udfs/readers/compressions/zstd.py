"""Zstandard with the dumps' 2 GiB window, and the check that its last frame ends."""

from collections.abc import Iterator

import zstandard

from cascade_udfs.errors import Damage
from cascade_udfs.readers.options import HOLE_BYTES, MAX_WINDOW_BYTES
from cascade_udfs.readers.stream import CHUNK_BYTES, ByteStream, corrupt, cut_short, zero_filled

MAGIC = b"\x28\xb5\x2f\xfd"
_SKIPPABLE = b"\x2a\x4d\x18"  # After a first byte from 0x50 to 0x5f.
_INPUT_BYTES = 1 << 20
_RLE = 1


def is_zstd(head: bytes) -> bool:
    """Whether a frame starts here."""
    return head[:4] == MAGIC or (head[1:4] == _SKIPPABLE and head[0] >> 4 == 5)


def _exactly(stream: ByteStream, size: int) -> bytes:
    if len(taken := stream.read(size)) < size:
        raise cut_short("inside a zstd frame")
    return taken


def _frame_parts(stream: ByteStream) -> Iterator[bytes]:
    """One frame's header, blocks and checksum, found by their lengths alone (RFC 8878, 3.1.1)."""
    start = _exactly(stream, 5)
    yield start + _exactly(stream, zstandard.frame_header_size(start) - 5)
    last, empty_blocks = 0, 0
    while not last:
        header = _exactly(stream, 3)
        fields = int.from_bytes(header, "little")
        last, kind, size = fields & 1, (fields >> 1) & 3, fields >> 3
        # Zeros are valid empty blocks, which a decoder would pass over in silence.
        empty_blocks = 0 if fields else empty_blocks + 1
        if empty_blocks > HOLE_BYTES // 3:
            raise zero_filled("in the middle of a zstd frame")
        yield header + _exactly(stream, 1 if kind == _RLE else size)
    if start[4] & 4:
        yield _exactly(stream, 4)


def _parts(stream: ByteStream) -> Iterator[bytes]:
    while head := stream.peek(4):
        if MAGIC.startswith(head):
            yield from _frame_parts(stream)
        elif is_zstd(head):
            left = int.from_bytes(_exactly(stream, 8)[4:], "little")
            while left:
                left -= len(_exactly(stream, min(left, CHUNK_BYTES)))
        elif not any(head):
            raise zero_filled("after a zstd frame")
        else:
            raise corrupt("zstd", "something else follows a frame")


class _WholeFrames:
    """The decoder's source. Damage ends it and is kept for later, so that all before it is still decoded."""

    def __init__(self, stream: ByteStream) -> None:
        self.parts = _parts(stream)
        self.damage: Damage | None = None

    def read(self, size: int) -> bytes:
        taken = bytearray()
        try:
            while len(taken) < size and (part := next(self.parts, None)):
                taken += part
        except Damage as damage:
            self.damage = damage
        return bytes(taken)


def decode(stream: ByteStream, decoder: zstandard.ZstdDecompressor | None = None) -> Iterator[bytes]:
    """Decompress every frame. zstandard's reader alone takes a file that was cut short for a whole one."""
    source = _WholeFrames(stream)
    decoder = decoder or zstandard.ZstdDecompressor(max_window_size=MAX_WINDOW_BYTES)
    reader = decoder.stream_reader(source, _INPUT_BYTES, read_across_frames=True)  # type: ignore[arg-type]
    try:
        while chunk := reader.read1(CHUNK_BYTES):
            yield chunk
    except zstandard.ZstdError as error:
        if "llocation" in str(error):
            raise MemoryError("no room for the zstd window") from error
        raise source.damage or corrupt("zstd", str(error).rpartition(": ")[2]) from None
    finally:
        del reader, decoder  # An error's trace keeps this frame, and must not keep the window with it.
    if source.damage:
        raise source.damage

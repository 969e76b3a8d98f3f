"""Arctic Shift's `.zst_blocks`, as JSON lines.

The file is a series of [length][zstd frame]. A frame holds a row count, an (offset, size) pair for each row,
and then the rows, from whose start the offsets count. Every number is a little-endian uint32.
"""

import struct
from collections.abc import Iterator

import zstandard

from cascade_udfs.readers.compressions import zstd
from cascade_udfs.readers.options import MAX_WINDOW_BYTES
from cascade_udfs.readers.stream import ByteStream, corrupt, cut_short, zero_filled

MAX_BLOCK_BYTES = 128 << 20
_TOO_LARGE = f"a block is past the limit of {MAX_BLOCK_BYTES >> 20} MiB"


def is_zst_blocks(head: bytes) -> bool:
    """Whether a block starts here."""
    return head[4:8] == zstd.MAGIC


def _as_lines(block: bytearray) -> bytes:
    first_row = 4 + 8 * int.from_bytes(block[:4], "little")
    if first_row > len(block):
        raise corrupt("zst_blocks", "a block is shorter than its index")
    room = len(block) - first_row
    lines = bytearray()
    for count, (offset, size) in enumerate(struct.iter_unpack("<II", memoryview(block)[4:first_row])):
        if offset + size > room or len(lines) - count + size > room:
            raise corrupt("zst_blocks", "a row lies outside its block")
        lines += block[first_row + offset : first_row + offset + size].replace(b"\n", b" ")
        lines += b"\n"
    return bytes(lines)


def decode(stream: ByteStream) -> Iterator[bytes]:
    """The rows of every block, one a line."""
    decoder = zstandard.ZstdDecompressor(max_window_size=MAX_WINDOW_BYTES)
    while prefix := stream.read(4):
        length = int.from_bytes(prefix, "little")
        if length > MAX_BLOCK_BYTES:
            raise corrupt("zst_blocks", _TOO_LARGE)
        if len(prefix) < 4 or len(frame := stream.read(length)) < length:
            raise cut_short("inside a block")
        if not length:
            raise zero_filled("where a block should start")
        block = bytearray()
        for chunk in zstd.decode(ByteStream([frame]), decoder):
            block += chunk
            if len(block) > MAX_BLOCK_BYTES:
                raise corrupt("zst_blocks", _TOO_LARGE)
        yield _as_lines(block)

"""Text as Windows and spreadsheets save it, brought to bytes in which ASCII is ASCII."""

import codecs
import re
from collections.abc import Iterator

from cascade_udfs.readers.options import HOLE_BYTES
from cascade_udfs.readers.stream import ByteStream, cut_short, zero_filled

# By byte-order mark or, without one, by where the zeros of the first characters are.
_WIDE = (
    (rb"\xff\xfe\0\0|\0\0\xfe\xff", "utf-32"),
    (rb"\xff\xfe|\xfe\xff", "utf-16"),
    (rb"([^\0]\0\0\0){4}", "utf-32-le"),
    (rb"(\0\0\0[^\0]){4}", "utf-32-be"),
    (rb"([^\0]\0){4}", "utf-16-le"),
    (rb"(\0[^\0]){4}", "utf-16-be"),
)


def _transcoded(stream: ByteStream, encoding: str) -> Iterator[bytes]:
    decoder = codecs.getincrementaldecoder(encoding)(errors="replace")
    for chunk in stream:
        yield decoder.decode(chunk).encode(errors="replace")
    if decoder.decode(b"", final=True):
        raise cut_short("inside a character")


def as_utf8(stream: ByteStream, encoding: str | None = None) -> ByteStream:
    """The text without a byte-order mark, in UTF-8 if its encoding is marked or given, else as it is.

    Bytes that are not UTF-8 do no harm in a comment's text, which is never decoded.
    """
    head = stream.peek(16)
    # `encoding` is for code pages. Unicode shows itself, so one run can hold both.
    if head.startswith(codecs.BOM_UTF8) or (encoding and codecs.lookup(encoding).name.startswith("utf")):
        encoding = None
    if encoding := next((name for mark, name in _WIDE if re.match(mark, head)), encoding):
        stream = ByteStream(_transcoded(stream, encoding))
    while stream.peek(3) == codecs.BOM_UTF8:
        stream.read(3)
    return stream


def without_hole_at_end(stream: ByteStream) -> Iterator[bytes]:
    """An uncompressed file, refused if it ends in zeros: a downloader makes room first and fills it later."""
    zeros = 0
    for chunk in stream:
        content = len(chunk.rstrip(b"\0"))
        zeros = len(chunk) - content + (0 if content else zeros)
        yield chunk
    if zeros >= HOLE_BYTES:
        raise zero_filled(f"in its last {zeros:,} bytes")

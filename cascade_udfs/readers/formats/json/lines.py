"""One JSON object a line: the dumps' own form, and the fast path."""

import json
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import msgspec
import numpy as np

from cascade_udfs.errors import Damage
from cascade_udfs.readers.formats.json.scan import count_lines
from cascade_udfs.readers.options import HOLE_BYTES, MAX_LINE_BYTES
from cascade_udfs.readers.stream import cut_short, too_long, zero_filled
from cascade_udfs.trees.compiled import Ints

PADDING = b" \t\r\n\0\x1a\x1e\xef\xbb\xbf"  # With DOS's end mark, RFC 7464's separator and a byte-order mark.
_BLOCK_BYTES = 2 << 20
_HOLE = bytes(HOLE_BYTES)
_UNTYPED = msgspec.json.Decoder()


class Block(NamedTuple):
    """Whole lines, and the number in the file of each. Only the file's last line may lack its newline."""

    text: bytes | memoryview
    lines: Ints

    def numbered(self) -> Iterator[tuple[int, bytes]]:
        """Each line that is not blank, with its number.

        Zeros around a whole line are padding. A long run that breaks into a line stands for any number of rows.
        """
        text = bytes(self.text)
        for place, padded in enumerate(text.split(b"\n") if text.strip(PADDING) else ()):
            if line := padded.strip(PADDING):
                if _HOLE in padded and (_HOLE in line or isinstance(parse_leniently(line), str)):
                    raise zero_filled(f"on part of line {self.lines[place]:,}")
                yield int(self.lines[place]), line


def line_blocks(chunks: Iterable[bytes]) -> Iterator[Block]:
    """Cut chunks at newlines, copying only the lines that straddle two."""
    pending: list[bytes] = []
    line = 1
    for chunk in chunks:
        start = chunk.find(b"\n") + 1
        pending.append(chunk[:start] if start else chunk)
        if sum(map(len, pending)) - bool(start) > MAX_LINE_BYTES:
            raise too_long(line)
        if not start:
            continue
        yield Block(b"".join(pending), np.array([line]))
        line += 1
        last = chunk.rfind(b"\n") + 1
        while start < last:
            end = chunk.find(b"\n", start + _BLOCK_BYTES) + 1 or last
            text = memoryview(chunk)[start:end]
            count = count_lines(np.frombuffer(text, np.uint8))
            yield Block(text, np.arange(line, line + count))
            line, start = line + count, end
        pending = [chunk[last:]]
    last_line = Block(b"".join(pending), np.array([line]))
    for _, rest in last_line.numbered():
        if parse_leniently(rest) == "broken JSON":
            raise cut_short(f"inside line {line:,}")
        yield last_line


def parse_leniently(line: bytes) -> list[dict[str, Any]] | str:
    """The objects on a line, or why it has none.

    msgspec tries first, and Python's parser takes what it refuses: NaN, lone surrogates, control characters,
    bytes that are not UTF-8, and padding between two objects on one line.
    """
    try:
        values = _UNTYPED.decode_lines(line)
    except (msgspec.DecodeError, ValueError, RecursionError):
        text, values, place = line.decode(errors="replace"), [], 0
        decoder = json.JSONDecoder(strict=False)
        try:
            while place < len(text):
                if text[place] in " \t\r\0\ufeff" or (text[place] == "," and values):
                    place += 1
                else:
                    value, place = decoder.raw_decode(text, place)
                    values.append(value)
        except RecursionError:
            return "nested too deeply"
        except ValueError:
            return "broken JSON"
    return values if all(isinstance(value, dict) for value in values) else "not a JSON object"


def is_line_by_line(head: bytes) -> bool:
    """Whether JSON has one object a line, as opposed to an array or indented objects."""
    if head.lstrip(PADDING).startswith(b"["):
        return False
    lines = head.split(b"\n", 50)[:50]
    if len(lines) == 1:
        return b"}\r" not in head
    return lines[0].strip(PADDING) != b"{" and any(
        line.lstrip(b"\0")[:1] == b"{" and isinstance(parse_leniently(line.strip(PADDING)), list) for line in lines
    )


def no_objects() -> Damage:
    """The refusal of JSON that holds no rows of comments."""
    return Damage(
        "starts like JSON, but its first rows are not JSON objects. Give one object per comment, "
        "and name a code page such as Shift JIS with --encoding"
    )

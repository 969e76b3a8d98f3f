"""One JSON object a line: the dumps' own form, and the fast path."""

import json
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import msgspec
import numpy as np

from cascade_udfs.errors import Damage, Unfit
from cascade_udfs.readers.formats.json.large import Skeleton, TooDeep
from cascade_udfs.readers.formats.json.scan import count_lines
from cascade_udfs.readers.options import HOLE_BYTES, MAX_JSON_DEPTH, MAX_LINE_BYTES
from cascade_udfs.readers.stream import cut_short, zero_filled
from cascade_udfs.trees.compiled import Ints

PADDING = b" \t\r\n\0\x1a\x1e\xef\xbb\xbf"  # With DOS's end mark, RFC 7464's separator and a byte-order mark.
ONLY_NULL = "not a JSON object, but null"
_BLOCK_BYTES = 4 << 20
_HOLE = bytes(HOLE_BYTES)
_TOO_DEEP = "nested too deeply"
_UNTYPED = msgspec.json.Decoder()


class Overflow(Exception):
    """A row that is past MAX_LINE_BYTES. `pending` has the bytes from its start that were taken so far."""

    def __init__(self, pending: list[bytes], line: int, in_array: bool = False) -> None:
        self.pending, self.line, self.in_array = pending, line, in_array


class Block(NamedTuple):
    """Whole lines, and the number in the file of each. Only the file's last line may lack its newline."""

    text: bytes | memoryview
    lines: Ints
    value: Any = None  # In place of a text, one value that is already parsed.

    def objects(self) -> Iterator[tuple[int, list[dict[str, Any]] | str]]:
        """Each line's number, with what `parse_leniently` makes of it."""
        if self.value is not None:
            yield int(self.lines[0]), _objects_among([self.value])
        for line, text in self.numbered():
            yield line, parse_leniently(text)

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


def line_blocks(chunks: Iterable[bytes], line: int = 1) -> Iterator[Block]:
    """Cut chunks at newlines, copying only the lines that straddle two."""
    pending: list[bytes] = []
    for chunk in chunks:
        start = chunk.find(b"\n") + 1
        pending.append(chunk[:start] if start else chunk)
        if sum(map(len, pending)) - bool(start) > MAX_LINE_BYTES:
            raise Overflow([*pending[:-1], chunk], line)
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


def _objects_among(values: list[Any]) -> list[dict[str, Any]] | str:
    """Lists of objects are opened, as where each line has one answer of Reddit's API."""
    if values == [None]:
        return ONLY_NULL
    objects, waiting = [], values[::-1]
    while waiting:
        if isinstance(value := waiting.pop(), list):
            waiting += value[::-1]
        elif isinstance(value, dict):
            objects.append(value)
        else:
            return "not a JSON object"
    return objects


def _parse_deep(line: bytes) -> list[dict[str, Any]] | str:
    skeleton = Skeleton([line], 1)
    try:
        values = [value for _, value in skeleton.values()]
    except Damage as damage:
        return _TOO_DEEP if isinstance(damage, TooDeep) else "broken JSON"
    return "broken JSON" if skeleton.rest.strip(PADDING + b",") else _objects_among(values)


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
            return _parse_deep(line)
        except ValueError:
            return "broken JSON"
    return _objects_among(values)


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


def no_objects(reason: str) -> Damage:
    """The refusal of JSON that holds no rows, from what is wrong with its first line."""
    if reason == _TOO_DEEP:
        return Damage(f"is {_TOO_DEEP}: the limit is {MAX_JSON_DEPTH:,} levels. Save its comments as one object a line")
    return Unfit(
        "starts like JSON, but its first rows are not JSON objects. Give one object per comment, "
        "and name a code page such as Shift JIS with --encoding"
    )

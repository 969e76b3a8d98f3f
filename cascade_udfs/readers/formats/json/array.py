"""A JSON array, or indented objects one after another, streamed as one element a line."""

from collections.abc import Iterable, Iterator

import numpy as np

from cascade_udfs.readers.cells.raw import BATCH_ROWS
from cascade_udfs.readers.formats.byte_search import find_byte
from cascade_udfs.readers.formats.json.lines import Block, Overflow
from cascade_udfs.readers.options import MAX_LINE_BYTES
from cascade_udfs.readers.stream import Remainder, corrupt, cut_short
from cascade_udfs.trees.compiled import Bytes, Ints, compiled

_QUOTE, _BACKSLASH, _COMMA, _NEWLINE, _SPACE, _OPEN_LIST, _END_LIST, _OPEN, _END = b'"\\,\n []{}'


@compiled
def _element_end(text: Bytes, place: int) -> int:
    """Where the value that starts here ends, or -1 if it goes on past the text."""
    depth = 0
    while place < len(text):
        byte = text[place]
        if byte == _QUOTE:
            place = find_byte(text, place + 1, (_QUOTE, _BACKSLASH), 0)
            while place < len(text) and text[place] == _BACKSLASH:
                place = find_byte(text, place + 2, (_QUOTE, _BACKSLASH), 0)
        elif byte == _OPEN or byte == _OPEN_LIST:  # noqa: SIM109 (numba would build the tuple each time)
            depth += 1
        elif byte == _END or byte == _END_LIST:  # noqa: SIM109
            if depth <= 1:
                return place + depth
            depth -= 1
        elif byte == _COMMA and depth == 0:
            return place
        place += 1
    return -1


@compiled
def _flatten(text: Bytes, in_array: bool, line: int, flat: Bytes, lines: Ints) -> tuple[int, int, int, int, bool]:
    """Copy each whole element to `flat` as a line, and its first line's number to `lines`.

    Returns the bytes used (-1 at a bracket that closes nothing), the bytes and elements written, and the
    line and `in_array` to go on with.
    """
    place = written = elements = 0
    while place < len(text) and elements < len(lines):
        byte = text[place]
        if byte <= _SPACE or byte == _COMMA or byte >= 0xBB:  # Of which a byte-order mark is made.
            line += byte == _NEWLINE
            place += 1
        elif byte == (_END_LIST if in_array else _OPEN_LIST):
            in_array = not in_array
            place += 1
        else:
            end = _element_end(text, place)
            if end < 0:
                break
            if end == place:
                return -1, written, elements, line, in_array
            lines[elements] = line
            element, copy = text[place:end], flat[written : written + end - place]
            for index in range(len(element)):
                line += element[index] == _NEWLINE
                copy[index] = _SPACE if element[index] == _NEWLINE else element[index]
            flat[written + len(element)] = _NEWLINE
            place, written, elements = end, written + len(element) + 1, elements + 1
    return place, written, elements, line, in_array


def element_blocks(chunks: Iterable[bytes], line: int = 1, in_array: bool = False) -> Iterator[Block]:
    """The elements as JSON lines. Only brackets and quotes are followed here; each element is parsed later."""
    texts = Remainder(chunks)
    for whole in texts:
        text, elements = np.frombuffer(whole, np.uint8), BATCH_ROWS
        while elements == BATCH_ROWS:
            flat, lines = np.empty(len(text) + BATCH_ROWS, np.uint8), np.empty(BATCH_ROWS, np.int64)
            used, written, elements, line, in_array = _flatten(text, in_array, line, flat, lines)
            if elements:
                yield Block(flat[:written].data, lines[:elements].copy())
            if used < 0:
                raise corrupt("JSON", f"a bracket on line {line:,} closes nothing")
            text = text[used:]
        if len(text) > MAX_LINE_BYTES:
            raise Overflow([text.tobytes()], line, in_array)
        texts.rest = text.tobytes()
    if texts.rest or in_array:
        raise cut_short(f"inside the JSON {'value that starts on' if texts.rest else 'array, on'} line {line:,}")

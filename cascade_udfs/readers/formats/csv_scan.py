"""Finding the records of CSV, and the few cells of each that are wanted.

Python's `csv` is several times slower than the JSON path, and pyarrow's reader drops or refuses ragged rows
and cannot say on which line a row was.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from cascade_udfs.readers.cells.raw import BATCH_ROWS
from cascade_udfs.readers.formats.byte_search import byte_at, find_byte
from cascade_udfs.readers.options import MAX_LABEL_BYTES
from cascade_udfs.trees.columns import column_of
from cascade_udfs.trees.compiled import Bytes, Ints, compiled, compiled_loop

_QUOTE, _SPACE = b'" '
NONE = 256  # No byte has this value.

# What a record can be found to be, as bits.
FILLED = 1  # Some cell has more than white space.
SLOPPY = 2  # Text follows a closing quote.
RUNAWAY = 4  # A quote was opened by mistake and ran into later lines. The record is its first line alone.
UNENDED = 8  # The file ends with no newline after it.
_LINE, _CELLS, _FLAGS, _START = range(4)


class Dialect(NamedTuple):
    """Bytes, or NONE. Without an `escape`, a quote within quotes is doubled."""

    delimiter: int
    newline: int
    quote: int = _QUOTE
    escape: int = NONE


class Records(NamedTuple):
    """The whole records at the start of a text."""

    columns: list[pa.Array]
    lines: Ints
    cells: Ints
    flags: Ints
    bounds: Ints  # Where each starts, and where the last one ends.
    next_line: int


@compiled_loop
def _closing_quote(text: Bytes, place: int, dialect: Dialect) -> tuple[int, int]:
    """Where the quotes that are open at `place` close (past the text if they do not), and the lines crossed."""
    crossed, escape = 0, dialect.quote if dialect.escape == NONE else dialect.escape
    while True:
        place = find_byte(text, place, (dialect.quote, escape, dialect.newline), 0)
        if place >= len(text):
            break
        byte = byte_at(text, place)
        if byte == dialect.quote:
            if place + 1 == len(text) or text[place + 1] != dialect.quote:
                break
            place += 1
        elif byte == dialect.escape:
            place += 1
        crossed += byte == dialect.newline
        place += 1
    return place, crossed


@compiled_loop
def _escaped_cell_end(text: Bytes, place: int, dialect: Dialect) -> tuple[int, int]:
    """Where a cell ends that has escapes in place of quotes, and the lines crossed."""
    crossed = 0
    while True:
        place = find_byte(text, place, (dialect.delimiter, dialect.newline, dialect.escape), 0)
        if place >= len(text) or byte_at(text, place) != dialect.escape:
            return min(place, len(text)), crossed
        crossed += place + 1 < len(text) and byte_at(text, place + 1) == dialect.newline
        place += 2


@compiled_loop
def _is_blank(text: Bytes, start: int, end: int) -> bool:
    while start < end and text[start] <= _SPACE:
        start += 1
    return start >= end


@compiled
def _scan(text: Bytes, final: bool, line: int, dialect: Dialect, slots: Ints, spans: Ints, found: Ints) -> int:
    """Fill in `spans[record, slots[cell]]` (start, end, quoted) and `found[record]`. Returns the count."""
    record = place = 0
    cell_ends = (dialect.delimiter, dialect.newline)
    while True:
        found[record, _LINE], found[record, _START] = line, place
        if place >= len(text) or record == len(spans):
            return record
        cell = flags = 0
        while True:
            start = place
            while place < len(text) and text[place] == _SPACE:
                place += 1
            quoted = place < len(text) and text[place] == dialect.quote
            if quoted:
                start = place + 1
                end, crossed = _closing_quote(text, start, dialect)
                if end >= len(text):
                    return record
                place = find_byte(text, end, cell_ends, 0)
                if _is_blank(text, end + 1, place):
                    line += crossed
                elif crossed:
                    flags |= RUNAWAY | FILLED
                    place = find_byte(text, start, (dialect.newline,), 0)
                else:
                    flags |= SLOPPY
                    start, end, quoted = start - 1, place, False
            elif dialect.quote == NONE and dialect.escape != NONE:
                end, crossed = _escaped_cell_end(text, place, dialect)
                place, line = end, line + crossed
            else:
                end = place = find_byte(text, place, cell_ends, 0)
            if not flags & FILLED and not _is_blank(text, start, end):
                flags |= FILLED
            if cell < len(slots) and slots[cell] >= 0:
                span = spans[record, slots[cell]]
                span[0], span[1], span[2] = start, end, quoted
            cell += 1
            if place == len(text):
                if not final:
                    return record
                flags |= UNENDED
                break
            place += 1
            if text[place - 1] == dialect.newline:
                break
        found[record, _CELLS], found[record, _FLAGS] = cell, flags
        record, line = record + 1, line + 1


@compiled
def _gather(text: Bytes, spans: Ints, dialect: Dialect) -> tuple[Bytes, Ints]:
    """The cells, trimmed and unescaped. One that is far too long for an id or a name is cut, and stays so."""
    longest = 2 * MAX_LABEL_BYTES + 2
    data = np.empty(np.minimum(spans[:, 1] - spans[:, 0], longest).sum(), np.uint8)
    offsets = np.zeros(len(spans) + 1, np.int64)
    written = 0
    for record in range(len(spans)):
        start, end, quoted = spans[record, 0], spans[record, 1], spans[record, 2]
        while start < end and text[start] <= _SPACE:
            start += 1
        while start < end and text[end - 1] <= _SPACE:
            end -= 1
        end = min(end, start + longest)
        while start < end:
            if quoted and start + 1 < end and (text[start] == dialect.quote or text[start] == dialect.escape):
                start += 1
            data[written] = text[start]
            start, written = start + 1, written + 1
        offsets[record + 1] = written
    return data, offsets


def scan(text: bytes | memoryview, final: bool, line: int, dialect: Dialect, wanted: list[int]) -> Records:
    """Up to BATCH_ROWS records, with the cells at the `wanted` places. `final`: the file ends with this text.

    >>> scan(b'a,"b,""c"\\nd,e', True, 1, Dialect(ord(","), ord("\\n")), [1]).columns[0].to_pylist()
    [b'b,"c', b'e']
    """
    distinct = sorted(set(wanted))
    slots = np.full(max(distinct, default=0) + 1, -1)
    slots[distinct] = range(len(distinct))
    room = min(BATCH_ROWS, len(text))
    spans, found = np.zeros((room, len(distinct), 3), np.int64), np.empty((room + 1, 4), np.int64)
    array = np.frombuffer(text, np.uint8)
    count = _scan(array, final, line, dialect, slots, spans, found)
    columns = [column_of(*_gather(array, spans[:count, slots[p]].copy(), dialect), pa.binary()) for p in wanted]
    lines, cells, flags, _ = found[:count].T
    return Records(columns, lines, cells, flags, found[: count + 1, _START], int(found[count, _LINE]))

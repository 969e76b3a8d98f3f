"""The authors of a run, as one string of bits. docs/architecture.md defines the bits, which stores keep for good.

Hashes cannot be compressed, so each is written once in a run. A later reply of that author has only their number.
"""

import numpy as np
import pyarrow as pa

from cascade_udfs.trees.authors import HASH_BITS, UNKNOWN
from cascade_udfs.trees.columns import bytes_of
from cascade_udfs.trees.compiled import Bytes, Ints, compiled, compiled_loop
from cascade_udfs.trees.numbering import NOBODY, number_authors

_IS_NEW = 1  # The lowest bit of a reply's code. The other bits are then a hash, and otherwise a number.
_WINDOW = 8  # Bytes that hold any one code, wherever in its first byte it starts.


@compiled_loop
def _write(data: Bytes, first: int, bits: int) -> None:
    for place in range(_WINDOW):
        data[np.uint64(first + place)] = bits >> 8 * place


@compiled_loop
def _read(data: Bytes, bit: int) -> int:
    bits = 0
    for place in range(_WINDOW):
        bits |= np.int64(data[np.uint64((bit >> 3) + place)]) << 8 * place  # type: ignore[assignment]
    return bits >> (bit & 7)


@compiled
def _encode(authors: Ints, numbers: Ints, starts: Ints, data: Bytes) -> Ints:
    """Give the runs' offsets in `data`. A run with no known author has no bytes."""
    offsets = np.zeros(len(starts), np.int64)
    for run in range(len(starts) - 1):
        end = offsets[run]
        seen = width = 0  # `width` bits can hold any number up to `seen`.
        waiting = waiting_bits = 0
        for row in range(starts[run], starts[run + 1]):
            number = numbers[row] - NOBODY  # Here 0 is nobody, and authors count from 1.
            is_new = number > seen
            code = authors[row] << 1 | _IS_NEW if is_new else number << 1
            waiting |= code << waiting_bits
            waiting_bits += 1 + (HASH_BITS if is_new else width)
            seen += is_new
            width += seen >> width

            _write(data, end, waiting)
            end += waiting_bits >> 3
            waiting >>= waiting_bits & ~7
            waiting_bits &= 7
        offsets[run + 1] = end + (waiting_bits > 0) if seen else offsets[run]
    return offsets


@compiled
def _decode(data: Bytes, offsets: Ints, counts: Ints, authors: Ints) -> bool:
    """Say whether each run's bytes held just its count of rows. `data` must end in _WINDOW zeros."""
    by_number = np.full(counts.max() + 2, UNKNOWN, np.int64)
    end_row = 0
    for run, count in enumerate(counts):
        end_row += count
        bit, end_bit = 8 * offsets[run], 8 * offsets[run + 1]
        if bit == end_bit:
            continue
        seen = width = 0
        for row in range(end_row - count, end_row):
            if bit >= end_bit:
                return False
            code = _read(data, bit)
            is_new = code & _IS_NEW
            length = HASH_BITS if is_new else width
            value = code >> 1 & (1 << length) - 1
            by_number[seen + 1] = value  # Written in any case, since a branch here would often be guessed wrong.
            seen += is_new
            number = seen if is_new else value
            if number > seen:
                return False
            authors[row] = by_number[number]
            width += seen >> width
            bit += 1 + length
        if not 0 <= end_bit - bit < 8:
            return False
    return True


def pack_authors(authors: Ints, starts: Ints) -> pa.Array:
    """Give each run's bytes, or null if it has no known author. Run `i` has `authors[starts[i] : starts[i + 1]]`."""
    data = np.empty((len(authors) + 1) * _WINDOW, np.uint8)
    offsets = _encode(authors, number_authors(authors, starts), starts, data)
    is_valid = np.packbits(np.diff(offsets) > 0, bitorder="little")
    buffers = [is_valid, offsets.astype(np.int32), data[: offsets[-1]].copy()]
    return pa.Array.from_buffers(pa.binary(), len(starts) - 1, list(map(pa.py_buffer, buffers)))


def unpack_authors(packed: pa.Array, counts: Ints) -> Ints:
    """Give the author of each row of some runs. Raises ValueError if their bytes are not what `pack_authors` writes."""
    authors = np.zeros(counts.sum(), np.int64)  # All UNKNOWN.
    if packed.null_count == len(packed):
        return authors
    data, offsets = bytes_of(packed)
    if not _decode(np.append(data, np.zeros(_WINDOW, np.uint8)), offsets, counts, authors):
        raise ValueError("packed authors do not match their count")
    return authors

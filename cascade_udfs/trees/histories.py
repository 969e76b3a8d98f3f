"""A thread's *history* is the order in which its tree grew. The likelihood replays it.

It is stored as a 16-bit word for each node, in order of arrival. A reply's word is its parent's number, or _ORPHAN.
The post's word holds the number of tied replies and what the ids tell, with every bit inverted.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from cascade_udfs.trees.arrival import IDS_RISE, Thread, is_possible, order_of_arrival, times_settle_order
from cascade_udfs.trees.columns import bytes_of
from cascade_udfs.trees.compiled import Flags, Ints, compiled
from cascade_udfs.trees.threads import Forest, Rows

LONGEST_HISTORY = 10_000
HISTORY_TYPE = np.dtype("<u2")

_ORPHAN = 1 << 15
_TIED_BITS = 14
_ALL_BITS = (1 << 16) - 1


class Histories(NamedTuple):
    """Thread `i` has the nodes `offsets[i]` up to `offsets[i + 1]`."""

    offsets: Ints
    # One value per node:
    parents: Ints  # An orphan hangs on the post.
    is_orphan: Flags
    # One value per thread, as `trees.arrival` defines them:
    tied: Ints
    ids_tell: Ints


@compiled
def _write_histories(rows: Rows, forest: Forest, ids_rise: bool, words: NDArray[np.uint16], offsets: Ints) -> None:
    ids = np.zeros(LONGEST_HISTORY, np.int64)
    times = np.empty(LONGEST_HISTORY, np.int64)
    numbers = np.empty(LONGEST_HISTORY, np.int64)
    as_numbered = np.arange(LONGEST_HISTORY)
    for place in range(len(offsets) - 1):
        root, end = forest.offsets[place], forest.offsets[place + 1]
        size = end - root
        start = offsets[place + 1] = offsets[place]
        if not 3 <= size <= LONGEST_HISTORY:
            continue
        times[0] = forest.post_time[place]
        for node in range(1, size):
            row = forest.rows[root + node]
            ids[node], times[node] = rows.ids[row], rows.times[row]
        thread = Thread(forest.parents[root:end], forest.is_orphan[root:end], ids[:size], times[:size])
        if not is_possible(thread, numbers):
            continue
        order, tied, ids_tell = as_numbered, 0, IDS_RISE
        if not times_settle_order(thread.times):
            order, tied, ids_tell = order_of_arrival(thread, ids_rise)

        words[start] = _ALL_BITS ^ (ids_tell << _TIED_BITS | tied)
        numbers[0] = 0
        for number in range(1, size):
            node = order[number]
            numbers[node] = number
            words[start + number] = _ORPHAN if thread.is_orphan[node] else numbers[thread.parents[node]]
        offsets[place + 1] = start + size


def history_columns(rows: Rows, forest: Forest, ids_rise: bool) -> dict[str, pa.Array | Ints]:
    """Give the columns of `schemas.THREADS` that tell how each tree grew.

    A thread has no history if it is too small to hold a choice, too large to fit, or has a reply that is dated before
    its parent. `ids_rise` says that the ids are numbers, which may have been given out in order.
    """
    words = np.empty(len(forest.parents), HISTORY_TYPE)
    offsets = np.zeros(len(forest.offsets), np.int64)
    rows = Rows(*(np.require(column, np.int64, ["C", "W"]) for column in rows))  # One type, to be compiled once.
    _write_histories(rows, forest, ids_rise, words, offsets)
    has_history = np.packbits(np.diff(offsets) > 0, bitorder="little")
    buffers = [has_history, (offsets * HISTORY_TYPE.itemsize).astype(np.int32), words[: offsets[-1]]]
    return {"history": pa.Array.from_buffers(pa.binary(), len(offsets) - 1, list(map(pa.py_buffer, buffers)))}


def unpack_histories(histories: pa.Array) -> Histories:
    """Read a column of histories that has no nulls."""
    data, offsets = bytes_of(histories)
    offsets = offsets // HISTORY_TYPE.itemsize
    parents = data.view(HISTORY_TYPE).astype(np.int64)
    of_posts = _ALL_BITS ^ parents[offsets[:-1]]
    parents[offsets[:-1]] = -1
    is_orphan = parents == _ORPHAN
    parents[is_orphan] = 0
    return Histories(offsets, parents, is_orphan, of_posts & ((1 << _TIED_BITS) - 1), of_posts >> _TIED_BITS)

"""A thread's *history* is the order in which its tree grew. The likelihood replays it."""

import numpy as np
import pyarrow as pa

from cascade_udfs.trees.columns import bytes_of
from cascade_udfs.trees.compiled import Ints
from cascade_udfs.trees.threads import Forest, Rows

LONGEST_HISTORY = 10_000
HISTORY_TYPE = np.dtype("<u2")


def _histories(forest: Forest) -> pa.Array:
    """The parent array in order of arrival, root's -1 included, for each thread that has a likelihood."""
    sizes = np.diff(forest.offsets)
    known = forest.in_order & (forest.orphans == 0) & (sizes >= 3) & (sizes <= LONGEST_HISTORY)
    offsets = np.append(0, np.cumsum(sizes * known * HISTORY_TYPE.itemsize)).astype(np.int32)
    data = forest.parents.astype(HISTORY_TYPE)[np.repeat(known, sizes)]
    buffers = [np.packbits(known, bitorder="little"), offsets, data]
    return pa.Array.from_buffers(pa.binary(), len(sizes), list(map(pa.py_buffer, buffers)))


def unpack_histories(histories: pa.Array) -> tuple[Ints, Ints]:
    """The parent arrays and their offsets, from a column of histories with no nulls."""
    data, offsets = bytes_of(histories)
    parents, bounds = data.view(HISTORY_TYPE).astype(np.int64), offsets // HISTORY_TYPE.itemsize
    parents[bounds[:-1]] = -1
    return parents, bounds


def history_columns(rows: Rows, forest: Forest, ids_rise: bool) -> dict[str, pa.Array | Ints]:
    """Give the columns of `schemas.THREADS` that tell how each tree grew."""
    return {"history": _histories(forest)}

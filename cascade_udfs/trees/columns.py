"""Between Arrow's columns and the plain arrays that compiled code takes."""

import numpy as np
import pyarrow as pa

from cascade_udfs.trees.compiled import Bytes, Ints


def bytes_of(column: pa.Array) -> tuple[Bytes, Ints]:
    """The bytes and offsets of a text column, for compiled code. Null becomes empty."""
    if column.type not in (pa.string(), pa.binary()) or column.null_count:
        column = column.cast(pa.binary()).fill_null(b"")
    _, offsets, data = column.buffers()
    bounds = np.frombuffer(offsets, np.int32, len(column) + 1, 4 * column.offset).astype(np.int64)
    return np.frombuffer(data or b"", np.uint8)[bounds[0] : bounds[-1]].copy(), bounds - bounds[0]


def column_of(data: Bytes, offsets: Ints, kind: pa.DataType) -> pa.Array:
    """The column whose bytes and offsets compiled code has written."""
    buffers = [None, pa.py_buffer(offsets.astype(np.int32)), pa.py_buffer(data)]
    return pa.Array.from_buffers(kind, len(offsets) - 1, buffers)


def as_batch(rows: pa.Table) -> pa.RecordBatch:
    """The same rows, with each column in one piece."""
    return pa.record_batch([column.combine_chunks() for column in rows.columns], schema=rows.schema)

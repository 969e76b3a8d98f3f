"""Ids as text that can be compared between rows, before it is known whether they are Reddit's."""

from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from cascade_udfs.readers.cells.ids import ANY_NO_VALUE, MISSING, parse_labels
from cascade_udfs.readers.cells.raw import RawBatch, decoded
from cascade_udfs.readers.tally import Tally
from cascade_udfs.trees.compiled import Flags, Ints

NOTHING = pa.scalar(None, pa.string())


class Keys(NamedTuple):
    """A column of ids with no padding and no prefix. A missing one is null."""

    kind: Ints
    labels: pa.Array


def flags(column: pa.Array | pa.ChunkedArray) -> Flags:
    """Give a column of booleans, with null as false."""
    return column.fill_null(False).to_numpy(zero_copy_only=False)


def keys_of(batch: RawBatch, role: str) -> Keys:
    """Give the ids in one role of a batch, which need not have that column."""
    column = batch.columns.get(role, pa.nulls(len(batch.lines), pa.string()))
    kind, labels = parse_labels(decoded(column, Tally()), ("",) if role == "id" else ANY_NO_VALUE)
    labels = pc.replace_substring_regex(labels, "^t[13]_", "")
    return Keys(kind, pc.if_else(kind == MISSING, NOTHING, labels))

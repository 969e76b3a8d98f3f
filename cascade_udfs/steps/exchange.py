"""Shuffles. A task *spills* its rows as one file of parts in OUT, and a later task reads its part of every spill.

Rows stay in Arrow and never pass through the JVM, and a spill outlasts the executor that wrote it.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from cascade_udfs.store.folder import Folder
from cascade_udfs.store.layout import STAGING, new_path

_OPTIONS = {"compression": "lz4", "use_threads": False}


class Slice(NamedTuple):
    """One part of a spill."""

    path: str
    start: int
    end: int


class Spill(NamedTuple):
    """A file in which each part is one Arrow stream."""

    path: str
    offsets: list[int]

    def parts(self) -> list[Slice]:
        """All of them. An empty one cannot be read."""
        return [Slice(self.path, *ends) for ends in pairwise(self.offsets)]


def as_row(arrays: Iterable[NDArray[Any]]) -> pa.Table:
    """Arrays of any lengths as one row, which can be a part."""
    lists = [pa.LargeListArray.from_arrays([0, array.size], array.ravel()) for array in arrays]
    return pa.table(lists, list(map(str, range(len(lists)))))


def arrays_of(row: pa.Table) -> list[NDArray[Any]]:
    """What `as_row` was given, each flat."""
    return [np.array(column[0].values) for column in row.columns]


def spill_parts(folder: Folder, parts: Iterable[pa.Table]) -> Spill:
    """Write each table as one part."""
    path, offsets = new_path(STAGING), [0]
    with folder.create(path, durable=False) as file:
        for rows in parts:
            sink = pa.BufferOutputStream()
            if len(rows):
                with pa.ipc.new_stream(sink, rows.schema, options=pa.ipc.IpcWriteOptions(**_OPTIONS)) as writer:
                    writer.write_table(rows)
            offsets.append(offsets[-1] + sink.tell())
            file.write(sink.getvalue())
    return Spill(path, offsets)


def spill(folder: Folder, rows: pa.Table | Mapping[str, Any], part_of: NDArray[np.int64], parts: int) -> Spill:
    """Write each row into its part."""
    rows = pa.table(rows)
    order = np.argsort(part_of.astype(np.uint16) if parts < 2**16 else part_of, kind="stable")
    bounds = np.append(0, np.cumsum(np.bincount(part_of, minlength=parts)))
    return spill_parts(folder, (rows.take(order[start:end]) for start, end in pairwise(bounds)))


def slices(spills: Sequence[Spill], part: int) -> list[Slice]:
    """What a task needs to gather one part."""
    found = (Slice(each.path, *each.offsets[part : part + 2]) for each in spills)
    return [each for each in found if each.end > each.start]


def read_slices(folder: Folder, wanted: Iterable[Slice]) -> Iterator[pa.Table]:
    """The rows of each slice."""
    for path, start, end in wanted:
        with folder.open(path) as file:
            file.seek(start)
            content = file.read_buffer(end - start)
        yield pa.ipc.open_stream(content, options=pa.ipc.IpcReadOptions(use_threads=False)).read_all()


def gather(folder: Folder, wanted: Sequence[Slice]) -> dict[str, NDArray[Any]]:
    """The columns of one or more slices that hold only numbers."""
    rows = pa.concat_tables(read_slices(folder, wanted))
    return {name: rows[name].to_numpy() for name in rows.column_names}

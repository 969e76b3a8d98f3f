"""Parquet, of which only the needed columns are read."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from cascade_udfs.readers.formats.arrow import ArrowTable
from cascade_udfs.readers.formats.source import Source
from cascade_udfs.readers.formats.table import Cells, Table
from cascade_udfs.readers.sources.files import WHOLE, Part
from cascade_udfs.readers.stream import corrupt, cut_short

MAGIC = b"PAR1"
_BUFFER_BYTES = 1 << 20  # With a buffer, a row group is read a page at a time and not whole.


@contextmanager
def _translated() -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, KeyError, UnicodeError) as error:
        if isinstance(error, MemoryError) or getattr(error, "errno", None):  # A remote store raises Unreachable.
            raise
        raise corrupt("Parquet", str(error).splitlines()[0][:120]) from None


class _Parquet(ArrowTable):
    def __init__(self, file: pq.ParquetFile, source: Source) -> None:
        super().__init__(file.schema_arrow, source.options, source.tally, source.constants)
        self._file, self._source = file, source

    def _groups(self, part: Part) -> tuple[range, range]:
        """A part's row groups, and the numbers of its rows."""
        count, metadata = self._file.num_row_groups, self._file.metadata
        groups = range(part.place * count // part.of, (part.place + 1) * count // part.of)
        starts = np.cumsum([1, *(metadata.row_group(group).num_rows for group in range(count))])
        is_last = part.place == part.of - 1
        return groups, range(starts[groups.start], metadata.num_rows + 1 if is_last else starts[groups.stop])

    def _column(self, rows: pa.Table, place: int) -> pa.Array:
        """Asking for a name gives every column that has it."""
        name = self.names[place]
        found = rows.schema.get_all_field_indices(name)
        if len(found) != self.names.count(name):
            raise KeyError(f"its column {name!r} cannot be found")
        return rows.column(found[self.names[:place].count(name)]).combine_chunks()

    def batches(self, places: list[int], rows: int, of_all_parts: bool = False) -> Iterator[Cells]:
        names = list(dict.fromkeys(self.names[place] for place in places))
        with _translated():
            groups, numbers = self._groups(WHOLE if of_all_parts else self._source.part)
            row = numbers.start
            for group in groups:  # One reader for all groups would hold on to each that it read.
                for batch in self._file.iter_batches(rows, [group], names, use_threads=False):
                    flat = pa.Table.from_batches([batch]).flatten()
                    yield Cells([self._column(flat, place) for place in places], np.arange(row, row + len(batch)))
                    row += len(batch)
                    if not of_all_parts:
                        self._source.progress(
                            self._source.size * (row - numbers.start) // max(self._file.metadata.num_rows, 1)
                        )
        if row != numbers.stop:
            raise corrupt("Parquet", f"{row - 1:,} rows, where its footer says {numbers.stop - 1:,}")


def _tables(source: Source) -> Iterator[Table]:
    handle = source.seekable()
    if source.size < 12 or handle.read_at(4, source.size - 4) != MAGIC:
        raise cut_short("before its Parquet footer")
    options = {"pre_buffer": False, "coerce_int96_timestamp_unit": "ms", "page_checksum_verification": True}
    with _translated():
        table = _Parquet(pq.ParquetFile(handle, buffer_size=_BUFFER_BYTES, **options), source)
    yield table


def tables(source: Source) -> Iterator[Table] | None:
    """The rows of the source's part. A row's `line` is its number, from 1."""
    return _tables(source) if source.start.startswith(MAGIC) else None

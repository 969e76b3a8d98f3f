"""Feather of both versions. Version 2 is Arrow's file format, and Arrow's stream format is read with it."""

import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyarrow as pa

from cascade_udfs.readers.formats.arrow import ArrowTable
from cascade_udfs.readers.formats.feather_v1 import Version1
from cascade_udfs.readers.formats.source import Source
from cascade_udfs.readers.formats.table import Cells, Table
from cascade_udfs.readers.stream import corrupt, cut_short

_VERSION_1, _VERSION_2 = b"FEA1", b"ARROW1"
_START = re.compile(rb"FEA1\0|ARROW1\0\0|\xff{4}...\0..\0\0", re.DOTALL)
_STREAM_END = b"\xff\xff\xff\xff\0\0\0\0"


@contextmanager
def _translated() -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, ValueError, LookupError, struct.error) as error:
        if getattr(error, "errno", None):  # The fault is the disk's.
            raise
        raise corrupt("Feather", str(error).partition("\n")[0][:120]) from None


class _Version1(ArrowTable):
    def __init__(self, handle: Any, source: Source) -> None:
        self._file = Version1(handle, source.size)
        super().__init__(self._file.schema, source.options, source.tally, source.constants)

    def batches(self, places: list[int], rows: int, of_all_parts: bool = False) -> Iterator[Cells]:
        with _translated():
            columns = [self._file.column(place) for place in places]
        for start in range(0, self._file.rows, rows):
            end = min(start + rows, self._file.rows)
            yield Cells([column[start:end] for column in columns], np.arange(start, end) + 1)


class _Version2(ArrowTable):
    def __init__(self, handle: Any, source: Source) -> None:
        self._handle, self._source = handle, source
        self._is_stream = not source.start.startswith(_VERSION_2)
        schema = self._open([]).schema
        super().__init__(schema, source.options, source.tally, source.constants)
        self._field_of: list[int] = []  # For each column, the stored field that it is, or is a part of.
        for number, field in enumerate(schema):
            self._field_of += [number] * len(field.flatten())

    def _open(self, fields: list[int]) -> Any:
        """Open a reader that unpacks only these fields, or all if none is given."""
        options = pa.ipc.IpcReadOptions(included_fields=fields, use_threads=False)
        if self._is_stream:
            return pa.ipc.open_stream(self._handle.get_stream(0, self._source.size), options=options)
        return pa.ipc.open_file(self._handle, options=options)

    def _stored_batches(self, fields: list[int]) -> Iterator[pa.RecordBatch]:
        reader = self._open(fields)
        if self._is_stream:
            yield from reader
        else:
            yield from map(reader.get_batch, range(reader.num_record_batches))

    def _tables(self, fields: list[int], rows: int) -> Iterator[pa.Table]:
        """Give so many rows at a time, however few or many the writer put in a batch."""
        held: list[pa.RecordBatch] = []
        count = 0
        for batch in self._stored_batches(fields):
            batch.validate(full=True)  # Arrow's reader trusts the offsets in the file.
            held.append(batch)
            count += len(batch)
            while count >= rows:
                table = pa.Table.from_batches(held)
                yield table.slice(0, rows)
                held = table.slice(rows).to_batches()
                count -= rows
        if count:
            yield pa.Table.from_batches(held)

    def batches(self, places: list[int], rows: int, of_all_parts: bool = False) -> Iterator[Cells]:
        fields = sorted({self._field_of[place] for place in places})
        unpacked = [place for place, field in enumerate(self._field_of) if field in fields]
        line = 1
        with _translated():
            for table in self._tables(fields, rows):
                flat = table.flatten()
                columns = [flat.column(unpacked.index(place)).combine_chunks() for place in places]
                yield Cells(columns, np.arange(line, line + len(table)))
                line += len(table)


def _tables(source: Source) -> Iterator[Table]:
    ending = _STREAM_END
    for magic in (_VERSION_1, _VERSION_2):
        if source.start.startswith(magic):
            ending = magic
    handle = source.seekable()
    if source.size < 16 or handle.read_at(len(ending), source.size - len(ending)) != ending:
        raise cut_short("before the end mark of a Feather or Arrow file")
    kind = _Version1 if ending == _VERSION_1 else _Version2
    with _translated():
        table = kind(handle, source)
    yield table


def tables(source: Source) -> Iterator[Table] | None:
    """Give the one table of a Feather file. A row's `line` is its number, from 1."""
    return _tables(source) if _START.match(source.start) else None

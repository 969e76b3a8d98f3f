"""Parquet, of which only the needed columns are read."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from cascade_udfs.errors import Damage
from cascade_udfs.readers.cells.columns import folded, resolve
from cascade_udfs.readers.cells.raw import BATCH_ROWS, RawBatch, number_text
from cascade_udfs.readers.options import ReadOptions
from cascade_udfs.readers.sources.files import Part
from cascade_udfs.readers.stream import corrupt, cut_short
from cascade_udfs.readers.tally import Tally

MAGIC = b"PAR1"
_BUFFER_BYTES = 1 << 20  # With a buffer, a row group is read a page at a time and not whole.
_TEXTS = (pa.string(), pa.large_string(), pa.string_view(), pa.binary(), pa.large_binary(), pa.binary_view())


def _raw(column: pa.Array, name: str, as_time: bool = False) -> pa.Array:
    """A column as bytes or, for times, as seconds."""
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    kind = column.type
    if kind in _TEXTS or pa.types.is_null(kind):
        return column.cast(pa.binary())
    if as_time and (pa.types.is_timestamp(kind) or pa.types.is_date(kind)):
        # numpy rounds down, and takes a time with no zone for UTC, as Arrow stores one that has a zone.
        seconds = column.to_numpy(zero_copy_only=False).astype("datetime64[s]")
        return pa.array(seconds.astype(np.int64), mask=np.isnat(seconds))
    if as_time and (pa.types.is_integer(kind) or pa.types.is_floating(kind)):
        return column
    if pa.types.is_integer(kind) or pa.types.is_decimal(kind):
        return column.cast(pa.string())
    if pa.types.is_floating(kind):
        values = column.fill_null(np.nan).to_numpy()
        exact_below = 2.0 ** (np.finfo(values.dtype).nmant + 1)
        texts = [f"{v:e}" if abs(v) >= exact_below else number_text(v) for v in values.tolist()]
        return pa.array(texts, pa.string())
    if kind == pa.uuid():
        return pa.array([value and str(value) for value in column.to_pylist()], pa.string())
    raise Damage(f"its column {name!r} holds {kind}, not ids, names or times. Name another with --columns")


def _batches(file: pq.ParquetFile, groups: range, names: list[str], rows: int) -> Iterator[dict[str, pa.Array]]:
    for group in groups:  # One reader for all groups would hold on to each that it read.
        for batch in file.iter_batches(rows, [group], list(dict.fromkeys(names)), use_threads=False):
            table = pa.Table.from_batches([batch]).flatten()
            yield {name: table.column(name).combine_chunks() for name in names}


def _groups(file: pq.ParquetFile, part: Part) -> tuple[range, range]:
    """A part's row groups, and the numbers of its rows."""
    count = file.num_row_groups
    groups = range(part.place * count // part.of, (part.place + 1) * count // part.of)
    starts = np.cumsum([1, *(file.metadata.row_group(group).num_rows for group in range(count))])
    is_last = part.place == part.of - 1
    return groups, range(starts[groups.start], file.metadata.num_rows + 1 if is_last else starts[groups.stop])


def _read(
    file: pq.ParquetFile, groups: range, rows: range, constants: dict[str, str], options: ReadOptions, tally: Tally
) -> Iterator[RawBatch]:
    stored = file.schema_arrow.empty_table().flatten().column_names
    names = [*stored, *(name for name in constants if name not in stored)]

    def sample(place: int) -> list[str]:
        name = names[place]
        if name not in stored:
            return [constants[name]]
        first = next(_batches(file, range(file.num_row_groups), [name], 1000), {name: pa.nulls(0)})[name]
        return [(cell or b"").decode(errors="replace") for cell in _raw(first, name).cast(pa.binary()).to_pylist()]

    layout = resolve(names, sample, options.columns, tally)
    name_of = {role: names[place] for role, place in layout.places.items()}
    title = [] if layout.only_posts else [name for name in stored if folded(name) == "title"][:1]
    row = rows.start
    for batch in _batches(file, groups, [name for name in name_of.values() if name in stored] + title, BATCH_ROWS):
        count = len(next(iter(batch.values())))
        columns = {
            role: _raw(batch[name], name, role == "created_utc") if name in batch else pa.repeat(constants[name], count)
            for role, name in name_of.items()
        }
        titled = bool(title) and pc.is_valid(batch[title[0]]).to_numpy(zero_copy_only=False)
        yield RawBatch(columns, np.arange(row, row + count), titled, layout.only_posts)
        row += count
    if row != rows.stop:
        raise corrupt("Parquet", f"{row - 1:,} rows, where its footer says {rows.stop - 1:,}")


def read_parquet(
    handle: Any,
    part: Part,
    constants: dict[str, str],
    options: ReadOptions,
    tally: Tally,
    progress: Callable[[int], None],
) -> Iterator[RawBatch]:
    """The rows of a part of an open file. A row's `line` is its number, from 1."""
    size = handle.size()
    if size < 12 or handle.read_at(4, size - 4) != MAGIC:
        raise cut_short("before its Parquet footer")
    try:
        file = pq.ParquetFile(
            handle,
            buffer_size=_BUFFER_BYTES,
            pre_buffer=False,
            coerce_int96_timestamp_unit="ms",
            page_checksum_verification=True,
        )
        groups, rows = _groups(file, part)
        for batch in _read(file, groups, rows, constants, options, tally):
            yield batch
            if len(batch.lines):
                progress(size * (int(batch.lines[-1]) - rows.start) // max(file.metadata.num_rows, 1))
    except (pa.ArrowException, OSError, KeyError, UnicodeError) as error:
        if isinstance(error, MemoryError) or getattr(error, "errno", None):  # A remote store raises Unreachable.
            raise
        raise corrupt("Parquet", str(error).splitlines()[0][:120]) from None

"""Reading and writing OUT's Parquet files."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from cascade_udfs.errors import Spoilt
from cascade_udfs.schemas.declaring import TEXT, Table
from cascade_udfs.store.files import creating, open_checked, spoilt
from cascade_udfs.store.folder import Folder
from cascade_udfs.store.format1 import breaks_hadoops_checksums
from cascade_udfs.store.layout import STAGING, new_path, part_name
from cascade_udfs.store.out import Store
from cascade_udfs.store.publish import files_of
from cascade_udfs.store.state import File

GROUP_ROWS = 1 << 18  # A reader of one subreddit or one thread skips the other row groups.


def write_groups(folder: Folder, path: str, table: Table, groups: Iterable[pa.Table]) -> File:
    """Write a file with these row groups. A text column may come as a dictionary."""
    encodings = {column.name: column.encoding for column in table.columns if column.encoding}
    numbers = [column.name for column in table.columns if column.kind != TEXT]
    options = {
        "compression": {name: "none" if name in table.incompressible else "zstd" for name in table.names},
        "compression_level": {name: 1 for name in table.names if name not in table.incompressible},
        "use_dictionary": [name for name in table.names if name not in encodings],
        "column_encoding": encodings,
        "dictionary_pagesize_limit": 16 << 20,
        "write_batch_size": 1 << 14,
        "write_statistics": [*table.names[: max(table.sorted_by, 1)], *([] if table.is_private else numbers)],
        "write_page_checksum": True,
        "store_schema": False,  # With it, pandas would read a column that came as a dictionary as categories.
    }
    rows, writer = 0, None
    with creating(folder, path) as sink:
        for group in groups:
            group = group.select(table.names)
            writer = writer or pq.ParquetWriter(sink, group.schema, **options)
            writer.write_table(group, max(len(group), 1))
            rows += len(group)
        (writer or pq.ParquetWriter(sink, table.arrow, **options)).close()
    return sink.file(rows)


def write_rows(folder: Folder, path: str, table: Table, rows: pa.Table, group_rows: int = GROUP_ROWS) -> File:
    """Write a file."""
    groups = (rows.slice(start, group_rows) for start in range(0, len(rows), group_rows))
    return write_groups(folder, path, table, groups)


def stage(folder: Folder, table: Table, rows: pa.Table, place: int = 0) -> dict[str, File]:
    """Write one file of a public table aside. Returns it as `publish` takes it."""
    return {f"{table.name}/{part_name(place)}": write_rows(folder, new_path(STAGING), table, rows)}


def stage_empty(folder: Folder, *empty: Table) -> dict[str, File]:
    """As `stage`, for tables with no rows, which still have their columns."""
    return {path: file for table in empty for path, file in stage(folder, table, table.arrow.empty_table()).items()}


@contextmanager
def handle_of(folder: Folder, file: File) -> Iterator[Any]:
    """An open Parquet file of OUT's. Bytes that break the format or their checksums raise Spoilt."""
    try:
        with open_checked(folder, file) as handle:
            yield handle
    except FileNotFoundError:
        raise spoilt(folder, file.path, "missing") from None
    except (pa.ArrowException, OSError, KeyError, UnicodeError) as error:
        if isinstance(error, MemoryError) or getattr(error, "errno", None):
            raise
        raise spoilt(folder, file.path, "spoilt") from error


@contextmanager
def opened(folder: Folder, file: File) -> Iterator[pq.ParquetFile]:
    """As `handle_of`, ready to be read."""
    with handle_of(folder, file) as handle:
        yield pq.ParquetFile(handle, page_checksum_verification=file.crc is None, pre_buffer=False)


def with_columns(rows: pa.Table, table: Table, columns: Sequence[str]) -> pa.Table:
    """Give these columns of a table's rows. One that an earlier release did not write is null."""
    written = set(rows.column_names)
    for name in columns:
        if name not in written:
            field = table.arrow.field(name)
            rows = rows.append_column(field, pa.nulls(len(rows), field.type))
    return rows.select(columns)


def group_bounds(file: pq.ParquetFile, column: str) -> list[tuple[Any, Any] | None]:
    """The least and the greatest value of a column in each row group, where the file gives them."""
    metadata, place = file.metadata, file.schema_arrow.get_field_index(column)
    statistics = (metadata.row_group(group).column(place).statistics for group in range(metadata.num_row_groups))
    return [(each.min, each.max) if each is not None and each.has_min_max else None for each in statistics]


def scan(
    folder: Folder, files: Iterable[File], columns: Sequence[str], where: tuple[str, Collection[Any]] | None = None
) -> Iterator[pa.Table]:
    """Some columns of some files, in batches. With `where`, only the rows in which a column has one of the values."""
    for stored in files:
        with opened(folder, stored) as file:
            groups = list(range(file.num_row_groups))
            if where:
                name, values = where
                bounds = group_bounds(file, name)
                groups = [
                    n for n, ends in enumerate(bounds) if not ends or any(ends[0] <= v <= ends[1] for v in values)
                ]
            for batch in file.iter_batches(GROUP_ROWS // 4, groups, columns, use_threads=False) if groups else ():
                rows = pa.Table.from_batches([batch])
                yield rows.filter(pc.is_in(rows[name], pa.array(values, rows[name].type))) if where else rows


def scan_table(
    store: Store, table: Table, columns: Sequence[str] = (), where: tuple[str, Collection[Any]] | None = None
) -> Iterator[pa.Table]:
    """As `scan`, for a public table. A column that an earlier release did not write is null."""
    columns = columns or table.names
    for rows in scan(store.folder, files_of(store, table.name), columns, where):
        yield with_columns(rows, table, columns)


def read_table(
    store: Store, table: Table, columns: Sequence[str] = (), where: tuple[str, Collection[Any]] | None = None
) -> pa.Table:
    """As `scan_table`, all at once. A table that has not been made has no rows."""
    empty = table.arrow.empty_table().select(columns or table.names)
    batches = (batch.cast(empty.schema) for batch in scan_table(store, table, columns, where))
    return pa.concat_tables([empty, *batches])


def parquet_files(folder: Folder, path: str) -> list[File]:
    """Those in a folder of format 1, which had no list of them."""
    return [File(file) for file in folder.walk(path) if file.endswith(".parquet")]


def check_old_file(folder: Folder, file: File) -> None:
    """Raise Spoilt if a file of format 1 breaks the only checksums that cover its footer."""
    if breaks_hadoops_checksums(folder, file.path):
        raise spoilt(folder, file.path, "spoilt")


def readable_rows(folder: Folder, stored: File) -> int | None:
    """The rows of a file with no recorded checksum, found by reading all of it. None if it is spoilt."""
    try:
        check_old_file(folder, stored)
        with opened(folder, stored) as file:
            return sum(map(len, file.iter_batches(use_threads=False)))
    except Spoilt:
        return None

"""Some rows of one of OUT's tables. Row groups that a filter rules out are never read."""

from collections.abc import Mapping, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.dataset as ds

from cascade_udfs.errors import CascadesError, WrongCall
from cascade_udfs.job.plan import STEPS
from cascade_udfs.job.query import Query
from cascade_udfs.schemas import CASCADES, PUBLIC, Table
from cascade_udfs.store import layout, tables
from cascade_udfs.store.out import Store
from cascade_udfs.store.publish import files_of

_PARQUET = ds.ParquetFileFormat(
    default_fragment_scan_options=ds.ParquetFragmentScanOptions(page_checksum_verification=True)
)


def _table_named(store: Store, name: str) -> Table:
    table = next((table for table in PUBLIC if table.name == name.strip("/")), None)
    if table is None:
        raise WrongCall(f"there is no table {name!r}. There are {', '.join(each.name for each in PUBLIC)}")
    if table.name not in store.state.tables:
        command = next(step.command for step in STEPS if table.name in step.tables)
        raise CascadesError(f"{store.folder.name} has no {table.name} table yet. `cascades {command}` writes it")
    return table


def _is_ruled_out(month: Any, query: Query) -> bool:
    """Say whether no row of a month's folder can be wanted, so that its files need not even be opened."""
    if month is None or query.condition is None:
        return False
    unread = _PARQUET.make_fragment(pa.py_buffer(b""), partition_expression=month)
    dataset = ds.FileSystemDataset([unread], query.schema, _PARQUET)
    return not list(dataset.get_fragments(query.condition))


def rows_of(
    store: Store, name: str, columns: Sequence[str] | None, filters: Any, equal_to: Mapping[str, Any]
) -> pa.Table:
    """Give the rows in the table's sorted order. `cascades` has `month` as a column."""
    table = _table_named(store, name)
    query = Query.of(table, columns, filters, equal_to)
    read = list(dict.fromkeys([*query.columns, *table.names[: table.sorted_by]]))
    parts = [query.schema.empty_table().select(read)]
    for file in files_of(store, table.name):
        month = pc.field("month") == layout.month_of(file.path) if table is CASCADES else None
        if _is_ruled_out(month, query):
            continue
        with tables.handle_of(store.folder, file) as handle:
            fragment = _PARQUET.make_fragment(handle, partition_expression=month)
            parts.append(fragment.to_table(query.schema, read, query.condition, use_threads=False))
    return query.in_order(pa.concat_tables(parts))

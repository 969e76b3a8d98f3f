"""Some rows of one of OUT's tables. Row groups that a filter rules out are never read."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.dataset as ds
import pyarrow.parquet as pq

from cascade_udfs.errors import CascadesError, WrongCall
from cascade_udfs.job.plan import STEPS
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


def _condition(filters: Any, equal_to: Mapping[str, Any]) -> Any:
    condition = pq.filters_to_expression(filters) if isinstance(filters, pc.Expression) or filters else pc.scalar(True)
    for name, given in equal_to.items():
        wanted = [given] if isinstance(given, str) or not hasattr(given, "__iter__") else list(given)
        if name == "subreddit":
            condition &= pc.utf8_lower(pc.field(name)).isin(
                [each and re.sub("^/?r/", "", each.lower()) for each in wanted]
            )
        else:
            condition &= (
                pc.field(name) == wanted[0]
                if len(wanted) == 1 and wanted[0] is not None
                else pc.field(name).isin(wanted)
            )
    return condition


def rows_of(
    store: Store, name: str, columns: Sequence[str] | None, filters: Any, equal_to: Mapping[str, Any]
) -> pa.Table:
    """In the table's sorted order. `cascades` has `month` as a column."""
    table = _table_named(store, name)
    schema = table.arrow.append(pa.field("month", pa.string())) if table is CASCADES else table.arrow
    columns = schema.names if columns is None else list(columns)
    for column in sorted({*columns, *equal_to} - {*schema.names}):
        raise WrongCall(f"{table.name} has no column {column!r}. It has {', '.join(schema.names)}")
    read = list(dict.fromkeys([*columns, *table.names[: table.sorted_by]]))
    try:
        condition = _condition(filters, equal_to)
        parts = [schema.empty_table().filter(condition).select(read)]
    except (pa.ArrowException, ValueError, TypeError, IndexError, AttributeError) as error:
        raise WrongCall(f"this filter does not fit {table.name}: {str(error).splitlines()[0]}") from None
    for file in files_of(store, table.name):
        month = pc.field("month") == layout.month_of(file.path) if table is CASCADES else None
        with tables.handle_of(store.folder, file.path) as handle:
            fragment = _PARQUET.make_fragment(handle, partition_expression=month)
            parts.append(fragment.to_table(schema=schema, columns=read, filter=condition, use_threads=False))
    rows = pa.concat_tables(parts)
    return (table.sort(rows) if table.sorted_by else rows).select(columns)

"""The formats. A module's `tables(source)` gives the tables of a source, or None if that is not of its format."""

from collections.abc import Iterator

from cascade_udfs.errors import Unfit
from cascade_udfs.readers.formats import delimited, feather, parquet, sqlite, xlsx, zip_members
from cascade_udfs.readers.formats.json import by_column
from cascade_udfs.readers.formats.json import table as json
from cascade_udfs.readers.formats.source import Source
from cascade_udfs.readers.formats.table import Table
from cascade_udfs.readers.options import MAX_LINE_BYTES
from cascade_udfs.readers.stream import too_long

# In order of asking. Those that look at `source.text` come last, since making it uses the file up.
FORMATS = (
    parquet.tables,
    feather.tables,
    sqlite.tables,
    xlsx.tables,
    zip_members.tables,
    by_column.tables,
    json.tables,
    delimited.tables,
    json.tables_after_a_fault,
)


def tables_of(source: Source) -> Iterator[Table]:
    """Each must be read before the next is asked for."""
    for tables in FORMATS:
        if (found := tables(source)) is not None:
            return found
    if b"\n" not in source.text.peek(delimited.HEAD_BYTES):
        start = source.text.peek(MAX_LINE_BYTES + 1)
        if len(start) > MAX_LINE_BYTES and b"\n" not in start:
            raise too_long(1)
    raise Unfit(f"this is not JSON, Parquet, or CSV with {source.wanted.header}")

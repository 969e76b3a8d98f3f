"""What the report asks of whoever holds the tables: an OUT, or a study."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from cascade_udfs.schemas import Table


class Tables(ABC):
    """Tables that belong together. One that is missing, or was made from other cascades, has no rows."""

    holdings: dict[str, Any]  # What `run.json` says of the inputs and the steps.
    why_no_fit: str | None  # Why the tables of the growth models are missing, if they are.

    @abstractmethod
    def scan(self, table: Table, columns: Sequence[str], subreddits: Sequence[str] = ()) -> Iterator[pa.Table]:
        """Give some columns of a table, in batches: of all rows, or of some subreddits as they are spelt there."""

    def read(self, table: Table, subreddits: Sequence[str] = ()) -> pa.Table:
        """As `scan`, with all columns at once. A column that an earlier release did not write is null."""
        empty = table.arrow.empty_table()
        batches = [empty]
        for rows in self.scan(table, table.names, subreddits):
            batches.append(rows.cast(empty.select(rows.column_names).schema))
        return pa.concat_tables(batches, promote_options="default")

    def where(
        self, table: Table, columns: Sequence[str], condition: pc.Expression, subreddits: Sequence[str] = ()
    ) -> pa.Table:
        """As `scan`, with all at once of the rows that meet a condition. The others are never held together."""
        empty = table.arrow.empty_table().select(columns)
        kept = [empty]
        for rows in self.scan(table, columns, subreddits):
            kept.append(rows.filter(condition).select(columns).cast(empty.schema))
        return pa.concat_tables(kept)

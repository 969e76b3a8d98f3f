"""What a table is declared with, and the columns that several tables share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import pyarrow as pa

TEXT, INT, FLOAT, FLAG, BYTES = "string", "long", "double", "boolean", "binary"
_ARROW = {TEXT: pa.string(), INT: pa.int64(), FLOAT: pa.float64(), FLAG: pa.bool_(), BYTES: pa.binary()}

PLAIN, STEPS = "PLAIN", "DELTA_BINARY_PACKED"
LENGTHS = "DELTA_LENGTH_BYTE_ARRAY"  # PLAIN spends four bytes on the length of each value.


class Column(NamedTuple):
    """`kind` is the type's name in Spark SQL."""

    name: str
    kind: str
    meaning: str
    encoding: str | None = None  # Parquet's, for a column that a dictionary does not suit.


@dataclass(frozen=True)
class Table:
    """A folder of Parquet files. Within each file, rows are sorted by the first `sorted_by` columns."""

    name: str
    meaning: str
    columns: tuple[Column, ...]
    sorted_by: int = 0
    is_private: bool = False
    incompressible: tuple[str, ...] = ()

    @property
    def names(self) -> list[str]:
        """The columns' names."""
        return [column.name for column in self.columns]

    @property
    def arrow(self) -> pa.Schema:
        """The schema, for pyarrow."""
        return pa.schema([(column.name, _ARROW[column.kind]) for column in self.columns])

    def sort(self, rows: pa.Table) -> pa.Table:
        """The rows in the order of a file."""
        return rows.sort_by([(name, "ascending") for name in self.names[: self.sorted_by]])

    def of_rows(self, rows: Sequence[Sequence[Any]]) -> pa.Table:
        """A table of these rows."""
        return pa.table([[row[place] for row in rows] for place in range(len(self.columns))], schema=self.arrow)


def declare(name: str, meaning: str, *columns: tuple[Any, ...], **more: Any) -> Table:
    return Table(name, meaning, tuple(Column(*column) for column in columns), **more)


SUBREDDIT = ("subreddit", TEXT, "in its most frequent spelling; `*` for all the selected cascades")
MODEL = ("model", TEXT, "the growth model")
MEANS = tuple((f"{metric}_mean", FLOAT, f"their mean {metric}") for metric in ("size", "depth", "virality"))
RANKED = ("ranked", INT, "those of size 3 or more; cascades of size 2 all tie")
RANK_SE = ("rank_se", FLOAT, "the standard error of `rank`; null with under two ranked cascades")

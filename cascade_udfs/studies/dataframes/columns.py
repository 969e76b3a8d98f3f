"""The columns of a user's DataFrame as the readers see them, and its first rows as Arrow."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import pyarrow as pa
from pyspark.sql import types as T
from pyspark.sql.pandas.types import to_arrow_type

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

_TEXTS = T.StringType | T.CharType | T.VarcharType | T.BinaryType
_PLAIN = T.NumericType | T.BooleanType | T.DateType | T.TimestampNTZType


class Column(NamedTuple):
    """A column, or a field of a struct, which has a name such as `meta.subreddit`."""

    name: str
    sql: str
    kind: T.DataType

    @property
    def may_be_a_name(self) -> bool:
        """Say whether its type is one that a person's name or id can have."""
        return isinstance(self.kind, _TEXTS | T.NumericType | T.StructType)


def _quoted(name: str) -> str:
    return "`" + name.replace("`", "``") + "`"


def _for_the_driver(column: Column) -> tuple[str, pa.DataType]:
    """Give an expression whose values reach Python unchanged, and their type in Arrow."""
    kind = column.kind
    if isinstance(kind, _TEXTS):  # It need not be UTF-8.
        return f"CAST({column.sql} AS binary)", pa.binary()
    if isinstance(kind, T.TimestampType):  # Python would be given the time in its machine's zone.
        return f"unix_micros({column.sql})", pa.timestamp("us", "UTC")
    if isinstance(kind, _PLAIN):
        return column.sql, to_arrow_type(kind)
    # No other value is an id, a name or a time. The names within it tell whether it holds comments.
    if isinstance(kind, T.StructType | T.ArrayType):
        return "NULL", _outline(kind)
    return "NULL", pa.list_(pa.null())


def _outline(kind: T.DataType) -> pa.DataType:
    if isinstance(kind, T.StructType):
        return pa.struct({field.name: _outline(field.dataType) for field in kind.fields})
    if isinstance(kind, T.ArrayType):
        return pa.list_(_outline(kind.elementType))
    return pa.null()


class Columns:
    """A DataFrame's columns, by place. Their names may repeat, and hold any character."""

    def __init__(self, frame: "DataFrame") -> None:
        fields = frame.schema.fields
        self.given_names = [field.name for field in fields]
        self.frame = frame.toDF(*(f"c{number}" for number in range(len(fields))))
        self.flat: list[Column] = []
        for number, field in enumerate(fields):
            if isinstance(field.dataType, T.StructType):
                for inner in field.dataType.fields:
                    sql = f"c{number}.{_quoted(inner.name)}"
                    self.flat.append(Column(f"{field.name}.{inner.name}", sql, inner.dataType))
            else:
                self.flat.append(Column(field.name, f"c{number}", field.dataType))

    def first_rows(self, count: int, places: Sequence[int], marked: Sequence[int] = ()) -> pa.Table:
        """Bring some columns of the first rows to the driver. Spark reads only as many partitions as that takes."""
        columns = self.pick(places, marked)
        if not columns:
            return pa.table({})
        expressions, kinds = zip(*map(_for_the_driver, columns), strict=True)
        named = [f"{sql} AS v{number}" for number, sql in enumerate(expressions)]
        rows = self.frame.selectExpr(*named).limit(count).collect()
        arrays = []
        for number, kind in enumerate(kinds):
            arrays.append(pa.array([row[number] for row in rows], kind))
        return pa.table(arrays, [column.name for column in columns])

    def pick(self, places: Sequence[int], marked: Sequence[int]) -> list[Column]:
        """Give the columns at some places. Those that are `marked` tell only whether they are null."""
        columns = []
        for place in places:
            column = self.flat[place]
            if place in marked:
                column = Column(column.name, f"CASE WHEN {column.sql} IS NOT NULL THEN true END", T.BooleanType())
            columns.append(column)
        return columns

    def first_nested_rows(self, count: int) -> list[dict[str, Any]]:
        """Bring the first rows to the driver as Python's values, with all that is nested in them."""
        rows = self.frame.limit(count).collect()
        return [dict(zip(self.given_names, row.asDict(recursive=True).values(), strict=True)) for row in rows]

"""The rows and columns of a table that a caller asks for."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from cascade_udfs.errors import WrongCall
from cascade_udfs.schemas import CASCADES, Table


def _is_one_of(name: str, given: Any) -> Any:
    is_one_value = isinstance(given, str) or not hasattr(given, "__iter__")
    wanted = [given] if is_one_value else list(given)
    if name == "subreddit":
        keys = [each and re.sub("^/?r/", "", each.lower()) for each in wanted]
        return pc.utf8_lower(pc.field(name)).isin(keys)
    if len(wanted) == 1 and wanted[0] is not None:
        return pc.field(name) == wanted[0]
    return pc.field(name).isin(wanted)


def _condition(filters: Any, equal_to: Mapping[str, Any]) -> Any:
    """Give None if all rows are wanted."""
    condition = None
    if isinstance(filters, pc.Expression) or filters:
        condition = pq.filters_to_expression(filters)
    for name, given in equal_to.items():
        if condition is None:
            condition = _is_one_of(name, given)
        else:
            condition &= _is_one_of(name, given)
    return condition


@dataclass(frozen=True)
class Query:
    """A query that is known to fit its table."""

    table: Table
    schema: pa.Schema  # The table's. That of `cascades` has `month`.
    columns: list[str]
    condition: Any

    @classmethod
    def of(cls, table: Table, columns: Sequence[str] | None, filters: Any, equal_to: Mapping[str, Any]) -> "Query":
        """Raises WrongCall for a column or a filter that the table cannot have."""
        schema = table.arrow
        if table is CASCADES:
            schema = schema.append(pa.field("month", pa.string()))
        if columns is None:
            columns = schema.names
        elif isinstance(columns, str):
            columns = [columns]
        unknown = sorted({*columns, *equal_to} - {*schema.names})
        if unknown:
            raise WrongCall(f"{table.name} has no column {unknown[0]!r}. It has {', '.join(schema.names)}")
        try:
            query = cls(table, schema, list(columns), _condition(filters, equal_to))
            query.keep(schema.empty_table())
        except (pa.ArrowException, ValueError, TypeError, IndexError, AttributeError) as error:
            raise WrongCall(f"this filter does not fit {table.name}: {str(error).splitlines()[0]}") from None
        return query

    @property
    def answer_schema(self) -> pa.Schema:
        """The wanted columns."""
        return self.schema.empty_table().select(self.columns).schema

    def keep(self, rows: pa.Table) -> pa.Table:
        """Give the wanted rows, with all their columns."""
        if self.condition is None:
            return rows
        return rows.filter(self.condition)

    def answer(self, rows: pa.Table) -> pa.Table:
        """Give the wanted rows and columns."""
        return self.keep(rows).select(self.columns)

    def in_order(self, rows: pa.Table) -> pa.Table:
        """Give the wanted columns of kept rows, in the table's sorted order."""
        if self.table.sorted_by:
            rows = self.table.sort(rows)
        return rows.select(self.columns)

"""Tables of typed columns, as Parquet and pandas have them. Comments may be nested in a column of lists."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from cascade_udfs.errors import Damage
from cascade_udfs.readers.cells.names import folded
from cascade_udfs.readers.cells.raw import BATCH_ROWS, RawBatch
from cascade_udfs.readers.formats.json.lines import Block
from cascade_udfs.readers.formats.json.shapes import holds_replies, never_holds_replies, shape_of
from cascade_udfs.readers.formats.json.table import JsonTable
from cascade_udfs.readers.formats.table import SAMPLE_ROWS, Cells, Table, as_raw, texts_of
from cascade_udfs.readers.options import ReadOptions
from cascade_udfs.readers.tally import Tally


def _nests_comments(name: str, kind: pa.DataType) -> bool:
    if never_holds_replies(name) or not (hasattr(kind, "value_type") and pa.types.is_struct(kind.value_type)):
        return False
    shape = shape_of(tuple(field.name for field in kind.value_type))
    return holds_replies(name) or bool(shape.texts) or bool(shape.of_role["parent_id"])


def _holds_structs(kind: pa.DataType) -> bool:
    return pa.types.is_struct(getattr(kind, "value_type", kind))


def _outline(kind: pa.DataType) -> Any:
    if pa.types.is_struct(kind):
        return {field.name: _outline(field.type) for field in kind}
    if pa.types.is_list(kind) or pa.types.is_large_list(kind):
        return [_outline(kind.value_type)]
    return None


def _as_objects(column: pa.Array, name: str) -> list[Any]:
    if pa.types.is_timestamp(column.type):
        column = as_raw(column, name, as_time=True)
    try:
        return column.to_pylist()
    except UnicodeError:
        raise Damage(f"its column {name!r} holds text that is not UTF-8") from None
    except OverflowError:
        raise Damage(f"its column {name!r} holds a date outside the years 1 to 9999") from None


def json_table(records: Iterator[tuple[int, Any]], like: Table) -> JsonTable:
    """The table of some Python objects, each with its line."""
    blocks = (Block(b"", np.array([line]), record) for line, record in records)
    return JsonTable(blocks, like.given_options, like.tally, like.constants)


class ArrowTable(Table):
    """A struct's fields count as columns, with names such as `meta.subreddit`."""

    def __init__(self, schema: pa.Schema, options: ReadOptions, tally: Tally, constants: dict[str, str]) -> None:
        self._fields = list(schema.empty_table().flatten().schema)
        self._samples: dict[int, list[str]] = {}
        super().__init__([field.name for field in self._fields], options, tally, constants)

    @abstractmethod
    def batches(self, places: list[int], rows: int, of_all_parts: bool = False) -> Iterator[Cells]:
        """Some columns, so many rows at a time."""

    def sample(self, place: int) -> list[str]:
        if place not in self._samples:
            first = next(self.batches([place], SAMPLE_ROWS, of_all_parts=True), None)
            self._samples[place] = texts_of(first.columns[0]) if first else []
        return self._samples[place]

    def read(self, places: list[int]) -> Iterator[Cells]:
        return self.batches(places, BATCH_ROWS)

    def outline(self) -> list[dict[str, Any]]:
        return [{field.name: _outline(field.type) for field in self._fields}]

    def declared_places(self) -> list[int]:
        if any(_holds_structs(field.type) for field in self._fields):
            return list(range(len(self.names)))  # The rows may be anywhere within them.
        return super().declared_places()

    def may_hold_lists(self) -> Sequence[int]:
        return [place for place, name in enumerate(self.names) if holds_replies(name) or "json" in folded(name)]

    def _records(self) -> Iterator[tuple[int, Any]]:
        for cells in self.batches(list(range(len(self.names))), SAMPLE_ROWS):
            columns = map(_as_objects, cells.columns, self.names)
            for line, *values in zip(cells.lines.tolist(), *columns, strict=True):
                yield line, dict(zip(self.names, values, strict=True))

    @property
    def is_nested(self) -> bool:
        """Whether a column holds lists of comments."""
        return any(_nests_comments(field.name, field.type) for field in self._fields)

    def has_comments(self) -> bool:
        return self.is_nested or super().has_comments()

    def by_general_rules(self) -> Iterator[RawBatch]:
        return json_table(self._records(), self).comments() if self.is_nested else super().by_general_rules()

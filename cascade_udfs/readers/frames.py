"""A pandas DataFrame or an Arrow table, read as a file is."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from cascade_udfs.errors import Damage
from cascade_udfs.readers.cells.id_kinds import IdKind
from cascade_udfs.readers.cells.raw import BATCH_ROWS, RawBatch
from cascade_udfs.readers.formats.arrow import ArrowTable, json_table
from cascade_udfs.readers.formats.json.shapes import never_holds_replies
from cascade_udfs.readers.formats.table import SAMPLE_ROWS, Cells, Table, cell_bytes, texts_of
from cascade_udfs.readers.options import ROLES, ReadOptions
from cascade_udfs.readers.read import RawBatches, kind_of_first_ids, stored_rows
from cascade_udfs.readers.tally import Tally

_AS_TEXT = "Read the file with pd.read_csv(…, dtype=str), or give measure_cascades its path"
_LIKE_A_NUMBER = re.compile(r"(?:t[13]_)?(\d+e\d+)")


class InMemory(ArrowTable):
    """An Arrow table."""

    def __init__(self, rows: pa.Table, options: ReadOptions, tally: Tally) -> None:
        super().__init__(rows.schema, options, tally, {})
        self._rows = rows.flatten()

    def batches(self, places: list[int], rows: int, of_all_parts: bool = False) -> Iterator[Cells]:
        for start in range(0, len(self._rows), rows):
            some = self._rows.slice(start, rows)
            yield Cells([some.column(place).combine_chunks() for place in places], start + 1 + np.arange(len(some)))


def _as_arrow(column: pd.Series) -> pa.Array:
    """A column of mixed types, as pandas makes of a long file, is turned into text."""
    with suppress(pa.ArrowException, UnicodeError, OverflowError):
        array = pa.array(column, from_pandas=True)
        if not pa.types.is_boolean(array.type):
            return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
    values = column.astype(object).where(column.notna(), None)
    return pa.array([None if isinstance(each, dict | list) else cell_bytes(each) for each in values], pa.binary())


def _floats_in(column: pd.Series) -> np.ndarray:
    """The ids that pandas has turned into floats."""
    if column.dtype == object:
        column = pd.Series([value for value in column if isinstance(value, float)], dtype=float)
    return column.dropna().to_numpy(float) if pd.api.types.is_float_dtype(column) else np.empty(0)


class _Frame(Table):
    def __init__(self, frame: pd.DataFrame, options: ReadOptions, tally: Tally) -> None:
        is_keyed = any(name and name not in frame.columns for name in frame.index.names)
        self._frame = frame.reset_index(allow_duplicates=True) if is_keyed else frame
        super().__init__(list(map(str, self._frame.columns)), options, tally, {})

    def sample(self, place: int) -> list[str]:
        return texts_of(_as_arrow(self._frame.iloc[:SAMPLE_ROWS, place]))

    def may_hold_lists(self) -> Sequence[int]:
        return [place for place, kind in enumerate(self._frame.dtypes) if pd.api.types.is_string_dtype(kind)]

    def read(self, places: list[int]) -> Iterator[Cells]:
        for start in range(0, len(self._frame), BATCH_ROWS):
            some = self._frame.iloc[start : start + BATCH_ROWS]
            yield Cells([_as_arrow(some.iloc[:, place]) for place in places], start + 1 + np.arange(len(some)))

    def _holds_objects(self) -> bool:
        def has_some(value: Any) -> bool:
            return isinstance(value, dict) or (
                isinstance(value, list | np.ndarray) and any(isinstance(each, dict) for each in value)
            )

        places = (n for n, kind in enumerate(self._frame.dtypes) if pd.api.types.is_object_dtype(kind))
        columns = (
            self._frame.iloc[:, n] for n in places if not never_holds_replies(self.names[n]) or self.names[n] == "meta"
        )
        return any(any(map(has_some, column)) for column in columns)

    def _records(self) -> Iterator[tuple[int, Any]]:
        def plain(value: Any) -> Any:
            if isinstance(value, np.ndarray):
                return [plain(each) for each in value.tolist()]
            if isinstance(value, dict):
                return {key: plain(each) if isinstance(each, np.ndarray) else each for key, each in value.items()}
            if value is pd.NaT or value is pd.NA or (isinstance(value, float) and math.isnan(value)):
                return None
            return value.isoformat() if isinstance(value, pd.Timestamp) else value

        for line, values in enumerate(self._frame.itertuples(index=False, name=None), 1):
            yield line, dict(zip(self.names, map(plain, values), strict=True))

    def _check_ids(self) -> None:
        """An id such as 18e2 or 123e456 is a number to pandas, and its text cannot be had back."""
        places = self.layout(Tally()).places
        columns = {self.names[n]: self._frame.iloc[:, n] for role, n in places.items() if role in ROLES[:3]}
        floats = {name: found for name, column in columns.items() if len(found := _floats_in(column))}
        texts = (each for column in columns.values() if floats for each in column.unique() if isinstance(each, str))
        spoilt = [float(number[1]) for text in texts if (number := _LIKE_A_NUMBER.fullmatch(text))]
        for name, values in floats.items():
            lost = values[~(np.abs(values) < 2**53) | (values != np.floor(values)) | np.isin(values, spoilt)]
            if len(lost):
                raise Damage(
                    f"pandas has destroyed ids in its column {name!r}, by reading them as numbers such as "
                    f"{lost[0]:g}. {_AS_TEXT}"
                )
            if columns[name].notna().all() and (values % 10 == 0).any():
                self.tally.note(
                    f"has floats in its column {name!r}, so pandas may have destroyed ids such as 18e2. {_AS_TEXT}"
                )

    def comments(self) -> Iterator[RawBatch]:
        if self._holds_objects():
            return json_table(self._records(), self).comments()
        return super().comments()

    def by_general_rules(self) -> Iterator[RawBatch]:
        self._check_ids()
        return super().by_general_rules()


def _raw_batches(frame: pd.DataFrame | pa.Table, options: ReadOptions, tally: Tally) -> RawBatches:
    kind = _Frame if isinstance(frame, pd.DataFrame) else InMemory
    yield from kind(frame, options, tally).comments()


def read_frame(frame: pd.DataFrame | pa.Table, options: ReadOptions, tally: Tally) -> Iterator[pa.RecordBatch]:
    """As `read_file`. A row's `line` is its position, from 1."""
    again = partial(_raw_batches, frame, options)
    return stored_rows(again(tally), again, options, tally)


def kind_of_ids_in_frame(frame: pd.DataFrame | pa.Table, options: ReadOptions) -> IdKind:
    """Say what a table's first rows show of its ids."""
    return kind_of_first_ids(_raw_batches(frame, options, Tally()))

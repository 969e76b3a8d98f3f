"""OUT as the start of a pipeline. Each task reads its own Parquet files, so that no row passes through the JVM."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import TypeVar

import numpy as np
import pyarrow as pa

from cascade_udfs.engine.base import Blocks, Engine, advance, name_of
from cascade_udfs.engine.blocks import Block
from cascade_udfs.engine.tasks import even_bundles
from cascade_udfs.schemas import CASCADES
from cascade_udfs.steps import ends
from cascade_udfs.steps.ends import Scanned, Source
from cascade_udfs.steps.selection import Selection
from cascade_udfs.store import layout, tables
from cascade_udfs.store.folder import Folder
from cascade_udfs.store.out import Store
from cascade_udfs.store.publish import files_of
from cascade_udfs.store.shards import read_threads
from cascade_udfs.store.state import File, Shard
from cascade_udfs.trees.batches import month_number

_Stored = TypeVar("_Stored", Shard, File)
_Udf = Callable[[Scanned], Iterable[Block]]


def _scan(
    engine: Engine,
    stored: list[_Stored],
    cascades_in: Callable[[_Stored], int],
    read: Callable[[_Stored, list[str]], pa.Table],
    selection: Selection,
    columns: Sequence[str],
    udf: _Udf,
) -> Blocks:
    tasks = engine.task_count(sum(map(cascades_in, stored)), *ends.TASK_CASCADES)
    bundles = even_bundles(stored, cascades_in, tasks)

    def of_bundle(number: int) -> Iterable[Block]:
        covered = []
        for each in bundles[number]:
            rows = read(each, selection.columns_for(columns))
            covered.append(selection.among(rows).select(columns))
        return udf(Scanned(pa.concat_tables(covered), number))

    return engine.generate(of_bundle, len(bundles), name_of(udf))


def _cascades_in_shard(shard: Shard) -> int:
    return shard.counts.cascades


class Shards(Source):
    """The store's measured threads."""

    def __init__(self, engine: Engine, store: Store) -> None:
        self._engine = engine
        self._store = store

    def _shards(self, selection: Selection) -> list[Shard]:
        shards = []
        for shard in self._store.shards.values():
            if selection.has_months(np.array(list(shard.cascades))).any():
                shards.append(shard)
        return shards

    def count(self, selection: Selection) -> int:
        return sum(map(_cascades_in_shard, self._shards(selection)))

    def scan(self, selection: Selection, columns: Sequence[str], udf: _Udf) -> Blocks:
        read = partial(read_threads, self._store.folder)
        return _scan(self._engine, self._shards(selection), _cascades_in_shard, read, selection, columns, udf)


def _cascades_in_file(file: File) -> int:
    return file.rows or ends.TASK_CASCADES[0]  # Format 1 did not count them.


def _read_cascades(folder: Folder, file: File, columns: list[str]) -> pa.Table:
    in_file = [name for name in columns if name != "month"]  # That is its folder's name.
    with tables.opened(folder, file) as opened:
        rows = tables.with_columns(opened.read(in_file, use_threads=False), CASCADES, in_file)
    if "month" in columns:
        month = month_number(layout.month_of(file.path))
        rows = rows.append_column("month", pa.array(np.full(len(rows), month)))
    advance(1)
    return rows


class CascadeFiles(Source):
    """The public table `cascades`, which an OUT of any format has. It lacks `thread` and `history`."""

    def __init__(self, engine: Engine, store: Store) -> None:
        self._engine = engine
        self._store = store

    def files(self, selection: Selection) -> list[File]:
        """Give the files of the covered months."""
        files = []
        for file in files_of(self._store, CASCADES.name):
            month = month_number(layout.month_of(file.path))
            if selection.has_months(np.array([month])).all():
                files.append(file)
        return files

    def count(self, selection: Selection) -> int:
        return sum(map(_cascades_in_file, self.files(selection)))

    def scan(self, selection: Selection, columns: Sequence[str], udf: _Udf) -> Blocks:
        read = partial(_read_cascades, self._store.folder)
        return _scan(self._engine, self.files(selection), _cascades_in_file, read, selection, columns, udf)

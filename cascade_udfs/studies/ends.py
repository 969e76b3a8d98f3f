"""A study's ends: threads come from cached blocks, and tables stay in cached blocks until they are asked for."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial

import pyarrow as pa

from cascade_udfs.engine.base import Blocks, Engine, name_of
from cascade_udfs.engine.blocks import Block, Rows
from cascade_udfs.schemas import Table
from cascade_udfs.steps.ends import Output, Scanned, Sink, Source
from cascade_udfs.steps.measure.udfs import THREADS
from cascade_udfs.steps.selection import Selection
from cascade_udfs.studies.measuring import Measured


class MeasuredThreads(Source):
    """The threads that a study has measured."""

    def __init__(self, measured: Measured) -> None:
        self._measured = measured

    def count(self, selection: Selection) -> int:
        return sum(totals.cascades for totals in self._measured.totals)

    def scan(self, selection: Selection, columns: Sequence[str], udf: Callable[[Scanned], Iterable[Block]]) -> Blocks:
        def of_partition(blocks: Iterable[Block]) -> Iterator[Block]:
            covered = []
            parts = []
            for block in blocks:
                rows = THREADS.read(block.data, selection.columns_for(columns))
                covered.append(selection.among(rows).select(columns))
                parts.append(block.part)
            if covered:
                yield from udf(Scanned(pa.concat_tables(covered), min(parts)))

        return self._measured.threads.map_partitions(of_partition, name_of(udf))


def kind_of(table: Table) -> Rows:
    """Give the kind of block that holds a table's rows."""
    return Rows(f"table_{table.name}", table.names)


def _as_blocks(table: Table, rows: pa.Table, number: int) -> Iterator[Block]:
    return kind_of(table).blocks(rows.select(table.names).cast(table.arrow), number)


class CachedTables(Sink):
    """The rows of a study's tables. `cleanup` frees them."""

    def __init__(self, engine: Engine, cleanup: ExitStack) -> None:
        self._engine = engine
        self._cleanup = cleanup
        self._saved: list[Blocks] = []
        self._added: list[Block] = []

    @property
    def output(self) -> Output:
        return _as_blocks

    def save(self, blocks: Blocks) -> Blocks:
        cached = self._cleanup.enter_context(blocks.cached())
        self._saved.append(cached)
        return cached

    def add(self, table: Table, rows: pa.Table) -> None:
        self._added += _as_blocks(table, rows, 0)

    @contextmanager
    def all_or_nothing(self) -> Iterator[None]:
        """Forget what is saved meanwhile if there is a failure, so that a second try does not double it."""
        saved, added = list(self._saved), list(self._added)
        try:
            yield
        except BaseException:
            self._saved, self._added = saved, added
            raise

    def blocks_of(self, table: Table) -> Blocks:
        """Give the blocks of one table."""
        kind = kind_of(table)
        blocks = self._engine.frame_of([block for block in self._added if block.kind == kind.name])
        for saved in self._saved:
            blocks = blocks.union(saved.only(kind))
        return blocks


def _transformed(kind: Rows, transform: Callable[[pa.Table], pa.Table], blocks: Iterable[Block]) -> Iterator[Block]:
    for block in blocks:
        rows = transform(kind.read(block.data))
        yield from Rows(kind.name, rows.column_names).blocks(rows, block.part)


def select_rows(blocks: Blocks, kind: Rows, transform: Callable[[pa.Table], pa.Table]) -> Blocks:
    """Filter or project the rows of blocks, where they are."""
    return blocks.map_partitions(partial(_transformed, kind, transform), "select_rows")

"""OUT as the end of a pipeline. Each task writes its own Parquet files aside, and tells the driver of them."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial

import pyarrow as pa

from cascade_udfs.engine.base import Blocks
from cascade_udfs.engine.blocks import Block, Collected, Record
from cascade_udfs.schemas import Table
from cascade_udfs.steps.ends import Ends, Output, Sink
from cascade_udfs.store import tables
from cascade_udfs.store.folder import Folder
from cascade_udfs.upkeep.sources import Shards
from cascade_udfs.upkeep.work import Files, Work

FILES: Record[Files] = Record("files")


def _write(folder: Folder, table: Table, rows: pa.Table, number: int) -> Iterator[Block]:
    yield FILES.block(tables.stage(folder, table, rows, number), number)


class StagedFiles(Sink):
    """The files of one step's tables, which `publish` then puts in place."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._files: Files = {}

    @property
    def output(self) -> Output:
        return partial(_write, self._folder)

    def save(self, blocks: Blocks) -> Collected:
        collected = blocks.collect()
        for files in collected.values(FILES):
            self._files |= files
        return collected

    def add(self, table: Table, rows: pa.Table) -> None:
        self._files |= tables.stage(self._folder, table, rows)

    def files_of(self, *made: Table) -> Files:
        """Give all the files. A table with no rows gets one too, so that it has its columns."""
        written = {path.partition("/")[0] for path in self._files}
        for table in made:
            if table.name not in written:
                self.add(table, table.arrow.empty_table())
        return self._files


@contextmanager
def ends_in_out(work: Work, sink: StagedFiles) -> Iterator[Ends]:
    """Give one step its ends. Whatever it has Spark cache is freed afterwards."""
    with ExitStack() as cleanup:
        yield Ends(work.engine, Shards(work.engine, work.store), sink, work.console, cleanup)

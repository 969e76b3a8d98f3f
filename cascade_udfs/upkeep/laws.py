"""The pooled fit's laws, which are grown once on the executors and kept in the store."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from cascade_udfs.engine.base import advance
from cascade_udfs.engine.tasks import task_count
from cascade_udfs.growth.laws import Law, grow_law
from cascade_udfs.growth.models import LAW_METHOD, reach_for
from cascade_udfs.schemas import LAWS
from cascade_udfs.store import layout, tables
from cascade_udfs.store.folder import Folder
from cascade_udfs.store.out import Store
from cascade_udfs.store.state import File, LawBatch
from cascade_udfs.upkeep.work import Work

Cell = tuple[str, float]

_ARRAYS = {"offsets": "<i8", "values": "<f8", "masses": "<f8"}
_CELLS_PER_FILE = 48


class LawFile(NamedTuple):
    """A file of laws, and the cells that are wanted from it if it has them."""

    path: str
    cells: frozenset[Cell]


def _grow(folder: Folder, batch: LawBatch, cells: list[Cell]) -> File:
    def row(cell: Cell) -> pa.Table:
        law = grow_law(*cell, batch.reach, batch.pool, batch.seed)
        advance(1)
        arrays = (getattr(law, name).astype(kind).tobytes() for name, kind in _ARRAYS.items())
        return LAWS.of_rows([(*cell, *arrays)])

    return tables.write_groups(folder, layout.new_path(f"{layout.LAWS}/{batch.id}", ".parquet"), LAWS, map(row, cells))


def read_laws(folder: Folder, wanted: LawFile) -> Iterator[tuple[Cell, Law]]:
    """One law at a time."""
    if not wanted.cells:
        return
    with tables.opened(folder, wanted.path) as file:
        for batch in file.iter_batches(1, use_threads=False):
            if (cell := (batch["model"][0].as_py(), batch["gamma"][0].as_py())) in wanted.cells:
                row = {name: batch[name][0].as_buffer() for name in _ARRAYS}
                yield cell, Law(*(np.frombuffer(row[name], kind).copy() for name, kind in _ARRAYS.items()))


def drop_broken_laws(store: Store) -> None:
    """Forget each batch of which a file is lost. Its laws are grown again when they are needed."""
    found = set(store.folder.walk(layout.LAWS))
    store.state.laws = [
        batch
        for batch in store.state.laws
        if sum(file.rows for file in batch.files if file.path in found) == len(batch.cells)
    ]


def provide_laws(work: Work, largest_size: int) -> tuple[list[LawFile], int]:
    """The grid's laws, and how many had to be grown. Those are committed at once, so that they are kept."""
    settings, state, reach = work.settings, work.store.state, reach_for(largest_size)
    kind = (LAW_METHOD, settings.seed, settings.pool)
    alike = [batch for batch in state.laws if (batch.method, batch.seed, batch.pool) == kind]
    batch_of = {cell: batch.id for batch in alike if batch.reach >= reach for cell in batch.cells}
    lacking = [cell for cell in settings.cells if cell not in batch_of]
    if lacking:
        batch = LawBatch(id=layout.new_id(), method=LAW_METHOD, seed=kind[1], pool=kind[2], reach=reach, cells=lacking)
        count = task_count(len(lacking), 1, _CELLS_PER_FILE, work.engine.cores)
        # Cost varies smoothly with γ, so cells are dealt out in turn and each task gets some of every kind.
        with work.progress("fit: growing trees", len(lacking), "cells"):
            batch.files = work.engine.map(partial(_grow, work.folder, batch), [lacking[n::count] for n in range(count)])
        batch_of |= dict.fromkeys(lacking, batch.id)
        outgrown = [each for each in alike if set(each.cells) <= set(lacking)]
        state.laws = [*(each for each in state.laws if each not in outgrown and each.method == LAW_METHOD), batch]
        work.store.commit()
    wanted = {
        batch.id: frozenset(cell for cell in settings.cells if batch_of[cell] == batch.id) for batch in state.laws
    }
    files = [LawFile(file.path, wanted[batch.id]) for batch in state.laws for file in batch.files if wanted[batch.id]]
    return files, len(lacking)

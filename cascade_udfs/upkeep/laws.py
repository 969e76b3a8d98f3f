"""The pooled fit's laws in the store, where they are kept so that each is grown once."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa

from cascade_udfs import schemas
from cascade_udfs.engine.base import advance
from cascade_udfs.growth.laws import Law
from cascade_udfs.growth.models import LAW_METHOD
from cascade_udfs.steps.fit.laws import LAWS, Cell, Laws, Recipe, Supply, dealt_out
from cascade_udfs.store import layout, tables
from cascade_udfs.store.files import absent
from cascade_udfs.store.folder import Folder
from cascade_udfs.store.state import File, LawBatch
from cascade_udfs.upkeep.work import Work

_STORED_AS = {"offsets": "<i8", "values": "<f8", "masses": "<f8"}


def _law_at(rows: pa.Table, place: int) -> Law:
    arrays = {}
    for name, kind in _STORED_AS.items():
        arrays[name] = np.frombuffer(rows[name][place].as_buffer(), kind).copy()
    return Law(**arrays)


@dataclass
class _LawFile(Laws):
    folder: Folder
    file: File
    wanted: frozenset[Cell]  # A cell may be in two batches, and is read from only one.

    def read(self, cells: Collection[Cell]) -> Iterator[tuple[Cell, Law]]:
        wanted = self.wanted.intersection(cells)
        if not wanted:
            return
        with tables.opened(self.folder, self.file) as file:
            for group in range(file.num_row_groups):  # Each has one law, or in a file of format 1 several.
                listed = file.read_row_group(group, ["model", "gamma"], use_threads=False)
                group_cells = list(zip(*listed.to_pydict().values(), strict=True))
                if wanted.isdisjoint(group_cells):
                    continue
                rows = file.read_row_group(group, list(_STORED_AS), use_threads=False)
                for place, cell in enumerate(group_cells):
                    if cell in wanted:
                        yield cell, _law_at(rows, place)


def _grow_laws(folder: Folder, batch_id: str, recipe: Recipe, cells: list[Cell]) -> File:
    """Some cells to one file of their laws."""

    def row_of(cell: Cell) -> pa.Table:
        law = recipe.grow(cell)
        advance(1)
        arrays = [getattr(law, name).astype(kind).tobytes() for name, kind in _STORED_AS.items()]
        return schemas.LAWS.of_rows([(*cell, *arrays)])

    path = layout.new_path(f"{layout.LAWS}/{batch_id}", ".parquet")
    return tables.write_groups(folder, path, schemas.LAWS, map(row_of, cells))


def _is_alike(batch: LawBatch, recipe: Recipe) -> bool:
    return (batch.method, batch.seed, batch.pool) == (LAW_METHOD, recipe.seed, recipe.pool)


class KeptLaws:
    """The store's laws for one fit. A batch of which a file is lost is forgotten, and grown again if need be."""

    def __init__(self, work: Work) -> None:
        self.grown = 0
        self._work = work
        self._state = work.store.state
        sizes = work.folder.sizes(layout.LAWS)
        whole = []
        for batch in self._state.laws:
            if not absent(sizes, batch.files) and sum(file.rows for file in batch.files) == len(batch.cells):
                whole.append(batch)
        self._state.laws = whole

    def _grow(self, cells: list[Cell], recipe: Recipe) -> LawBatch:
        """Grow a batch and commit it at once, so that it is kept even if the fit then fails."""
        work = self._work
        batch = LawBatch(id=layout.new_id(), method=LAW_METHOD, cells=cells, **recipe._asdict())
        grow = partial(_grow_laws, work.folder, batch.id, recipe)
        with work.progress("fit: growing trees", len(cells), "cells"):
            batch.files = work.engine.map(grow, dealt_out(work.engine, cells))
        kept = []
        for earlier in self._state.laws:
            is_outgrown = _is_alike(earlier, recipe) and set(earlier.cells) <= set(cells)
            if earlier.method == LAW_METHOD and not is_outgrown:
                kept.append(earlier)
        self._state.laws = [*kept, batch]
        work.store.commit()
        self.grown += len(cells)
        return batch

    def supply(self, recipe: Recipe) -> Supply:
        """Give the grid's laws, after growing those that are lacking. Each block names one file."""
        cells = self._work.settings.cells
        batch_of: dict[Cell, str] = {}
        for batch in self._state.laws:
            if _is_alike(batch, recipe) and batch.reach >= recipe.reach:
                batch_of |= dict.fromkeys(batch.cells, batch.id)
        lacking = [cell for cell in cells if cell not in batch_of]
        if lacking:
            batch_of |= dict.fromkeys(lacking, self._grow(lacking, recipe).id)

        files = []
        for batch in self._state.laws:
            wanted = frozenset(cell for cell in cells if batch_of[cell] == batch.id)
            if wanted:
                files += [_LawFile(self._work.folder, file, wanted) for file in batch.files]
        blocks = [LAWS.block(file, number) for number, file in enumerate(files)]
        return Supply(self._work.engine.frame_of(blocks), len(blocks))

"""The pooled fit's simulations. A cell's *law* is the distribution of virality that it gives at each size."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from cascade_udfs.engine.base import Blocks, Engine, advance
from cascade_udfs.engine.blocks import Block, Record
from cascade_udfs.growth.laws import Law, grow_law

Cell = tuple[str, float]  # A model and a γ.

_CELLS_PER_TASK = (4, 24)  # The least and the most.


class Recipe(NamedTuple):
    """What a law depends on besides its cell. A law that reaches further has the same smaller sizes."""

    reach: int
    pool: int
    seed: int

    def grow(self, cell: Cell) -> Law:
        """Simulate one cell."""
        return grow_law(*cell, self.reach, self.pool, self.seed)


class Laws(ABC):
    """The laws of some cells, wherever they are kept."""

    @abstractmethod
    def read(self, cells: Collection[Cell]) -> Iterator[tuple[Cell, Law]]:
        """Give those that it has of some cells' laws, one at a time."""


LAWS: Record[Laws] = Record("laws")


class Supply(NamedTuple):
    """A grid's laws, as blocks of LAWS whose parts run from 0 to `parts` - 1."""

    blocks: Blocks
    parts: int


@dataclass
class _HeldLaws(Laws):
    by_cell: dict[Cell, Law]

    def read(self, cells: Collection[Cell]) -> Iterator[tuple[Cell, Law]]:
        for cell, law in self.by_cell.items():
            if cell in cells:
                yield cell, law


def dealt_out(engine: Engine, cells: list[Cell]) -> list[list[Cell]]:
    """Divide cells among tasks. Their cost varies smoothly with γ, so each task gets some of every kind."""
    count = engine.task_count(len(cells), *_CELLS_PER_TASK)
    count = min(count, len(cells))
    return [cells[first::count] for first in range(count)]


def grown_laws(engine: Engine, cells: list[Cell], grow: Callable[[Cell], Law]) -> Supply:
    """Spread the grid's simulations over the executors. The laws travel on in the blocks themselves."""
    cells_of_task = dealt_out(engine, cells)

    def grow_laws(task: int) -> Iterator[Block]:
        by_cell = {}
        for cell in cells_of_task[task]:
            by_cell[cell] = grow(cell)
            advance(1)
        yield LAWS.block(_HeldLaws(by_cell), task)

    return Supply(engine.generate(grow_laws, len(cells_of_task), "grow_laws"), len(cells_of_task))

"""No shuffle and no input: the grid's cells are dealt out to tasks."""

import math
from functools import partial

from cascade_udfs.schemas import SWEEP
from cascade_udfs.settings import Settings
from cascade_udfs.steps.ends import Ends
from cascade_udfs.steps.sweep import udfs

_MOST_CELLS_PER_TASK = 16
_NODES_PER_TASK = (1_000_000, 50_000_000)  # The least and the most.


def sweep_grid(ends: Ends, settings: Settings) -> None:
    """Make `sweep`."""
    cells = settings.cells
    by_nodes = ends.engine.task_count(len(cells) * settings.size * settings.count, *_NODES_PER_TASK)
    tasks = min(max(by_nodes, math.ceil(len(cells) / _MOST_CELLS_PER_TASK)), len(cells))
    # Cost varies smoothly with γ, so each task gets cells of every kind.
    cells_of_task = [cells[first::tasks] for first in range(tasks)]
    grow_cells = partial(udfs.grow_cells, size=settings.size, count=settings.count, seed=settings.seed)
    rows = []
    with ends.progress("sweep", len(cells), "cells"):
        for of_task in ends.engine.map(grow_cells, cells_of_task):
            rows += of_task
    ends.sink.add(SWEEP, SWEEP.of_rows(sorted(rows)))

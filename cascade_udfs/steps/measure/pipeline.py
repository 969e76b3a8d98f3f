"""One shuffle, by thread. The job needs none, because its store keeps runs in order of thread (`upkeep/measure`)."""

from cascade_udfs.engine.base import Blocks, Engine
from cascade_udfs.steps.measure import udfs
from cascade_udfs.trees.view import View

PART_ROWS = (1_000_000, 4_000_000)  # The least and the most comments and posts for one task.


def parts_for(engine: Engine, rows: int) -> int:
    """Say how many parts suit so many comments and posts."""
    return engine.task_count(rows, *PART_ROWS)


def measure(runs: Blocks, parts: int, view: View) -> Blocks:
    """Give THREADS and TOTALS, from RUNS that were addressed to so many parts."""
    return runs.repartition(parts).map_parts(udfs.score_threads, view)

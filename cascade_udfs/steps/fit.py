"""The fit step: KS between each subreddit and each (model, γ) cell, and the best γ of each curve."""

import math
from functools import partial

from cascade_udfs.engine.tasks import even_bundles, task_count
from cascade_udfs.schemas import FITS, KS
from cascade_udfs.steps import curves
from cascade_udfs.steps.curves import Block, Grid, Task
from cascade_udfs.steps.laws import drop_broken_laws, provide_laws
from cascade_udfs.steps.targets import Plan, plan_fits
from cascade_udfs.store import tables
from cascade_udfs.upkeep.work import Made, Work

SUBREDDITS_PER_TASK = 1000
_PAIRS_PER_TASK = 250_000  # Of a subreddit and a cell, in the pooled fit: about ten seconds.
_ROWS_PER_FILE = 2_000_000


def _tasks(planned: list[Plan], grid: Grid, cores: int) -> list[list[Task]]:
    """For each block of subreddits, its tasks. No task holds all targets or all laws."""
    size = math.ceil(len(planned) / math.ceil(len(planned) / SUBREDDITS_PER_TASK))
    starts, laws, cells = range(0, len(planned), size), grid.laws, grid.cells
    # Direct cells cost seconds or hours each, and many small tasks even that out.
    pairs = len(planned) * len(cells)
    wanted = task_count(pairs, _PAIRS_PER_TASK / 100, _PAIRS_PER_TASK, cores) if laws else 16 * cores
    count = min(math.ceil(wanted / len(starts)), len(laws or cells))
    shares = [(laws[n::count], [] if laws else cells[n::count]) for n in range(count)]
    return [[Task(planned[first : first + size], *share) for share in shares] for first in starts]


def run(work: Work) -> Made:
    """Write `ks` and `fits`."""
    settings, is_direct = work.settings, work.settings.method == "direct"
    drop_broken_laws(work.store)
    planned, too_small = plan_fits(work, every_score=is_direct)
    if not planned:
        return Made(tables.stage_empty(work.folder, KS, FITS), {"subreddits_too_small": too_small, "laws_grown": 0})
    laws, grown = ([], 0) if is_direct else provide_laws(work, max(plan.largest_size for plan in planned))
    grid = Grid(sorted(set(settings.models)), sorted(set(settings.gamma)), settings.replicates, settings.seed, laws)
    by_block, pairs = _tasks(planned, grid, work.engine.cores), len(planned) * len(grid.cells)
    with work.progress("fit: comparing", pairs, "cells"):
        tasks = [task for each in by_block for task in each]
        found = iter(work.engine.map(partial(curves.compare, work.folder, grid), tasks))
    blocks = [Block(each[0].planned, [next(found) for _ in each]) for each in by_block]
    writes = even_bundles(blocks, lambda _: 1, math.ceil(pairs / _ROWS_PER_FILE))
    written = work.engine.map(partial(curves.write, work.folder, grid), list(enumerate(writes)))
    files = {path: file for each in written for path, file in each.items()}
    return Made(files, {"subreddits_too_small": too_small, "laws_grown": grown})

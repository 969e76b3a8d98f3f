"""The fit step: KS between each subreddit and each (model, γ) cell, and the best γ of each curve."""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from cascade_udfs.engine.base import advance
from cascade_udfs.errors import CascadesError
from cascade_udfs.growth import ks, pooled
from cascade_udfs.growth.bootstrap import mean_and_interval
from cascade_udfs.growth.streams import stream
from cascade_udfs.steps import exchange
from cascade_udfs.steps.bundles import even_bundles, task_count
from cascade_udfs.steps.exchange import Slice, Spill
from cascade_udfs.steps.laws import Cell, LawFile, drop_broken_laws, provide_laws, read_laws
from cascade_udfs.steps.targets import Plan, plan_fits, read_targets
from cascade_udfs.steps.work import Files, Made, Work
from cascade_udfs.store import tables
from cascade_udfs.store.folder import Folder
from cascade_udfs.store.schemas import FITS, KS
from cascade_udfs.trees.compiled import Floats

SUBREDDITS_PER_TASK = 1000
_PAIRS_PER_TASK = 250_000  # Of a subreddit and a cell, in the pooled fit: about ten seconds.
_ROWS_PER_FILE = 2_000_000
_STATISTICS = ("ks_mean", "ks_low", "ks_high")


class _Grid(NamedTuple):
    cells: list[Cell]  # Sorted.
    replicates: int
    seed: int

    def keys(self, planned: list[Plan], cell: Cell) -> list[int]:
        ending = f"{cell[0]}\0{float(cell[1])}"  # As `stream` would join them, done once.
        return [stream(self.seed, "fit", plan.key, ending) for plan in planned]


class _Task(NamedTuple):
    """One block of subreddits against some cells: those in some files of laws, or some to be grown directly."""

    first: int  # The place of its first subreddit among all.
    planned: list[Plan]
    laws: list[LawFile]
    direct: list[Cell]


def _replicates(folder: Folder, grid: _Grid, task: _Task) -> Iterator[tuple[Cell, Floats]]:
    targets = read_targets(folder, task.planned)
    for cell in task.direct:
        keyed = zip(targets, grid.keys(task.planned, cell), strict=True)
        yield cell, np.array([ks.direct_replicates(target, *cell, grid.replicates, key) for target, key in keyed])
    if task.laws:
        prepared = pooled.prepare(targets)
        for cell, law in (each for file in task.laws for each in read_laws(folder, file)):
            yield cell, pooled.pooled_replicates(prepared, law, grid.replicates, grid.keys(task.planned, cell))


def _compare(folder: Folder, grid: _Grid, task: _Task) -> Spill:
    place_of, found = {cell: place for place, cell in enumerate(grid.cells)}, {}
    for cell, replicates in _replicates(folder, grid, task):
        found[place_of[cell]] = mean_and_interval(replicates, grid.seed)
        advance(len(task.planned))
    count = len(task.planned)
    places = {"subreddit": np.tile(task.first + np.arange(count), len(found)), "cell": np.repeat([*found], count)}
    statistics = np.concatenate([np.empty((0, len(_STATISTICS))), *found.values()]).T
    return exchange.spill_parts(folder, [pa.table(places | dict(zip(_STATISTICS, statistics, strict=True)))])


def _best(planned: list[Plan], models: list[str], gammas: Floats, means: Floats) -> pa.Table:
    """Each curve's lowest point. A curve that is as low at an end of the grid may go lower beyond it."""
    by_preference = np.array([0, len(gammas) - 1, *range(1, len(gammas) - 1)])
    curves = means.reshape(-1, len(gammas))
    best = by_preference[curves[:, by_preference].argmin(axis=1)]
    facts = {name: [getattr(plan, name) for plan in planned for _ in models] for name in Plan._fields[:3]}
    found = {"gamma": gammas[best], "ks": curves.min(axis=1), "at_grid_edge": (best == 0) | (best == len(gammas) - 1)}
    return pa.table(facts | found | {"model": models * len(planned)})


def _write(folder: Folder, grid: _Grid, task: tuple[int, list[Plan], list[Slice]]) -> Files:
    """The rows of some consecutive subreddits, from the place of the first."""
    first, planned, wanted = task
    found, wanted_rows = (
        exchange.gather(folder, wanted) if wanted else {"cell": np.empty(0, np.int64)},
        len(planned) * len(grid.cells),
    )
    if len(found["cell"]) != wanted_rows:
        raise CascadesError(
            f"only {len(found['cell']):,} of {wanted_rows:,} cells were fitted: stored laws have been lost"
        )
    order = np.lexsort((found["cell"], found["subreddit"]))
    models, gammas = zip(*grid.cells, strict=True)
    curves = {
        "subreddit": pa.array([plan.subreddit for plan in planned]).take(found["subreddit"][order] - first),
        "model": pa.array(models).take(found["cell"][order]),
        "gamma": np.array(gammas, np.float64)[found["cell"][order]],
        **{name: found[name][order] for name in _STATISTICS},
    }
    best = _best(planned, sorted(set(models)), np.array(sorted(set(gammas)), np.float64), curves["ks_mean"])
    return tables.stage(folder, KS, pa.table(curves), first) | tables.stage(folder, FITS, best, first)


def _tasks(planned: list[Plan], grid: _Grid, laws: list[LawFile], cores: int) -> list[list[_Task]]:
    """For each block of subreddits, its tasks. No task holds all targets or all laws."""
    size = math.ceil(len(planned) / math.ceil(len(planned) / SUBREDDITS_PER_TASK))
    starts = range(0, len(planned), size)
    # Direct cells cost seconds or hours each, and many small tasks even that out.
    pairs = len(planned) * len(grid.cells)
    wanted = task_count(pairs, _PAIRS_PER_TASK / 100, _PAIRS_PER_TASK, cores) if laws else 16 * cores
    count = min(math.ceil(wanted / len(starts)), len(laws or grid.cells))
    shares = [(laws[n::count], [] if laws else grid.cells[n::count]) for n in range(count)]
    return [[_Task(first, planned[first : first + size], *share) for share in shares] for first in starts]


def run(work: Work) -> Made:
    """Write `ks` and `fits`."""
    settings, is_direct = work.settings, work.settings.method == "direct"
    drop_broken_laws(work.store)
    planned, too_small = plan_fits(work, every_score=is_direct)
    if not planned:
        return Made(tables.stage_empty(work.folder, KS, FITS), {"subreddits_too_small": too_small, "laws_grown": 0})
    laws, grown = ([], 0) if is_direct else provide_laws(work, max(plan.largest_size for plan in planned))
    grid = _Grid(sorted(set(settings.cells)), settings.replicates, settings.seed)
    blocks = _tasks(planned, grid, laws, work.engine.cores)
    with work.progress("fit: comparing", len(planned) * len(grid.cells), "cells"):
        spills = iter(work.engine.map(partial(_compare, work.folder, grid), [task for each in blocks for task in each]))

    compared = [(block[0], exchange.slices([next(spills) for _ in block], 0)) for block in blocks]
    count = math.ceil(len(planned) * len(grid.cells) / _ROWS_PER_FILE)
    writes = [
        (each[0][0].first, [plan for task, _ in each for plan in task.planned], [s for _, found in each for s in found])
        for each in even_bundles(compared, lambda _: 1, count)
    ]
    written = work.engine.map(partial(_write, work.folder, grid), writes)
    files = {path: file for each in written for path, file in each.items()}
    return Made(files, {"subreddits_too_small": too_small, "laws_grown": grown})

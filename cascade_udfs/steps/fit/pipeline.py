"""Two shuffles: targets and laws meet in a grid of tasks, and each batch of subreddits then gathers its curves."""

import math
from collections.abc import Callable

from cascade_udfs.engine.base import Engine
from cascade_udfs.growth.models import reach_for
from cascade_udfs.settings import Settings
from cascade_udfs.steps.ends import Ends
from cascade_udfs.steps.fit import udfs
from cascade_udfs.steps.fit.grid import Grid, Tiling
from cascade_udfs.steps.fit.laws import Recipe, Supply
from cascade_udfs.steps.plan.pipeline import Planned
from cascade_udfs.steps.plan.udfs import Plan

SUBREDDITS_PER_TASK = 1000
_FEWEST_IN_BATCH = 100  # Reading a law takes as long as comparing it with 20 subreddits.
_PAIRS_PER_TASK = (5_000, 400_000)  # Of a subreddit and a cell, in the pooled fit. The most take about ten seconds.
_TREES_PER_TASK = (500_000, 10_000_000)  # In the direct fit.


def _tiling(engine: Engine, plans: list[Plan], grid: Grid, most_shares: int) -> Tiling:
    """Divide the subreddits before the cells, since each share prepares and resamples its batch's targets again."""
    batches = math.ceil(len(plans) / SUBREDDITS_PER_TASK)
    if grid.is_direct:
        trees = sum(plan.cascades for plan in plans) * len(grid.cells) * grid.replicates
        tasks = engine.task_count(trees, *_TREES_PER_TASK)
    else:
        tasks = engine.task_count(len(plans) * len(grid.cells), *_PAIRS_PER_TASK)
        wanted = engine.task_count(len(plans), _FEWEST_IN_BATCH, SUBREDDITS_PER_TASK)
        batches = max(batches, min(wanted, tasks, len(plans)))
    shares = min(max(tasks // batches, 1), most_shares)
    return Tiling(plans, math.ceil(len(plans) / batches), shares)


def fit_by_ks(ends: Ends, settings: Settings, planned: Planned, laws_for: Callable[[Recipe], Supply]) -> None:
    """Make `ks` and `fits`. `laws_for` grows the grid's laws, or finds them where they are kept."""
    plans = planned.plans.fitted
    if not plans:
        return
    grid = Grid.of(settings)
    inputs = planned.targets
    most_shares = len(grid.cells)
    if not grid.is_direct:
        reach = reach_for(max(plan.largest_size for plan in plans))
        laws = laws_for(Recipe(reach, settings.pool, settings.seed))
        inputs = inputs.union(laws.blocks)
        most_shares = laws.parts
    tiling = _tiling(ends.engine, plans, grid, most_shares)

    with ends.progress("fit: comparing", len(plans) * len(grid.cells), "cells"):
        ends.sink.save(
            inputs.map_parts(udfs.deal_to_tasks, tiling)
            .repartition(tiling.tasks)
            .map_parts(udfs.compare_by_ks, grid, tiling)
            .repartition(tiling.batches)
            .map_parts(udfs.choose_gamma, grid, tiling, ends.sink.output)
        )

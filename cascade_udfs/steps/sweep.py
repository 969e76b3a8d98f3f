"""The sweep step: each cell's mean virality over trees of one size, with its bootstrapped interval."""

from functools import partial
from typing import Any

import numpy as np

from cascade_udfs.engine.base import advance
from cascade_udfs.growth.bootstrap import mean_and_interval
from cascade_udfs.growth.simulate import grown_virality
from cascade_udfs.growth.streams import stream
from cascade_udfs.schemas import SWEEP
from cascade_udfs.store import tables
from cascade_udfs.upkeep.work import Made, Work


def _grow(size: int, count: int, seed: int, cells: list[tuple[str, float]]) -> list[tuple[Any, ...]]:
    rows = []
    for model, gamma in cells:
        scores = grown_virality(model, gamma, np.full(count, size), stream(seed, "sweep", model, gamma))
        rows.append((model, gamma, size, *mean_and_interval(scores[None], seed)[0]))
        advance(1)
    return rows


def run(work: Work) -> Made:
    """Write `sweep`. Cost varies smoothly with γ, so cells are dealt out in turn."""
    settings, cells = work.settings, work.settings.cells
    count = min(len(cells), 2 * work.engine.cores)
    with work.progress("sweep", len(cells), "cells"):
        task = partial(_grow, settings.size, settings.count, settings.seed)
        rows = sorted(row for part in work.engine.map(task, [cells[n::count] for n in range(count)]) for row in part)
    return Made(tables.stage(work.folder, SWEEP, SWEEP.of_rows(rows)))

"""What runs on executors to sweep the grid."""

from typing import Any

import numpy as np

from cascade_udfs.engine.base import advance
from cascade_udfs.growth.bootstrap import mean_and_interval
from cascade_udfs.growth.simulate import grown_virality
from cascade_udfs.growth.streams import stream


def grow_cells(cells: list[tuple[str, float]], size: int, count: int, seed: int) -> list[tuple[Any, ...]]:
    """Cells to their rows of `sweep`: the mean virality of `count` trees, with its bootstrapped interval."""
    rows = []
    for model, gamma in cells:
        scores = grown_virality(model, gamma, np.full(count, size), stream(seed, "sweep", model, gamma))
        rows.append((model, gamma, size, *mean_and_interval(scores[None], seed)[0]))
        advance(1)
    return rows

"""One shuffle, by size: cascades are given their groups, and those of one size are brought together."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from cascade_udfs.engine.base import Engine
from cascade_udfs.readers.labels import Labels
from cascade_udfs.steps import ends
from cascade_udfs.steps.compare import udfs
from cascade_udfs.steps.ends import Source
from cascade_udfs.steps.selection import Selection
from cascade_udfs.summaries import profiles
from cascade_udfs.summaries.differences import COMPARED
from cascade_udfs.summaries.profiles import Columns
from cascade_udfs.trees.compiled import Flags

CHUNK_LABELS = 500_000

# Puts tables where executors can read them, and gives the function that reads one by its number.
Share = Callable[[list[pa.Table]], Callable[[int], pa.Table]]


class Compared(NamedTuple):
    """`cells` is None if no cascade has a label."""

    cells: Columns | None
    selected: int
    is_used: Flags  # For each label.


def compare(engine: Engine, source: Source, selection: Selection, labels: Labels, ids: str, share: Share) -> Compared:
    """Give the sums of each group at each size, from which `groups` and `differences` follow."""
    label_rows = pa.table({"key": labels.keys, "group": labels.groups})
    starts = range(0, len(label_rows), CHUNK_LABELS)
    read_chunk = share([label_rows.slice(start, CHUNK_LABELS) for start in starts])
    lookup = udfs.Lookup(labels.by, ids, labels.keys[::CHUNK_LABELS], read_chunk)
    parts = engine.task_count(source.count(selection), *ends.TASK_CASCADES)
    compared = (
        source.scan(selection, [labels.by, "size", *COMPARED], partial(udfs.label_cascades, lookup=lookup, parts=parts))
        .repartition(parts)
        .map_parts(udfs.compare_within_sizes)
        .collect()
    )

    selected = 0
    is_used = np.zeros(len(label_rows), np.bool_)
    for matches in compared.values(udfs.MATCHES):
        selected += matches.selected
        for chunk, bits in matches.used.items():
            of_chunk = is_used[starts[chunk] : starts[chunk] + CHUNK_LABELS]
            of_chunk |= np.unpackbits(np.frombuffer(bits, np.uint8), count=len(of_chunk)).astype(np.bool_)
    cells = compared.values(udfs.CELLS)
    if not cells:
        return Compared(None, selected, is_used)
    return Compared(profiles.joined(cells), selected, is_used)

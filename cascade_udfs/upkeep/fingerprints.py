"""A subreddit's *fingerprint* is a number that changes with anything that the fitting steps read of its cascades.

It is the sum of a hash of each cascade, so it depends neither on their order nor on how tasks divide them.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pyarrow as pa

from cascade_udfs.engine.blocks import Block, Part, Record, takes
from cascade_udfs.growth.streams import substreams
from cascade_udfs.settings import ALL
from cascade_udfs.steps.calibration import udfs as calibration
from cascade_udfs.steps.ends import Scanned, Source
from cascade_udfs.steps.likelihood import udfs as likelihood
from cascade_udfs.steps.plan import udfs as planning
from cascade_udfs.steps.plan.udfs import Plan
from cascade_udfs.steps.selection import Selection, places_among
from cascade_udfs.summaries.plans import is_fitted
from cascade_udfs.trees.compiled import Ints
from cascade_udfs.trees.labels import hash_labels

_SCANNED = sorted({*planning.SCANNED, *likelihood.SCANNED, *calibration.SCANNED})

SUMS: Record[Ints] = Record("fingerprints")  # One for each plan.


def _bits_of(column: pa.ChunkedArray) -> Ints:
    if pa.types.is_floating(column.type):
        return column.to_numpy().view(np.int64)
    if pa.types.is_integer(column.type):
        return column.fill_null(-1).to_numpy()
    return hash_labels(column.combine_chunks())


def hash_cascades(scanned: Scanned, plans: list[Plan]) -> Iterator[Block]:
    """The columns that the fitting steps scan to SUMS."""
    rows = scanned.rows
    hashes = np.zeros(len(rows), np.int64)
    for column in rows.drop_columns("subreddit").columns:
        hashes = substreams(0, hashes ^ _bits_of(column))

    sizes = rows["size"].to_numpy()
    plan_of_row = places_among(rows["subreddit"], [plan.subreddit for plan in plans])
    max_sizes = np.array([*(plan.max_size for plan in plans), 0])
    is_own = is_fitted(sizes, max_sizes[plan_of_row])
    sums = np.zeros(len(plans), np.int64)
    np.add.at(sums, plan_of_row[is_own], hashes[is_own])
    for place, plan in enumerate(plans):
        if plan.subreddit == ALL:
            sums[place] = hashes[is_fitted(sizes, plan.max_size)].sum()
    yield SUMS.block(sums)


@takes(SUMS)
def add_hashes(part: Part) -> Iterator[Block]:
    """Every partition's SUMS to their sum, of which the driver could not hold all."""
    partitions = part.take(SUMS)
    total = next(partitions)
    for sums in partitions:
        total = total + sums
    yield SUMS.block(total)


def fingerprints_of(source: Source, selection: Selection, plans: list[Plan]) -> dict[Plan, int]:
    """Give each plan's fingerprint."""
    if not plans:
        return {}
    with_orphans = selection._replace(complete_only=False)  # The likelihood counts the cascades that this leaves out.
    hashed = source.scan(with_orphans, _SCANNED, partial(hash_cascades, plans=plans))
    (sums,) = hashed.repartition(1).map_parts(add_hashes).values(SUMS)
    return dict(zip(plans, sums.tolist(), strict=True))

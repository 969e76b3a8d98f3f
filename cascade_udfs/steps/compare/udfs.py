"""What runs on executors to compare groups."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from cascade_udfs.engine.blocks import Block, Part, Record, Rows, takes
from cascade_udfs.readers.labels import keys_of
from cascade_udfs.steps.ends import Scanned
from cascade_udfs.summaries import differences, profiles
from cascade_udfs.summaries.differences import COMPARED
from cascade_udfs.summaries.profiles import Columns
from cascade_udfs.trees.compiled import Ints

_UNLABELLED = -1


class Lookup(NamedTuple):
    """The labels, sorted by key and cut into chunks, of which a task reads only those that its threads fall in."""

    by: str  # The column that they label.
    ids: str
    first_keys: Ints
    read_chunk: Callable[[int], pa.Table]  # With the columns `key` and `group`.


class Matches(NamedTuple):
    """What one partition says of the labels."""

    selected: int  # Cascades, labelled or not.
    used: dict[int, bytes]  # By chunk, a bit for each label that met a cascade.


LABELLED = Rows("labelled", ["group", "size", *COMPARED, "cascades"])
MATCHES: Record[Matches] = Record("matches")
CELLS: Record[Columns] = Record("cells")


def label_cascades(scanned: Scanned, lookup: Lookup, parts: int) -> Iterator[Block]:
    """The labelled column, `size` and COMPARED to LABELLED, by size, and MATCHES."""
    keys = keys_of(scanned.rows[lookup.by].combine_chunks(), lookup.by, lookup.ids)
    chunk_of_row = np.searchsorted(lookup.first_keys, keys, "right") - 1
    groups = np.full(len(keys), _UNLABELLED)
    used = {}
    for chunk in np.unique(chunk_of_row[chunk_of_row >= 0]).tolist():
        labels = lookup.read_chunk(chunk)
        label_keys = labels["key"].to_numpy()
        rows = np.flatnonzero(chunk_of_row == chunk)
        places = np.searchsorted(label_keys, keys[rows], "right") - 1
        has_label = label_keys[places] == keys[rows]
        groups[rows[has_label]] = labels["group"].to_numpy()[places[has_label]]
        is_used = np.zeros(len(labels), np.bool_)
        is_used[places[has_label]] = True
        used[chunk] = np.packbits(is_used).tobytes()
    yield MATCHES.block(Matches(len(keys), used), scanned.number)

    columns = {"group": groups, "cascades": np.ones_like(groups)}
    for name in ("size", *COMPARED):
        columns[name] = scanned.rows[name].to_numpy()
    combined, _ = profiles.combine(profiles.take(columns, groups != _UNLABELLED))
    yield from LABELLED.scatter(combined, combined["size"] % parts)


@takes(LABELLED)
def compare_within_sizes(part: Part) -> Iterator[Block]:
    """LABELLED, of some whole sizes, to CELLS: the sums for each group and size."""
    yield CELLS.block(differences.by_group_and_size(part.columns(LABELLED)), part.number)

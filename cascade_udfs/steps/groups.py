"""The tasks of `cascades compare`. They read `cascades/`, which every format of OUT has, and spill in DIR."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from cascade_udfs.engine.base import Engine, advance
from cascade_udfs.engine.tasks import even_bundles, task_count
from cascade_udfs.readers.labels import Labels, keys_of
from cascade_udfs.steps import exchange
from cascade_udfs.steps.exchange import Slice, Spill
from cascade_udfs.steps.selection import TASK_CASCADES, Selection
from cascade_udfs.store import tables
from cascade_udfs.store.folder import Folder
from cascade_udfs.store.state import File
from cascade_udfs.summaries import differences, profiles
from cascade_udfs.summaries.differences import COMPARED
from cascade_udfs.summaries.profiles import Columns
from cascade_udfs.trees.compiled import Flags, Ints

CHUNK_LABELS = 500_000
_UNLABELLED = -1


class _Lookup(NamedTuple):
    """The labels in chunks, of which a task reads only those that its threads fall in."""

    by: str
    ids: str
    firsts: Ints  # Each chunk's first key.
    chunks: list[Slice]


def _groups_of(scratch: Folder, lookup: _Lookup, keys: Ints, used: dict[int, Flags]) -> Ints:
    groups, chunk_of = np.full(len(keys), _UNLABELLED), np.searchsorted(lookup.firsts, keys, "right") - 1
    for chunk in np.unique(chunk_of[chunk_of >= 0]).tolist():
        labels, rows = exchange.gather(scratch, [lookup.chunks[chunk]]), np.flatnonzero(chunk_of == chunk)
        places = np.searchsorted(labels["key"], keys[rows], "right") - 1
        is_found = labels["key"][places] == keys[rows]
        groups[rows[is_found]] = labels["group"][places[is_found]]
        used.setdefault(chunk, np.zeros(len(labels["key"]), np.bool_))[places[is_found]] = True
    return groups


class _Labelled(NamedTuple):
    by_size: Spill
    selected: int
    used: dict[int, bytes]  # By chunk, a bit for each label that met a cascade.


def _label(
    out: Folder, scratch: Folder, chosen: Selection, lookup: _Lookup, parts: int, files: list[File]
) -> _Labelled:
    found, used, selected = [], dict[int, Flags](), 0
    columns = dict.fromkeys([lookup.by, "subreddit", "size", "orphans", *COMPARED])
    for file in files:
        with tables.opened(out, file.path) as opened:
            rows = chosen.among(opened.read([*columns], use_threads=False))
        group = _groups_of(scratch, lookup, keys_of(rows[lookup.by].combine_chunks(), lookup.by, lookup.ids), used)
        each = {name: rows[name].to_numpy() for name in ("size", *COMPARED)} | {
            "group": group,
            "cascades": np.ones_like(group),
        }
        found.append(profiles.combine(profiles.take(each, group != _UNLABELLED))[0])
        selected += len(rows)
        advance(1)
    combined, _ = profiles.combine(profiles.joined(found))
    bits = {chunk: np.packbits(flags).tobytes() for chunk, flags in used.items()}
    return _Labelled(exchange.spill(scratch, combined, combined["size"] % parts, parts), selected, bits)


def _of_sizes(scratch: Folder, wanted: list[Slice]) -> Columns:
    return differences.by_group_and_size(exchange.gather(scratch, wanted))


class Compared(NamedTuple):
    """`cells` is None if no cascade has a label."""

    cells: Columns | None
    selected: int
    is_used: Flags  # For each label.


def compare(
    engine: Engine, out: Folder, scratch: Folder, files: list[File], chosen: Selection, labels: Labels, ids: str
) -> Compared:
    """Give the cascades of some files their groups, and bring those of one size together."""
    rows, starts = pa.table({"key": labels.keys, "group": labels.groups}), range(0, len(labels.keys), CHUNK_LABELS)
    chunks = exchange.spill_parts(scratch, (rows.slice(start, CHUNK_LABELS) for start in starts)).parts()
    lookup = _Lookup(labels.by, ids, labels.keys[::CHUNK_LABELS], chunks)

    def weight(file: File) -> int:
        return file.rows or TASK_CASCADES[0]  # Format 1 did not count them.

    parts = task_count(sum(map(weight, files)), *TASK_CASCADES, engine.cores)
    labelled = engine.map(partial(_label, out, scratch, chosen, lookup, parts), even_bundles(files, weight, parts))
    by_size = [
        wanted for part in range(parts) if (wanted := exchange.slices([each.by_size for each in labelled], part))
    ]
    cells = engine.map(partial(_of_sizes, scratch), by_size)
    is_used = np.zeros(len(labels.keys), np.bool_)
    for chunk, bits in (each for task in labelled for each in task.used.items()):
        own = is_used[starts[chunk] : starts[chunk] + CHUNK_LABELS]
        own |= np.unpackbits(np.frombuffer(bits, np.uint8), count=len(own)).astype(np.bool_)
    return Compared(profiles.joined(cells) if cells else None, sum(each.selected for each in labelled), is_used)

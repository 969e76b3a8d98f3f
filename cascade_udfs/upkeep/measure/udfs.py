"""A task of the measure step: bringing some shards up to date, and writing their files of `cascades/`."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cascade_udfs.engine.base import advance
from cascade_udfs.schemas import CASCADES, THREADS
from cascade_udfs.steps.measure.orphans import by_input
from cascade_udfs.steps.measure.udfs import score_runs, with_link_ids
from cascade_udfs.store import layout, pieces, shards, tables
from cascade_udfs.store.folder import Folder
from cascade_udfs.store.numbers import Numbers
from cascade_udfs.store.state import Counts, File, Piece, Shard
from cascade_udfs.trees.batches import month_name
from cascade_udfs.trees.compiled import Flags, Floats, Ints
from cascade_udfs.upkeep.work import Files

_PATCH_SHARE = 8  # A patch of more than one thread in so many is folded into its base.
_SCORES = [name for name in THREADS.names if name != "history"]


class Range(NamedTuple):
    """Threads from `low` up to but not including `high`."""

    low: int
    high: int
    old: Shard | None  # None if all its threads are to be measured. It may cover a wider range.
    is_split: bool = False
    lacks_cascades: bool = False


class Task(NamedTuple):
    """Ranges in order, with every piece that overlaps them."""

    ranges: list[Range]
    pieces: list[Piece]


class Difference(NamedTuple):
    """What is the same for all tasks."""

    held: Numbers
    changed: Numbers  # Inputs that have come or gone since the old shards were measured.
    drop_orphans: bool


class Updated(NamedTuple):
    """A range's new shard, or None if it has no threads, and its new files of `cascades/`."""

    low: int
    shard: Shard | None
    files: Files
    measured: int
    orphans: Mapping[int, Floats] = {}  # What `by_input` gives for the inputs that are new.


def _keys(threads: pa.Table) -> Ints:
    return threads["thread"].to_numpy()


def _distinct(keys: Ints) -> Ints:
    keys = np.sort(keys)
    return keys[np.append(True, keys[1:] != keys[:-1])[: len(keys)]]


def _is_among(threads: pa.Table, keys: Ints) -> Flags:
    return pieces.is_among(_keys(threads), keys)


def _replaced(threads: pa.Table, keys: Ints, fresh: pa.Table) -> pa.Table:
    """Sorted threads, with `fresh` in place of those that have these keys."""
    both = pa.concat_tables([threads, fresh.select(threads.column_names)])
    kept = np.flatnonzero(np.append(~_is_among(threads, keys), np.ones(len(fresh), np.bool_)))
    if len(kept) == len(fresh):
        return both.slice(len(threads))
    return both.take(kept[np.argsort(_keys(both)[kept], kind="stable")])


def _within(threads: pa.Table, span: Range) -> pa.Table:
    keys = _keys(threads)
    start, end = np.searchsorted(keys, span.low), np.searchsorted(keys, span.high - 1, "right")
    return threads.slice(start, end - start)


def _months_of_cascades(threads: pa.Table) -> set[int]:
    return set(np.unique(threads["month"].to_numpy()[threads["size"].to_numpy() > 1]).tolist())


def _write_cascades(folder: Folder, threads: pa.Table, months: set[int]) -> Iterator[tuple[int, str, File]]:
    month_of, is_cascade = threads["month"].to_numpy(), threads["size"].to_numpy() > 1
    for month in sorted(months):
        chosen = is_cascade & (month_of == month)
        rows = threads.select(["thread", *CASCADES.names])
        rows = with_link_ids(rows if chosen.all() else rows.filter(chosen))
        file = tables.write_rows(folder, layout.new_path(layout.STAGING), CASCADES, rows, 4 * tables.GROUP_ROWS)
        yield month, layout.new_cascades_path(month_name(month)), file


def _write_threads(folder: Folder, threads: pa.Table) -> File:
    return tables.write_rows(folder, layout.new_path(layout.THREADS, ".parquet"), THREADS, threads, len(threads))


def _counts(threads: pa.Table) -> Counts:
    sums = {name: pc.sum(threads[name]).as_py() for name in Counts.__struct_fields__ if name != "cascades"}
    return Counts(cascades=int(np.count_nonzero(threads["size"].to_numpy() > 1)), **sums)


def _update(folder: Folder, span: Range, keys: Ints, fresh: pa.Table, rows_went: bool) -> Updated:
    """Put `fresh` in place of the range's threads that have these keys. No trace is kept of rows that went."""
    old = span.old if span.old and span.old.last >= span.low else None
    old_patch = _within(shards.read_file(folder, old.patch if old else None), span)
    patch = _replaced(old_patch, keys, fresh)
    folds = not old or span.is_split or rows_went or len(patch) * _PATCH_SHARE > old.base.rows
    base = _within(shards.read_file(folder, old.base if old else None, THREADS.names if folds else _SCORES), span)
    threads = _replaced(base, _distinct(np.append(keys, _keys(patch))), patch)
    if not len(threads):
        return Updated(span.low, None, {}, 0)

    months = _months_of_cascades(threads)
    kept: dict[int, str] = {}
    if old and not (span.is_split or span.lacks_cascades):
        earlier = (rows.filter(_is_among(rows, keys)) for rows in (base, old_patch))
        touched = set().union(*map(_months_of_cascades, (fresh, *earlier)))
        kept = {month: old.cascades[month] for month in months - touched}
    written = list(_write_cascades(folder, threads, months - kept.keys()))
    cascades = kept | {month: path for month, path, _ in written}
    if old and not folds:
        files = {"base": old.base, "patch": _write_threads(folder, patch) if len(patch) else None}
    else:
        files = {"base": _write_threads(folder, threads)}
    shard = Shard(last=int(_keys(threads)[-1]), counts=_counts(threads), cascades=cascades, **files)  # type: ignore[arg-type]
    return Updated(span.low, shard, {path: file for _, path, file in written}, len(fresh))


def update_ranges(folder: Folder, difference: Difference, task: Task) -> list[Updated]:
    """Measure the threads that changed inputs touch. A range in which nothing changes is left out."""
    held, changed, drop_orphans = difference
    built_on = [span for span in task.ranges if span.old]
    low, high = (built_on[0].low, built_on[-1].high) if built_on else (0, 0)
    all_changed = pieces.read_runs(folder, task.pieces, changed, low, high)
    all_keys, updated = _keys(all_changed), []
    for span in task.ranges:
        if span.old:
            inside = (all_keys >= span.low) & (all_keys <= span.high - 1)
            runs, keys = all_changed if inside.all() else all_changed.filter(inside), _distinct(all_keys[inside])
            if not (len(keys) or span.is_split or span.lacks_cascades):
                continue
            is_held = held.holds_each(runs["input"].to_numpy())
            rows_went, added = not is_held.all(), runs if is_held.all() else runs.filter(is_held)
            runs = pa.concat_tables([pieces.read_runs(folder, task.pieces, held - changed, threads=keys), added])
        else:
            added = runs = pieces.read_runs(folder, task.pieces, held, span.low, span.high)
            keys, rows_went = np.empty(0, np.int64), False
        fresh = score_runs(runs, drop_orphans)
        updated.append(_update(folder, span, keys, fresh, rows_went)._replace(orphans=by_input(added, fresh)))
        advance(pc.sum(added["rows"]).as_py() or 0)
    return updated

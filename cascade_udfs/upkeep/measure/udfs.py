"""The task of the measure step brings some shards up to date, and writes their files of `cascades/`."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cascade_udfs.engine.base import advance
from cascade_udfs.schemas import REPLIES, THREADS
from cascade_udfs.steps.measure.coverage import Coverage
from cascade_udfs.steps.measure.orphans import OrphanCount, by_input
from cascade_udfs.steps.measure.udfs import score_with_coverage
from cascade_udfs.store import pieces, shards
from cascade_udfs.store.folder import Folder
from cascade_udfs.store.numbers import Numbers
from cascade_udfs.store.state import File, Piece, Shard
from cascade_udfs.trees.compiled import Ints
from cascade_udfs.trees.view import View
from cascade_udfs.upkeep.measure.threads import (
    between,
    counts_of,
    distinct,
    filtered,
    is_among,
    keys_of,
    months_of_cascades,
    replaced,
    write_cascades,
    write_threads,
)
from cascade_udfs.upkeep.work import Files

_PATCH_SHARE = 8  # A patch of more than one thread in so many is folded into its base.
_SCORE_COLUMNS = [name for name in THREADS.names if name != "history"]


class Range(NamedTuple):
    """A range has the threads from `low` up to but not including `high`."""

    low: int
    high: int
    old: Shard | None  # None if all its threads are to be measured. It may cover a wider range.
    is_split: bool = False
    lacks_cascades: bool = False

    @property
    def last(self) -> int:
        """This is the last key in the range. It fits in an int64, which `high` may not."""
        return self.high - 1

    @property
    def rewrites_cascades(self) -> bool:
        """Say whether all its files of `cascades/` are written again, even if no thread has changed."""
        return self.is_split or self.lacks_cascades


class Task(NamedTuple):
    """A task has some ranges in order, and every piece that overlaps them."""

    ranges: list[Range]
    pieces: list[Piece]


class Difference(NamedTuple):
    """This says how the inputs differ from those of the old shards. It is the same for all tasks."""

    held: Numbers
    changed: Numbers  # Inputs that have come or gone since the old shards were measured.
    view: View


class Update(NamedTuple):
    """This is what became of the range that starts at `low`."""

    low: int
    shard: Shard | None  # None if the range has no threads.
    files: Files  # Its new files of `cascades/`.
    threads_measured: int
    orphans: Mapping[int, OrphanCount] = {}  # For the inputs that are new.
    coverage: Coverage = Coverage()  # Of the threads that were measured.


class _Touched(NamedTuple):
    """These are the threads of one range that are to be measured."""

    keys: Ints  # Of the old shard's threads that they replace.
    runs: pa.Table  # All that are held.
    added_runs: pa.Table  # Those of the new inputs.
    rows_went: bool


def _read_shard_file(folder: Folder, file: File | None, span: Range, columns: Sequence[str]) -> pa.Table:
    return between(shards.read_file(folder, file, columns), span.low, span.last)


def _untouched_cascades(old: Shard, months: set[int], touched_threads: list[pa.Table]) -> dict[int, str]:
    """Give the old shard's files of `cascades/` for those of the months in which no touched thread is a cascade."""
    touched_months: set[int] = set()
    for threads in touched_threads:
        touched_months |= months_of_cascades(threads)
    return {month: old.cascades[month] for month in months - touched_months}


def _update_shard(folder: Folder, span: Range, touched: _Touched, measured: pa.Table) -> Update:
    """Write the range's shard and cascades, with the threads just measured in place of the touched ones."""
    old = None
    old_base_file = None
    old_patch_file = None
    if span.old and span.old.last >= span.low:
        old = span.old
        old_base_file = old.base
        old_patch_file = old.patch
    old_patch = _read_shard_file(folder, old_patch_file, span, THREADS.names)
    patch = replaced(old_patch, touched.keys, measured)

    # A base is written again when rows went, so that no trace of them is kept.
    kept_base_file = None
    base_columns = THREADS.names
    if old and not span.is_split and not touched.rows_went and len(patch) * _PATCH_SHARE <= old.base.rows:
        kept_base_file = old.base
        base_columns = _SCORE_COLUMNS
    base = _read_shard_file(folder, old_base_file, span, base_columns)
    replaced_keys = distinct(np.append(touched.keys, keys_of(patch)))
    threads = replaced(base, replaced_keys, patch)
    if not len(threads):
        return Update(span.low, shard=None, files={}, threads_measured=0)

    months = months_of_cascades(threads)
    paths_by_month = {}
    if old and not span.rewrites_cascades:
        touched_in_base = base.filter(is_among(base, touched.keys))
        touched_in_patch = old_patch.filter(is_among(old_patch, touched.keys))
        paths_by_month = _untouched_cascades(old, months, [measured, touched_in_base, touched_in_patch])
    new_files = {}
    for file in write_cascades(folder, threads, months - paths_by_month.keys()):
        paths_by_month[file.month] = file.path
        new_files[file.path] = file.staged

    base_file = kept_base_file or write_threads(folder, threads)
    patch_file = None
    if kept_base_file and len(patch):
        patch_file = write_threads(folder, patch)
    last_key = int(keys_of(threads)[-1])
    shard = Shard(base=base_file, patch=patch_file, last=last_key, counts=counts_of(threads), cascades=paths_by_month)
    return Update(span.low, shard, new_files, threads_measured=len(measured))


def _read_changed_runs(folder: Folder, difference: Difference, task: Task) -> pa.Table:
    """Read the runs of the changed inputs, once for all of the task's ranges that build on an old shard."""
    built_on = [span for span in task.ranges if span.old]
    if not built_on:
        return REPLIES.arrow.empty_table()
    return pieces.read_runs(folder, task.pieces, difference.changed, built_on[0].low, built_on[-1].high)


def _read_touched_threads(
    folder: Folder, difference: Difference, task: Task, keys: Ints, changed_runs: pa.Table
) -> _Touched:
    """Give every held run of the threads with these keys, which are those of the changed runs."""
    is_held = difference.held.holds_each(changed_runs["input"].to_numpy())
    added_runs = filtered(changed_runs, is_held)
    unchanged_runs = pieces.read_runs(folder, task.pieces, difference.held - difference.changed, threads=keys)
    runs = pa.concat_tables([unchanged_runs, added_runs])
    return _Touched(keys, runs, added_runs, rows_went=not is_held.all())


def _read_whole_range(folder: Folder, difference: Difference, task: Task, span: Range) -> _Touched:
    """Give every held run of a range that has no old shard."""
    runs = pieces.read_runs(folder, task.pieces, difference.held, span.low, span.high)
    return _Touched(keys=np.empty(0, np.int64), runs=runs, added_runs=runs, rows_went=False)


def update_ranges(folder: Folder, difference: Difference, task: Task) -> list[Update]:
    """Measure the threads that changed inputs touch, and write the new shards and files of `cascades/`.

    It takes some ranges of threads, each with its old shard if it has one, and the pieces that overlap them.
    It gives an update for each range, but leaves out a range in which nothing changes.
    """
    changed_runs = _read_changed_runs(folder, difference, task)
    changed_keys = keys_of(changed_runs)
    updates = []
    for span in task.ranges:
        if span.old:
            is_inside = (changed_keys >= span.low) & (changed_keys <= span.last)
            keys = distinct(changed_keys[is_inside])
            if not len(keys) and not span.rewrites_cascades:
                continue
            touched = _read_touched_threads(folder, difference, task, keys, filtered(changed_runs, is_inside))
        else:
            touched = _read_whole_range(folder, difference, task, span)

        measured, coverage = score_with_coverage(touched.runs, difference.view)
        update = _update_shard(folder, span, touched, measured)
        updates.append(update._replace(orphans=by_input(touched.added_runs, measured), coverage=coverage))
        advance(pc.sum(touched.added_runs["rows"]).as_py() or 0)
    return updates

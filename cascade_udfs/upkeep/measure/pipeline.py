"""The measure step: scoring again just the threads that changed inputs touch.

Pieces are sorted by thread, so a task reads its own range from each piece that overlaps it, and nothing is shuffled.
"""

from collections import Counter
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from cascade_udfs.engine.tasks import even_bundles, task_count
from cascade_udfs.errors import CascadesError, Spoilt, counted, listed
from cascade_udfs.schemas import CASCADES
from cascade_udfs.steps.measure import orphans
from cascade_udfs.store import holdings, layout, pieces, shards, tables
from cascade_udfs.store.numbers import Numbers
from cascade_udfs.store.out import Store
from cascade_udfs.store.publish import missing_files
from cascade_udfs.store.state import Counts, Measured, Piece
from cascade_udfs.trees import batches
from cascade_udfs.upkeep.measure.udfs import Difference, Range, Task, Updated, update_ranges
from cascade_udfs.upkeep.work import Files, Made, Work

SHARD_REPLIES = (2_000_000, 4_000_000)  # The least and the most that a shard is meant to hold.
_SUSPECT_ORPHAN_SHARE = 0.25
_COST_OF_A_TOUCH = 0.3  # Of measuring the whole shard: its old replies are searched, and its cascades rewritten.


def _refuse_lost_rows(store: Store, lost: Numbers) -> None:
    if lost & store.state.held:
        names = holdings.names_by_input(store)
        raise Spoilt(
            f"stored rows of {listed([names[number][0] for number in lost & store.state.held])} have been lost. "
            "The tables are as they were; `cascades status --check` gives the remedy"
        )


def _refuse_giant_threads(listed_pieces: list[Piece]) -> None:
    """Before a task gathers one. Between two equal fences, all replies are one thread's."""
    rows: Counter[int] = Counter()
    for piece in listed_pieces:
        for fence, following in pairwise(piece.fences):
            rows[fence] += (fence == following) * (piece.replies // len(piece.fences))
    for thread, count in rows.most_common(1):
        if count > batches.MAX_THREAD_ROWS:
            raise batches.too_many_rows(thread)


def _can_build_on(work: Work, before: Measured, lost: Numbers) -> bool:
    """Whether the shards were made the same way, and the rows that went are there to show what they touched."""
    state = work.store.state
    is_alike = (before.orphans, before.ids) == (work.settings.orphans, state.ids) and not work.is_new_version
    return is_alike and bool(before.inputs & state.held) and not lost & before.inputs


def _old_ranges(store: Store) -> list[Range]:
    """The shards' ranges, which between them cover every thread."""
    lows, missing = sorted(store.shards), shards.missing_files(store)
    lacking = missing_files(store, CASCADES.name)
    ranges = []
    for low, start, high in zip(lows, [0, *lows[1:]], [*lows[1:], pieces.END], strict=False):
        shard = store.shards[low]
        is_whole = not any(file.path in missing for file in shard.files)
        ranges.append(
            Range(start, high, shard if is_whole else None, False, bool(lacking & {*shard.cascades.values()}))
        )
    return ranges


def _changed_replies(changed: list[Piece], ranges: list[Range]) -> list[float]:
    """About how many replies of the changed pieces lie in each range."""
    bounds = np.array([*(span.low for span in ranges), pieces.END], np.float64) - 0.5
    below = np.zeros(len(bounds))
    for piece in changed:
        below += np.interp(bounds, np.array(piece.fences, np.float64), np.linspace(0, piece.replies, len(piece.fences)))
    return np.diff(below).tolist()


def _tasks(work: Work, difference: Difference, old_ranges: list[Range]) -> list[Task]:
    """Ranges that have grown too large are split. Those with little to do share a task."""
    held, changed, _ = difference
    all_pieces = sorted(work.store.pieces.values(), key=lambda piece: piece.low)
    of_held, of_changed = ([piece for piece in all_pieces if piece.inputs & inputs] for inputs in (held, changed))
    _refuse_giant_threads([piece for piece in of_held if not piece.inputs - held])
    posts = pieces.fence_posts(of_held)
    size = int(np.clip(posts[1][-1] / 4, *SHARD_REPLIES))
    lows, highs = (np.array([getattr(piece, end) for piece in of_changed], np.int64) for end in ("low", "high"))
    ranges = []
    for span in old_ranges:
        if not span.old or span.lacks_cascades or ((lows <= span.high - 1) & (highs >= span.low)).any():
            cuts = pieces.cuts_within(posts, span.low, span.high, size)
            ranges += [span._replace(low=a, high=b, is_split=len(cuts) > 1) for a, b in pairwise([*cuts, span.high])]

    costs = {}
    for span, replies in zip(ranges, _changed_replies(of_changed, ranges), strict=True):
        if not span.old or span.is_split:
            costs[span.low] = float(size)
        else:
            chance = 1 if span.lacks_cascades else min(replies, 1)
            costs[span.low] = replies + chance * _COST_OF_A_TOUCH * span.old.counts.replies
    count = task_count(sum(costs.values()), size / 8, size) if ranges else 1
    return [
        Task(bundle, pieces.overlapping(all_pieces, bundle[0].low, bundle[-1].high, held | changed))
        for bundle in even_bundles(ranges, lambda span: costs[span.low], count)
    ]


def _check_counts(work: Work, counts: Counts) -> None:
    store = work.store
    stored = sum(store.inputs[number].stored for number in store.state.held)
    if counts.replies != stored:
        raise CascadesError(
            f"{work.folder.name} should hold {stored:,} rows and {counts.replies:,} were found, so files in its "
            "store have been lost or added. The tables are as they were; `cascades status --check` gives the remedy"
        )


def _warn_of_orphans(work: Work, updates: list[Updated], counts: Counts) -> None:
    names, found = holdings.names_by_input(work.store), dict[str, Any]()
    for number, each in (item for update in updates for item in update.orphans.items()):
        found[names[number][0]] = found.get(names[number][0], 0) + each
    warnings = orphans.warnings_for(found)
    if not warnings and counts.comments >= 20 and counts.orphans > _SUSPECT_ORPHAN_SHARE * counts.comments:
        warnings = [
            f"{counts.orphans:,} of {counted(counts.comments, 'comment')} are orphans. The input may be a sample, or "
            "its id and parent columns may not match (see --columns and --ids)"
        ]
    for warning in warnings:
        work.console.warn(warning)


def _cascades(store: Store, written: Files) -> Files:
    paths = [path for shard in store.shards.values() for path in shard.cascades.values()]
    if paths:
        return {path: written.get(path) or store.published[path] for path in paths}
    (empty,) = tables.stage_empty(store.folder, CASCADES).values()
    return {layout.new_cascades_path("unknown"): empty}


def run(work: Work) -> Made:
    """Bring the shards and `cascades/` up to date."""
    store, state, lost = work.store, work.store.state, holdings.lost_inputs(work.store)
    _refuse_lost_rows(store, lost)
    before = state.measured if state.measured and store.shards and _can_build_on(work, state.measured, lost) else None
    changed = state.held ^ before.inputs if before else state.held
    difference = Difference(state.held, changed, work.settings.orphans == "drop")
    tasks = _tasks(work, difference, _old_ranges(store) if before else [Range(0, pieces.END, None)])
    with work.progress("measure", sum(store.inputs[number].stored for number in changed & state.held), "rows"):
        results = work.engine.map(partial(update_ranges, work.folder, difference), tasks)

    updates = [update for result in results for update in result]
    first = min(store.shards, default=0)  # The first shard's range starts at 0, whatever it is filed under.
    for low in {update.low or first for update in updates} & store.shards.keys() if before else list(store.shards):
        del store.shards[low]
    store.shards.update({update.low: update.shard for update in updates if update.shard})
    counts = sum((shard.counts for shard in store.shards.values()), Counts())
    _check_counts(work, counts)
    _warn_of_orphans(work, updates, counts)
    state.measured = Measured(inputs=state.held, ids=state.ids, orphans=work.settings.orphans, counts=counts)
    holdings.drop_unneeded(store)
    written = {path: file for update in updates for path, file in update.files.items()}
    return Made(_cascades(store, written), {"threads_measured": sum(update.measured for update in updates)})

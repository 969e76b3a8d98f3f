"""The driver finds the ranges of threads that need measuring, and divides them among tasks."""

from collections import Counter
from itertools import pairwise
from operator import attrgetter

import numpy as np

from cascade_udfs.engine.tasks import even_bundles, task_count
from cascade_udfs.schemas import CASCADES
from cascade_udfs.store import pieces, shards
from cascade_udfs.store.out import Store
from cascade_udfs.store.publish import missing_files
from cascade_udfs.store.state import Piece
from cascade_udfs.trees import batches
from cascade_udfs.upkeep.measure.udfs import Difference, Range, Task

_COST_OF_A_TOUCH = 0.3  # Of measuring the whole shard: its old replies are searched, and its cascades rewritten.


def ranges_of_shards(store: Store) -> list[Range]:
    """Give the ranges of the stored shards, which between them cover every thread. There must be a shard."""
    missing_threads = shards.missing_files(store)
    missing_cascades = missing_files(store, CASCADES.name)
    keys = sorted(store.shards)
    bounds = [0, *keys[1:], pieces.END]

    ranges = []
    for key, (low, high) in zip(keys, pairwise(bounds), strict=True):
        shard = store.shards[key]
        lacks_cascades = not missing_cascades.isdisjoint(shard.cascades.values())
        if any(file.path in missing_threads for file in shard.files):
            ranges.append(Range(low, high, old=None, lacks_cascades=lacks_cascades))
        else:
            ranges.append(Range(low, high, old=shard, lacks_cascades=lacks_cascades))
    return ranges


def _refuse_giant_threads(held_pieces: list[Piece]) -> None:
    """Refuse a thread with too many rows before a task gathers it."""
    rows_by_thread: Counter[int] = Counter()
    for piece in held_pieces:
        for fence, next_fence in pairwise(piece.fences):
            if fence == next_fence:  # All replies between two equal fences are one thread's.
                rows_by_thread[fence] += piece.replies // len(piece.fences)
    if not rows_by_thread:
        return
    thread, rows = rows_by_thread.most_common(1)[0]
    if rows > batches.MAX_THREAD_ROWS:
        raise batches.too_many_rows(thread)


def _due_ranges(old_ranges: list[Range], changed_pieces: list[Piece]) -> list[Range]:
    """Give the ranges that lack a file, or that a changed piece overlaps."""
    lows = np.array([piece.low for piece in changed_pieces], np.int64)
    highs = np.array([piece.high for piece in changed_pieces], np.int64)
    due = []
    for span in old_ranges:
        overlaps = (lows <= span.last) & (highs >= span.low)
        if not span.old or span.lacks_cascades or overlaps.any():
            due.append(span)
    return due


def _changed_replies(changed_pieces: list[Piece], ranges: list[Range]) -> list[float]:
    """Estimate how many replies of the changed pieces lie in each range."""
    lows = [span.low for span in ranges]
    bounds = np.array([*lows, pieces.END], np.float64) - 0.5
    replies_below_bounds = np.zeros(len(bounds))
    for piece in changed_pieces:
        fences = np.array(piece.fences, np.float64)
        replies_below_fences = np.linspace(0, piece.replies, len(fences))
        replies_below_bounds += np.interp(bounds, fences, replies_below_fences)
    return np.diff(replies_below_bounds).tolist()


def _cost(span: Range, changed_replies: float, shard_replies: int) -> float:
    """Estimate the work of updating a range, as a number of replies to measure."""
    if not span.old or span.is_split:
        return float(shard_replies)
    chance_of_a_touch = 1.0 if span.lacks_cascades else min(changed_replies, 1.0)
    return changed_replies + chance_of_a_touch * _COST_OF_A_TOUCH * span.old.counts.replies


def _bundle_ranges(ranges: list[Range], changed_pieces: list[Piece], shard_replies: int) -> list[list[Range]]:
    """Give each task's ranges. Those with little to do share a task."""
    if not ranges:
        return []
    costs_by_low = {}
    for span, changed_replies in zip(ranges, _changed_replies(changed_pieces, ranges), strict=True):
        costs_by_low[span.low] = _cost(span, changed_replies, shard_replies)
    count = task_count(sum(costs_by_low.values()), shard_replies / 8, shard_replies)
    return even_bundles(ranges, lambda span: costs_by_low[span.low], count)


def plan_tasks(
    store: Store, difference: Difference, old_ranges: list[Range], least_replies: int, most_replies: int
) -> list[Task]:
    """Give the tasks that bring the ranges up to date.

    A range that has grown too large is split, into shards meant to hold from `least_replies` to `most_replies`.
    """
    all_pieces = sorted(store.pieces.values(), key=attrgetter("low"))
    held_pieces = []
    wholly_held_pieces = []
    changed_pieces = []
    for piece in all_pieces:
        if piece.inputs & difference.held:
            held_pieces.append(piece)
            if not piece.inputs - difference.held:
                wholly_held_pieces.append(piece)
        if piece.inputs & difference.changed:
            changed_pieces.append(piece)
    _refuse_giant_threads(wholly_held_pieces)

    fence_posts = pieces.fence_posts(held_pieces)
    _, replies_below = fence_posts
    held_replies = replies_below[-1]
    shard_replies = int(np.clip(held_replies / 4, least_replies, most_replies))

    ranges = []
    for span in _due_ranges(old_ranges, changed_pieces):
        cuts = pieces.cuts_within(fence_posts, span.low, span.high, shard_replies)
        for low, high in pairwise([*cuts, span.high]):
            ranges.append(span._replace(low=low, high=high, is_split=len(cuts) > 1))

    inputs_to_read = difference.held | difference.changed
    tasks = []
    for bundle in _bundle_ranges(ranges, changed_pieces, shard_replies):
        pieces_to_read = pieces.overlapping(all_pieces, bundle[0].low, bundle[-1].high, inputs_to_read)
        tasks.append(Task(bundle, pieces_to_read))
    return tasks

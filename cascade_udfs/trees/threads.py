"""Rows of ids to ordered parent arrays, with every repair. No result depends on the order of the rows."""

from typing import NamedTuple

import numpy as np

from cascade_udfs.trees.compiled import Flags, Ints, compiled, compiled_loop

POST = -1  # As an id: this row is the post. As a parent: this comment answers the post.
ELSEWHERE = -2  # As a parent: another thread's post.
NO_TIME = 2**63 - 1  # Sorts after every time.


FIRST_MADE_UP_ID = 1 << 62  # Ids from here on were made up by a reader, and are in no order of time.


class Rows(NamedTuple):
    """A batch of threads. Thread `i` has the rows `offsets[i]` up to `offsets[i + 1]`, in any order."""

    offsets: Ints
    ids: Ints
    parents: Ints
    times: Ints


class Forest(NamedTuple):
    """A batch of repaired threads. Nodes are numbered by arrival (time, then id), yet after their parents."""

    offsets: Ints
    # One value per node:
    parents: Ints
    rows: Ints  # The row that the node came from; -1 for the root.
    is_orphan: Flags
    # One value per thread:
    comments: Ints  # Distinct comments, dropped ones included.
    posts: Ints  # Rows that are the post, repeats included.
    orphans: Ints
    post_time: Ints
    first_time: Ints
    last_time: Ints


@compiled_loop
def sort_by(keys: Ints, items: Ints, spare: Ints, count: int) -> None:
    """Stable merge sort of `items[:count]` by `keys[item]`; linear when they are in order, as most are."""
    width = 1
    while width < count:
        for middle in range(width, count, 2 * width):
            if keys[items[middle - 1]] <= keys[items[middle]]:
                continue
            start, end = middle - width, min(middle + width, count)
            for index in range(start, middle):
                spare[index] = items[index]
            left, right = start, middle
            while left < middle:
                place = left + right - middle
                if right < end and keys[items[right]] < keys[spare[left]]:
                    items[place] = items[right]
                    right += 1
                else:
                    items[place] = spare[left]
                    left += 1
        width *= 2


@compiled_loop
def _drop_repeats(rows: Rows, by_id: Ints, count: int) -> int:
    """Keep one row per id. Where copies differ, the earliest counts, then the one with the largest parent."""
    kept = 0
    for index in range(count):
        row = by_id[index]
        if kept == 0 or rows.ids[row] != rows.ids[by_id[kept - 1]]:
            by_id[kept] = row
            kept += 1
        else:
            other = by_id[kept - 1]
            if (rows.times[row], -rows.parents[row]) < (rows.times[other], -rows.parents[other]):
                by_id[kept - 1] = row
    return kept


@compiled_loop
def _find_parents(rows: Rows, by_id: Ints, count: int, above: Ints) -> None:
    """Each comment's parent as a place in `by_id`, or POST, or ELSEWHERE if the thread does not have it."""
    for comment in range(count):
        wanted = rows.parents[by_id[comment]]
        above[comment] = POST if wanted == POST else ELSEWHERE
        if wanted >= 0:
            low, high = 0, count - 1
            while low < high:
                middle = (low + high) >> 1
                if rows.ids[by_id[middle]] < wanted:
                    low = middle + 1
                else:
                    high = middle
            if rows.ids[by_id[low]] == wanted:
                above[comment] = low


@compiled_loop
def _cut_cycles(above: Ints, count: int, walk: Ints) -> None:
    """Make an orphan of the smallest id in each cycle. A comment that answers itself is a cycle of one."""
    for comment in range(count):
        walk[comment] = -1
    for start in range(count):
        comment = start
        while comment >= 0 and walk[comment] < 0:
            walk[comment] = start
            comment = above[comment]
        if comment >= 0 and walk[comment] == start:
            smallest, member = comment, above[comment]
            while member != comment:
                smallest, member = min(smallest, member), above[member]
            above[smallest] = ELSEWHERE


@compiled_loop
def _number_nodes(forest: Forest, thread: int, drop_orphans: bool, work: Ints) -> None:
    """Write the thread's parent array. An ancestor that arrived after its reply is numbered just before it."""
    by_id, above, by_arrival, node_of, waiting = work[0], work[1], work[2], work[3], work[4]
    unnumbered, dropped = 0, -1
    count, root = forest.comments[thread], forest.offsets[thread]
    forest.parents[root] = forest.rows[root] = -1
    size = 1
    for comment in range(count):
        node_of[comment] = unnumbered
    for index in range(count):
        comment, height = by_arrival[index], 0
        while comment >= 0 and node_of[comment] == unnumbered:
            waiting[height] = comment
            comment, height = above[comment], height + 1
        if comment == ELSEWHERE:
            forest.orphans[thread] += 1
        for place in range(height - 1, -1, -1):
            comment = waiting[place]
            is_orphan = above[comment] == ELSEWHERE
            parent = node_of[above[comment]] if above[comment] >= 0 else 0
            if parent == dropped or (is_orphan and drop_orphans):
                node_of[comment] = dropped
                continue
            forest.parents[root + size], forest.rows[root + size] = parent, by_id[comment]
            forest.is_orphan[root + size] = is_orphan
            node_of[comment] = size
            size += 1
    forest.offsets[thread + 1] = root + size


@compiled
def _build_each(rows: Rows, drop_orphans: bool, forest: Forest, work: Ints) -> None:
    by_id, above, by_arrival, times, spare = work[0], work[1], work[2], work[3], work[4]
    for thread in range(len(rows.offsets) - 1):
        count = 0
        for row in range(rows.offsets[thread], rows.offsets[thread + 1]):
            if rows.ids[row] == POST:
                forest.posts[thread] += 1
                forest.post_time[thread] = min(forest.post_time[thread], rows.times[row])
            else:
                by_id[count] = row
                count += 1
        sort_by(rows.ids, by_id, spare, count)
        count = forest.comments[thread] = _drop_repeats(rows, by_id, count)
        _find_parents(rows, by_id, count, above)
        _cut_cycles(above, count, spare)

        timed = 0
        for comment in range(count):
            by_arrival[comment], times[comment] = comment, rows.times[by_id[comment]]
            timed += times[comment] != NO_TIME
        sort_by(times, by_arrival, spare, count)
        if timed:
            forest.first_time[thread] = times[by_arrival[0]]
            forest.last_time[thread] = times[by_arrival[timed - 1]]
        _number_nodes(forest, thread, drop_orphans, work)


def build_forest(rows: Rows, drop_orphans: bool = False) -> Forest:
    """Repair each thread into a tree, in O(n log n). Ids are ≥ 0, but for POST and ELSEWHERE.

    >>> rows = Rows(np.array([0, 3]), np.array([7, 5, 9]), np.array([5, POST, 8]), np.array([2, 1, 3]))
    >>> forest = build_forest(rows)
    >>> forest.parents, forest.orphans
    (array([-1,  0,  1,  0]), array([1]))
    """
    threads = len(rows.offsets) - 1
    room = len(rows.ids) + threads
    comments, posts, orphans = np.zeros((3, threads), np.int64)
    post_time, first_time, last_time = np.full((3, threads), NO_TIME, np.int64)
    forest = Forest(
        offsets=np.zeros(threads + 1, np.int64),
        parents=np.empty(room, np.int64),
        rows=np.empty(room, np.int64),
        is_orphan=np.zeros(room, np.bool_),
        comments=comments,
        posts=posts,
        orphans=orphans,
        post_time=post_time,
        first_time=first_time,
        last_time=last_time,
    )
    # Read-only and writable arrays are different types to numba, and each mix would be compiled again.
    rows = Rows(*(np.require(column, np.int64, ["C", "W"]) for column in rows))
    work = np.empty((5, int(np.diff(rows.offsets).max(initial=0))), np.int64)
    _build_each(rows, drop_orphans, forest, work)
    nodes = forest.offsets[-1]
    return forest._replace(parents=forest.parents[:nodes], rows=forest.rows[:nodes], is_orphan=forest.is_orphan[:nodes])

"""Trees without the comments of some authors, and without those past some age.

What remains is built again from its rows. So a tree is in every way what it would be, had the others never been read.
"""

from typing import NamedTuple

import numpy as np

from cascade_udfs.trees.authors import hash_in_thread, keys_of_names
from cascade_udfs.trees.compiled import Flags, Ints, compiled
from cascade_udfs.trees.people import authors_of_nodes
from cascade_udfs.trees.threads import NO_TIME, POST, Forest, Rows, build_forest
from cascade_udfs.trees.view import View


class Cut(NamedTuple):
    """These are the trees that remain, and the names that were found."""

    forest: Forest
    names_found: frozenset[str]  # Those of the excluded authors who wrote a comment or a post.


@compiled
def _cut_authors(whole: Forest, authors: Ints, threads: Ints, keys: Ints, is_cut: Flags) -> Flags:
    """Mark the comments of the authors with these keys, and all below them. Say which keys were found."""
    is_found = np.zeros(len(keys), np.bool_)
    for thread in range(len(threads)):
        root, end = whole.offsets[thread], whole.offsets[thread + 1]
        for place, key in enumerate(keys):
            excluded = hash_in_thread(key, threads[thread])
            for node in range(root, end):
                if authors[node] == excluded:
                    is_cut[node] = node != root
                    is_found[place] = True
        for node in range(root + 1, end):
            is_cut[node] |= is_cut[root + whole.parents[node]]
    return is_found


@compiled
def _cut_late(whole: Forest, times: Ints, max_age: int, drop_orphans: bool, is_cut: Flags) -> None:
    """Mark the comments that came too long after their thread's start, and all below them."""
    is_dropped = np.zeros(len(is_cut), np.bool_)
    for thread in range(len(whole.posts)):
        root, end = whole.offsets[thread], whole.offsets[thread + 1]
        start = whole.post_time[thread]
        if start == NO_TIME:
            for node in range(root + 1, end):
                is_dropped[node] = drop_orphans and (whole.is_orphan[node] or is_dropped[root + whole.parents[node]])
                if not is_cut[node] and not is_dropped[node]:
                    start = min(start, times[whole.rows[node]])
        for node in range(root + 1, end):
            time = times[whole.rows[node]]
            is_late = time != NO_TIME and time - start > max_age
            is_cut[node] |= is_late or is_cut[root + whole.parents[node]]


def _remaining(rows: Rows, whole: Forest, is_cut: Flags, drop_orphans: bool) -> Forest:
    """Build the trees of the nodes that are not cut. Their `rows` are still places in `rows`."""
    kept_nodes = np.flatnonzero(~is_cut)
    kept_rows = whole.rows[kept_nodes]
    offsets = np.searchsorted(kept_nodes, whole.offsets)
    kept = Rows(offsets, rows.ids[kept_rows], rows.parents[kept_rows], rows.times[kept_rows])

    # A root comes from no row, so it gets one that stands for its post.
    roots = offsets[:-1]
    kept.ids[roots] = POST
    kept.times[roots] = whole.post_time

    forest = build_forest(kept, drop_orphans)
    places = np.where(forest.rows < 0, forest.rows, kept_rows[forest.rows])
    return forest._replace(rows=places, posts=whole.posts)


def cut_forest(rows: Rows, authors: Ints, threads: Ints, whole: Forest, view: View) -> Cut:
    """Apply all of a view but its choice of nodes. `whole` must have its orphans attached, whatever the view says."""
    is_cut = np.zeros(len(whole.parents), np.bool_)
    names_found = set()
    if view.exclude_authors:
        keys = keys_of_names(view.exclude_authors)
        is_found = _cut_authors(whole, authors_of_nodes(rows, authors, whole), threads, keys, is_cut)
        for place in np.flatnonzero(is_found):
            names_found.add(view.exclude_authors[place])
    if view.max_age is not None:
        _cut_late(whole, rows.times, view.max_age, view.drop_orphans, is_cut)

    forest = whole
    if view.drop_orphans or is_cut.any():
        forest = _remaining(rows, whole, is_cut, view.drop_orphans)
    return Cut(forest, frozenset(names_found))

"""Who wrote the nodes of repaired trees, what that adds up to, and the tree of who brought whom in."""

from typing import NamedTuple

import numpy as np

from cascade_udfs.trees.authors import UNKNOWN
from cascade_udfs.trees.compiled import Ints, compiled
from cascade_udfs.trees.numbering import NOBODY
from cascade_udfs.trees.threads import POST, Forest, Rows, sort_by


class AuthorCounts(NamedTuple):
    """Each has one value for each thread, and is the column of `schemas.THREADS` with its name."""

    participants: Ints
    reciprocal: Ints
    anonymous: Ints
    nested: Ints


@compiled
def authors_of_nodes(rows: Rows, authors: Ints, forest: Forest) -> Ints:
    """Give the hash of each node's author. Of the copies of a post, as of a comment, the largest hash counts."""
    node_authors = np.empty(len(forest.rows), np.int64)
    for thread in range(len(forest.posts)):
        root = forest.offsets[thread]
        node_authors[root] = UNKNOWN
        if forest.posts[thread]:
            for row in range(rows.offsets[thread], rows.offsets[thread + 1]):
                if rows.ids[row] == POST:
                    node_authors[root] = max(node_authors[root], authors[row])
        for node in range(root + 1, forest.offsets[thread + 1]):
            node_authors[node] = authors[forest.rows[node]]
    return node_authors


@compiled
def _agree_on_authors(rows: Rows, threads: Ints, authors: Ints) -> None:
    """In these threads, give all copies of a comment the largest hash that any of them has."""
    longest = (rows.offsets[threads + 1] - rows.offsets[threads]).max()
    by_id = np.empty(longest, np.int64)
    spare = np.empty(longest, np.int64)
    for thread in threads:
        count = rows.offsets[thread + 1] - rows.offsets[thread]
        for place in range(count):
            by_id[place] = rows.offsets[thread] + place
        sort_by(rows.ids, by_id, spare, count)
        for place in range(1, count):
            row, before = by_id[place], by_id[place - 1]
            if rows.ids[row] == rows.ids[before]:
                authors[row] = max(authors[row], authors[before])
        for place in range(count - 1, 0, -1):
            row, before = by_id[place], by_id[place - 1]
            if rows.ids[row] == rows.ids[before]:
                authors[before] = authors[row]


def settled_authors(rows: Rows, authors: Ints, whole: Forest) -> Ints:
    """Give each row's author, the same for all copies of a comment. A known author wins, and of two the larger hash."""
    with_copies = np.flatnonzero(np.diff(rows.offsets) > whole.comments + whole.posts)
    if not len(with_copies):
        return authors
    settled = authors.copy()
    _agree_on_authors(rows, with_copies, settled)
    return settled


@compiled
def _count_each(forest: Forest, people: Ints, counts: AuthorCounts) -> None:
    for thread in range(len(forest.posts)):
        root = forest.offsets[thread]
        last_person = people[root]
        reciprocal = anonymous = nested = 0
        for node in range(root + 1, forest.offsets[thread + 1]):
            person = people[node]
            parent = root + forest.parents[node]
            grandparent = root + max(forest.parents[parent], 0)  # The root's is itself, so no answer to it counts.
            last_person = max(last_person, person)
            anonymous += person == NOBODY
            nested += parent != root
            reciprocal += (person != NOBODY) & (person == people[grandparent]) & (person != people[parent])
        counts.participants[thread] = last_person + 1
        counts.reciprocal[thread] = reciprocal
        counts.anonymous[thread] = anonymous
        counts.nested[thread] = nested


def no_counts(threads: int) -> AuthorCounts:
    """Give the counts of threads in which no author is known."""
    return AuthorCounts(*np.zeros((len(AuthorCounts._fields), threads), np.int64))


def count_authors(forest: Forest, people: Ints) -> AuthorCounts:
    """Give the counts of trees of comments. `people` numbers the authors of their nodes, as `number_authors` does."""
    counts = no_counts(len(forest.posts))
    _count_each(forest, people, counts)
    return counts


@compiled
def _join_each(forest: Forest, people: Ints, offsets: Ints, parents: Ints, first_nodes: Ints) -> None:
    """Write the trees of people, and the node at which each person first wrote."""
    place_of_node = np.empty(len(people), np.int64)
    place_of_person = np.empty(len(people), np.int64)
    for thread in range(len(forest.posts)):
        root, start = forest.offsets[thread], offsets[thread]
        size = seen = 0
        for node in range(root, forest.offsets[thread + 1]):
            person = people[node]
            if person != NOBODY and person < seen:
                place_of_node[node] = place_of_person[person]
                continue
            if person != NOBODY:
                place_of_person[person] = size
                seen += 1
            place_of_node[node] = size
            parents[start + size] = -1 if node == root else place_of_node[root + forest.parents[node]]
            first_nodes[start + size] = node
            size += 1
        offsets[thread + 1] = start + size


def forest_of_people(forest: Forest, people: Ints) -> tuple[Forest, Ints]:
    """Give the trees with one node for each person, and those nodes' `people`.

    A person's node has the row of their first comment. Values for whole threads stay those of the comments.
    """
    offsets = np.zeros_like(forest.offsets)
    parents, first_nodes = np.empty((2, len(people)), np.int64)
    _join_each(forest, people, offsets, parents, first_nodes)
    first_nodes = first_nodes[: offsets[-1]]
    joined = forest._replace(
        offsets=offsets,
        parents=parents[: offsets[-1]],
        rows=forest.rows[first_nodes],
        is_orphan=forest.is_orphan[first_nodes],
    )
    return joined, people[first_nodes]

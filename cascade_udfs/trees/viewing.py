"""Rows to the trees that a view asks for: the repairs, then the cuts, then the choice of nodes."""

from typing import NamedTuple

import numpy as np

from cascade_udfs.trees.authors import UNKNOWN
from cascade_udfs.trees.compiled import Ints
from cascade_udfs.trees.cutting import cut_forest
from cascade_udfs.trees.numbering import NOBODY, number_authors
from cascade_udfs.trees.people import (
    AuthorCounts,
    authors_of_nodes,
    count_authors,
    forest_of_people,
    no_counts,
    settled_authors,
)
from cascade_udfs.trees.threads import Forest, Rows, build_forest
from cascade_udfs.trees.view import View


class Viewed(NamedTuple):
    """A batch of threads, as a view shows them."""

    rows: Rows  # All of them, with those that the view leaves out.
    forest: Forest
    # For each node of `forest`, its author or NOBODY. A thread's authors are numbered from 0 as they first appear.
    people: Ints
    counts: AuthorCounts
    whole: Forest  # Before any cut. A thread's month, its subreddit and its count of rows come from here.
    authored: int  # The number of rows with a known author.
    names_found: frozenset[str]  # Those of the excluded authors who wrote a comment or a post.


def view_threads(rows: Rows, authors: Ints, threads: Ints, view: View) -> Viewed:
    """Give the viewed trees. `authors` has a hash for each row, and `threads` the number that they were hashed with."""
    # A cut applies to dropped orphans too, so that they are counted only if it leaves them.
    whole = build_forest(rows, view.drop_orphans and not view.cuts_comments)
    authored = int(np.count_nonzero(authors != UNKNOWN))
    if authored:
        authors = settled_authors(rows, authors, whole)

    forest, names_found = whole, frozenset[str]()
    if view.cuts_comments:
        forest, names_found = cut_forest(rows, authors, threads, whole, view)

    if authored:
        people = number_authors(authors_of_nodes(rows, authors, forest), forest.offsets)
        counts = count_authors(forest, people)
        if view.counts_people:
            forest, people = forest_of_people(forest, people)
    else:
        people = np.full(len(forest.parents), NOBODY)
        counts = no_counts(len(threads))
    return Viewed(rows, forest, people, counts, whole, authored, names_found)

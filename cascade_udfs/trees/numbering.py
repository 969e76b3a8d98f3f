"""Authors' hashes to small numbers, within each run or thread."""

import numpy as np

from cascade_udfs.trees.authors import UNKNOWN
from cascade_udfs.trees.compiled import Ints, compiled, compiled_loop

NOBODY = -1  # The number of an author who is not known.


@compiled_loop
def _slots_for(count: int) -> int:
    """Give a power of two that leaves a hash table of so many entries mostly free."""
    slots = 4
    while slots < 4 * count:
        slots *= 2
    return slots


@compiled
def _number_each(authors: Ints, offsets: Ints, longest: int) -> Ints:
    numbers = np.empty(len(authors), np.int64)
    first_places = np.full(_slots_for(longest), -1, np.int32)
    for group in range(len(offsets) - 1):
        start, end = offsets[group], offsets[group + 1]
        mask = _slots_for(end - start) - 1
        seen = 0
        for place in range(start, end):
            author = authors[place]
            if author == UNKNOWN:
                numbers[place] = NOBODY
                continue
            # A slot that an earlier group has filled counts as free, so the table is never cleared.
            slot = author & mask
            while first_places[slot] >= start and authors[first_places[slot]] != author:
                slot = (slot + 1) & mask
            if first_places[slot] >= start:
                numbers[place] = numbers[first_places[slot]]
            else:
                first_places[slot] = place
                numbers[place] = seen
                seen += 1
    return numbers


def number_authors(authors: Ints, offsets: Ints) -> Ints:
    """Number the known authors of each group from 0, in the order in which they first appear.

    >>> number_authors(np.array([70, UNKNOWN, 50, 70, 50]), np.array([0, 4, 5]))
    array([ 0, -1,  1,  0,  0])
    """
    return _number_each(authors, offsets, int(np.diff(offsets).max(initial=0)))

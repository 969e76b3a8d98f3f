"""A *profile* is a subreddit with a set of scores, and stands for all the cascades that have them.

Most cascades are small and small trees have few shapes, so profiles are fewer than cascades.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from cascade_udfs.settings import ALL
from cascade_udfs.summaries.grouping import Groups, distinct, grouped
from cascade_udfs.trees.compiled import Ints

# The columns that add up. All others tell profiles apart.
COUNTS = ("cascades", "orphans", "authored", "participants sum", "reciprocal sum", "nested sum")
NO_GROUP = -1

Columns = dict[str, NDArray[Any]]


def take(columns: Columns, rows: NDArray[Any]) -> Columns:
    """Some of the rows."""
    return {name: column[rows] for name, column in columns.items()}


def joined(parts: Sequence[Columns]) -> Columns:
    """The rows of one part after another's."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def combine(columns: Columns) -> tuple[Columns, Groups]:
    """Rows that differ only in their counts become one."""
    groups = distinct([column for name, column in columns.items() if name not in COUNTS])
    sums = {name: groups.sums(column) if name in COUNTS else column[groups.firsts] for name, column in columns.items()}
    return sums, groups


def keys_of(names: pa.Array) -> pa.Array:
    """What tells subreddits apart: the name in lower case. Null for a cascade that counts only under ALL.

    >>> keys_of(pa.array(["AskReddit", "ÉTÉ", "*", None])).to_pylist()
    ['askreddit', 'été', None, None]
    """
    keys, is_other = pc.ascii_lower(names), pc.invert(pc.string_is_ascii(names)).fill_null(False)
    lowered = pa.array([name.lower() for name in names.filter(is_other).to_pylist()], pa.string())
    return pc.if_else(pc.equal(keys, ALL), pa.scalar(None, pa.string()), pc.replace_with_mask(keys, is_other, lowered))


def encode(names: pa.ChunkedArray) -> tuple[pa.Array, Ints]:
    """The distinct names, null among them, and each row's place among those."""
    encoded = pc.dictionary_encode(names, null_encoding="encode")
    if not encoded.num_chunks:
        return pa.array([], pa.string()), np.empty(0, np.int64)
    places = np.concatenate([chunk.indices.to_numpy() for chunk in encoded.chunks], dtype=np.int64)
    return encoded.chunks[-1].dictionary, places


class Subreddits(NamedTuple):
    """The groups of some profiles, in order of name."""

    names: pa.Array  # Each in the spelling that most cascades have; of equals, the first.
    of_row: Ints  # NO_GROUP for a profile that counts only under ALL.


def subreddits_of(spellings: pa.Array, places: Ints, cascades: Ints) -> Subreddits:
    """Group profiles by subreddit, from what `encode` gave."""
    keys = keys_of(spellings)
    in_order = pc.sort_indices(spellings).to_numpy().astype(np.int64)
    in_order = in_order[keys.is_valid().to_numpy(zero_copy_only=False)[in_order]]
    key_of = keys.take(in_order).dictionary_encode().indices.to_numpy().astype(np.int64)
    counts = Groups(places, np.arange(len(spellings))).sums(cascades)[in_order]
    best_first = np.lexsort((-counts, key_of))
    shown = best_first[np.flatnonzero(np.diff(key_of[best_first], prepend=-1))]
    by_name = grouped(shown)
    group_of = np.full(len(spellings), NO_GROUP)
    group_of[in_order] = by_name.of_row[key_of]
    return Subreddits(spellings.take(in_order[shown[by_name.firsts]]), group_of[places])

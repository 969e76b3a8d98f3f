"""Bringing each subreddit's cascades together in one part, as profiles."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from cascade_udfs.engine.blocks import Block, Part, Rows
from cascade_udfs.steps.ends import Scanned
from cascade_udfs.summaries import profiles
from cascade_udfs.summaries.profiles import Columns
from cascade_udfs.trees.labels import hash_labels

_COMBINED_PAST = 6_000_000  # Rows. A giant subreddit's profiles are combined as they are gathered.


class Encoded(NamedTuple):
    """Rows whose column `subreddit` holds places among the distinct spellings."""

    spellings: pa.Array
    columns: Columns

    @classmethod
    def of(cls, rows: pa.Table) -> "Encoded":
        """Encode rows in which only `subreddit` is text."""
        spellings, places = profiles.encode(rows["subreddit"])
        columns = {"subreddit": places}
        for name in rows.column_names:
            if name != "subreddit":
                columns[name] = rows[name].to_numpy()
        return cls(spellings, columns)

    def combined(self) -> "Encoded":
        """Make one row of those that differ only in their counts."""
        columns, _ = profiles.combine(self.columns)
        return Encoded(self.spellings, columns)

    def as_table(self) -> pa.Table:
        """Give the rows with `subreddit` as text again."""
        return pa.table(self.columns | {"subreddit": self.spellings.take(self.columns["subreddit"])})


def profiles_of(scanned: Scanned) -> Encoded:
    """Combine a partition's cascades into profiles."""
    one_each = np.ones(len(scanned.rows), np.int64)
    return Encoded.of(scanned.rows.append_column("cascades", [one_each])).combined()


def scatter(kind: Rows, encoded: Encoded, parts: int, partition: int) -> Iterator[Block]:
    """Address profiles to their subreddits' parts. Those with no subreddit need not meet, and go by `partition`."""
    keys = profiles.keys_of(encoded.spellings)
    has_key = keys.is_valid().to_numpy(zero_copy_only=False)
    part_of_spelling = np.where(has_key, hash_labels(keys), partition) % parts
    return kind.scatter(encoded.as_table(), part_of_spelling[encoded.columns["subreddit"]])


class Gathered(NamedTuple):
    """One part's profiles. Their column `group` holds places among `names`, or NO_GROUP."""

    names: pa.Array
    columns: Columns

    def named(self) -> Columns:
        """Give the profiles that belong to a subreddit."""
        has_group = self.columns["group"] != profiles.NO_GROUP
        if has_group.all():
            return self.columns
        return profiles.take(self.columns, has_group)


def gather(kind: Rows, part: Part) -> Gathered:
    """Read the profiles that `scatter` addressed to a part."""
    held: list[pa.Table] = []
    held_rows = 0
    limit = _COMBINED_PAST
    for rows in part.take(kind):
        held.append(rows)
        held_rows += len(rows)
        if held_rows > limit:
            held = [Encoded.of(pa.concat_tables(held)).combined().as_table()]
            held_rows = len(held[0])
            limit = max(limit, 2 * held_rows)
    spellings, columns = Encoded.of(pa.concat_tables(held))
    subreddits = profiles.subreddits_of(spellings, columns.pop("subreddit"), columns["cascades"])
    return Gathered(subreddits.names, columns | {"group": subreddits.of_row})

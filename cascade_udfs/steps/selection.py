"""The cascades that an analysis covers, and their way to one task for each subreddit."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cascade_udfs.engine.tasks import even_bundles, task_count
from cascade_udfs.growth.streams import UNIFORM_BITS, substreams
from cascade_udfs.settings import Settings
from cascade_udfs.steps import exchange
from cascade_udfs.store.folder import Folder
from cascade_udfs.store.shards import read_threads
from cascade_udfs.store.state import Shard
from cascade_udfs.summaries import profiles
from cascade_udfs.summaries.profiles import Columns, Subreddits
from cascade_udfs.trees.batches import UNKNOWN_MONTH
from cascade_udfs.trees.compiled import Flags, Floats, Ints
from cascade_udfs.trees.labels import hash_labels
from cascade_udfs.upkeep.work import Work

TASK_CASCADES = (150_000, 1_500_000)  # The least and the most for one task.
_COMBINED_PAST = 6_000_000  # Rows. A giant subreddit's profiles are combined as they are gathered.


class Selection(NamedTuple):
    """`subreddits` are in lower case. An unknown month is in no range of months."""

    subreddits: tuple[str, ...]
    since: str | None
    until: str | None
    complete_only: bool

    @classmethod
    def of(cls, settings: Settings) -> "Selection":
        """What the settings cover."""
        return cls(*(getattr(settings, name) for name in cls._fields))

    def has_months(self, months: Ints) -> Flags:
        """Whether each month is covered."""
        if not (self.since or self.until):
            return np.ones(len(months), np.bool_)
        first, last = (
            np.datetime64(end, "M").astype(int) for end in (self.since or "1970-01", self.until or "9999-12")
        )
        return (months >= first) & (months <= last) & (months != UNKNOWN_MONTH)

    def among(self, rows: pa.Table) -> pa.Table:
        """The covered cascades. Without a column `month`, the caller answers for that."""
        kept = rows["size"].to_numpy() > 1
        if "month" in rows.column_names:
            kept &= self.has_months(rows["month"].to_numpy())
        if self.complete_only:
            kept &= rows["orphans"].to_numpy() == 0
        if self.subreddits:
            kept &= places_among(rows["subreddit"], self.subreddits) < len(self.subreddits)
        return rows if kept.all() else rows.filter(kept)

    def read(self, folder: Folder, shards: Iterable[Shard], columns: Sequence[str]) -> pa.Table:
        """Some columns of the covered cascades of one or more shards. `subreddit` and `size` must be among them."""
        tested = ["month"] * bool(self.since or self.until) + ["orphans"] * self.complete_only
        found = (read_threads(folder, shard, list(dict.fromkeys([*columns, *tested]))) for shard in shards)
        return pa.concat_tables(self.among(rows).select(columns) for rows in found)


def places_among(subreddits: pa.ChunkedArray, names: Sequence[str]) -> Ints:
    """Each row's place among some subreddits, in any letter case. A row of another has the place after the last."""
    spellings, places = profiles.encode(subreddits)
    keys = profiles.keys_of(pa.array(names, pa.string()))
    found = pc.index_in(profiles.keys_of(spellings), keys, skip_nulls=True)
    return found.fill_null(len(keys)).to_numpy().astype(np.int64)[places]


def draws_of(threads: pa.ChunkedArray) -> Floats:
    """For each thread, a number from 0 to 1 that looks random and depends on its id alone. Samples go by it."""
    hashes = substreams(0, np.array(threads, np.int64)).view(np.uint64)
    return (hashes >> np.uint64(64 - UNIFORM_BITS)) * 2.0**-UNIFORM_BITS


def tasks_for(work: Work, cascades: float) -> int:
    """How many tasks suit so many cascades."""
    return task_count(cascades, *TASK_CASCADES, work.engine.cores)


def shard_bundles(work: Work, selection: Selection) -> list[list[Shard]]:
    """The shards that may have covered cascades, as tasks."""
    shards = [shard for shard in work.store.shards.values() if selection.has_months(np.array([*shard.cascades])).any()]
    count = tasks_for(work, sum(shard.counts.cascades for shard in shards))
    return even_bundles(shards, lambda shard: shard.counts.cascades, count)


def _columns(rows: pa.Table) -> tuple[pa.Array, Columns]:
    """The distinct spellings, and the columns with places among those in `subreddit`."""
    spellings, places = profiles.encode(rows["subreddit"])
    return spellings, {name: places if name == "subreddit" else rows[name].to_numpy() for name in rows.column_names}


def _as_table(spellings: pa.Array, columns: Columns) -> pa.Table:
    return pa.table(columns | {"subreddit": spellings.take(columns["subreddit"])})


def spill_profiles(folder: Folder, rows: pa.Table, parts: int, place: int) -> tuple[exchange.Spill, Columns]:
    """Combine cascades into profiles, and spill those by subreddit. Each task, by its `place`, has its own part
    for cascades with no subreddit, which need not meet."""
    spellings, columns = _columns(rows)
    columns, _ = profiles.combine(columns | {"cascades": np.ones(len(rows), np.int64)})
    keys = profiles.keys_of(spellings)
    part_of = np.where(keys.is_valid().to_numpy(zero_copy_only=False), hash_labels(keys), place) % parts
    return exchange.spill(folder, _as_table(spellings, columns), part_of[columns["subreddit"]], parts), columns


def gather_profiles(folder: Folder, wanted: Sequence[exchange.Slice]) -> tuple[Subreddits, Columns]:
    """One part's profiles, each with its `group`."""
    held: list[pa.Table] = []
    limit = _COMBINED_PAST
    for rows in exchange.read_slices(folder, wanted):
        held.append(rows)
        if sum(map(len, held)) > limit:
            spellings, columns = _columns(pa.concat_tables(held))
            held = [_as_table(spellings, profiles.combine(columns)[0])]
            limit = max(limit, 2 * len(held[0]))
    spellings, columns = _columns(pa.concat_tables(held))
    subreddits = profiles.subreddits_of(spellings, columns.pop("subreddit"), columns["cascades"])
    return subreddits, columns | {"group": subreddits.of_row}


def named(columns: Columns) -> Columns:
    """The profiles that belong to a subreddit."""
    has_group = columns["group"] != profiles.NO_GROUP
    return columns if has_group.all() else profiles.take(columns, has_group)


class Histogram(NamedTuple):
    """Some cascades by a whole number, in order. Small enough for the driver."""

    values: Ints
    cascades: Ints
    weights: Ints  # The work that they make for a later task.

    @classmethod
    def of(cls, values: Ints, cascades: Ints, weights: Ints | None = None) -> "Histogram":
        """Of rows that each stand for some cascades."""
        least = values.min(initial=2**62)
        counts, work = (np.bincount(values - least, each).astype(np.int64) for each in (cascades, weights))
        found = np.flatnonzero(counts)
        return cls(found + least, counts[found], work[found])

    @classmethod
    def merged(cls, parts: Iterable["Histogram"]) -> "Histogram":
        """Of all the parts' cascades."""
        return cls.of(*map(np.concatenate, zip(*parts, strict=True)))

    def cuts(self, parts: int) -> Ints:
        """The values at which the parts after the first start, so that each has about the same work."""
        ends = np.cumsum(self.weights)
        return self.values[np.searchsorted(ends, np.arange(1, parts) * ends[-1] / parts)]

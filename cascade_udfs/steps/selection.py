"""The cascades that an analysis covers."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cascade_udfs.growth.streams import UNIFORM_BITS, substreams
from cascade_udfs.settings import Settings
from cascade_udfs.summaries import profiles
from cascade_udfs.trees.batches import UNKNOWN_MONTH, month_number
from cascade_udfs.trees.compiled import Flags, Floats, Ints


class Selection(NamedTuple):
    """`subreddits` are in lower case. An unknown month is in no range of months."""

    subreddits: tuple[str, ...]
    since: str | None
    until: str | None
    complete_only: bool

    @classmethod
    def of(cls, settings: Settings) -> "Selection":
        """Give the selection that the settings make."""
        return cls(settings.subreddits, settings.since, settings.until, settings.complete_only)

    def has_months(self, months: Ints) -> Flags:
        """Say whether each month is covered."""
        if not (self.since or self.until):
            return np.ones(len(months), np.bool_)
        first = month_number(self.since or "1970-01")
        last = month_number(self.until or "9999-12")
        return (months >= first) & (months <= last) & (months != UNKNOWN_MONTH)

    def columns_for(self, wanted: Sequence[str]) -> list[str]:
        """Give the wanted columns, and those that `among` looks at."""
        columns = [*wanted, "size"]
        if self.since or self.until:
            columns.append("month")
        if self.complete_only:
            columns.append("orphans")
        if self.subreddits:
            columns.append("subreddit")
        return list(dict.fromkeys(columns))

    def among(self, rows: pa.Table) -> pa.Table:
        """Give the covered cascades. Without a column `month`, the caller answers for that."""
        is_kept = rows["size"].to_numpy() > 1
        if "month" in rows.column_names:
            is_kept &= self.has_months(rows["month"].to_numpy())
        if self.complete_only:
            is_kept &= rows["orphans"].to_numpy() == 0
        if self.subreddits:
            is_kept &= places_among(rows["subreddit"], self.subreddits) < len(self.subreddits)
        if is_kept.all():
            return rows
        return rows.filter(is_kept)


def places_among(subreddits: pa.ChunkedArray, names: Sequence[str]) -> Ints:
    """Give each row's place among some subreddits, in any letter case. Other rows have the place after the last."""
    spellings, spelling_of_row = profiles.encode(subreddits)
    keys = profiles.keys_of(pa.array(names, pa.string()))
    places = pc.index_in(profiles.keys_of(spellings), keys, skip_nulls=True)
    return places.fill_null(len(keys)).to_numpy().astype(np.int64)[spelling_of_row]


def draws_of(threads: pa.ChunkedArray) -> Floats:
    """Give each thread a number from 0 to 1 that looks random and depends on its id alone. Samples go by it."""
    hashes = substreams(0, np.array(threads, np.int64)).view(np.uint64)
    return (hashes >> np.uint64(64 - UNIFORM_BITS)) * 2.0**-UNIFORM_BITS

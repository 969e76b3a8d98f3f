"""An input whose comments mostly lack their parents gets a warning, since that is how a misread parent column shows."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from cascade_udfs.errors import listed

_LEAST_ORPHANS = 5
_SUSPECT_SHARE = 0.4  # Top-level comments, about half of all, are seldom orphans.
_ROUNDING = 1e-6  # Shares of a thread need not add up to exactly its whole.


@dataclass(frozen=True)
class OrphanCount:
    """So many of some comments are orphans. The numbers have fractions where inputs share a thread."""

    orphans: float = 0.0
    comments: float = 0.0

    def __add__(self, other: "OrphanCount") -> "OrphanCount":
        return OrphanCount(self.orphans + other.orphans, self.comments + other.comments)

    @property
    def is_suspect(self) -> bool:
        """Say whether there are enough orphans for a warning."""
        return self.orphans >= max(_LEAST_ORPHANS, _SUSPECT_SHARE * self.comments) - _ROUNDING


def by_input(runs: pa.Table, threads: pa.Table) -> dict[int, OrphanCount]:
    """Give each input's orphans and comments. A thread's are shared among its inputs by their rows."""
    if not len(runs):
        return {}
    thread_orphans = threads["orphans"].to_numpy()
    thread_comments = threads["comments"].to_numpy()
    thread_rows = thread_comments + threads["posts"].to_numpy() + threads["duplicates"].to_numpy()

    thread_of_run = np.searchsorted(threads["thread"].to_numpy(), runs["thread"].to_numpy())
    share_of_thread = runs["rows"].to_numpy() / thread_rows[thread_of_run]

    input_of_run = runs["input"].to_numpy()
    first_input = int(input_of_run.min())
    place_of_run = input_of_run - first_input
    orphans = np.bincount(place_of_run, share_of_thread * thread_orphans[thread_of_run])
    comments = np.bincount(place_of_run, share_of_thread * thread_comments[thread_of_run])

    counts = {}
    for place in np.flatnonzero(comments).tolist():
        counts[first_input + place] = OrphanCount(float(orphans[place]), float(comments[place]))
    return counts


def warnings_for(counts_by_name: Mapping[str, OrphanCount]) -> list[str]:
    """Give one warning that names every input with too many orphans, or none if there is no such input."""
    suspects = []
    total = OrphanCount()
    for name, count in sorted(counts_by_name.items()):
        if count.is_suspect:
            suspects.append(name)
            total += count
    if not suspects:
        return []
    return [
        f"{listed(suspects)}: {total.orphans:,.0f} of {total.comments:,.0f} comments are orphans, whose parents are "
        "not in their threads. Either these comments are a sample, or the id and parent columns do not match. "
        "If the columns are wrong, name the right ones with --columns id=NAME,parent_id=NAME"
    ]

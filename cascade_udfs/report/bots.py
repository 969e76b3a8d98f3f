"""A bot that comments in every thread shows as a lack of the smallest threads."""

from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from cascade_udfs.errors import listed
from cascade_udfs.report.tables import Tables
from cascade_udfs.report.wording import Wording
from cascade_udfs.schemas import ENTROPY
from cascade_udfs.settings import ALL

_MANY = 0.05  # Of the threads. Real subreddits have from 10% to over 90% of size 2.
_TIMES_FEWER = 8
_LEAST_EXPECTED = 15  # Threads of size 2. Chance does not bring so many down to an eighth.


class _Smallest(NamedTuple):
    """So many of some cascades have size 2."""

    of_size_2: int
    cascades: int

    @property
    def share(self) -> float:
        return self.of_size_2 / max(self.cascades, 1)

    def is_far_below(self, expected: float) -> bool:
        return expected >= _LEAST_EXPECTED and self.of_size_2 * _TIMES_FEWER <= expected


def _smallest(ranks: pa.Table) -> dict[str, _Smallest]:
    """Give the counts by subreddit, largest first."""
    counts = {}
    for row in ranks.sort_by([("cascades", "descending"), ("subreddit", "ascending")]).to_pylist():
        counts[row["subreddit"]] = _Smallest(row["cascades"] - row["ranked"], row["cascades"])
    return counts


def _of_size_3(tables: Tables, subreddits: list[str]) -> dict[str, int]:
    rows = tables.where(ENTROPY, ["subreddit", "size", "cascades"], pc.field("size") == 3, subreddits)
    return dict(zip(rows["subreddit"].to_pylist(), rows["cascades"].to_pylist(), strict=True))


def _evidence(own: _Smallest, everyone: _Smallest, of_size_3: int) -> str | None:
    """Say what makes a subreddit's threads of size 2 too few, if anything does."""
    others = _Smallest(everyone.of_size_2 - own.of_size_2, everyone.cascades - own.cascades)
    if others.of_size_2 >= _LEAST_EXPECTED and others.share >= _MANY and own.is_far_below(others.share * own.cascades):
        return f"{own.share:.1%} of its threads, against {others.share:.0%} elsewhere"
    # There may be no others, or they may have bots too. Then the threads of size 2 are found at size 3.
    if own.is_far_below(of_size_3):
        return f"{own.of_size_2:,}, against {of_size_3:,} that are one larger"
    return None


def bot_warnings(tables: Tables, ranks: pa.Table, wording: Wording) -> list[str]:
    """Give one warning that names the subreddits with almost no threads of size 2, or none. See `Estimates.ranks`."""
    has_few = pc.field("cascades") - pc.field("ranked") < pc.field("cascades").cast(pa.float64()) * _MANY
    suspects = _smallest(ranks.filter(has_few))
    if not suspects:
        return []
    everyone = _smallest(ranks.filter(pc.field("subreddit") == ALL))[ALL]
    of_size_3 = _of_size_3(tables, list(suspects))
    found = {}
    for subreddit, own in suspects.items():
        evidence = _evidence(own, everyone, of_size_3.get(subreddit, 0))
        if evidence:
            found[subreddit] = f"{wording.name(subreddit)} ({evidence})"
    if len(found) > 1:
        found.pop(ALL, None)
    if not found:
        return []
    return [
        f"There are almost no {wording.smallest_threads} in {listed(list(found.values()))}. A bot that comments in "
        "every thread does that, and makes threads look less viral. If there is one, leave it out, as with "
        "--exclude-authors AutoModerator."
    ]

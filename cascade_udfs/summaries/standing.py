"""How a set of cascades stands: its means, and its rank among cascades of the same size, with a standard error.

`monthly` and `groups` both have these columns. They follow from *sums*, which are whole numbers and add up exactly.
"""

from collections.abc import Sequence

import numpy as np

from cascade_udfs.summaries.grouping import Groups, from_limbs, grouped
from cascade_udfs.summaries.plans import SMALLEST_FITTED
from cascade_udfs.summaries.profiles import Columns, joined, take
from cascade_udfs.summaries.tables import RANK_SCALE
from cascade_udfs.trees.compiled import Floats, Ints

EVERY_MONTH = -2  # Below every month, and below that of cascades whose month is unknown.
RANK_SUMS = ("rank 0", "rank 1", "rank 2", "square 0", "square 1", "square 2")  # The columns of `rank_sums`.


def _as_limbs(name: str, limbs: Ints) -> Columns:
    return {f"{name} {place}": limbs[:, place] for place in range(3)}


def limbs_in(sums: Columns, name: str) -> Ints:
    """The limbs of `virality`, `rank` or `square`."""
    return np.column_stack([sums[f"{name} {place}"] for place in range(3)])


def score_sums(groups: Groups, profiles: Columns) -> Columns:
    """The sums that need no other cascades."""
    cascades = profiles["cascades"]
    factors = {"cascades": 1, "ranked": profiles["size"] >= SMALLEST_FITTED, "size": profiles["size"]}
    sums = {name: groups.sums(cascades * each) for name, each in (factors | {"depth": profiles["depth"]}).items()}
    return sums | _as_limbs("virality", groups.limbs(profiles["virality"], cascades))


def rank_sums(groups: Groups, mid_ranks: Floats, cascades: Ints) -> Columns:
    """The sums of mid-ranks less ½, and of their squares. Cascades of size 2 all have ½, and so add nothing."""
    centred = (mid_ranks - 0.5) * RANK_SCALE
    return _as_limbs("rank", groups.limbs(centred, cascades)) | _as_limbs("square", groups.limbs(centred**2, cascades))


def added_up(parts: Sequence[Columns], *keys: str) -> Columns:
    """One row for each value of the keys, in order."""
    rows = joined(parts)
    groups = grouped(*(rows[key] - rows[key].min(initial=0) for key in keys))
    return {name: column[groups.firsts] if name in keys else groups.sums(column) for name, column in rows.items()}


def with_every_month(sums: Columns) -> Columns:
    """Sums by `group` and `month`, with one more row for each group: that of all its months."""
    totals = added_up([sums | {"month": np.full(len(sums["month"]), EVERY_MONTH)}], "group", "month")
    both = joined([totals, sums])
    return take(both, np.argsort(both["group"], kind="stable"))


def columns_of(sums: Columns) -> Columns:
    """The columns that both kinds of sums give. `rank` is NaN with no ranked cascade, and `rank_se` with under two."""
    cascades, ranked = sums["cascades"], np.where(sums["ranked"] > 0, sums["ranked"], np.nan)
    mean, mean_square = (from_limbs(limbs_in(sums, name)) / ranked for name in ("rank", "square"))
    variance = mean_square - mean**2
    variance[variance < 1e-13 * mean_square] = 0  # What rounding leaves of equal ranks.
    return {
        "cascades": cascades,
        "comments": sums["size"] - cascades,
        "size_mean": sums["size"] / cascades,
        "depth_mean": sums["depth"] / cascades,
        "virality_mean": from_limbs(limbs_in(sums, "virality")) / cascades,
        "ranked": sums["ranked"],
        "rank": mean / RANK_SCALE + 0.5,
        "rank_se": np.sqrt(variance / np.where(ranked > 1, ranked - 1, np.nan)) / RANK_SCALE,
    }

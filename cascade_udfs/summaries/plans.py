"""Which cascades each subreddit's fit takes, and their scores in the form that KS needs."""

from typing import NamedTuple

import numpy as np

from cascade_udfs.summaries.grouping import grouped, ranks_of
from cascade_udfs.summaries.profiles import Columns
from cascade_udfs.summaries.ranks import Ranked
from cascade_udfs.trees.compiled import Flags, Floats, Ints

SMALLEST_FITTED = 3  # Every model grows the same tree of two nodes.
ALWAYS_FITTED_UP_TO = 100
_RUNS_PER_DOUBLING, _MIX_RUNS_PER_DOUBLING = 4096, 64


class Cuts(NamedTuple):
    """For each group, the size up to which cascades are fitted, and how many those are."""

    max_size: Ints
    cascades: Ints


def cuts(sizes: Ranked, groups: int, max_size: int) -> Cuts:
    """A fit takes cascades up to the 95th percentile of size, with the very arithmetic of `numpy.percentile`."""
    position = (sizes.total - 1) * 0.95
    low, high, part = np.zeros((3, groups))
    for bound, place in ((low, np.floor(position)), (high, np.minimum(np.floor(position) + 1, sizes.total - 1))):
        rows = (sizes.below <= place) & (place < sizes.below + sizes.cascades)
        bound[sizes.group[rows]] = sizes.value[rows]
    part[sizes.group] = position - np.floor(position)
    percentile = np.where(part >= 0.5, high - (high - low) * (1 - part), low + (high - low) * part)
    cut = np.minimum(np.maximum(np.floor(percentile), ALWAYS_FITTED_UP_TO), max_size).astype(np.int64)
    fitted = is_fitted(sizes.value, cut[sizes.group])
    return Cuts(cut, np.bincount(sizes.group, sizes.cascades * fitted, groups).astype(np.int64))


def is_fitted(sizes: Ints, max_size: Ints | int) -> Flags:
    """Whether a fit takes cascades of each size."""
    return (sizes >= SMALLEST_FITTED) & (sizes <= max_size)


def score_runs(group: Ints, low: Floats, high: Floats, cascades: Ints, every_score: bool) -> Columns:
    """Each group's scores in ascending runs, from single scores or from the runs of several parts.

    Unless `every_score`, scores within 0.017% of each other form one run, so that their number is bounded.
    """
    run = ranks_of(low) if every_score else np.floor(np.log2(low) * _RUNS_PER_DOUBLING).astype(np.int64)
    runs = grouped(group, run)
    lowest, highest = low[runs.firsts], high[runs.firsts]
    np.minimum.at(lowest, runs.of_row, low)
    np.maximum.at(highest, runs.of_row, high)
    return {"group": group[runs.firsts], "low": lowest, "high": highest, "cascades": runs.sums(cascades)}


def mixes(group: Ints, size: Ints, virality: Floats, cascades: Ints) -> Columns:
    """Each group's cascades by size and score, in order. Scores within about 1% count as the least of them.

    The mixes of several parts give that of the whole, when they are passed in again.
    """
    cells = grouped(group, size, np.floor(np.log2(virality) * _MIX_RUNS_PER_DOUBLING).astype(np.int64))
    lowest = virality[cells.firsts]
    np.minimum.at(lowest, cells.of_row, virality)
    return {
        "group": group[cells.firsts],
        "size": size[cells.firsts],
        "virality": lowest,
        "cascades": cells.sums(cascades),
    }

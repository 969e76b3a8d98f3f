"""The distinct values of a metric in each group, with the cascades below each. Medians and CCDFs follow from them."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cascade_udfs.summaries.grouping import grouped, ranks_of
from cascade_udfs.trees.compiled import Flags, Floats, Ints

# A longer curve keeps a row wherever it crosses one of these levels: some evenly spaced, the rest in log.
LONGEST_CURVE = 10_000
_EVEN_LEVELS, _LOG_LEVELS = 2_500, 7_400


class Ranked(NamedTuple):
    """One row for each distinct value of each group, in order."""

    group: Ints
    value: NDArray[Any]
    cascades: Ints
    below: Ints
    total: Ints  # Of its group.

    def take(self, rows: Flags | Ints) -> "Ranked":
        """Some of the rows."""
        return Ranked(*(column[rows] for column in self))

    def among(self, below: int, total: int) -> "Ranked":
        """These rows as one range of values of a larger group, which has `below` cascades under the range."""
        return self._replace(below=self.below + below, total=np.full(len(self.total), total))

    def mid_ranks(self) -> Floats:
        """The share of its group that is below each row, with ties counted as half."""
        return (self.below + self.cascades / 2) / self.total

    def medians(self, groups: int) -> Floats:
        """Each group's median. Those of several ranges of values add up to that of the whole."""
        medians = np.zeros(groups)
        for position in ((self.total - 1) // 2, self.total // 2):
            rows = np.flatnonzero((self.below <= position) & (position < self.below + self.cascades))
            medians[self.group[rows]] += self.value[rows] / 2
        return medians

    def crosses_level(self) -> Flags:
        """Whether a thinned curve keeps each row."""
        at_or_above = self.total - self.below
        above = at_or_above - self.cascades

        def level(count: Ints) -> Floats:
            return np.floor(_EVEN_LEVELS * count / self.total + _LOG_LEVELS * np.log1p(count) / np.log1p(self.total))

        return (level(at_or_above) != level(above)) | (self.below == 0) | (above == 0)

    def thinned(self) -> "Ranked":
        """Every row of a short curve, and enough of a long one to keep its shape."""
        lengths = np.bincount(self.group)
        if lengths.max(initial=0) <= LONGEST_CURVE:
            return self
        kept = lengths[self.group] <= LONGEST_CURVE
        kept[~kept] = self.take(~kept).crosses_level()
        return self.take(kept)


def rank(group: Ints, values: NDArray[Any], cascades: Ints) -> tuple[Ranked, Ints]:
    """Rank values that each stand for some cascades. Also gives each one's row in the result.

    >>> ranked, rows = rank(np.array([0, 0, 0]), np.array([2.5, 1.0, 2.5]), np.array([1, 4, 1]))
    >>> ranked.value, ranked.below, rows
    (array([1. , 2.5]), array([0, 4]), array([1, 0, 1]))
    """
    groups = grouped(group, ranks_of(values))
    group, counts = group[groups.firsts], groups.sums(cascades)
    ends = np.append(0, np.cumsum(counts))
    lengths = np.bincount(group)
    bounds = ends[np.append(0, np.cumsum(lengths))]
    below, total = ends[:-1] - np.repeat(bounds[:-1], lengths), np.repeat(np.diff(bounds), lengths)
    return Ranked(group, values[groups.firsts], counts, below, total), groups.of_row

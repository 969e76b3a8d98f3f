"""Cascades counted by a whole number. Such counts are small enough for the driver."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from cascade_udfs.summaries.ranks import Ranked, rank
from cascade_udfs.trees.compiled import Ints


class Histogram(NamedTuple):
    """The values that some cascades have, in ascending order."""

    values: Ints
    cascades: Ints
    weights: Ints  # The work that they make for a later task.

    @classmethod
    def of(cls, values: Ints, cascades: Ints | None = None, weights: Ints | None = None) -> "Histogram":
        """Count rows. Unless `cascades` and `weights` say otherwise, each is one cascade and weighs one."""
        least = values.min(initial=2**62)
        counts = np.bincount(values - least, cascades).astype(np.int64)
        work = np.bincount(values - least, weights).astype(np.int64)
        occurring = np.flatnonzero(counts)
        return cls(occurring + least, counts[occurring], work[occurring])

    @classmethod
    def merged(cls, parts: Iterable["Histogram"]) -> "Histogram":
        """Count the cascades of all the parts."""
        empty = cls.of(np.empty(0, np.int64))
        return cls.of(*map(np.concatenate, zip(empty, *parts, strict=True)))

    def cuts(self, parts: int) -> Ints:
        """Give the values at which the parts after the first start, so that each has about the same work."""
        ends = np.cumsum(self.weights)
        return self.values[np.searchsorted(ends, np.arange(1, parts) * ends[-1] / parts)]

    def ranked(self) -> Ranked:
        """Give the values with the cascades below each, as one group."""
        ranked, _ = rank(np.zeros_like(self.values), self.values, self.cascades)
        return ranked

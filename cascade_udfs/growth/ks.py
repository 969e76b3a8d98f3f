"""The two-sample Kolmogorov-Smirnov statistic against a set of real scores, and the paper's direct fit."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cascade_udfs.growth.resampling import Singles, bins_of
from cascade_udfs.growth.simulate import grown_virality
from cascade_udfs.growth.streams import stream
from cascade_udfs.trees.compiled import Floats, Ints, compiled_loop


class Target(NamedTuple):
    """Real cascades: how many have each size, and how many fall in each of some ascending runs of scores.

    Two step functions are furthest apart just below or at a step of either one. So KS is exact where each
    run is one score (`low == high`), and is otherwise short by at most the share of the fullest run.
    """

    sizes: Ints
    size_counts: Ints
    low: Floats
    high: Floats
    counts: Ints

    def steps(self) -> Floats:
        """The real CDF just below the first run, at its end, just below the second, and so on."""
        return np.repeat(np.append(0, np.cumsum(self.counts)), 2)[1:-1] / self.counts.sum()

    def edges(self) -> Floats:
        """For each of `steps`, the largest score that it counts."""
        return np.column_stack([np.nextafter(self.low, 0), self.high]).ravel()

    def coarsened(self, runs: int) -> "Target":
        """The same, with light runs joined. A joined run holds less than 2 / `runs` of the cascades."""
        ends = np.cumsum(self.counts)
        share = ends[-1] / runs
        heavy = self.counts >= share
        band = (ends - self.counts) // share
        starts = np.flatnonzero(np.append(True, (band[1:] != band[:-1]) | heavy[1:]))
        return self._replace(
            low=self.low[starts],
            high=np.maximum.reduceat(self.high, starts),
            counts=np.add.reduceat(self.counts, starts),
        )


@compiled_loop
def two_sample_ks(one: Floats, other: Floats) -> float:
    """The largest gap between the CDFs of two sorted samples of equal length.

    >>> two_sample_ks(np.array([1.0, 1, 2, 3]), np.array([1.0, 3, 3, 3]))
    0.5
    """
    in_one = in_other = largest = 0
    while in_one < len(one) and in_other < len(other):
        score = min(one[in_one], other[in_other])
        while in_one < len(one) and not one[in_one] > score:
            in_one += 1
        while in_other < len(other) and not other[in_other] > score:
            in_other += 1
        largest = max(largest, abs(in_one - in_other))
    return largest / len(one)


def cdf_gaps(target: Target, scores: Floats) -> Floats:
    """The CDF of the scores less that of the target, at each of its edges."""
    return np.searchsorted(np.sort(scores), target.edges(), side="right") / len(scores) - target.steps()


def direct_replicates(target: Target, model: str, gamma: float, replicates: int, key: int, extremes: Singles) -> Floats:
    """KS of each replicate, which grows one tree of the same size for every real cascade. Fills in `extremes`."""
    sizes = np.repeat(target.sizes, target.size_counts)
    statistics, mean_gaps = np.empty(replicates), np.zeros(2 * len(target.low))
    for replicate in range(replicates):
        gaps = cdf_gaps(target, grown_virality(model, gamma, sizes, stream(key, replicate)))
        statistics[replicate] = np.abs(gaps).max()
        mean_gaps += gaps / replicates
    np.maximum.at(extremes, bins_of(target.steps()), np.column_stack([mean_gaps, -mean_gaps]).astype(np.float32))
    return statistics


def direct_ks_if_true(target: Target, model: str, gamma: float, replicates: int, key: int) -> float:
    """The mean KS between two sets of grown trees of the target's sizes."""
    sizes = np.repeat(target.sizes, target.size_counts)
    grown = (np.sort(grown_virality(model, gamma, sizes, stream(key, "true", n))) for n in range(replicates + 1))
    return float(np.mean([two_sample_ks(*pair) for pair in pairwise(grown)]))

"""The two-sample Kolmogorov-Smirnov statistic against a set of real scores, and the paper's direct fit."""

from typing import NamedTuple

import numpy as np

from cascade_udfs.growth.simulate import grown_virality
from cascade_udfs.growth.streams import stream
from cascade_udfs.trees.compiled import Floats, Ints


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


def ks_statistic(target: Target, scores: Floats) -> float:
    """The largest gap between the CDF of the target and that of the scores."""
    simulated = np.searchsorted(np.sort(scores), target.edges(), side="right") / len(scores)
    return float(np.abs(simulated - target.steps()).max())


def direct_replicates(target: Target, model: str, gamma: float, replicates: int, key: int) -> Floats:
    """KS of each replicate, which grows one tree of the same size for every real cascade."""
    sizes = np.repeat(target.sizes, target.size_counts)
    grown = (grown_virality(model, gamma, sizes, stream(key, replicate)) for replicate in range(replicates))
    return np.array([ks_statistic(target, scores) for scores in grown])

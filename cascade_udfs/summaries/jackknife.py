"""The interval of a matched difference with clusters as the units, from leaving out one cluster at a time."""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from cascade_udfs.summaries import profiles
from cascade_udfs.summaries.group_cells import Grid, Moments
from cascade_udfs.summaries.grouping import distinct, grouped
from cascade_udfs.summaries.matching import Estimate, weights_of
from cascade_udfs.summaries.profiles import Columns
from cascade_udfs.trees.compiled import Floats, Ints


class Contrast(NamedTuple):
    """One row of `differences`."""

    group: int
    other: int
    metric: str


class Influence(NamedTuple):
    """What some whole clusters do to one contrast. Those of different clusters add up."""

    contrast: Contrast
    clusters: int  # With a cascade that took part.
    cascades: Ints  # For each of the two groups, those that took part.
    squared_cascades: Ints  # For each, the sum of the squares of the clusters' numbers of those.
    squared_shifts: dict[str, list[float]]  # For `score` and `rank`, terms that add up to Σ shift². NaN if undefined.


class _Parts(NamedTuple):
    """The clusters' parts of two groups' cells, with one column for each cluster and size."""

    cluster: Ints  # From 0.
    size: Ints  # A column of the grid.
    cascades: Floats  # With a row for each group.
    excess: dict[str, Floats]


def _side_by_side(sides: list[Columns]) -> _Parts:
    rows = profiles.joined(sides)
    clusters = distinct([rows["cluster"]]).of_row
    parts = grouped(clusters, rows["column"])
    side_of_row = np.repeat([0, 1], [len(side["cluster"]) for side in sides])
    cascades, score_excess, rank_excess = np.zeros((3, 2, len(parts.firsts)))
    cascades[side_of_row, parts.of_row] = rows["cascades"]
    score_excess[side_of_row, parts.of_row] = rows["score excess"]
    rank_excess[side_of_row, parts.of_row] = rows["rank excess"]
    excess = {"score": score_excess, "rank": rank_excess}
    return _Parts(clusters[parts.firsts], rows["column"][parts.firsts], cascades, excess)


def _shifts(moments: Moments, pair: list[int], common: Ints, parts: _Parts, kind: str) -> Floats:
    """Give how far the matched difference moves without each cluster. Only the sizes that a cluster has can change."""
    counts = moments.cascades[pair]
    weights = weights_of(*counts)
    total_weight = weights[common].sum()
    gaps = moments.mean[pair[0]] - moments.mean[pair[1]]
    gaps -= weights[common] @ gaps[common] / total_weight

    counts_left = counts[:, parts.size] - parts.cascades
    weights_left = weights_of(*counts_left)
    falls = parts.excess[kind] / np.maximum(counts_left, 1)
    gaps_left = gaps[parts.size] - falls[0] + falls[1]
    moved = np.bincount(parts.cluster, weights_left * gaps_left - (weights * gaps)[parts.size])
    weight_left = total_weight + np.bincount(parts.cluster, weights_left - weights[parts.size])
    has_common_size = weight_left > 0.25  # The least weight of a size is ½.
    return moved / np.where(has_common_size, weight_left, np.nan)


def _sum_in_two_terms(values: Floats) -> list[float]:
    """Give a sum and what rounding took from it, so that a total does not depend on how clusters were shared out."""
    terms = values.tolist()
    rounded = math.fsum(terms)
    return [rounded, math.fsum([*terms, -rounded])]


def _influence(grid: Grid, contrast: Contrast, rows_of_group: dict[int, Columns]) -> Influence | None:
    pair = [contrast.group, contrast.other]
    common = grid.scores[contrast.metric].common_sizes(pair, grid.sizes)
    is_common = np.zeros(len(grid.sizes), np.bool_)
    is_common[common] = True
    sides = []
    for group in pair:
        rows = rows_of_group[group]
        sides.append(profiles.take(rows, is_common[rows["column"]]))
    if not any(len(side["cluster"]) for side in sides):
        return None

    parts = _side_by_side(sides)
    squared_shifts = {}
    for kind, moments in (("score", grid.scores), ("rank", grid.ranks)):
        squared_shifts[kind] = _sum_in_two_terms(_shifts(moments[contrast.metric], pair, common, parts, kind) ** 2)
    held = np.array([np.bincount(parts.cluster, of_group) for of_group in parts.cascades], np.int64)
    return Influence(contrast, held.shape[1], held.sum(axis=1), (held**2).sum(axis=1), squared_shifts)


def influences(grid: Grid, by_cluster: Columns, metrics: Sequence[str]) -> Iterator[Influence]:
    """Give what some whole clusters do to each contrast in which they take part."""
    by_cluster = by_cluster | {"column": np.searchsorted(grid.sizes, by_cluster["of_size"])}
    for number, metric in enumerate(metrics):
        of_metric = profiles.take(by_cluster, by_cluster["metric"] == number)
        rows_of_group = {}
        for group in grid.groups:
            rows_of_group[group] = profiles.take(of_metric, of_metric["group"] == group)
        for group, other in combinations(grid.groups, 2):
            influence = _influence(grid, Contrast(group, other, metric), rows_of_group)
            if influence is not None:
                yield influence


class Jackknife:
    """All the clusters of one contrast."""

    def __init__(self, parts: Sequence[Influence]) -> None:
        self._parts = parts
        self.clusters = sum(part.clusters for part in parts)
        cascades = np.sum([part.cascades for part in parts], axis=0)
        squared_cascades = np.sum([part.squared_cascades for part in parts], axis=0)
        # For each group, the number of equal clusters that would tell as much.
        self.effective: list[float] = (cascades**2 / squared_cascades).tolist()

    def _freedom(self) -> float:
        """Give Satterthwaite's degrees of freedom for the effective clusters, which are few if one dominates."""
        freedoms = np.array(self.effective) - 1
        variances = 1 / freedoms
        return min(variances.sum() ** 2 / np.sum(variances**2 / freedoms), self.clusters - 1)

    def interval(self, independent: Estimate, kind: str) -> Estimate | None:
        """Give the clustered interval of `score` or `rank`. There is none if one cluster is all that can be matched."""
        terms = []
        for part in self._parts:
            terms.extend(part.squared_shifts[kind])
        variance = math.fsum(terms) * (self.clusters - 1) / self.clusters
        if math.isnan(variance) or independent.value is None or independent.low is None:
            return None
        if math.sqrt(variance) <= 1e-9 * (independent.value - independent.low):
            return independent  # A few clusters that agree exactly do so by chance.
        return Estimate.around(independent.value, variance, self._freedom())

"""Whether a model grows threads like the real ones: the rows of `calibration`."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from cascade_udfs.growth.bands import BAND_STARTS, Band, band_of, bands_up_to
from cascade_udfs.growth.ks import two_sample_ks
from cascade_udfs.growth.simulate import grown_forest
from cascade_udfs.growth.streams import stream, substream, substreams, uniform
from cascade_udfs.trees.compiled import Floats, Ints, compiled
from cascade_udfs.trees.metrics import score_forest

METRICS = ("depth", "virality")
LEAST_IN_BAND, MOST_IN_BAND = 20, 10_000
_NODES_AT_ONCE = 1_000_000
_NODES_PER_REPLICATE = 40_000  # Past this, the replicates share trees.

Scores = dict[str, Floats]  # For each of METRICS, a value for each tree.


class Estimates(NamedTuple):
    """A model's values."""

    of_all_sizes: Floats
    by_band: dict[int, Floats]  # By the number of each band that has its own.


def bands(in_each: Ints, max_size: int) -> dict[Band, int]:
    """The bands that have enough cascades, and all sizes together, with the cascades of each."""
    found = dict(zip(bands_up_to(max_size), in_each.tolist(), strict=True))
    found[BAND_STARTS[0], max_size] = int(in_each.sum())
    return {band: count for band, count in found.items() if count >= LEAST_IN_BAND}


@compiled
def _make_orphans(parents: Ints, offsets: Ints, orphans: Ints, key: int) -> None:
    """Hang so many of each tree's replies on the post, drawn at random, as the real thread's orphans hang there."""
    for tree, wanted in enumerate(orphans):
        if not wanted:
            continue
        end = offsets[tree + 1]
        for node in range(offsets[tree] + 1, end):
            if uniform(substream(key, tree), end - node) * (end - node) < wanted:
                parents[node] = 0
                wanted -= 1


def _grown(model: str, values: Floats, sizes: Ints, orphans: Ints, key: int) -> Scores:
    scores = {metric: np.empty(len(sizes)) for metric in METRICS}
    parts = np.array_split(np.arange(len(sizes)), 1 + int(sizes.sum()) // _NODES_AT_ONCE)
    for number, rows in enumerate(parts):
        parents, offsets = grown_forest(model, values, sizes[rows], stream(key, number))
        _make_orphans(parents, offsets, orphans[rows], stream(key, number, "orphans"))
        of_part = score_forest(parents, offsets)
        for metric in METRICS:
            scores[metric][rows] = getattr(of_part, metric)
    return scores


def _regrown(model: str, by_band: dict[int, Floats], real: Mapping[str, Any], grown: Scores, key: int) -> Scores:
    """Give a set of trees, with those of each band that has its own values grown again from them."""
    scores = {metric: grown[metric].copy() for metric in METRICS}
    band_of_tree = band_of(real["size"])
    for band, values in by_band.items():
        rows = np.flatnonzero(band_of_tree == band)
        of_band = _grown(model, values, real["size"][rows], real["orphans"][rows], stream(key, "band", band))
        for metric in METRICS:
            scores[metric][rows] = of_band[metric]
    return scores


def sets_to_grow(nodes: int, replicates: int) -> int:
    """Give how many trees are grown for each thread of a sample that has so many nodes.

    >>> sets_to_grow(5_000, 10), sets_to_grow(100_000, 10), sets_to_grow(1_000_000, 10)
    (11, 4, 2)
    """
    affordable = math.ceil(replicates * _NODES_PER_REPLICATE / nodes)
    return min(max(affordable, 2), replicates + 1)


def _deals(sets: int, threads: int, replicates: int, key: int) -> Ints:
    """Give, by replicate and thread, the set that its tree is taken from. With too few sets, that is drawn by lot."""
    if sets > replicates:
        return np.repeat(np.arange(1, replicates + 1)[:, None], threads, axis=1)
    return substreams(key, np.arange(replicates * threads)).reshape(replicates, threads) % sets


class _Replicates(NamedTuple):
    """One metric of grown trees, by replicate and thread."""

    grown: Floats
    others: Floats  # No tree is in the same replicate of both this and `grown`.
    by_size: Floats


def _replicates(
    model: str, estimates: Estimates, real: Mapping[str, Any], replicates: int, key: int
) -> dict[str, _Replicates]:
    sizes = real["size"]
    count = sets_to_grow(int(sizes.sum()), replicates)
    sets, sets_by_size = [], []
    for number in range(count):
        sets.append(_grown(model, estimates.of_all_sizes, sizes, real["orphans"], stream(key, number)))
        sets_by_size.append(_regrown(model, estimates.by_band, real, sets[number], stream(key, number)))
    deals = _deals(count, len(sizes), replicates, stream(key, "deals"))
    places = deals * len(sizes) + np.arange(len(sizes))
    by_metric = {}
    for metric in METRICS:
        grown = np.concatenate([trees[metric] for trees in sets])
        by_size = np.concatenate([trees[metric] for trees in sets_by_size])
        in_set_before = places - len(sizes)  # Before the first set comes the last.
        by_metric[metric] = _Replicates(grown[places], grown[in_set_before], by_size[places])
    return by_metric


def _compared(scores: Floats, replicates: _Replicates, rows: Ints) -> dict[str, float]:
    """Give the columns that set the sorted `scores` of some threads beside the trees that were grown for them."""
    grown, others, by_size = (np.sort(trees.take(rows, axis=1)) for trees in replicates)
    return {
        "grown_mean": grown.mean(),
        "ks": np.mean([two_sample_ks(scores, trees) for trees in grown]),
        "ks_if_true": np.mean([two_sample_ks(*pair) for pair in zip(grown, others, strict=True)]),
        "ks_by_size": np.mean([two_sample_ks(scores, trees) for trees in by_size]),
    }


def calibration_rows(
    model: str, estimates: Estimates | None, real: Mapping[str, Any], counts: dict[Band, int], replicates: int, key: int
) -> Iterator[dict[str, Any]]:
    """`real` has the size, attached orphans and METRICS of cascades in a random order. A band takes its first ones.

    A model with no `estimates` grows nothing.
    """
    by_metric = {}
    if estimates is not None:
        by_metric = _replicates(model, estimates, real, replicates, key)
    sizes = real["size"]
    for (first, last), cascades in counts.items():
        rows = np.flatnonzero((sizes >= first) & (sizes <= last))[:MOST_IN_BAND]
        for metric in METRICS:
            scores = np.sort(real[metric][rows]).astype(np.float64)
            row = {"model": model, "metric": metric, "size_from": first, "size_to": last, "cascades": cascades}
            row |= {"compared": len(rows), "real_mean": scores.mean()}
            if by_metric:
                row |= _compared(scores, by_metric[metric], rows)
            yield row

"""Whether a model grows threads like the real ones: the rows of `calibration`."""

import math
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from cascade_udfs.growth.bands import BAND_STARTS, Band, band_of, bands_up_to
from cascade_udfs.growth.ks import two_sample_ks
from cascade_udfs.growth.simulate import grown_forest
from cascade_udfs.growth.streams import stream, substream, uniform
from cascade_udfs.trees.compiled import Floats, Ints, compiled
from cascade_udfs.trees.metrics import score_forest

METRICS = ("depth", "virality")
LEAST_IN_BAND, MOST_IN_BAND = 20, 10_000
_NODES_AT_ONCE = 1_000_000
_NODES_PER_REPLICATE = 5_000  # In a band with more, the replicates of `ks_by_size` share sets of trees.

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


def _grown_by_size(
    model: str, by_band: dict[int, Floats], real: Mapping[str, Any], sets: list[Scores], key: int
) -> list[Scores]:
    """Give the `sets` of trees, with those of each band that has its own values grown again from them.

    A large band has little noise, so it grows fewer sets than there are replicates, and they take turns.
    """
    by_size = [{metric: trees[metric].copy() for metric in METRICS} for trees in sets]
    band_of_tree = band_of(real["size"])
    for band, values in by_band.items():
        rows = np.flatnonzero(band_of_tree == band)
        sizes, orphans = real["size"][rows], real["orphans"][rows]
        affordable = math.ceil(len(sets) * _NODES_PER_REPLICATE / max(sizes.sum(), 1))
        count = min(max(affordable, 2), len(sets))
        for number in range(count):
            of_band = _grown(model, values, sizes, orphans, stream(key, "band", band, number))
            for trees in by_size[number::count]:
                for metric in METRICS:
                    trees[metric][rows] = of_band[metric]
    return by_size


def _compared(scores: Floats, grown: list[Floats], by_size: list[Floats]) -> dict[str, float]:
    """Give the columns that set real scores beside those of each set of trees. All are sorted."""
    return {
        "grown_mean": float(np.mean(grown[1:])),
        "ks": float(np.mean([two_sample_ks(scores, trees) for trees in grown[1:]])),
        "ks_if_true": float(np.mean([two_sample_ks(*pair) for pair in pairwise(grown)])),
        "ks_by_size": float(np.mean([two_sample_ks(scores, trees) for trees in by_size])),
    }


def _sorted(sets: list[Scores], metric: str, rows: Ints) -> list[Floats]:
    return [np.sort(trees[metric][rows]) for trees in sets]


def calibration_rows(
    model: str, estimates: Estimates | None, real: Mapping[str, Any], counts: dict[Band, int], replicates: int, key: int
) -> Iterator[dict[str, Any]]:
    """`real` has the size, attached orphans and METRICS of cascades in a random order. A band takes its first ones.

    A model with no `estimates` grows nothing. One set of trees more than `replicates` gives each set another to be
    compared with.
    """
    sizes = real["size"]
    sets, sets_by_size = [], []
    if estimates is not None:
        for number in range(replicates + 1):
            sets.append(_grown(model, estimates.of_all_sizes, sizes, real["orphans"], stream(key, number)))
        sets_by_size = _grown_by_size(model, estimates.by_band, real, sets[1:], key)
    for (first, last), cascades in counts.items():
        rows = np.flatnonzero((sizes >= first) & (sizes <= last))[:MOST_IN_BAND]
        for metric in METRICS:
            scores = np.sort(real[metric][rows]).astype(np.float64)
            row = {"model": model, "metric": metric, "size_from": first, "size_to": last, "cascades": cascades}
            row |= {"compared": len(rows), "real_mean": scores.mean()}
            if sets:
                row |= _compared(scores, _sorted(sets, metric, rows), _sorted(sets_by_size, metric, rows))
            yield row

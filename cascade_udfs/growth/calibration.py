"""Whether a model grows threads like the real ones: the rows of `calibration`."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from cascade_udfs.growth.ks import two_sample_ks
from cascade_udfs.growth.simulate import grown_forest
from cascade_udfs.growth.streams import stream
from cascade_udfs.trees.compiled import Floats, Ints
from cascade_udfs.trees.metrics import score_forest

METRICS = ("depth", "virality")
BAND_STARTS = (3, 6, 11, 21, 51, 101)
LEAST_IN_BAND, MOST_IN_BAND = 20, 10_000

Band = tuple[int, int]  # Its least and greatest size.


def band_of(sizes: Ints) -> Ints:
    """The number of each size's band.

    >>> band_of(np.array([3, 5, 6, 500]))
    array([0, 0, 1, 5])
    """
    return np.searchsorted(BAND_STARTS, sizes, "right") - 1


def bands(in_each: Ints, max_size: int) -> dict[Band, int]:
    """The bands that have enough cascades, and all sizes together, with the cascades of each."""
    ends = [min(start - 1, max_size) for start in BAND_STARTS[1:]] + [max_size]
    found = dict(zip(zip(BAND_STARTS, ends, strict=True), in_each.tolist(), strict=True))
    found[BAND_STARTS[0], max_size] = int(in_each.sum())
    return {band: count for band, count in found.items() if count >= LEAST_IN_BAND}


def _grown(model: str, values: Floats, sizes: Ints, key: int) -> dict[str, Floats]:
    parts = np.array_split(sizes, 1 + int(sizes.sum()) // 1_000_000)
    scores = [score_forest(*grown_forest(model, values, part, stream(key, n))) for n, part in enumerate(parts)]
    return {metric: np.concatenate([getattr(each, metric) for each in scores]) for metric in METRICS}


def calibration_rows(
    model: str, values: Floats | None, real: Mapping[str, Any], counts: dict[Band, int], replicates: int, key: int
) -> Iterator[dict[str, Any]]:
    """`real` has the size and the METRICS of cascades in a random order, of which a band takes its first ones.

    A model with no `values` grows nothing. One set of trees more than `replicates` gives each set another to be
    compared with.
    """
    sizes = real["size"]
    sets = [] if values is None else [_grown(model, values, sizes, stream(key, n)) for n in range(replicates + 1)]
    for (first, last), cascades in counts.items():
        rows = np.flatnonzero((sizes >= first) & (sizes <= last))[:MOST_IN_BAND]
        for metric in METRICS:
            scores, grown = np.sort(real[metric][rows]), [np.sort(each[metric][rows]) for each in sets]
            row = {"model": model, "metric": metric, "size_from": first, "size_to": last, "cascades": cascades}
            row |= {"compared": len(rows), "real_mean": scores.mean()}
            if grown:
                row["grown_mean"] = np.mean(grown[1:])
                row["ks"] = np.mean([two_sample_ks(scores, each) for each in grown[1:]])
                row["ks_if_true"] = np.mean([two_sample_ks(*pair) for pair in pairwise(grown)])
            yield row

"""Three shuffles: by subreddit, by size, and by score.

A subreddit's rows come from its own cascades, but for its ranks. Those, and the rows of ALL, need every cascade.
So that no task holds them all, they are cut into ranges of size and then of score, by histograms counted first.
"""

from functools import partial

import numpy as np

from cascade_udfs.steps.ends import Ends
from cascade_udfs.steps.selection import Selection
from cascade_udfs.steps.summarize import udfs
from cascade_udfs.steps.summarize.overall import rows_of_all
from cascade_udfs.steps.summarize.udfs import ScoreRange, ScoreRanges
from cascade_udfs.summaries.histogram import Histogram
from cascade_udfs.summaries.tables import METRICS, SCORES

_SHUFFLES = 3


def _score_ranges(ends: Ends, histograms: dict[str, Histogram]) -> ScoreRanges:
    """Cut each score's bands into ranges of about the same work."""
    cuts = {}
    ranges = []
    for metric in SCORES:
        bands = histograms[metric]
        cuts[metric] = bands.cuts(ends.tasks_for(bands.weights.sum()))
        cascades_below = np.append(0, np.cumsum(bands.cascades))
        for first_band in [0, *np.searchsorted(bands.values, cuts[metric])]:
            ranges.append(ScoreRange(metric, int(cascades_below[first_band])))
    return ScoreRanges(cuts, ranges)


def summarize(ends: Ends, selection: Selection) -> None:
    """Make the tables of `schemas.SUMMARIES`."""
    cascades = ends.source.count(selection)
    with ends.progress("summarize: counting", cascades, "cascades"):
        counted = ends.source.scan(selection, METRICS, udfs.count_metrics).values(udfs.HISTOGRAMS)
    histograms = {}
    for metric in METRICS:
        histograms[metric] = Histogram.merged(of_partition[metric] for of_partition in counted)
    if not len(histograms["size"].values):
        return

    parts = ends.tasks_for(histograms["size"].cascades.sum())
    size_cuts = histograms["size"].cuts(parts)
    score_ranges = _score_ranges(ends, histograms)
    ranks = {"size": histograms["size"].ranked(), "depth": histograms["depth"].ranked()}
    output = ends.sink.output
    with ends.progress("summarize", _SHUFFLES * parts, "tasks"):
        summarized = ends.sink.save(
            ends.source.scan(selection, udfs.SCANNED, partial(udfs.make_profiles, parts=parts))
            .repartition(parts)
            .map_parts(udfs.summarize_subreddits, size_cuts, output)
            .repartition(parts)
            .map_parts(udfs.rank_within_sizes, score_ranges)
            .repartition(max(parts, len(score_ranges.ranges)))
            .map_parts(udfs.rank_scores, score_ranges, ranks, output)
        )
    of_all = rows_of_all(
        histograms,
        summarized.values(udfs.SUMS_OF_ALL),
        summarized.values(udfs.SIZES_OF_ALL),
        summarized.values(udfs.SCORES_OF_ALL),
    )
    for table, rows in of_all.items():
        ends.sink.add(table, rows)

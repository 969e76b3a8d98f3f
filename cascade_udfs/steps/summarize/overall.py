"""The rows of ALL, which the driver puts together from the small shares that each stage sends it."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from cascade_udfs import schemas
from cascade_udfs.settings import ALL
from cascade_udfs.steps.summarize.rows import as_rows, monthly, totals, virality_ranks
from cascade_udfs.summaries import profiles, standing
from cascade_udfs.summaries import tables as kernels
from cascade_udfs.summaries.histogram import Histogram
from cascade_udfs.summaries.profiles import Columns
from cascade_udfs.summaries.ranks import LONGEST_CURVE, Ranked
from cascade_udfs.summaries.tables import METRICS, SCORES
from cascade_udfs.trees.compiled import Ints


class SizesShare(NamedTuple):
    """From all cascades of a range of sizes."""

    scores: Columns
    entropy: Columns
    surface: Columns
    rank_sums: Columns  # By month.


class ScoresShare(NamedTuple):
    """From all cascades of a range of one score."""

    metric: str
    curve: Ranked  # Thinned, if it is too long even alone.
    distinct_values: int
    median: float  # Zero, unless the range holds it.
    moments: dict[str, Ints]


def _curve(ranges: list[ScoresShare]) -> Ranked:
    curves = [share.curve for share in ranges]
    curve = Ranked(*map(np.concatenate, zip(*curves, strict=True)))
    if sum(share.distinct_values for share in ranges) > LONGEST_CURVE:
        return curve.take(curve.crosses_level())
    return curve


def rows_of_all(
    histograms: dict[str, Histogram],
    of_partitions: list[Columns],
    of_sizes: list[SizesShare],
    of_ranges: list[ScoresShare],
) -> dict[schemas.Table, pa.Table]:
    """Give ALL's rows of each summary table. Shares of ranges come in the order of their ranges."""
    of_scores: dict[str, list[ScoresShare]] = {metric: [] for metric in SCORES}
    for share in of_ranges:
        of_scores[share.metric].append(share)

    curves = {}
    medians = {}
    for metric in METRICS:
        if metric in SCORES:
            curves[metric] = _curve(of_scores[metric])
            medians[metric] = np.array([sum(share.median for share in of_scores[metric])])
        else:
            ranked = histograms[metric].ranked()
            curves[metric] = ranked.thinned()
            medians[metric] = ranked.medians(1)
    moments = {}
    for name in of_scores["virality"][0].moments:
        moments[name] = np.sum([share.moments[name] for share in of_scores["virality"]], axis=0)

    score_sums = standing.added_up(of_partitions, "group", "month")
    rank_sums = standing.added_up([share.rank_sums for share in of_sizes], "month")
    rank_sums["group"] = score_sums["group"]
    cascades = np.array([histograms["size"].cascades.sum()])
    summary = kernels.summary(cascades, moments, medians) | totals(score_sums)
    summary["virality_rank"] = virality_ranks(rank_sums, cascades)

    columns_by_table = {
        schemas.SCORES: profiles.joined([share.scores for share in of_sizes]),
        schemas.ENTROPY: profiles.joined([share.entropy for share in of_sizes]),
        schemas.SURFACE: profiles.joined([share.surface for share in of_sizes]),
        schemas.CCDF: kernels.ccdf(curves),
        schemas.MONTHLY: monthly(score_sums, rank_sums),
        schemas.SUMMARY: summary,
    }
    return {table: as_rows(columns, pa.array([ALL])) for table, columns in columns_by_table.items()}

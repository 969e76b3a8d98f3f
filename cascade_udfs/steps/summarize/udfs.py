"""What runs on executors to summarize cascades."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from cascade_udfs import schemas
from cascade_udfs.engine.base import advance
from cascade_udfs.engine.blocks import Block, Part, Record, Rows, takes
from cascade_udfs.steps import by_subreddit
from cascade_udfs.steps.ends import Output, Scanned
from cascade_udfs.steps.summarize.overall import ScoresShare, SizesShare
from cascade_udfs.steps.summarize.rows import as_rows, monthly, score_sums_by_month, totals, virality_ranks
from cascade_udfs.summaries import people, profiles, standing
from cascade_udfs.summaries import tables as kernels
from cascade_udfs.summaries.grouping import Groups, distinct
from cascade_udfs.summaries.histogram import Histogram
from cascade_udfs.summaries.profiles import Columns
from cascade_udfs.summaries.ranks import LONGEST_CURVE, Ranked, rank
from cascade_udfs.summaries.tables import METRICS, SCORES, TYPICAL
from cascade_udfs.trees.compiled import Floats, Ints


class Unranked(NamedTuple):
    """What some subreddits' rows of `summary` and `monthly` need besides their ranks."""

    summary: pa.Table
    score_sums: Columns


_PROFILED = ("subreddit", *METRICS, "orphans", "month")
SCANNED = (*_PROFILED, *people.MEASURED)

HISTOGRAMS: Record[dict[str, Histogram]] = Record("histograms")
PROFILES = Rows("profiles", [*_PROFILED, "cascades", *people.SUMS])
BY_SIZE = Rows("by_size", ["subreddit_id", "month", *TYPICAL, "wiener", "cascades"])
BY_SCORE = {
    "virality": Rows("by_virality", [*TYPICAL, "cascades"]),
    "wiener": Rows("by_wiener", ["wiener", "cascades"]),
}
UNRANKED: Record[Unranked] = Record("unranked")
RANK_SUMS = Rows("rank_sums", ["group", "month", *standing.RANK_SUMS])
SUMS_OF_ALL: Record[Columns] = Record("sums_of_all")  # By month, from one partition of the cascades.
SIZES_OF_ALL: Record[SizesShare] = Record("sizes_of_all")
SCORES_OF_ALL: Record[ScoresShare] = Record("scores_of_all")

_FEW_SHAPES = 10  # Trees up to this size have so few scores that many cascades make few profiles.
_GROUP_BITS = 32  # A `subreddit_id` is the subreddit's part, and in its lowest bits its group within that.


class ScoreRange(NamedTuple):
    """One part of the last shuffle."""

    metric: str
    cascades_below: int


class ScoreRanges(NamedTuple):
    """The ranges of both scores. A range's place in `ranges` is its part."""

    cuts: dict[str, Ints]  # For each score, the bands at which its ranges after the first start.
    ranges: list[ScoreRange]

    def part_of(self, metric: str, scores: Floats) -> Ints:
        """Give the part of each score."""
        first_part = [each.metric for each in self.ranges].index(metric)
        return first_part + np.searchsorted(self.cuts[metric], band_of(scores), "right")


def band_of(scores: Floats) -> Ints:
    """Give a whole number that rises with a score, 64 times for each doubling."""
    return scores.view(np.int64) >> 46


def count_metrics(scanned: Scanned) -> Iterator[Block]:
    """METRICS to HISTOGRAMS. Scores are counted by band."""
    sizes = scanned.rows["size"].to_numpy()
    histograms = {
        "size": Histogram.of(sizes, weights=np.minimum(sizes, _FEW_SHAPES)),
        "depth": Histogram.of(scanned.rows["depth"].to_numpy()),
        "max_breadth": Histogram.of(scanned.rows["max_breadth"].to_numpy()),
    }
    is_large = (sizes > _FEW_SHAPES).astype(np.int64)
    for metric in SCORES:
        histograms[metric] = Histogram.of(band_of(scanned.rows[metric].to_numpy()), weights=is_large)
    advance(len(sizes))
    yield HISTOGRAMS.block(histograms)


def make_profiles(scanned: Scanned, parts: int) -> Iterator[Block]:
    """SCANNED to PROFILES, by subreddit, and SUMS_OF_ALL."""
    encoded = by_subreddit.profiles_of(scanned._replace(rows=people.as_counts(scanned.rows)))
    yield from by_subreddit.scatter(PROFILES, encoded, parts, scanned.number)
    one_group = np.zeros_like(encoded.columns["cascades"])
    yield SUMS_OF_ALL.block(score_sums_by_month(encoded.columns, one_group), scanned.number)


def _summary(own: Columns, groups: int, ranked: dict[str, Ranked], row_of_profile: dict[str, Ints]) -> Columns:
    by_group = Groups(own["group"], np.arange(groups))
    mid_ranks = {}
    medians = {}
    for metric in TYPICAL:
        mid_ranks[metric] = ranked[metric].mid_ranks()[row_of_profile[metric]]
        medians[metric] = ranked[metric].medians(groups)
    moments = kernels.moments(by_group, own, mid_ranks)
    return kernels.summary(by_group.sums(own["cascades"]), moments, medians)


@takes(PROFILES)
def summarize_subreddits(part: Part, size_cuts: Ints, output: Output) -> Iterator[Block]:
    """PROFILES of whole subreddits to their `scores`, `entropy`, `surface` and `ccdf`, UNRANKED, and BY_SIZE."""
    gathered = by_subreddit.gather(PROFILES, part)
    group = gathered.columns["group"]
    subreddit_id = np.where(group == profiles.NO_GROUP, profiles.NO_GROUP, (part.number << _GROUP_BITS) + group)
    size_range = np.searchsorted(size_cuts, gathered.columns["size"], "right")
    yield from BY_SIZE.scatter(gathered.columns | {"subreddit_id": subreddit_id}, size_range)

    def hand_over(table: schemas.Table, columns: Columns) -> Iterator[Block]:
        if len(columns["group"]):
            yield from output(table, as_rows(columns, gathered.names), 1 + part.number)

    if len(gathered.names):
        own = gathered.named()
        scores, entropy = kernels.scores_and_entropy(own)
        yield from hand_over(schemas.SCORES, scores)
        yield from hand_over(schemas.ENTROPY, entropy)
        yield from hand_over(schemas.SURFACE, kernels.surface(own))
        ranked, row_of_profile, curves = {}, {}, {}
        for metric in METRICS:
            ranked[metric], row_of_profile[metric] = rank(own["group"], own[metric], own["cascades"])
            curves[metric] = ranked[metric].thinned()
        yield from hand_over(schemas.CCDF, kernels.ccdf(curves))
        score_sums = score_sums_by_month(own, own["group"])
        summary = _summary(own, len(gathered.names), ranked, row_of_profile) | totals(score_sums)
        yield UNRANKED.block(Unranked(as_rows(summary, gathered.names), score_sums), part.number)
    advance(1)


@takes(BY_SIZE)
def rank_within_sizes(part: Part, score_ranges: ScoreRanges) -> Iterator[Block]:
    """BY_SIZE, of a range of sizes, to RANK_SUMS for each subreddit's part, BY_SCORE and SIZES_OF_ALL."""
    columns = part.columns(BY_SIZE)
    subreddit_id = columns.pop("subreddit_id")
    month = columns.pop("month")
    combined, alike = profiles.combine(columns)
    ranked, row_of_profile = rank(combined["size"] - combined["size"].min(), combined["virality"], combined["cascades"])
    mid_ranks = ranked.mid_ranks()[row_of_profile][alike.of_row]

    cells = distinct([subreddit_id, month])
    rank_sums = standing.rank_sums(cells, mid_ranks, columns["cascades"]) | {"month": month[cells.firsts]}
    is_named = subreddit_id[cells.firsts] != profiles.NO_GROUP
    their_parts, groups = np.divmod(subreddit_id[cells.firsts][is_named], 1 << _GROUP_BITS)
    yield from RANK_SUMS.scatter(profiles.take(rank_sums, is_named) | {"group": groups}, their_parts)

    for metric, kind in BY_SCORE.items():
        sent, _ = profiles.combine({name: combined[name] for name in kind.columns})
        yield from kind.scatter(sent, score_ranges.part_of(metric, sent[metric]))

    combined["group"] = np.zeros_like(combined["size"])
    scores, entropy = kernels.scores_and_entropy(combined)
    share = SizesShare(scores, entropy, kernels.surface(combined), standing.added_up([rank_sums], "month"))
    yield SIZES_OF_ALL.block(share, part.number)
    advance(1)


def _share_of_scores(columns: Columns, span: ScoreRange, ranks_of_all: dict[str, Ranked]) -> ScoresShare:
    one_group = Groups(np.zeros_like(columns["cascades"]), np.arange(1))
    ranked, row_of_profile = rank(one_group.of_row, columns[span.metric], columns["cascades"])
    ranked = ranked.among(span.cascades_below, int(ranks_of_all["size"].total[0]))
    moments = {}
    if span.metric == "virality":
        mid_ranks = {"virality": ranked.mid_ranks()[row_of_profile]}
        for metric, of_all in ranks_of_all.items():
            mid_ranks[metric] = of_all.mid_ranks()[np.searchsorted(of_all.value, columns[metric])]
        moments = kernels.moments(one_group, columns, mid_ranks)
    curve = ranked
    if len(ranked.value) > LONGEST_CURVE:
        curve = ranked.take(ranked.crosses_level())
    return ScoresShare(span.metric, curve, len(ranked.value), float(ranked.medians(1)[0]), moments)


@takes(*BY_SCORE.values(), UNRANKED, RANK_SUMS)
def rank_scores(
    part: Part, score_ranges: ScoreRanges, ranks_of_all: dict[str, Ranked], output: Output
) -> Iterator[Block]:
    """BY_SCORE, of a range of one score, to SCORES_OF_ALL. UNRANKED and RANK_SUMS to `summary` and `monthly`."""
    for kind in BY_SCORE.values():
        columns = part.columns(kind)
        if columns:
            share = _share_of_scores(columns, score_ranges.ranges[part.number], ranks_of_all)
            yield SCORES_OF_ALL.block(share, part.number)

    rank_sums = part.columns(RANK_SUMS)
    if rank_sums:
        (unranked,) = part.take(UNRANKED)
        rank_sums = standing.added_up([rank_sums], "group", "month")
        ranks = virality_ranks(rank_sums, unranked.summary["cascades"].to_numpy())
        yield from output(schemas.SUMMARY, unranked.summary.append_column("virality_rank", [ranks]), 1 + part.number)
        names = unranked.summary["subreddit"].combine_chunks()
        yield from output(schemas.MONTHLY, as_rows(monthly(unranked.score_sums, rank_sums), names), 1 + part.number)
    advance(1)

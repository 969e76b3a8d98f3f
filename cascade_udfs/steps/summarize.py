"""The summarize step: four rounds of tasks, and then the rows of ALL, which the driver puts together."""

import operator
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from cascade_udfs import schemas
from cascade_udfs.settings import ALL
from cascade_udfs.steps import summarizing
from cascade_udfs.steps.exchange import slices
from cascade_udfs.steps.selection import Histogram, Selection, shard_bundles, tasks_for
from cascade_udfs.steps.summarizing import OfScores, OfSizes, ScoreRange
from cascade_udfs.store import tables
from cascade_udfs.summaries import standing
from cascade_udfs.summaries import tables as kernels
from cascade_udfs.summaries.profiles import Columns
from cascade_udfs.summaries.ranks import LONGEST_CURVE, Ranked, rank
from cascade_udfs.summaries.tables import METRICS, SCORES
from cascade_udfs.trees.compiled import Ints
from cascade_udfs.upkeep.work import Files, Made, Work

_ROUNDS = 4


def _score_ranges(metric: str, bands: Histogram, cuts: Ints, of_sizes: list[OfSizes]) -> list[ScoreRange]:
    spills = [each.by_score[metric] for each in of_sizes]
    below = np.append(0, np.cumsum(bands.cascades))[[0, *np.searchsorted(bands.values, cuts)]]
    ranges = (ScoreRange(metric, slices(spills, part), int(count)) for part, count in enumerate(below))
    return [each for each in ranges if each.wanted]


def _curve(parts: list[OfScores]) -> Ranked:
    curve = Ranked(*map(np.concatenate, zip(*(part.curve for part in parts), strict=True)))
    return curve.take(curve.crosses_level()) if sum(part.values for part in parts) > LONGEST_CURVE else curve


def _rows_of_all(
    whole_numbers: dict[str, Ranked],
    counted: list[summarizing.Counted],
    of_sizes: list[OfSizes],
    of_scores: dict[str, list[OfScores]],
) -> dict[str, Columns]:
    rows = {
        table: {name: np.concatenate([each.rows[table][name] for each in of_sizes]) for name in columns}
        for table, columns in of_sizes[0].rows.items()
    }
    curves = {name: ranked.thinned() for name, ranked in whole_numbers.items()}
    rows["ccdf"] = kernels.ccdf(curves | {name: _curve(parts) for name, parts in of_scores.items()})
    cascades, parts = whole_numbers["size"].total[:1], of_scores["virality"]
    moments = {name: np.sum([part.moments[name] for part in parts], axis=0) for name in parts[0].moments}
    medians = {name: ranked.medians(1) for name, ranked in whole_numbers.items()}
    medians["virality"] = np.array([sum(part.median for part in parts)])
    scores = standing.added_up([each.by_month for each in counted], "month")
    ranks = standing.added_up([each.ranks_of_all for each in of_sizes], "month") | {"group": scores["group"]}
    rows["monthly"] = summarizing.monthly(scores, ranks)
    orphans = np.array([sum(each.orphans for each in counted)])
    rows["summary"] = kernels.summary(cascades, orphans, moments, medians) | {
        "group": np.zeros(1, np.int64),
        "virality_rank": summarizing.virality_ranks(ranks, cascades),
    }
    return rows


def _summarize(work: Work, counted: list[summarizing.Counted], parts: int) -> Files:
    folder, engine = work.folder, work.engine
    histograms = {name: Histogram.merged(each.histograms[name] for each in counted) for name in METRICS}
    size_cuts = histograms["size"].cuts(parts)
    band_cuts = {name: histograms[name].cuts(tasks_for(work, histograms[name].weights.sum())) for name in SCORES}

    by_subreddit = [(part, slices([each.profiles for each in counted], part)) for part in range(parts)]
    by_subreddit = [(part, wanted) for part, wanted in by_subreddit if wanted]
    of_subreddits = engine.map(partial(summarizing.of_subreddits, folder, size_cuts), by_subreddit)
    by_size = [slices([each.by_size for each in of_subreddits], part) for part in range(parts)]
    of_sizes = engine.map(partial(summarizing.of_sizes, folder, parts, band_cuts), list(filter(None, by_size)))

    whole_numbers = {
        name: rank(np.zeros_like(counts.values), counts.values, counts.cascades)[0]
        for name, counts in histograms.items()
        if name not in SCORES
    }
    ranks = {name: whole_numbers[name] for name in ("size", "depth")}
    ranges = [each for name in SCORES for each in _score_ranges(name, histograms[name], band_cuts[name], of_sizes)]
    last_round: list[Any] = [partial(summarizing.of_scores, folder, ranks, each) for each in ranges]
    for (part, _), made in zip(by_subreddit, of_subreddits, strict=True):
        if slices([made.unranked], 0):
            wanted = slices([each.ranks for each in of_sizes], part)
            last_round.append(partial(summarizing.write_ranked, folder, part, made.unranked.parts(), wanted))
    results: list[Any] = engine.map(operator.call, last_round)

    of_scores = {name: [r for each, r in zip(ranges, results, strict=False) if each.metric == name] for name in SCORES}
    of_all = _rows_of_all(whole_numbers, counted, of_sizes, of_scores)
    staged = [*(each.files for each in of_subreddits), *results[len(ranges) :]]
    for table in schemas.SUMMARIES:
        staged.append(tables.stage(folder, table, summarizing.as_rows(of_all[table.name], pa.array([ALL]))))
    return {path: file for files in staged for path, file in files.items()}


def run(work: Work) -> Made:
    """Write the summary tables."""
    selection = Selection.of(work.settings)
    bundles = shard_bundles(work, selection)
    parts = tasks_for(work, sum(shard.counts.cascades for bundle in bundles for shard in bundle))
    with work.progress("summarize", _ROUNDS * parts, "tasks"):
        counted = work.engine.map(partial(summarizing.count, work.folder, selection, parts), list(enumerate(bundles)))
        if any(len(each.histograms["size"].values) for each in counted):
            return Made(_summarize(work, counted, parts))
    return Made(tables.stage_empty(work.folder, *schemas.SUMMARIES))

"""The tasks of the summarize step.

All of a subreddit's rows come from its own profiles, but for its ranks. Those, and the rows of ALL, need every
cascade, so the profiles go on to one task for each range of sizes, and then to one for each range of scores.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from cascade_udfs import schemas
from cascade_udfs.engine.base import advance
from cascade_udfs.settings import ALL
from cascade_udfs.steps import exchange, selection
from cascade_udfs.steps.exchange import Slice, Spill
from cascade_udfs.steps.selection import Histogram, Selection
from cascade_udfs.store import tables
from cascade_udfs.store.folder import Folder
from cascade_udfs.store.state import Shard
from cascade_udfs.summaries import profiles, standing
from cascade_udfs.summaries import tables as kernels
from cascade_udfs.summaries.grouping import Groups, distinct, grouped
from cascade_udfs.summaries.profiles import Columns
from cascade_udfs.summaries.ranks import LONGEST_CURVE, Ranked, rank
from cascade_udfs.summaries.tables import METRICS, SCORES, TYPICAL
from cascade_udfs.trees.batches import UNKNOWN_MONTH, month_name
from cascade_udfs.trees.compiled import Floats, Ints
from cascade_udfs.upkeep.work import Files

_PART_BITS = 32  # A subreddit's `id` is its part, and then its group within that.
_FEW_SHAPES = 10  # Trees up to this size have so few scores that they make no work for a range of scores.


def band_of(scores: Floats) -> Ints:
    """A whole number that rises with a score, 64 times for each doubling."""
    return scores.view(np.int64) >> 46


def as_rows(columns: Columns, names: pa.Array) -> pa.Table:
    """Columns with their groups and metrics as text. NaN becomes null."""
    arrays = {
        name: pa.array(column, from_pandas=name.startswith(("spearman", "rank"))) for name, column in columns.items()
    }
    arrays["subreddit"] = names.take(arrays.pop("group"))
    if "metric" in columns:
        arrays["metric"] = pa.DictionaryArray.from_arrays(columns["metric"].astype(np.int32), pa.array(METRICS))
    if "month" in columns:
        months, places = np.unique(columns["month"], return_inverse=True)
        shown = [ALL if month == standing.EVERY_MONTH else month_name(month) for month in months]
        arrays["month"] = pa.array(shown, pa.string()).take(places)
    return pa.table(arrays)


def monthly(scores: Columns, ranks: Columns) -> Columns:
    """The columns of `monthly`, from the two kinds of sums. Both have each `group` and `month` once, in order."""
    sums = scores | ranks
    last_if_unknown = np.where(sums["month"] == UNKNOWN_MONTH, 2**62, sums["month"])
    sums = standing.with_every_month(profiles.take(sums, np.lexsort((last_if_unknown, sums["group"]))))
    return {"group": sums["group"], "month": sums["month"]} | standing.columns_of(sums)


def _by_month(found: Columns, group: Ints) -> Columns:
    alike = grouped(group, found["month"] - UNKNOWN_MONTH)
    return {"group": group[alike.firsts], "month": found["month"][alike.firsts]} | standing.score_sums(alike, found)


class Counted(NamedTuple):
    """From a task that read some shards."""

    profiles: Spill
    histograms: dict[str, Histogram]  # For each metric. Scores are counted by band.
    orphans: int
    by_month: Columns  # The sums of its scores, for ALL.


def count(folder: Folder, chosen: Selection, parts: int, task: tuple[int, list[Shard]]) -> Counted:
    """Send the profiles of some shards to their subreddits' tasks."""
    place, shards = task
    rows = chosen.read(folder, shards, ["subreddit", *METRICS, "orphans", "month"])
    spill, found = selection.spill_profiles(folder, rows, parts, place)
    cascades, is_large = found["cascades"], (found["size"] > _FEW_SHAPES).astype(np.int64)
    histograms = {
        name: Histogram.of(band_of(found[name]), cascades, is_large)
        if name in SCORES
        else Histogram.of(found[name], cascades)
        for name in METRICS
    }
    advance(1)
    return Counted(spill, histograms, int(found["orphans"].sum()), _by_month(found, np.zeros_like(cascades)))


class OfSubreddits(NamedTuple):
    """From a task that had some whole subreddits."""

    files: Files
    unranked: Spill  # Its rows of `summary` without `virality_rank`, and then the sums of its scores by month.
    by_size: Spill


def _summary(own: Columns, groups: int, ranked: dict[str, tuple[Ranked, Ints]]) -> Columns:
    by_group = Groups(own["group"], np.arange(groups))
    mid_ranks = {name: ranked[name][0].mid_ranks()[ranked[name][1]] for name in TYPICAL}
    medians = {name: ranked[name][0].medians(groups) for name in TYPICAL}
    cascades, orphans = (by_group.sums(own[name]) for name in ("cascades", "orphans"))
    return {"group": np.arange(groups)} | kernels.summary(
        cascades, orphans, kernels.moments(by_group, own, mid_ranks), medians
    )


def of_subreddits(folder: Folder, size_cuts: Ints, task: tuple[int, list[Slice]]) -> OfSubreddits:
    """Write some subreddits' rows of every table that needs no ranks, and send their profiles on by size."""
    part, wanted = task
    (names, _), found = selection.gather_profiles(folder, wanted)
    ids = np.where(found["group"] == profiles.NO_GROUP, -1, found["group"] + (part << _PART_BITS))
    sent = {"id": ids} | {name: found[name] for name in (*TYPICAL, "wiener", "cascades", "month")}
    by_size = exchange.spill(folder, sent, np.searchsorted(size_cuts, found["size"], "right"), len(size_cuts) + 1)

    own, files = selection.named(found), {}

    def write(table: schemas.Table, columns: Columns) -> None:
        if len(columns["group"]):
            files.update(tables.stage(folder, table, as_rows(columns, names), 1 + part))

    for table, columns in zip((schemas.SCORES, schemas.ENTROPY), kernels.scores_and_entropy(own), strict=True):
        write(table, columns)
    write(schemas.SURFACE, kernels.surface(own))
    ranked = {name: rank(own["group"], own[name], own["cascades"]) for name in METRICS}
    write(schemas.CCDF, kernels.ccdf({name: curves.thinned() for name, (curves, _) in ranked.items()}))
    unranked = [as_rows(_summary(own, len(names), ranked), names), pa.table(_by_month(own, own["group"]))]
    advance(1)
    return OfSubreddits(files, exchange.spill_parts(folder, unranked), by_size)


class OfSizes(NamedTuple):
    """From a task that had all cascades of some sizes."""

    rows: dict[str, Columns]  # ALL's, by table.
    ranks_of_all: Columns  # Sums by month.
    ranks: Spill  # Each subreddit's sums by month, by its part.
    by_score: dict[str, Spill]


def of_sizes(folder: Folder, parts: int, band_cuts: dict[str, Ints], wanted: list[Slice]) -> OfSizes:
    """Rank cascades among those of their size, and send them on by score."""
    found = exchange.gather(folder, wanted)
    ids, months = found.pop("id"), found.pop("month")
    combined, alike = profiles.combine(found)
    ranked, rows = rank(combined["size"] - combined["size"].min(), combined["virality"], combined["cascades"])
    cells = distinct([ids, months])
    sums = standing.rank_sums(cells, ranked.mid_ranks()[rows][alike.of_row], found["cascades"])
    sums["month"], ids = months[cells.firsts], ids[cells.firsts]
    of_named = profiles.take(sums | {"id": ids}, ids >= 0)
    ranks = exchange.spill(folder, of_named, of_named["id"] >> _PART_BITS, parts)

    by_score = {}
    for name, kept in (("virality", TYPICAL), ("wiener", ("wiener",))):
        sent, _ = profiles.combine({each: combined[each] for each in (*kept, "cascades")})
        part_of = np.searchsorted(band_cuts[name], band_of(sent[name]), "right")
        by_score[name] = exchange.spill(folder, sent, part_of, len(band_cuts[name]) + 1)
    combined["group"] = np.zeros_like(combined["size"])
    scores, entropy = kernels.scores_and_entropy(combined)
    advance(1)
    of_all = {"scores": scores, "entropy": entropy, "surface": kernels.surface(combined)}
    return OfSizes(of_all, standing.added_up([sums], "month"), ranks, by_score)


class ScoreRange(NamedTuple):
    """A task that has all cascades of a range of one score."""

    metric: str
    wanted: list[Slice]
    below: int  # Cascades.


class OfScores(NamedTuple):
    """What it adds to ALL's rows."""

    curve: Ranked  # Thinned, if it is too long even alone.
    values: int
    median: float
    moments: dict[str, Ints]


def of_scores(folder: Folder, whole_numbers: dict[str, Ranked], task: ScoreRange) -> OfScores:
    """`whole_numbers` has ALL's ranks of size and depth."""
    found = exchange.gather(folder, task.wanted)
    one_group = Groups(np.zeros_like(found["cascades"]), np.arange(1))
    ranked, rows = rank(one_group.of_row, found[task.metric], found["cascades"])
    ranked = ranked.among(task.below, int(whole_numbers["size"].total[0]))
    moments = {}
    if task.metric == "virality":
        mid_ranks = {n: each.mid_ranks()[np.searchsorted(each.value, found[n])] for n, each in whole_numbers.items()}
        moments = kernels.moments(one_group, found, mid_ranks | {"virality": ranked.mid_ranks()[rows]})
    curve = ranked.take(ranked.crosses_level()) if len(ranked.value) > LONGEST_CURVE else ranked
    advance(1)
    return OfScores(curve, len(ranked.value), float(ranked.medians(1)[0]), moments)


def virality_ranks(ranks: Columns, cascades: Ints) -> Floats:
    """For each group, from its sums by month."""
    return kernels.virality_rank(standing.limbs_in(standing.added_up([ranks], "group"), "rank"), cascades)


def write_ranked(folder: Folder, part: int, unranked: list[Slice], wanted: list[Slice]) -> Files:
    """Write some subreddits' rows of `summary` and `monthly`, now that their ranks are known."""
    (rows,), ranks = exchange.read_slices(folder, unranked[:1]), exchange.gather(folder, wanted)
    ranks["group"] = ranks.pop("id") - (part << _PART_BITS)
    ranks = standing.added_up([ranks], "group", "month")
    rows = rows.append_column("virality_rank", [virality_ranks(ranks, rows["cascades"].to_numpy())])
    by_month = as_rows(monthly(exchange.gather(folder, unranked[1:]), ranks), rows["subreddit"].combine_chunks())
    advance(1)
    return tables.stage(folder, schemas.SUMMARY, rows, 1 + part) | tables.stage(
        folder, schemas.MONTHLY, by_month, 1 + part
    )

"""Cascades are given their groups, and shuffled by size. With clusters, their sums are then shuffled by cluster."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from cascade_udfs.engine.base import Engine
from cascade_udfs.readers.labels import Labels
from cascade_udfs.steps import ends
from cascade_udfs.steps.compare import udfs
from cascade_udfs.steps.compare.udfs import Matches, Question
from cascade_udfs.steps.ends import Source
from cascade_udfs.steps.selection import Selection
from cascade_udfs.summaries.differences import subreddits_of_one_group
from cascade_udfs.summaries.group_cells import Cells, measured_for
from cascade_udfs.summaries.jackknife import Influence
from cascade_udfs.trees.compiled import Flags

CHUNK_LABELS = 500_000
_MOST_CLUSTER_PARTS = 64  # Each gets a copy of all cells.

# Puts tables where executors can read them, and gives the function that reads one by its number.
Share = Callable[[list[pa.Table]], Callable[[int], pa.Table]]


class Compared(NamedTuple):
    """`cells` is None if no cascade has a label."""

    question: Question
    cells: Cells | None
    influences: list[Influence]
    selected: int
    is_used: Flags  # For each label.
    with_no_cluster: int
    follows_subreddits: bool  # Whether they were watched, and there are several groups, each of whole subreddits.


def _lookup(labels: Labels, ids: str, share: Share) -> udfs.Lookup:
    columns = {"key": labels.keys, "group": labels.groups}
    if labels.clusters is not None:
        columns["cluster"] = labels.clusters
    rows = pa.table(columns)
    chunks = [rows.slice(start, CHUNK_LABELS) for start in range(0, len(rows), CHUNK_LABELS)]
    return udfs.Lookup(labels.by, ids, labels.keys[::CHUNK_LABELS], share(chunks))


def _columns_for(labels: Labels, question: Question) -> list[str]:
    columns = [labels.by, "size", *measured_for(question.metrics)]
    if question.cluster == "month":
        columns.append("month")
    if question.cluster == "subreddit" or question.watches_subreddits:
        columns.append("subreddit")
    return list(dict.fromkeys(columns))


def _used_labels(all_matches: list[Matches], labels: int) -> Flags:
    is_used = np.zeros(labels, np.bool_)
    for matches in all_matches:
        for chunk, bits in matches.used.items():
            of_chunk = is_used[chunk * CHUNK_LABELS : (chunk + 1) * CHUNK_LABELS]
            of_chunk |= np.unpackbits(np.frombuffer(bits, np.uint8), count=len(of_chunk)).astype(np.bool_)
    return is_used


def _follows_subreddits(all_matches: list[Matches]) -> bool:
    parts = [np.empty((0, 2), np.int64)]
    for matches in all_matches:
        if matches.subreddits is None:
            return False
        parts.append(matches.subreddits)
    subreddits, groups = np.concatenate(parts).T
    return len(np.unique(groups)) > 1 and subreddits_of_one_group(subreddits, groups) is not None


def compare(
    engine: Engine, source: Source, selection: Selection, labels: Labels, question: Question, ids: str, share: Share
) -> Compared:
    """Give the sums from which `groups` and `differences` follow."""
    parts = engine.task_count(source.count(selection), *ends.TASK_CASCADES)
    cluster_parts = min(parts, _MOST_CLUSTER_PARTS)
    label_cascades = partial(udfs.label_cascades, lookup=_lookup(labels, ids, share), question=question, parts=parts)
    blocks = (
        source.scan(selection, _columns_for(labels, question), label_cascades)
        .repartition(parts)
        .map_parts(udfs.compare_within_sizes, question, cluster_parts)
    )
    if question.cluster:
        blocks = blocks.repartition(cluster_parts).map_parts(udfs.leave_out_clusters, question)
    compared = blocks.collect()

    cells = None
    if cells_by_part := compared.values(udfs.CELLS):
        cells = Cells.joined(cells_by_part)
    influences = []
    for of_part in compared.values(udfs.INFLUENCES):
        influences.extend(of_part)
    all_matches = compared.values(udfs.MATCHES)
    return Compared(
        question,
        cells,
        influences,
        selected=sum(matches.selected for matches in all_matches),
        is_used=_used_labels(all_matches, len(labels.keys)),
        with_no_cluster=sum(matches.with_no_cluster for matches in all_matches),
        follows_subreddits=_follows_subreddits(all_matches),
    )

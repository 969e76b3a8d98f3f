"""What runs on executors to compare groups."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from cascade_udfs.engine.blocks import Block, Part, Record, Rows, takes
from cascade_udfs.readers.labels import keys_of
from cascade_udfs.steps.ends import Scanned
from cascade_udfs.summaries import group_cells, jackknife, profiles
from cascade_udfs.summaries.differences import subreddits_of_one_group
from cascade_udfs.summaries.group_cells import NO_CLUSTER, Cells, Grid, measured_for, score_column
from cascade_udfs.summaries.jackknife import Influence
from cascade_udfs.summaries.profiles import Columns
from cascade_udfs.trees.batches import UNKNOWN_MONTH
from cascade_udfs.trees.compiled import Ints

_UNLABELLED = -1
BY_LABELS = "cluster"  # The clusters are in the labels' column of this name.


class Question(NamedTuple):
    """What is compared, and how."""

    metrics: tuple[str, ...]
    cluster: str | None  # `subreddit`, `month` or BY_LABELS.
    watches_subreddits: bool = False  # Whether to find out if the groups are made of whole subreddits.


class Lookup(NamedTuple):
    """The labels, sorted by key and cut into chunks, of which a task reads only those that its threads fall in."""

    by: str  # The column that they label.
    ids: str
    first_keys: Ints
    read_chunk: Callable[[int], pa.Table]  # With the columns `key` and `group`, and perhaps `cluster`.


class Matches(NamedTuple):
    """What one partition says of the labels."""

    selected: int  # Cascades, labelled or not.
    used: dict[int, bytes]  # By chunk, a bit for each label that met a cascade.
    with_no_cluster: int
    subreddits: Ints | None  # As `subreddits_of_one_group` gives them, if they were watched.


LABELLED = Rows("labelled", [])  # Its columns follow the question: see `by_group_and_size`.
MATCHES: Record[Matches] = Record("matches")
CELLS: Record[Cells] = Record("cells")
CELLS_FOR_CLUSTERS: Record[Cells] = Record("cells for clusters")
BY_CLUSTER = Rows("by cluster", group_cells.CLUSTER_COLUMNS)
INFLUENCES: Record[list[Influence]] = Record("influences")


def _subreddit_keys(rows: pa.Table) -> Ints:
    spellings, spelling_of_row = profiles.encode(rows["subreddit"])
    return keys_of(spellings, "subreddit", "")[spelling_of_row]


def _look_up(rows: pa.Table, lookup: Lookup, wanted: list[str]) -> tuple[Columns, dict[int, bytes]]:
    """Give some columns of each row's label, and the labels that were used."""
    keys = keys_of(rows[lookup.by].combine_chunks(), lookup.by, lookup.ids)
    chunk_of_row = np.searchsorted(lookup.first_keys, keys, "right") - 1
    columns: Columns = {name: np.full(len(keys), _UNLABELLED) for name in wanted}
    used = {}
    for chunk in np.unique(chunk_of_row[chunk_of_row >= 0]).tolist():
        labels = lookup.read_chunk(chunk)
        label_keys = labels["key"].to_numpy()
        in_chunk = np.flatnonzero(chunk_of_row == chunk)
        places = np.searchsorted(label_keys, keys[in_chunk], "right") - 1
        has_label = label_keys[places] == keys[in_chunk]
        for name in wanted:
            columns[name][in_chunk[has_label]] = labels[name].to_numpy()[places[has_label]]
        is_used = np.zeros(len(labels), np.bool_)
        is_used[places[has_label]] = True
        used[chunk] = np.packbits(is_used).tobytes()
    return columns, used


def label_cascades(scanned: Scanned, lookup: Lookup, question: Question, parts: int) -> Iterator[Block]:
    """The labelled column, `size`, the scores and the clusters' column to LABELLED, by size, and MATCHES."""
    rows = scanned.rows
    from_labels = ["group"]
    if question.cluster == BY_LABELS:
        from_labels.append("cluster")
    columns, used = _look_up(rows, lookup, from_labels)
    is_labelled = columns["group"] != _UNLABELLED

    columns["cascades"] = np.ones(len(rows), np.int64)
    columns["size"] = rows["size"].to_numpy()
    for metric in measured_for(question.metrics):
        columns[score_column(metric)] = rows[metric].to_numpy().astype(np.float64)  # A null becomes NaN.
    if question.cluster == "subreddit":
        columns["cluster"] = _subreddit_keys(rows)
    elif question.cluster == "month":
        months = rows["month"].to_numpy().astype(np.int64)
        columns["cluster"] = np.where(months == UNKNOWN_MONTH, NO_CLUSTER, months)
    columns = profiles.take(columns, is_labelled)

    with_no_cluster = 0
    if question.cluster:
        with_no_cluster = int(np.sum(columns["cluster"] == NO_CLUSTER))
    subreddits = None
    if question.watches_subreddits:
        subreddits = subreddits_of_one_group(_subreddit_keys(rows)[is_labelled], columns["group"])
    yield MATCHES.block(Matches(len(rows), used, with_no_cluster, subreddits), scanned.number)

    combined, _ = profiles.combine(columns)
    yield from Rows(LABELLED.name, list(combined)).scatter(combined, combined["size"] % parts)


@takes(LABELLED)
def compare_within_sizes(part: Part, question: Question, cluster_parts: int) -> Iterator[Block]:
    """LABELLED, of some whole sizes, to CELLS. With clusters, also to BY_CLUSTER and to every part's own cells."""
    cells, by_cluster = group_cells.by_group_and_size(part.columns(LABELLED), question.metrics)
    yield CELLS.block(cells, part.number)
    if by_cluster is None:
        return
    yield from BY_CLUSTER.scatter(by_cluster, by_cluster["cluster"] % cluster_parts)
    for number in range(cluster_parts):
        yield CELLS_FOR_CLUSTERS.block(cells, number)


@takes(BY_CLUSTER, CELLS_FOR_CLUSTERS)
def leave_out_clusters(part: Part, question: Question) -> Iterator[Block]:
    """BY_CLUSTER, of some whole clusters, and the cells of all sizes to INFLUENCES."""
    cells = Cells.joined(list(part.take(CELLS_FOR_CLUSTERS)))
    by_cluster = part.columns(BY_CLUSTER)
    if by_cluster:
        influences = jackknife.influences(Grid(cells, question.metrics), by_cluster, question.metrics)
        yield INFLUENCES.block(list(influences), part.number)

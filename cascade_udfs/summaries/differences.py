"""Groups of cascades, compared at equal size: the tables `groups` and `differences`."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pyarrow as pa

from cascade_udfs.schemas import DIFFERENCES, GROUPS
from cascade_udfs.summaries import standing
from cascade_udfs.summaries.group_cells import Cells, Grid, Moments
from cascade_udfs.summaries.grouping import distinct
from cascade_udfs.summaries.jackknife import Contrast, Influence, Jackknife
from cascade_udfs.summaries.matching import matched
from cascade_udfs.summaries.missing_comments import Loss
from cascade_udfs.trees.compiled import Floats, Ints


def subreddits_of_one_group(subreddits: Ints, groups: Ints) -> Ints | None:
    """Give a row of subreddit and group for each subreddit, or None if some subreddit has cascades of two groups."""
    firsts = distinct([subreddits, groups]).firsts
    if len(np.unique(subreddits[firsts])) < len(firsts):
        return None
    return np.column_stack([subreddits[firsts], groups[firsts]])


def _orphan_shares(grid: Grid) -> Floats:
    moments = grid.scores["orphans"]
    orphans = np.rint(moments.cascades * moments.mean).sum(axis=1)
    comments = moments.cascades @ (grid.sizes - 1)
    return (orphans / np.where(comments > 0, comments, np.nan))[grid.groups]


def _raw(scores: Moments, pair: list[int]) -> float | None:
    counts = scores.cascades[pair].sum(axis=1)
    if not counts.all():
        return None
    means = (scores.cascades[pair] * scores.mean[pair]).sum(axis=1) / counts
    return float(means[0] - means[1])


def _estimates(grid: Grid, contrast: Contrast, influences: Sequence[Influence]) -> dict[str, Any]:
    """Give the columns of one row that say how large the difference is, and how sure."""
    pair = [contrast.group, contrast.other]
    scores = grid.scores[contrast.metric]
    common = scores.common_sizes(pair, grid.sizes)
    in_score = matched(scores, pair, common)
    in_rank = matched(grid.ranks[contrast.metric], pair, common)
    row: dict[str, Any] = {"raw": _raw(scores, pair), "cascades": int(scores.cascades[pair][:, common].sum())}
    row["matched"], row["low"], row["high"] = in_score

    if influences:
        jackknife = Jackknife(influences)
        row["effective_clusters"], row["other_effective_clusters"] = jackknife.effective
        clustered = jackknife.interval(in_score, "score")
        if clustered is not None:
            row |= {"cluster_low": clustered.low, "cluster_high": clustered.high, "clusters": jackknife.clusters}
            in_rank = jackknife.interval(in_rank, "rank") or in_rank
    row["rank_difference"], row["rank_low"], row["rank_high"] = in_rank
    return row


def _difference_rows(
    grid: Grid, influences: Sequence[Influence], names: Sequence[str], metrics: Sequence[str]
) -> Iterator[dict[str, Any]]:
    influences_on = defaultdict(list)
    for influence in influences:
        influences_on[influence.contrast].append(influence)
    for group, other in combinations(grid.groups, 2):
        pair = [group, other]
        loss = Loss(grid, pair)
        labelled = int(grid.scores["virality"].cascades[pair].sum())
        for metric in metrics:
            contrast = Contrast(group, other, metric)
            row = {"group": names[group], "other": names[other], "metric": metric}
            row_estimates = _estimates(grid, contrast, influences_on[contrast])
            left_out = {
                "unmatched": labelled - row_estimates["cascades"],
                "no_value": labelled - int(grid.scores[metric].cascades[pair].sum()),
            }
            missing: dict[str, Any] = {"missing_effect": loss.effect_on(metric)}
            if loss.lacks_more is not None:
                missing["lacks_more"] = names[loss.lacks_more]
            yield row | row_estimates | left_out | missing


def tables_of(
    cells: Cells, influences: Sequence[Influence], names: Sequence[str], metrics: Sequence[str]
) -> tuple[pa.Table, pa.Table]:
    """Give `groups`, and `differences` with each pair of groups once, in the order of their numbers."""
    grid = Grid(cells, metrics)
    columns = standing.columns_of(standing.added_up([cells.standing], "group"))
    columns["orphan_share"] = _orphan_shares(grid)
    arrays = {name: pa.array(column, from_pandas=True) for name, column in columns.items()}
    arrays["group"] = pa.array(names).take(grid.groups)
    rows = list(_difference_rows(grid, influences, names, metrics))
    return pa.table(arrays).select(GROUPS.names), pa.Table.from_pylist(rows, DIFFERENCES.arrow)

"""From the kernels' columns of numbers to the rows of the summary tables."""

import numpy as np
import pyarrow as pa

from cascade_udfs.settings import ALL
from cascade_udfs.summaries import people, profiles, standing
from cascade_udfs.summaries import tables as kernels
from cascade_udfs.summaries.grouping import grouped
from cascade_udfs.summaries.profiles import Columns
from cascade_udfs.summaries.tables import METRICS
from cascade_udfs.trees.batches import UNKNOWN_MONTH, month_name
from cascade_udfs.trees.compiled import Floats, Ints

_MAY_BE_NULL = ("spearman_size", "spearman_depth", "rank", "rank_se", "participants_mean", "reciprocal_share")
_TOTALS = ("orphans", *people.SUMS)


def _month_names(months: Ints) -> pa.Array:
    distinct_months, places = np.unique(months, return_inverse=True)
    names = []
    for month in distinct_months:
        if month == standing.EVERY_MONTH:
            names.append(ALL)
        else:
            names.append(month_name(month))
    return pa.array(names, pa.string()).take(places)


def as_rows(columns: Columns, subreddits: pa.Array) -> pa.Table:
    """Give columns with their groups, metrics and months as text. NaN becomes null."""
    arrays = {}
    for name, column in columns.items():
        arrays[name] = pa.array(column, from_pandas=name in _MAY_BE_NULL)
    arrays["subreddit"] = subreddits.take(arrays.pop("group"))
    if "metric" in columns:
        arrays["metric"] = pa.DictionaryArray.from_arrays(columns["metric"].astype(np.int32), pa.array(METRICS))
    if "month" in columns:
        arrays["month"] = _month_names(columns["month"])
    return pa.table(arrays)


def score_sums_by_month(columns: Columns, group: Ints) -> Columns:
    """Give the sums of the profiles' scores, orphans and people for each group and month, in order."""
    alike = grouped(group, columns["month"] - UNKNOWN_MONTH)
    keys = {"group": group[alike.firsts], "month": columns["month"][alike.firsts]}
    sums = keys | standing.score_sums(alike, columns)
    for name in _TOTALS:
        sums[name] = alike.sums(columns[name])
    return sums


def totals(score_sums: Columns) -> Columns:
    """Give the columns of `summary` that follow from each group's sums by month."""
    by_group = standing.added_up([score_sums], "group")
    return {"group": by_group["group"], "orphans": by_group["orphans"]} | people.columns_of(by_group)


def monthly(score_sums: Columns, rank_sums: Columns) -> Columns:
    """Give the columns of `monthly`. Both kinds of sums have each `group` and `month` once, in order."""
    sums = score_sums | rank_sums
    last_if_unknown = np.where(sums["month"] == UNKNOWN_MONTH, 2**62, sums["month"])
    in_order = profiles.take(sums, np.lexsort((last_if_unknown, sums["group"])))
    sums = standing.with_every_month(in_order)
    return {"group": sums["group"], "month": sums["month"]} | standing.columns_of(sums) | people.columns_of(sums)


def virality_ranks(rank_sums: Columns, cascades: Ints) -> Floats:
    """Give each group's `virality_rank`, from its sums by month."""
    by_group = standing.added_up([rank_sums], "group")
    return kernels.virality_rank(standing.limbs_in(by_group, "rank"), cascades)

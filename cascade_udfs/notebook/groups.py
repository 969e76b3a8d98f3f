"""`cu.compare`."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cascade_udfs.errors import Damage, WrongCall
from cascade_udfs.notebook.options import warn
from cascade_udfs.readers.labels import check_groups
from cascade_udfs.report import comparison
from cascade_udfs.report.comparison_findings import Findings, no_cluster_warning
from cascade_udfs.report.rendering import rendered
from cascade_udfs.summaries import jackknife
from cascade_udfs.summaries.differences import subreddits_of_one_group, tables_of
from cascade_udfs.summaries.group_cells import (
    COMPARED,
    NO_CLUSTER,
    Grid,
    by_group_and_size,
    measured_for,
    score_column,
)
from cascade_udfs.summaries.profiles import Columns
from cascade_udfs.trees.compiled import Floats, Ints

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class Comparison:
    """The tables that `cascades compare` writes. `differences.attrs["cluster"]` names the column of clusters."""

    groups: pd.DataFrame
    differences: pd.DataFrame

    def _findings(self) -> Findings:
        return Findings(self.groups, self.differences, self.differences.attrs.get("cluster"))

    @property
    def findings(self) -> list[str]:
        """A finding for each pair of the largest groups: on virality, or on each of the metrics that were chosen."""
        return self._findings().sentences

    def figure(self) -> "Figure":
        """The raw and the matched differences of the largest groups."""
        if self.differences.empty:
            raise WrongCall("there is only one group, so there is no difference to draw")
        return comparison.figure_of(self._findings().shown)

    def __repr__(self) -> str:
        return "\n\n".join([*self.findings, repr(self.groups), repr(self.differences)])

    def _repr_html_(self) -> str:
        tables = {"groups": self.groups, "differences": self.differences}
        return rendered("cell.html", title="Groups at equal size", sentences=self.findings, tables=tables, hint="")


def _require(threads: pd.DataFrame, name: Any, advice: str) -> None:
    if list(threads.columns).count(name) != 1:
        held = ", ".join(map(str, threads.columns))
        raise WrongCall(f"compare needs one column {name!r}, and the table has {held}. {advice}")


def _with_column(threads: pd.DataFrame, name: str, values: Any) -> pd.DataFrame:
    try:
        return threads.assign(**{name: values})
    except (TypeError, ValueError) as error:
        raise WrongCall(f"{name} takes a column's name, or one value for each thread: {error}") from None


def _metric_names(threads: pd.DataFrame, metrics: Any) -> list[str]:
    if metrics is None:
        return list(COMPARED)
    if isinstance(metrics, str) or not isinstance(metrics, Iterable):
        metrics = [metrics]
    names = list(metrics)
    if not names or not all(isinstance(name, str) for name in names):
        raise WrongCall('metrics takes the names of one or more columns, such as ["virality", "participants"]')
    for name in names:
        _require(threads, name, "Name its numeric columns in metrics=")
    return sorted(set(names))


def _require_one_value(rows: pd.DataFrame, column: Any, what: str) -> None:
    """Refuse a thread whose repeated rows disagree, since their order would then decide."""
    rows = rows.drop_duplicates(["link_id", column])
    repeated = rows.link_id[rows.link_id.duplicated()]
    if len(repeated):
        link = repeated.iloc[0]
        raise WrongCall(f"the thread {link} has two {what}: {rows[column][rows.link_id == link].tolist()}. Keep one")


def _labelled(threads: pd.DataFrame, by: Any, cluster: Any) -> pd.DataFrame:
    """Give each thread that has a group, once."""
    rows = threads[threads[by].notna() & (threads[by].astype(object) != "")]
    if "link_id" in rows and rows.link_id.duplicated().any():
        _require_one_value(rows, by, "labels")
        if cluster not in (None, "auto"):
            _require_one_value(rows, cluster, "clusters")
        rows = rows.drop_duplicates("link_id")
    if rows.empty:
        raise WrongCall(f"no thread has a group in {by!r}, so there is nothing to compare")
    scores = rows[["size", *COMPARED]].to_numpy(float, na_value=np.nan)
    if not (np.isfinite(scores) & (scores >= 1)).all():
        raise WrongCall('some threads have no scores, as after an outer merge. Drop them, or merge with how="inner"')
    return rows


def _numbers(rows: pd.DataFrame, name: str) -> Floats:
    """Give a column as floats, with NaN where it has no value. A table may lack the signs of missing comments."""
    if name not in rows or rows[name].isna().all():
        return np.full(len(rows), np.nan)
    column = rows[name]
    kind = pd.api.types.infer_dtype(column)
    if kind not in ("integer", "floating", "mixed-integer-float", "boolean", "decimal"):
        raise WrongCall(f"the column {name!r} holds {kind} values, and only numbers can be compared")
    numbers = column.to_numpy(float, na_value=np.nan)
    if np.isinf(numbers).any():
        raise WrongCall(f"the column {name!r} has infinite values. Replace them, with NaN to leave them out")
    return numbers


def _cluster_numbers(rows: pd.DataFrame, cluster: Any) -> Ints:
    """Number the clusters. Subreddits count in any letter case."""
    numbers, values = pd.factorize(rows[cluster])
    keys = []
    for value in values:
        if isinstance(value, str) and (not value or (cluster == "month" and value == "unknown")):
            value = None
        elif isinstance(value, str) and cluster == "subreddit":
            value = value.lower()
        keys.append(value)
    number_of_value, _ = pd.factorize(pd.Series(keys, dtype=object))
    return np.append(number_of_value, NO_CLUSTER)[numbers]  # `factorize` gives -1 for a missing value.


def _follows_subreddits(rows: pd.DataFrame, groups: Ints) -> bool:
    if list(rows.columns).count("subreddit") != 1 or not groups.any():
        return False
    return subreddits_of_one_group(_cluster_numbers(rows, "subreddit"), groups) is not None


def _tables(columns: Columns, names: Any, metrics: list[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    cells, by_cluster = by_group_and_size(columns, metrics)
    influences = []
    if by_cluster is not None:
        influences = list(jackknife.influences(Grid(cells, metrics), by_cluster, metrics))
    # Labels may be of any type, so the tables are made with their numbers.
    numbers = list(map(str, range(len(names))))
    groups, differences = (table.to_pandas() for table in tables_of(cells, influences, numbers, metrics))
    for frame, column in ((groups, "group"), (differences, "group"), (differences, "other")):
        frame[column] = pd.Series(list(names[frame[column].astype(int)]), dtype=None if len(frame) else object)
    name_of = dict(zip(numbers, names, strict=True))
    lacking = pd.Series([name_of.get(number) for number in differences.lacks_more], dtype=object)
    if all(isinstance(name, str) for name in names):
        lacking = lacking.astype(differences.lacks_more.dtype)
    return groups, differences.assign(lacks_more=lacking)


def compare(threads: pd.DataFrame, by: Any = "group", *, cluster: Any = "auto", metrics: Any = None) -> Comparison:
    """Compare groups of threads, both raw and at equal size. Needs no Spark.

    `threads` has the columns of the table `cascades`, and the column `by` with each thread's group; or `by` is a
    Series of the groups. Threads whose group is missing are left out.

    `cluster` is a column or a Series too: threads that share its value are not independent. By default, groups that
    are made of whole subreddits are clustered by subreddit. With None or "none", all threads are independent.

    `metrics` names the numeric columns to compare. A thread with NaN in one is left out of that one alone.
    """
    if not isinstance(threads, pd.DataFrame):
        raise WrongCall("compare takes the pandas DataFrame that measure_cascades gives, with a column of groups added")
    if not isinstance(by, Hashable):
        threads, by = _with_column(threads, "by=", by), "by="
    if not isinstance(cluster, Hashable):
        threads, cluster = _with_column(threads, "cluster=", cluster), "cluster="
    if cluster is False or cluster == "none":
        cluster = None
    is_named = cluster not in (None, "auto")
    _require(threads, by, "Name the column of groups with by=")
    for name in ("size", *COMPARED):
        _require(threads, name, "Give it the result of measure_cascades")
    if is_named:
        _require(threads, cluster, "Name the column of clusters with cluster=")
    metrics = _metric_names(threads, metrics)

    rows = _labelled(threads, by, cluster)
    groups, names = pd.factorize(rows[by].to_numpy(object), sort=True)
    try:
        check_groups(len(names))
    except Damage as damage:
        raise WrongCall(f"the column {by!r} {damage}") from None
    columns: Columns = {
        "group": groups.astype(np.int64),
        "size": rows["size"].to_numpy(np.int64),
        "cascades": np.ones(len(rows), np.int64),
    }
    for name in measured_for(metrics):
        columns[score_column(name)] = _numbers(rows, name)
    if cluster == "auto":
        cluster = "subreddit" if _follows_subreddits(rows, columns["group"]) else None
    if cluster is not None:
        columns["cluster"] = _cluster_numbers(rows, cluster)

    result = Comparison(*_tables(columns, names, metrics))
    if cluster is not None:
        result.differences.attrs["cluster"] = str(cluster)
    # With by="subreddit", nobody asked for clusters and there is no clustered interval to warn of.
    if is_named or result.differences.cluster_low.notna().any():
        if with_no_cluster := int(np.sum(columns["cluster"] == NO_CLUSTER)):
            warn(no_cluster_warning(with_no_cluster, cluster))
        for warning in result._findings().warnings:
            warn(warning)
    return result

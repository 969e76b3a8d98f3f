"""The sums of each group of cascades at each size, from which a comparison follows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cascade_udfs.summaries import profiles, standing
from cascade_udfs.summaries.grouping import distinct, from_limbs, grouped
from cascade_udfs.summaries.plans import SMALLEST_FITTED
from cascade_udfs.summaries.profiles import Columns
from cascade_udfs.summaries.ranks import rank
from cascade_udfs.trees.compiled import Floats, Ints

COMPARED = ("depth", "max_breadth", "virality", "wiener")
SIGNS_OF_LOSS = ("orphans", "leaves")
NO_CLUSTER = -1  # Cascades whose cluster is not known count as one cluster.
CLUSTER_COLUMNS = ("metric", "cluster", "group", "of_size", "cascades", "score excess", "rank excess")


def measured_for(metrics: Sequence[str]) -> list[str]:
    """Give the metrics, and after them the other columns that a comparison needs. A place here is a metric's number."""
    return list(dict.fromkeys([*metrics, *COMPARED, *SIGNS_OF_LOSS]))


def score_column(metric: str) -> str:
    """Give the name of a metric's column in profiles, where a user's own `group` or `cascades` would clash."""
    return f"score of {metric}"


class Cells(NamedTuple):
    """One row for each group and size. Those of different sizes are joined by putting their rows together."""

    standing: Columns
    moments: Columns  # For each metric too, of the cascades that have a value of it.

    @classmethod
    def joined(cls, parts: Sequence["Cells"]) -> "Cells":
        """Put together the cells of different sizes."""
        return cls(
            profiles.joined([part.standing for part in parts]), profiles.joined([part.moments for part in parts])
        )


def _merged(rows: Columns, names: Sequence[str]) -> Columns:
    """Give the profiles that only some columns tell apart, in the order of the rows."""
    merged, _ = profiles.combine({name: rows[name] for name in ("group", "size", "cascades", *names)})
    return merged


def _mid_ranks(rows: Columns, scores: Floats) -> Floats:
    ranked, row_in_ranked = rank(grouped(rows["size"]).of_row, scores, rows["cascades"])
    return ranked.mid_ranks()[row_in_ranked]


def _standing(rows: Columns) -> Columns:
    cells = grouped(rows["group"], rows["size"])
    scores = rows | {"depth": rows[score_column("depth")].astype(np.int64), "virality": rows[score_column("virality")]}
    sums = {"group": rows["group"][cells.firsts]}
    sums |= standing.score_sums(cells, scores)
    sums |= standing.rank_sums(cells, _mid_ranks(rows, scores["virality"]), rows["cascades"])
    return sums


def _with_scores(rows: Columns, metric: str) -> Columns:
    """Give the profiles that have a value of the metric, with it as `score` and its mid-rank as `rank`."""
    scores = rows[score_column(metric)]
    rows = rows | {"score": scores + 0.0}  # Adding zero turns -0.0 into 0.0.
    if np.isnan(scores).any():
        rows = profiles.take(rows, ~np.isnan(scores))
    rows["rank"] = _mid_ranks(rows, rows["score"])
    return rows


def _moments(rows: Columns, metric: str) -> Columns:
    # Float sums depend on how rows are split, so clusters and other metrics must not split them.
    telling_apart = ["score", "rank"]
    if metric in COMPARED:
        telling_apart.extend(map(score_column, COMPARED))
    rows = _merged(rows, telling_apart)
    cascades = rows["cascades"]
    cells = grouped(rows["group"], rows["size"])
    counts = cells.sums(cascades)
    moments: Columns = {"group": rows["group"][cells.firsts], "of_size": rows["size"][cells.firsts], "cascades": counts}
    for kind in ("score", "rank"):
        values = rows[kind]
        if metric in COMPARED:
            totals = from_limbs(cells.limbs(values, cascades))
        else:  # A user's column may be too large or too small for limbs.
            totals = np.bincount(cells.of_row, cascades * values).astype(np.float64)
        means = totals / counts
        deviations = values - means[cells.of_row]
        deviations[np.abs(deviations) < 1e-12 * np.abs(values)] = 0  # What rounding leaves of equal scores.
        moments[f"{kind} mean"] = means
        moments[f"{kind} spread"] = np.bincount(cells.of_row, cascades * deviations**2)
    return moments


def _by_cluster(rows: Columns, moments: Columns) -> Columns:
    """Give each cluster's part of each cell. Its `excess` is the sum of its values' distances above the cell's mean."""
    cell_of_row = grouped(rows["group"], rows["size"]).of_row
    parts = distinct([rows["cluster"], cell_of_row])
    sums: Columns = {
        "cluster": rows["cluster"][parts.firsts],
        "group": rows["group"][parts.firsts],
        "of_size": rows["size"][parts.firsts],
        "cascades": parts.sums(rows["cascades"]),
    }
    for kind in ("score", "rank"):
        deviations = rows[kind] - moments[f"{kind} mean"][cell_of_row]
        sums[f"{kind} excess"] = np.bincount(parts.of_row, rows["cascades"] * deviations)
    return sums


def by_group_and_size(rows: Columns, metrics: Sequence[str]) -> tuple[Cells, Columns | None]:
    """Give the cells of some whole sizes, and the clusters' parts of them if the profiles have a `cluster`.

    The profiles have `group`, `size`, `cascades`, and a `score_column` of floats for all of `measured_for(metrics)`.
    """
    measured = measured_for(metrics)
    rows, _ = profiles.combine(rows)
    last_key_first = [name for name in measured if name not in COMPARED] + list(COMPARED)
    keys = [rows[score_column(name)] for name in last_key_first]
    rows = profiles.take(rows, np.lexsort([*keys, rows["size"], rows["group"]]))  # Fixes the order of float sums.

    moments, by_cluster = [], []
    for number, metric in enumerate(measured):
        if metric in COMPARED and metric not in metrics and metric != "virality":
            continue
        scored = _with_scores(rows, metric)
        of_metric = _moments(scored, metric)
        moments.append(_numbered(of_metric, number))
        if "cluster" in rows and metric in metrics:
            by_cluster.append(_numbered(_by_cluster(scored, of_metric), number))
    cells = Cells(_standing(_merged(rows, list(map(score_column, COMPARED)))), profiles.joined(moments))
    if not by_cluster:
        return cells, None
    return cells, profiles.joined(by_cluster)


def _numbered(sums: Columns, metric: int) -> Columns:
    """Add the metric's number. With no rows `bincount` gives integers, which other parts' floats clash with."""
    numbered: Columns = {"metric": np.full(len(sums["group"]), metric)}
    for name, column in sums.items():
        is_float = name.startswith(("score ", "rank "))
        numbered[name] = column.astype(np.float64 if is_float else np.int64, copy=False)
    return numbered


class Moments(NamedTuple):
    """One quantity, with a row for each group and a column for each size."""

    cascades: Floats
    mean: Floats
    spread: Floats  # The sum of squared deviations.
    variance: Floats  # Among the cascades of all groups, by size.

    def common_sizes(self, pair: list[int], sizes: Ints) -> Ints:
        """Give the columns of the sizes at which two groups are compared."""
        return np.flatnonzero((sizes >= SMALLEST_FITTED) & self.cascades[pair].all(axis=0))


class Grid:
    """The cells of all sizes, laid out by group and size."""

    def __init__(self, cells: Cells, metrics: Sequence[str]) -> None:
        self.groups: list[int] = np.unique(cells.standing["group"]).tolist()
        self.sizes = np.unique(cells.moments["of_size"])
        self.scores: dict[str, Moments] = {}
        self.ranks: dict[str, Moments] = {}
        for number, metric in enumerate(measured_for(metrics)):
            of_metric = profiles.take(cells.moments, cells.moments["metric"] == number)
            self.scores[metric] = self._laid_out(of_metric, "score")
            self.ranks[metric] = self._laid_out(of_metric, "rank")

    def _laid_out(self, moments: Columns, kind: str) -> Moments:
        counts, means, spreads = np.zeros((3, self.groups[-1] + 1, len(self.sizes)))
        places = moments["group"], np.searchsorted(self.sizes, moments["of_size"])
        counts[places] = moments["cascades"]
        means[places] = moments[f"{kind} mean"]
        spreads[places] = moments[f"{kind} spread"]
        at_size = counts.sum(axis=0)
        middle = (counts * means).sum(axis=0) / np.maximum(at_size, 1)
        variance = (spreads + counts * (means - middle) ** 2).sum(axis=0) / np.maximum(at_size - 1, 1)
        return Moments(counts, means, spreads, variance)

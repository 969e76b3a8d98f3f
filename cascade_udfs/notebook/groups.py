"""`cu.compare`."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cascade_udfs.errors import Damage, WrongCall
from cascade_udfs.job.compare import tables_of
from cascade_udfs.readers.labels import check_groups
from cascade_udfs.report import comparison
from cascade_udfs.report.rendering import records, rendered
from cascade_udfs.summaries.differences import COMPARED, by_group_and_size

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class Comparison:
    """The tables that `cascades compare` writes."""

    groups: pd.DataFrame
    differences: pd.DataFrame

    @property
    def findings(self) -> list[str]:
        """A sentence on virality for each pair of the largest groups."""
        rows = comparison.shown_pairs(self.groups, self.differences)
        return list(map(comparison.meaning, records(rows[rows.metric == "virality"])))

    def figure(self) -> "Figure":
        """The raw and the matched differences of the largest groups."""
        if self.differences.empty:
            raise WrongCall("there is only one group, so there is no difference to draw")
        return comparison.figure_of(comparison.shown_pairs(self.groups, self.differences))

    def __repr__(self) -> str:
        return "\n\n".join([*self.findings, repr(self.groups), repr(self.differences)])

    def _repr_html_(self) -> str:
        tables = {"groups": self.groups, "differences": self.differences}
        return rendered("cell.html", title="Groups at equal size", sentences=self.findings, tables=tables, hint="")


def compare(threads: pd.DataFrame, by: Any = "group") -> Comparison:
    """Compare groups of threads, both raw and at equal size. Needs no Spark.

    `threads` has the columns of the table `cascades`, and the column `by` with each thread's group; or `by` is a
    Series of the groups. Threads whose group is missing are left out.
    """
    if not isinstance(threads, pd.DataFrame):
        raise WrongCall("compare takes the pandas DataFrame that measure_cascades gives, with a column of groups added")
    if not isinstance(by, Hashable):
        threads, by = threads.assign(group=by), "group"
    for name in (by, "size", *COMPARED):
        if list(threads.columns).count(name) != 1:
            advice = "Name the column of groups with by=" if name == by else "Give it the result of measure_cascades"
            held = ", ".join(map(str, threads.columns))
            raise WrongCall(f"compare needs one column {name!r}, and the table has {held}. {advice}")
    rows = threads[threads[by].notna() & (threads[by].astype(object) != "")]
    if "link_id" in rows and rows.link_id.duplicated().any():
        rows = rows.drop_duplicates(["link_id", by])
        for link in rows.link_id[rows.link_id.duplicated()][:1]:
            raise WrongCall(f"the thread {link} has two labels: {rows[by][rows.link_id == link].tolist()}. Keep one")
    scores = rows[["size", *COMPARED]].to_numpy(float)
    if rows.empty:
        raise WrongCall(f"no thread has a group in {by!r}, so there is nothing to compare")
    if not (np.isfinite(scores) & (scores >= 1)).all():
        raise WrongCall('some threads have no scores, as after an outer merge. Drop them, or merge with how="inner"')
    group, names = pd.factorize(rows[by].to_numpy(object), sort=True)
    try:
        check_groups(len(names))
    except Damage as damage:
        raise WrongCall(f"the column {by!r} {damage}") from None
    columns = {
        name: rows[name].to_numpy(float if name in ("virality", "wiener") else np.int64) for name in ("size", *COMPARED)
    }
    cells = by_group_and_size(columns | {"group": group.astype(np.int64), "cascades": np.ones(len(rows), np.int64)})
    groups, differences = (each.to_pandas() for each in tables_of(cells, list(map(str, range(len(names))))))
    for frame, column in ((groups, "group"), (differences, "group"), (differences, "other")):
        frame[column] = pd.Series(list(names[frame[column].astype(int)]), dtype=None if len(frame) else object)
    return Comparison(groups, differences)

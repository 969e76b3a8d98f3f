"""What the rows of `differences` mean, in sentences for the page, the terminal and a notebook."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from cascade_udfs.errors import counted, printable
from cascade_udfs.report.rendering import records
from cascade_udfs.summaries.group_cells import COMPARED

MOST_SHOWN = 6  # Groups, whose pairs get sentences.
_FEW_CASCADES = 30
_FEW_CLUSTERS = 20  # Of a pair.
_FEW_EFFECTIVE_CLUSTERS = 10  # Of a group.
_MARGIN = 1.5  # `missing_effect` mostly errs high. On real threads it can fall short, by less than this factor.
_NAMES = {
    "max_breadth": "greatest breadth",
    "wiener": "Wiener index",
    "participants": "number of participants",
    "reciprocal": "number of reciprocal replies",
}

Row = dict[str, Any]


def metric_name(metric: str) -> str:
    """Give a metric as a sentence names it."""
    return _NAMES.get(metric, printable(metric))


def amount(value: float) -> str:
    """Give three significant digits, with an exponent only for a tiny value that is not a rounding error.

    >>> amount(1234.5), amount(-0.012345), amount(0.0), amount(2.5e-7), amount(-1e-17)
    ('1,234', '−0.0123', '0', '2.5e−07', '0')
    """
    if abs(value) >= 100:
        return f"{value:,.0f}".replace("-", "−")
    return f"{round(value, 12) + 0.0:.3g}".replace("-", "−")


def _side(value: float) -> str:
    if value >= 0:
        return f"{amount(value)} higher"
    return f"{amount(-value)} lower"


def _quoted(group: Any) -> str:
    return f"“{printable(str(group))}”"


class Interval(NamedTuple):
    """The interval of `matched` that a finding rests on."""

    low: float
    high: float

    @classmethod
    def of(cls, row: Row) -> "Interval | None":
        """Give the clustered interval, or else that of independent threads, or else None."""
        if row["cluster_low"] is not None:
            return cls(row["cluster_low"], row["cluster_high"])
        if row["low"] is not None:
            return cls(row["low"], row["high"])
        return None

    def holds(self, value: float) -> bool:
        """Say whether a value is within it."""
        return self.low <= value <= self.high

    def __str__(self) -> str:
        return f"{amount(self.low)} to {amount(self.high)}"


class Findings:
    """The sentences on the pairs of the largest groups. `cluster` names the column that the clusters came from."""

    def __init__(self, groups: pd.DataFrame, differences: pd.DataFrame, cluster: Any = None) -> None:
        largest = groups.nlargest(MOST_SHOWN, "cascades").group
        self.shown = differences[differences.group.isin(largest) & differences.other.isin(largest)]
        self.metrics: list[str] = differences.metric.unique().tolist()
        self.unit = "cluster"
        if cluster in ("subreddit", "month"):
            self.unit = cluster
        self._orphan_shares = dict(zip(groups.group, groups.orphan_share, strict=True))

    def leading(self, rows: Sequence[Row]) -> list[Row]:
        """Give the rows that get sentences: virality's of the default metrics, or all of those that were chosen."""
        if tuple(self.metrics) == COMPARED:
            return [row for row in rows if row["metric"] == "virality"]
        return list(rows)

    @property
    def sentences(self) -> list[str]:
        """A finding for each pair and leading metric."""
        return list(map(self.meaning, self.leading(records(self.shown))))

    @property
    def warnings(self) -> list[str]:
        """Each different doubt about the clusters, once."""
        doubts = map(self._doubt_of_clusters, self.leading(records(self.shown)))
        return list(dict.fromkeys(filter(None, doubts)))

    def meaning(self, row: Row) -> str:
        """Say what one row of `differences` shows."""
        metric = metric_name(row["metric"])
        group, other = _quoted(row["group"]), _quoted(row["other"])
        if row["raw"] is None:
            return f"{group} and {other} cannot be compared in {metric}: no thread of one of them has a value."
        sentences = [f"Mean {metric} is {_side(row['raw'])} in {group} than in {other}."]
        interval = Interval.of(row)
        if row["matched"] is None:
            sentences.append(
                "They have no size of three nodes or more in common, so this may be a difference of size alone."
            )
        elif interval is None:
            sentences.append(
                "Too few of their threads have equal sizes to say whether that is more than a difference of size."
            )
        else:
            sentences.append(self._at_equal_size(row, interval))
            sentences.append(self._missing_comments(row, interval))
            sentences.append(_in_rank(row, interval))
            if doubt := self._doubt_of_clusters(row):
                sentences.append(f"{doubt[0].upper()}{doubt[1:]}.")
            if row["cascades"] < _FEW_CASCADES:
                sentences.append(f"This rests on only {row['cascades']} threads.")
        if row["no_value"]:
            sentences.append(f"This leaves out {counted(row['no_value'], 'thread')} with no value.")
        return " ".join(filter(None, sentences))

    def _at_equal_size(self, row: Row, interval: Interval) -> str:
        within = f"95% interval {interval}"
        if row["cluster_low"] is not None:
            within += f", with {counted(int(row['clusters']), self.unit)} as the units"
        if interval.holds(0):
            sentence = f"Between threads of equal size, no difference can be shown ({within})."
            if interval.holds(row["raw"]):
                return sentence
            return f"{sentence} The raw gap may come from their sizes, or from threads that could not be matched."
        matched = f"Between threads of equal size it is {_side(row['matched'])} ({within})"
        if row["raw"] * row["matched"] < 0:
            return f"{matched}. The groups' sizes reverse the difference in the raw means."
        return f"{matched}, so size alone does not explain the difference."

    def _lack(self, row: Row) -> str:
        worse, better = row["group"], row["other"]
        if row["lacks_more"] != worse:
            worse, better = better, worse
        lack = f"{_quoted(worse)} lacks more of its comments"
        higher, lower = self._orphan_shares[worse], self._orphan_shares[better]
        if higher > lower:  # Threads that were not matched can reverse the order of the shares.
            lack += f" (orphan share {higher:.1%}, against {lower:.1%})"
        return lack

    def _missing_comments(self, row: Row, interval: Interval) -> str:
        if row["lacks_more"] is None:
            return ""
        lack, effect = self._lack(row), row["missing_effect"]
        if effect is None:
            return f"But {lack}, and missing comments may change this metric by an amount that is not known."
        if interval.holds(0):
            alone = f"could make it up to about {_side(effect)} in {_quoted(row['group'])}"
            return f"But {lack}. Missing comments alone {alone}, so they may hide a difference."
        if effect * row["matched"] <= 0:
            return f"{lack}, but missing comments work against this difference, by up to {amount(abs(effect))}."
        explained = f"up to about {amount(abs(effect))} of the {amount(abs(row['matched']))}"
        if abs(effect) >= abs(row["matched"]):
            explained = f"all of it, and up to about {amount(abs(effect))}"
        if _MARGIN * abs(effect) >= min(abs(interval.low), abs(interval.high)):
            return f"But {lack}, so missing comments may be the cause: they could explain {explained}."
        return f"{lack}, so missing comments may be the cause of a part: they could explain {explained}, but not all."

    def _doubt_of_clusters(self, row: Row) -> str:
        """Say why the clusters give a poor interval or none. The text is empty if they are sound, or there are none."""
        if row["effective_clusters"] is None or row["low"] is None:
            return ""
        effective, thinner = row["effective_clusters"], row["group"]
        if row["other_effective_clusters"] < effective:
            effective, thinner = row["other_effective_clusters"], row["other"]
        unit = self.unit
        if row["cluster_low"] is None:
            cause = f"the threads of equal size all depend on one {unit}"
            if row["effective_clusters"] == row["other_effective_clusters"] == 1:
                cause = f"each group is one {unit}"
            elif effective == 1:
                cause = f"the matched threads of {_quoted(thinner)} are all of one {unit}"
            return (
                f"{cause}, which is too few clusters: "
                f"the interval takes threads as independent, and says nothing of other {unit}s"
            )
        if effective < min(_FEW_EFFECTIVE_CLUSTERS, row["clusters"] / 4):
            return (
                f"a few {unit}s hold most threads of {_quoted(thinner)}, and count as {effective:.1f} equal clusters, "
                "so the clustered interval is rough"
            )
        if row["clusters"] < _FEW_CLUSTERS:
            return f"with as few as {int(row['clusters'])} {unit}s, the clustered interval is rough"
        return ""


def _in_rank(row: Row, interval: Interval) -> str:
    """Give the difference in rank, which a few extreme threads cannot move as they can a mean."""
    if row["rank_low"] is None:
        return ""
    of_rank = Interval(row["rank_low"], row["rank_high"])
    sentence = f"In rank it is {_side(row['rank_difference'])} ({of_rank})"
    if not interval.holds(0) and (of_rank.holds(0) or row["rank_difference"] * row["matched"] < 0):
        return f"{sentence}, so the difference in the means may rest on a few threads."
    return f"{sentence}."


def no_cluster_warning(cascades: int, cluster: Any) -> str:
    """Say what became of the cascades whose cluster is not known."""
    return f"{cluster!r} is not known for {counted(cascades, 'cascade')}. All such cascades count as one cluster"

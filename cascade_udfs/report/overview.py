"""What both the page and the terminal say first. A run with nothing to do gives it too, so it needs no matplotlib."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from cascade_udfs.report.bots import bot_warnings
from cascade_udfs.report.estimates import LEAST_RANKED, Estimates
from cascade_udfs.report.tables import Tables
from cascade_udfs.report.unused import unused_warnings
from cascade_udfs.report.wording import Wording
from cascade_udfs.schemas import SUMMARY
from cascade_udfs.settings import ALL

SHOWN_BY_DEFAULT = 5
LARGEST_FIRST = [("cascades", "descending"), ("subreddit", "ascending")]


class Estimate(NamedTuple):
    """A value with its 95% interval. Either may be missing."""

    value: float | None
    low: float | None
    high: float | None

    @property
    def interval(self) -> str:
        """Its two ends, or nothing."""
        if self.low is None or self.high is None:
            return ""
        return f"{self.low:.3f} to {self.high:.3f}"

    def __str__(self) -> str:
        if self.value is None:
            return ""
        if not self.interval:
            return f"{self.value:.3f}"
        return f"{self.value:.3f} ({self.interval})"


class Headline(NamedTuple):
    """One row of the first table."""

    subreddit: str
    cascades: int | None
    rank: Estimate
    gamma: Estimate
    best_model: str | None
    reciprocal_share: float | None
    participants_mean: float | None


@dataclass
class Overview:
    """The numbers to publish for some subreddits, and what should make a reader doubt them."""

    wording: Wording
    gamma_model: str | None
    headlines: list[Headline]  # Largest first, and ALL last.
    warnings: list[str]

    @property
    def tells_people_apart(self) -> bool:
        """Whether some thread has two known authors. None has if every name was replaced by one placeholder."""
        return any((row.participants_mean or 0) > 1 for row in self.headlines)

    @property
    def conversation(self) -> str | None:
        """Say how much of the depth is back-and-forth, if authors are known."""
        known = {row.subreddit: row for row in self.headlines if row.reciprocal_share is not None}
        overall = known.pop(ALL, None)
        if overall is None or not self.tells_people_apart:
            return None
        sentence = (
            f"Of the replies to comments, {overall.reciprocal_share:.0%} are back-and-forth: they come from the "
            "person who was just answered"
        )
        if len(known) > 1:
            least, *_, most = sorted(known.values(), key=lambda row: row.reciprocal_share or 0)
            sentence += (
                f" (from {least.reciprocal_share:.0%} in {self.wording.name(least.subreddit)} "
                f"to {most.reciprocal_share:.0%} in {self.wording.name(most.subreddit)})"
            )
        people = f"A thread has {overall.participants_mean:,.1f} known people on average."
        if self.wording.counts_people:
            return f"{sentence}. They add no depth in this view, which counts each person once. {people}"
        return f"{sentence}. They add depth, but no new person; --nodes people counts each person once. {people}"


def _by_subreddit(rows: pa.Table, shown: Sequence[str]) -> dict[str, dict[str, Any]]:
    rows = rows.filter(pc.field("subreddit").isin(shown))
    return {row["subreddit"]: row for row in rows.to_pylist()}


def _headline(row: dict[str, Any]) -> Headline:
    rank = Estimate(None, None, None)
    if row.get("ranked", 0) >= LEAST_RANKED:
        rank = Estimate(row["rank"], row["rank_low"], row["rank_high"])
    return Headline(
        subreddit=row["subreddit"],
        cascades=row.get("cascades"),
        rank=rank,
        gamma=Estimate(row.get("ml_gamma"), row.get("ml_gamma_low"), row.get("ml_gamma_high")),
        best_model=row.get("best_model"),
        reciprocal_share=row.get("reciprocal_share"),
        participants_mean=row.get("participants_mean"),
    )


def largest_subreddits(tables: Tables, estimates: Estimates) -> list[str]:
    """Give the subreddits that are shown by default, and ALL. With no summaries, they are of those fitted."""
    is_named = pc.field("subreddit") != ALL
    largest = SUMMARY.arrow.empty_table().select(["subreddit", "cascades"])
    for rows in tables.scan(SUMMARY, largest.column_names):
        largest = pa.concat_tables([largest, rows.cast(largest.schema).filter(is_named)])
        if len(largest):
            largest = largest.take(pc.select_k_unstable(largest, SHOWN_BY_DEFAULT, LARGEST_FIRST))
    if not len(largest):
        largest = estimates.winners.filter(is_named).sort_by([("fitted", "descending"), ("subreddit", "ascending")])
    return [*largest["subreddit"][:SHOWN_BY_DEFAULT].to_pylist(), ALL]


def overview_of(tables: Tables, estimates: Estimates, shown: Sequence[str]) -> Overview:
    """Give the overview of some subreddits, as the tables spell them."""
    rows: dict[str, dict[str, Any]] = {name: {} for name in shown}
    for table in (tables.read(SUMMARY, shown), estimates.ranks, estimates.gammas, estimates.winners):
        for name, row in _by_subreddit(table, shown).items():
            rows[name] |= row
    wording = Wording.of(tables.holdings)
    ranked = {name: row.get("ranked", 0) for name, row in rows.items()}
    return Overview(
        wording=wording,
        gamma_model=estimates.gamma_model,
        headlines=[_headline(row) for row in rows.values() if row],
        warnings=[*bot_warnings(tables, estimates.ranks, wording), *unused_warnings(tables, shown, ranked, wording)],
    )

"""Where each row of one file went."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from cascade_udfs.errors import Damage, counted
from cascade_udfs.readers import conversions
from cascade_udfs.readers.options import MAX_LISTED_REJECTS

_HOPELESS_AFTER = 100_000
_ENOUGH_COMMENTS, _NEARLY_ALL = 20, 0.95
_ADVICE = (
    ("the layout's test", "Export it again with that field, or give a layout of your own with --layout FILE"),
    (
        "parent_id was turned into a number",
        "pandas and R too save long ids as floats in a column with empty cells, which loses their last digits. "
        "Export it again with ids as text, as pd.read_csv(…, dtype=str) keeps them. With no original, the parents of "
        "a CSV or Parquet file can be matched to its ids, if those are whole. "
        + conversions.advice(conversions.FLOAT_PARENTS),
    ),
    ("a list, an object", "Give the path to the id within it, as in --columns parent_id=reply.parent.id"),
    ("spreadsheet", "Export it again with ids and times as text, or use the original file"),
    ("parent_id is not a Reddit id", "If that column holds user names, name another with --columns parent_id=NAME"),
    ("not a Reddit id", "If these are not Reddit's ids, add --ids opaque. They cannot share an OUT with Reddit's"),
    ("time", "Name another column with --columns created_utc=NAME, or none with --columns created_utc="),
    ("", "Mend the file, or raise --max-bad-rows"),
)


@dataclass
class Tally:
    """Counts of one file. `comments` and `posts` are rows kept, before repeats are known."""

    comments: int = 0
    posts: int = 0
    filtered: int = 0
    top_level: int = 0  # Of the comments.
    rejected: Counter[str] = field(default_factory=Counter)
    repairs: Counter[str] = field(default_factory=Counter)
    months: Counter[str] = field(default_factory=Counter)
    rejects: list[tuple[int, str]] = field(default_factory=list)  # The first few, by line.
    notes: list[str] = field(default_factory=list)
    tables: list[str] = field(default_factory=list)  # Those that --table named and the file has, in lower case.
    layout: str = ""  # The name of its declaration.
    is_reddit: bool = True  # As far as anything shows.
    has_two_levels: bool = False  # Its platform keeps no deeper replies.
    digest: str = ""
    sha256: str = ""  # Of a large file that was read to its end, in order.
    damage: str | None = None
    within: str = ""  # The member, sheet or table that is being read.

    @property
    def rows(self) -> int:
        """All rows read."""
        return self.comments + self.posts + self.filtered + self.rejected.total()

    def reject(self, lines: Sequence[int] | NDArray[np.int64], reason: str) -> None:
        """Count rows that cannot be read. `lines` ascend."""
        self.rejected[reason] += len(lines)
        listed = self.rejects
        if len(listed) < MAX_LISTED_REJECTS or lines[0] < listed[-1][0]:
            listed.extend(
                (int(line), reason + f" (in {self.within})" * bool(self.within)) for line in lines[:MAX_LISTED_REJECTS]
            )
            listed.sort()
            del listed[MAX_LISTED_REJECTS:]

    def add(self, later: "Tally") -> None:
        """Add the counts of the file's next part."""
        self.comments += later.comments
        self.posts += later.posts
        self.filtered += later.filtered
        self.top_level += later.top_level
        self.rejected += later.rejected
        self.repairs += later.repairs
        self.months += later.months
        self.rejects = [*self.rejects, *later.rejects][:MAX_LISTED_REJECTS]
        self.notes = list(dict.fromkeys([*self.notes, *later.notes]))
        self.damage = self.damage or later.damage
        self.use_layout(later.layout, later.is_reddit, later.has_two_levels)

    def use_layout(self, name: str, is_reddit: bool, has_two_levels: bool) -> None:
        """Record the layout of one of the file's tables. The first that is a known one names the file's."""
        if name and self.layout in ("", "general"):
            self.layout = name
        self.is_reddit = self.is_reddit and is_reddit
        self.has_two_levels = self.has_two_levels or has_two_levels

    def lack_roots(self, left_out: int, kept: int) -> None:
        """Count replies whose root is not in the file. Those that are kept hang on the id that they lead up to."""
        self.filtered += left_out
        self.repairs += {"root_absent_left_out": left_out, "root_absent_kept": kept}

    def note(self, text: str) -> None:
        """Tell the user, once, of a choice that was made for them."""
        if text not in self.notes:
            self.notes.append(text)

    @contextmanager
    def inside(self, name: str) -> Iterator[None]:
        """Meanwhile, and after any damage, `within` names this part of the file."""
        outer, self.within = self.within, f"{self.within}, {name}" if self.within else name
        yield
        self.within = outer

    def pass_over(self, others: int) -> None:
        """Count objects that say that they are communities or users. They are no rows."""
        if others:
            self.repairs["not_comments_or_posts"] += others
            self.note("has communities or users among its comments and posts, which were passed over")

    def not_fetched(self, stubs: int, comments: int) -> None:
        """Count Reddit's `more` stubs, and the comments that they stand for."""
        self.repairs += {"more_stubs": stubs, "comments_not_fetched": comments}

    def finish(self, limit: float | int) -> None:
        """Judge the whole file. Raises Damage if too many rows were bad."""
        self.check_rejects(limit, finished=True)
        if stubs := self.repairs["more_stubs"]:
            missing = counted(self.repairs["comments_not_fetched"], "comment")
            self.note(
                f"has {counted(stubs, '`more` stub')}, for at least {missing} not fetched, so its threads are "
                "incomplete. In PRAW, replace_more(limit=None) fetches them"
            )
        if left_out := self.repairs["root_absent_left_out"]:
            self.note(
                f"has {counted(left_out, 'reply', 'replies')} whose root is not in this file, and so in no known "
                "thread. They were left out. If a thread is split across files, only the part with its root is "
                "scored, so threads may be scored too small. Joining the files into one mends that"
            )
        if kept := self.repairs["root_absent_kept"]:
            self.note(
                f"has {counted(kept, 'reply', 'replies')} whose root is not in this file. Each parent that no row "
                "has was taken for a root, so a thread that lacks a reply is cut in two there, and may be scored "
                "too small. If threads are split across files, joining the files into one mends that"
            )
        are_stars = self.comments >= _ENOUGH_COMMENTS and self.top_level >= _NEARLY_ALL * self.comments
        if are_stars and not self.has_two_levels:
            self.note(
                "nearly all of its comments are top-level, so its threads are stars. Most likely the replies were not "
                "fetched, or the parent column holds the thread's id. "
                "If the column is wrong, name the right one with --columns parent_id=NAME"
            )

    def check_rejects(self, limit: float | int, finished: bool) -> None:
        """Raise Damage if too many rows were bad. Before the end, only if there is no real hope."""
        bad = self.rejected.total()
        if isinstance(limit, int):
            too_many, allowed = bad > limit, f"{limit:,}"
        else:
            share = limit if finished else max(limit, 0.5)
            too_many = bad / max(self.rows, 1) > share and (finished or bad >= _HOPELESS_AFTER)
            allowed = f"{limit * 100:g}%"
        if too_many:
            reason = self.rejected.most_common(1)[0][0]
            where = next((f", first on line {line}" for line, why in self.rejects if why.startswith(reason)), "")
            advice = next(advice for word, advice in _ADVICE if word in reason)
            raise Damage(
                f"{bad:,} of {'its' if finished else 'its first'} {self.rows:,} rows cannot be read, more than "
                f"--max-bad-rows ({allowed}). Most often: {reason}{where}. {advice}"
            )

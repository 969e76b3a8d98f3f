"""The view that the tables show, and the words that depend on it or on the platform."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from cascade_udfs.errors import counted, listed, printable
from cascade_udfs.settings import ALL

_UNITS = (("day", 86_400), ("hour", 3_600), ("minute", 60))
_MOST_AUTHORS = 6


def duration(seconds: int) -> str:
    """Give a time in the largest unit that divides it.

    >>> duration(172_800), duration(5_400), duration(61)
    ('2 days', '90 minutes', '61 seconds')
    """
    for unit, length in _UNITS:
        if seconds % length == 0:
            return counted(seconds // length, unit)
    return counted(seconds, "second")


class Wording(NamedTuple):
    """The defaults are those of Reddit, and of a release that had no views."""

    prefix: str = "r/"  # What stands before a community's name.
    exclude_authors: tuple[str, ...] = ()
    max_age: int | None = None
    counts_people: bool = False

    @classmethod
    def of(cls, holdings: Mapping[str, Any]) -> "Wording":
        """Take it from what `run.json` says."""
        settings = holdings["stages"].get("measure", {}).get("settings", {})
        return cls(
            prefix="r/" if holdings.get("is_reddit", True) else "",
            exclude_authors=tuple(settings.get("exclude_authors") or ()),
            max_age=settings.get("max_age"),
            counts_people=settings.get("nodes") == "people",
        )

    @property
    def is_whole(self) -> bool:
        """Whether the trees have a node for every comment."""
        return not self.exclude_authors and self.max_age is None and not self.counts_people

    @property
    def view(self) -> str:
        """The sentence that names the view."""
        if self.is_whole:
            return "View: whole threads, with a node for each comment."
        parts = ["a node for each comment"]
        if self.counts_people:
            parts = ["a node for each person, who hangs on the one they first answered (--nodes people)"]
        if self.exclude_authors:
            names = listed([printable(name) for name in self.exclude_authors], _MOST_AUTHORS)
            parts.append(f"without the comments of {names}, or the replies below them (--exclude-authors)")
        if self.max_age is not None:
            parts.append(f"only the first {duration(self.max_age).removeprefix('1 ')} of each thread (--max-age)")
        return f"View: {'; '.join(parts)}."

    @property
    def smallest_threads(self) -> str:
        """The cascades of size 2."""
        if self.counts_people:
            return "threads of two people"
        return "threads of one comment"

    @property
    def fitted_threads(self) -> str:
        """The cascades of size 3 or more."""
        if self.counts_people:
            return "threads with three people or more"
        return "threads with two comments or more"

    @property
    def chains(self) -> str:
        """What a high virality means."""
        if self.counts_people:
            return "longer chains of people who brought each other in"
        return "longer chains of replies"

    def orphans(self, share: float, whose: str, places: int = 0) -> str:
        """Say what `orphans` over `comments` of `summary` means. In people, the one is no part of the other."""
        if self.counts_people:
            return f"{100 * share:.{places}f} comments for every 100 people are orphans"
        return f"{share:.{places}%} of {whose} comments are orphans"

    def name(self, subreddit: str) -> str:
        """Give a subreddit as a sentence names it."""
        if subreddit == ALL:
            return "all cascades together"
        return self.prefix + printable(subreddit)

"""The choices that say which tree a thread's rows make. Light enough for `--help`."""

from typing import NamedTuple


class View(NamedTuple):
    """The fields apply in this order."""

    drop_orphans: bool = False
    exclude_authors: tuple[str, ...] = ()  # In lower case, without `u/`.
    max_age: int | None = None  # Seconds.
    counts_people: bool = False

    @property
    def needs_authors(self) -> bool:
        """Whether the tree depends on who wrote what."""
        return bool(self.exclude_authors) or self.counts_people

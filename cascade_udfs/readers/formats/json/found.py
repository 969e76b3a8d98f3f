"""What is found in a nested JSON value, and the threads of those comments in it that name none."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from cascade_udfs.readers.formats.json.objects import without_prefix


@dataclass(slots=True)
class Row:
    """A post has its own id as its `link_id`."""

    link_id: str | None
    id: str | None
    parent_id: str | None
    created_utc: str | None
    subreddit: str | None
    line: int
    is_post: bool = False
    author: str | None = None
    has_numeric_parent: bool = False
    names_no_parent: bool = False  # It may be the root of its thread.
    post: "Row | None" = None  # The one that holds it.
    likely_link: str | None = None  # If nothing better is found.
    likely_subreddit: str | None = None  # Of that thread.


@dataclass
class Found:
    """What some values hold."""

    rows: list[Row] = field(default_factory=list)
    stubs: int = 0
    not_fetched: int = 0
    others: int = 0
    unread: set[str] = field(default_factory=set)  # Keys under which there may be comments that were not read.
    has_structure: bool = False  # Some comment names a parent, or has a place for replies.
    has_made_up_ids: bool = False
    keys_as_ids: set[tuple[str | None, str]] = field(default_factory=set)  # Each with its thread.
    is_nested: bool = False  # Some comment is within another.
    shapes: set[frozenset[str]] = field(default_factory=set)  # The keys of the comments.
    passed: dict[frozenset[str], tuple[str, int]] = field(default_factory=dict)  # Of texts not read: key and line.
    siblings: Counter[Any] = field(default_factory=Counter)  # By comment, its replies that had no id.
    listed: dict[str, tuple[str, str]] = field(
        default_factory=dict
    )  # By a reply's id: who lists it, and under which key.


def settle_parents(found: Found) -> None:
    """Give a comment that names no parent the one that lists its id among its replies."""
    for row in found.rows:
        if not row.is_post and (lister := found.listed.pop(without_prefix(row.id), None)):
            row.parent_id, found.has_structure = row.parent_id or lister[0], True
    found.unread.update(key for _, key in found.listed.values())


def settle_links(rows: list[Row]) -> None:
    """Give a comment that names no thread that of its parents, else of its post, else the likeliest."""
    by_id = {without_prefix(row.id): row for row in rows if not row.is_post}
    for row in by_id.values():
        below, above = {}, row
        while not above.link_id and id(above) not in below and without_prefix(above.parent_id) in by_id:
            below[id(above)], above = above, by_id[without_prefix(above.parent_id)]
        for each in below.values():
            each.link_id = above.link_id
        if row.post and above.link_id and not row.post.link_id:
            row.post.link_id = row.post.id = above.link_id
    named = {without_prefix(row.link_id): row.link_id for row in rows if row.link_id}
    for row in rows:
        if row.is_post:
            row.link_id = row.id = row.link_id or row.likely_link
            if without_prefix(row.link_id) == without_prefix(row.likely_link):
                row.subreddit = row.subreddit or row.likely_subreddit
        elif not row.link_id:
            only = next(iter(named.values())) if len(named) == 1 else None
            row.link_id = row.post.link_id if row.post else row.likely_link or only
        if not row.is_post and not row.parent_id:
            row.parent_id = row.link_id

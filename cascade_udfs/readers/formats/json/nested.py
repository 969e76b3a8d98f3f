"""Every post and comment within a JSON value, however they are nested. No recursion, so depth has no limit here."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from cascade_udfs.errors import printable
from cascade_udfs.readers.cells import urls
from cascade_udfs.readers.cells.columns import NO_TIME_NOTE
from cascade_udfs.readers.cells.made_up import made_up_id
from cascade_udfs.readers.cells.raw import RawBatch
from cascade_udfs.readers.formats.json.objects import Item, Kind, Place
from cascade_udfs.readers.formats.json.shapes import holds_replies, never_holds_replies
from cascade_udfs.readers.formats.table import HOLDS_COMMENTS
from cascade_udfs.readers.options import ROLES, ReadOptions
from cascade_udfs.readers.tally import Tally

_LIKE_AN_ID = re.compile(r"t[13]_[0-9a-z]+|(?=.*\d)[0-9a-z]{5,8}")
_NO_PARENT = ("", "0", "-1", "na", "none", "null", "nan", "root")
_SAME_THREAD = ("author", "created_utc", "created", "timestamp", "url", "selftext", "text", "body")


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
    has_numeric_parent: bool = False
    post: "Row | None" = None  # The one that holds it.
    likely_link: str | None = None  # If nothing better is found.


class _Context(NamedTuple):
    place: Place = Place()
    post: Row | None = None
    parent: Row | None = None
    depth: int = 0
    link: str | None = None
    likely_link: str | None = None
    subreddit: str | None = None
    likely_id: str | None = None  # The key that it stands under, if that looks like an id.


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


def _bare(label: str | None) -> str:
    return re.sub(r"^t[13]_", "", label or "")


def _settle_links(rows: list[Row]) -> None:
    """Give a comment that names no thread that of its parents, else of its post, else the likeliest."""
    by_id = {_bare(row.id): row for row in rows if not row.is_post}
    for row in by_id.values():
        below, above = {}, row
        while not above.link_id and id(above) not in below and _bare(above.parent_id) in by_id:
            below[id(above)], above = above, by_id[_bare(above.parent_id)]
        for each in below.values():
            each.link_id = above.link_id
        if row.post and above.link_id and not row.post.link_id:
            row.post.link_id = row.post.id = above.link_id
    named = {_bare(row.link_id): row.link_id for row in rows if row.link_id}
    for row in rows:
        if row.is_post:
            row.link_id = row.id = row.link_id or row.likely_link
        elif not row.link_id:
            only = next(iter(named.values())) if len(named) == 1 else None
            row.link_id = row.post.link_id if row.post else row.likely_link or only
        if not row.is_post and not row.parent_id:
            row.parent_id = row.link_id


class Walker:
    """For one file."""

    def __init__(self, options: ReadOptions, tally: Tally, constants: dict[str, str]) -> None:
        self._chosen, self._tally = tuple(options.columns.items()), tally
        self._subreddit = None if options.columns.get("subreddit") == "" else constants.get("subreddit")
        self._guessed: dict[str, bool] = {}
        self._places: Counter[str | None] = Counter()  # By thread, its top-level comments that had no id.
        self._rows: list[Row] = []
        self._date_order: str | None = None
        self._has_times = False

    def __len__(self) -> int:
        return len(self._rows)

    def _subreddit_of(self, item: Item, link: str | None, context: _Context) -> str | None:
        if ("subreddit", "") in self._chosen:
            return None
        return item.cell("subreddit") or context.subreddit or item.from_url("subreddit", link)

    def _post(self, item: Item, context: _Context, line: int, found: Found) -> _Context:
        link = item.cell("link_id") or item.own or item.from_url("link_id") or context.link
        row = Row(link, link, None, item.cell("created_utc"), self._subreddit_of(item, link, context), line, True)
        if not link:
            identity = [item.value.get(key) for key in (*item.shape.titles, *_SAME_THREAD)]
            plain = [each for each in identity if not isinstance(each, dict | list)]
            row.likely_link = context.likely_id or context.likely_link or made_up_id(0, *plain)
        found.rows.append(row)
        self._places.pop(link or row.likely_link, None)
        return _Context(Place("", False, True), row, None, 0, link, row.likely_link, row.subreddit)

    def _comment(self, item: Item, context: _Context, line: int, found: Found, siblings: Counter[int]) -> _Context:
        parent, above = item.parent, context.parent
        answers_post = (parent or "").startswith("t3_")
        link = item.cell("link_id") or context.link or (parent if answers_post else item.from_url("link_id"))
        own = item.own or item.from_url("id") or context.likely_id
        if not own and above:
            siblings[id(above)] += 1
            own = made_up_id(context.depth + 1, above.id, siblings[id(above)])
        elif not own:
            self._places[link or context.likely_link] += 1
            own = made_up_id(1, self._places[link or context.likely_link])
        found.has_made_up_ids |= not item.own and len(own) > 11
        if above and (answers_post or _bare(parent).lower() in (*_NO_PARENT, _bare(link), _bare(own))):
            parent = above.id
        time, subreddit = item.cell("created_utc"), self._subreddit_of(item, link, context)
        is_numeric = parent == item.parent and item.has_numeric_parent
        row = Row(link, own, parent, time, subreddit, line, False, is_numeric, context.post, context.likely_link)
        found.rows.append(row)
        found.has_structure |= bool(above or item.shape.of_role["parent_id"] or item.shape.holders)
        place = Place("", False, True, frozenset(item.value))
        return _Context(place, context.post, row, context.depth + 1, link, context.likely_link, subreddit)

    def _unwrapped(self, value: dict[str, Any], place: Place) -> tuple[Item, Kind]:
        """Reddit's API puts each thing in `data`, beside its `kind`."""
        if isinstance(value.get("data"), dict) and isinstance(value.get("kind"), str) and "id" not in value:
            value, place = value["data"], place._replace(marked=value["kind"].lower())
        item = Item(value, self._chosen, self._guessed)
        return item, item.kind(place)

    def _head(self, item: Item, context: _Context) -> str | None:
        """The key of the post or comment to which a wrapper's other values belong, as in {"post": …, "comments": …}."""
        if len(item.value) > 50 or not any(
            isinstance(value, list) or holds_replies(key) for key, value in item.value.items()
        ):
            return None
        inner = {
            key: value for key, value in item.value.items() if isinstance(value, dict) and not never_holds_replies(key)
        }
        kinds = {key: self._unwrapped(value, context.place._replace(key=key))[1] for key, value in inner.items()}
        for wanted in (Kind.POST, Kind.COMMENT):
            if len(keys := [key for key, kind in kinds.items() if kind == wanted]) == 1:
                return keys[0] if wanted == Kind.POST or item.shape.holders else None
        return None

    def _enter(
        self, item: Item, kind: Kind, context: _Context, line: int, found: Found, siblings: Counter[int]
    ) -> _Context:
        """Take an object, and give the context of what it holds."""
        if kind == Kind.POST:
            return self._post(item, context, line, found)
        if kind == Kind.COMMENT:
            return self._comment(item, context, line, found, siblings)
        found.others += kind == Kind.OTHER
        if kind == Kind.SUSPECT and not context.place.is_top:
            found.unread.add(context.place.key)
        link = context.link or item.cell("link_id") or item.from_url("link_id")
        place = context.place._replace(is_top=False, in_thread=context.place.in_thread or bool(link))
        subreddit = self._subreddit_of(item, link, context)
        return context._replace(place=place, link=link, subreddit=subreddit, likely_id=None)

    def _within(self, item: Item, kind: Kind, context: _Context, found: Found) -> Iterator[tuple[Any, _Context]]:
        for key, value in item.value.items():
            if isinstance(value, str):
                if value[:1] in ("[", "{") and holds_replies(key) and HOLDS_COMMENTS.search(value):
                    found.unread.add(key)
            elif isinstance(value, dict | list) and value and not never_holds_replies(key):
                if kind == Kind.COMMENT and key in item.shape.of_role["link_id"] + item.shape.of_role["parent_id"]:
                    continue
                label = urls.part_of(key, "link_id") or (key if _LIKE_AN_ID.fullmatch(key) else None)
                is_passage = label or (kind == Kind.WRAPPER and key in ("data", "edges", "node", "items"))
                inner = context._replace(place=context.place._replace(key=context.place.key if is_passage else key))
                if "subreddit_id" in item.value and kind != Kind.WRAPPER and not holds_replies(key):
                    inner = inner._replace(place=inner.place._replace(is_reddits=True))
                if label and isinstance(value, dict) and context.place.in_thread:
                    inner = inner._replace(likely_id=label)
                elif label:
                    inner = inner._replace(
                        likely_link=label, place=inner.place._replace(in_thread=isinstance(value, list))
                    )
                yield value, inner

    def walk(self, value: Any, line: int) -> Found:
        """What one value holds. Nothing is kept until `keep` is called."""
        found, siblings = Found(), Counter[int]()
        waiting = [(value, _Context(subreddit=self._subreddit))]
        while waiting:
            value, context = waiting.pop()
            if isinstance(value, list):
                waiting += [(each, context) for each in reversed(value) if isinstance(each, dict | list)]
                if holds_replies(context.place.key) and any(isinstance(each, str) and " " in each for each in value):
                    found.unread.add(context.place.key)
                continue
            if "scrape_settings" in value:  # Universal Reddit Scraper's, which writes the month first.
                self._date_order = "mdy"
            item, kind = self._unwrapped(value, context.place)
            if kind == Kind.STUB:
                found.stubs += 1
                found.not_fetched += item.comments_behind()
                continue
            context, head = self._enter(item, kind, context, line, found, siblings), None
            if kind == Kind.WRAPPER and (key := self._head(item, context)):
                head, (inner, its_kind) = (
                    item.value[key],
                    self._unwrapped(item.value[key], context.place._replace(key=key)),
                )
                context = self._enter(inner, its_kind, context, line, found, siblings)
                waiting += self._within(inner, its_kind, context, found)
            waiting += reversed([each for each in self._within(item, kind, context, found) if each[0] is not head])
        if not all(row.link_id and (row.is_post or row.parent_id) for row in found.rows):
            _settle_links(found.rows)
        return found

    def note(self, found: Found) -> None:
        """Count and tell of all that was found but the rows."""
        tally = self._tally
        tally.pass_over(found.others)
        tally.not_fetched(found.stubs, found.not_fetched)
        for key in sorted(found.unread):
            tally.note(
                f"has what look like comments under the key '{printable(key[:40])}', which were not read. "
                "A comment is read if it is a JSON object with an `id` and a `parent_id`"
            )

    def keep(self, found: Found) -> None:
        """Take the rows."""
        self.note(found)
        self._rows += found.rows
        if found.has_made_up_ids or any(
            row.is_post and len(row.likely_link or "") > 11 and row.id == row.likely_link for row in found.rows
        ):
            self._tally.note(
                "has posts or comments with no id, which were given made-up ones. "
                "Another copy of such a thread will not be matched with this one, so give only one"
            )

    def take(self) -> RawBatch:
        """The rows that were kept since the last call."""
        rows, self._rows = self._rows, []
        self._has_times = self._has_times or any(row.created_utc for row in rows)
        if not self._has_times and "created_utc" not in dict(self._chosen):
            self._tally.note(NO_TIME_NOTE)
        columns = {role: pa.array([getattr(row, role) for row in rows], pa.string()) for role in ROLES}
        lines = np.array([row.line for row in rows], np.int64)
        titled, numeric = (
            np.array([getattr(row, flag) for row in rows], np.bool_) for flag in ("is_post", "has_numeric_parent")
        )
        return RawBatch(columns, lines, titled, numeric_parent=numeric, date_order=self._date_order)

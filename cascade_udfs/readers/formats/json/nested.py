"""Every post and comment within a JSON value, however they are nested. No recursion, so depth has no limit here."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from cascade_udfs.errors import Damage, printable
from cascade_udfs.readers.cells import urls
from cascade_udfs.readers.cells.columns import NO_TIME_NOTE
from cascade_udfs.readers.cells.made_up import ids_of_path, is_made_up, made_up_id
from cascade_udfs.readers.cells.names import folded
from cascade_udfs.readers.cells.raw import UNREADABLE, RawBatch, text_of
from cascade_udfs.readers.formats.json.found import Found, Row, settle_links, settle_parents
from cascade_udfs.readers.formats.json.keyed import PASSAGES, Collection, collection_in
from cascade_udfs.readers.formats.json.objects import POST_KEYS, Item, Kind, Place, chosen_author, without_prefix
from cascade_udfs.readers.formats.json.shapes import holds_replies, never_holds_replies, shape_of
from cascade_udfs.readers.formats.table import HOLDS_COMMENTS
from cascade_udfs.readers.options import ALL_ROLES, AUTHOR, ReadOptions
from cascade_udfs.readers.tally import Tally

_IS_LOCAL = re.compile(r"\d{1,4}(_\d{1,6})*")  # An id that may count only among its siblings.
_MOST_SHAPES = 10_000
_NO_PARENT = ("", "0", "-1", "na", "none", "null", "nan", "root")


class _Context(NamedTuple):
    place: Place = Place()
    post: Row | None = None
    parent: Row | None = None
    depth: int = 0
    link: str | None = None
    likely_link: str | None = None
    subreddit: str | None = None
    likely_id: str | None = None  # The key that it stands under, if that looks like an id.
    top: str = ""  # The id of the top-level comment that it is within.


def _identity(post: dict[str, Any]) -> list[Any]:
    """What tells a post with no id from others: its plain values, and those of its first comment."""
    first = next(
        (each[0] for each in post.values() if isinstance(each, list) and each and isinstance(each[0], dict)), {}
    )
    return [value for each in (post, first) for value in each.values() if not isinstance(value, dict | list)]


def _under(key: str, kind: Kind, context: _Context) -> _Context:
    """The context of a value whose key is the name of a field."""
    is_passage = kind == Kind.WRAPPER and key in PASSAGES
    place = context.place._replace(key=context.place.key if is_passage else key, is_listed=key == "node")
    return context._replace(place=place)


def _as_member(key: str, collection: Collection, context: _Context) -> _Context:
    """The context of a value whose key is a thread's id or a comment's."""
    value = collection.members[key]
    label = urls.part_of(key, "link_id") or text_of(key)
    place = context.place._replace(is_listed=True, is_member=isinstance(value, dict))
    if isinstance(value, list):
        return context._replace(place=place._replace(in_thread=True), likely_link=label)
    names_parent = bool(shape_of(tuple(value)).of_role["parent_id"])
    if not (collection.are_ids or names_parent):
        return context._replace(place=place)
    if place.in_thread or names_parent:
        return context._replace(place=place, likely_id=label)
    return context._replace(place=place._replace(is_thread=True), likely_link=label)


def _within(
    item: Item, kind: Kind, context: _Context, found: Found, collection: Collection | None = None
) -> Iterator[tuple[Any, _Context]]:
    """The values of an object that may hold comments."""
    surroundings = item.shape.of_role["link_id"] + item.shape.of_role["parent_id"] if kind == Kind.COMMENT else ()
    for key, value in item.value.items():
        if isinstance(value, str):
            if value[:1] in ("[", "{") and holds_replies(key) and HOLDS_COMMENTS.search(value):
                found.unread.add(key)
        elif collection and key in collection.members:
            yield value, _as_member(key, collection, context)
        elif isinstance(value, dict | list) and value and not never_holds_replies(key) and key not in surroundings:
            inner = _under(key, kind, context)
            if "subreddit_id" in item.value and kind != Kind.WRAPPER and not holds_replies(key):
                inner = inner._replace(place=inner.place._replace(is_reddits=True))
            yield value, inner


class Walker:
    """For one file."""

    def __init__(self, options: ReadOptions, tally: Tally, constants: dict[str, str]) -> None:
        self._chosen, self._tally = tuple(options.columns.items()), tally
        self._subreddit = None if options.columns.get("subreddit") == "" else constants.get("subreddit")
        self._author_path = options.columns.get(AUTHOR)
        self._guessed: dict[str, bool] = {}
        self._places: Counter[Any] = Counter()  # By thread, its top-level comments that had no id.
        self._rows: list[Row] = []
        self._shapes: set[frozenset[str]] = set()
        self._passed: dict[frozenset[str], tuple[str, int]] = {}
        self._has_times = False

    def __len__(self) -> int:
        return len(self._rows)

    def _subreddit_of(self, item: Item, link: str | None, context: _Context) -> str | None:
        if ("subreddit", "") in self._chosen:
            return None
        return item.cell("subreddit") or context.subreddit or item.from_url("subreddit", link)

    def _post(self, item: Item, context: _Context, line: int, found: Found) -> _Context:
        link = item.cell("link_id") or item.own or context.link
        row = Row(
            link, link, None, item.cell("created_utc"), self._subreddit_of(item, link or "?", context), line, True
        )
        row.author = chosen_author(item.value, self._author_path, is_post=True)
        if not link:  # Its URL may be one that it links to, so what its comments say counts for more.
            row.likely_link = context.likely_id or context.likely_link or item.from_url("link_id")
            row.likely_subreddit = self._subreddit_of(item, row.likely_link, context)
            row.likely_link = row.likely_link or made_up_id(0, _identity(item.value))
        found.rows.append(row)
        self._places.pop(link or row.likely_link, None)
        return _Context(Place("", False, True), row, None, 0, link, row.likely_link, row.subreddit)

    def _ids(self, item: Item, context: _Context, link: str | None, found: Found) -> tuple[str, str | None]:
        """A comment's id and its parent. Where it gives none that will do, its place does."""
        above, own, parent = context.parent, item.own or item.from_url("id"), item.parent
        # A key that comes twice in a thread is no id.
        if not own and context.likely_id and (link or context.likely_link, context.likely_id) not in found.keys_as_ids:
            own = context.likely_id
            found.keys_as_ids.add((link or context.likely_link, own))
        if above and own == above.id and len(keys := item.shape.of_role["id"]) > 1:  # `comment_id` beside `reply_id`.
            own = text_of(item.value[keys[-1]])
        if own and not item.shape.of_role["parent_id"] and _IS_LOCAL.fullmatch(own):
            found.has_structure |= "_" in own
            own, parent = (made_up_id(context.depth + 1, above.id, own), None) if above else ids_of_path(own)
        elif not own:
            counts, holder = (found.siblings, id(above)) if above else (self._places, link or context.likely_link)
            counts[holder] += 1
            own, found.has_made_up_ids = made_up_id(context.depth + 1, above and above.id, counts[holder]), True
        names_no_comment = without_prefix(parent).lower() in (*_NO_PARENT, without_prefix(link), without_prefix(own))
        return own, above.id if above and (names_no_comment or str(parent).startswith("t3_")) else parent

    def _comment(self, item: Item, context: _Context, line: int, found: Found) -> _Context:
        named, top = item.cell("link_id"), context.top or without_prefix(item.own)
        if context.post and named == top:  # A `thread_id` that is that of the top-level comment.
            named = None
        link = (
            named or context.link or (item.parent if str(item.parent).startswith("t3_") else item.from_url("link_id"))
        )
        own, parent = self._ids(item, context, link, found)
        time, subreddit = item.cell("created_utc"), self._subreddit_of(item, link, context)
        is_numeric = parent == item.parent and item.has_numeric_parent
        row = Row(link, own, parent, time, subreddit, line, post=context.post, likely_link=context.likely_link)
        row.author = chosen_author(item.value, self._author_path, is_post=False)
        row.has_numeric_parent = is_numeric
        has_parent_key = bool(item.shape.of_role["parent_id"])
        row.names_no_parent = not parent and not context.post and (context.place.is_top or has_parent_key)
        if not parent and item.has_nested_parent:
            row.parent_id, row.names_no_parent = UNREADABLE, False
        found.rows.append(row)
        found.shapes.add(item.own_keys)
        found.is_nested |= bool(context.parent)
        found.has_structure |= bool(context.parent or item.shape.of_role["parent_id"] or item.has_place_for_replies())
        if not item.shape.of_role["parent_id"]:
            found.listed |= {without_prefix(reply): (own, key) for key, reply in item.ids_of_replies()}
        place = Place("", False, True, above=frozenset(item.value))
        return _Context(place, context.post, row, context.depth + 1, link, context.likely_link, subreddit, top=top)

    def _unwrapped(self, value: dict[str, Any], place: Place) -> tuple[Item, Kind]:
        """Reddit's API puts each thing in `data`, beside its `kind`."""
        if isinstance(value.get("data"), dict) and isinstance(value.get("kind"), str) and "id" not in value:
            value, place = value["data"], place._replace(marked=value["kind"].lower())
        item = Item(value, self._chosen, self._guessed)
        return item, item.kind(place)

    def _head(self, item: Item, context: _Context) -> tuple[Any, Item, Kind] | None:
        """The post or comment to which a wrapper's other values belong, as in {"post": …, "comments": …}."""
        members = item.value.items()
        if len(members) > 50 or not any(isinstance(value, list) or holds_replies(key) for key, value in members):
            return None
        inner = [
            (value, *self._unwrapped(value, context.place._replace(key=key)))
            for key, value in members
            if isinstance(value, dict) and not never_holds_replies(key)
        ]
        for wanted in (Kind.POST, Kind.COMMENT) if item.shape.holders else (Kind.POST,):
            if len(heads := [each for each in inner if each[2] == wanted]) == 1:
                return heads[0]
        return None

    def _enter(self, item: Item, kind: Kind, context: _Context, line: int, found: Found) -> _Context:
        """Take an object, and give the context of what it holds."""
        if kind == Kind.POST:
            return self._post(item, context, line, found)
        if kind == Kind.COMMENT:
            return self._comment(item, context, line, found)
        found.others += kind == Kind.OTHER
        if kind == Kind.SUSPECT and not context.place.is_top:
            found.unread.add(context.place.key)
        if kind != Kind.OTHER and item.has_text and folded(context.place.key) not in POST_KEYS:
            found.passed.setdefault(item.own_keys, (context.place.key, line))
        link = context.link or item.cell("link_id") or item.from_url("link_id")
        in_thread = context.place.in_thread or bool(link) or bool(context.place.is_member and context.likely_link)
        place = context.place._replace(is_top=False, is_listed=False, is_member=False, is_thread=False)
        place = place._replace(in_thread=in_thread)
        subreddit = self._subreddit_of(item, link, context)
        return context._replace(place=place, link=link, subreddit=subreddit, likely_id=None)

    def walk(self, value: Any, line: int) -> Found:
        """What one value holds. Nothing is kept until `keep` is called."""
        found, waiting = Found(), [(value, _Context(subreddit=self._subreddit))]
        while waiting:
            value, context = waiting.pop()
            if isinstance(value, list):
                listed = context._replace(place=context.place._replace(is_listed=True))
                waiting += [(each, listed) for each in reversed(value) if isinstance(each, dict | list)]
                if holds_replies(context.place.key) and any(isinstance(each, str) and " " in each for each in value):
                    found.unread.add(context.place.key)
                continue
            item, kind = self._unwrapped(value, context.place)
            collection = None if context.place.is_reddits else collection_in(item.value, context.place)
            if collection:
                kind = Kind.WRAPPER
            if kind == Kind.STUB:
                found.stubs += 1
                found.not_fetched += item.comments_behind()
                continue
            own_fields = item
            if collection:  # A member's id may be spelt like a field.
                rest = {key: each for key, each in item.value.items() if key not in collection.members}
                own_fields = Item(rest, self._chosen, self._guessed)
            context, taken = self._enter(own_fields, kind, context, line, found), None
            if kind == Kind.WRAPPER and not collection and (head := self._head(item, context)):
                taken, inner, its_kind = head
                context = self._enter(inner, its_kind, context, line, found)
                waiting += _within(inner, its_kind, context, found)
            inner_values = _within(item, kind, context, found, collection)
            waiting += reversed([each for each in inner_values if each[0] is not taken])
        if found.listed:
            settle_parents(found)
        if not all(row.link_id and (row.is_post or row.parent_id) for row in found.rows):
            settle_links(found.rows)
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

    def _account_for(self, found: Found) -> None:
        """Every object that has the keys of a comment that was read must have been read too."""
        if len(self._shapes) + len(self._passed) < _MOST_SHAPES:
            self._shapes |= found.shapes
            self._passed |= found.passed
        for keys in self._shapes.intersection(self._passed):
            key, line = self._passed[keys]
            raise Damage(
                f"has objects under the key '{printable(key[:40])}' on line {line:,} that look like its comments, "
                "and whose place in a thread cannot be told. Say where the comments are with --layout FILE, "
                "or save each as a row with link_id, id and parent_id"
            )

    def keep(self, found: Found) -> None:
        """Take the rows."""
        self.note(found)
        self._account_for(found)
        self._rows += found.rows
        if found.has_made_up_ids or any(row.is_post and is_made_up(row.id) for row in found.rows):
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
        columns = {role: pa.array([getattr(row, role) for row in rows], pa.string()) for role in ALL_ROLES}
        lines = np.array([row.line for row in rows], np.int64)
        titled = np.array([row.is_post for row in rows], np.bool_)
        numeric = np.array([row.has_numeric_parent for row in rows], np.bool_)
        parentless = np.array([row.names_no_parent for row in rows], np.bool_)
        return RawBatch(columns, lines, titled, numeric_parent=numeric, names_no_parent=parentless)

"""One JSON object: its ids, time and subreddit, and whether it is a post, a comment or something else."""

import math
import re
from collections.abc import Iterator
from enum import Enum, auto
from typing import Any, NamedTuple

from cascade_udfs.readers.cells import names, urls
from cascade_udfs.readers.cells.authors import author_of, name_in
from cascade_udfs.readers.cells.columns import fits
from cascade_udfs.readers.cells.ids import NO_VALUE
from cascade_udfs.readers.cells.names import folded
from cascade_udfs.readers.cells.raw import text_of
from cascade_udfs.readers.formats.json.shapes import (
    Shape,
    holds_replies,
    is_number,
    never_holds_replies,
    shape_of,
)
from cascade_udfs.readers.layouts import paths

# Where an object stands for a value.
_WITHIN = {"subreddit": ("display_name", "name", "display_name_prefixed"), "created_utc": ("$date",)}
COMMENT_KEYS = ("comment", "reply")
POST_KEYS = ("post", "submission", "op", "originalpost", "postdata", "submissionmetadata")


def chosen_author(value: dict[str, Any], path: str | None, is_post: bool) -> str | None:
    """Give an object's author. `path` is what --columns says of it, if anything."""
    if path == "":
        return None
    if path is not None:
        named = paths.value_at(paths.Scope(value), path)
        if named is not paths.ABSENT:
            return name_in(named)
    return author_of(value, is_post)


def without_prefix(label: str | None) -> str:
    """An id without `t1_` or `t3_`."""
    return label[3:] if label and label[:3] in ("t1_", "t3_") else label or ""


class Kind(Enum):
    """What an object is."""

    POST = auto()
    COMMENT = auto()
    STUB = auto()  # Reddit's `more`, which stands for comments that were not fetched.
    OTHER = auto()  # A community or a user, by its own word.
    SUSPECT = auto()  # It has something of a comment, and too little to be read as one.
    WRAPPER = auto()


class Place(NamedTuple):
    """Where an object stands."""

    key: str = ""  # The nearest above it.
    is_top: bool = True
    in_thread: bool = False
    is_listed: bool = False  # It is an item of a list, or stands under its id.
    above: frozenset[str] | None = None  # The keys of the comment that it is within.
    is_reddits: bool = False  # Within one of Reddit's own objects, under a key that says nothing of replies.
    is_member: bool = False  # Of a collection that is keyed by id.
    is_thread: bool = False  # Such a member that is within no thread, so that its key is its thread's id.
    marked: str = ""  # The `kind` beside the `data` that it is.


class Item:
    """An object, with its shape."""

    def __init__(self, value: dict[str, Any], chosen: tuple[tuple[str, str], ...], guessed: dict[str, bool]) -> None:
        """`guessed` remembers, for a file, whether the values under a key that is only a guess fit their role."""
        self.value, self._guessed = value, guessed
        self.shape: Shape = shape_of(tuple(value), chosen)
        self.own, self.parent = self.cell("id"), self.cell("parent_id")
        self.has_text = any(
            folded(key) not in COMMENT_KEYS or not isinstance(value[key], dict) for key in self.shape.texts
        )
        name = value.get("name")
        if not self.own and isinstance(name, str) and re.fullmatch(r"t[13]_\w+", name):
            self.own = name

    def cell(self, role: str) -> str | None:
        """The first value that is given for a role."""
        for key in self.shape.of_role[role]:
            value = self.value[key]
            if isinstance(value, dict):
                value = next((value[each] for each in _WITHIN.get(role, ("id", "name")) if each in value), None)
            text = text_of(math.floor(value) if role == "created_utc" and is_number(value) else value)
            if text and (role == "subreddit" or text not in NO_VALUE) and not isinstance(value, list | bool):
                if "/" not in text or role == "created_utc":
                    return text
                return (role.endswith("id") and role != "link_id" and urls.part_of(text, "id")) or self._in(text, role)
        for key in self.shape.guesses.get(role, ()):
            if text := text_of(self.value[key]):
                if key not in self._guessed:
                    self._guessed[key] = fits(role, [text])
                if self._guessed[key]:
                    return text
        return None

    @staticmethod
    def _in(text: str, role: str) -> str:
        return urls.part_of(text, role if role == "subreddit" else "link_id") or text

    def from_url(self, role: str, link: str | None = None) -> str | None:
        """What its URL names. With `link`, only a URL of that thread counts."""
        for url in (self.value[key] for key in self.shape.urls):
            thread = isinstance(url, str) and urls.part_of(url, "link_id")
            if thread and (not link or thread[3:] == link.removeprefix("t3_")):
                return urls.part_of(url, role)
        return None

    @property
    def has_numeric_parent(self) -> bool:
        """As in the dumps that give a parent in base ten."""
        parent, own = (
            next((self.value[key] for key in self.shape.of_role[role]), None) for role in ("parent_id", "id")
        )
        return is_number(parent) and isinstance(own, str)

    @property
    def has_nested_parent(self) -> bool:
        """Whether its parent is a list or an object from which no id could be taken."""
        parents = (self.value[key] for key in self.shape.of_role["parent_id"])
        return not self.parent and any(parent and isinstance(parent, dict | list) for parent in parents)

    @property
    def own_keys(self) -> frozenset[str]:
        """Its keys, but for those of replies, which a comment with none may lack."""
        return frozenset(self.value).difference(self.shape.holders)

    def comments_behind(self) -> int:
        """The least that a stub stands for. One for "continue this thread" gives no count."""
        count, children = self.value.get("count"), self.value.get("children")
        return max(count if type(count) is int else 0, len(children) if isinstance(children, list) else 0, 1)

    def has_place_for_replies(self) -> bool:
        """A count of replies, or a list of their ids, does not show the tree."""
        held = (self.value[key] or [] for key in self.shape.holders if type(self.value[key]) not in (int, float))
        return any(
            isinstance(each, dict) or (isinstance(each, list) and not any(isinstance(n, str) for n in each))
            for each in held
        )

    def ids_of_replies(self) -> Iterator[tuple[str, str]]:
        """Each id that stands in a list in place of a reply, with the list's key."""
        for key in self.shape.holders:
            if isinstance(listed := self.value[key], list):
                yield from ((key, text) for each in listed if type(each) in (str, int) and (text := text_of(each)))

    def _marks(self, place: Place) -> set[str]:
        """What it says that it is."""
        said = {key: folded(str(self.value[key])) for key in self.shape.kinds if isinstance(self.value[key], str | int)}
        is_post = any(folded(key) in names.OF_POST_FLAGS and mark in names.TRUE for key, mark in said.items())
        return {place.marked, *said.values(), "post" * is_post}

    def _is_stub(self) -> bool:
        children = self.value.get("children")
        is_of_ids = isinstance(children, list) and all(isinstance(child, str) for child in children)
        return is_of_ids and "count" in self.value and not self.has_text

    def _is_post(self, place: Place) -> bool:
        shape = self.shape
        if self.parent or shape.has_comment_keys:
            return False
        if place.is_thread and self.has_text and not (shape.of_role["link_id"] or self.from_url("id")):
            return True
        if shape.titles and not (place.in_thread and (holds_replies(place.key) or place.above)):
            return any(self.value[key] is not None for key in shape.titles)
        if place.in_thread or not self.own:
            return False
        holds_comments = any("comments" in folded(key) and self.value[key] for key in shape.holders)
        is_root = bool(shape.holders) and not (self.has_text or shape.of_role["link_id"] or shape.of_role["parent_id"])
        return folded(place.key) in POST_KEYS or (holds_comments and not shape.of_role["link_id"]) or is_root

    def _is_comment(self, place: Place) -> bool:
        shape = self.shape
        if (self.own or place.is_member) and shape.of_role["parent_id"]:
            return True
        if place.is_member and place.in_thread and holds_replies(place.key):  # Even a deleted one, with nothing in it.
            return True
        is_announced = holds_replies(place.key) or folded(place.key) in COMMENT_KEYS
        is_like_parent = place.above is not None and place.above - {place.key} <= self.value.keys()
        if self.own:
            is_written = self.has_text and (shape.tells_of_writing or bool(shape.holders) or place.is_top)
            return is_written or is_like_parent or (is_announced and (self.has_text or place.in_thread))
        if not (place.is_listed or place.is_top or folded(place.key) in COMMENT_KEYS):
            return False
        wraps_one = any(
            isinstance(value, dict) and not holds_replies(key) and not never_holds_replies(key)
            for key, value in self.value.items()
        )
        if is_announced and place.in_thread and not (wraps_one or place.marked):
            return self.has_text or shape.tells_of_writing or self.has_place_for_replies()
        is_plausible = place.above is None and (bool(shape.holders) or (shape.tells_of_writing and place.in_thread))
        return self.has_text and (is_announced or is_like_parent or is_plausible or bool(self.parent))

    def kind(self, place: Place) -> Kind:
        """Its own word counts first, then its id's prefix, and then its keys and its place."""
        marks, prefix = self._marks(place), (self.own or "")[:3]
        answers_none = without_prefix(self.parent) in ("", without_prefix(self.own))
        if place.is_reddits and not (self.own and self.parent):
            return Kind.WRAPPER
        if marks & {"more", "morecomments"} or self._is_stub():
            return Kind.STUB
        if prefix == "t1_" or marks & names.COMMENT_KINDS:
            return Kind.COMMENT
        if prefix == "t3_" or (marks & names.POST_KINDS and answers_none):
            return Kind.POST
        if (marks & names.OTHER_KINDS or prefix in ("t2_", "t5_")) and not (self.parent or self.shape.has_comment_keys):
            return Kind.OTHER
        if self._is_post(place):
            return Kind.POST
        if self._is_comment(place):
            return Kind.COMMENT
        is_identified = bool(self.own or self.shape.of_role["parent_id"] or self.shape.tells_of_writing)
        holds_nothing = not any(isinstance(value, dict | list) for value in self.value.values())
        is_in_replies = place.is_listed and holds_replies(place.key) and holds_nothing and bool(self.value)
        return Kind.SUSPECT if (is_identified and self.has_text) or is_in_replies else Kind.WRAPPER

"""Objects that are collections: each key is the id of the comment or thread that stands under it."""

import re
from typing import Any, NamedTuple

from cascade_udfs.readers.cells import urls
from cascade_udfs.readers.cells.names import folded
from cascade_udfs.readers.formats.json.objects import COMMENT_KEYS, POST_KEYS, Place
from cascade_udfs.readers.formats.json.shapes import holds_replies, shape_of

PASSAGES = ("data", "edges", "node", "items")  # Keys that only lead further in.

# Keys that an object under `replies` may have in place of ids.
_STRUCTURE = {*PASSAGES, *COMMENT_KEYS, "results", "paging", "pagination", "pageinfo", "summary", "meta", "metadata"}
_FIELDS = {*_STRUCTURE, *POST_KEYS, "parent", "author", "user", "posts", "links", "stats"}
_ONLY_REPLIES = re.compile("(replies|comments|children)$")
_SURELY_AN_ID = re.compile(r"t[13]_[0-9a-z]+|(?=.*\d)[0-9a-z]{5,8}")
_COUNTS_SIBLINGS = re.compile(r"\d{1,4}|(?i:comment|reply|post|thread|item)[ _-]?\d+|.*\s.*")


class Collection(NamedTuple):
    """These are the members of an object, by their keys."""

    members: dict[str, Any]
    are_ids: bool  # If not, the keys only count the members, or are their titles.


def _is_written(value: Any) -> bool:
    """Say whether a value is by its own keys a post, a comment, or what holds a thread's comments."""
    if not isinstance(value, dict):
        return False
    shape = shape_of(tuple(value))
    for key in (*shape.texts, *shape.titles, *shape.of_role["parent_id"]):
        if not isinstance(value[key], dict | list):
            return True
    return any(isinstance(value[key], dict | list) for key in shape.holders)


def _holds_keyed_replies(value: dict[str, Any]) -> bool:
    """Say whether each member of an object is a comment that names its parent."""
    return all(isinstance(member, dict) and shape_of(tuple(member)).of_role["parent_id"] for member in value.values())


def _is_structure(key: str) -> bool:
    return folded(key) in _STRUCTURE or holds_replies(key)


def _is_field(key: str) -> bool:
    return folded(key) in _FIELDS or holds_replies(key)


def _is_surely_an_id(key: str) -> bool:
    return bool(_SURELY_AN_ID.fullmatch(key) or urls.part_of(key, "link_id"))


def _are_alike(first: dict[str, Any], second: dict[str, Any]) -> bool:
    return 2 * len(first.keys() & second.keys()) > min(len(first), len(second))


def _of_objects(value: dict[str, Any], place: Place) -> dict[str, Any]:
    members = {key: member for key, member in value.items() if isinstance(member, dict)}
    are_threads = place.is_top and len(members) > 1 and not any(map(_is_field, members))
    if are_threads and all(map(_holds_keyed_replies, members.values())):
        return members
    written = [member for key, member in members.items() if not _is_field(key) and _is_written(member)]
    is_announced = place.in_thread and holds_replies(place.key)
    if is_announced and written and (len(value) == 1 or not place.is_listed):
        return members
    has_only_members = len(members) == len(value) and not all(map(_is_structure, members))
    if is_announced and not place.is_listed and has_only_members and _ONLY_REPLIES.search(folded(place.key)):
        return members
    if not written:
        return {key: member for key, member in members.items() if _is_surely_an_id(key)}
    if place.is_thread and _holds_keyed_replies(value):
        return members
    is_like_above = place.above is not None and _are_alike(dict.fromkeys(place.above), written[0])
    are_peers = len(written) > 1 and _are_alike(*written[:2])
    if is_like_above or are_peers or any(map(_is_surely_an_id, members)):
        return {key: member for key, member in members.items() if _is_written(member) or not _is_field(key)}
    return {}


def _of_lists(value: dict[str, Any]) -> dict[str, Any]:
    members = {key: member for key, member in value.items() if isinstance(member, list) and not _is_field(key)}
    filled = [member[0] for member in members.values() if member and _is_written(member[0])]
    are_peers = len(filled) > 1 and not any(shape_of(tuple(first)).titles for first in filled)
    return members if are_peers or any(map(_is_surely_an_id, members)) else {}


def collection_in(value: dict[str, Any], place: Place) -> Collection | None:
    """Give the members of an object that is a collection, which is judged from all of them together."""
    containers = sum(isinstance(member, dict | list) for member in value.values())
    if not containers or _has_content_of_its_own(value):
        return None
    members = _of_objects(value, place) | _of_lists(value)
    if not members:
        return None
    return Collection(members, not all(map(_COUNTS_SIBLINGS.fullmatch, members)))


def _has_content_of_its_own(value: dict[str, Any]) -> bool:
    shape = shape_of(tuple(value))
    keys = (*shape.texts, *shape.titles, *shape.of_role["id"], *shape.of_role["parent_id"])
    return any(not isinstance(value[key], dict | list) for key in keys)

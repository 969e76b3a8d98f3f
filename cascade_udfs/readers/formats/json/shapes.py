"""What a JSON object is, as far as its keys tell. A file has few sets of keys, and each is looked at once."""

import math
import re
from functools import lru_cache
from typing import Any, NamedTuple

from cascade_udfs.readers.cells import names
from cascade_udfs.readers.cells.names import GUESSES, TIERS, folded
from cascade_udfs.readers.layouts.recognising import known_keys
from cascade_udfs.readers.options import ROLES

_TEXTS = names.OF_EITHER | names.OF_COMMENTS - {"commentid"} | {"message", "bodyhtml", "bodytext", "reply"}
_ABOUT_WRITING = re.compile("author|user|depth|level")
_HOLDS_REPLIES = re.compile("repl(ies|ys?$)|comments|children|responses|answers|^kids$|^commenttree$|^thread$")
_NOT_LISTS = re.compile("^(num|total|has|send|n(?=comm|repl))|(count|ids|url|disabled)$")
# What Reddit nests in its own objects, and what scrapers copy from a comment's surroundings.
_NEVER_REPLIES = re.compile(
    "award|media|flair|report|crosspost|richtext|^(poll|gallery|preview|gildings|collections|srdetail|author|user$|meta$|"
    "subreddit$|schema$|parent(comment|post)?$|ancestors|context$|quoted|edit(s|history)$)"
)


def is_number(value: object) -> bool:
    """Whether it is a finite one."""
    return type(value) is int or (type(value) is float and math.isfinite(value))


@lru_cache(maxsize=4096)
def holds_replies(key: str) -> bool:
    """Whether a key's name says that comments are under it."""
    return bool(_HOLDS_REPLIES.search(folded(key))) and not _NOT_LISTS.search(folded(key))


@lru_cache(maxsize=4096)
def never_holds_replies(key: str) -> bool:
    """Whether what is under a key is known to be no part of the thread."""
    return bool(_NEVER_REPLIES.search(folded(key))) and not holds_replies(key)


class Shape(NamedTuple):
    """Each tuple holds keys as they are spelled, the likeliest first."""

    of_role: dict[str, tuple[str, ...]]
    guesses: dict[str, tuple[str, ...]]
    urls: tuple[str, ...]
    kinds: tuple[str, ...]
    titles: tuple[str, ...]
    holders: tuple[str, ...]  # Of replies.
    texts: tuple[str, ...]
    has_comment_keys: bool
    tells_of_writing: bool  # It has an author, a depth or a time.


@lru_cache(maxsize=1024)
def shape_of(keys: tuple[str, ...], chosen: tuple[tuple[str, str], ...] = ()) -> Shape:
    """`chosen` has the pairs of --columns."""
    plain = {key: folded(key) for key in keys}

    def called(*tiers: Any) -> tuple[str, ...]:
        return tuple(key for tier in tiers for key in keys if plain[key] in tier)

    of_role = {role: called(*TIERS[role]) for role in ROLES}
    of_role["id"] = tuple(sorted(of_role["id"], key=lambda key: (key == "_id", plain[key] != "commentid")))
    guesses = {role: called(*([word] for word in words)) for role, words in GUESSES.items()}
    if called(names.POSTING_TIMES):  # Then `timestamp` is the time of scraping.
        of_role["created_utc"] = tuple(key for key in of_role["created_utc"] if plain[key] != "timestamp")
    for role, name in chosen:
        if not name or called({folded(name)}):
            of_role[role], guesses[role] = called({folded(name)} - {""}), ()
    urls = sorted(filter(names.may_hold_urls, keys), key=names.url_rank)
    has_time = bool(of_role["created_utc"] or guesses["created_utc"])
    return Shape(
        of_role,
        guesses,
        (*urls, *of_role["link_id"]),
        called(names.OF_KINDS, names.OF_POST_FLAGS),
        called({"title"}, names.OF_POSTS),
        tuple(filter(holds_replies, keys)),
        texts=called(_TEXTS),
        has_comment_keys=bool(called(names.OF_COMMENTS)),
        tells_of_writing=has_time or any(map(_ABOUT_WRITING.search, plain.values())),
    )


def is_meaningful(key: str) -> bool:
    """Whether a key alone has any part in a shape."""
    shape = shape_of((key,))
    is_named = any(shape.of_role.values()) or any(shape.guesses.values()) or key in ("name", "count", "display_name")
    return is_named or any(shape[2:]) or folded(key) in known_keys()


def stands_alone(value: Any) -> bool:
    """Whether an object is a post with an id, or a comment that names its thread and its parent."""
    if isinstance(value, dict) and isinstance(value.get("data"), dict) and "kind" in value:
        value = value["data"]
    if not isinstance(value, dict):
        return False
    shape = shape_of(tuple(value))
    link, own, parent = (any(value[key] for key in shape.of_role[role]) for role in ROLES[:3])
    return (link and own and parent) or ("title" in value and (own or link) and not shape.of_role["parent_id"])

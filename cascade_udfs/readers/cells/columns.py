"""Which column is which, from the names that people give them."""

import re
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

from cascade_udfs.errors import Damage
from cascade_udfs.readers.options import ROLES
from cascade_udfs.readers.tally import Tally

# For each role, tiers of names. A lower tier counts only if no higher one is there.
_ALIASES = {
    "link_id": ("link_id", "submission_id post_id thread_id conversation_id", "submission root"),
    "id": ("id comment_id", "tweet_id"),
    "parent_id": (
        "parent_id",
        "reply_to parent_comment_id in_reply_to in_reply_to_id in_reply_to_status_id reply_to_id",
        "parent",
    ),
    "created_utc": (
        "comment_created_utc comment_created comment_timestamp",  # In a joined table, the others are the post's.
        "created_utc",
        "created",
        "timestamp",
        "created_at",
        "created_time",
    ),
    "subreddit": ("subreddit", "subreddit_name", "meta.subreddit", "subreddit_name_prefixed"),
}
_OF_POSTS = {"title", "selftext", "numcomments"}
_OF_COMMENTS = {"comment", "commentbody", "commenttext", "commentid"}
_OF_EITHER = {"body", "text", "content"}


def folded(name: str) -> str:
    """A name without its letter case, spacing and punctuation.

    >>> folded(" Reply-To "), folded("linkId")
    ('replyto', 'linkid')
    """
    return re.sub(r"[\W_]", "", name.casefold())


_TIERS = {role: [set(map(folded, tier.split())) for tier in tiers] for role, tiers in _ALIASES.items()}
_ROLE_OF = {name: role for role, tiers in _TIERS.items() for tier in tiers for name in tier}


def role_of(name: str) -> str | None:
    """The role that a column of this name would have."""
    return _ROLE_OF.get(folded(name))


def looks_like_header(cells: Sequence[str], chosen: dict[str, str]) -> bool:
    """Whether at least two cells are names of the columns that comments or posts have."""
    known = {*_ROLE_OF, *_OF_POSTS, *_OF_COMMENTS, "body", *map(folded, chosen.values())} - {""}
    return len(known.intersection(map(folded, cells))) >= 2


class Layout(NamedTuple):
    """The place of each role's column, for the roles that the file has."""

    places: dict[str, int]
    only_posts: bool


def _listed(names: Sequence[str]) -> str:
    shown = ", ".join(repr(name[:30]) for name in names[:12])
    return shown + (f" and {len(names) - 12} more" if len(names) > 12 else "")


def _choose(role: str, rivals: list[int], names: Sequence[str], values: Callable[[int], list[str]]) -> int:
    """One of several columns that could fill a role, if it makes no difference which."""
    if all(values(rival) == values(rivals[0]) for rival in rivals[1:]):
        return rivals[0]
    raise Damage(
        f"more than one column could be {role}: {_listed([names[rival] for rival in rivals])}. "
        f"Say which with --columns {role}=NAME"
    )


def _named_places(names: Sequence[str], chosen: dict[str, str], tally: Tally) -> dict[str, list[int]]:
    """The columns that --columns names. A file under Reddit's own names may lack them, as one run may mix."""
    keys = [folded(name) for name in names]
    standard = {"linkid", "id", "parentid"} <= set(keys) or {"id", "title"} <= set(keys)
    places: dict[str, list[int]] = {}
    for role, name in chosen.items():
        exact = [place for place, other in enumerate(names) if other == name]
        found = exact or [place for place, key in enumerate(keys) if key and key == folded(name)]
        if found or not name:
            places[role] = found if name else []
        elif standard:
            tally.note(f"has no column {name!r}, so {role} was found by its usual name")
        else:
            raise Damage(f"has no column {name!r}, which --columns names. It has {_listed(names)}")
    return places


def is_settled(names: Collection[str]) -> bool:
    """Whether each role has a column of its usual name, and no rival that values would have to decide against."""
    keys = [folded(name) for name in names]

    def rivals(role: str) -> list[str]:
        return next(filter(None, ([key for key in keys if key in tier] for tier in _TIERS[role])), [])

    return all(role in names and rivals(role) == [folded(role)] for role in ROLES)


def resolve(names: Sequence[str], sample: Callable[[int], list[str]], chosen: dict[str, str], tally: Tally) -> Layout:
    """Find each role's column. `sample(place)` gives a column's first values, to settle between rivals."""

    def values(place: int) -> list[str]:
        return [re.sub(r"^t[13]_", "", value.strip()) for value in sample(place)]

    keys = [folded(name) for name in names]
    rivals = _named_places(names, chosen, tally)
    free = [(place, key) for place, key in enumerate(keys) if not any(place in r for r in rivals.values())]
    for role in ROLES:
        by_tier = ([place for place, key in free if key in tier] for tier in _TIERS[role])
        rivals.setdefault(role, next(filter(None, by_tier), []))

    rivals["id"] = [place for place in rivals["id"] if names[place] != "_id"] or rivals["id"]  # MongoDB's own.
    of_posts, of_comments, has_text = (not kind.isdisjoint(keys) for kind in (_OF_POSTS, _OF_COMMENTS, _OF_EITHER))
    if of_posts and not rivals["id"] and not rivals["parent_id"] and not of_comments and "body" not in keys:
        rivals["id"], rivals["link_id"] = rivals["link_id"], []  # A table of posts, keyed by `post_id`.
    if len(rivals["id"]) > 1 and rivals["parent_id"]:  # The comments' ids are those that replies point to.
        parents = set(values(rivals["parent_id"][0])).difference([""], *map(values, rivals["link_id"]))
        rivals["id"] = [place for place in rivals["id"] if parents & set(values(place))] or rivals["id"]
    places = {role: _choose(role, found, names, values) for role, found in rivals.items() if found}

    threaded = "link_id" in places or "parent_id" in places
    only_posts = not threaded and not of_comments and (of_posts or (len(places) == 3 and not has_text))
    for role, what in (("id", "id"), ("parent_id", "parent"), ("link_id", "thread")):
        if role not in places and (role == "id" or not only_posts):
            raise Damage(
                f"has no {what} column ({role}), so its trees cannot be built. It has {_listed(names)}. "
                f"Name the column with --columns {role}=NAME, or export the comments again with it"
            )
    if "created_utc" not in places and "created_utc" not in chosen:
        tally.note("has no time column that is known by name; --columns created_utc=NAME gives one")
    return Layout(places, only_posts)

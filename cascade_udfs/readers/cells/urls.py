"""What a Reddit URL or permalink says: its subreddit, its thread, and sometimes its comment."""

import re

import pyarrow as pa
import pyarrow.compute as pc

_HOST = r"(?:https?://)?(?:[\w.-]*reddit\.com)?"
_ID = r"(?P<found>[0-9a-z]{1,13})(?:[/?#.]|$)"
# Python and Arrow both read these.
_PATTERNS = {
    "link_id": rf"(?i)^\s*(?:{_HOST}/?(?:(?:r|u|user)/[^/\s]+/)?(?:comments|gallery)/|(?:https?://)?redd\.it/){_ID}",
    "id": rf"(?i)^\s*{_HOST}/?(?:(?:r|u|user)/[^/\s]+/)?comments/\w+/[^/\s]*/{_ID}",
    "subreddit": rf"(?i)^\s*{_HOST}/?r/(?P<found>[\w.:-]+)(?:[/?#]|\s*$)",
}
_PREFIXES = {"link_id": "t3_", "id": "t1_", "subreddit": ""}
_COMPILED = {role: re.compile(pattern, re.ASCII) for role, pattern in _PATTERNS.items()}


def part_of(url: str, role: str) -> str | None:
    """The `link_id`, the comment's `id` or the `subreddit` that a URL names.

    >>> [part_of("https://old.reddit.com/r/Science/comments/zq1aa1/a_title/k0a1/", role) for role in _PATTERNS]
    ['t3_zq1aa1', 't1_k0a1', 'Science']
    """
    found = _COMPILED[role].match(url)
    if not found:
        return None
    return _PREFIXES[role] + (found["found"] if role == "subreddit" else found["found"].lower())


def _parts_of(column: pa.Array, role: str) -> pa.Array:
    found = pc.struct_field(pc.extract_regex(column, _PATTERNS[role]), [0]).cast(pa.string())
    if role != "subreddit":
        found = pc.binary_join_element_wise(_PREFIXES[role], pc.ascii_lower(found), "")
    return found.cast(pa.binary())


def read_urls(column: pa.Array, role: str) -> pa.Array:
    """A column with each URL replaced by what it names in this role. A URL that names nothing becomes null."""
    column = column.cast(pa.binary())
    roles = [role] if role in ("link_id", "subreddit") else ["id", "link_id"]
    others = pc.if_else(pc.match_substring(column, "/"), pa.scalar(None, pa.binary()), column)
    return pc.coalesce(*(_parts_of(column, each) for each in roles), others)

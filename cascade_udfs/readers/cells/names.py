"""The names that people and their tools give to columns and keys."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

# For each role, tiers of names. A lower tier counts only if no higher one is there.
_ALIASES = {
    "link_id": (
        "link_id",
        "submission_id post_id thread_id conversation_id",
        "submission root",
        "link_fullname post_fullname parent_post_id comment_link_id data.link_id",
    ),
    "id": ("id comment_id", "tweet_id", "reply_id idstr cid fullname comment_fullname thing_id data.id"),
    "parent_id": (
        "parent_id",
        "reply_to parent_comment_id in_reply_to in_reply_to_id in_reply_to_status_id reply_to_id",
        "parent",
        "parent_fullname comment_parent_id comment_parent parent_name replied_to comment_on data.parent_id",
        "reply_parent reply_parent_uri parent_uri parent_post_uri reply_to_uri in_reply_to_tweet_id",
    ),
    "created_utc": (
        "comment_created_utc comment_created comment_timestamp",  # In a joined table, the others are the post's.
        "created_utc",
        "created",
        "timestamp",
        "created_at",
        "created_time",
        "data.created_utc",
    ),
    "subreddit": (
        "subreddit",
        "subreddit_name",
        "meta.subreddit",
        "subreddit_name_prefixed",
        *("subreddit.display_name", "subreddit.display_name_prefixed", "community_name", "parsed_community_name"),
        *("comment_subreddit", "post_subreddit", "submission_subreddit", "source_subreddit", "subreddit_prefixed"),
        "data.subreddit",
    ),
}
_OF_COMMENT_TIMES = "comment_created_at comment_datetime comment_time comment_date"
_OF_POSTING_TIMES = "date_of_reply date_of_comment date_posted posted_at published_at"
# Names that could mean something else, in order. One counts only if no alias is there and its values fit the role.
_GUESSES = {
    "created_utc": (
        f"{_OF_COMMENT_TIMES} {_OF_POSTING_TIMES} comm_date_unix created_datetime created_timestamp created_iso "
        "date_created created_date creation_date creation_time timestamp_utc datetime date_time publishing_date "
        "utc time date publish_date published create_time unix_timestamp"
    ),
    "subreddit": "community sub sr subreddits forum board",
}


@lru_cache(maxsize=4096)
def folded(name: str) -> str:
    """A name without its letter case, spacing and punctuation.

    >>> folded(" Reply-To "), folded("linkId")
    ('replyto', 'linkid')
    """
    return re.sub(r"[\W_]", "", name.casefold())


def _words(text: str) -> frozenset[str]:
    return frozenset(map(folded, text.split()))


TIERS = {role: list(map(_words, tiers)) for role, tiers in _ALIASES.items()}
GUESSES = {role: list(map(folded, names.split())) for role, names in _GUESSES.items()}
_ROLE_OF = {name: role for role, tiers in TIERS.items() for tier in reversed(tiers) for name in tier}

OF_POSTS = _words("title selftext num_comments post_title submission_title thread_title")
OF_COMMENTS = _words("comment comment_body comment_text comment_id comment_content reply_body reply_text")
OF_EITHER = _words("body text content")
TITLES = _words("title post_title submission_title")
COMMENT_TIMES, POSTING_TIMES = _words(_OF_COMMENT_TIMES), _words(_OF_POSTING_TIMES)
OF_PATHS = _words("id comment_id structure path")  # Columns that may hold ids such as 1_2_1.

# A column that says what each row is, and its values.
OF_KINDS = _words("kind type data_type item_type record_type")
POST_KINDS, COMMENT_KINDS = _words("t3 post submission"), _words("t1 comment reply")
OF_POST_FLAGS, TRUE = _words("is_post is_submission"), _words("true yes 1")
OTHER_KINDS = _words("t2 t4 t5 community subreddit user")


def role_of(name: str) -> str | None:
    """The role that a column of this name would have."""
    return _ROLE_OF.get(folded(name))


def may_hold_urls(name: str) -> bool:
    """Whether a column of this name may give each row's thread as a URL."""
    return folded(name).endswith(("url", "link", "href", "thread", "post"))


def is_title(name: str) -> bool:
    """Whether a column of this name has the post's title."""
    return folded(name) in TITLES


def url_rank(name: str) -> int:
    """Lower for a column that is likelier to be the row's own URL. A post's `link` may lead to any thread."""
    return 0 if "permalink" in folded(name) else 2 if folded(name).endswith("link") else 1


def looks_like_header(cells: Sequence[str], named: Sequence[str]) -> bool:
    """Whether at least two cells are names of the columns that comments or posts have."""
    known = {*_ROLE_OF, *OF_POSTS, *OF_COMMENTS, *OF_EITHER, "url", "permalink", *map(folded, named)} - {""}
    return len(known.intersection(map(folded, cells))) >= 2


def told_apart(names: Sequence[str]) -> list[str]:
    """Names in which a repeated one gets a number, as in pandas.

    >>> told_apart(["id", "body", "id"])
    ['id', 'body', 'id.1']
    """
    seen, result = Counter[str](), []
    for name in names:
        result.append(f"{name}.{seen[name]}" if seen[name] else name)
        seen[name] += 1
    return result

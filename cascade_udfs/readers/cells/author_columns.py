"""Which column or key names a row's author. It is chosen last, and has no part in the choice of any other."""

from collections.abc import Callable, Sequence
from functools import lru_cache

from cascade_udfs.readers.cells.names import folded
from cascade_udfs.readers.cells.raw import UNREADABLE


def _in_order(text: str) -> tuple[str, ...]:
    return tuple(dict.fromkeys(map(folded, text.split())))


# Handles come before what may be a display name. Ids come last, as --exclude-authors is given names.
_OF_EITHER = _in_order(
    "author author.username author.handle author.screen_name user.screen_name screen_name user.username username "
    "handle author.name redditor user speaker by posted_by user_posted data.author data.author.name meta.author "
    "author_x author_y author_id user_id speaker_id"
)
_ONLY_OF_COMMENTS = _in_order(
    "comment_author comment_author_name comment_username comment_user author_comment "
    "commenter commenter_username commenter_name"
)
ONLY_OF_POSTS = _in_order("post_author post_author_name submission_author author_post thread_author post_username")
_OF_COMMENTS = (*_ONLY_OF_COMMENTS, *_OF_EITHER, "replyauthor")
_OF_POSTS = (*ONLY_OF_POSTS, *_OF_EITHER)
# Within an object that stands for a person.
OF_A_PERSON = _in_order("username handle screen_name acct login name id")
ALL_NAMES = frozenset(_OF_COMMENTS + _OF_POSTS + OF_A_PERSON)

_OF_A_JOIN = _in_order("author_x author_y")  # As pandas names the two columns.
_ENOUGH_ROWS = 10  # After the first of each thread, to tell a column that repeats the post's author.


@lru_cache(maxsize=1024)
def candidates(names: tuple[str, ...], of_posts: bool, preferred: tuple[str, ...] = ()) -> tuple[int, ...]:
    """Give the places of the names that may be the author's, the likeliest first.

    >>> candidates(("post_author", "user_id", "author_flair_text", "Comment Author"), of_posts=False)
    (3, 1)
    """
    keys = [folded(name) for name in names]
    usual = _OF_POSTS if of_posts else _OF_COMMENTS
    places = []
    for word in dict.fromkeys([*map(folded, preferred), *usual]):
        places += [place for place, key in enumerate(keys) if key == word]
    return tuple(places)


def _varies_within_threads(authors: Sequence[str], threads: Sequence[str]) -> bool:
    pairs = set(zip(threads, authors, strict=False))
    return len(pairs) > len({thread for thread, _ in pairs})


def holds_truth_values(values: Sequence[str]) -> bool:
    """Say whether a column with a name such as `user` is a flag."""
    filled = {value.lower() for value in values if value}
    return bool(filled) and filled <= {"true", "false"}


def of_each_comment(
    places: Sequence[int], cells: Callable[[int], list[str]], threads: list[str], is_joined: bool
) -> int | None:
    """Give the first of some columns that has each comment's own author, and not that of its post.

    `threads` has each row's thread, and `is_joined` says that the rows have columns of their posts too.
    """
    if len(places) == 1 and not is_joined:
        return places[0]
    for place in places:
        if _varies_within_threads(cells(place), threads):
            return place
    has_enough_rows = len(threads) - len(set(threads)) >= _ENOUGH_ROWS
    shows_names = bool(set(cells(places[0])) - {"", UNREADABLE})
    if is_joined and has_enough_rows and shows_names:
        return None
    return places[0]


def is_in_doubt(
    chosen: int, places: Sequence[int], keys: Sequence[str], cells: Callable[[int], list[str]], threads: list[str]
) -> bool:
    """Say whether a column has a twin in name, with other values, that is not seen to repeat each post's author."""
    twins = _OF_A_JOIN if keys[chosen] in _OF_A_JOIN else (keys[chosen],)
    for place in places:
        if keys[place] not in twins or cells(place) == cells(chosen):
            continue
        if _varies_within_threads(cells(place), threads) or not _varies_within_threads(cells(chosen), threads):
            return True
    return False

"""The thread of each comment, in a table that names none: it is the root at the top of the comment's parents."""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cascade_udfs.errors import Damage
from cascade_udfs.readers.cells.ids import BARE, MISSING
from cascade_udfs.readers.cells.keys import NOTHING, Keys, flags, keys_of
from cascade_udfs.readers.cells.no_parent import WORDS
from cascade_udfs.readers.cells.raw import RawBatch
from cascade_udfs.readers.tally import Tally
from cascade_udfs.trees.compiled import Flags, Ints

MAX_ROWS = 10_000_000
_REPLIES_OF_AN_ABSENT_ROOT = 3  # On average. With fewer, the table is a sample and not whole threads.
_REUSED_IDS = 0.01


class _Threads(NamedTuple):
    """These are all rows of a table."""

    ids: pa.Array
    links: pa.Array  # Null for a reply whose root was not found.
    is_root: Flags
    root_is_absent: Flags
    names_posts: bool  # Its parents mark posts with t3_, as Reddit's do.
    has_post_rows: bool = False  # Most of those posts are rows too.


def _rows_of(batches: Iterable[RawBatch]) -> pa.Table:
    parts = []
    count = 0
    for batch in batches:
        if not batch.lacks_links and batch.roots is None:
            continue
        rows = len(batch.lines)
        written = batch.columns["parent_id"].cast(pa.binary()).fill_null(b"")
        parent = keys_of(batch, "parent_id")
        columns = {
            "link": keys_of(batch, "link_id").labels,
            "id": keys_of(batch, "id").labels,
            "parent": parent.labels,
            "is_sound": parent.kind == BARE,
            "names_post": pc.starts_with(written, "t3_"),
            "is_declared": np.full(rows, batch.roots is not None),
            "is_root": np.zeros(rows, np.bool_) if batch.roots is None else batch.roots,
            "root_may_be_absent": np.zeros(rows, np.bool_) | batch.root_may_be_absent,
        }
        parts.append(pa.table(columns))
        count += rows
        if count > MAX_ROWS:
            raise Damage(f"has no thread column, and over {MAX_ROWS:,} rows. Export it again with link_id")
    return pa.concat_tables(parts).combine_chunks()


def _tops(above: Ints) -> Ints:
    """Give the row at which each row's way up ends. In a cycle, that is any row of it."""
    for _ in range(len(above).bit_length()):  # Each round doubles the steps.
        above = above[above]
    return above


def _threads_below_posts(own: pa.Array, parent: pa.Array, names_post: Flags) -> _Threads:
    """A comment below a missing one has no thread, unless the table has only one."""
    has_parent = flags(parent.is_valid())
    parentless = own.filter(~has_parent)
    own, parent, names_post = own.filter(has_parent), parent.filter(has_parent), names_post[has_parent]
    above = pc.index_in(parent, own).fill_null(-1).to_numpy()
    tops = _tops(np.where(names_post | (above < 0), np.arange(len(own)), above))
    posts = parent.filter(names_post).unique()
    only_post = posts[0] if len(posts) == 1 else NOTHING
    links = pc.binary_join_element_wise("t3_", pc.if_else(names_post, parent, only_post).take(tops), "")
    never = np.zeros(len(own), np.bool_)
    has_post_rows = 2 * int(flags(pc.is_in(posts, parentless)).sum()) > len(posts)
    return _Threads(own, links, never, never, names_posts=True, has_post_rows=has_post_rows)


def _check_ids_are_unique(own: pa.Array, parent: pa.Array) -> None:
    first = pc.index_in(own, own, skip_nulls=True)
    differs = flags(pc.not_equal(parent.fill_null(""), parent.fill_null("").take(first)))
    if differs.sum() > _REUSED_IDS * len(own):  # None is quoted, as they may be users' names.
        raise Damage(
            "has no thread column, and ids that stand for several rows, "
            "so parents cannot be followed. Name the thread's column with --columns link_id=NAME"
        )


def _threads_below_roots(rows: pa.Table) -> _Threads:
    link, own, parent = (rows[name].combine_chunks() for name in ("link", "id", "parent"))
    above = pc.index_in(parent, own, skip_nulls=True).fill_null(-1).to_numpy()
    has_link = flags(link.is_valid())
    _check_ids_are_unique(own.filter(~has_link), parent.filter(~has_link))

    is_word = flags(pc.is_in(pc.ascii_lower(parent), pa.array(WORDS))) & (above < 0)
    answers_nothing = flags(parent.is_null()) | flags(pc.equal(parent, own))
    is_root = flags(rows["is_root"]) | (~has_link & is_word)
    is_root |= ~flags(rows["is_declared"]) & answers_nothing
    tops = _tops(np.where(is_root | has_link | (above < 0), np.arange(len(own)), above))

    parent_is_absent = ~is_root & ~has_link & ~answers_nothing & (above < 0)
    is_sound = flags(rows["is_sound"])
    may_be_absent = flags(rows["root_may_be_absent"])
    if not (is_root | has_link | may_be_absent).any():
        absent = parent.filter(parent_is_absent).unique()
        if len(own) < _REPLIES_OF_AN_ABSENT_ROOT * len(absent) or not len(absent):
            raise Damage(
                "has no thread column (link_id) and no row that is a root, so its trees cannot be built. "
                "Name the column with --columns link_id=NAME, or put the posts in the same file"
            )
        may_be_absent = ~may_be_absent
    stands_in = parent_is_absent & may_be_absent
    is_lost = parent_is_absent & ~stands_in & is_sound
    if is_lost.any() and not ((above >= 0) | has_link | stands_in)[~is_root].any():
        raise Damage(
            "has no thread column, and none of its parents is the id of a row. They may be users' names. "
            "Name the right columns with --columns id=NAME,parent_id=NAME, or export whole threads"
        )
    links = pc.coalesce(link, pc.if_else(is_root, own, pc.if_else(stands_in, parent, NOTHING)))
    return _Threads(own, links.take(tops), is_root, stands_in[tops], names_posts=False)


def _check_a_thread_is_named(rows: pa.Table, declared_link: str) -> None:
    comments = rows.filter(pc.invert(rows["is_root"]))
    if len(comments) and comments["link"].null_count == len(comments):
        raise Damage(
            f"none of its comments has {declared_link}, which names the thread in its layout. Export them again with "
            "it, or put replies in one file with the comments that they answer, if those have it. "
            "If another column names the thread, give it with --columns link_id=NAME"
        )


class Ancestry:
    """For one file, whose ids are all held in memory once they are needed."""

    def __init__(self, read_again: Callable[[], Iterable[RawBatch]], tally: Tally) -> None:
        self._read_again, self._tally = read_again, tally
        self._declared_link = ""

    @cached_property
    def _threads(self) -> _Threads:
        rows = _rows_of(self._read_again())
        if self._declared_link:
            _check_a_thread_is_named(rows, self._declared_link)
        if pc.any(rows["names_post"]).as_py():
            own, parent = rows["id"].combine_chunks(), rows["parent"].combine_chunks()
            return _threads_below_posts(own, parent, flags(rows["names_post"]))
        return _threads_below_roots(rows)

    def _below_roots(self, batch: RawBatch, own: Keys, parent: Keys, places: pa.Array) -> RawBatch:
        threads = self._threads
        given = keys_of(batch, "link_id").labels
        is_followed = flags(given.is_null())
        links = pc.coalesce(given, threads.links.take(places))
        roots = flags(pa.array(threads.is_root).take(places))
        if batch.roots is not None:
            roots = np.where(is_followed, roots, batch.roots)

        is_faulty = (own.kind != BARE) | (parent.kind > MISSING)  # These are left for the rejects.
        is_rootless = flags(links.is_null()) & ~is_faulty & flags(parent.labels.is_valid())
        self._tally.lack_roots(
            left_out=int(is_rootless.sum()),
            kept=int((flags(pa.array(threads.root_is_absent).take(places)) & is_followed).sum()),
        )
        answers_root = is_followed & flags(pc.equal(parent.labels, links))
        written = batch.columns["parent_id"]
        changed = {
            "link_id": pc.if_else(is_faulty, links.fill_null("0"), links),
            "parent_id": pc.if_else(roots | answers_root, pa.scalar(None, written.type), written),
        }
        settled = batch._replace(columns=batch.columns | changed, roots=roots, numeric_parent=False)
        return settled.filter(~is_rootless)

    def linked(self, batch: RawBatch) -> RawBatch:
        """Give the batch with a `link_id`, and without the replies whose root is not in the file."""
        if not batch.lacks_links:
            return batch
        self._declared_link = batch.declared_link
        if batch.roots is None:
            self._tally.note("has no thread column, so each comment's thread was found by following its parents up")
        own, parent = keys_of(batch, "id"), keys_of(batch, "parent_id")
        places = pc.index_in(own.labels, self._threads.ids, skip_nulls=True)
        if not self._threads.names_posts:
            return self._below_roots(batch, own, parent, places)
        links = pc.if_else(parent.labels.is_valid(), self._threads.links.take(places), NOTHING)
        titled = batch.titled | (flags(parent.labels.is_null()) & self._threads.has_post_rows)
        return batch._replace(columns=batch.columns | {"link_id": links}, titled=titled, roots=None)

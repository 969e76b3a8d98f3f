"""Columns that a table gives only through others: threads from URLs, parents from paths, and what each row is."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cascade_udfs.readers.cells import names
from cascade_udfs.readers.cells.columns import KIND, POST_FLAG, STUB_COUNT, Layout
from cascade_udfs.readers.cells.ids import ANY_NO_VALUE, bare
from cascade_udfs.readers.cells.made_up import read_paths
from cascade_udfs.readers.cells.raw import RawBatch
from cascade_udfs.readers.cells.urls import read_urls
from cascade_udfs.readers.tally import Tally
from cascade_udfs.trees.compiled import Flags

_NOTHING = pa.scalar(None, pa.binary())


def _is_among(column: pa.Array, words: frozenset[str]) -> Flags:
    encoded = bare(column).dictionary_encode()
    found = [names.folded(cell.decode(errors="replace")) in words for cell in encoded.dictionary.to_pylist()]
    return np.array(found, np.bool_)[encoded.indices.to_numpy()]


def _is_empty(column: pa.Array) -> pa.Array:
    return pc.is_in(column.cast(pa.binary()).fill_null(b""), pa.array(ANY_NO_VALUE, pa.binary()))


def _as_posts(batch: RawBatch, is_post: Flags, trusts_links: bool) -> RawBatch:
    """Those of some rows that answer no comment become posts. A post's URL may be what it links to."""
    link, own, parent = (
        batch.columns.get(role, pa.nulls(len(is_post))).cast(pa.binary()) for role in ("link_id", "id", "parent_id")
    )
    answers_none = pc.or_(
        _is_empty(parent), pc.or_(pc.equal(bare(parent), bare(own)), pc.equal(bare(parent), bare(link)))
    )
    is_post = is_post & answers_none.to_numpy(zero_copy_only=False)
    key = pc.if_else(_is_empty(link), own, link) if trusts_links else pc.if_else(_is_empty(own), link, own)
    changed = {"link_id": (key, link), "id": (key, own), "parent_id": (_NOTHING, parent)}
    columns = batch.columns | {role: pc.if_else(is_post, *sides) for role, sides in changed.items()}
    return batch._replace(columns=columns, titled=batch.titled | is_post)


def _stubs(counts: pa.Array, tally: Tally) -> Flags:
    """PRAW's `MoreComments` have a `count`, and comments have none."""
    counts = bare(counts)
    is_stub = pc.match_substring_regex(counts, r"^\d{1,9}$")
    behind = [max(int(count), 1) for count in counts.filter(is_stub).to_pylist()]
    tally.not_fetched(len(behind), sum(behind))
    return is_stub.to_numpy(zero_copy_only=False)


def derived(batch: RawBatch, layout: Layout, tally: Tally) -> RawBatch:
    """The batch with the usual columns."""
    columns = {
        role: read_urls(each, role) if role in layout.from_urls else each for role, each in batch.columns.items()
    }
    kinds, flags, counts = (columns.pop(role, None) for role in (KIND, POST_FLAG, STUB_COUNT))
    if layout.has_paths:
        columns["id"], columns["parent_id"] = read_paths(columns["id"], columns["link_id"])
        tally.note("has ids such as 1_2_1 or 1.2.1, which were read as paths from the post down to each comment")
    if layout.has_dotted_ids:
        above = pc.extract_regex(columns["id"].cast(pa.binary()), r"^(?P<parent>.+)\.")
        columns["parent_id"] = pc.coalesce(pc.struct_field(above, [0]), columns["link_id"].cast(pa.binary()))
        tally.note("has ids with dots, and what stands before the last dot was read as each reply's parent")
    batch = batch._replace(columns=columns, lacks_links="parent_id" in layout.places and "link_id" not in layout.places)
    has_urls, (is_post, is_no_row) = "link_id" in layout.from_urls, np.zeros((2, len(batch.lines)), np.bool_)
    if kinds is not None:
        is_post, is_no_row = _is_among(kinds, names.POST_KINDS), _is_among(kinds, names.OTHER_KINDS)
        tally.pass_over(int(is_no_row.sum()))
    elif flags is not None:
        is_post = _is_among(flags, names.TRUE)
    elif has_urls and not np.all(batch.titled):  # In a table of comments joined to their posts, every row has a title.
        is_post |= batch.titled
    if counts is not None:
        is_no_row |= _stubs(counts, tally)
    batch = _as_posts(batch, is_post, not has_urls) if is_post.any() else batch
    return batch.filter(~is_no_row) if is_no_row.any() else batch

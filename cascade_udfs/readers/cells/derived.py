"""Columns that a table gives only through others: threads from URLs, parents from paths, and what each row is."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cascade_udfs.readers.cells import names
from cascade_udfs.readers.cells.columns import KIND, Layout
from cascade_udfs.readers.cells.ids import ANY_NO_VALUE
from cascade_udfs.readers.cells.made_up import read_paths
from cascade_udfs.readers.cells.raw import RawBatch
from cascade_udfs.readers.cells.urls import read_urls
from cascade_udfs.readers.tally import Tally
from cascade_udfs.trees.compiled import Flags


def _is_among(column: pa.Array, words: frozenset[str]) -> Flags:
    encoded = column.cast(pa.binary()).fill_null(b"").dictionary_encode()
    found = [names.folded(cell.decode(errors="replace")) in words for cell in encoded.dictionary.to_pylist()]
    return np.array(found, np.bool_)[encoded.indices.to_numpy()]


def _with_own_threads(batch: RawBatch, is_post: Flags) -> RawBatch:
    """A post's URL may be what it links to, so its thread is told by its id alone."""
    columns = dict(batch.columns)
    if "parent_id" in columns:
        parents = columns["parent_id"].cast(pa.binary()).fill_null(b"")
        is_post = is_post & pc.is_in(parents, pa.array(ANY_NO_VALUE, pa.binary())).to_numpy(zero_copy_only=False)
    columns["link_id"] = pc.if_else(is_post, pa.scalar(None, pa.binary()), columns["link_id"])
    return batch._replace(columns=columns, titled=batch.titled | is_post)


def derived(batch: RawBatch, layout: Layout, tally: Tally) -> RawBatch:
    """The batch with the usual columns."""
    columns = {
        role: read_urls(each, role) if role in layout.from_urls else each for role, each in batch.columns.items()
    }
    kinds = columns.pop(KIND, None)
    if layout.has_paths:
        columns["id"], columns["parent_id"] = read_paths(columns["id"], columns["link_id"])
        tally.note("has ids such as 1_2_1, which were read as paths from the post down to each comment")
    batch = batch._replace(columns=columns)
    if "link_id" not in layout.from_urls:
        return batch
    if kinds is None:  # In a table of comments that is joined to their posts, every row has a title.
        return (
            batch if np.all(batch.titled) else _with_own_threads(batch, np.zeros(len(batch.lines), bool) | batch.titled)
        )
    is_other = _is_among(kinds, names.OTHER_KINDS)
    tally.pass_over(int(is_other.sum()))
    return _with_own_threads(batch, _is_among(kinds, names.POST_KINDS)).filter(~is_other)

"""Tables in which posts and comments are each numbered from 1, as a database's are, so that two can share an id."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cascade_udfs.readers.cells.ids import bare, have_prefixes
from cascade_udfs.readers.cells.raw import RawBatch
from cascade_udfs.readers.tally import Tally


def numbered_apart(batch: RawBatch, tally: Tally) -> RawBatch:
    """The batch, with `t1_` on a comment that has its own thread's number, which would make it pass for the post.

    That is so where all ids are numbers, an empty parent marks top-level comments, and most threads have no such row.
    """
    columns = batch.columns
    if (
        not {"link_id", "id", "parent_id"} <= columns.keys()
        or have_prefixes(columns["link_id"])
        or np.any(batch.titled)
    ):
        return batch
    link, own, parent = (bare(columns[role]) for role in ("link_id", "id", "parent_id"))
    is_same = pc.equal(own, link)
    if not pc.any(is_same).as_py() or not pc.all(pc.match_substring_regex(columns["id"], r"^\d+$")).as_py():
        return batch
    shared, has_no_parent = link.filter(is_same).unique(), pc.equal(pc.binary_length(parent), 0)
    if not pc.any(pc.and_not(has_no_parent, is_same)).as_py() or 2 * len(shared) > len(link.unique()):
        return batch
    tally.note("has comments whose number is also their thread's. They were read as comments, not as posts")

    def marked(role: str, ids: pa.Array) -> pa.Array:
        is_shared = pc.and_(pc.equal(ids, link), pc.is_in(link, shared))
        return pc.if_else(is_shared, pc.binary_join_element_wise(b"t1", ids, b"_"), columns[role].cast(pa.binary()))

    return batch._replace(columns=columns | {"id": marked("id", own), "parent_id": marked("parent_id", parent)})

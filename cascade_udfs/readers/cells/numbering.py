"""Tables in which posts and comments are each numbered from 1, as a database's are, so that two can share an id."""

from collections.abc import Callable, Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cascade_udfs.readers.cells.ids import bare, have_prefixes
from cascade_udfs.readers.cells.raw import RawBatch
from cascade_udfs.readers.tally import Tally

_ROLES = ("link_id", "id", "parent_id")
EVIDENCE_ROWS = 100_000


def _has_numbered_comments(batch: RawBatch) -> bool:
    columns = batch.columns
    if batch.roots is not None or not {*_ROLES} <= columns.keys():
        return False
    if have_prefixes(columns["link_id"]) or np.any(batch.titled):
        return False
    return bool(pc.all(pc.match_substring_regex(columns["id"], r"^\d+$")).as_py())


def find_shared_numbers(batches: Iterable[RawBatch]) -> pa.Array:
    """Give the numbers of comments that have their own thread's. They are low, so only the first rows are searched.

    There are none unless an empty parent marks top-level comments, and most threads have no row of their number.
    """
    parts, rows = [], 0
    for batch in filter(_has_numbered_comments, batches):
        parts.append(pa.table({role: bare(batch.columns[role]) for role in _ROLES}))
        rows += len(batch.lines)
        if rows >= EVIDENCE_ROWS:
            break
    if not parts:
        return pa.array([], pa.binary())
    link, own, parent = pa.concat_tables(parts).slice(0, EVIDENCE_ROWS).columns
    is_same = pc.equal(own, link)
    is_top_level = pc.and_not(pc.equal(pc.binary_length(parent), 0), is_same)
    shared = link.filter(is_same).unique()
    return shared if pc.any(is_top_level).as_py() and 2 * len(shared) <= len(link.unique()) else shared[:0]


class Numbering:
    """For one file. A comment that has its own thread's number would pass for the post."""

    def __init__(self, shared: Callable[[], pa.Array], tally: Tally) -> None:
        self._shared, self._tally = shared, tally

    def marked(self, batch: RawBatch) -> RawBatch:
        """The batch, with `t1_` on each such comment, and on the parents of its replies."""
        if not _has_numbered_comments(batch):
            return batch
        link, own, parent = (bare(batch.columns[role]) for role in _ROLES)
        shared = {"id": pc.equal(own, link), "parent_id": pc.equal(parent, link)}
        if not pc.any(pc.or_(*shared.values())).as_py() or not len(self._shared()):
            return batch
        is_known = pc.or_(shared["id"], pc.is_in(link, self._shared()))
        self._tally.note("has comments whose number is also their thread's. They were read as comments, not as posts")
        prefixed = pc.binary_join_element_wise(b"t1", link, b"_")
        changed = {
            role: pc.if_else(pc.and_(is_shared, is_known), prefixed, batch.columns[role].cast(pa.binary()))
            for role, is_shared in shared.items()
        }
        return batch._replace(columns=batch.columns | changed)

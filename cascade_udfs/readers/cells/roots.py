"""Tables that have each thread's root among its comments, with no title or type to mark it."""

import math
from collections.abc import Callable, Iterable
from enum import Enum, auto
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cascade_udfs.errors import Damage
from cascade_udfs.readers.cells.ids import have_prefixes
from cascade_udfs.readers.cells.keys import flags, keys_of
from cascade_udfs.readers.cells.no_parent import WORDS
from cascade_udfs.readers.cells.numbering import EVIDENCE_ROWS
from cascade_udfs.readers.cells.raw import RawBatch
from cascade_udfs.readers.tally import Tally
from cascade_udfs.trees.columns import bytes_of
from cascade_udfs.trees.compiled import Flags

_NEARLY_ALL = 0.95
# Among n comments, a single one is top-level about once in n threads. So the sizes multiply to the odds against chance.
_ODDS = 30


class Roots(Enum):
    """How a table's roots can be told."""

    NONE = auto()
    NAMED_AS_THREAD = auto()  # A root's id is its thread's, and it has no parent but itself.
    WITHOUT_THREAD = auto()  # A root names neither a thread nor a parent.
    ONLY_WITHOUT_PARENT = auto()  # A root has an id of its own, and every other row has a parent.
    IN_DOUBT = auto()  # It looks so, in too few rows to rule out threads with one top-level comment.


def _may_have_roots(batch: RawBatch) -> bool:
    """The dumps must pass this test at next to no cost."""
    if batch.roots is not None or not {"link_id", "id", "parent_id"} <= batch.columns.keys():
        return False
    parents = batch.columns["parent_id"]
    if not have_prefixes(batch.columns["link_id"]):
        return True
    is_empty = (np.diff(bytes_of(parents)[1]) == 0) | batch.names_no_parent
    is_untitled = is_empty & ~np.asarray(batch.titled)
    if not is_untitled.any():
        return False
    few = batch.filter(is_untitled)
    return bool(flags(pc.equal(keys_of(few, "id").labels, keys_of(few, "link_id").labels)).any())


def _rows_of(batch: RawBatch) -> pa.Table:
    link, own, parent = (keys_of(batch, role).labels for role in ("link_id", "id", "parent_id"))
    is_word = pc.and_not(pc.is_in(pc.ascii_lower(parent), pa.array(WORDS)), pc.is_in(parent, own))
    is_free = flags(parent.is_null()) | flags(is_word) | flags(pc.equal(parent, own)) | batch.names_no_parent
    is_comment = flags(pc.starts_with(batch.columns["id"].cast(pa.binary()), "t1_"))
    answers_comment = flags(pc.starts_with(batch.columns["parent_id"].cast(pa.binary()), "t1_"))
    answers_link = flags(pc.equal(parent, link)) & ~answers_comment & ~is_free
    columns = {"link": link, "id": own, "parent": parent}
    return pa.table(columns | {"is_free": is_free & ~is_comment, "answers_link": answers_link})


def _is_named_as_thread(rows: pa.Table) -> Flags:
    return flags(rows["is_free"]) & flags(pc.equal(rows["id"], rows["link"]))


def _roots_with_own_ids(rows: pa.Table) -> Roots:
    """Say whether the threads have single rows with no parent, too often for those to be top-level comments."""
    pairs = pc.binary_join_element_wise(rows["link"], rows["id"], " ")
    above = pc.binary_join_element_wise(rows["link"], rows["parent"], " ")
    answers_thread = flags(rows["answers_link"]) & ~flags(pc.is_in(above, pairs.combine_chunks()))
    if answers_thread.any():
        return Roots.NONE
    free_pairs = pairs.filter(rows["is_free"]).combine_chunks()
    rows = rows.append_column("answers_free", pc.and_not(pc.is_in(above, free_pairs), rows["is_free"]))
    distinct = rows.group_by(["link", "id", "is_free", "answers_free"], use_threads=False).aggregate([])
    sums = [("is_free", "sum"), ("is_free", "count"), ("answers_free", "sum")]
    threads = distinct.group_by("link", use_threads=False).aggregate(sums)
    free, sizes = threads["is_free_sum"].to_numpy(), threads["is_free_count"].to_numpy()
    telling = (sizes >= 3) & (free >= 1)
    single = telling & (free == 1)
    branching = single & (threads["answers_free_sum"].to_numpy() >= 2)  # A chain looks the same either way.
    if single.sum() < _NEARLY_ALL * telling.sum():
        return Roots.NONE
    if np.log(sizes[branching]).sum() >= math.log(_ODDS):
        return Roots.ONLY_WITHOUT_PARENT
    answers_itself = flags(pc.equal(rows["parent"], rows["id"]))  # No tool marks a top-level comment so.
    if (free == 1).all() and answers_itself[flags(rows["is_free"])].all() and flags(rows["answers_free"]).any():
        return Roots.ONLY_WITHOUT_PARENT
    return Roots.IN_DOUBT if branching.any() else Roots.NONE


def find_roots(batches: Iterable[RawBatch]) -> Roots:
    """Say how roots can be told, from a table's first rows."""
    parts = []
    count = 0
    for batch in batches:
        if _may_have_roots(batch):
            parts.append(_rows_of(batch))
        count += len(batch.lines)
        if count >= EVIDENCE_ROWS:
            break
    if not parts:
        return Roots.NONE
    every_row = pa.concat_tables(parts).slice(0, EVIDENCE_ROWS)
    rows = every_row.filter(every_row["link"].is_valid())
    links = rows["link"].unique()

    unthreaded = every_row.filter(pc.and_(every_row["link"].is_null(), every_row["is_free"]))
    if 2 * flags(pc.is_in(links, unthreaded["id"].combine_chunks())).sum() > len(links):
        return Roots.WITHOUT_THREAD
    named = rows["link"].filter(_is_named_as_thread(rows)).unique()
    if 2 * len(named) > len(links):
        return Roots.NAMED_AS_THREAD if flags(rows["answers_link"]).any() or len(named) > 1 else Roots.NONE
    return _roots_with_own_ids(rows)


class RootRows:
    """For one file."""

    def __init__(self, found: Callable[[], Roots], read_again: Callable[[], Iterable[RawBatch]], tally: Tally) -> None:
        self._found, self._read_again, self._tally = found, read_again, tally

    @cached_property
    def _roots(self) -> pa.Array:
        """Each thread and the id of its root."""
        parts = []
        for batch in filter(_may_have_roots, self._read_again()):
            rows = _rows_of(batch)
            parts.append(rows.filter(pc.and_(rows["is_free"], rows["link"].is_valid())).select(["link", "id"]))
        free = pa.concat_tables(parts).group_by(["link", "id"], use_threads=False).aggregate([])
        free = free.append_column("length", pc.binary_length(free["id"]))
        free = free.sort_by([("length", "ascending"), ("id", "ascending")])
        first = free.group_by("link", use_threads=False).aggregate([("id", "first")])
        if len(free) > 2 * len(first):
            raise Damage(
                "has one row with no parent in each of its first threads, and several in later ones, so its posts "
                "cannot be told from its top-level comments. Add a column `type` that says post or comment"
            )
        return pc.binary_join_element_wise(first["link"], first["id_first"], " ").combine_chunks()

    def _with_own_ids(self, batch: RawBatch, rows: pa.Table) -> RawBatch:
        def is_root(role: str) -> Flags:
            pairs = pc.binary_join_element_wise(rows["link"], rows[role], " ")
            return flags(pc.is_in(pairs, self._roots, skip_nulls=True))

        self._tally.note(
            "has one row with no parent in each thread, which was read as its post. "
            "If those are top-level comments, give each its thread's id as its parent"
        )
        written = batch.columns["parent_id"]
        parents = pc.if_else(flags(rows["is_free"]) | is_root("parent"), pa.scalar(None, written.type), written)
        return batch._replace(columns=batch.columns | {"parent_id": parents}, roots=is_root("id"))

    def marked(self, batch: RawBatch) -> RawBatch:
        """Give the batch with its roots marked as posts."""
        if not _may_have_roots(batch) or self._found() is Roots.NONE:
            return batch
        if self._found() is Roots.IN_DOUBT:
            self._tally.note(
                "has only one row with no parent in each thread, which was read as a top-level comment. "
                "If it is the post, each thread has a node and a level too many: add --columns link_id="
            )
            return batch
        rows = _rows_of(batch)
        if self._found() is Roots.ONLY_WITHOUT_PARENT:
            return self._with_own_ids(batch, rows)
        if self._found() is Roots.NAMED_AS_THREAD:
            is_root = _is_named_as_thread(rows)
        else:
            is_root = flags(rows["is_free"]) & flags(rows["link"].is_null())
        written = batch.columns["parent_id"]
        parents = pc.if_else(is_root, pa.scalar(None, written.type), written)
        return batch._replace(columns=batch.columns | {"parent_id": parents}, titled=batch.titled | is_root)

"""From the three id columns of a row to what the row is: a post, or a comment and what it answers."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cascade_udfs.readers.cells import ids
from cascade_udfs.readers.cells.ids import BARE, COMMENT, INVALID, MANGLED, MISSING, POST
from cascade_udfs.readers.cells.raw import RawBatch
from cascade_udfs.trees.compiled import Flags, Ints
from cascade_udfs.trees.threads import ELSEWHERE

_LONGEST_REAL_ID = 8  # Reddit's have 7 characters; 8 last for 2.8 trillion comments.
_NO_VALUE_IDS = [int(word, 36) for word in ids.LOWER_CASE_NO_VALUE]


class Links(NamedTuple):
    """`id` is null for a post. `parent_id` is null for a post, and for a comment that answers it."""

    link_id: pa.Array
    id: pa.Array
    parent_id: pa.Array
    faults: dict[str, Flags]
    repairs: dict[str, Flags]


def _faults(link: Ints, own: Ints, parent: Ints, invalid: str) -> dict[str, Flags]:
    faults = {"no id": own == MISSING, "no link_id": link == MISSING}
    for name, kind in (("id", own), ("link_id", link), ("parent_id", parent)):
        faults[f"{name} was turned into a number or a date, as by a spreadsheet"] = kind == MANGLED
        faults[f"{name} is {invalid}"] = kind == INVALID
    return faults


def reddit_links(batch: RawBatch, link_id: pa.Array, own_id: pa.Array, parent_id: pa.Array) -> Links:
    """Reddit's ids as integers."""
    link, own, parent = map(ids.parse_reddit_ids, (link_id, own_id, parent_id))
    for other in (link, parent):
        # "null" and "nan" are ids too, but were given out long before any id that is this much longer.
        is_old = (other.kind == BARE) & (own.length > other.length + 1)
        other.kind[is_old & np.isin(other.value, _NO_VALUE_IDS)] = MISSING
    in_base_ten = batch.numeric_parent
    if in_base_ten is None:
        in_base_ten = (parent.length >= 10) & (own.length <= _LONGEST_REAL_ID)
    in_base_ten = in_base_ten & (parent.decimal >= 0) & (parent.value != link.value)
    parent.value[in_base_ten], parent.kind[in_base_ten] = parent.decimal[in_base_ten], COMMENT

    no_parent = parent.kind == MISSING
    if batch.roots is not None:
        faults = _faults(link.kind, own.kind, parent.kind, "not a Reddit id")
        own_id, parent_id = pa.array(own.value, mask=batch.roots), pa.array(parent.value, mask=batch.roots | no_parent)
        return Links(pa.array(link.value), own_id, parent_id, faults, {"parent_missing": np.zeros_like(no_parent)})
    alone = (
        no_parent
        & (link.kind == MISSING)
        & (own.kind != COMMENT)
        & (batch.titled | batch.only_posts | (own.kind == POST))
    )
    link.value[alone], link.kind[alone] = own.value[alone], POST
    is_bare_post = no_parent & (own.kind == MISSING) & (link.kind <= POST) & batch.titled  # Its thread's id is its own.
    own.value[is_bare_post], own.kind[is_bare_post] = link.value[is_bare_post], POST
    # Posts and comments are numbered apart, so in a dump an id equal to `link_id` may be a comment's.
    same = (own.value == link.value) & (own.kind != COMMENT)
    answers_post = no_parent | ((parent.value == link.value) & (parent.kind != COMMENT))
    is_post = alone | (same & ((own.kind == POST) | (answers_post & batch.titled) | (no_parent & (link.kind == BARE))))
    parent.value[parent.kind == POST] = ELSEWHERE

    faults = _faults(link.kind, own.kind, parent.kind, "not a Reddit id")
    faults["link_id names a comment"] = link.kind == COMMENT
    faults["id names another thread's post"] = (own.kind == POST) & ~is_post
    if np.any(batch.overlong):  # A comma too many before the ids moves them one place, where they still parse.
        faults["too many cells"] = batch.overlong & (link.kind == BARE) & (parent.kind == POST) & ~answers_post
    repairs = {"parent_missing": no_parent & ~is_post, "parent_in_base_ten": in_base_ten}
    own_id, parent_id = pa.array(own.value, mask=is_post), pa.array(parent.value, mask=is_post | answers_post)
    return Links(pa.array(link.value), own_id, parent_id, faults, repairs)


def opaque_links(batch: RawBatch, link_id: pa.Array, own_id: pa.Array, parent_id: pa.Array) -> Links:
    """Labels as they are. The post is the row whose id is its `link_id`."""
    (link, link_id), (own, own_id) = (ids.parse_labels(column, ("",)) for column in (link_id, own_id))
    parent, parent_id = ids.parse_labels(parent_id, ids.ANY_NO_VALUE)
    # A word such as "null" is a label like any other where a row has it as its id.
    known = pc.is_in(parent_id, own_id.filter(own == BARE)).to_numpy(zero_copy_only=False)
    no_parent = (parent == MISSING) & ~known
    no_link = (link == MISSING) | pc.is_in(link_id, pa.array(ids.ANY_NO_VALUE)).to_numpy(zero_copy_only=False)
    nothing = pa.scalar(None, pa.string())
    if batch.roots is not None:
        own_id, parent_id = pc.if_else(batch.roots, nothing, own_id), pc.if_else(no_parent, nothing, parent_id)
        faults = _faults(link, own, parent, "not a usable label")
        return Links(link_id, own_id, parent_id, faults, {"parent_missing": np.zeros_like(no_parent)})
    alone = no_parent & no_link & (batch.titled | batch.only_posts)
    link_id, link[alone] = pc.if_else(alone, own_id, link_id), BARE

    def is_link(column: pa.Array) -> Flags:
        return pc.equal(column, link_id).fill_null(False).to_numpy(zero_copy_only=False)

    is_post = is_link(own_id)
    return Links(
        link_id,
        pc.if_else(is_post, nothing, own_id),
        pc.if_else(is_post | no_parent | is_link(parent_id), nothing, parent_id),
        _faults(link, own, parent, "not a usable label"),
        {"parent_missing": no_parent & ~is_post},
    )

"""Checks that a reading holds together. Columns in the wrong roles give flat trees, and no row looks wrong."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cascade_udfs.errors import Damage
from cascade_udfs.readers.cells.keys import flags
from cascade_udfs.readers.cells.links import Links
from cascade_udfs.trees.compiled import Flags
from cascade_udfs.trees.labels import base36

_STRAY_SHARE = 0.05  # Of the comments. Some clients of a platform do write a wrong thread.
# Posts and comments that are numbered apart share short ids by chance, and hardly ever those of these lengths.
_LONG_ID, _VERY_LONG_ID = 7, 10


def _as_text(ids: pa.Array) -> pa.Array:
    if pa.types.is_string(ids.type):
        return ids
    return pa.array(base36(ids.to_numpy()), pa.string())


def _check_threads(link: pa.Array, own: pa.Array, has_depth: bool, names_threads: bool) -> None:
    """No thread may be a comment of another."""
    is_misplaced = flags(pc.is_in(link, own.filter(pc.not_equal(own, link))))
    if is_misplaced.sum() <= _STRAY_SHARE * len(link):
        return
    misplaced = _as_text(link.filter(is_misplaced))
    length = np.median(pc.binary_length(misplaced).to_numpy())
    if length >= _VERY_LONG_ID or (not has_depth and (names_threads or length >= _LONG_ID)):
        raise Damage(
            f"has threads that are themselves comments of other threads, such as {misplaced[0].as_py()!r}, so its "
            "trees would be cut apart. The column that was read as link_id holds parents. Give it as "
            "--columns parent_id=NAME,link_id= and the threads will be found by following the parents up"
        )


def _check_dotted_ids(own: pa.Array, answers_a_comment: Flags) -> None:
    """A comment whose id is another's, a dot and more is a reply to that one."""
    starts = pc.replace_substring_regex(own, r"\.[^.]*$", "")
    is_dotted = flags(pc.is_in(starts, own)) & flags(pc.not_equal(starts, own))
    if is_dotted.sum() > _STRAY_SHARE * len(own) and not answers_a_comment.any():
        raise Damage(
            f"has ids such as {own.filter(is_dotted)[0].as_py()!r}, which name their parents before a dot, and the "
            "column that was read as parent_id names no comment. Leave parent_id out of --columns, or give a "
            "--layout with parent_id = 'id ~ ^(.+)\\.'"
        )


def check_coherence(links: Links, is_comment: Flags) -> None:
    """Raise Damage if the comments of one batch cannot be whole trees as they were read."""
    link, own, parent = (column.filter(is_comment) for column in links[:3])
    if not len(own):
        return
    answers_a_comment = flags(pc.is_in(parent, own, skip_nulls=True))
    names_threads = not links.repairs["parent_missing"].any()
    _check_threads(link, own, bool(answers_a_comment.any()), names_threads)
    if pa.types.is_string(own.type):
        _check_dotted_ids(own, answers_a_comment)

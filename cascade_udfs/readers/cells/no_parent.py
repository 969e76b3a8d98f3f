"""Words such as `na`, `0` or `root` in place of a parent. Some are ids in base 36 too, so the file must show which."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from cascade_udfs.readers.cells.ids import ANY_NO_VALUE, bare, have_prefixes
from cascade_udfs.readers.cells.raw import RawBatch
from cascade_udfs.readers.tally import Tally

_WORDS = "na n/a nan null none nil 0 -1 - -- root top toplevel top_level top-level post submission op false undefined"
WORDS = tuple(_WORDS.split())
_THREADS_OF_A_WORD = 5  # A comment is in one thread, so a parent that several threads name is none.


class WordUses(NamedTuple):
    """How some rows use the words."""

    ids: pa.Array  # Each thread and id of the comments whose id is a word.
    has_other_mark: bool  # Some comment plainly answers the post.


def may_have_words(batch: RawBatch) -> bool:
    """Say whether a batch has parents that could be such words."""
    if batch.roots is not None:
        return False
    return {"link_id", "parent_id"} <= batch.columns.keys() and not have_prefixes(batch.columns["parent_id"])


def find_words(batch: RawBatch) -> pa.Array:
    """Give the usual words, and any other that several threads of a batch name as a parent."""
    ids = pa.table({"parent": bare(batch.columns["parent_id"]), "link": bare(batch.columns["link_id"])})
    counts = ids.group_by("parent", use_threads=False).aggregate([("link", "count_distinct")])
    shared = counts["parent"].filter(pc.greater_equal(counts["link_count_distinct"], _THREADS_OF_A_WORD))
    unusual = [word for word in shared.to_pylist() if word.isalpha() and len(word) > 2]
    return pa.array([*map(str.encode, WORDS), *unusual], pa.binary())


def _shown(word: bytes) -> str:
    """Any word but the usual ones may be the name of the user who was answered, so it is not quoted."""
    text = word.decode(errors="replace")
    if text.lower() in WORDS:
        return f"'{text}'"
    return "a word that several threads share, such as a user's name,"


def find_word_uses(batches: Iterable[RawBatch], words: pa.Array) -> WordUses:
    """Look through some rows for what shows whether the words are ids."""
    ids = [pa.array([], pa.binary())]
    has_other_mark = False
    for batch in batches:
        if not {"link_id", "id", "parent_id"} <= batch.columns.keys():
            continue
        link, own, parent = (bare(batch.columns[role]) for role in ("link_id", "id", "parent_id"))
        is_word = pc.is_in(own, words)
        ids.append(pc.binary_join_element_wise(link.filter(is_word), own.filter(is_word), b" "))
        is_marked = pc.or_(pc.equal(parent, link), pc.equal(pc.binary_length(parent), 0))
        has_other_mark = has_other_mark or bool(pc.any(pc.and_(is_marked, pc.not_equal(own, link))).as_py())
    return WordUses(pa.concat_arrays(ids), has_other_mark)


class NoParent:
    """For one file. A word means "no parent" unless a comment of the same thread has it as its id.

    In a file that has another way to mark a top-level comment, a word that is as long as the ids stays an id.
    """

    def __init__(self, words: Callable[[RawBatch], pa.Array], uses: Callable[[], WordUses], tally: Tally) -> None:
        self._words, self._uses, self._tally = words, uses, tally

    def emptied(self, batch: RawBatch) -> RawBatch:
        """The batch, with null for each such word."""
        if not may_have_words(batch):
            return batch
        words = self._words(batch)
        written = batch.columns["parent_id"]
        link, parent = bare(batch.columns["link_id"]), bare(written)
        is_usual = pc.is_in(written.cast(pa.binary()), pa.array(ANY_NO_VALUE, pa.binary()))
        is_usual = pc.or_(is_usual, pc.match_substring_regex(written, r"^\s*t[13]_"))
        is_word = pc.and_not(pc.and_(pc.is_in(parent, words), pc.not_equal(parent, link)), is_usual)
        if not pc.any(is_word).as_py():
            return batch
        real, has_other_mark = self._uses()
        is_word = pc.and_not(is_word, pc.is_in(pc.binary_join_element_wise(link, parent, b" "), real))
        if has_other_mark:
            lengths = pc.subtract(pc.binary_length(bare(batch.columns["id"])), pc.binary_length(parent))
            could_be_id = pc.and_(pc.less_equal(pc.abs(lengths), 1), pc.match_substring_regex(parent, "^[0-9a-z]+$"))
            is_word = pc.and_not(is_word, could_be_id)
        for word in parent.filter(is_word).unique().to_pylist():
            self._tally.note(
                f"has {_shown(word)} as a parent. That was read as no parent, since no comment has this id"
            )
        emptied = pc.if_else(is_word, pa.scalar(None, written.type), written)
        return batch._replace(columns=batch.columns | {"parent_id": emptied})

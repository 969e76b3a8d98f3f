"""Words such as `na`, `0` or `root` in place of a parent. Some are ids in base 36 too, so the file must show which."""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property

import pyarrow as pa
import pyarrow.compute as pc

from cascade_udfs.errors import printable
from cascade_udfs.readers.cells.ids import ANY_NO_VALUE, bare, have_prefixes
from cascade_udfs.readers.cells.raw import RawBatch
from cascade_udfs.readers.tally import Tally

_WORDS = "na n/a nan null none nil 0 -1 - -- root top toplevel top_level top-level post submission op false undefined"
_THREADS_OF_A_WORD = 5  # A comment is in one thread, so a parent that several threads name is none.


class NoParent:
    """For one file. A word means "no parent" unless a comment of the same thread has it as its id.

    In a file that has another way to mark a top-level comment, a word that is as long as the ids stays an id.
    """

    def __init__(self, read_again: Callable[[], Iterable[RawBatch]], tally: Tally) -> None:
        self._read_again, self._tally = read_again, tally
        self._words: pa.Array = None  # Found in the first batch that could have any.

    def _columns(self) -> Iterator[list[pa.Array]]:
        for batch in self._read_again():
            if {"link_id", "id", "parent_id"} <= batch.columns.keys():
                yield [bare(batch.columns[role]) for role in ("link_id", "id", "parent_id")]

    @cached_property
    def _evidence(self) -> tuple[pa.Array, bool]:
        """Each thread and id of the comments whose id is a word; and whether any comment plainly answers the post."""
        found, has_other_mark = [pa.array([], pa.binary())], False
        for link, own, parent in self._columns():
            is_word = pc.is_in(own, self._words)
            found.append(pc.binary_join_element_wise(link.filter(is_word), own.filter(is_word), b" "))
            is_marked = pc.or_(pc.equal(parent, link), pc.equal(pc.binary_length(parent), 0))
            has_other_mark = has_other_mark or bool(pc.any(pc.and_(is_marked, pc.not_equal(own, link))).as_py())
        return pa.concat_arrays(found), has_other_mark

    def _find_words(self, link: pa.Array, parent: pa.Array) -> pa.Array:
        threads = pa.table({"parent": parent, "link": link}).group_by("parent", use_threads=False)
        counts = threads.aggregate([("link", "count_distinct")])
        shared = counts["parent"].filter(pc.greater_equal(counts["link_count_distinct"], _THREADS_OF_A_WORD))
        unusual = [word for word in shared.to_pylist() if word.isalpha() and len(word) > 2]
        return pa.array([*_WORDS.encode().split(), *unusual], pa.binary())

    def emptied(self, batch: RawBatch) -> RawBatch:
        """The batch, with null for each such word."""
        written = batch.columns.get("parent_id")
        if written is None or "link_id" not in batch.columns or have_prefixes(written):
            return batch
        link, parent = bare(batch.columns["link_id"]), bare(written)
        if self._words is None:
            self._words = self._find_words(link, parent)
        is_usual = pc.is_in(written.cast(pa.binary()), pa.array(ANY_NO_VALUE, pa.binary()))
        is_usual = pc.or_(is_usual, pc.match_substring_regex(written, r"^\s*t[13]_"))
        is_word = pc.and_not(pc.and_(pc.is_in(parent, self._words), pc.not_equal(parent, link)), is_usual)
        if not pc.any(is_word).as_py():
            return batch
        real, has_other_mark = self._evidence
        is_word = pc.and_not(is_word, pc.is_in(pc.binary_join_element_wise(link, parent, b" "), real))
        if has_other_mark:
            lengths = pc.subtract(pc.binary_length(bare(batch.columns["id"])), pc.binary_length(parent))
            could_be_id = pc.and_(pc.less_equal(pc.abs(lengths), 1), pc.match_substring_regex(parent, "^[0-9a-z]+$"))
            is_word = pc.and_not(is_word, could_be_id)
        for word in parent.filter(is_word).unique().to_pylist():
            shown = printable(word.decode(errors="replace"))
            self._tally.note(f"has '{shown}' as a parent. That was read as no parent, since no comment has this id")
        emptied = pc.if_else(is_word, pa.scalar(None, written.type), written)
        return batch._replace(columns=batch.columns | {"parent_id": emptied})

"""What some rows cannot be read without, and only the whole input shows."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from functools import cached_property

import pyarrow as pa

from cascade_udfs.readers.cells.no_parent import WordUses, find_word_uses, find_words
from cascade_udfs.readers.cells.numbering import find_shared_numbers
from cascade_udfs.readers.cells.raw import RawBatch
from cascade_udfs.readers.cells.roots import Roots, find_roots
from cascade_udfs.readers.cells.times import date_order_shown


def find_date_order(batch: RawBatch) -> str | None:
    """Give "dmy" or "mdy", if a date of the batch can be read only that way."""
    times = batch.columns.get("created_utc")
    if times is None or times.type not in (pa.string(), pa.binary()):
        return None
    return date_order_shown(times.cast(pa.binary()).drop_null().unique().to_pylist())


class Evidence(ABC):
    """Each answer is asked for only by rows that need it."""

    @abstractmethod
    def every_batch(self) -> Iterable[RawBatch]:
        """Give all rows of the input."""

    @abstractmethod
    def date_order(self) -> str | None:
        """Give the order of the first date that shows one."""

    @abstractmethod
    def words(self, batch: RawBatch) -> pa.Array:
        """Give the words that may stand for no parent, to a batch that could have some."""

    @abstractmethod
    def word_uses(self) -> WordUses:
        """Say how the input uses those words."""

    @abstractmethod
    def shared_numbers(self) -> pa.Array:
        """Give the numbers that a comment and its thread both have."""

    @abstractmethod
    def roots(self) -> Roots:
        """Say how the input's posts can be told from its comments, if nothing marks them."""


class FileEvidence(Evidence):
    """Of an input that can be read again, which is done at most once for each answer."""

    def __init__(self, read_again: Callable[[], Iterable[RawBatch]]) -> None:
        self._read_again = read_again
        self._words: pa.Array = None  # Found in the first batch that could have any.

    @cached_property
    def _date_order(self) -> str | None:
        return next(filter(None, map(find_date_order, self.every_batch())), None)

    @cached_property
    def _word_uses(self) -> WordUses:
        return find_word_uses(self.every_batch(), self._words)

    @cached_property
    def _shared_numbers(self) -> pa.Array:
        return find_shared_numbers(self.every_batch())

    @cached_property
    def _roots(self) -> Roots:
        return find_roots(self.every_batch())

    def every_batch(self) -> Iterable[RawBatch]:
        return self._read_again()

    def date_order(self) -> str | None:
        return self._date_order

    def words(self, batch: RawBatch) -> pa.Array:
        if self._words is None:
            self._words = find_words(batch)
        return self._words

    def word_uses(self) -> WordUses:
        return self._word_uses

    def shared_numbers(self) -> pa.Array:
        return self._shared_numbers

    def roots(self) -> Roots:
        return self._roots

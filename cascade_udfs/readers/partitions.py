"""One table that many tasks read, each a partition of it, with the same choices as if it were one file.

A partition that needs to know something of the whole table stops with a question. Whoever has the whole table adds
the answer to the `Reading`, and has the partitions read again.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from cascade_udfs.errors import Damage
from cascade_udfs.readers.cells.columns import Layout
from cascade_udfs.readers.cells.evidence import Evidence, find_date_order
from cascade_udfs.readers.cells.no_parent import WordUses, find_word_uses, find_words, may_have_words
from cascade_udfs.readers.cells.numbering import EVIDENCE_ROWS, find_shared_numbers
from cascade_udfs.readers.cells.raw import BATCH_ROWS, RawBatch
from cascade_udfs.readers.cells.roots import Roots, find_roots
from cascade_udfs.readers.formats.table import Cells, Table
from cascade_udfs.readers.layouts.declaration import Declaration
from cascade_udfs.readers.options import ReadOptions
from cascade_udfs.readers.read import RawBatches, normalised_rows, stored_rows
from cascade_udfs.readers.tally import Tally

HEAD_ROWS = EVIDENCE_ROWS


class Question(Enum):
    """What a partition may have to know."""

    HEAD = auto()
    SURVEY = auto()
    ALL_ROWS = auto()  # Which only one task that reads the whole table can have.


class Unanswered(Exception):
    """A partition cannot be read on without an answer."""

    def __init__(self, question: Question) -> None:
        super().__init__(question)
        self.question = question


class Head(NamedTuple):
    """What the table's first rows show."""

    words: pa.Array
    shared_numbers: pa.Array
    roots: Roots


class Survey(NamedTuple):
    """What it takes all rows to show."""

    date_order: str | None
    word_uses: WordUses


@dataclass(frozen=True)
class Reading:
    """How every partition of a table is read."""

    names: list[str]  # Of all its columns.
    layout: Layout
    places: list[int]  # Of the columns that a partition has, in their order.
    options: ReadOptions
    declaration: Declaration
    head: Head | None = None
    survey: Survey | None = None


class _Answers(Evidence):
    def __init__(self, reading: Reading) -> None:
        self._reading = reading

    def _head(self) -> Head:
        if self._reading.head is None:
            raise Unanswered(Question.HEAD)
        return self._reading.head

    def _survey(self) -> Survey:
        if self._reading.survey is None:
            raise Unanswered(Question.SURVEY)
        return self._reading.survey

    def every_batch(self) -> Iterable[RawBatch]:
        raise Unanswered(Question.ALL_ROWS)

    def date_order(self) -> str | None:
        return self._survey().date_order

    def words(self, batch: RawBatch) -> pa.Array:
        return self._head().words

    def word_uses(self) -> WordUses:
        return self._survey().word_uses

    def shared_numbers(self) -> pa.Array:
        return self._head().shared_numbers

    def roots(self) -> Roots:
        return self._head().roots


def gathered(batches: Iterable[pa.RecordBatch], rows: int) -> Iterator[pa.RecordBatch]:
    """Give the same rows in batches of one size, but for the last."""
    waiting: list[pa.RecordBatch] = []
    room = rows
    for batch in batches:
        while len(batch) >= room:
            yield from pa.Table.from_batches([*waiting, batch.slice(0, room)]).combine_chunks().to_batches()
            batch = batch.slice(room)
            waiting = []
            room = rows
        if len(batch):
            waiting.append(batch)
            room -= len(batch)
    if waiting:
        yield from pa.Table.from_batches(waiting).combine_chunks().to_batches()


class _Partition(Table):
    """Its layout was found from the whole table's first rows, and the user has been told of it."""

    def __init__(self, batches: Iterable[pa.RecordBatch], reading: Reading, tally: Tally) -> None:
        super().__init__(reading.names, reading.options, tally, {})
        self.declaration = reading.declaration
        self._batches = batches
        self._reading = reading

    def layout(self, tally: Tally) -> Layout:
        return self._reading.layout

    def sample(self, place: int) -> list[str]:
        return []

    def read(self, places: list[int]) -> Iterator[Cells]:
        line = 1
        for batch in gathered(self._batches, BATCH_ROWS):
            columns = [batch.column(self._reading.places.index(place)) for place in places]
            yield Cells(columns, line + np.arange(len(batch)))
            line += len(batch)


def _raw_batches(batches: Iterable[pa.RecordBatch], reading: Reading, tally: Tally) -> RawBatches:
    yield from _Partition(batches, reading, tally).comments()


def read_whole(rows: pa.Table, reading: Reading, tally: Tally) -> Iterator[pa.RecordBatch]:
    """Give the stored rows of a table that is all here, and so leaves no question."""
    again = partial(_raw_batches, rows.to_batches(), reading)
    return stored_rows(again(tally), again, reading.options, tally)


def read_partition(batches: Iterable[pa.RecordBatch], reading: Reading, tally: Tally) -> Iterator[pa.RecordBatch]:
    """Give a partition's stored rows. Its lines count from 1. Raises Unanswered."""
    options = replace(reading.options, max_bad_rows=1.0)  # Only the sum of all partitions can be judged.
    return normalised_rows(_raw_batches(batches, reading, tally), _Answers(reading), options, tally, is_whole=False)


def _until_damage(batches: Iterable[pa.RecordBatch], reading: Reading) -> Iterator[RawBatch]:
    with suppress(Damage):  # Reading meets it too, and tells of it.
        yield from _raw_batches(batches, reading, Tally())


def head_of(first_rows: pa.Table, reading: Reading) -> Head:
    """Answer Question.HEAD, from a table's first HEAD_ROWS."""
    batches = list(_until_damage(first_rows.to_batches(), reading))
    nothing = pa.array([], pa.binary())
    no_rows = RawBatch({"link_id": nothing, "parent_id": nothing}, np.arange(0))
    words = find_words(next(filter(may_have_words, batches), no_rows))
    return Head(words, find_shared_numbers(batches), find_roots(batches))


def survey_of(batches: Iterable[pa.RecordBatch], reading: Reading) -> Survey:
    """Give one partition's share of the answer to Question.SURVEY, which rests on that to Question.HEAD."""
    assert reading.head is not None
    surveys = []
    for batch in _until_damage(batches, reading):
        surveys.append(Survey(find_date_order(batch), find_word_uses([batch], reading.head.words)))
    return sum_of_surveys(surveys)


def sum_of_surveys(surveys: Sequence[Survey]) -> Survey:
    """Join the surveys of rows that follow each other."""
    date_order = None
    ids = [pa.array([], pa.binary())]
    has_other_mark = False
    for survey in surveys:
        date_order = date_order or survey.date_order
        ids.append(survey.word_uses.ids)
        has_other_mark = has_other_mark or survey.word_uses.has_other_mark
    return Survey(date_order, WordUses(pa.concat_arrays(ids), has_other_mark))


def after_lines(tally: Tally, lines: int) -> Tally:
    """Give a partition's tally with the whole table's line numbers, from how many lines come before it."""

    def moved(found: re.Match[str]) -> str:
        return f"{int(found[0].replace(',', '')) + lines:,}"

    rejects = [(line + lines, reason) for line, reason in tally.rejects]
    damage = tally.damage and re.sub(r"(?<= on line )\d+(,\d{3})*", moved, tally.damage)
    return replace(tally, rejects=rejects, damage=damage)

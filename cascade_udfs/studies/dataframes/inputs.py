"""One DataFrame as an input: its layout, its runs, and the answers to what its partitions ask."""

from collections.abc import Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import TYPE_CHECKING

import pandas as pd

from cascade_udfs.engine.actions import Actions
from cascade_udfs.engine.base import Blocks
from cascade_udfs.engine.frames import from_rows
from cascade_udfs.errors import Damage
from cascade_udfs.readers import partitions
from cascade_udfs.readers.cells.columns import POST_AUTHOR
from cascade_udfs.readers.cells.id_kinds import IdKind
from cascade_udfs.readers.formats.table import SAMPLE_ROWS
from cascade_udfs.readers.frames import InMemory, kind_of_ids_in_frame
from cascade_udfs.readers.options import AUTHOR, ReadOptions
from cascade_udfs.readers.partitions import HEAD_ROWS, Question, Reading, Unanswered
from cascade_udfs.readers.tally import Tally
from cascade_udfs.studies.dataframes import udfs
from cascade_udfs.studies.dataframes.columns import Columns
from cascade_udfs.studies.dataframes.udfs import Address, Receipt

if TYPE_CHECKING:
    import pyarrow as pa
    from pyspark.sql import DataFrame

FEW_ROWS = 100_000  # One task reads so many faster than several would, and has nothing to ask.
_NESTED_SAMPLE_ROWS = 20  # Each may be a whole thread.


def _in_one_partition(frame: "DataFrame") -> "DataFrame":
    """Shuffle the rows to one task. `coalesce` would leave all the work that makes them to that task too."""
    return frame.selectExpr("*", f"monotonically_increasing_id() AS {udfs.POSITION}").repartition(1)


def _needs_whole_rows(table: InMemory) -> bool:
    return table.is_nested or table.declaration.reads_alone


def kind_of_ids_in(actions: Actions, frame: "DataFrame", options: ReadOptions) -> IdKind:
    """Say what a DataFrame's first rows show of its ids."""
    columns = Columns(frame)
    sample = actions.run(partial(columns.first_rows, SAMPLE_ROWS, range(len(columns.flat))), ["first_rows"], 1)
    with suppress(Damage):  # Reading meets it too, and tells of it.
        table = InMemory(sample, options, Tally())
        if _needs_whole_rows(table) and not table.declaration.reddit:
            return IdKind.OPAQUE
        if _needs_whole_rows(table):
            rows = actions.run(partial(columns.first_nested_rows, _NESTED_SAMPLE_ROWS), ["first_rows"], 1)
            return kind_of_ids_in_frame(pd.DataFrame(rows), options)
    return kind_of_ids_in_frame(sample, options)


class FrameInput:
    """Making one looks at the DataFrame's first rows and counts the rest. Raises Damage if its columns are unfit."""

    def __init__(self, actions: Actions, frame: "DataFrame", options: ReadOptions) -> None:
        self._actions = actions
        self._options = options
        self._columns = Columns(frame)
        self._told = Tally()  # What the user is told of the layout.
        self._reading: Reading | None = None  # None if the comments are nested, or a declaration reads them.
        self._needs_all_rows = False
        self._marked: list[int] = []

        sample = self._first_rows(SAMPLE_ROWS, range(len(self._columns.flat)))
        table = InMemory(sample, options, self._told)
        if not _needs_whole_rows(table):
            self._reading = self._find_columns(table)
        self.rows = actions.run(frame.count, ["count"], 1)
        if not self._is_read_whole:
            self._answer_in_advance(sample)

    def _first_rows(self, count: int, places: Sequence[int]) -> "pa.Table":
        return self._actions.run(partial(self._columns.first_rows, count, places, self._marked), ["first_rows"], 1)

    def _find_columns(self, table: InMemory) -> Reading:
        layout = table.layout(self._told)
        table.note_unread_comments()
        places = sorted(set(layout.places.values()))
        titles = [place for place in table.title_places(layout) if place not in places]
        self._marked = titles.copy()
        for role, place in layout.places.items():
            if role in (AUTHOR, POST_AUTHOR) and not self._columns.flat[place].may_be_a_name:
                self._marked.append(place)  # Not every such type can pass through Arrow.
        return Reading(table.names, layout, places + titles, self._options, table.declaration)

    @property
    def _is_read_whole(self) -> bool:
        if self._reading is None or self.rows <= FEW_ROWS or self._needs_all_rows:
            return True
        roles = self._reading.layout.places
        return "parent_id" in roles and "link_id" not in roles  # Threads are found by following parents up.

    def _needed_columns(self, reading: Reading) -> "DataFrame":
        columns = self._columns.pick(reading.places, self._marked)
        return self._columns.frame.selectExpr(*(f"{column.sql} AS v{number}" for number, column in enumerate(columns)))

    def _answer_in_advance(self, sample: "pa.Table") -> None:
        """What the first rows ask would otherwise cost a pass over all rows."""
        while self._reading is not None and not self._needs_all_rows:
            batches = sample.select(self._reading.places).to_batches()
            try:
                list(partitions.read_partition(batches, self._reading, Tally()))
            except Unanswered as unanswered:
                self.answer(unanswered.question)
            else:
                return

    def answer(self, question: Question) -> None:
        """Find out what a partition has asked, for the next time that `runs` is called."""
        reading = self._reading
        assert reading is not None
        if question is Question.ALL_ROWS:
            self._needs_all_rows = True
            return
        if reading.head is None:
            reading = replace(reading, head=partitions.head_of(self._first_rows(HEAD_ROWS, reading.places), reading))
        if question is Question.SURVEY and reading.survey is None:
            survey = partial(udfs.survey_partition, reading)
            surveys = from_rows(self._actions, self._needed_columns(reading), survey, "survey_partition")
            reading = replace(reading, survey=partitions.sum_of_surveys(surveys.values(udfs.SURVEYS)))
        self._reading = reading

    def runs(self, address: Address) -> Blocks:
        """Give its RUNS and RECEIPTS."""
        if self._reading is None:
            pack = partial(udfs.pack_nested, self._columns.given_names, self._options, address)
            return from_rows(self._actions, _in_one_partition(self._columns.frame), pack, "pack_nested")
        rows = self._needed_columns(self._reading)
        if self._is_read_whole:
            pack = partial(udfs.pack_whole, self._reading, address)
            return from_rows(self._actions, _in_one_partition(rows), pack, "pack_whole")
        return from_rows(self._actions, rows, partial(udfs.pack_partition, self._reading, address), "pack_partition")

    def tally(self, receipts: Sequence[Receipt]) -> Tally:
        """Add up the receipts of all its partitions, and judge the sum."""
        whole = deepcopy(self._told)
        lines = 0
        for receipt in sorted(receipts, key=attrgetter("partition")):
            whole.add(partitions.after_lines(receipt.tally, lines))
            lines += receipt.lines
        if not whole.damage:
            try:
                whole.finish(self._options.max_bad_rows)
            except Damage as damage:
                whole.damage = str(damage)
        return whole

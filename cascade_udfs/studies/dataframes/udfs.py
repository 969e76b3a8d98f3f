"""What runs on executors to read a user's DataFrame. Each UDF takes a partition's Arrow batches and its number."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import pyarrow as pa

from cascade_udfs.engine.base import advance
from cascade_udfs.engine.blocks import Block, Record
from cascade_udfs.readers import partitions
from cascade_udfs.readers.frames import read_frame
from cascade_udfs.readers.options import ReadOptions
from cascade_udfs.readers.partitions import Question, Reading, Survey, Unanswered
from cascade_udfs.readers.tally import Tally
from cascade_udfs.steps.measure.udfs import address_runs
from cascade_udfs.trees.runs import pack

POSITION = "position"  # A column that keeps the order of rows through a shuffle.
_ADDRESSED_BYTES = 32 << 20  # Runs wait until they fill this, so that each part's block is worth its row.


class Address(NamedTuple):
    """Whose runs these are, and among how many parts they are shared."""

    input_number: int
    parts: int


class Receipt(NamedTuple):
    """What became of one partition."""

    input_number: int
    partition: int
    lines: int
    tally: Tally
    question: Question | None = None  # If there is one, the partition was not read to its end.


RECEIPTS: Record[Receipt] = Record("receipts")
SURVEYS: Record[Survey] = Record("surveys")


def addressed(tables_of_runs: Iterable[pa.Table], address: Address) -> Iterator[Block]:
    """Runs, as `trees.runs.pack` gives them, to RUNS."""
    waiting = []
    size = 0
    for runs in tables_of_runs:
        waiting.append(runs)
        size += runs.nbytes
        if size >= _ADDRESSED_BYTES:
            yield from address_runs(pa.concat_tables(waiting).combine_chunks(), *address)
            waiting = []
            size = 0
    if waiting:
        yield from address_runs(pa.concat_tables(waiting).combine_chunks(), *address)


def _runs_of(stored_rows: Iterable[pa.RecordBatch]) -> Iterator[pa.Table]:
    for batch in filter(len, stored_rows):
        yield pack(batch).runs
        advance(len(batch))


def pack_partition(
    reading: Reading, address: Address, batches: Iterable[pa.RecordBatch], partition: int
) -> Iterator[Block]:
    """The columns that a Reading names to RUNS, and one of RECEIPTS."""
    tally = Tally()
    lines = 0
    question = None

    def counted() -> Iterator[pa.RecordBatch]:
        nonlocal lines
        for batch in batches:
            lines += len(batch)
            yield batch

    try:
        yield from addressed(_runs_of(partitions.read_partition(counted(), reading, tally)), address)
    except Unanswered as unanswered:
        question = unanswered.question
    yield RECEIPTS.block(Receipt(address.input_number, partition, lines, tally, question), partition)


def survey_partition(reading: Reading, batches: Iterable[pa.RecordBatch], partition: int) -> Iterator[Block]:
    """The columns that a Reading names to one of SURVEYS."""
    yield SURVEYS.block(partitions.survey_of(batches, reading), partition)


def _in_order(batches: list[pa.RecordBatch]) -> pa.Table:
    return pa.Table.from_batches(batches).sort_by(POSITION).drop_columns(POSITION)


def pack_whole(
    reading: Reading, address: Address, batches: Iterable[pa.RecordBatch], partition: int
) -> Iterator[Block]:
    """As `pack_partition`, for all rows of a table, each with its POSITION."""
    batches = list(batches)
    if not batches:
        return
    rows = _in_order(batches)
    tally = Tally()
    yield from addressed(_runs_of(partitions.read_whole(rows, reading, tally)), address)
    yield RECEIPTS.block(Receipt(address.input_number, partition, len(rows), tally))


def pack_nested(
    names: list[str], options: ReadOptions, address: Address, batches: Iterable[pa.RecordBatch], partition: int
) -> Iterator[Block]:
    """As `pack_whole`, for all columns of a table that has comments nested in its rows."""
    batches = list(batches)
    if not batches:
        return
    rows = _in_order(batches).rename_columns(names)
    tally = Tally()
    yield from addressed(_runs_of(read_frame(rows, options, tally)), address)
    yield RECEIPTS.block(Receipt(address.input_number, partition, len(rows), tally))

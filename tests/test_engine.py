"""Blocks, and the calls on them that pipelines are made of."""

import numpy as np
import pyarrow as pa
import pytest

from cascade_udfs.engine import blocks
from cascade_udfs.engine.blocks import Record, Rows, takes
from cascade_udfs.engine.local import LocalEngine

NUMBERS, SUMS, NOTES = Rows("numbers", ["n"]), Record("sums"), Record("notes")


def sums_by_remainder(engine, partitions):
    def count(task):
        numbers = np.arange(task * 100, task * 100 + 100)
        yield from NUMBERS.scatter({"n": numbers, "left out": numbers}, numbers % 7)
        yield NOTES.block(f"task {task}", task)

    @takes(NUMBERS)
    def add_up(part):
        yield SUMS.block(int(part.columns(NUMBERS)["n"].sum()), part.number)

    return engine.generate(count, 3, "count").repartition(partitions).map_parts(add_up)


def check(frame):
    collected = frame.collect()
    assert collected.values(SUMS) == [sum(range(remainder, 300, 7)) for remainder in range(7)]
    assert collected.values(NOTES) == ["task 0", "task 1", "task 2"]


@pytest.mark.parametrize("partitions", [1, 2, 7, 9])
def test_each_part_meets_once_however_many_partitions_and_other_kinds_pass(partitions):
    check(sums_by_remainder(LocalEngine(2, threads=2), partitions))


def test_large_rows_are_cut_into_blocks(monkeypatch):
    monkeypatch.setattr(blocks, "_BLOCK_BYTES", 100)
    rows = pa.table({"n": range(1000)})
    cut = list(NUMBERS.blocks(rows, 0))
    assert len(cut) > 70 and pa.concat_tables(NUMBERS.read(block.data) for block in cut) == rows


def test_a_udf_that_leaves_its_blocks_unread_fails():
    lazy = takes(NUMBERS)(lambda part: [])
    with pytest.raises(AssertionError, match="unread"):
        LocalEngine().frame_of(list(NUMBERS.blocks({"n": [1]}, 0))).map_parts(lazy)


def test_on_spark_each_part_has_a_partition_and_the_cache_is_freed(spark):
    from cascade_udfs.engine.frames import keys_for
    from cascade_udfs.engine.spark import SparkEngine

    for partitions in (1, 2, 13, 500):
        keys = ", ".join(map(str, keys_for(partitions)))
        query = f"SELECT transform(array({keys}), key -> pmod(hash(key), {partitions}))"
        assert spark.sql(query).first()[0] == list(range(partitions))

    def cached_frames():
        return spark.sparkContext._jsc.getPersistentRDDs().size()

    before = cached_frames()
    with sums_by_remainder(SparkEngine(spark), 2).cached() as frame:
        check(frame)
        assert cached_frames() == before + 1
    assert cached_frames() == before

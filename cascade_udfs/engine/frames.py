"""Blocks as a Spark DataFrame, through calls that classic Spark and Spark Connect both have."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark import TaskContext
from pyspark.errors import AnalysisException
from pyspark.sql.pandas.types import from_arrow_schema
from pyspark.storagelevel import StorageLevel

from cascade_udfs.engine.actions import Actions
from cascade_udfs.engine.base import Blocks, Transform
from cascade_udfs.engine.blocks import BLOCK_COLUMNS, Block, Collected, Kind
from cascade_udfs.engine.ticker import Ticker
from cascade_udfs.engine.worker import as_task, blocks_in, in_batches, pandas_udf_of

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

_BLOCK_SCHEMA = pa.schema({"kind": pa.string(), "part": pa.int64(), "data": pa.binary()})


def _spark_hash(numbers: Any) -> Any:
    """Give what Spark SQL's `hash` gives for 32-bit integers: MurmurHash3 with the seed 42."""

    def rotated(bits: Any, by: int) -> Any:
        return (bits << by) | (bits >> (32 - by))

    bits = rotated(numbers.astype(np.uint32) * np.uint32(0xCC9E2D51), 15) * np.uint32(0x1B873593)
    bits = rotated(bits ^ np.uint32(42), 13) * np.uint32(5) + np.uint32(0xE6546B64)
    bits ^= np.uint32(4)
    bits = (bits ^ (bits >> 16)) * np.uint32(0x85EBCA6B)
    bits = (bits ^ (bits >> 13)) * np.uint32(0xC2B2AE35)
    return (bits ^ (bits >> 16)).view(np.int32)


@cache
def keys_for(partitions: int) -> list[int]:
    """Give, for each partition, a key that Spark's hash partitioning sends there.

    Parts are cut to be of equal work. Hashed as they are, a third of the partitions would stay empty and others
    would get three or four. Should Spark's hash change, that is all that is lost.
    """
    keys = np.arange(64 * partitions)
    _, first_keys = np.unique(_spark_hash(keys) % partitions, return_index=True)
    return first_keys.tolist()


class Branch(NamedTuple):
    """A DataFrame, and the Python that is still to be run over its partitions.

    Spark would start a Python worker for each of two UDFs in a row, and each worker holds hundreds of megabytes. So
    they are joined into one, which `blocks_of` is.
    """

    frame: "DataFrame"
    blocks_of: Callable[[Iterable[pd.DataFrame]], Iterable[Block]] = blocks_in
    names: tuple[str, ...] = ()  # Of the UDFs that `blocks_of` joins.

    def then(self, transform: Transform, name: str) -> "Branch":
        """Add a UDF."""
        earlier = self.blocks_of

        def blocks_of(frames: Iterable[pd.DataFrame]) -> Iterable[Block]:
            return transform(earlier(frames))

        return Branch(self.frame, blocks_of, (*self.names, name))

    def as_frame(self, ticker: Ticker) -> "DataFrame":
        """Give its blocks."""
        if not self.names:
            return self.frame
        return self.frame.mapInPandas(pandas_udf_of(self.blocks_of, "_then_".join(self.names), ticker), BLOCK_COLUMNS)


@dataclass(frozen=True)
class SparkBlocks(Blocks):
    """A DataFrame with the columns of `Block`: the union of some branches."""

    actions: Actions
    branches: tuple[Branch, ...]
    partitions: int
    stages: tuple[str, ...] = ()  # The UDFs that an action on it would run,
    tasks: int = 0  # and about how many tasks those have.

    def frame(self) -> "DataFrame":
        """Give the DataFrame."""
        first, *others = (branch.as_frame(self.actions.ticker) for branch in self.branches)
        for other in others:
            first = first.union(other)
        return first

    def _keyed(self, partitions: int) -> "DataFrame":
        keys = ", ".join(map(str, keys_for(partitions)))
        return self.frame().selectExpr("*", f"element_at(array({keys}), int(pmod(part, {partitions})) + 1) AS key")

    def repartition(self, partitions: int) -> Blocks:
        shuffled = self._keyed(partitions).repartition(partitions, "key").drop("key")
        return replace(self, branches=(Branch(shuffled),), partitions=partitions)

    def shuffle(self, parts: int) -> Blocks:
        """As `repartition`, into the session's usual number of partitions, of which Spark joins the small ones."""
        shuffled = self._keyed(parts).repartition("key").drop("key")
        return replace(self, branches=(Branch(shuffled),), partitions=parts)

    def map_partitions(self, transform: Transform, name: str) -> Blocks:
        branches = tuple(branch.then(transform, name) for branch in self.branches)
        return replace(self, branches=branches, stages=(*self.stages, name), tasks=self.tasks + self.partitions)

    def only(self, kind: Kind[Any]) -> "SparkBlocks":
        return replace(self, branches=(Branch(self.frame().where(f"kind = '{kind.name}'")),))

    def union(self, other: Blocks) -> Blocks:
        assert isinstance(other, SparkBlocks)
        return SparkBlocks(
            self.actions,
            self.branches + other.branches,
            self.partitions + other.partitions,
            self.stages + other.stages,
            self.tasks + other.tasks,
        )

    @contextmanager
    def cached(self) -> Iterator[Blocks]:
        frame = self.frame()
        try:
            frame.persist(StorageLevel.DISK_ONLY)
        except AnalysisException:  # Databricks' serverless compute keeps no cache, so each use computes them again.
            yield self
            return
        try:
            self.actions.run(frame.where("kind IS NULL").collect, self.stages, self.tasks)
            yield SparkBlocks(self.actions, (Branch(frame),), self.partitions)
        finally:
            with suppress(Exception):  # If the session has ended, so has its cache.
                frame.unpersist()

    def collect(self) -> Collected:
        rows = self.actions.run(self.frame().collect, self.stages, self.tasks)
        return Collected(Block(row.kind, row.part, bytes(row.data)) for row in rows)


def from_rows(
    actions: Actions, rows: "DataFrame", pack: Callable[[Iterable[pa.RecordBatch], int], Iterable[Block]], name: str
) -> SparkBlocks:
    """Start a pipeline with an ordinary DataFrame. `pack` is given each partition's Arrow batches, and its number."""
    ticker = actions.ticker

    def udf(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        task = TaskContext.get()
        assert task is not None
        with as_task(ticker):
            for blocks in in_batches(pack(batches, task.partitionId())):
                yield pa.record_batch(list(zip(*blocks, strict=True)), schema=_BLOCK_SCHEMA)

    udf.__name__ = name
    # Only an RDD knows its number of partitions, so progress counts them as one.
    return SparkBlocks(actions, (Branch(rows.mapInArrow(udf, BLOCK_COLUMNS)),), 1, (name,), 1)


def as_rows(blocks: Blocks, schema: pa.Schema) -> "DataFrame":
    """Unpack blocks of rows into an ordinary DataFrame. Arrow batches keep the nulls of integer columns."""
    assert isinstance(blocks, SparkBlocks)

    def unpack_rows(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            for data in batch["data"]:
                yield from pa.ipc.open_stream(data.as_buffer()).read_all().to_batches()

    return blocks.frame().mapInArrow(unpack_rows, from_arrow_schema(schema))

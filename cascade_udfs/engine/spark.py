"""Pipelines on a Spark session. Every task is a pandas UDF, which Spark places, retries and shuffles for."""

import re
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, closing
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from cascade_udfs.engine import machine
from cascade_udfs.engine.actions import Actions
from cascade_udfs.engine.base import RESULTS, Blocks, Engine, Item, Result, name_of
from cascade_udfs.engine.blocks import Block
from cascade_udfs.engine.frames import Branch, SparkBlocks
from cascade_udfs.engine.sessions import is_connect, master_of
from cascade_udfs.progress import Show

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

_READERS_ON_A_CLUSTER = 256
_READERS_ON_A_SERVER = 16  # A Connect server may be one machine, whose memory its client cannot see.


def _heap_bytes(setting: str) -> int:
    """Read a size as Spark does.

    >>> _heap_bytes("2g"), _heap_bytes("512")
    (2147483648, 536870912)
    """
    found = re.match(r"\s*(\d+)([kmgt]?)", setting.lower())
    if not found:
        return machine.GIB
    return int(found[1]) << 10 * (1 + "kmgt".index(found[2] or "m"))


class SparkEngine(Engine):
    """Runs pipelines on Spark's executors."""

    def __init__(self, spark: "SparkSession") -> None:
        self.spark = spark
        self.actions = Actions(spark)

    @property
    def readers(self) -> int:
        """On one machine, as many as its memory holds. On a cluster, the executors' own settings see to that."""
        if is_connect(self.spark):
            return _READERS_ON_A_SERVER
        master = master_of(self.spark)
        if not machine.is_this_machine(master):
            return _READERS_ON_A_CLUSTER
        heap = _heap_bytes(self.spark.conf.get("spark.driver.memory", None) or "")
        cores = _READERS_ON_A_CLUSTER
        if threads := re.match(r"local($|\[(\d+|\*))", master):
            cores = machine.cores() if threads[2] == "*" else int(threads[2] or 1)
        return machine.readers_that_fit(cores, machine.memory_bytes(), heap)

    def generate(self, udf: Callable[[int], Iterable[Block]], count: int, name: str) -> SparkBlocks:
        def blocks_of(frames: Iterable[pd.DataFrame]) -> Iterator[Block]:
            for frame in frames:
                for number in frame["id"].tolist():
                    yield from udf(number)

        numbers = self.spark.range(0, count, 1, max(count, 1))
        return SparkBlocks(self.actions, (Branch(numbers, blocks_of, (name,)),), count, (name,), count)

    def frame_of(self, blocks: Sequence[Block]) -> Blocks:
        return self.generate(lambda _: blocks, 1, "from_the_driver")

    def _result_of(self, task: Callable[[Item], Result], item: Item) -> Result:
        results = self.results_of(task, [item])
        assert isinstance(results, SparkBlocks)
        (row,) = results.frame().collect()
        return RESULTS.read(row.data)

    def each(
        self, task: Callable[[Item], Result], items: Sequence[Item], at_once: int
    ) -> Generator[Result, None, None]:
        """Each item is a job of its own, because an action gives nothing before all its tasks have ended."""
        jobs = [partial(self._result_of, task, item) for item in items]
        with closing(self.actions.run_each(jobs, [name_of(task)], at_once)) as results:
            yield from results

    def watching(self, label: str, total: int, show: Show) -> AbstractContextManager[None]:
        return self.actions.watching(label, total, show)

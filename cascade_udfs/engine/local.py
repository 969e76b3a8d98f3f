"""Pipelines on this process's threads, with no Spark. The kernels, Arrow and zstd all release the GIL."""

import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import copy_context
from itertools import chain
from typing import Any

from cascade_udfs.engine import tasks
from cascade_udfs.engine.base import Blocks, Engine, Item, Result, Transform, advance, told_to
from cascade_udfs.engine.blocks import Block, Collected, Kind
from cascade_udfs.progress import Show

_CHEAPER_THAN_SPARK = 30  # About how many tasks start here in the time that one of Spark's does.


class _Abandoned(BaseException):
    """Ends a task whose result nobody waits for any more."""


class LocalBlocks(Blocks):
    """Blocks in memory, computed at once."""

    def __init__(self, engine: "LocalEngine", partitions: list[list[Block]]) -> None:
        self._engine = engine
        self._partitions = partitions

    def repartition(self, partitions: int) -> Blocks:
        shuffled: list[list[Block]] = [[] for _ in range(partitions)]
        for block in chain(*self._partitions):
            shuffled[block.part % partitions].append(block)
        return LocalBlocks(self._engine, shuffled)

    def map_partitions(self, transform: Transform, name: str) -> Blocks:
        def of_partition(number: int) -> Iterable[Block]:
            return transform(self._partitions[number])

        return self._engine.generate(of_partition, len(self._partitions), name)

    def only(self, kind: Kind[Any]) -> Blocks:
        kept = []
        for partition in self._partitions:
            kept.append([block for block in partition if block.kind == kind.name])
        return LocalBlocks(self._engine, kept)

    def union(self, other: Blocks) -> Blocks:
        assert isinstance(other, LocalBlocks)
        return LocalBlocks(self._engine, self._partitions + other._partitions)

    def cached(self) -> AbstractContextManager[Blocks]:
        return nullcontext(self)

    def collect(self) -> Collected:
        return Collected(chain(*self._partitions))


class LocalEngine(Engine):
    """Divides work for so many `cores`, and runs so many `threads` at once."""

    def __init__(self, cores: int = 1, threads: int = 1) -> None:
        self._cores = cores
        self._threads = threads

    @property
    def readers(self) -> int:
        return self._cores

    def task_count(self, total: float, least: float, most: float) -> int:
        return tasks.task_count(total, least / _CHEAPER_THAN_SPARK, most, self._cores)

    def map(self, task: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        if self._threads == 1 or len(items) <= 1:
            return [task(item) for item in items]
        abandoned = threading.Event()
        caller = copy_context()

        def report(amount: int) -> None:
            if abandoned.is_set():  # A thread cannot be interrupted, so after Ctrl-C it ends at its next report.
                raise _Abandoned
            caller.copy().run(advance, amount)

        def in_thread(item: Item) -> Result:
            with told_to(report):
                return task(item)

        with ThreadPoolExecutor(self._threads) as pool:
            try:
                return list(pool.map(in_thread, items))
            finally:
                abandoned.set()

    def generate(self, udf: Callable[[int], Iterable[Block]], count: int, name: str) -> Blocks:
        def partition(number: int) -> list[Block]:
            return list(udf(number))

        return LocalBlocks(self, self.map(partition, range(count)))

    def frame_of(self, blocks: Sequence[Block]) -> Blocks:
        return LocalBlocks(self, [list(blocks)])

    def each(
        self, task: Callable[[Item], Result], items: Sequence[Item], at_once: int
    ) -> Generator[Result, None, None]:
        for item in items:
            yield task(item)

    @contextmanager
    def watching(self, label: str, total: int, show: Show) -> Iterator[None]:
        done = 0
        lock = threading.Lock()

        def add(amount: int) -> None:
            nonlocal done
            with lock:
                done += amount
                show(done)

        with told_to(add):
            yield

"""Tasks as Spark's: each item is one partition, so Spark places it, retries it, and brings back its result."""

import sys
import time
import uuid
import zipimport
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import pyarrow as pa
from pyspark import SparkContext

from cascade_udfs.engine import machine
from cascade_udfs.engine.base import Engine, Item, Result, told_to
from cascade_udfs.engine.session import is_local
from cascade_udfs.engine.ticker import Ticker, listening
from cascade_udfs.progress import Show

_READERS_ON_A_CLUSTER = 256


def _run(task: Callable[[Item], Result], ticker: Ticker, item: Item) -> Result:
    threads = pa.cpu_count()
    pa.set_cpu_count(1)  # Spark has given this task one core.
    try:
        with told_to(replace(ticker).advance):
            return task(item)
    finally:
        pa.set_cpu_count(threads)
        # Before each task, Spark has Python read the index of every zip on its path again, once for each importer.
        for path, importer in list(sys.path_importer_cache.items()):
            if isinstance(importer, zipimport.zipimporter):
                del sys.path_importer_cache[path]


class SparkEngine(Engine):
    """Runs tasks on Spark's executors."""

    def __init__(self, context: SparkContext) -> None:
        self._context = context
        self._ticker, self._label = Ticker(), "cascades"

    @property
    def cores(self) -> int:
        return self._context.defaultParallelism

    @property
    def readers(self) -> int:
        """On one machine, as many as its memory holds. On a cluster, the executors' own settings see to that."""
        if not is_local(self._context):
            return _READERS_ON_A_CLUSTER
        jvm: Any = self._context._jvm
        heap = jvm.java.lang.Runtime.getRuntime().maxMemory()
        cores = self.cores if str(self._context.master).startswith("local") else _READERS_ON_A_CLUSTER
        return machine.readers_that_fit(cores, machine.memory_bytes(), heap)

    def _job(self, task: Callable[[Item], Result], items: Sequence[Item], group: str) -> list[Result]:
        self._context.setJobGroup(group, self._label, interruptOnCancel=True)
        return self._context.parallelize(items, len(items)).map(partial(_run, task, self._ticker)).collect()

    def _jobs(
        self, task: Callable[[Item], Result], jobs: list[Sequence[Item]], at_once: int
    ) -> Generator[list[Result], None, None]:
        """Each job runs in a thread, so that its group and its cancelling leave the caller's own jobs alone."""
        running: dict[Future[list[Result]], str] = {}
        with ThreadPoolExecutor(at_once) as pool:
            try:
                while jobs or running:
                    if jobs and len(running) < at_once:
                        group = f"cascades-{uuid.uuid4()}"
                        job = pool.submit(self._job, task, jobs.pop(0), group)
                        running[job] = group
                        while at_once > self.cores and not job.done():  # Spark must queue the jobs in order.
                            if self._context.statusTracker().getJobIdsForGroup(group):
                                break
                            time.sleep(0.02)
                    must_wait = not jobs or len(running) == at_once
                    for job in wait(running, None if must_wait else 0, FIRST_COMPLETED).done:
                        del running[job]
                        yield job.result()
            finally:
                while unfinished := [job for job in running if not job.done()]:
                    for job in unfinished:  # Again and again, as a job may not have reached Spark yet.
                        self._context.cancelJobGroup(running[job])
                    wait(unfinished, 0.2)

    def map(self, task: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        return [result for job in self._jobs(task, [items] if items else [], 1) for result in job]

    def each(
        self, task: Callable[[Item], Result], items: Sequence[Item], at_once: int
    ) -> Generator[Result, None, None]:
        jobs = self._jobs(task, [[item] for item in items], at_once)
        try:
            for (result,) in jobs:
                yield result
        finally:
            jobs.close()

    @contextmanager
    def watching(self, label: str, show: Show) -> Iterator[None]:
        try:
            with listening(self._context, show) as self._ticker:
                self._label = label
                yield
        finally:
            self._ticker, self._label = Ticker(), "cascades"

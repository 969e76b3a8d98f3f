"""Running sides in alternation, and printing their medians, spread and ratios."""

import io
import json
import os
import shutil
import statistics
import subprocess
import sys
import tarfile
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import psutil
from pyspark.sql import SparkSession

from benchmarks.months import Archive
from cascade_udfs.cli import main
from cascade_udfs.engine.sessions import spark_session
from cascade_udfs.settings import Settings

RELEASE = "b65d7a2"  # 1.1.0
_FOR_BASELINES = {"spark.driver.defaultJavaOptions": "-XX:+UseParallelGC"}  # They pass their rows through the JVM.
_OF_A_USERS_SESSION = {"spark.sql.execution.arrow.maxRecordsPerBatch": "10000"}  # Spark's default.


def timed(work: Callable[[], object]) -> float:
    """The seconds that it takes."""
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def ratio(what: str, value: float, at_most: float | None = None, at_least: float | None = None) -> None:
    """Print a ratio, and whether it reaches its mark."""
    verdict = ""
    if at_most or at_least:
        reached = value <= at_most if at_most else value >= (at_least or 0)
        verdict = (
            f"  ({'at most' if at_most else 'at least'} {at_most or at_least:g}: {'met' if reached else 'MISSED'})"
        )
    print(f"  => {what}: {value:.3g}{verdict}", flush=True)


def memory_of(process: psutil.Process) -> int:
    """The bytes that a process and all that it started hold. Pages that they share count once."""
    total = 0
    with suppress(psutil.Error):
        for each in (process, *process.children(recursive=True)):
            with suppress(psutil.Error):
                total += each.memory_full_info().pss
    return total


@contextmanager
def peak_memory() -> Iterator[dict[str, float]]:
    """The most MB that this process (the driver's Python) and any one Python worker held meanwhile."""
    peaks, done, me = {"driver": 0.0, "worker": 0.0}, threading.Event(), psutil.Process()

    def watch() -> None:
        while not done.wait(0.1):
            for process in [me, *me.children(recursive=True)]:
                try:
                    if process is me or "pyspark.daemon" in process.cmdline():
                        name = "driver" if process is me else "worker"
                        peaks[name] = max(peaks[name], process.memory_info().rss / 1e6)
                except psutil.Error:
                    continue

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield peaks
    finally:
        done.set()
        watcher.join()


@dataclass
class Bench:
    """The settings of one benchmark, and its Spark."""

    work: Path
    comments: int  # In the wide dumps.
    months: Archive
    rounds: int
    full: bool
    cleanup: ExitStack

    @cached_property
    def spark(self) -> SparkSession:
        """Started once. A first job loads Spark's classes and starts its workers, and counts as its start."""
        start = time.perf_counter()
        spark = self.cleanup.enter_context(spark_session(Settings(out="", conf=_FOR_BASELINES)))
        self.__dict__["spark"] = spark
        warm_up = self.fresh("warm-up.csv")
        warm_up.write_text(
            "link_id,id,parent_id\n" + "".join(f"a{n % 999},c{n},c{n - 999}\n" for n in range(999, 300_000))
        )
        self.cascades("run", warm_up, "--out", self.fresh("warm-up"), "--gamma=1", "--no-report")
        print(f"  Spark's start, with a first small job: {time.perf_counter() - start:.1f} s", flush=True)
        return spark

    @contextmanager
    def as_a_users_session(self) -> Iterator[SparkSession]:
        """Meanwhile, Spark has its default settings for passing rows to Python."""
        earlier = {key: self.spark.conf.get(key) for key in _OF_A_USERS_SESSION}
        for key, value in _OF_A_USERS_SESSION.items():
            self.spark.conf.set(key, value)
        try:
            yield self.spark
        finally:
            for key, value in earlier.items():
                self.spark.conf.set(key, value)

    def fresh(self, name: str, like: Path | None = None) -> Path:
        """A path with nothing at it, or with a copy of a folder."""
        path = self.work / "scratch" / name
        shutil.rmtree(path, ignore_errors=True) if path.is_dir() else path.unlink(missing_ok=True)
        path.parent.mkdir(parents=True, exist_ok=True)
        return (
            shutil.copytree(like, path, copy_function=os.link) if like else path
        )  # No file of an OUT is changed in place.

    def cascades(self, *words: object) -> float:
        """Run a command on this Spark. Returns its seconds."""
        assert self.spark
        start = time.perf_counter()
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()) as said:
            try:
                main([str(word) for word in words])
            except SystemExit as end:
                if end.code:
                    raise RuntimeError(said.getvalue()) from None
        return time.perf_counter() - start

    @cached_property
    def _released_source(self) -> Path:
        with tarfile.open(fileobj=io.BytesIO(subprocess.check_output(["git", "archive", RELEASE]))) as files:
            files.extractall(folder := self.fresh("source"), filter="data")
        return folder

    def watched_command(self, *words: object, released: bool = False) -> dict[str, float]:
        """Run a command as a process of its own, with today's code or that of RELEASE. Gives its time and memory."""
        source = self._released_source if released else Path(__file__).parents[1]
        variables = {**os.environ, "PYTHONPATH": str(source)}
        arguments = [sys.executable, "-m", "cascade_udfs", *map(str, words)]
        start, peak = time.perf_counter(), 0
        with tempfile.TemporaryFile("w+") as said:
            process = subprocess.Popen(arguments, cwd=source, env=variables, stdout=said, stderr=said)
            watched = psutil.Process(process.pid)
            while process.poll() is None:
                peak = max(peak, memory_of(watched))
                with suppress(subprocess.TimeoutExpired):
                    process.wait(1)
            if process.returncode:
                said.seek(0)
                raise RuntimeError(said.read())
        return {"in all": time.perf_counter() - start, "peak memory": peak / 1e6}

    def command(self, *words: object, released: bool = False) -> float:
        """As `watched_command`, but give only the seconds."""
        return self.watched_command(*words, released=released)["in all"]

    def compile_both(self) -> None:
        """Have today's code and that of RELEASE compiled, so that no timed run pays for it."""
        for released in (True, False):
            self.command("demo", "--out", self.fresh("compiled"), "--gamma=0,1", released=released)

    def compare(self, title: str, sides: dict[str, Callable[[], Any]], rounds: int | None = None) -> list[Any]:
        """Run the sides in turn, several times. Each gives seconds, or a dict of them. Returns the medians."""
        print(title, flush=True)
        results: dict[str, list[dict[str, float]]] = {name: [] for name in sides}
        for _ in range(rounds or self.rounds):
            for name, side in sides.items():
                result = side()
                results[name].append(result if isinstance(result, dict) else {"": result})
        medians = []
        for name, runs in results.items():
            median = {part: statistics.median(run[part] for run in runs) for part in runs[0]}
            for part, value in median.items():
                low, high = min(run[part] for run in runs), max(run[part] for run in runs)
                unit = "MB" if part.endswith("memory") else "s"
                print(f"  {f'{name} {part}':<52}{value:9.3f} {unit:<2} ({low:.3f} to {high:.3f}, n={len(runs)})")
            medians.append(median.get("", median))
        return medians


def stage_seconds(out: Path) -> dict[str, float]:
    """The time of each stage, from an OUT's record."""
    return {name: stage["seconds"] for name, stage in json.loads((out / "run.json").read_text())["stages"].items()}

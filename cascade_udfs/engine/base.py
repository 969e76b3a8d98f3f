"""What a pipeline asks of whatever runs it.

A UDF that writes files gives them new names, and only the driver's commit makes them count. So any task can be run
again, or twice at once.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, Concatenate, ParamSpec, TypeVar

from cascade_udfs.engine import tasks
from cascade_udfs.engine.blocks import Block, Collected, Kind, Part, Record, Value, each_part
from cascade_udfs.progress import Console, Show

Item = TypeVar("Item")
Result = TypeVar("Result")
_Arguments = ParamSpec("_Arguments")

Transform = Callable[[Iterable[Block]], Iterable[Block]]

RESULTS: Record[Any] = Record("results")
_tell: ContextVar[Show] = ContextVar("tell", default=lambda _: None)


def advance(amount: int) -> None:
    """From within a task, report that so much more work is done."""
    _tell.get()(amount)


@contextmanager
def told_to(listener: Show) -> Iterator[None]:
    """Meanwhile, pass what `advance` reports in this thread to a listener."""
    earlier = _tell.set(listener)
    try:
        yield
    finally:
        _tell.reset(earlier)


def name_of(udf: Callable[..., Any]) -> str:
    """Give the name that a UDF has in Spark's UI."""
    while isinstance(udf, partial):
        udf = udf.func
    return getattr(udf, "__name__", type(udf).__name__).strip("_<>")


class Blocks(ABC):
    """A DataFrame of blocks. On Spark, nothing is computed before `collect` or `cached`."""

    @abstractmethod
    def repartition(self, partitions: int) -> "Blocks":
        """Shuffle, so that all blocks of part n are in partition n, counted round and round."""

    @abstractmethod
    def map_partitions(self, transform: Transform, name: str) -> "Blocks":
        """Run one pandas UDF over each partition."""

    @abstractmethod
    def only(self, kind: Kind[Any]) -> "Blocks":
        """Keep the blocks of one kind."""

    @abstractmethod
    def union(self, other: "Blocks") -> "Blocks":
        """Put the partitions of another frame after these."""

    @abstractmethod
    def cached(self) -> AbstractContextManager["Blocks"]:
        """Compute the blocks now, and keep them meanwhile."""

    @abstractmethod
    def collect(self) -> Collected:
        """Bring the blocks to the driver."""

    def map_parts(
        self,
        udf: Callable[Concatenate[Part, _Arguments], Iterable[Block]],
        *args: _Arguments.args,
        **kwargs: _Arguments.kwargs,
    ) -> "Blocks":
        """Call a UDF, which `takes` declares, once for each part of each partition."""

        def of_part(part: Part) -> Iterable[Block]:
            return udf(part, *args, **kwargs)

        return self.map_partitions(partial(each_part, of_part, udf.takes), name_of(udf))  # type: ignore[attr-defined]

    def values(self, kind: Kind[Value]) -> list[Value]:
        """Bring what the blocks of one kind hold to the driver, in order of part."""
        return self.only(kind).collect().values(kind)


class Engine(ABC):
    """Runs pipelines."""

    @property
    @abstractmethod
    def readers(self) -> int:
        """How many input files may be open at once."""

    @abstractmethod
    def generate(self, udf: Callable[[int], Iterable[Block]], count: int, name: str) -> Blocks:
        """Start a pipeline with so many tasks, each of which calls the UDF with its own number."""

    @abstractmethod
    def frame_of(self, blocks: Sequence[Block]) -> Blocks:
        """Start a pipeline with a few blocks that the driver has."""

    @abstractmethod
    def each(
        self, task: Callable[[Item], Result], items: Sequence[Item], at_once: int
    ) -> Generator[Result, None, None]:
        """Give the results as they come. Tasks start in order, and closing the generator cancels those left."""

    @abstractmethod
    def watching(self, label: str, total: int, show: Show) -> AbstractContextManager[None]:
        """Meanwhile, call `show` with how much of the total the tasks have done."""

    @contextmanager
    def progress(self, console: Console, label: str, total: int, unit: str) -> Iterator[None]:
        """Meanwhile, show on a console what tasks report to `advance`."""
        with console.progress(label, total, unit) as show, self.watching(label, total, show):
            yield

    def task_count(self, total: float, least: float, most: float) -> int:
        """Say how many tasks suit some work. Less than `least` of it is not worth a task of Spark's."""
        return tasks.task_count(total, least, most)

    def results_of(self, task: Callable[[Item], Result], items: Sequence[Item]) -> Blocks:
        """Start a pipeline with one task for each item, whose one block is that item's result."""

        def of_item(number: int) -> Iterator[Block]:
            yield RESULTS.block(task(items[number]), number)

        return self.generate(of_item, len(items), name_of(task))

    def map(self, task: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        """Give the task's result for each item."""
        if not items:
            return []
        return self.results_of(task, items).values(RESULTS)

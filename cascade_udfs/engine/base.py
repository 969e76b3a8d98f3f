"""What a step asks of whatever runs its tasks.

A task is a plain function of one small argument. It reads and writes OUT itself, always under new names, and
returns a small result. So a task can be run again, or twice at once, and only the driver's commit makes it count.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import TypeVar

from cascade_udfs.progress import Show

Item = TypeVar("Item")
Result = TypeVar("Result")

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


class Engine(ABC):
    """Runs tasks."""

    @property
    @abstractmethod
    def cores(self) -> int:
        """How many tasks can run at once."""

    @property
    def readers(self) -> int:
        """How many input files may be open at once."""
        return self.cores

    @abstractmethod
    def map(self, task: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        """The task's result for each item."""

    @abstractmethod
    def each(
        self, task: Callable[[Item], Result], items: Sequence[Item], at_once: int
    ) -> Generator[Result, None, None]:
        """The results as they come. Tasks start in order, and closing the generator cancels those that are left."""

    @abstractmethod
    def watching(self, label: str, show: Show) -> AbstractContextManager[None]:
        """Meanwhile, call `show` with the total that tasks have reported to `advance`."""


class InProcess(Engine):
    """Runs one task after another, with no Spark. It divides work as if it had `cores`."""

    def __init__(self, cores: int = 1) -> None:
        self._cores = cores

    @property
    def cores(self) -> int:
        return self._cores

    def map(self, task: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        return [task(item) for item in items]

    def each(
        self, task: Callable[[Item], Result], items: Sequence[Item], at_once: int
    ) -> Generator[Result, None, None]:
        return (task(item) for item in items)

    @contextmanager
    def watching(self, label: str, show: Show) -> Iterator[None]:
        total = 0

        def add(amount: int) -> None:
            nonlocal total
            total += amount
            show(total)

        with told_to(add):
            yield

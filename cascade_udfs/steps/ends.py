"""The two ends of a pipeline: where its cascades come from, and where its tables go."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass
from typing import NamedTuple

import pyarrow as pa

from cascade_udfs.engine.base import Blocks, Engine
from cascade_udfs.engine.blocks import Block, Collected
from cascade_udfs.progress import Console
from cascade_udfs.schemas import Table
from cascade_udfs.steps.selection import Selection

TASK_CASCADES = (600_000, 1_500_000)  # The least and the most for one task that summarizes them.

# From within a UDF, hands over rows of a table. Rows with a lower number come first in the table.
Output = Callable[[Table, pa.Table, int], Iterable[Block]]


class Scanned(NamedTuple):
    """One partition of the cascades that an analysis covers."""

    rows: pa.Table
    number: int


class Source(ABC):
    """Measured threads, with the columns of `schemas.THREADS`."""

    @abstractmethod
    def count(self, selection: Selection) -> int:
        """Say how many cascades a selection covers at most."""

    @abstractmethod
    def scan(self, selection: Selection, columns: Sequence[str], udf: Callable[[Scanned], Iterable[Block]]) -> Blocks:
        """Start a pipeline with a UDF over some columns of the covered cascades."""


class Sink(ABC):
    """Keeps the rows of tables."""

    @property
    @abstractmethod
    def output(self) -> Output:
        """What UDFs hand their rows to."""

    @abstractmethod
    def save(self, blocks: Blocks) -> Blocks | Collected:
        """Run a pipeline, and keep what its UDFs handed over. Its other blocks can then be read at no cost."""

    @abstractmethod
    def add(self, table: Table, rows: pa.Table) -> None:
        """Keep rows that the driver made, as the first of their table."""


@dataclass
class Ends:
    """What every pipeline is given."""

    engine: Engine
    source: Source
    sink: Sink
    console: Console
    cleanup: ExitStack  # Frees what was cached, when the step or the study ends.

    def progress(self, label: str, total: int, unit: str) -> AbstractContextManager[None]:
        """Show the progress of the UDFs that are both chained and run meanwhile."""
        return self.engine.progress(self.console, label, total, unit)

    def tasks_for(self, cascades: float) -> int:
        """Say how many tasks suit the work of summarizing so many cascades."""
        return self.engine.task_count(cascades, *TASK_CASCADES)
